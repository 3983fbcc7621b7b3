"""Linear algebra that several passes need."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mpcgen.lowering.form import Array

_RANK_TOLERANCE = 1e-9


def root(matrix: Array) -> Array:
    """Return F, with no zero rows, such that ``F.T @ F`` is the positive semidefinite `matrix`."""
    size = np.sqrt(np.maximum(np.diag(matrix), 0))
    if np.count_nonzero(matrix) == np.count_nonzero(size):
        return np.diag(size)[size > 0]
    safe = np.where(size > 0, size, 1.0)  # equilibrate, or a small weight drowns in a large one's rounding
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    kept = values > 4 * len(matrix) * np.finfo(float).eps
    return np.asarray(np.sqrt(values[kept])[:, None] * vectors[:, kept].T * size)


def solve_in_order(aims: Sequence[tuple[Array, Array]]) -> Array:
    """Meet each aim ``matrix @ X = right`` in least squares, within the freedom that the earlier ones leave.

    The freedom left at the end is spent on the least norm.
    """
    unknowns = aims[0][0].shape[1]
    solution, freedom = np.zeros((unknowns, aims[0][1].shape[1])), np.eye(unknowns)
    for matrix, right in aims:
        if not matrix.size or not freedom.size:
            continue
        left, values, rows = np.linalg.svd(matrix @ freedom)
        rank = int((values > _RANK_TOLERANCE * max(1.0, float(np.linalg.norm(matrix, 2)))).sum())
        solution += freedom @ (rows[:rank].T / values[:rank]) @ (left[:, :rank].T @ (right - matrix @ solution))
        freedom = freedom @ rows[rank:].T
    return solution
