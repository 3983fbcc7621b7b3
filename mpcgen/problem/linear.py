"""Linear models, and python-control and scipy.signal systems read as such."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from mpcgen.problem import arithmetic, conversion, values
from mpcgen.problem.declaration import Declaration, changed, declaration
from mpcgen.problem.errors import ProblemError, caller, count
from mpcgen.problem.signals import State, as_state
from mpcgen.problem.values import shape_text, show

_HIGHEST_POWER = 100


def _sample_time(value: Any) -> float | bool:
    """A sample time, or True as other libraries write "discrete": the problem then supplies its own."""
    if value is True:
        return True
    if values.is_number(value) and value == 0:
        raise ProblemError("must be positive, or None for continuous time")
    return values.positive(value)


def _columns(value: Any, rows: int) -> values.Array:
    """A matrix; a flat list of the right length is one column."""
    result = values.array(value)
    return values.frozen(result[:, None]) if result.shape == (rows,) else values.matrix(result)


@declaration(eq=False)
class StateSpace(Declaration):
    """The model ``x' = A x + B u + Bd d``, ``y = C x + D u + Dd d``, in deviations from the nominal values.

    Parameters
    ----------
    A, B, C, D, Bd, Dd : array_like
        `C` is the identity by default, and the last three are zero.
    dt : float, optional
        The model's sample time; None for continuous time.
    states : sequence of State or str, optional
        Names, nominal values and limits. By default the states are x1, x2, ...
    adaptive : bool
        Whether a controller's ``set_model`` may change `A`, `B` and `C` at run time.
    """

    A: Any
    B: Any
    C: Any = None
    D: Any = None
    _: KW_ONLY
    Bd: Any = None
    Dd: Any = None
    dt: float | None = None
    states: Sequence[Any] | None = None
    adaptive: bool = False

    def __post_init__(self) -> None:
        self._convert("A", values.matrix)
        n = len(self.A)
        if self.A.shape != (n, n):
            self._refuse(f"A must be square, but it is {shape_text(self.A.shape)}")
        self._convert("B", _columns, n)
        self._convert("Bd", _columns, n, optional=True)
        self._convert("C", values.matrix, optional=True)
        because = f"A is {n}x{n}"
        self._expect("B", (n, self.B.shape[1]), because)
        if self.Bd is not None:
            self._expect("Bd", (n, self.Bd.shape[1]), because)
        ny = n if self.C is None else len(self.C)
        self._expect("C", (ny, n), because)
        for field, partner in (("D", "B"), ("Dd", "Bd")):
            if values.is_number(getattr(self, field)) and getattr(self, field) == 0:
                object.__setattr__(self, field, None)
            self._convert(field, _columns, ny, optional=True)
            if getattr(self, field) is not None:
                other = getattr(self, field if getattr(self, partner) is None else partner)
                self._expect(field, (ny, other.shape[1]), f"C is {ny}x{n} and {partner} is {n}x{other.shape[1]}")
        self._convert("dt", _sample_time, optional=True)
        self._convert("adaptive", values.flag)
        self._convert("states", values.sequence, as_state, optional=True)
        if self.states is not None and len(self.states) != n:
            self._refuse(f"states names {count(len(self.states), 'state')}, but {because}")

    def _expect(self, field: str, shape: tuple[int, int], because: str) -> None:
        given = getattr(self, field)
        if given is not None and given.shape != shape:
            self._refuse(f"{field} is {shape_text(given.shape)}, but must be {shape_text(shape)} because {because}")


@declaration()
class TransferFunction(Declaration):
    """One path from an input or a disturbance to an output.

    Paths multiply, for a series, and add, if their dead times allow it. A number is a static gain, and ``g**3`` is
    ``g * g * g``.

    Parameters
    ----------
    num, den : sequence of float
        Coefficients in descending powers of s, or of z in discrete time.
    delay : float
        The dead time, in the unit of time.
    dt : float, optional
        The sample time; None for continuous time, or for that of the enclosing `TransferMatrix`.
    """

    num: Sequence[float]
    den: Sequence[float]
    _: KW_ONLY
    delay: float = 0
    dt: float | None = None

    #: What it was converted from, for `verify`: a `StateSpace`, or zeros, poles and a gain.
    _given: ClassVar[Any] = None

    def __post_init__(self) -> None:
        self._convert("num", values.vector)
        self._convert("den", values.vector)
        self._convert("delay", values.non_negative)
        self._convert("dt", _sample_time, optional=True)
        if not self.num:
            self._refuse("num is empty")
        if not any(self.den):
            self._refuse("den is zero")
        above, below = (len(np.trim_zeros(np.array(side), "f")) - 1 for side in (self.num, self.den))
        if above > below:
            self._refuse(
                f"it is improper: num has degree {above}, above den's {below} (powers are in descending order)"
            )

    __array_ufunc__ = None  # so that a NumPy number on the left uses the operators below

    def __add__(self, other: Any) -> TransferFunction:
        other = _operand(other)
        dt, delay = arithmetic.shared_dt(self, other), min(self.delay, other.delay)
        if not (any(self.num) and any(other.num)):  # as in sum(), which starts from 0
            return self if any(self.num) else other
        num, den = arithmetic.in_parallel(self, other, dt)
        return TransferFunction(num, den, delay=delay, dt=dt)

    def __mul__(self, other: Any) -> TransferFunction:
        if values.is_number(other) and self._given is None and type(self) is TransferFunction:
            gain = float(other)  # a sweep scales every path at every point, and that moves no root
            if all(map(math.isfinite, num := tuple(gain * value for value in self.num))):
                return changed(self, num=num, where=caller())
        other = _operand(other)
        dt, delay = arithmetic.shared_dt(self, other), self.delay + other.delay
        zeros, poles, gain = arithmetic.roots_in_series(self, other)
        if not conversion.polynomial_holds(poles, dt is not None):
            return changed(_from_roots(zeros, poles, gain, dt), delay=delay)
        num, den = arithmetic.in_series(self, other)
        return TransferFunction(num, den, delay=delay, dt=dt)

    def __neg__(self) -> TransferFunction:
        return self * -1

    def __sub__(self, other: Any) -> TransferFunction:
        return self + -_operand(other)

    def __rsub__(self, other: Any) -> TransferFunction:
        return -self + other

    def __truediv__(self, number: float) -> TransferFunction:
        if not values.is_number(number) or number == 0:
            raise ProblemError(
                f"a TransferFunction divides only by a number other than 0, not {show(number)}", caller()
            )
        return self * (1 / number)

    def __rtruediv__(self, other: Any) -> TransferFunction:
        raise ProblemError("nothing can be divided by a TransferFunction; write TransferFunction(num, den)", caller())

    def __pow__(self, power: int) -> TransferFunction:
        if not (values.is_number(power) and 0 <= power <= _HIGHEST_POWER and power == int(power)):
            wanted = f"a whole number from 0 to {_HIGHEST_POWER}"
            raise ProblemError(f"the power of a TransferFunction must be {wanted}, not {show(power)}", caller())
        return math.prod([self] * (int(power) - 1), start=self) if power else TransferFunction([1], [1], dt=self.dt)

    __radd__ = __add__
    __rmul__ = __mul__


@declaration(eq=False)
class RealisedPath(TransferFunction):
    """Another library's system whose coefficients would lose its digits, and which so brings its own states."""

    form: conversion.Form | None = None

    @property
    def _label(self) -> str:
        return "TransferFunction"


