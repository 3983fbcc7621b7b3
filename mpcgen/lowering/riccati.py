"""The discrete Riccati equation, solved to full accuracy or not at all.

On delay lines and non-minimal states, SciPy's solver can be off by percents without saying so, or fail. It only
supplies some stabilising gains here, and Newton's method (Hewer, IEEE Trans. Automatic Control 16, 1971) goes on from
there. That works on roots of the cost throughout, which keeps the small costs of a slow loop beside its large ones.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgWarning, matrix_balance, solve_discrete_are, solve_triangular

from mpcgen.lowering.form import Array
from mpcgen.model.coordinates import spectral_radius

_STABLE = 1 - 1e-9
# Squaring a loop that swells by more than this cancels digits, so it is first put in coordinates where it swells less.
_SWELLING = 10


@dataclass(frozen=True, eq=False)
class Regulator:
    gains: Array  #: u = -gains @ x
    root: Array  #: the least cost from x is |root @ x|^2


def regulate(A: Array, B: Array, residuals: Array) -> Regulator | None:
    """Minimise the sum of ``|residuals @ [x; u]|^2`` over all time, or return None if no stable loop does."""
    with np.errstate(all="ignore"):
        for gains in _stabilising(A, B, residuals):
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                change = np.inf
                for _ in range(100):
                    before, (gains, root) = gains, _improved(A, B, residuals, gains)
                    last, change = change, np.abs(gains - before).max() / (np.abs(gains).max() or 1.0)
                    if change < 1e-12 or last <= change < 1e-6:  # settled, or down to rounding
                        return Regulator(gains, root) if spectral_radius(A - B @ gains) < _STABLE else None
    return None


def _stabilising(A: Array, B: Array, residuals: Array) -> Iterator[Array]:
    """Yield gains that make the loop stable, the quickest to find first."""
    n, stage = len(A), residuals.T @ residuals
    for cost in (stage / (np.abs(stage).max() or 1.0), np.eye(len(stage))):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
                value = solve_discrete_are(A, B, cost[:n, :n], cost[n:, n:], s=cost[:n, n:])
            gains = np.linalg.solve(cost[n:, n:] + B.T @ value @ B, B.T @ value @ A + cost[n:, :n])
            if spectral_radius(A - B @ gains) < _STABLE:
                yield gains
    # Any loop is stable if the future is discounted enough. Each better gain allows a smaller discount.
    gains, everything = np.zeros(B.T.shape), np.vstack([residuals, 1e-6 * np.abs(residuals).max() * np.eye(len(stage))])
    discount = 2 * max(radius := spectral_radius(A), 1)
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        for _ in range(300):
            discount = radius + (discount - radius) / 4
            gains = _improved(A / discount, B / discount, everything, gains)[0]
            radius = spectral_radius(A - B @ gains)
            if radius < _STABLE:
                yield gains
            if not _STABLE <= radius < discount - 1e-12:
                return


def _improved(A: Array, B: Array, residuals: Array, gains: Array) -> tuple[Array, Array]:
    """Return the best gains for one stage if `gains` take over after it, and a root of the cost of `gains`."""
    n, nu = B.shape
    root = _cost_of(A - B @ gains, residuals[:, :n] - residuals[:, n:] @ gains)
    rows = np.block([[residuals[:, n:], residuals[:, :n]], [root @ B, root @ A]])
    triangle = np.asarray(np.linalg.qr(rows[np.argsort(-np.abs(rows[:, :nu]).max(axis=1))], mode="r"))
    return solve_triangular(triangle[:nu, :nu], triangle[:nu, nu:]), root


def _cost_of(loop: Array, root: Array) -> Array:
    """A root of the cost of a stable loop, summed over twice as many samples each time."""
    change = unit = np.eye(len(loop))
    for _ in range(40):
        if (largest := np.abs(loop).max()) < 1e-12:
            break
        if largest > _SWELLING:
            loop, (scale, _) = matrix_balance(loop, permute=False, separate=True)
            root, change = root * scale, change / scale[:, None]
        if np.abs(loop).max() > _SWELLING:
            further = np.asarray(np.linalg.qr(np.vstack([unit, loop]), mode="r"))
            loop, root = (solve_triangular(further, rows.T, trans="T").T for rows in (further @ loop, root))
            change = further @ change
        loop, root = loop @ loop, np.asarray(np.linalg.qr(np.vstack([root, root @ loop]), mode="r"))
    return np.asarray(root @ change)
