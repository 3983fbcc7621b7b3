"""Making the input that is applied keep the hard constraints of stage 0, and not just their linearisations.

An input that breaks one by over 1e-9 scales (4e-6 in single precision) is moved by Newton's method, in up to 20 steps
of least size within the level and rate limits. It starts from that input, failing that from the last one, and then from
two scales along each input. If all those fail, or the status is `INFEASIBLE` already, it tries to keep just the
constraints on inputs alone. A constraint that could not be kept makes the status `INFEASIBLE`, unless it is worse.
"""

import numpy as np

from mpcgen.reference.law import Array
from mpcgen.reference.limits import Limit, RelaxLevel
from mpcgen.reference.qp import LeastSquares
from mpcgen.reference.shooting import Sample, Shooting
from mpcgen_runtime.status import Status

# The excess, in scales, up to which a constraint holds.
KEPT = 1e-9


def secure(shooting: Shooting, sample: Sample, solution: Array, status: Status) -> tuple[Array, tuple[str, ...]]:
    """Return the solution with its first input moved if need be, and the constraint that could not be kept, if any."""
    n, limits, lost = shooting.model.size, shooting.limits, ()
    for relaxed in (RelaxLevel.SOFT, RelaxLevel.OUTPUTS)[status == Status.INFEASIBLE :]:
        hard = [
            c for c in limits.all if c.kind in ("Constraint", "Output") and c.relax_level > relaxed and 0 in c.stages
        ]
        first = _FirstStage(shooting, sample, hard)
        u = first.clip(solution[1, n:])
        if not hard or (excess := first.excess(u)).max() <= KEPT:
            break
        if (restored := first.restore(u)) is not None:
            held = np.cumsum(shooting.objective.moves, axis=0) == 1
            solution = solution.copy()
            solution[1:, n:] = np.where(held, restored, solution[1:, n:])
            break
        worst = int(excess.argmax())
        lost = lost or (limits.describe(hard[worst], 0, -1 if first.room(u)[0][worst] > 0 else 1),)  # type: ignore[assignment]
    return solution, lost


class _FirstStage:
    """Constraints, and limits on outputs with feed-through, at the known state, as functions of the inputs."""

    def __init__(self, shooting: Shooting, sample: Sample, hard: list[Limit]) -> None:
        self.shooting, self.sample, self.levels = shooting, sample, shooting.limits.corridor(sample.u_prev)[:, 0]
        self.index = [c.index + shooting.model.ny * (c.kind == "Constraint") for c in hard]  # the outputs come first
        self.scale = np.array([c.scale for c in hard])
        self.bounds = np.array([[side[0] for side in shooting.limits.bounds(c, sample.u_prev)] for c in hard]).T

    def clip(self, u: Array) -> Array:
        return self.shooting.limits.clip(u, self.sample.u_prev, self.levels)

    def room(self, u: Array) -> Array:
        """Return how many scales each constraint may change by, down and up."""
        model, s, d = self.shooting.model, self.sample.s[None], self.sample.d[:1]
        y = model.predicted(s, u[None], d)[0]
        sums = self.shooting.constraints.coefficients @ np.concatenate([u, y[0], s[0, : model.nx]])
        return (self.bounds - np.append(y[0], sums + model.constraints(s, u[None], d)[0][0])[self.index]) / self.scale

    def excess(self, u: Array) -> Array:
        lower, upper = self.room(u)
        return np.nan_to_num(np.maximum(lower, -upper), nan=np.inf)

    def restore(self, wanted: Array) -> Array | None:
        """Take shortest Newton steps from `wanted`; failing that, from the last input and from far along each input."""
        shooting, sample, scale = self.shooting, self.sample, self.shooting.input_scale
        model, identity = shooting.model, np.eye(len(scale))
        for u in (wanted, sample.u_prev, *(wanted + side * row for row in scale * identity for side in (2, -2))):
            for _ in range(20):
                u = self.clip(u)
                if self.excess(u).max() <= KEPT:
                    return u
                slopes = model.constraints(sample.s[None], u[None], sample.d[:1], True)[1][0, :, model.size :]
                through = model.predicted(sample.s[None], u[None], sample.d[:1], True)[1][0, :, model.size :]
                sums = shooting.constraints.coefficients[:, : model.nu + model.ny] @ np.vstack([identity, through])
                G = np.vstack([through, slopes + sums])[self.index] * scale / self.scale[:, None]
                reach = [(self.clip(u + side) - u) / scale for side in (-np.inf, np.inf)]
                lower, upper = np.hstack([reach, self.room(u)])
                if np.isnan([*G.ravel(), *lower]).any():
                    break
                step = LeastSquares(identity, np.vstack([identity, G])).solve(0 * u, lower, upper, np.zeros(len(lower)))
                if step.status != Status.OK or not step.w.any():
                    break
                u = u + step.w * scale
        return None
