"""Steps that know of the kinks near the guess, and so can end on one.

- When its steps zigzag, `SQP` finds the kinks near the plan, and puts both of their sides into the QP. Where several
  meet, it stops when neither its steps nor a restart from nearby lower the cost by 1e-7 of itself. `verify` then
  accepts a plan that costs as little as the reference's, to 1e-6.
- Where a kink depends on an input, `RTI` checks its step, at two simulations per sample. The step has done harm if it
  costs over 0.1% more than the guess's own inputs, and those break the hard limits no more than it does. `RTI` then
  tries 1/2, 1/4, ..., 1/32 and 0 of the step, and takes the simulation of the first that does no harm.
- Exactly on a kink, the slope is the mean of the two sides'. For an input at its limit it is the inner side's.
- The slope of `sqrt` is infinite at zero. It is taken as zero where the argument is below 1e-6 of its usual size, and
  so is that of other powers below one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from mpcgen.reference.law import Array
from mpcgen.reference.newton import Lagrangian
from mpcgen.reference.qp import ExactPenalties, LeastSquares, Solution
from mpcgen_runtime.status import Status

# In scales: how near to a kink a difference quotient is still clear of it.
CLEAR = 2e-7
# The distance past a kink, in scales, at which the square that keeps the program definite equals the kink's own term.
FAR = 100.0


@dataclass(frozen=True)
class Kinks:
    """Terms ``max(0, jump @ z - gap)``, each of the change `z` in one stage's (s, u)."""

    stage: np.ndarray
    jump: Array
    gap: Array


def find_kinks(lagrangian: Lagrangian, radius: float) -> Kinks:
    """Return the convex kinks of the Lagrangian within `radius` scales, by comparing its tangent planes."""
    linearisation = lagrangian.linearisation
    shooting, stages = linearisation.shooting, linearisation.stages
    n, scale, (low, high) = shooting.model.size, shooting.scale, shooting.input_range()
    value, gradient = lagrangian.value(stages), lagrangian.gradient(stages)
    noise = 1e-5 * np.abs(gradient * scale).max(axis=1) + 1e-14 * shooting.typical_weight
    jumps: list[Array] = []
    gaps: list[Array] = []
    for i, sign in ((i, sign) for i in shooting.kinked for sign in (1, -1)):
        room = np.inf if i < n else sign * ((high if sign > 0 else low)[:, i - n] - stages[:, i]) / scale[i]
        distance = np.minimum(radius, room - CLEAR / 2) * np.ones(len(stages))
        searching, steeper = distance > 0, np.zeros(len(stages))
        jump, gap = np.zeros_like(stages), np.zeros(len(stages))
        for _ in range(8):
            if not searching.any():
                break
            shift = sign * distance * scale[i] * searching
            there = stages + np.outer(shift, np.arange(len(scale)) == i)
            rise, change = lagrangian.value(there) - value, lagrangian.gradient(there) - gradient
            for known, known_gap in zip(jumps, gaps, strict=True):
                beyond = np.maximum(known[:, i] * shift - known_gap, 0)
                rise, change = rise - beyond, change - known * (beyond > 0)[:, None]
            before, steeper = steeper, sign * change[:, i] * scale[i]
            # Beyond both ends of a clip, the plane is higher but no steeper.
            passed = searching & (steeper <= noise) & (rise - gradient[:, i] * shift > noise * (1 + distance))
            searching &= steeper > noise
            # The planes meet at a kink, and half way to the probe on a smooth curve.
            meeting = ((gradient + change)[:, i] * shift - rise) / np.where(searching, steeper, 1)
            nearest = distance <= 2 * CLEAR
            smooth = (
                searching & (steeper < 0.8 * before) & (nearest | (np.abs(2 * meeting - distance) < 0.1 * distance))
            )
            found = searching & ((meeting > -CLEAR) | nearest) & (meeting < 1.1 * distance)
            jump[found], gap[found] = change[found], (steeper * np.maximum(meeting, 0))[found]
            jump[smooth] = 0
            searching = passed | (searching & ~smooth & ~nearest & (meeting < 0.8 * distance))
            distance = np.where(passed | (meeting < -CLEAR), distance / 4, 1.1 * np.maximum(meeting, 0)) + CLEAR
        jumps.append(jump)
        gaps.append(gap)
    way, stage = np.nonzero(np.any(jumps, axis=2))
    return Kinks(stage, np.array(jumps)[way, stage], np.array(gaps)[way, stage])


class KinkedProgram:
    """A quadratic program with a further variable for each kink: how far beyond it the step ends, which has a price.

    Parameters
    ----------
    responses, start
        The stages' (s, u) are ``start + responses @ w`` from where the kinks were found.
    """

    def __init__(self, qp: LeastSquares, kinks: Kinks, responses: Array, start: Array, scale: Array) -> None:
        self.kinks, self.count, self.size = kinks, len(kinks.gap), np.abs(kinks.jump * scale).max(axis=1, initial=0)
        normals = kinks.jump / self.size[:, None]
        self.room = kinks.gap / self.size - np.sum(normals * start[kinks.stage], axis=1)
        across, identity = np.einsum("ki,kij->kj", normals, responses[kinks.stage]), np.eye(self.count)
        self.root = np.sqrt(self.size / FAR)
        G = np.vstack([block_diag(qp.G, identity), np.hstack([across, -identity])])
        self.qp = LeastSquares(block_diag(qp.Q @ qp.R, self.root * identity), G)
        self.pushes = np.zeros_like(start)

    def solve(
        self,
        f: Array,
        lower: Array,
        upper: Array,
        softness: Array,
        likely: Sequence[tuple[int, int]] = (),
        exact: ExactPenalties | None = None,
    ) -> Solution:
        """Do as `LeastSquares.solve`, and set `pushes` to what the kinks then add to each stage's gradient."""
        rows, none, endless = len(lower), np.zeros(self.count), np.full(self.count, np.inf)
        bounds = np.concatenate([lower, none, -endless]), np.concatenate([upper, endless, self.room])
        likely = [*((rows + i, -1) for i in range(self.count)), *likely]
        found = self.qp.solve(
            np.append(f, FAR * self.root), *bounds, np.concatenate([softness, none, none]), likely, exact
        )
        if found.status == Status.OK:
            shares = found.forces[rows + self.count :] / self.size
            self.pushes[:] = 0
            np.add.at(self.pushes, self.kinks.stage, shares[:, None] * self.kinks.jump)
        own = [(row, side) for row, side in found.rows if row < rows]
        w = found.w[: len(found.w) - self.count]
        return replace(found, w=w, slack=found.slack[:rows], forces=found.forces[:rows], rows=own)
