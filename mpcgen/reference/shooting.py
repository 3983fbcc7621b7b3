"""The multiple-shooting problem of one sample: states and inputs are both guessed, and corrected together."""

from dataclasses import dataclass

import numpy as np

from mpcgen.problem import Problem, defaults, model_states
from mpcgen.reference.constraints import LinearConstraints, applied
from mpcgen.reference.law import Array, nominal
from mpcgen.reference.limits import Firmness, Limits, Rows
from mpcgen.reference.nonlinear_model import NonlinearModel
from mpcgen.reference.objective import Goals, Objective, fixed_targets, square_root
from mpcgen.reference.optimiser import Optimiser, Optimum
from mpcgen.reference.prediction import Prediction, Trajectory
from mpcgen.reference.qp import SingularCostError


@dataclass(frozen=True)
class Sample:
    """What one optimisation starts from. `d` holds stages 0..P."""

    s: Array
    u_prev: Array
    d: Array
    goals: Goals


class Shooting:
    """A guess has a row per stage k = 0..P: the state `s(k)`, then the input `u(k-1)`."""

    def __init__(self, problem: Problem, model: NonlinearModel, objective: Objective, limits: Limits) -> None:
        self.model, self.objective, self.limits, self.rows = model, objective, limits, Rows(limits)
        self.constraints = LinearConstraints(problem)
        self.x0, self.targets = nominal(model_states(problem)), fixed_targets(problem)
        self.input_scale = defaults(problem).input_scale
        self.scale = np.append(model.scale, self.input_scale)
        if problem.terminal is not None:
            objective.terminal_root = square_root(np.asarray(problem.terminal))

    def sample(self, s: Array, r: Array, u_prev: Array, d: Array) -> Sample:
        """Gather the givens of one optimisation."""
        end = self.x0.copy()
        if self.model.output_states:
            end[self.model.output_states] = r[-1]
        return Sample(s, u_prev, np.vstack([d, d[-1]]), Goals(r, self.targets, end))

    def path(self, sample: Sample, guess: Array) -> Trajectory:
        """Evaluate the outputs and constraints at a guess's states."""
        model = self.model
        s, u = guess[:, : model.size], guess[:, model.size :]
        y = model.output(s, sample.d)[0] + s @ model.offsets["output"].T
        others = model.constraints(s, applied(u), sample.d)[0]
        return self.constraints.trajectory(u, s[:, : model.nx], y, s[-1, : model.nx], others)

    def judge(self, sample: Sample, guess: Array, softened: Firmness) -> tuple[float, float]:
        """Return a guess's cost, and by how many scales in all it breaks the dynamics and the hard limits."""
        n, path = self.model.size, self.path(sample, guess)
        following = self.model.advance(guess[:-1, :n], guess[1:, n:], sample.d[:-1])[0]
        broken = np.abs((following - guess[1:, :n]) / self.model.scale).sum()
        broken += self.rows.excess(path)[self.rows.firmness > softened].sum()
        return self.cost(sample, path, softened), float(broken)

    def cost(self, sample: Sample, path: Trajectory, softened: Firmness) -> float:
        """Return a path's cost, with its penalties."""
        return float(np.sum(self.objective.residuals(path, sample.goals) ** 2)) + self.rows.penalties(path, softened)

    def gauss_newton(self, sample: Sample, guess: Array) -> tuple[Array, Optimum] | None:
        """Solve the problem linearised along `guess`. Return None if the model gives NaN there."""
        model, n, nx = self.model, self.model.size, self.model.nx
        s, u = guess[:, :n], applied(guess[:, n:])
        following, slope = model.advance(s[:-1], u[:-1], sample.d[:-1], True)
        y, C = model.output(s, sample.d, True)
        y, C = y + s @ model.offsets["output"].T, C + model.offsets["output"]
        g, G = model.constraints(s, u, sample.d, True)
        # A constraint's value at a stage where it does not apply may be anything.
        for limit in self.rows.chosen:
            if limit.kind == "Constraint":
                unused = np.setdiff1d(np.arange(len(s)), limit.stages)
                g[unused, limit.index], G[unused, limit.index] = 0, 0
        if not all(np.isfinite(part).all() for part in (following, slope, y, C, g, G)):
            return None

        # Changes from the guess obey change(k+1) = A change(k) + B (move(k) - guessed move(k)) + gap(k).
        A = np.tile(np.eye(len(self.scale)), (len(slope), 1, 1))
        A[:, :n] = slope
        B = A[:, :, n:]
        forcing = -np.einsum("kij,kj->ki", B, np.diff(guess[:, n:], axis=0))
        forcing[:, :n] += following - s[1:]
        prediction = Prediction(list(A), list(B), self.objective.moves, self.scale, self.input_scale)
        change = prediction.follow(np.append(sample.s, sample.u_prev) - guess[0], forcing)

        def linearised(change: Array) -> tuple[Array, Array]:
            return C @ change[:, :n], G @ np.concatenate([change[:, :n], applied(change[:, n:])], axis=1)

        base, Z = guess + change, prediction.responses
        dy, dg = linearised(change[:, :, None])
        path = self.constraints.trajectory(base[:, n:], base[:, :nx], y + dy[..., 0], base[-1, :nx], g + dg[..., 0])
        dy, dg = linearised(Z)
        responses = self.constraints.trajectory(Z[:, n:], Z[:, :nx], dy, Z[-1, :nx], dg)
        try:
            optimiser = Optimiser(self.objective, self.limits, responses)
        except SingularCostError:
            # Some moves have no effect along this guess. Of the equally good plans, take the one that moves least.
            size = np.abs(self.objective.jacobian(responses)).max() or 1.0
            optimiser = Optimiser(self.objective, self.limits, responses, damping=1e-7 * size)
        best = optimiser.best(path, sample.goals)
        solution = np.hstack([best.path.x, base[:, nx:n], best.path.u])
        return (solution, best) if np.isfinite(solution).all() else None