@declaration()
class TransferMatrix(Declaration):
    """A model made of transfer functions.

    Parameters
    ----------
    rows : sequence of sequences
        A row per output, and a column per input and then per disturbance. An entry is a `TransferFunction`, a static
        gain, or 0 where there is no path.
    dt : float, optional
        The sample time; None for continuous time.
    """

    rows: Sequence[Sequence[Any]]
    _: KW_ONLY
    dt: float | None = None

    def __post_init__(self) -> None:
        self._convert("dt", _sample_time, optional=True)
        self._convert("rows", values.sequence, values.sequence, lambda entry: entry)
        given = self.rows
        self._convert("rows", values.sequence, values.sequence, _path)
        if not self.rows or not self.rows[0]:
            self._refuse("rows is empty")
        for number, row in enumerate(self.rows, start=1):
            if len(row) != len(self.rows[0]):
                self._refuse(f"row {number} has {count(len(row), 'column')}, but row 1 has {len(self.rows[0])}")
        self._settle_sample_time([entry for row in given for entry in row])

    def __repr__(self) -> str:
        return f"<TransferMatrix, {len(self.rows)}x{len(self.rows[0])}{f', dt {show(self.dt)}' if self.dt else ''}>"

    def _settle_sample_time(self, given: list[Any]) -> None:
        entries = zip(given, [entry for row in self.rows for entry in row], strict=True)
        paths = [(raw, path) for raw, path in entries if isinstance(path, TransferFunction)]
        stated = [dt for dt in (self.dt, *(path.dt for _, path in paths)) if dt is not None]
        times = sorted({dt for dt in stated if dt is not True})
        if times and times[-1] > times[0] * (1 + 1e-9):
            self._refuse(f"its paths have different sample times, {show(times[0])} and {show(times[-1])}")
        # Only our own TransferFunction leaves its time base to the matrix; another library's is really continuous.
        for raw, path in paths:
            if stated and path.dt is None and len(path.den) > 1 and (self.dt is None or raw is not path):
                self._refuse("it mixes continuous and discrete paths")
        if stated:
            object.__setattr__(self, "dt", times[0] if times else True)


