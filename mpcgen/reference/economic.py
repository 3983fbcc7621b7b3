"""An economic cost has no Gauss-Newton Hessian. Its program takes the Lagrangian's, mirrored stage by stage.

That is safe without a line search. `RTI` adds `z' |H| z` to its QP at each stage, and `1e-3 E` times the square of each
input's change. All of these are in scales:

- `z`: the change in the stage's state and input.
- `H`: half the Hessian of the stage's economic terms, and of its next state and limited values times their multipliers.
  Squared terms keep Gauss-Newton's Hessian.
- `|H|`: `H` with the absolute values of its eigenvalues.
- `E`: the size of the economic cost: the most that one term changes when a state or an input moves by one scale. That
  is taken near nominal, or from the slope at some stage of the guess, whichever is more.

In a run:

- The multipliers are those of the last QP, shifted like the guess. While no input moves, a hard constraint on inputs
  alone shares its multipliers evenly among those stages. With no last solution, the QP is first solved with zero
  multipliers, only to find them.
- After `INFEASIBLE`, the solution with softened limits is the next guess. Starting again from rest would make a curved
  limit that is out of reach seem within it.

Gauss-Newton steps would zigzag along a curved limit. So `RTI` does all this for a cost of squares too, with `E` = 0, if
it has a curved `Constraint` or a hard limit on a curved output. Unless a curved `Constraint` has `stages`, `H` is then
of the limited values alone, and `|H|` has zero for its negative eigenvalues. With no last solution, the multipliers are
then just zero.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mpcgen.reference.constraints import applied
from mpcgen.reference.law import Array
from mpcgen.reference.limits import RelaxLevel
from mpcgen.reference.objective import Goals
from mpcgen.reference.optimiser import Optimiser
from mpcgen.reference.prediction import Trajectory
from mpcgen.reference.shooting import Sample, Shooting

# The weight on each input's change from the guess, as a share of the economic terms' size.
DAMPING = 1e-3
# An input that is planned this many scales from nominal has run away.
FARTHEST_INPUT = 1e5


@dataclass(frozen=True)
class Multipliers:
    """Half the prices of each stage's next state, and the forces on the rows of the limits."""

    costates: Array
    forces: Array

    def pooled(self, shooting: Shooting) -> "Multipliers":
        """Share evenly the forces on rows that repeat each other: a constraint's on inputs alone, while none moves."""
        stretch, forces = np.cumsum(np.append(shooting.objective.moves.any(axis=1), 1)), self.forces.copy()
        repeats = defaultdict(list)
        for row, (limit, k) in enumerate(shooting.rows.labels):
            if limit.relax_level == RelaxLevel.INPUT_CONSTRAINTS:
                repeats[id(limit), stretch[k]].append(row)
        for rows in repeats.values():
            forces[rows] = forces[rows].mean()
        return Multipliers(self.costates, forces)

    def shifted(self, shooting: Shooting) -> "Multipliers":
        """Return those of one sample later, with the last stage's repeated."""
        last, costates = len(self.costates) - 1, self.costates
        force = {(id(limit), k): f for (limit, k), f in zip(shooting.rows.labels, self.forces, strict=True)}
        forces = [force.get((id(limit), min(k + 1, last)), 0.0) for limit, k in shooting.rows.labels]
        return Multipliers(np.vstack([costates[1:-1], costates[-2:]]), np.array(forces))


class EconomicOptimiser(Optimiser):
    """Minimises the linearised cost plus ``z' added z`` at each stage, for the change `z` in its (s, u).

    Parameters
    ----------
    stages
        The guess's rows of (s, u).
    curvatures
        Of the Lagrangian. `added` is their absolute value, in units of the scales, plus some damping of the inputs.
    slopes
        Of the costs' entries, by (s, u).
    share
        That damping, over the economic terms' size.
    """

    def __init__(
        self,
        shooting: Shooting,
        sample: Sample,
        responses: Trajectory,
        stages: Array,
        curvatures: Array,
        slopes: Array,
        share: float,
    ) -> None:
        model, terms, objective = shooting.model, shooting.terms, shooting.objective
        moving, scale = np.r_[: model.nx, model.size : len(shooting.scale)], model.argument_scale
        block = np.ix_(range(len(stages)), moving, moving)
        scaled = curvatures[block] * np.outer(scale, scale)
        values, vectors = np.linalg.eigh((scaled + scaled.transpose(0, 2, 1)) / 2)
        size = max(terms.economic_weight, np.abs(slopes[:, ~terms.squared][..., moving] * scale).max())
        damping = np.tile(np.sqrt(share * size) * np.eye(len(scale))[model.nx :], (len(stages), 1, 1))
        damping[-1] = 0
        values = np.maximum(values, 0) if shooting.curvature.limits_only else np.abs(values)
        mirrored = np.sqrt(values)[:, :, None] * vectors.transpose(0, 2, 1)
        self.roots, self.guess = np.concatenate([mirrored, damping], axis=1) / scale, stages[:, moving]
        self.added = np.zeros_like(curvatures)
        self.added[block] = self.roots.transpose(0, 2, 1) @ self.roots

        curved = (self.roots @ _points(responses)).reshape(-1, responses.x.shape[2])
        super().__init__(objective, shooting.limits, responses, working_sets=sample.working_sets, further=curved)
        # Completing the square turns the economic terms' gradient into a shift of the residuals.
        self.shift = self.qp.Q @ (objective.economic(responses) / 2 @ self.qp.R_inverse)

    def residuals(self, path: Trajectory, goals: Goals) -> Array:
        """Return the `f` that goes with `qp`."""
        curved = self.roots @ (_points(path) - self.guess)[:, :, None]
        return np.append(self.objective.residuals(path, goals), curved) + self.shift


def _points(path: Trajectory) -> Array:
    return np.concatenate([path.x, applied(path.u)], axis=1)
