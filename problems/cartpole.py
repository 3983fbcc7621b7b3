"""Swing a pendulum up and balance it by pushing its cart: the usual yardstick for nonlinear MPC solvers.

`problem` does one real-time iteration per sample, and `converged` solves each sample to the end.
"""

from dataclasses import replace

import numpy as np

from mpcgen import ODE, RTI, SQP, Input, Kalman, Output, Problem, Scenario, step

CART = 1.0  # kg
BOB = 0.1  # kg, a point mass
ROD = 0.8  # m
GRAVITY = 9.81  # m/s2

DT = 0.05  # s
HORIZON = 20


def motion(x, u, p):
    """The angle is zero upright."""
    sin, cos = np.sin(x.angle), np.cos(x.angle)
    mass = CART + BOB - BOB * cos**2
    push = u.force - BOB * ROD * sin * x.angle_rate**2
    return [
        x.velocity,
        x.angle_rate,
        (push + BOB * GRAVITY * cos * sin) / mass,
        (push * cos + (CART + BOB) * GRAVITY * sin) / (ROD * mass),
    ]


def stages(weight):
    """A running cost, integrated over each sample, and then a terminal one."""
    return [DT * weight] * (HORIZON - 1) + [weight]


problem = Problem(
    model=ODE(motion, states=["position", "angle", "velocity", "angle_rate"]),
    inputs=[Input("force", unit="N", min=-80, max=80, weight=DT * 1e-2)],
    outputs=[
        Output("position", unit="m", weight=stages(1e3)),
        Output("angle", unit="rad", weight=stages(1e3)),
        Output("velocity", unit="m/s", weight=stages(1e-2)),
        Output("angle_rate", unit="rad/s", weight=stages(1e-2)),
    ],
    dt=DT,
    horizon=HORIZON,
    estimator=Kalman(offsets=()),
    solver=RTI(),
    scenarios=[
        Scenario("swing_up", duration=5, initial_state={"angle": np.pi}),
        Scenario("move", duration=5, setpoints={"position": step(1, at=0.5)}, substeps=5),
    ],
)

converged = replace(problem, solver=SQP())
