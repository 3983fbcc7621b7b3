"""Checks that turn a user's value into its stored form. Each error continues a sentence that names the field."""

from __future__ import annotations

import keyword
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpcgen.problem.errors import ProblemError, suggestion
from mpcgen.problem.functions import adapted, advice
from mpcgen_runtime.missing import missing_as_nan

Array = NDArray[np.float64]


def show(value: object) -> str:
    """Return a value as a message quotes it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    if hasattr(value, "_label"):
        return value._label
    return " ".join(reprlib.repr(value).split())


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def is_number(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def limit(value: Any) -> float:
    """A number that may be infinite."""
    if not is_number(value):
        raise ProblemError(f"must be a number, not {show(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise ProblemError("is too large for a floating-point number") from None
    if math.isnan(result):
        raise ProblemError("is NaN")
    return result


def finite(value: Any) -> float:
    result = limit(value)
    if math.isinf(result):
        raise ProblemError(f"must be finite, not {result}")
    return result


def non_negative(value: Any) -> float:
    result = finite(value)
    if result < 0:
        raise ProblemError(f"{show(result)} is negative")
    return result


def positive(value: Any) -> float:
    result = finite(value)
    if result <= 0:
        raise ProblemError(f"must be positive, not {show(result)}")
    return result


def whole(value: Any) -> int:
    """A count of at least one."""
    if not is_number(value) or not finite(value).is_integer() or value < 1:
        raise ProblemError(f"must be a whole number of at least 1, not {show(value)}")
    return int(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ProblemError(f"must be True or False, not {show(value)}")
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ProblemError(f"must be text, not {show(value)}")
    return str(value)


def identifier(value: Any) -> str:
    """A name that can be a named tuple's field."""
    name = text(value)
    if not name.isidentifier() or name.startswith("_"):
        raise ProblemError("must start with a letter and hold only letters, digits and underscores")
    if keyword.iskeyword(name):
        raise ProblemError("is a Python keyword; choose another")
    return name


def choice(value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"cannot be {show(value)}{suggestion(value, choices)}")
    return value


def method(value: Any) -> str:
    """An integrator. The nearest name is no guide, since acados' implicit one is "IRK"."""
    if not isinstance(value, str) or value not in ("rk4", "radau"):
        raise ProblemError(f"cannot be {show(value)}; choose from rk4, radau (which is implicit)")
    return value


def function(value: Any, signature: str) -> Callable[..., Any]:
    if not callable(value):
        raise ProblemError(f"must be a function of {signature}, not {show(value)}{advice(value, signature)}")
    return adapted(value, signature)


def terms(value: Any) -> Mapping[str, float] | Callable[..., Any]:
    """What a cost or a constraint is of: a function, or coefficients by name."""
    if callable(value):
        return function(value, "(x, u, p)")
    if not isinstance(value, Mapping):
        kinds = "a dictionary of coefficients by name, or a function of (x, u, p)"
        raise ProblemError(f"must be {kinds}, not {show(value)}{advice(value, '(x, u, p)')}")
    if not any((result := mapping(value, finite)).values()):
        raise ProblemError("needs a coefficient that is not zero")
    return result


def instance(value: Any, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        raise ProblemError(f"must be {' or '.join(kind.__name__ + '(...)' for kind in kinds)}, not {show(value)}")
    return value


def sequence(value: Any, convert: Callable[..., Any], *args: Any) -> tuple[Any, ...]:
    """An ordered collection, each entry of which passes `convert`."""
    if isinstance(value, str | bytes | Mapping | Set) or not np.iterable(value):
        raise ProblemError(f"must be a list, not {show(value)}")
    result = []
    for position, entry in enumerate(value, start=1):
        try:
            result.append(convert(entry, *args))
        except ProblemError as error:
            if error.where is not None:
                raise
            raise ProblemError(f"entry {position}: {error.message}") from None
    return tuple(result)


def mapping(value: Any, convert: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """A dictionary by name, each value of which passes `convert`."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ProblemError(f"must be a dictionary with names as keys, not {show(value)}")
    result = {}
    for name, entry in value.items():
        try:
            result[name] = convert(entry, *args)
        except ProblemError as error:
            raise ProblemError(f'of "{name}": {error.message}') from None
    return result


def names(value: Any) -> tuple[str, ...]:
    result = sequence(value, text)
    repeated = first_repeat(result)
    if repeated is not None:
        raise ProblemError(f'names "{result[repeated]}" twice')
    return result


def first_repeat(items: Iterable[str]) -> int | None:
    """Return the position of the first item that has been seen before."""
    seen = set()
    for position, item in enumerate(items):
        if item in seen:
            return position
        seen.add(item)
    return None


def frozen(values: Any) -> Array:
    """Return a read-only copy in C order."""
    result = np.array(values, dtype=float, order="C")
    result.flags.writeable = False
    return result


def array(value: Any) -> Array:
    """Finite real numbers in at most two dimensions."""
    try:
        raw = missing_as_nan(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise ProblemError("has rows of different lengths") from None
    if raw.dtype.kind == "c" and not raw.imag.any():
        raw = raw.real
    if raw.dtype.kind not in "iufb" and not all(is_number(entry) for entry in raw.flat):
        raise ProblemError(f"must hold real numbers, not {show(value)}")
    if raw.ndim > 2:
        raise ProblemError(f"must be a matrix, but its shape is {shape_text(raw.shape)}")
    result = frozen(raw)
    if not np.isfinite(result).all():
        index = tuple(np.argwhere(~np.isfinite(np.atleast_1d(result)))[0])
        place = f"row {index[0] + 1}, column {index[1] + 1}" if len(index) == 2 else f"entry {index[0] + 1}"
        raise ProblemError(f"has {'NaN' if np.isnan(np.atleast_1d(result)[index]) else 'an infinity'} at {place}")
    return result


def matrix(value: Any) -> Array:
    """A matrix; a flat list is one row."""
    return frozen(np.atleast_2d(array(value)))


def vector(value: Any) -> tuple[float, ...]:
    result = array(value)
    if result.ndim == 2 and min(result.shape) > 1:
        raise ProblemError(f"must be a flat list, but its shape is {shape_text(result.shape)}")
    return tuple(result.ravel().tolist())


def weight_matrix(value: Any) -> Array:
    """A symmetric positive semidefinite matrix, judged with a unit diagonal so that units play no part."""
    result = matrix(value)
    if result.shape[0] != result.shape[1] or not result.size:
        raise ProblemError(f"must be a square matrix, but it is {shape_text(result.shape)}")
    diagonal = np.abs(np.diag(result))
    size = np.sqrt(np.maximum(diagonal, 1e-14 * diagonal.max()) if diagonal.any() else np.ones(len(result)))
    scaled = result / np.outer(size, size)
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise ProblemError("must be symmetric")
    # A computed matrix, such as a Riccati solution, may have a diagonal entry that is zero only to within rounding.
    if np.linalg.eigvalsh(scaled + np.diag((diagonal < 1e-14 * diagonal.max()) * 2.0))[0] < -1e-8:
        raise ProblemError("must be positive semidefinite, but it has a negative eigenvalue")
    return frozen((result + result.T) / 2)
