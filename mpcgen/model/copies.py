"""Removes the redundant copies of non-stable poles that realising a model block by block makes.

A stable copy is harmless, but an integrating or unstable one that cannot be seen or moved defeats a Kalman filter or
an LQ design. States are dropped rather than rotated, so the ones that stay keep their units.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from mpcgen.problem.values import Array

TOLERANCE = 1e-9
# Rounding splits a repeated pole by about the cube root of the precision; all of its parts must count as non-stable.
MARGIN = 1e-4


def is_non_stable(pole: complex, discrete: bool, margin: float = MARGIN) -> bool:
    return bool(abs(pole) > 1 - margin if discrete else pole.real > -margin)


def hidden_subspace(A: Array, C: Array, discrete: bool, margin: float = MARGIN) -> Array:
    """Return an orthonormal basis of the non-stable motions that `C` never sees. `A` must be well scaled."""
    if not len(A):
        return np.zeros((0, 0))
    T, Z, size = scipy.linalg.schur(A, sort=lambda re, im: is_non_stable(complex(re, im), discrete, margin))
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    seen = (C / np.where(lengths > 0, lengths, 1)) @ Z[:, :size]
    T, basis = T[:size, :size], Z[:, :size]
    # The orthogonal staircase: what is seen at one step reveals, through its dynamics, more at the next.
    while basis.shape[1] and len(seen):
        _, singular, Vt = np.linalg.svd(seen)
        rank = int(np.sum(singular > TOLERANCE))
        shown, rest = Vt[:rank].T, Vt[rank:].T
        seen, T, basis = shown.T @ T @ rest, rest.T @ T @ rest, basis @ rest
    return basis


def _pivots(basis: Array) -> list[int]:
    """Choose the states to drop: late ones, and by a wide margin so that rounding does not decide a tie."""
    rest, chosen = basis.copy(), []
    for _ in range(basis.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        pivot = int(np.flatnonzero(lengths > 0.37 * lengths.max())[-1])
        rest -= np.outer(rest @ rest[pivot], rest[pivot]) / lengths[pivot] ** 2
        chosen.append(pivot)
    return chosen


def _drop_unseen(
    A: Array, B: Array, C: Array, scale: Array, speed: float | None
) -> tuple[Array, Array, Array, list[int]]:
    basis = hidden_subspace(A * scale / scale[:, None] / (speed or 1), C * scale, discrete=speed is None)
    dropped = _pivots(basis)
    kept = [i for i in range(len(A)) if i not in dropped]
    if not dropped:
        return A, B, C, kept
    mixing = np.linalg.solve(basis[dropped].T, basis[kept].T).T
    mixing[np.abs(mixing) < 1e-13] = 0
    project = np.eye(len(A))[kept]
    project[:, dropped] = -mixing * scale[kept, None] / scale[dropped]
    return _product(project, A[:, kept]), _product(project, B), C[:, kept], kept


def _product(left: Array, right: Array) -> Array:
    """Multiply, and keep an exact cancellation exactly zero."""
    result = left @ right
    return np.where(np.abs(result) > 1e-13 * (np.abs(left) @ np.abs(right)), result, 0.0)


def drop_copies(
    A: Array, B: Array, C: Array, scale: Array, speed: float | None
) -> tuple[Array, Array, Array, list[int]]:
    """Return an equivalent model without unobservable or uncontrollable non-stable modes, and the states it kept.

    `scale` is each state's size, and `speed` the size of a continuous model's poles (None in discrete time).
    """
    A, B, C, seen = _drop_unseen(A, B, C, scale, speed)
    At, Ct, Bt, moved = _drop_unseen(A.T, C.T, B.T, 1 / scale[seen], speed)
    return At.T, Bt.T, Ct.T, [seen[i] for i in moved]
