"""Signals of time for scenarios: steps, ramps and sines, which add, scale and pass through a lag."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpcgen.problem import values
from mpcgen.problem.errors import ProblemError, caller


def _checked(what: str, value: Any, convert: Callable[[Any], Any] = values.finite) -> Any:
    try:
        return convert(value)
    except ProblemError as error:
        raise ProblemError(f"{what} {error.message}", caller()) from None


@dataclass(frozen=True)
class _Term:
    """One shape that is zero before `start`, with its response to a lag in closed form."""

    shape: Literal["step", "slope", "sine"]
    size: float
    start: float
    frequency: float = 0.0
    lag: float = 0.0

    def __call__(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        t = np.maximum(time - self.start, 0.0)
        decay = np.exp(-t / self.lag) if self.lag else np.zeros_like(t)
        if self.shape == "step":
            # 3 * 0.3 < 0.9 in floating point, and must still count as the step's sample.
            value = (time >= self.start - 1e-12 * abs(self.start)) * (1 - decay)
        elif self.shape == "slope":
            value = t - self.lag * (1 - decay)
        else:
            angle, ratio = self.frequency * t, self.frequency * self.lag
            value = (np.sin(angle) - ratio * (np.cos(angle) - decay)) / (1 + ratio**2)
        return self.size * value


@dataclass(frozen=True)
class _SampledLag:
    """A lag whose input is read at the multiples of `dt` and held in between."""

    source: Profile
    size: float
    lag: float
    dt: float

    def __call__(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        time = np.maximum(time, 0.0)
        index = (time / self.dt).astype(int)
        held = self.source(self.dt * np.arange(index.max(initial=0) + 1))
        # The lag is behind its input by each change of that, decayed since. Every pass looks twice as far back.
        gaps, back = -np.diff(held, prepend=0.0), 1
        while back < len(gaps):
            gaps[back:] += math.exp(-back * self.dt / self.lag) * gaps[:-back]
            back *= 2
        return self.size * (held[index] + gaps[index] * np.exp((index * self.dt - time) / self.lag))


def _calls(terms: tuple[_Term | _SampledLag, ...]) -> Iterator[str]:
    """Yield the calls that make these terms. A ramp is two slopes in a row."""
    show, remaining = values.show, iter(terms)
    for term in remaining:
        if isinstance(term, _SampledLag):
            source = term.source * term.size
            text = repr(source) if len(list(_calls(source.terms))) == 1 else f"({source!r})"
            yield f"{text}.lagged({show(term.lag)}, dt={show(term.dt)})"
            continue
        size, start = show(term.size), show(term.start)
        if term.shape == "step":
            call = f"step({size}, at={start})"
        elif term.shape == "sine":
            call = f"sine({size}, period={show(2 * math.pi / term.frequency)}, start={start})"
        else:
            end = cast(_Term, next(remaining)).start
            call = f"ramp({show(term.size * (end - term.start))}, start={start}, end={show(end)})"
        yield f"{call}.lagged({show(term.lag)})" if term.lag else call


@dataclass(frozen=True)
class Profile:
    """A signal of time. Profiles add to each other and to numbers, and scale by numbers."""

    constant: float = 0.0
    terms: tuple[_Term | _SampledLag, ...] = ()

    __array_ufunc__ = None  # so that a NumPy number on the left uses the operators below

    def __call__(self, time: ArrayLike) -> NDArray[np.float64]:
        """Return the values at the given times."""
        times = np.asarray(time, dtype=float)
        return sum((term(times) for term in self.terms), np.full(times.shape, self.constant))

    def __repr__(self) -> str:
        """Read like the sum that declares it."""
        constant = [values.show(self.constant)] if self.constant or not self.terms else []
        return " + ".join([*constant, *_calls(self.terms)])

    def lagged(self, time_constant: float, *, dt: float | None = None) -> Profile:
        """Return this signal after a first-order lag of unit gain that starts at rest.

        With `dt`, the lag reads the signal at that interval and holds it, as a discrete model does.
        """
        lag = _checked("a lag's time constant", time_constant, values.positive)
        if any(term.lag for term in self.terms):
            raise ProblemError("a profile takes one lag; put further dynamics in the scenario's plant", caller())
        if dt is not None:
            interval = _checked("a lag's dt", dt, values.positive)
            return Profile(self.constant, (_SampledLag(Profile(terms=self.terms), 1.0, lag, interval),))
        return Profile(self.constant, tuple(replace(term, lag=lag) for term in self.terms))

    def __add__(self, other: Profile | float) -> Profile:
        added = _checked("what is added to a profile", other, as_profile)
        return Profile(self.constant + added.constant, self.terms + added.terms)

    def __mul__(self, other: float) -> Profile:
        factor = _checked("a profile's factor", other)
        return Profile(self.constant * factor, tuple(replace(term, size=term.size * factor) for term in self.terms))

    def __neg__(self) -> Profile:
        return self * -1

    def __sub__(self, other: Profile | float) -> Profile:
        return -(-self + other)

    def __rsub__(self, other: float) -> Profile:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def as_profile(value: Any) -> Profile:
    """Return a profile as it is, and a number as a constant one."""
    if isinstance(value, Profile):
        return value
    if not values.is_number(value):
        raise ProblemError(f"must be a number, or made of step(), steps(), ramp() and sine(), not {values.show(value)}")
    return Profile(values.finite(value))


def step(size: float, *, at: float = 0) -> Profile:
    """Return the signal that is zero before time `at`, and `size` from then on."""
    return Profile(terms=(_Term("step", _checked("step: size", size), _checked("step: at", at)),))


def steps(levels: Mapping[float, float]) -> Profile:
    """Return the signal that starts at zero and takes each level of ``{time: level}`` from its time on."""
    if not isinstance(levels, Mapping):
        raise ProblemError(f"steps takes a dict {{time: level}}, not {values.show(levels)}", caller())
    pairs = sorted(
        (_checked("steps: a time", time), _checked("steps: a level", level)) for time, level in levels.items()
    )
    profile, last = Profile(), 0.0
    for time, level in pairs:
        profile, last = profile + step(level - last, at=time), level
    return profile


def ramp(size: float, *, start: float, end: float) -> Profile:
    """Return the signal that moves in a straight line from zero at time `start` to `size` at `end`, and stays."""
    start, end = _checked("ramp: start", start), _checked("ramp: end", end)
    if end <= start:
        raise ProblemError(f"ramp: end {end:g} must come after start {start:g}", caller())
    slope = _checked("ramp: size", size) / (end - start)
    return Profile(terms=(_Term("slope", slope, start), _Term("slope", -slope, end)))


def sine(amplitude: float, *, period: float, start: float = 0) -> Profile:
    """Return the signal that is zero before time `start`, and ``amplitude * sin(2 pi (t - start) / period)`` after."""
    frequency = 2 * math.pi / _checked("sine: period", period, values.positive)
    return Profile(
        terms=(_Term("sine", _checked("sine: amplitude", amplitude), _checked("sine: start", start), frequency),)
    )
