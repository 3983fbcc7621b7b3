"""One step of an ODE from many points at once, with its derivatives if asked.

A point is the state, then the inputs, then values that are not differentiated. `scale` covers the first two.
"""

import numpy as np

from mpcgen.reference.derivatives import Function, jacobian
from mpcgen.reference.law import Array

_ROOT = np.sqrt(6)
RADAU = np.array(
    [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ]
)


def rk4(rhs: Function, points: Array, nx: int, h: float, scale: Array, slopes: bool) -> tuple[Array, Array]:
    """Return the change of the state over `h` by the classical Runge-Kutta method, and its derivatives (or zeros)."""
    rate, rate_slope = np.zeros((len(points), nx)), np.zeros((len(points), nx, len(scale)))
    change, change_slope = rate, rate_slope
    for ahead, share in ((0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)):
        stage = points.copy()
        stage[:, :nx] += ahead * h * rate
        rate = rhs(stage)
        change = change + share * h * rate
        if slopes:
            J = jacobian(rhs, stage, scale)
            rate_slope = J + ahead * h * J[:, :, :nx] @ rate_slope
            change_slope = change_slope + share * h * rate_slope
    return change, change_slope


def radau(rhs: Function, points: Array, nx: int, h: float, scale: Array, slopes: bool) -> tuple[Array, Array]:
    """Return the same by the three-stage Radau IIA method; NaN where Newton's method does not solve its equations."""
    count = len(points)
    changes = np.zeros((count, 3, nx))
    for _ in range(50):
        stages = np.repeat(points[:, None], 3, axis=1)
        stages[:, :, :nx] += changes
        flat = stages.reshape(3 * count, -1)
        error = changes - h * RADAU @ rhs(flat).reshape(count, 3, nx)
        J = jacobian(rhs, flat, scale).reshape(count, 3, nx, -1)
        coupling = np.einsum("ij,pjab->piajb", h * RADAU, J[..., :nx]).reshape(count, 3 * nx, 3 * nx)
        matrix = np.eye(3 * nx) - coupling
        step = np.linalg.solve(matrix, error.reshape(count, -1, 1)).reshape(changes.shape)
        changes = changes - step
        unsettled = np.any(np.abs(step) > 1e-11 * (scale[:nx] + np.abs(stages[:, :, :nx])), axis=(1, 2))
        if not unsettled.any():
            break
    changes[unsettled] = np.nan
    # The last stage is the end of the step. Its derivatives follow from the implicit function theorem.
    forcing = np.einsum("ij,pjab->piab", h * RADAU, J).reshape(count, 3 * nx, -1)
    return changes[:, -1], np.linalg.solve(matrix, forcing)[:, -nx:]
