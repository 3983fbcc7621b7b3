"""Which back end suits a problem."""

from __future__ import annotations

from collections.abc import Iterator

from mpcgen.analysis.findings import Finding
from mpcgen.problem import PIP, Problem, defaults, is_nonlinear


def faster_backend(problem: Problem, sizes: dict[str, int]) -> Iterator[Finding]:
    if isinstance(problem.solver, PIP) or defaults(problem).scheme != "centralised":
        return
    if sizes["moves"] >= (100 if is_nonlinear(problem) else 1000):
        yield Finding("note", "acados", "try --backend acados")
