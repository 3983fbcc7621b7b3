"""Run every example for a very long time on abused samples: ``python -m benchmarks.soak``.

Each controller is never reset. It gets its scenarios' samples over and over, with noise, jumps, NaN, infinities and
huge values mixed in. It must keep every input finite and inside its limits, flag every bad sample, use no more memory,
and still answer as a solver does that has never run. An intermittent sensor has gaps too, some of them thousands of
samples long. At each checkpoint a standby is given its state, and must answer, estimate and plan as it does.
"""

from __future__ import annotations

import argparse
import copy
import ctypes
import json
import resource
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import mpcgen
from benchmarks import ROOT
from mpcgen import FullState, Problem, Status
from mpcgen.model import defaults
from mpcgen.problem import is_nonlinear
from mpcgen.problem.sensors import intermittent_outputs, not_read
from mpcgen.problem.structure import nominals
from mpcgen.simulation import record, scenarios_of
from mpcgen.verification import tolerance_for
from mpcgen_runtime.loop import Array

LINEAR_STEPS, NONLINEAR_STEPS = 10_000_000, 100_000
EXAMPLES = {
    "cart.py": LINEAR_STEPS,
    "gasifier.py": LINEAR_STEPS,
    "gasifier_pip.py": LINEAR_STEPS,
    "steam_loop.py": LINEAR_STEPS,
    "cstr.py": LINEAR_STEPS,
    "heated_tank.py:epsac": LINEAR_STEPS,
    "gasifier_wiener.py": NONLINEAR_STEPS,
    "heated_tank.py": NONLINEAR_STEPS,
    "cstr.py:hot_nonlinear": NONLINEAR_STEPS,
    "cartpole.py": NONLINEAR_STEPS,
    "heat_exchanger.py": NONLINEAR_STEPS,
    "cart.py+gaps": LINEAR_STEPS,
    "gasifier.py+gaps": LINEAR_STEPS,
    "cartpole.py+gaps": NONLINEAR_STEPS,
    "quadrotor.py+full_state": NONLINEAR_STEPS,
    "cartpole.py+full_state": NONLINEAR_STEPS,
}
CHECKPOINTS = 100
# The samples at each checkpoint, which have only noise. A nonlinear solver's answer depends on its guess, so there only
# the last few are compared, when the cold one has formed its own.
QUIET = 50
# Bytes. A leak of one pointer per step would be 80 MB.
MOST_GROWTH = 4e6


@dataclass
class Outcome:
    """What a soak saw. `drift` is the largest difference from a cold solve, as a share of an input's range."""

    tolerance: float
    statuses: np.ndarray = field(default_factory=lambda: np.zeros(len(Status), dtype=int))
    outside_limits: int = 0
    misjudged: int = 0
    drift: float = 0.0
    compared: int = 0
    growth: int = 0
    standby: float = 0.0  #: the same for a controller that was given the state
    wrong_beliefs: int = 0

    def faults(self) -> list[str]:
        """Say what went wrong, if anything did."""
        checks = {
            f"{self.outside_limits} inputs were outside their limits": self.outside_limits,
            f"{self.misjudged} samples were misjudged as good or bad": self.misjudged,
            f"the answer drifted by {self.drift:.1e} from a cold solve": not self.drift <= self.tolerance,
            f"a standby differed by {self.standby:.1e}": not self.standby <= self.tolerance,
            f"{self.wrong_beliefs} estimates or plans were wrong": self.wrong_beliefs,
            "no checkpoint had an answer to compare": not self.compared,
            f"memory grew by {self.growth / 1e6:.0f} MB": self.growth > MOST_GROWTH,
        }
        return [fault for fault, found in checks.items() if found]


def example_problem(example: str) -> Problem:
    """Load an example. "+gaps" makes its sensors intermittent, and takes away any fourth; "+full_state" its filter."""
    name, _, change = example.partition("+")
    problem = mpcgen.load(f"{ROOT / 'problems' / name}")
    if change == "gaps":
        outputs = [replace(y, measured=i != 3 and "intermittent") for i, y in enumerate(problem.outputs)]
        return replace(problem, outputs=outputs)
    return replace(problem, estimator=FullState()) if change == "full_state" else problem


