"""A continuous linear model over any part of a step."""

from __future__ import annotations

import functools
import math

import numpy as np

from mpcgen.model.linearisation import sample_held
from mpcgen_runtime.loop import Array

_ORDERS = np.arange(13)  #: enough for double precision, where the norm of A times the time is at most a quarter


class Transitions:
    """Gives `A` and `B` over a part of a step, for which the inputs are held.

    Plug flow asks for another part at every step, and a matrix exponential for each would take most of a run's time.
    So exponentials are taken only at the nodes of a grid, and a Taylor series goes on from the nearest.
    """

    def __init__(self, A: Array, B: Array, step: float) -> None:
        self._A, self._B, self._step = A, B, step
        norm = np.abs(A).sum(axis=0).max(initial=0) * step
        self._intervals = intervals = 2.0 ** math.ceil(math.log2(max(2 * norm, 1)))
        self._node = functools.lru_cache(maxsize=64)(lambda node: sample_held(A, B, node / intervals * step, None))

    def __call__(self, part: float) -> tuple[Array, Array]:
        node = round(part * self._intervals)
        rest = part * self._intervals - node
        if rest == 0:
            return self._node(node)
        joint, n = self._series @ rest**_ORDERS, len(self._A)
        A, B = joint[:, :n], joint[:, n:]
        if node == 0:
            return A, B
        to_node, driven = self._node(node)
        return A @ to_node, A @ driven + B

    @functools.cached_property
    def _series(self) -> Array:
        """The coefficients of `A` and `B` side by side, by the power of the time in intervals of the grid."""
        first, n = np.hstack([self._A, self._B]) * (self._step / self._intervals), len(self._A)
        terms = [np.eye(*first.shape), first]
        for order in _ORDERS[2:]:
            terms.append(first[:, :n] @ terms[-1] / order)
        return np.stack(terms, axis=-1)
