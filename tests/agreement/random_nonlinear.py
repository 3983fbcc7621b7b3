"""Seeded random nonlinear problems: a random linear one, with its model bent."""

from dataclasses import replace

import numpy as np

from mpcgen import ODE, RTI, SQP, Constraint, DiscreteModel, Parameter
from tests.agreement.random_problems import KINDS, Draw


def random_nonlinear_problem(seed):
    draw = Draw(seed * len(KINDS))
    draw.sample_time = draw.pick(None, None, draw.dt)
    linear = draw.problem()
    form, discrete = linear.model, draw.sample_time is not None
    Bd, Dd = (form.Bd, form.Dd) if draw.nd else (np.zeros((draw.nx, 0)), np.zeros((draw.ny, 0)))

    def deviations(values, nominal):
        return [value - centre for value, centre in zip(values, nominal, strict=False)]

    def times(matrix, vector):
        return [sum(a * b for a, b in zip(row, vector, strict=True)) for row in matrix]

    def dynamics(x, u, p):
        dx, du = deviations(x, draw.x0), deviations(u, draw.u0)
        straight = times(np.hstack([form.A, form.B, Bd]), dx + du + deviations(p, draw.d0))
        bend = p.bend * np.sin(dx[-1] / draw.x[-1]) * np.tanh(du[0] / draw.u[0]) / (1 if discrete else draw.dt)
        return [value + unit * bend + discrete * x0 for value, unit, x0 in zip(straight, draw.x, draw.x0, strict=True)]

    def output(x, p):
        straight = times(np.hstack([form.C, Dd]), deviations(x, draw.x0) + deviations(p, draw.d0))
        return [
            y0 + y + p.bend * unit * np.tanh(y / unit) for y, unit, y0 in zip(straight, draw.y, draw.y0, strict=True)
        ]

    def effort(x, u, p):
        return ((u[0] - draw.u0[0]) / draw.u[0]) ** 2 + 0.1 * (x[0] - draw.x0[0]) / draw.x[0]

    if discrete:
        model = DiscreteModel(dynamics, form.states, output=output)
    else:
        model = ODE(dynamics, form.states, output=output, method=draw.pick("rk4", "radau"), substeps=draw.pick(1, 2))
    return replace(
        linear,
        model=model,
        inputs=[replace(signal, target=None) if isinstance(signal.target, str) else signal for signal in linear.inputs],
        parameters=[Parameter("bend", nominal=0.1)],
        constraints=[
            *linear.constraints,
            *[Constraint(effort, name="effort", max=0.5, hard=draw.chance(0.5))] * draw.chance(0.4),
        ],
        terminal=None if isinstance(linear.terminal, str) else linear.terminal,
        solver=SQP() if seed % 2 else RTI(),
    )