class Samples:
    """An endless supply of blocks of (y, r, d, applied), and of which samples in them are bad."""

    def __init__(self, problem: Problem, module: ModuleType, seed: int) -> None:
        runs = [record(problem, scenario, module.Controller()) for scenario in scenarios_of(problem)]
        scales = defaults(problem)
        self.problem = problem
        self.rng, self.position = np.random.default_rng(seed), 0
        self.recorded = {"y": np.concatenate([run.y for run in runs]), "r": np.concatenate([run.r for run in runs])}
        if problem.disturbances:
            self.recorded["d"] = np.concatenate([run.d for run in runs if run.d is not None])
        self.u = np.concatenate([run.u for run in runs])
        # Noise and jumps are in proportion to how far each signal moved in the scenarios.
        read = np.where(not_read(problem, self.recorded["y"]), nominals(problem.outputs), self.recorded["y"])
        spread = np.maximum(np.ptp(read, axis=0), 1e-3 * scales.output_scale)
        self.sizes = {"y": spread, "r": spread, "d": 0.1 * scales.disturbance_scale}

    def block(self, count: int, quiet: int) -> tuple[dict[str, Any], np.ndarray]:
        """Return `count` samples, of which the last `quiet` have only noise."""
        rng, rough = self.rng, count - quiet
        rows = (self.position + np.arange(count)) % len(self.u)
        self.position += count
        block: dict[str, Any] = {name: values[rows] for name, values in self.recorded.items()}
        block["y"] += 1e-3 * self.sizes["y"] * rng.standard_normal(block["y"].shape)
        for i in np.flatnonzero(intermittent_outputs(self.problem)):
            block["y"][rng.random(count) < 0.2, i] = np.nan
            for start in rng.integers(rough, size=1 + rough // 5000):
                block["y"][start : min(start + int(10 ** rng.uniform(0, 3.7)), rough), i] = np.nan
        bad = np.zeros(count, dtype=bool)
        for name, values in block.items():
            for start in rng.integers(rough, size=1 + rough // 500):
                values[start : min(start + rng.integers(1, 30), rough)] += self.sizes[name] * rng.uniform(-1, 1)
            # Wild, but not so wild that the controller may refuse it.
            for k in rng.integers(rough, size=rng.poisson(rough / 5000)):
                values[k] += self.sizes[name] * rng.choice([-1, 1]) * 10 ** rng.uniform(1, 6)
            spoilt = rng.integers(rough, size=1 + rough // 300)
            entries = values.reshape(count, -1)
            poison = rng.choice([np.nan, np.inf, -np.inf, 1e308, -1e30], len(spoilt))
            entries[spoilt, rng.integers(entries.shape[1], size=len(spoilt))] = poison
            faulty = ~(np.abs(entries[spoilt]) < 1e30)
            bad[spoilt] |= (faulty & ~not_read(self.problem, entries[spoilt]) if name == "y" else faulty).any(axis=1)
        return {"d": None, **block, "applied": self.u[rows]}, bad


def soak(problem: Problem, module: ModuleType, steps: int, seed: int = 0, checkpoints: int = CHECKPOINTS) -> Outcome:
    """Run a module's controller for `steps` samples, comparing it with a cold solve at evenly spaced checkpoints."""
    samples, outcome = Samples(problem, module, seed), Outcome(tolerance_for(problem))
    quiet, compared = QUIET, 10 if is_nonlinear(problem) else QUIET
    # The twin's setpoints are all NaN. It therefore keeps the same estimate, while its solver never runs.
    controller, twin = module.Controller(), module.Controller()
    last_input, memory = np.array([signal.nominal for signal in problem.inputs], dtype=float), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for _ in range(checkpoints):
            block, bad = samples.block(-(-steps // checkpoints), quiet)
            rough, standby = controller._replay(**_part(block, slice(None, -quiet), blind=False)), module.Controller()
            calm, spare = _hand_over(problem, controller, standby, _part(block, slice(-quiet, None), blind=False))
            replay = type(rough)(*map(np.concatenate, zip(rough, calm, strict=True)))
            outcome.statuses += np.bincount(replay.status, minlength=len(Status))
            outcome.outside_limits += count_outside(problem, replay.u, np.vstack([last_input, block["applied"][:-1]]))
            # A bad sample in which the estimate is lost as well may report either.
            flagged = replay.status == Status.BAD_INPUT
            outcome.misjudged += int(np.sum((flagged != bad) & (replay.status != Status.NUMERICAL)))
            last_input = block["applied"][-1]

            twin._replay(**_part(block, slice(None, -quiet), blind=True))
            cold = copy.copy(twin)._replay(**_part(block, slice(-quiet, None), blind=False))
            twin._replay(**_part(block, slice(-quiet, None), blind=True))
            difference = _differences(problem, calm, cold, compared)
            outcome.drift = float(difference.max(initial=outcome.drift))
            outcome.compared += len(difference)
            outcome.standby = float(_differences(problem, calm, spare, quiet).max(initial=outcome.standby))
            outcome.wrong_beliefs += not _believes_rightly(problem, controller, standby, calm, block["applied"][-2])
            memory.append(_resident())
    outcome.growth = min(memory[-3:]) - max(memory[:3])
    return outcome


def _hand_over(problem: Problem, controller: Any, standby: Any, samples: dict[str, Any]) -> tuple[Any, Any]:
    """Give the standby the controller's state. Return both their replays of the samples.

    `RTI` builds each plan on the last, and after a wild sample that magnifies rounding without bound. So there the
    state is handed over before every sample.
    """
    count, replays = len(samples["y"]), []
    stride = 1 if isinstance(problem.solver, mpcgen.RTI) else count
    for first in range(0, count, stride):
        standby.set_state(json.loads(json.dumps(controller.get_state(), allow_nan=False)))
        part = _part(samples, slice(first, first + stride), blind=False)
        replays.append([each._replay(**part) for each in (controller, standby)])
    ours, theirs = (type(own[0])(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*replays, strict=True))
    return ours, theirs


def _differences(problem: Problem, first: Any, second: Any, count: int) -> Array:
    """Compare the last inputs of two replays. Two failed solves have no answer to compare; one is a difference."""
    answered = np.minimum(first.status[-count:], second.status[-count:]) <= Status.INFEASIBLE
    return np.asarray(np.abs(first.u[-count:] - second.u[-count:])[answered] / defaults(problem).input_scale)


def _believes_rightly(problem: Problem, controller: Any, standby: Any, replay: Any, before: Array) -> bool:
    """Tell whether the last plan begins with the input returned and keeps the limits, and the estimates agree."""
    plan, ours, theirs = controller.plan, controller.estimate.y, standby.estimate.y
    size = np.maximum(defaults(problem).output_scale, np.abs(ours - nominals(problem.outputs)))
    return bool(
        (plan.status, *plan.u[0]) == (replay.status[-1], *replay.u[-1])
        and not count_outside(problem, plan.u, np.vstack([before, plan.u[:-1]]))
        and (plan.status >= Status.BAD_INPUT or np.all(np.abs(ours - theirs) <= tolerance_for(problem) * size))
    )


def count_outside(problem: Problem, u: Array, before: Array) -> int:
    """Count the inputs that are not finite, outside their range, or too far from the one before."""
    count = 0
    for j, signal in enumerate(problem.inputs):
        low, high = -np.inf if signal.min is None else signal.min, np.inf if signal.max is None else signal.max
        reach = np.inf if signal.rate is None else signal.rate * problem.dt
        inside = np.isfinite(u[:, j]) & (low <= u[:, j]) & (u[:, j] <= high)
        inside &= np.abs(u[:, j] - before[:, j]) <= reach + 4 * np.spacing(np.abs(u[:, j]) + np.abs(before[:, j]))
        count += int(np.sum(~inside))
    return count


def _part(block: dict[str, Any], rows: slice, blind: bool) -> dict[str, Any]:
    part = {name: None if values is None else values[rows] for name, values in block.items()}
    return part | {"r": np.full_like(block["r"][rows], np.nan)} if blind else part


def _resident() -> int:
    """Return the memory in use; where the system does not tell, the most ever used."""
    # glibc keeps megabytes of freed arrays for later, which would pass for growth.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    if (statistics := Path("/proc/self/statm")).exists():
        return int(statistics.read_text().split()[1]) * resource.getpagesize()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("examples", nargs="*", metavar="EXAMPLE", help=f"some of {', '.join(EXAMPLES)}")
    parser.add_argument("--share", type=float, default=1.0, help="run this share of the full length")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.examples) - set(EXAMPLES):
        parser.error(f"unknown example {min(unknown)}")
    if not 0.01 <= args.share < np.inf:
        parser.error("--share must be 0.01 or more")

    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for example in args.examples or EXAMPLES:
            problem = example_problem(example)
            module, began = mpcgen.build(problem, out=folder), time.process_time()
            checkpoints = max(6, round(CHECKPOINTS * args.share))
            outcome = soak(problem, module, round(EXAMPLES[example] * args.share), args.seed, checkpoints)
            seen = ", ".join(f"{n:,} {status.name}" for status, n in zip(Status, outcome.statuses, strict=True) if n)
            print(f"{example}: {outcome.statuses.sum():,} steps in {time.process_time() - began:.0f} s; {seen}")
            drift = f"drift {outcome.drift:.0e} over {outcome.compared} samples, standby {outcome.standby:.0e}"
            print(
                f"  {'; '.join(outcome.faults()) or 'passed'} ({drift}, memory {outcome.growth / 1e6:+.1f} MB)",
                flush=True,
            )
            failed |= bool(outcome.faults())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
