"""Proportional-integral-plus control, written as polynomials in the past outputs and inputs.

A reset puts the past values at rest. In a bad sample the missing measurement is the model's prediction plus its last
one-step error.

Where `solve` needs a value older than any in its `x`, it takes the oldest there.
"""

import copy

import numpy as np
from scipy.linalg import block_diag

from mpcgen.model import coordinates, defaults, past_layout, realise, starting
from mpcgen.problem import PIP, Problem, ProblemError
from mpcgen.problem.structure import nominals
from mpcgen.reference.algebra import riccati
from mpcgen.reference.law import Array, Plan
from mpcgen.reference.limits import Limits
from mpcgen_runtime.status import Status


class PipLaw:
    """``u(k) = u(k-1) + k_I (r - y(k)) - L(1/z) dy(k) - M(1/z) du(k)``, where ``d`` is the change over a sample.

    Each history has a row per sample, the newest first, in deviations from nominal. It is one sample longer than the
    non-minimal state, so that every entry of that state has a change.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        assert isinstance(problem.solver, PIP)
        self.limits, self.model, self.horizon = limits, realise(problem), problem.horizon
        self.forward_path = problem.solver.form == "forward_path"
        self.y0, self.u0, self.x0 = nominals(problem.outputs), nominals(problem.inputs), nominals(self.model.states)
        self.output_weight = np.array([output.weight for output in problem.outputs])
        self.input_weight = np.array([signal.weight for signal in problem.inputs])
        self.output_scale = defaults(problem).output_scale
        self.ny, self.nu = len(self.y0), len(self.u0)
        self.n = sum(signal == 0 for signal, _ in past_layout(problem))
        self.m = 1 + sum(signal == self.ny for signal, _ in past_layout(problem))
        # What a saved state's offsets hold beyond what its histories show. One sample on, those show all.
        self.carried = np.zeros(self.ny)
        self.proportional, self.integral = self._design(problem)

    def _design(self, problem: Problem) -> tuple[Array, Array]:
        """Solve the LQ problem for the non-minimal state and the summed errors."""
        working, scales = coordinates(problem), defaults(problem)
        A, B, C = working.model.A, working.model.B, working.model.C
        F = np.block([[A, np.zeros((len(A), self.ny))], [-C @ A, np.eye(self.ny)]])
        G = np.vstack([B, -C @ B])
        R = self.input_weight / self.m
        Q = np.concatenate([*[self.output_weight / self.n] * self.n, *[R] * (self.m - 1), scales.integral_weight])
        x, u = np.concatenate([scales.state_scale, scales.output_scale]), scales.input_scale
        declared = block_diag(working.basis, np.eye(self.ny)) * x
        F, G, Q, R = F * x / x[:, None], G * u / x[:, None], declared.T * Q @ declared, np.diag(R * u**2)
        try:
            cost = riccati(F, G, Q, R, np.zeros_like(G))
            K = np.linalg.solve(R + G.T @ cost @ G, G.T @ cost @ F)
        except np.linalg.LinAlgError:
            K = np.zeros_like(G.T)
        if not np.abs(np.linalg.eigvals(F - G @ K)).max() < 1 - 1e-9:
            raise ProblemError("PIP: no gains make this loop stable", problem.where)
        K = K * u[:, None] / x
        return K[:, : len(A)] @ working.inverse, -K[:, len(A) :]

    def state(self, y: Array, u: Array, age: int) -> Array:
        """Return the non-minimal state of `age` samples ago."""
        return np.concatenate([*y[age : age + self.n], *u[age : age + self.m - 1]])

    def _histories(self, x: Array, u: Array) -> tuple[Array, Array]:
        """Return the outputs and inputs in a state, taking those too old for it to equal the oldest that it holds."""
        outputs, inputs = np.split(x - self.x0, [self.n * self.ny])
        y, past = outputs.reshape(self.n, self.ny), inputs.reshape(self.m - 1, self.nu)
        return np.vstack([y, y[-1]]), np.vstack([past, past[-1] if len(past) else u - self.u0])

    def _advance(self, y: Array, past: Array, u: Array, keep_error: bool) -> Array:
        """Return the output history one sample on, by the model and, if asked, its last one-step error."""
        A, B, C = self.model.A, self.model.B, self.model.C
        newest = C @ (A @ self.state(y, past, 0) + B @ u)
        if keep_error:
            newest += y[0] - C @ (A @ self.state(y, past, 1) + B @ past[0])
        return np.vstack([newest, y[:-1]])

    def _input(self, y: Array, past: Array, error: Array, last: Array) -> tuple[Array, int]:
        """Return the law's next input, and how many of its entries a limit held back."""
        change = self.state(y, past, 0) - self.state(y, past, 1)
        wanted = last + self.integral @ error - self.proportional @ change
        allowed = self.limits.clip(wanted, last)
        return allowed, int(np.sum(allowed != wanted))

    def reset(self, u: Array, y: Array, d: Array, given: bool) -> None:
        self.measured = np.tile(y - self.y0, (self.n + 1, 1))
        self.modelled = np.zeros_like(self.measured)
        self.applied = np.tile(u - self.u0, (self.m, 1))
        self.taken: int | None = None if given else 0
        self.carried = np.zeros(self.ny)

    def reset_state(self, x: Array, u: Array, d: Array) -> None:
        self.measured, self.applied = self._histories(x, u)
        self.modelled, self.taken = self.measured.copy(), None
        self.carried = np.zeros(self.ny)

    def predict(self, u: Array, d: Array) -> None:
        # The internal model starts at rest wherever the inputs are, and only its changes matter.
        self.modelled = self._advance(self.modelled - self.modelled[0], self.applied, u - self.u0, keep_error=True)
        self.measured = self._advance(self.measured, self.applied, u - self.u0, keep_error=True)
        self.measured[0], self.carried = self.measured[0] + self.carried, np.zeros(self.ny)
        self.applied = np.vstack([u - self.u0, self.applied[:-1]])

    def offsets(self) -> Array:
        """Return the model's last one-step error."""
        model, older = self.model, self.state(self.measured, self.applied, 1)
        return np.asarray(self.measured[0] - model.C @ (model.A @ older + model.B @ self.applied[0]) + self.carried)

    def correct(self, y: Array, u: Array, d: Array) -> None:
        error = y - self.y0 - self.measured[0]
        if self.taken == 0 and np.abs(error / self.output_scale).max() > starting.CONFIRMED:
            self.measured = self.measured + error
        self.measured[0], self.taken = y - self.y0, None

    def expected(self, u: Array, d: Array) -> Array:
        return np.asarray(self.y0 + self.measured[0])

    def outputs_at(self, x: Array, u: Array, d: Array) -> Array:
        return np.asarray(self.y0 + self._histories(x, u)[0][0])

    def skip(self) -> None:
        """Leave the prediction in the measurement's place."""

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.measured).all() and (not self.forward_path or np.isfinite(self.modelled).all()))

    def plan(self, r: Array, u: Array, d: Array) -> Plan:
        """Return the next input; a step predicts nothing."""
        y = self.modelled if self.forward_path else self.measured
        chosen, held = self._input(y, self.applied, r[0] - self.y0 - self.measured[0], u)
        return Plan(chosen[None], np.full((1, self.ny), np.nan), np.nan, Status.OK, 0, binding=held)

    def solve(self, x: Array, r: Array, u: Array, d: Array) -> Plan:
        """Run the law in closed loop with the model."""
        y, past = self._histories(x, u)
        us, ys, xs, binding = [], [], [x], 0
        for _ in range(self.horizon):
            u, held = self._input(y, past, r[0] - self.y0 - y[0], u)
            y, past = self._advance(y, past, u - self.u0, keep_error=False), np.vstack([u - self.u0, past[:-1]])
            us.append(u)
            ys.append(y[0] + self.y0)
            xs.append(self.x0 + self.state(y, past, 0))
            binding += held
        return self._whole_plan(us, ys, xs, r, binding)

    def look_ahead(self, r: Array, u: Array, d: Array) -> Plan:
        """Run the law on from the estimate, as if every measurement were the one that it expects."""
        law, us, ys, binding = copy.copy(self), [], [], 0
        xs = [self.x0 + self.state(self.measured, self.applied, 0)]
        for _ in range(self.horizon):
            step = law.plan(r, u, d)
            law.predict(u := step.u[0], d[0])
            us.append(u)
            ys.append(law.measured[0] + self.y0)
            xs.append(self.x0 + self.state(law.measured, law.applied, 0))
            binding += step.binding
        return self._whole_plan(us, ys, xs, r, binding)

    def _whole_plan(self, us: list[Array], ys: list[Array], xs: list[Array], r: Array, binding: int) -> Plan:
        cost = np.sum(self.output_weight * (ys - r) ** 2) + np.sum(self.input_weight * (us - self.u0) ** 2)
        return Plan(np.array(us), np.array(ys), float(cost), Status.OK, 0, binding=binding, x=np.array(xs))
