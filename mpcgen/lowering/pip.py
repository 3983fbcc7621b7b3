"""Proportional-integral-plus control: its LQ gains, and an observer that carries the state's last change."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from mpcgen.lowering.form import Array, LinearEstimator, LinearModel
from mpcgen.problem import PIP, Problem, ProblemError, defaults, past_layout


@dataclass(frozen=True, eq=False, kw_only=True)
class PipModel(LinearModel):
    """A model under a fixed feedback law, which takes the place of the optimisation.

    Its estimate is the prediction state, then the change in the model's state over the last sample, then the input
    before that sample.
    """

    law: Array  #: u(k) - u(k-1) = law @ [x(k) - x(k-1); r - y(k)]
    change: Array  #: x(k) - x(k-1) = change @ x(k), if what is too old for x equals the oldest that it holds


def lower_pip(problem: Problem, model: LinearModel) -> PipModel:
    """Add the law of `problem.solver` to its lowered non-minimal model."""
    assert isinstance(problem.solver, PIP)
    n, ny = len(past_layout(problem)), len(problem.outputs)
    A, B, C = model.dynamics[:n, :n], model.dynamics[:n, model.size :], model.outputs[:, :n]
    change = np.zeros((n, n))
    for older, newer in np.argwhere(A[ny:]) + np.array([ny, 0]):
        change[newer, [newer, older]] = 1, -1 / A[older, newer]
    return PipModel(
        dynamics=model.dynamics,
        outputs=model.outputs,
        limited=model.limited,
        start=model.start,
        estimator=_observer(model.estimator, A, B, measured=problem.solver.form == "feedback"),
        law=_gains(problem, A, B, C),
        change=change,
    )


def _gains(problem: Problem, A: Array, B: Array, C: Array) -> Array:
    chosen, (ny, n) = defaults(problem), C.shape
    owners = np.array([signal for signal, _ in past_layout(problem)])
    totals = np.array([signal.weight for signal in (*problem.outputs, *problem.inputs)])
    terms = np.bincount(owners, minlength=len(totals)) + (np.arange(len(totals)) >= ny)  # u(k) is a term, but no state
    shares = totals / terms
    on_state = np.concatenate([shares[owners] * chosen.state_scale**2, chosen.integral_weight * chosen.output_scale**2])
    on_input = shares[ny:] * chosen.input_scale**2

    F = np.block([[A, np.zeros((n, ny))], [-C @ A, np.eye(ny)]])
    gains = _regulator(F, np.vstack([B, -C @ B]), np.diag(on_state), np.diag(on_input))
    if gains is None:
        raise ProblemError(
            "PIP: no gains make this loop stable; the inputs must be able to hold every output at its own setpoint",
            problem.where,
        )
    return -gains


def _regulator(F: Array, G: Array, Q: Array, R: Array) -> Array | None:
    """Return the LQ gains, or None if none stabilise.

    A non-minimal state is nearly dependent, which costs SciPy's solver digits or defeats it. So it only supplies some
    stabilising gains, for unit weights if need be, and Newton's method goes on from there.
    """

    def best(value: Array, R: Array) -> Array:
        return np.linalg.solve(R + G.T @ value @ G, G.T @ value @ F)

    def stabilise(gains: Array) -> bool:
        return bool(np.abs(np.linalg.eigvals(F - G @ gains)).max() < 1 - 1e-9)

    for first_Q, first_R in ((Q / R.max(), R / R.max()), (np.eye(len(Q)), np.eye(len(R)))):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            gains = best(solve_discrete_are(F, G, first_Q, first_R), first_R)
            if stabilise(gains):
                break
    else:
        return None
    for _ in range(60):
        # The cost of keeping these gains, as a square root, summed over twice as many samples each time.
        loop, root = F - G @ gains, np.vstack([np.sqrt(Q), np.sqrt(R) @ gains])
        for _ in range(40):
            if np.abs(loop).max() < 1e-12:
                break
            loop, root = loop @ loop, np.linalg.qr(np.vstack([root, root @ loop]), mode="r")
        gains, before = best(root.T @ root, R), gains
        if np.abs(gains - before).max() < 1e-11 * np.abs(gains).max():
            break
    return gains if stabilise(gains) else None


def _observer(past: LinearEstimator, A: Array, B: Array, measured: bool) -> LinearEstimator:
    """Extend the observer of past values; in the forward-path form no measurement reaches the change."""
    assert past.gain is not None
    (n, nu), size, ny = B.shape, len(past.dynamics), len(past.measurement)
    own = block_diag(past.dynamics[:, :size], np.block([[A, -B], [np.zeros((nu, n + nu))]]))
    return LinearEstimator(
        dynamics=np.hstack([own, np.vstack([past.dynamics[:, size:], B, np.eye(nu)])]),
        measurement=np.insert(past.measurement, [size] * (n + nu), 0.0, axis=1),
        gain=np.vstack([past.gain, past.gain[:n] * measured, np.zeros((nu, ny))]),
        rest=np.vstack([past.rest, np.zeros((n, ny + nu)), np.eye(nu, ny + nu, ny)]),
    )