@declaration()
class NonMinimal(Declaration):
    """A discrete transfer matrix in the state-space form whose state is its past outputs and inputs.

    The state is ``[y(k), ..., y(k-n+1), u(k-1), ..., u(k-m+1)]`` and then the past disturbances, so it needs no
    observer.

    Parameters
    ----------
    transfer_matrix : TransferMatrix
        Discrete at the problem's `dt`, and without feed-through.
    """

    transfer_matrix: TransferMatrix

    def __post_init__(self) -> None:
        self._convert("transfer_matrix", linear_model)
        if isinstance(self.transfer_matrix, TransferFunction):
            object.__setattr__(self, "transfer_matrix", TransferMatrix([[self.transfer_matrix]]))
        self._convert("transfer_matrix", values.instance, TransferMatrix)
        if self.transfer_matrix.dt is None:
            self._refuse("the transfer matrix must be discrete; give it dt=")


LinearModel = StateSpace | TransferFunction | TransferMatrix | NonMinimal


def declared_states(model: StateSpace) -> tuple[State, ...]:
    return numbered_states(len(model.A)) if model.states is None else tuple(model.states)


@lru_cache(maxsize=16)
def numbered_states(n: int) -> tuple[State, ...]:
    return tuple(State(f"x{number}") for number in range(1, n + 1))


def _library(value: Any) -> str | None:
    # Recognised by module, so that neither library is imported on behalf of users who do not use it.
    for kind in () if isinstance(value, Declaration) else type(value).__mro__:
        for library in ("control", "scipy.signal"):
            if kind.__module__.startswith(library + "."):
                return library
    return None


def from_library(value: Any) -> Any:
    """Return a python-control or scipy.signal system as one of ours, and anything else unchanged."""
    library = _library(value)
    if library is None:
        return value
    dt = getattr(value, "dt", None) or None
    if all(hasattr(value, field) for field in "ABCD"):
        return StateSpace(value.A, value.B, value.C, value.D, dt=dt)
    if library == "scipy.signal" and hasattr(value, "gain"):
        zeros = np.atleast_2d(value.zeros)
        each = zip(zeros, np.broadcast_to(value.gain, len(zeros)), strict=True)
        rows = [[_from_roots(own, value.poles, gain, dt)] for own, gain in each]
    elif library == "scipy.signal" and hasattr(value, "num"):
        rows = [[TransferFunction(num, value.den, dt=dt)] for num in np.atleast_2d(value.num)]
    elif hasattr(value, "num") and hasattr(value, "den"):
        rows = [
            [TransferFunction(num, den, dt=dt) for num, den in zip(nums, dens, strict=True)]
            for nums, dens in zip(value.num, value.den, strict=True)
        ]
    else:
        raise ProblemError(f"must be in state-space or transfer-function form, not a {type(value).__name__}")
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else TransferMatrix(rows, dt=dt)


def _from_roots(zeros: Any, poles: Any, gain: float, dt: float | None) -> TransferFunction:
    path = TransferFunction(*conversion.from_roots(zeros, poles, gain), dt=dt)
    if not conversion.polynomial_holds(poles, dt is not None):
        path = RealisedPath(path.num, path.den, conversion.lags_in_series(zeros, poles, gain), dt=dt)
    return changed(path, _given=(tuple(zeros), tuple(poles), gain))


def linear_model(value: Any) -> LinearModel:
    return values.instance(from_library(value), StateSpace, TransferFunction, TransferMatrix, NonMinimal)


def _path(value: Any) -> TransferFunction | float:
    if values.is_number(value):
        return values.finite(value)
    path = from_library(value)
    if isinstance(path, StateSpace) and path.B.shape[1] == 1 and path.C is not None and len(path.C) == 1:
        form = (path.A, path.B, path.C, np.zeros((1, 1)) if path.D is None else path.D)
        num, den = conversion.from_state_space(*form)
        if conversion.keeps_own_states(path.A, path.dt is not None):
            return changed(RealisedPath(num, den, form, dt=path.dt), _given=path)
        return changed(TransferFunction(num, den, dt=path.dt), _given=path)
    if not isinstance(path, TransferFunction):
        raise ProblemError(f"must be a TransferFunction or a number, not {show(path)}")
    return path


def _operand(value: Any) -> TransferFunction:
    try:
        path = _path(value)
    except ProblemError as error:
        raise ProblemError(f"what is combined with a TransferFunction {error.message}", caller()) from None
    return path if isinstance(path, TransferFunction) else TransferFunction([path], [1])
