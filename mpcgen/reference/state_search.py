"""Finding a state at which a nonlinear model has given outputs, and is at rest if it can be.

`x_target` is the state of a pair `(x, u)` that meets these aims in order, each within the freedom that the earlier ones
leave, in units of the scales:

1. the outputs that were declared with a weight (all, if none was) equal `r(P)`, in least squares;
2. each state in turn is at rest, except one that cannot be, such as a car's distance at a set speed;
3. each other output in turn equals its `r(P)`.

It uses `d(P-1)`, and the offsets as they were before this sample's correction. Limits play no part. The search takes up
to 40 Gauss-Newton steps of least size from the nominal state and inputs, so a state that no aim concerns stays nominal.
If it finds no rest, aim 2 is dropped. If aim 1 is missed, it tries again from a tenth of a scale higher, which gets
past an output with no slope at nominal. A setpoint that no state gives leaves the target where the output comes
nearest.

With `target="steady_state"` or `terminal="lqr"`, the pair's `u` counts too, and a further aim comes after the second:
each input that has a positive weight and a fixed target is at that target. The target of `u(k)` is the `u` found for
`r(k+1)` and `d(k)`; without `preview` there is one search, with the last stage's fixed targets. Where no rest is found,
it is the nominal input. `terminal="lqr"` is the LQR terminal cost of the model linearised at its nominal point and
sampled exactly, on the distance of `x(P)` and `u(P-1)` from the pair.

A reset and a first measurement use aim 1 alone, with every output.
"""

from dataclasses import dataclass

import numpy as np

from mpcgen.model import defaults
from mpcgen.problem.structure import nominals
from mpcgen.reference.law import Array
from mpcgen.reference.nonlinear_model import NonlinearModel

# All in scales.
RANK = 1e-5  # an equation whose own part has a smaller slope repeats the earlier ones
MET = 1e-3  # an error of the outputs that is not worth another search
NUDGE = 0.1
CONVERGED = 1e-7
TRIALS = 40


@dataclass(frozen=True)
class _Linearised:
    """The equations at one point: the leading outputs, then any that ask for rest, then the other outputs."""

    errors: Array
    step: Array
    solved: np.ndarray  #: which of them the step serves
    rank: int  #: of the leading outputs
    miss: float  #: the size of their errors
    reach: float  #: the longest of the moves that serve them


