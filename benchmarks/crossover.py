"""At which horizon acados overtakes the native back end: ``python -m benchmarks.crossover``.

Each family is run at ever longer horizons, with every input free at every stage and with limits binding. Both back ends
get the samples of one closed loop. The native `step` is timed from Python, which adds about a microsecond. acados is
charged for its solve alone, in whichever configuration does best by each figure. The exit status is 1 if the native
back end refuses a problem or fails a step, or if no configuration of acados agrees with it.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import mpcgen
from benchmarks import ROOT
from benchmarks.masses import masses
from benchmarks.peers.acados import ACCURACY, CONFIGURATIONS
from mpcgen import Acados, Problem, ProblemError, Scenario, step
from mpcgen.lowering.form import Array
from mpcgen.model import defaults
from mpcgen.simulation import record
from mpcgen_runtime.loop import Recording

SAMPLES = 60
#: Full condensing grows fastest with the horizon, so it is dropped once it is this many times slower than the best.
HOPELESS = 2


def linear(horizon: int) -> Problem:
    """Six masses, whose setpoints lie past what the forces can hold: limits bind all along the horizon."""
    problem = masses(6, horizon)
    return replace(problem, scenarios=[replace(problem.scenarios[0], duration=SAMPLES * problem.dt)])


def nonlinear(horizon: int) -> Problem:
    """A cart-pole real-time iteration, moving the cart with a force so weak that it saturates."""
    problem = mpcgen.load(ROOT / "problems/cartpole.py")
    return replace(
        problem,
        horizon=horizon,
        inputs=[replace(problem.inputs[0], min=-1, max=1)],
        outputs=[replace(output, weight=np.min(output.weight)) for output in problem.outputs],
        scenarios=[Scenario("move", duration=SAMPLES * problem.dt, setpoints={"position": step(1, at=0.25)})],
    )


FAMILIES: dict[str, tuple[Callable[[int], Problem], list[int]]] = {
    "linear": (linear, [20, 50, 100, 200, 400, 700, 1000]),
    "nonlinear": (nonlinear, [20, 100, 200, 400]),
}
Configuration = tuple[str, str]  #: acados' QP solver and condensing


@dataclass(frozen=True, eq=False)
class Run:
    """Each sample's least time in microseconds, and its input."""

    times: Array
    u: Array
    solved: bool

    @property
    def figures(self) -> Array:
        """The mean and the worst step."""
        return np.array([self.times.mean(), self.times.max()])


def time_steps(controller: Any, recording: Recording, repeats: int, acados: bool = False) -> Run:
    """Time each step in processor time, or by acados' own clock where that gives less."""
    times, inputs, solved = np.full(len(recording.u), np.inf), np.zeros_like(recording.u), True
    clock = time.thread_time_ns  # a step of milliseconds is seldom left alone, so the time on the wall says little
    overhead = min(-clock() + clock() for _ in range(100))
    for _ in range(repeats):
        recording.start(controller)
        for k, applied in enumerate(recording.u):
            y, r, d = recording.sample(k)
            start = clock()
            u = controller.step(y, r, d)
            taken = (clock() - start - overhead) / 1e3
            times[k], inputs[k] = min(times[k], taken, 1e6 * controller._acados_seconds() if acados else taken), u
            solved &= controller.status.name in ("OK", "SOFT_LIMIT")
            controller.set_applied(applied)
    return Run(times, inputs, solved)


