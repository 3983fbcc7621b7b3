"""Reading the arrays that a caller passes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpcgen.problem.structure import nominals
from mpcgen.reference.law import Array
from mpcgen.reference.wiener import OutputGains
from mpcgen_runtime.missing import missing_as_nan

# A value further than this many scales from nominal is a fault, not a reading.
ABSURD = 1e9


def numbers(label: str, value: ArrayLike | None) -> Array:
    """Return an array of real numbers, or raise ValueError."""
    with suppress(TypeError, ValueError, OverflowError):
        array = missing_as_nan(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(float)
    raise ValueError(f"{label} must hold real numbers, not {value!r}")


def number(label: str, value: ArrayLike | None) -> float:
    """Return one real number, or raise ValueError."""
    array = numbers(label, value)
    if array.ndim:
        raise ValueError(f"{label} must be one number, but has shape {array.shape}")
    return float(array)


class Signals:
    """One group of signals. Outputs are read through the inverse of their `gains`."""

    def __init__(self, signals: Sequence[Any], scale: Array, gains: OutputGains | None = None) -> None:
        self.names = tuple(signal.name for signal in signals)
        self.scale, self.gains = scale, gains
        self.nominal = self._convert("nominal", nominals(signals), [(len(signals),)])

    def read(self, label: str, value: ArrayLike | None, optional: bool = True) -> Array:
        """Return one value per signal; None stands for nominal if the argument is optional."""
        if value is None and optional:
            return self.nominal.copy()
        return self._convert(label, value, [self.nominal.shape])

    def read_stages(self, label: str, value: ArrayLike | None, stages: int, preview: bool) -> Array:
        """Return a row per stage."""
        shape = (stages, len(self.names))
        if value is None:
            return np.broadcast_to(self.nominal, shape)
        return np.broadcast_to(self._convert(label, value, [shape[1:], shape] if preview else [shape[1:]]), shape)

    def require(self, label: str, value: ArrayLike | None, optional: bool = True) -> Array:
        """Read an argument of a call that has no status with which to report a bad value."""
        values = self.read(label, value, optional)
        if not self.good(values):
            raise ValueError(f"{label} must be finite and within {ABSURD:g} scales of nominal, not {value!r}")
        return values

    def good(self, values: Array) -> bool:
        """Tell whether values are fit to use."""
        return bool(np.all(np.abs(values - self.nominal) <= ABSURD * self.scale))

    def _convert(self, label: str, value: ArrayLike | None, shapes: list[tuple[int, ...]]) -> Array:
        array = np.atleast_1d(numbers(label, value))
        if array.shape not in shapes:
            wanted, names = " or ".join(map(str, shapes)), ", ".join(self.names) or "none declared"
            raise ValueError(f"{label} must have shape {wanted} ({names}), not {array.shape}")
        with np.errstate(all="ignore"):
            return array if self.gains is None else self.gains.to_v(array)
