"""Reading an array in which entries are marked as missing. Each generated module holds a copy of this file."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PLAIN_NUMBERS = frozenset({float, int, np.float64})


def missing_as_nan(value: Any) -> NDArray[Any]:
    """Return `value` as an array, with NaN for what is masked or is pandas' NA. `np.asarray` alone drops a mask."""
    array = np.asarray(_unmasked(value))
    return np.asarray(_unmasked(array.tolist()), dtype=object) if array.dtype.kind == "O" else array


def _unmasked(value: Any, depth: int = 4) -> Any:
    """Go through lists too, since their rows may be masked arrays."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, (list, tuple)):
        plain = not depth or _PLAIN_NUMBERS.issuperset(map(type, value))
        return value if plain else [_unmasked(entry, depth - 1) for entry in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcO" and np.any(mask := getattr(value, "mask", False)):
        return np.where(mask, np.nan, np.asarray(value))
    return np.nan if value is getattr(sys.modules.get("pandas"), "NA", np.nan) else value
