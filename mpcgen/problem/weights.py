"""Weights: a number, a value per stage, or a fractional-order sequence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpcgen.problem import values
from mpcgen.problem.declaration import Declaration, declaration
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.values import Array


@declaration()
class Fractional(Declaration):
    """The weights that `fractional` declares."""

    order: float
    scale: float = 1

    def __post_init__(self) -> None:
        self._convert("order", values.non_negative)
        self._convert("scale", values.non_negative)

    @property
    def _label(self) -> str:
        return "fractional"

    def values(self, n: int, dt: float) -> Array:
        """Return the weights of `n` stages at sample time `dt`."""
        factors = np.ones(n)
        factors[1:] -= (1 - self.order) / np.arange(1, n)
        return self.scale * np.float64(dt) ** self.order * np.cumprod(factors)[::-1]


def fractional(*args: Any, **kwargs: Any) -> Fractional:
    """Weigh the stages as a fractional-order integral does: ``fractional(order, scale=1)``.

    Parameters
    ----------
    order : float
        The integral's order. Order 1 is the constant weight ``scale * dt``; lower orders favour the late stages.
    scale : float
        A factor on every stage.
    """
    return Fractional(*args, **kwargs)


Weight = float | Sequence[float] | Fractional


def weight(value: Any) -> Weight:
    """Check a declared weight."""
    if isinstance(value, Fractional):
        return value
    if values.is_number(value):
        return values.non_negative(value)
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        raise ProblemError(f"must be a number, a list or fractional(...), not {values.show(value)}")
    return values.sequence(value, values.non_negative)


def stage_weights(declared: Weight, n: int, dt: float) -> Array:
    """Return a declared weight at each of `n` stages."""
    if isinstance(declared, Fractional):
        return declared.values(n, dt)
    return np.full(n, declared, dtype=float)
