"""The multiple-shooting problem of one sample: states and inputs are both guessed, and corrected together."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mpcgen.model import defaults
from mpcgen.model.restatement import is_convex
from mpcgen.problem import Problem
from mpcgen.problem.structure import nominals
from mpcgen.reference.constraints import LinearConstraints, applied
from mpcgen.reference.derivatives import hessian
from mpcgen.reference.law import Array
from mpcgen.reference.limits import Limits, RelaxLevel, Rows
from mpcgen.reference.nonlinear_model import PredictionModel
from mpcgen.reference.objective import Goals, Objective
from mpcgen.reference.optimiser import WorkingSets
from mpcgen.reference.prediction import Trajectory
from mpcgen.reference.terms import Terms


@dataclass(frozen=True)
class Sample:
    """What one optimisation starts from. `d` holds stages 0..P.

    It is `cold` if no earlier solution is its guess. Under `RTI`, `examined_error` is the error of the last plan
    that was perturbed, unless a later one was passed over because its error was falling. `last_error` is of either.
    """

    s: Array
    u_prev: Array
    d: Array
    goals: Goals
    working_sets: WorkingSets = field(default_factory=dict)
    cold: bool = True
    examined_error: float = 0.0
    last_error: float = 0.0


class Shooting:
    """A guess has a row per stage k = 0..P: the state `s(k)`, then the input `u(k-1)`.

    The terminal cost's argument is the last such row, less any offsets. `objective` has its root.
    """

    #: Whether `SQP` shifts every input in turn where a warm start hardly moves, in case that is on a plateau.
    doubts_warm_starts = True
    #: The multiple of their own errors that is added to second derivatives, while `verify` asks how much those matter.
    stir = 0.0

    def __init__(self, problem: Problem, model: PredictionModel, objective: Objective, limits: Limits) -> None:
        self.model, self.objective, self.limits, self.rows = model, objective, limits, Rows(limits)
        self.constraints = LinearConstraints(problem, model.nx - model.declared)
        self.terms = Terms(problem, model)
        objective.squared, self.economic = self.terms.squared, self.terms.economic_weight > 0
        # True at [stage, constraint] where that constraint applies; elsewhere its value may be anything.
        self.applies = np.zeros((problem.horizon + 1, len(problem.constraints)), dtype=bool)
        for limit in limits.all:
            if limit.kind == "Constraint":
                self.applies[limit.stages, limit.index] = True
        self.convex, self.curvature = is_convex(problem), defaults(problem).curvature
        self._gaps: tuple[Sample, Array, Array] | None = None
        self.u0, self.input_scale = nominals(problem.inputs), defaults(problem).input_scale
        self.scale = np.append(model.scale, self.input_scale)
        from mpcgen.model.kinks import kinked_signals  # CasADi is slow to import

        # The entries of (s, u) on which a kink depends.
        self.kinked = [i if i < model.declared else i - model.declared + model.size for i in kinked_signals(problem)]
        self.kinked_inputs = any(i >= model.size for i in self.kinked)
        # The largest weight on any scaled signal.
        self.output_scale = defaults(problem).output_scale
        weights = [objective.tracking.largest * self.output_scale**2]
        weights += [term.largest * self.input_scale**2 for term in (objective.effort, objective.movement)]
        if objective.terminal_root is not None:
            weights.append(np.sum((objective.terminal_root * model.argument_scale) ** 2, axis=0))
        weights += [cost.weight for cost in defaults(problem).costs]
        self.typical_weight = float(np.concatenate(weights).max()) or 1.0

    def path(self, sample: Sample, guess: Array) -> Trajectory:
        """Evaluate the outputs and constraints at a guess's states."""
        model = self.model
        s, u = guess[:, : model.size], guess[:, model.size :]
        y = model.predicted(s, applied(u), sample.d)[0]
        others = np.where(self.applies, model.constraints(s, applied(u), sample.d)[0], 0)
        path = self.constraints.trajectory(u, s[:, : model.nx], y, np.append(s[-1, : model.nx], u[-1]), others)
        return replace(path, terms=self.terms.values(s, applied(u), sample.d, y))

    def simulate(self, sample: Sample, inputs: Array) -> Array:
        """Return the guess with these inputs that has no defects. Many plans at once take hardly longer than one."""
        plans = np.insert(inputs.reshape(-1, *inputs.shape[-2:]), 0, sample.u_prev, axis=1)
        s = [np.tile(sample.s, (len(plans), 1))]
        for k in range(inputs.shape[-2]):
            s.append(self.model.advance(s[-1], plans[:, k + 1], sample.d[[k] * len(plans)])[0])
        guesses = np.concatenate([np.stack(s, axis=1), plans], axis=2)
        return guesses.reshape(*inputs.shape[:-2], *guesses.shape[1:])

    def consistent(self, sample: Sample, guess: Array) -> Array:
        """Make a guess, or each of many, start at the sample, keep its offsets, and move only where it may."""
        nx, n = self.model.nx, self.model.size
        guess = guess.copy()
        guess[..., 0, :], guess[..., nx:n] = np.append(sample.s, sample.u_prev), sample.s[nx:]
        u = np.moveaxis(guess[..., n:], -2, 0)
        if self.limits.pinned is not None:
            u[1] = self.limits.pinned
        low, high = self.limits.corridor(sample.u_prev)
        down, up = np.transpose([self.limits.reach(j) for j in range(self.model.nu)])
        for k, moving in enumerate(self.objective.moves):
            u[k + 1] = np.where(moving, u[k + 1].clip(low[k], high[k]).clip(u[k] + down, u[k] + up), u[k])
        return guess

    def resimulate(self, sample: Sample, guess: Array) -> Array:
        """Return the path that a guess's inputs lead to, once they are within their limits; or each of many."""
        return self.simulate(sample, self.consistent(sample, guess)[..., 1:, self.model.size :])

    def input_range(self) -> tuple[Array, Array]:
        """Return the inputs' lower and upper limits, with a row for each stage from 0 to P."""
        low, high = np.stack([limit.range() for limit in self.limits.levels], axis=2)
        return np.vstack([low, low[-1]]), np.vstack([high, high[-1]])

    def inside(self, stages: Array) -> Array:
        """Move rows of (s, u) just off the inputs' limits, where a kink may be: the inner side's slope counts."""
        if not self.kinked_inputs:
            return stages
        (low, high), u, margin = self.input_range(), stages[:, self.model.size :], 2e-7 * self.input_scale
        u = np.where(np.abs(u - low) < margin, low + margin, np.where(np.abs(u - high) < margin, high - margin, u))
        return np.hstack([stages[:, : self.model.size], u])

    def defects(self, sample: Sample, guess: Array) -> Array:
        """Return by how much the model's next states differ from the guessed ones."""
        n = self.model.size
        # The point that a line search accepts is asked about again as the next guess.
        if self._gaps is None or self._gaps[0] is not sample or self._gaps[1] is not guess:
            following = self.model.advance(guess[:-1, :n], guess[1:, n:], sample.d[:-1])[0]
            self._gaps = sample, guess, following - guess[1:, :n]
        return self._gaps[2]

    def slopes(self, s: Array, u: Array, d: Array, applies: np.ndarray) -> tuple[Array, Array, Array]:
        """Return the derivatives by (s, u) of the next state, the outputs and the constraints that are functions."""
        model = self.model
        C = model.predicted(s, u, d, True)[1]
        return model.advance(s, u, d, True)[1], C, np.where(applies[:, :, None], model.constraints(s, u, d, True)[1], 0)

    def priced(self, sample: Sample, prices: Array, rows: Array, stages: Any = slice(None)) -> Array:
        """Return the next state, outputs, constraints and terms at rows of (s, u), times their stages' prices.

        Where only the limits' curvature counts, the next state is left at zero.
        """
        model, d = self.model, sample.d[stages]
        s, u = rows[:, : model.size], rows[:, model.size :]
        y = model.predicted(s, u, d)[0]
        limited = np.where(self.applies[stages], model.constraints(s, u, d)[0], 0)
        following = np.zeros_like(s) if self.curvature.limits_only else model.advance(s, u, d)[0]
        return prices[stages] * np.hstack([following, y, limited, self.terms.values(s, u, d, y, stages)])

    def curvatures(self, sample: Sample, stages: Array, prices: Array, tolerance: float = 1e-7) -> Array:
        """Return the second derivatives of that sum at each stage's (s, u). The offsets never change, and get none."""
        moving = np.r_[: self.model.nx, self.model.size : len(self.scale)]
        terms, steps = partial(self.priced, sample, prices), np.diag(self.scale)[moving]
        found, errors, doubtful = hessian(terms, stages, steps, tolerance)
        if self.kinked:  # A difference across a kink is no curvature.
            found[doubtful] = 0
        if self.stir:
            found += self.stir * np.where(doubtful & bool(self.kinked), 0, np.nan_to_num(errors, posinf=0))
        curvatures = np.zeros((*stages.shape, stages.shape[1]))
        curvatures[:, moving[:, None], moving] = np.nan_to_num(found, nan=0, posinf=0, neginf=0).sum(axis=3)
        return curvatures / np.outer(self.scale, self.scale)

    def priced_gradient(self, sample: Sample, stages: Array, prices: Array) -> Array:
        """Return the gradient at rows of (s, u) of the priced sum of next state, outputs, constraints and terms."""
        s, u = np.hsplit(stages, [self.model.size])
        F, C, G = self.slopes(s, u, sample.d, self.applies)
        slopes = np.concatenate([F, C, G, self.terms.slopes(s, u, sample.d, C)], axis=1)
        return np.einsum("ki,kij->kj", prices, slopes)

    def prices(self, forces: Array) -> dict[str, Array]:
        """Return the prices at each stage that the rows' forces put on each "Output", "State" and "Constraint"."""
        model, count = self.model, len(self.applies)
        sizes = {"Output": model.ny, "State": model.nx, "Constraint": self.applies.shape[1]}
        prices = {kind: np.zeros((count, size)) for kind, size in sizes.items()}
        for (limit, stage), force in zip(self.rows.labels, forces, strict=True):
            if limit.kind in prices:
                prices[limit.kind][stage, limit.index] += force / limit.scale
        through_sums = prices["Constraint"] @ self.constraints.coefficients[:, model.nu :]
        prices["Output"] += through_sums[:, : model.ny]
        prices["State"] += through_sums[:, model.ny : model.ny + model.nx]
        return prices

    def cost_size(self, cost: float) -> float:
        """Return the size against which a change in a cost is judged. An economic one may be zero by chance."""
        return abs(cost) + self.terms.economic_weight

    def merit_terms(self, sample: Sample, guess: Array, softened: RelaxLevel) -> tuple[float, float]:
        """Return a guess's cost, and by how many scales in all it breaks the dynamics and the hard limits."""
        path = self.path(sample, guess)
        violation = np.abs(self.defects(sample, guess) / self.model.scale).sum()
        violation += self.rows.excess(path)[self.rows.relax_level > softened].sum()
        return self.cost(sample, path, softened), float(violation)

    def cost(self, sample: Sample, path: Trajectory, softened: RelaxLevel) -> float:
        """Return a path's cost, with its penalties."""
        return self.objective.value(path, sample.goals) + self.rows.penalties(path, softened)