@dataclass(frozen=True, eq=False)
class Comparison:
    binding: float  #: limits, on average
    native: Run | None  #: None if the problem is refused
    acados: dict[Configuration, Run]
    errors: dict[Configuration, float]  #: from the native inputs, as a share of their ranges

    @property
    def agreeing(self) -> list[Configuration]:
        return [name for name, run in self.acados.items() if run.solved and self.errors[name] <= ACCURACY]

    @property
    def best(self) -> Array:
        """acados' least mean and least worst step, among the configurations that agree if any do."""
        return np.min([self.acados[name].figures for name in self.agreeing or self.acados], axis=0)

    @property
    def fault(self) -> str:
        if self.native is None or not self.native.solved:
            return "native failed a step" if self.native else "native refused"
        return "" if self.agreeing else f"the inputs differ by {min(self.errors.values()):.0e} of their range"

    @property
    def ratios(self) -> Array:
        """How many times slower acados is; 0 if the native back end gave no answer."""
        return self.best / self.native.figures if self.native and self.native.solved else np.zeros(2)

    def lag(self, name: Configuration) -> float:
        """How many times slower than the best a configuration is, by the figure that suits it."""
        return float(np.min(self.acados[name].figures / self.best))

    def row(self) -> str:
        ours = [f"{figure:,.0f}" for figure in self.native.figures] if self.native else ["refused"] * 2
        quickest = min(self.agreeing or self.acados, key=lambda name: self.acados[name].times.mean())
        theirs, ratios = [f"{figure:,.0f}" for figure in self.best], [f"{ratio:.2f}" for ratio in self.ratios]
        return " | ".join([f"{self.binding:,.0f}", *ours, *theirs, *ratios, ", ".join(quickest)])


def compare(problem: Problem, configurations: list[Configuration], out: Path, repeats: int) -> Comparison:
    peers = {
        (solver, condensing): mpcgen.build(
            problem, out / f"{solver}-{condensing}", Acados(qp_solver=solver, condensing=condensing)
        ).Controller()
        for solver, condensing in configurations
    }
    try:
        native = mpcgen.build(problem, out / "native").Controller()
    except ProblemError:
        native = None
    leader = peers[configurations[0]] if native is None else native
    recording = record(problem, problem.scenarios[0], leader)
    recording.start(leader)
    binding = leader._replay(recording.y, recording.r, recording.d).active.mean()
    theirs = {name: time_steps(peer, recording, repeats, acados=True) for name, peer in peers.items()}
    scale = defaults(problem).input_scale
    errors = {name: float(np.max(np.abs(run.u - recording.u) / scale)) for name, run in theirs.items()}
    return Comparison(binding, None if native is None else time_steps(native, recording, repeats), theirs, errors)


def run_family(family: str, horizons: list[int], out: Path, repeats: int) -> bool:
    """Print a family's table and its verdicts, and return whether the figures are free of faults."""
    columns = ["Horizon", "Limits binding", "Native mean", "Native worst", "acados mean", "acados worst"]
    columns += ["Ratio, mean", "Ratio, worst", "acados' best"]
    print(f"\n{family}, in microseconds\n\n| {' | '.join(columns)} |\n{'|--:' * len(columns)}|")
    found: dict[int, Comparison] = {}
    configurations = list(CONFIGURATIONS)
    for horizon in sorted(horizons):
        found[horizon] = last = compare(FAMILIES[family][0](horizon), configurations, out / str(horizon), repeats)
        print(f"| {horizon} | {last.row()} |", flush=True)
        configurations = [name for name in configurations if name[1] != "full" or last.lag(name) <= HOPELESS]
    print()
    for at, figure in enumerate(("mean", "worst step")):
        lost = ", ".join(str(horizon) for horizon, comparison in found.items() if comparison.ratios[at] <= 1)
        verdict = (
            f"acados is ahead at horizon {lost}" if lost else f"native is ahead at all horizons up to {max(found)}"
        )
        print(f"On the {figure}, {verdict}.")
    faults = [f"At horizon {horizon}, {comparison.fault}." for horizon, comparison in found.items() if comparison.fault]
    print(*faults, sep="\n")
    return not faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=FAMILIES, action="append", help="(default: both)")
    parser.add_argument("--horizons", type=int, nargs="+", metavar="N", help="(default: 20 to 1000; nonlinear, to 400)")
    parser.add_argument("--repeats", type=int, default=3, help="the least time of these counts (default: 3)")
    parser.add_argument("--out", type=Path, default=ROOT / "build/crossover", help="where to build")
    args = parser.parse_args()
    if min([args.repeats, *(args.horizons or [])]) < 1:
        parser.error("--repeats and --horizons must be at least 1")
    warnings.simplefilter("ignore", RuntimeWarning)  # failed steps are told by their status
    families = args.family or FAMILIES
    sound = [run_family(name, args.horizons or FAMILIES[name][1], args.out, args.repeats) for name in families]
    return 0 if all(sound) else 1


if __name__ == "__main__":
    raise SystemExit(main())
