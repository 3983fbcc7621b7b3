"""Oscillating masses: the usual yardstick for linear MPC solvers, at any size. All values are made up."""

from __future__ import annotations

import numpy as np

from mpcgen import Input, Output, Problem, Scenario, StateSpace, steps
from mpcgen.problem.profiles import Profile

DT = 0.5
SAMPLES = 200


def masses(count: int, horizon: int) -> Problem:
    """Unit masses in a row between two walls, joined by unit springs, with a force on every other one.

    The setpoints jump to random places, some past the soft limits on the positions, and a random unmeasured force acts.
    """
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    zero, one = np.zeros((count, count)), np.eye(count)
    pushed = range(0, count, 2)
    random = np.random.default_rng(count)

    def jumps(size: float, every: int) -> Profile:
        return steps({DT * k: random.uniform(-size, size) for k in range(5, SAMPLES, every)})

    return Problem(
        name=f"masses_{count}",
        model=StateSpace(
            np.block([[zero, one], [springs, 0.02 * springs]]), np.r_[zero, one][:, pushed], np.c_[one, zero]
        ),
        inputs=[Input(f"force{i}", min=-0.5, max=0.5, weight=0.1) for i in pushed],
        outputs=[Output(f"position{i}", weight=1, min=-0.6, max=0.6, penalty=1e3) for i in range(count)],
        dt=DT,
        horizon=horizon,
        scenarios=[
            Scenario(
                "jumps",
                duration=DT * SAMPLES,
                setpoints={f"position{i}": jumps(1.2, 40) for i in range(count)},
                input_disturbances={f"force{i}": jumps(0.03, 7) for i in pushed},
            )
        ],
    )
