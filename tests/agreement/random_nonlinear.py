"""Seeded random nonlinear problems that mix every feature of the language, in badly matched units."""

from dataclasses import replace

import numpy as np

from mpcgen import ODE, RTI, SQP, Constraint, DiscreteModel, Kalman, Parameter, State
from tests.agreement.random_problems import KINDS, Draw

METHODS = ("rk4", "discrete", "radau", "looped rk4")


def random_nonlinear(seed):
    """Each run of eight seeds has every method under each solver."""
    return NonlinearDraw(seed).problem()


class NonlinearDraw(Draw):
    def __init__(self, seed):
        super().__init__(len(KINDS) * seed)
        self.method, self.solver = METHODS[seed % 4], (RTI(), SQP())[seed // 4 % 2]
        self.plain_outputs = self.ny <= self.nx and self.chance(0.5)
        if self.plain_outputs:
            self.x[: self.ny], self.x0[: self.ny] = self.y, self.y0
        self.names = [f"y{i}" if self.plain_outputs and i < self.ny else f"x{i}" for i in range(self.nx)]

    def problem(self):
        """Draw a linear problem, and replace what a nonlinear one has differently."""
        linear = super().problem()
        self.has_states = not self.plain_outputs
        on_a_state = self.stable and not self.tube and self.chance(0.15)
        return replace(
            linear,
            model=self.nonlinear_model(),
            inputs=[replace(u, target=None) if u.target == "steady_state" else u for u in linear.inputs],
            parameters=[Parameter("gain", nominal=2)],
            constraints=[self.any_constraint(number) for number in range(self.pick(0, 1, 2))],
            terminal=None if linear.terminal is None else self.definite(self.x),
            estimator=Kalman(offsets=[self.names[-1]]) if on_a_state else linear.estimator,
            solver=self.solver,
        )

    def deviations(self, x, p, u=None):
        moved = None if u is None else (np.array(u) - self.u0) / self.u
        return (np.array(x) - self.x0) / self.x, (np.array(p[: self.nd]) - self.d0) / self.d, moved

    def nonlinear_model(self):
        rng, n = self.rng, self.nx
        A = np.diag(self.poles(n) * self.dt).clip(-1, None) + np.triu(rng.normal(0, 0.2, (n, n)), 1)
        B, Bd, bend = (rng.normal(0, size, (n, count)) for size, count in ((0.25, self.nu), (0.3, self.nd), (1, n)))
        C, Dd = rng.normal(size=(self.ny, n)), rng.normal(0, 0.2, (self.ny, self.nd))

        def change(x, u, p):
            z, d, v = self.deviations(x, p, u)
            return self.x * (
                A @ z + p.gain * (B @ v) * (1 + 0.2 * np.tanh(z)) + Bd @ d + 0.05 * np.cos(bend @ z) - 0.05
            )

        def output(x, p):
            z, d, _ = self.deviations(x, p)
            return self.y0 + self.y * (C @ z + 0.1 * np.arctan(C @ z) + Dd @ d)

        columns = zip(self.names, self.x0, self.x, strict=True)
        states = [State(name, nominal=at, **self.limits(at, unit, 0.2)) for name, at, unit in columns]
        fields = {} if self.plain_outputs else {"output": output}
        if self.method == "discrete":
            return DiscreteModel(lambda x, u, p: np.array(x) + change(x, u, p), states, **fields)
        fields |= {"method": self.method.split()[-1], "substeps": {"rk4": 1, "radau": 2}.get(self.method, 12)}
        return ODE(lambda x, u, p: change(x, u, p) / self.dt, states, **fields)

    def any_constraint(self, number):
        if self.chance(0.5):
            return self.constraint(number)
        on_states, on_inputs = self.pick((1, 0), (0, 1), (1, 1))

        def size(x, u, p):
            z, _, v = self.deviations(x, p, u)
            return (np.sum(z**2) / 4 if on_states else 0) + (v[0] + v[-1] ** 2 / 2 if on_inputs else 0)

        return Constraint(size, max=self.rng.uniform(0.1, 0.6), hard=self.chance(0.5), name=f"c{number}")