class StateSearch:
    """Gauss-Newton steps of least size in (x, u), towards the outputs `goal`, with the offsets of `s`.

    The `leading` outputs are met in least squares. Each other equation is then met in turn, if it still can be.
    If `inputs` are given, those that are not NaN are aims too, which come straight after rest. A goal of NaN is none.
    """

    def __init__(
        self, model: NonlinearModel, s: Array, goal: Array, d: Array, leading: np.ndarray, inputs: Array | None = None
    ) -> None:
        self.inputs, self.pinned = inputs, np.zeros(0, int) if inputs is None else np.flatnonzero(~np.isnan(inputs))
        self.model, self.s, self.goal, self.d, self.leading = model, s, goal, d, leading
        self.count, self.output_scale = int(leading.sum()), defaults(model.problem).output_scale

    def find(self, at_rest: bool) -> Array:
        """Search from the state in `s`, and the nominal inputs. Return the state."""
        return self.find_point(at_rest)[: self.model.nx]

    def invert(self) -> Array | None:
        """Return the one state near that in `s` that has the outputs, or None. Spare ones are met in least squares."""
        nx = self.model.nx
        point, miss, rank, converged = self._descend(np.append(self.s[:nx], nominals(self.model.problem.inputs)), False)
        met = miss <= MET or np.count_nonzero(~np.isnan(self.goal)) > nx
        return point[:nx] if converged and rank == nx and met else None

    def find_point(self, at_rest: bool) -> Array:
        """Do the same, and return the state and then the inputs."""
        model, nx = self.model, self.model.nx
        start = np.append(self.s[:nx], nominals(model.problem.inputs))
        best, miss, rank, _ = self._descend(start, False)
        if not miss <= MET:
            # The start may be a point where an output has no slope.
            nudged = start.copy()
            nudged[:nx] += NUDGE * model.scale[:nx]
            felt = (self._outputs(nudged)[1] != 0).any(axis=0)
            nudged = np.where(felt, nudged, start)
            if (other := self._descend(nudged, False))[1] < miss / 2:
                start, (best, miss, rank, _) = nudged, other
        if at_rest and (rank < nx or self.inputs is not None):
            steady, steady_miss, _, converged = self._descend(start, True)
            if converged and steady_miss <= miss + MET:
                best = steady
        return best

    def _descend(self, point: Array, at_rest: bool) -> tuple[Array, float, int, bool]:
        """Return the last point, the size of its leading errors, their rank, and whether the steps converged."""
        scale, resting = self.model.argument_scale, slice(self.count, self.count + at_rest * self.model.nx)
        usable = np.ones(len(self.goal) + at_rest * (self.model.nx + len(self.pinned)), dtype=bool)
        length, radius = 1.0, np.inf
        here = self._linearise(point, at_rest, usable, radius)
        if here is None:
            return point, np.inf, 0, False
        # A state that cannot be brought to rest from the start, such as the distance covered, is left to run.
        usable[resting] = here.solved[resting]
        for _ in range(TRIALS):
            if np.abs(here.step).max() <= CONVERGED:
                point = point + here.step * scale
                break
            trial = point + length * here.step * scale
            there = self._linearise(trial, at_rest, usable, radius)
            if there is not None and _is_better(there, here):
                point, here, length = trial, there, 1.0
            else:
                length /= 2
                if there is not None and there.miss > here.miss > MET:
                    radius = min(radius, length * here.reach)
        # Towards the edge of the model's domain, or a peak, the steps only halve at each turn.
        return point, here.miss, here.rank, bool(np.abs(here.step).max() <= MET)

    def _outputs(self, point: Array) -> tuple[Array, Array]:
        model, nx = self.model, self.model.nx
        s = np.append(point[:nx], self.s[nx:])
        (y,), (slopes,) = model.output(s[None], self.d[None], True)
        errors = (y + model.offsets["output"] @ s - self.goal) / self.output_scale
        return errors, np.pad(slopes[:, :nx], ((0, 0), (0, model.nu))) / self.output_scale[:, None]

    def _drift(self, point: Array) -> tuple[Array, Array]:
        model, nx, scale = self.model, self.model.nx, self.model.scale[: self.model.nx]
        (following,), (slopes,) = model.advance(
            np.append(point[:nx], self.s[nx:])[None], point[None, nx:], self.d[None], True
        )
        slopes = np.hstack([slopes[:nx, :nx] - np.eye(nx), slopes[:nx, model.size :]])
        return (following[:nx] - point[:nx]) / scale, slopes / scale[:, None]

    def _linearise(self, point: Array, at_rest: bool, usable: np.ndarray, radius: float) -> _Linearised | None:
        """Return None where the model has no finite value or slope.

        Near an output's peak the slope vanishes, and `radius` keeps the step from leaping to another peak.
        """
        errors, slopes = self._outputs(point)
        errors[np.isnan(self.goal)], slopes[np.isnan(self.goal)] = 0, 0
        groups = [(errors[self.leading], slopes[self.leading]), (errors[~self.leading], slopes[~self.leading])]
        if at_rest and self.inputs is not None:
            rows = np.diag(1 / self.model.argument_scale)[self.model.nx + self.pinned]
            groups.insert(1, (rows[:, self.model.nx :] @ (point[self.model.nx :] - np.nan_to_num(self.inputs)), rows))
        if at_rest:
            groups.insert(1, self._drift(point))
        errors, slopes = (np.concatenate(part) for part in zip(*groups, strict=True))
        slopes = slopes * self.model.argument_scale
        if not (np.isfinite(errors).all() and np.isfinite(slopes).all()):
            return None
        step, freedom = np.zeros(len(point)), np.eye(len(point))
        ranks: list[int] = []
        for rows in (slice(self.count), *(slice(i, i + 1) for i in range(self.count, len(errors)))):
            left, sizes, right = np.linalg.svd(slopes[rows] @ freedom, full_matrices=False)
            kept = (sizes > RANK * max(1, np.linalg.norm(slopes[rows], axis=1).max())) & usable[rows].all()
            moves = left[:, kept].T @ (errors[rows] + slopes[rows] @ step) / sizes[kept]
            if not ranks:
                moves = np.clip(moves, -radius, radius)
                reach = np.abs(moves).max(initial=0)
            step -= right[kept].T @ moves
            freedom -= right[kept].T @ right[kept]
            ranks.append(int(kept.sum()))
        solved = np.append(np.ones(self.count), ranks[1:]) > 0
        return _Linearised(errors, step, solved, ranks[0], float(np.linalg.norm(errors[: self.count])), reach)


def _is_better(there: _Linearised, here: _Linearised) -> bool:
    """Accept a smaller error; but not on a plateau, such as that of an empty tank, from which no step leads back."""
    before, after = (np.sum(at.errors[here.solved] ** 2) for at in (here, there))
    flatter = there.rank + there.solved.sum() < here.rank + here.solved.sum()
    return bool(after <= 1e-24 or (after <= before * (1 + 1e-14) and not flatter))
