"""A rough sampled linear model of any problem, without dead times: enough to judge sizes and detectability."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpcgen.model.coordinates import exponential, spectral_radius, well_conditioned
from mpcgen.model.evaluate import call_dynamics, call_output
from mpcgen.model.realisation import model_states, reached
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.nonlinear import ODE
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import is_nonlinear, nominals
from mpcgen.problem.values import Array


@dataclass(frozen=True, eq=False)
class Linearisation:
    """``x(k+1) = A x + B v + drift``, ``y = C x + D v``, with `v` the inputs, disturbances and parameters.

    This `x` is the working state of `Coordinates`, whose `basis` and `inverse` these are.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    drift: Array
    radius: float
    basis: Array
    inverse: Array


def nominal_point(problem: Problem) -> Array:
    """Return the nominal states, inputs, disturbances and parameters as one vector."""
    return nominals((*model_states(problem), *problem.inputs, *problem.disturbances, *problem.parameters))


def split(problem: Problem, point: Array) -> list[Array]:
    """Return the `x`, `u` and `p` of such a vector."""
    return np.split(point, np.cumsum([len(model_states(problem)), len(problem.inputs)]))


def or_nan(function: Callable[[Array], Array], point: Array, size: int) -> Array:
    """Evaluate away from the nominal point, where a model may fairly fail."""
    try:
        return function(point)
    except ProblemError:
        return np.full(size, np.nan)


def slopes(function: Callable[[Array], Array], point: Array, sizes: Array, rows: int) -> Array:
    """Return a Jacobian by central differences, with zero where it vanishes, is infinite or cannot be told."""
    jacobian = np.zeros((rows, len(point)))
    for j, size in enumerate(sizes):
        step = np.eye(1, len(point), j)[0] * 1e-5 * size
        up, down, far_up, far_down = (or_nan(function, point + k * step, rows) for k in (1, -1, 2, -2))
        near, far = (up - down) / (2 * step[j]), (far_up - far_down) / (4 * step[j])
        # The difference quotient of x**3 or sqrt(x) at zero depends on the step, and says nothing about the signal.
        steady = (np.abs(near - far) <= 0.05 * np.abs(near)) & (np.abs(up - down) > 1e-14 * np.abs(up))
        jacobian[:, j] = np.where(steady & np.isfinite(near), near, 0)
    return jacobian


def linearise(problem: Problem, point: Array, sizes: Array) -> Linearisation:
    """Linearise at `point`, where the signals have roughly the given `sizes`; a linear model needs neither."""
    if is_nonlinear(problem):
        return _nonlinear(problem, point, sizes)
    working = well_conditioned(problem)
    model = working.model
    to_signals = np.eye(len((*problem.inputs, *problem.disturbances, *problem.parameters)))[model.source]
    A, B = sample_held(model.A, model.B @ to_signals, problem.dt, model.dt)
    D, drift = model.D @ to_signals, np.zeros(len(A))
    return Linearisation(A, B, model.C, D, drift, _finite_radius(A), working.basis, working.inverse)


def model_slopes(problem: Problem, point: Array, sizes: Array) -> tuple[Array, Array]:
    """Return a nonlinear model's Jacobian, dynamics above outputs, and how far `point` is from being at rest."""
    n, ny = len(model_states(problem)), len(problem.outputs)

    def both(at: Array) -> Array:
        x, u, p = split(problem, at)
        return np.concatenate([call_dynamics(problem, x, u, p), call_output(problem, x, p)])

    drift = or_nan(both, point, n + ny)[:n] - (0 if isinstance(problem.model, ODE) else point[:n])
    return slopes(both, point, sizes, n + ny), drift


def _nonlinear(problem: Problem, point: Array, sizes: Array) -> Linearisation:
    jacobian, drift = model_slopes(problem, point, sizes)
    n, continuous = len(drift), isinstance(problem.model, ODE)
    forcing = np.column_stack([jacobian[:n, n:], np.nan_to_num(drift, posinf=0, neginf=0)])
    A, B = sample_held(jacobian[:n, :n], forcing, problem.dt, None if continuous else problem.dt)
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        A, B = np.eye(n), np.zeros_like(B)
    return Linearisation(
        A, B[:, :-1], jacobian[n:, :n], jacobian[n:, n:], B[:, -1], _finite_radius(A), np.eye(n), np.eye(n)
    )


def sample_held(A: Array, B: Array, dt: float, model_dt: float | None) -> tuple[Array, Array]:
    """Return `A` and `B` over the time `dt`, for which the inputs are held."""
    n, m = B.shape
    joint = np.block([[A, B], [np.zeros((m, n)), np.eye(m) * (model_dt is not None)]])
    if model_dt is not None:
        sampled = np.linalg.matrix_power(joint, round(dt / model_dt))
        return sampled[:n, :n], sampled[:n, n:]
    lengths = np.abs(B).max(axis=0, initial=0) * dt
    units = np.concatenate([np.ones(n), 1 / np.where(lengths > 0, lengths, 1)])
    sampled = exponential(joint * units * dt) * units[:, None] / units
    # Rounding must not connect states that the model does not.
    for j in range(m):
        sampled[:n, n + j] *= reached(A, B[:, j] != 0)
    if n <= 200:
        sampled[:n, :n] *= np.linalg.matrix_power((A != 0) | np.eye(n, dtype=bool), n)
    return sampled[:n, :n], sampled[:n, n:]


def _finite_radius(A: Array) -> float:
    if not np.isfinite(A).all():
        raise ProblemError("Problem: the model grows past the largest number within one sample; use a shorter dt")
    return spectral_radius(A)
