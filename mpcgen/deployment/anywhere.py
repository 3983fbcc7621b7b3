"""The work of `mpcgen build`, whose compiler may serve this machine or another."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcgen.building.footprint import operation_bound
from mpcgen.building.machine import CrossCompilerError
from mpcgen.building.options import BuildOptions
from mpcgen.problem import Problem
from mpcgen.results import Progress, Summary, silent

if TYPE_CHECKING:
    from mpcgen.deployment.trial import Trial


def build_anywhere(
    problem: Problem, options: BuildOptions, trial: Trial | None = None, *, progress: Progress = silent
) -> Summary:
    """Build for whichever machine the compiler serves, and carry out `trial` if there is one."""
    began = time.perf_counter()
    try:
        report = _for_target(problem, options, trial, progress) if trial else _for_here(problem, options)
    except CrossCompilerError:
        report = _for_target(problem, options, trial, progress)
    return Summary({**report, "seconds": time.perf_counter() - began})


def _for_here(problem: Problem, options: BuildOptions) -> dict[str, Any]:
    module = options(problem)
    folder = Path(options.out) / module._BUILD["name"]
    report = {**module._BUILD, "folder": str(folder), "compiled": module._compiled, "footprint": module._footprint}
    return {
        **report,
        "most_operations": operation_bound(report["name"], folder) if report["backend"] == "native" else None,
    }


def _for_target(problem: Problem, options: BuildOptions, trial: Trial | None, progress: Progress) -> dict[str, Any]:
    from mpcgen.deployment.commands import build_for_target  # only a self-test needs the reference that this imports

    return build_for_target(problem, options, trial, progress)
