"""The work of `export`, and of `build`, `verify` and `bench` when the controller runs elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpcgen.building.footprint import operation_bound
from mpcgen.building.options import BuildOptions
from mpcgen.deployment.cross import CrossBuild
from mpcgen.deployment.destination import write_export
from mpcgen.deployment.log import Log
from mpcgen.deployment.reports import timing
from mpcgen.deployment.samples import Selection, record_selftest
from mpcgen.deployment.subject import Subject
from mpcgen.deployment.tree import SELFTEST_PROOF, export_files
from mpcgen.deployment.trial import Trial, carry_out
from mpcgen.problem import Problem
from mpcgen.results import Progress, Result, Summary, UsageError, silent
from mpcgen.simulation.benchmark import TIME_UNITS, judge
from mpcgen.verification.examination import combined
from mpcgen_runtime.timing import CAVEAT


def build_for_target(
    problem: Problem, options: BuildOptions, trial: Trial | None, progress: Progress
) -> dict[str, Any]:
    """Return the report of a cross build, and of `trial` if there is one."""
    subject, build = _subject(problem, [options]), None
    report: dict[str, Any] = {}
    if trial is None or trial.log is None or options.compiler:
        build = CrossBuild(subject, Path(options.out), options.compiler, options.flags)
        report = {**build.facts, "folder": str(build.folder), "compiled": build.compiled, "footprint": build.footprint}
        report["most_operations"] = operation_bound(subject.name, build.folder)
    if trial:
        report |= carry_out(_selecting(trial, search=0), subject, options, progress, build)[1]
    return report


def export(
    problem: Problem,
    out: Path,
    precision: str,
    selection: Selection,
    *,
    allow_inexact: bool = False,
    progress: Progress = silent,
) -> Summary:
    """Write ``out/<name>/``: the controller, its build files and its self-test."""
    subject = Subject(problem, precision, allow_inexact)
    runs = record_selftest(subject, selection, progress)
    files, folder = export_files(subject, runs), out / subject.name
    kept = write_export(folder, files, exact=[*subject.files, *SELFTEST_PROOF])
    facts = {"name": subject.name, "precision": subject.precision, "source": subject.digest}
    samples = sum(len(run.calls) for run in runs)
    return Summary({**facts, "folder": str(folder), "files": sorted(files), "kept": kept, "samples": samples})


def verify_on_target(
    problem: Problem, builds: Sequence[BuildOptions], trial: Trial, *, progress: Progress = silent
) -> Result:
    """Compare a target's inputs with the reference's."""
    _, report = carry_out(_selecting(trial, search=0), _subject(problem, builds), builds[0], progress)
    return combined(problem, trial.selection.seed, [report])


def bench_on_target(
    problem: Problem,
    builds: Sequence[BuildOptions],
    trial: Trial,
    *,
    time_unit: str = "s",
    mhz: float | None = None,
    progress: Progress = silent,
) -> Summary:
    """Judge the steps that a target's self-test timed by `dt`. `mhz` turns cycles or instructions into time."""
    log, agreed = carry_out(_selecting(trial, points=0, timed=True), _subject(problem, builds), builds[0], progress)
    dt = problem.dt * TIME_UNITS[time_unit]
    hertz = _hertz(log, mhz)
    times = timing(log, 1 / hertz if hertz else 1e-9)
    result = {key: value for key, value in agreed.items() if key not in ("checks", "tolerance")}
    result |= {**times, **judge(times["worst"], dt), "agrees": agreed["passed"]}
    counts = {key: value for key, value in timing(log, 1).items() if key in ("c", "search", "worst")}
    result["counts"] = {"unit": log.unit, "hertz": hertz, **counts} if hertz else None
    emulated = result["target"]["emulated"]
    report = {
        "name": problem.name,
        "unit": "s",
        "dt": dt,
        "scenarios": [run.name for run in log.runs if run.kind == "scenario"],
        "emulated": emulated,
        "backends": [result],
        "passed": result["passed"] and result["agrees"],
        "note": f"{_basis(log.unit, hertz, emulated)}{CAVEAT}",
    }
    return Summary(report)


def _hertz(log: Log, mhz: float | None) -> float | None:
    """Return the rate that turns the log's counts into time, or None if it holds times already."""
    if log.unit == "none":
        raise UsageError("this target's clock hook found no counter, so nothing was timed; see selftest/hooks.h")
    if log.unit == "ns":
        if mhz:
            raise UsageError("--mhz is for a log of cycles or instructions, and this one holds times")
        return None
    if not (mhz or log.hertz):
        raise UsageError(f"the log counts {log.unit}; to judge them against dt, give the target's clock with --mhz")
    return 1e6 * mhz if mhz else log.hertz


def _basis(unit: str, hertz: float | None, emulated: bool) -> str:
    if hertz and unit == "instructions":
        return (
            f"Emulated times assume one instruction per cycle at {hertz / 1e6:g} MHz (--mhz); "
            "a real core needs more cycles than that. "
        )
    if emulated:
        return "Emulated times are the emulator's, not a device's; on a Cortex-M, -icount shift=6 counts instructions. "
    return f"Times are cycles at {hertz / 1e6:g} MHz. " if hertz else ""


def _selecting(trial: Trial, **fixed: Any) -> Trial:
    return replace(trial, selection=replace(trial.selection, **fixed))


def _subject(problem: Problem, builds: Sequence[BuildOptions]) -> Subject:
    if any(options.backend != "native" for options in builds):
        raise UsageError("only the native back end builds for a target; leave out --backend")
    return Subject(problem, builds[0].precision, builds[0].allow_inexact)
