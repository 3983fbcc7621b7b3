"""What the measurements come to: the fastest peer on each problem, and the project's targets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from statistics import geometric_mean
from typing import Any

from benchmarks.cases import PROBLEMS
from benchmarks.ours import ON_ACADOS, REFERENCE, SOLVER, STEP

Record = dict[str, Any]
AGREEMENT = 1e-4  #: of each input's range; a solver further off than this did not solve the same problem


def peers_of(problem: Record, where: str) -> list[Record]:
    own = (SOLVER, STEP, ON_ACADOS, REFERENCE)
    return [result for result in problem["results"] if result["where"] == where and result["solver"] not in own]


def fastest(problem: Record, where: str, statistic: str) -> Record | None:
    """The peer that does best by one statistic, even if it was less accurate or did not finish."""
    return min(peers_of(problem, where), key=lambda result: result["ratio"][statistic], default=None)


def faults(problem: Record) -> Iterator[str]:
    """What casts doubt on a problem's figures, or on mpcgen's answers."""
    for peer, why in problem["missing"].items():
        yield f"{peer} could not be run: {why}"
    own = [result for result in problem["results"] if result["solver"] in (SOLVER, STEP, ON_ACADOS)]
    for result in own:
        if result["error"] > AGREEMENT:
            yield f"{result['solver']} is {result['error']:.0e} of an input's range from the native controller"
    if min((result["error"] for result in problem["results"] if result not in own), default=0) > AGREEMENT:
        yield "no other solver agrees with mpcgen"


def targets(problems: Sequence[Record]) -> list[Record]:
    """Each target that the measurements bear on, with the least ratio that meets it."""
    return [
        {"target": what, "at_least": least, "measured": ratio, "met": ratio >= least}
        for what, ratio, goals in _ratios(problems)
        for least in goals
    ]


def _ratios(problems: Sequence[Record]) -> Iterator[tuple[str, float, tuple[float, ...]]]:
    found = {(p["name"], result["solver"], result["where"]): result for p in problems for result in p["results"]}
    if daqp := found.get(("gasifier", "DAQP", "c")):
        yield "gasifier: DAQP over the solver, mean", daqp["ratio"]["mean"], (2,)
        yield "gasifier: DAQP over the solver, worst step", daqp["ratio"]["worst"], (1.3,)
        yield "gasifier: DAQP's solve over a whole step (1 / 0.6)", daqp["ratio_to_step"]["mean"], (1 / 0.6,)
    if daqp := found.get(("gasifier", "DAQP", "python")):
        yield "gasifier: DAQP over step, from Python", daqp["ratio"]["mean"], (2, 3)
    if acados := found.get(("cartpole", "acados", "c")):
        yield "cartpole: acados over a whole step, median", acados["ratio"]["median"], (5, 8)
        yield "cartpole: acados over a whole step, mean", acados["ratio"]["mean"], (8,)
        yield "cartpole: acados over a whole step, worst step", acados["ratio"]["worst"], (3,)
    linear = [problem for problem in problems if problem["kind"] == "linear" and peers_of(problem, "c")]
    if linear:
        total = sum(kind == "linear" for kind, _ in PROBLEMS.values())
        peers = dict.fromkeys(result["solver"] for problem in linear for result in peers_of(problem, "c"))
        label = f"{len(linear)} of {total} linear problems: the fastest of {', '.join(peers)} over the solver"
        means, worsts = (
            [min(result["ratio"][statistic] for result in peers_of(problem, "c")) for problem in linear]
            for statistic in ("mean", "worst")
        )
        yield f"{label}, geometric mean of means", geometric_mean(means), (3,)
        yield f"{label}, geometric mean of worst steps", geometric_mean(worsts), (2,)
        yield f"{label}, least on the mean", min(means), (1,)
        yield f"{label}, least on the worst step", min(worsts), (1,)
