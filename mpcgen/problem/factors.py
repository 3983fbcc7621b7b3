"""The factors that two denominators share."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpcgen.problem.values import Array


def same(first: Array, second: Array) -> bool:
    """Tell whether two polynomials differ only by rounding."""
    pairs = zip(first.tolist(), second.tolist(), strict=False)
    return len(first) == len(second) and all(abs(ours - theirs) <= 1e-13 * abs(theirs) for ours, theirs in pairs)


def _remainder(polynomial: Any, point: complex) -> float:
    """Return how far `point` is from being a root, as a share of the coefficients."""
    return float(abs(np.polyval(polynomial, point)) / (np.polyval(np.abs(polynomial), abs(point)) or 1))


def without_shared_roots(first: Any, second: Any, discrete: bool) -> tuple[Array, Array]:
    """Divide two monic polynomials by their greatest common divisor."""
    if same(first, second):
        return np.ones(1), np.ones(1)
    while min(len(first), len(second)) > 1:
        ours, theirs = np.roots(first), np.roots(second)
        # Rounding splits a repeated root widely, but leaves each part a root of both to the last bits.
        shared = min([*ours, *theirs], key=lambda root: max(_remainder(first, root), _remainder(second, root)))
        roots = shared, shared
        if max(_remainder(first, shared), _remainder(second, shared)) > 4 * np.finfo(float).eps:
            gaps, slowness = np.abs(ours[:, None] - theirs), np.abs(1 - theirs)
            alike = (gaps < 1e-7) & ((gaps < 1e-5 * slowness) | (slowness < 1e-7))
            if not (discrete and alike.any()):
                break
            i, j = np.argwhere(alike)[0]
            roots = ours[i], theirs[j]
        first, second = np.polydiv(first, [1, -roots[0]])[0], np.polydiv(second, [1, -roots[1]])[0]
    return np.real(first), np.real(second)
