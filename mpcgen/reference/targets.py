"""What a controller steers towards: the steady state, and the cost of being away from it at the end.

Under `terminal="lqr"`, the stages after the horizon have every input free, each signal's last declared weight, and
constant disturbances. Stage k >= P adds the input and move terms of `u(k)` and the tracking term of `y(k+1)`, all as
deviations from the steady-state target. Feed-through in those terms uses `u(k)`. The result is a quadratic function of
`x(P)`, `u(P-1)` and the inputs still inside a dead time.
"""

import numpy as np
from scipy.linalg import null_space

from mpcgen.model import defaults
from mpcgen.model.defaults import nominal_slopes
from mpcgen.problem import Problem
from mpcgen.reference.algebra import in_order, riccati
from mpcgen.reference.law import Array
from mpcgen.reference.linear_model import LinearModel
from mpcgen.reference.objective import Objective, fixed_targets, square_root


class SteadyState:
    """The steady state (x, u), linear in setpoints, disturbances, offsets and fixed targets, all as deviations."""

    def __init__(self, problem: Problem, model: LinearModel, objective: Objective) -> None:
        nx, nu, ny = len(model.x), model.nu, len(problem.outputs)
        scales = defaults(problem)
        scale = np.concatenate([scales.state_scale, scales.input_scale])
        own, signals = model.at_rest()

        # Rows over the unknowns (x, u) and then the givens (r, d, offsets, targets).
        counts = [nx, nu, ny, len(problem.disturbances), len(model.offsets), nu]
        x, u, r, d, offsets, targets = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
        v = np.vstack([u, d])
        z = own @ np.vstack([x, offsets]) + signals @ v

        def aim(error: Array, size: Array, weights: Array | float = 1.0) -> tuple[Array, Array, Array | float]:
            error = error / size[:, None]
            return error[:, : nx + nu] * scale, -error[:, nx + nu :], weights

        tracked = objective.tracking.largest > 0
        pinned = (objective.effort.largest > 0) & ~np.isnan(fixed_targets(problem))
        importance = (np.sqrt(objective.tracking.largest) * scales.output_scale)[tracked]
        self.nx = nx
        self.matrix = scale[:, None] * in_order(
            [
                aim((model.A @ z + model.B @ v)[model.x] - x, scales.state_scale),
                aim((model.C @ z + model.D @ v - r)[tracked], scales.output_scale[tracked], importance),
                aim((u - targets)[pinned], scales.input_scale[pinned]),
                aim(u, scales.input_scale),
                aim(x, scales.state_scale),
            ]
        )

    def __call__(self, r: Array, d: Array, offsets: Array, targets: Array) -> tuple[Array, Array]:
        """Return x and u, with a row for each row of `r`, `d` and `targets`."""
        steady = np.hstack([r, d, np.tile(offsets, (len(r), 1)), targets]) @ self.matrix.T
        return steady[:, : self.nx], steady[:, self.nx :]


def lqr_cost(model: LinearModel, objective: Objective, kept: np.ndarray) -> Array:
    """Return the cost of carrying on for ever, as a matrix over the parts `kept` of `z`: x and the past inputs."""
    scale = np.concatenate([model.scale[kept], model.signal_scale[: model.nu]])
    # Rows over (z[kept], u), in units of their scales.
    z = np.eye(model.size)[:, kept] @ np.diag(scale)[: len(kept)]
    u = np.diag(scale)[len(kept) :]
    following = model.A @ z + model.B[:, : model.nu] @ u
    y, move = model.C_held @ following, u - z[model.last_input]
    terms = (objective.tracking, y), (objective.effort, u), (objective.movement, move)
    errors = np.vstack([square_root(term.last) @ signal for term, signal in terms])
    n = len(kept)
    return _least_cost(following[kept] / scale[:n, None], errors) / np.outer(scale[:n], scale[:n])


def nominal_lqr_cost(problem: Problem, objective: Objective) -> Array:
    """Return the same for a nonlinear model that is linearised at nominal, as a matrix over x and the last input."""
    (A, B, C), scales = nominal_slopes(problem), defaults(problem)
    x, last, u = np.split(np.eye(len(A) + 2 * B.shape[1]), np.cumsum(B.shape))
    following = A @ x + B @ u
    terms = (
        (objective.tracking, scales.output_scale, C @ following),
        (objective.effort, scales.input_scale, u),
        (objective.movement, scales.input_scale, u - last),
    )
    errors = np.vstack([square_root(term.last) * size @ signal for term, size, signal in terms])
    scale = np.append(scales.state_scale, scales.input_scale)
    return _least_cost(np.vstack([following, u]), errors) / np.outer(scale, scale)


def _least_cost(dynamics: Array, errors: Array) -> Array:
    """Return the matrix of the least sum of squared errors for ever. Both arguments multiply (state, input)."""
    n = len(dynamics)
    # With inputs to spare, some steady states cost nothing. They would be poles at 1, so they are left out.
    free = null_space(np.vstack([dynamics - np.eye(*dynamics.shape), errors / (np.abs(errors).max() or 1)]), 1e-12)
    others = null_space(free[:n].T) if free.size else np.eye(n)
    A, B = others.T @ dynamics[:, :n] @ others, others.T @ dynamics[:, n:]
    C, D = errors[:, :n] @ others, errors[:, n:]
    return others @ riccati(A, B, C.T @ C, D.T @ D, C.T @ D) @ others.T if others.size else np.zeros((n, n))
