"""How a nonlinear controller's build time, step time and memory grow: ``python -m benchmarks.scaling``.

The plant is a row of coupled pendulums under the real-time iteration, with an extended Kalman filter, every input free
at every stage, and torques weak enough to saturate. All its values are made up.
"""

from __future__ import annotations

import argparse
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import mpcgen
from mpcgen import ODE, RTI, Input, Output, Problem, Scenario, step
from mpcgen.simulation import record
from mpcgen_runtime.timing import Times, duration, machine, time_in_c

DT = 0.1
SAMPLES = 40


def pendulums(states: int, horizon: int) -> Problem:
    """Pendulums joined by springs, with a torque on every fifth, whose angle is measured and follows a setpoint."""
    count = states // 2
    driven = range(0, count, 5)
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)

    def motion(x: Any, u: Any, p: Any) -> Any:
        angles, rates = np.array(x[:count]), np.array(x[count:])
        torques = np.eye(count)[:, driven] @ u
        return np.concatenate([rates, springs @ angles - np.sin(angles) - 0.3 * rates + torques])

    return Problem(
        name=f"pendulums_{states}_{horizon}",
        model=ODE(motion, [f"{kind}{i}" for kind in ("angle", "rate") for i in range(count)]),
        inputs=[Input(f"torque{i}", min=-2, max=2, move_weight=0.01) for i in driven],
        outputs=[Output(f"angle{i}") for i in driven],
        dt=DT,
        horizon=horizon,
        solver=RTI(),
        scenarios=[Scenario("lift", duration=SAMPLES * DT, setpoints={f"angle{i}": step(0.8, at=0.5) for i in driven})],
    )


def measure(states: int, horizon: int, out: Path, repeats: int) -> list[str]:
    """Return a row of the table. The build is timed in processor seconds, the compiler's included."""
    problem, before = pendulums(states, horizon), sum(os.times()[:4])
    controller = mpcgen.build(problem, out).Controller()
    building = sum(os.times()[:4]) - before
    seconds, replay = time_in_c(controller, record(problem, problem.scenarios[0], controller), repeats)
    if replay.status.any():
        raise SystemExit(f"a step failed with {states} states at horizon {horizon}")
    times, free = Times.of(seconds), Times.of(seconds[:, replay.active == 0]).median
    footprint = json.loads((out / str(problem.name) / "footprint.json").read_text())
    cells = [
        states,
        len(problem.inputs),
        horizon,
        f"{building:.1f} s",
        duration(free),
        duration(times.median),
        duration(times.worst),
    ]
    return [
        *map(str, cells),
        str(replay.active.max()),
        *(f"{footprint[part] / 1e3:,.0f} kB" for part in ("ram", "flash")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, nargs="+", default=[4, 12, 40], help="even numbers")
    parser.add_argument("--horizons", type=int, nargs="+", default=[20, 60, 200])
    parser.add_argument("--repeats", type=int, default=10)
    args = parser.parse_args()
    if any(states < 2 or states % 2 for states in args.states) or args.repeats < 1:
        parser.error("each pendulum has two states, and there must be a repeat")
    print(f"{machine()['processor']}\n")
    print(
        "| States | Inputs | Horizon | Build | Nothing binds | Median step | Worst step | Most binding | RAM | Code |"
    )
    print("|---" * 10 + "|")
    with tempfile.TemporaryDirectory() as out:
        for states in args.states:
            for horizon in args.horizons:
                print(f"| {' | '.join(measure(states, horizon, Path(out), args.repeats))} |", flush=True)


if __name__ == "__main__":
    main()
