"""The discrete Riccati equation, solved to full accuracy or not at all.

On delay lines and non-minimal states, SciPy's solver can be off by percents without saying so. It only supplies some
stabilising gains here, and Newton's method goes on from there.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from mpcgen.lowering.form import Array


@dataclass(frozen=True, eq=False)
class Regulator:
    gains: Array  #: u = -gains @ x
    root: Array  #: the least cost from x is |root @ x|^2


def regulate(A: Array, B: Array, residuals: Array) -> Regulator | None:
    """Minimise the sum of ``|residuals @ [x; u]|^2`` over all time, or return None if no stable loop does."""
    n, stage = len(A), residuals.T @ residuals

    def best(value: Array, stage: Array) -> Array:
        return np.asarray(np.linalg.solve(stage[n:, n:] + B.T @ value @ B, B.T @ value @ A + stage[n:, :n]), float)

    def stable(gains: Array) -> bool:
        return bool(np.abs(np.linalg.eigvals(A - B @ gains)).max() < 1 - 1e-9)

    for first in (stage / (np.abs(stage).max() or 1.0), np.eye(len(stage))):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            gains = best(solve_discrete_are(A, B, first[:n, :n], first[n:, n:], s=first[:n, n:]), first)
            if not stable(gains):
                continue
            change = np.inf
            for _ in range(60):
                root = _cost_of(A - B @ gains, residuals[:, :n] - residuals[:, n:] @ gains)
                before, gains = gains, best(root.T @ root, stage)
                last, change = change, np.abs(gains - before).max() / (np.abs(gains).max() or 1.0)
                if change < 1e-12 or last <= change < 1e-7:  # settled, or down to rounding
                    return Regulator(gains, root) if stable(gains) else None
    return None


def _cost_of(loop: Array, root: Array) -> Array:
    """A root of the cost of a stable loop, summed over twice as many samples each time."""
    for _ in range(40):
        if np.abs(loop).max() < 1e-12:
            break
        loop, root = loop @ loop, np.asarray(np.linalg.qr(np.vstack([root, root @ loop]), mode="r"))
    return root
