"""When a richer model has earned its place.

Plant logs drift, so their samples are far from independent, and a lower error alone proves little. There are two
tests, each a likelihood ratio against a price per parameter (Schwarz's criterion). One takes the simulation error, and
counts only its independent samples. The other takes the error after whitening, to which drift adds nothing.

What could be drift in disguise (a slow mode, a late weak path, an initial state) must pass both. In a step test, where
no manipulated input makes as many as twelve full moves (a ramp counts as two), the simpler model must also miss by more
than 1% of the variance, or by a hundred times the richer one's error, and a slow mode must explain more than a steady
drift would. In other tests, the final fit is made on whitened data where that is sharper; and under strong drift, a
slow or late path must also beat a plain model with two or three poles and no dead time. That model replaces any other
whose error it clearly halves.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from mpcgen.identification.description import SIGNED, certainties
from mpcgen.identification.output_error import Fit, refine
from mpcgen.identification.paths import Path
from mpcgen.identification.sriv import inverse
from mpcgen.identification.uncertainty import trends

CLEAR = 4  # the standard errors by which a gain or a slope must show, to bear out a mode that does not settle
LATE = 1 / 8  # of an experiment: a longer dead time or lag could be the trace of drift
WEAK = 0.2  # of an output's spread: a path that does less could be the trace of drift or of nonlinearity
NONLINEAR = 0.01  # the share of an output's variance by which a sound linear model may miss a real plant


def _size(fit: Fit) -> float:
    """Count parameters. A long dead time is one of many that noise could favour, and so is a start from zero."""
    model = fit.model
    poles = sum(len(path.poles) for index, path in model.active.items() if model.owns_poles(index))
    delays = sum(0.5 + math.log1p(path.dead_time) / math.log(len(fit.error)) for path in model.active.values())
    return len(fit.coefficients) + poles + delays + 0.5 * (model.start == "zero")


def simulates_better(rich: Fit, simple: Fit) -> bool:
    count = rich.independent
    price = max(math.log(count), 3) * max(_size(rich) - _size(simple), 0.5)
    return count * math.log(simple.loss / rich.loss) > price


def predicts_better(rich: Fit, simple: Fit) -> bool:
    count = len(rich.error)
    price = 1.25 * math.log(count) * max(_size(rich) - _size(simple), 0.5)
    return count * math.log(simple.innovation / rich.innovation) > price


def wins(rich: Fit, simple: Fit) -> bool:
    """Tell whether to give up `simple`. What could be drift in disguise must pass both tests."""
    steps, simulates, predicts = rich.data.is_step_test, simulates_better(rich, simple), predicts_better(rich, simple)
    if _is_contrary(rich) and not _is_contrary(simple) and rich.loss > simple.loss / 2:
        return False
    if simple.model.active and _could_mimic(rich, simple):
        if steps:
            # Whitening all but hides an initial state, and drift is not most of what a model misses by this much.
            gross = rich.model.start != simple.model.start and simple.loss > max(NONLINEAR, 4 * rich.loss)
            return simulates and (predicts or gross) and _needed(rich, simple) and not _adds_idle_mode(rich, simple)
        modest = all(len(path.poles) <= 2 for path in rich.model.active.values())
        return predicts and (simulates or (modest and rich.loss < simple.loss / 2)) and _keeps_gains(rich, simple)
    added = [index for index in rich.model.active if not simple.model.paths[index] and rich.data.stepped[index]]
    if steps and added and len(rich.colour) > 1 and (share := rich.share(added[0])) < WEAK:
        return simple.loss > 4 * rich.loss and (share > 0.7 * WEAK or _needed(rich, simple))
    if simulates and (len(rich.colour) == 1 or rich.loss < 0.7 * simple.loss):
        return True
    return (predicts and rich.loss < (0.7 if steps else 1.1) * simple.loss) or (simulates and predicts)


def _is_contrary(fit: Fit) -> bool:
    """Tell whether a path responds within the same row against its gain, as a controller's answer to noise seems to."""
    nums = (fit.numerator(j) @ path.filter.numerators for j, path in fit.model.active.items() if not path.filter.shift)
    return any(num[0] * num.sum() < 0 for num in nums)


def _keeps_gains(rich: Fit, simple: Fit) -> bool:
    """Tell whether the gains stay well determined, as they do not if the inputs have no part in a slow mode."""
    return rich.model.slowest < 1.5 * rich.data.span or max(certainties(rich)) > min(CLEAR, max(certainties(simple)))


def _adds_idle_mode(rich: Fit, simple: Fit) -> bool:
    """Tell whether a step test's slow mode does no more than a steady drift would, or leaves a clear gain undecided."""
    if rich.model.integrating or not rich.model.slowest > rich.data.span / 3 > simple.model.slowest:
        return False
    return _detrended(_detrended(simple)).loss < 1.2 * rich.loss or max(certainties(rich)) < SIGNED < max(
        certainties(simple)
    )


def _detrended(fit: Fit) -> Fit:
    """Refit without the steady drift that the error shows, to first order."""
    ramps = trends(fit, 1)
    rows = np.vstack([ramps, fit.jacobian])[:, fit.data.used]
    drift = (inverse(rows @ rows.T) @ (rows @ fit.error))[: len(ramps)] @ ramps
    return refine(replace(fit.data, y=fit.data.y - drift), fit.model)


def simplest(fits: Iterable[Fit]) -> Fit:
    """Go through the fits from the smallest up, and keep the last that earns its place."""
    return reduce(lambda best, fit: fit if wins(fit, best) else best, sorted(fits, key=_size))


def likeliest_start(fits: Sequence[Fit]) -> Fit:
    """Choose among fits that differ in their start, the last of them free.

    A start from zero ties the gain to the first rows. Unless the test hints at it, the steps must bear that gain out.
    """

    def is_credible(fit: Fit) -> bool:
        if fit.model.start != "zero" or _could_be_switched_on(fit):
            return True
        tied, free = (np.array([each.gain(index) for index in fit.model.active]) for each in (fit, fits[-1]))
        return bool(np.linalg.norm(tied - free) < WEAK * np.linalg.norm(tied))

    return simplest(filter(is_credible, fits))


def _could_mimic(rich: Fit, simple: Fit) -> bool:
    """Tell whether a model adds what can take the shape of a drift: a slow mode, a late path or an initial state."""
    new, old, long = rich.model, simple.model, rich.data.span * LATE
    slower = new.slowest > max(2 * old.slowest, long) and not old.integrating

    def slow(path: Path) -> int:
        return int(np.sum(path.roots.real > -1 / long))

    for index, path in new.active.items():
        before = old.paths[index]
        if path.dead_time > long >= (before.dead_time if before else 0) and rich.share(index) < 2 * WEAK:
            return True
        if before is None:
            slower &= rich.share(index) < WEAK
        elif path.terms > before.terms and slow(path) > max(slow(before), 1):
            return True
    return slower or (
        old.start != new.start != "rest" and (rich.data.is_step_test or new.slowest > long or new.integrating)
    )


def _needed(rich: Fit, simple: Fit) -> bool:
    """Tell whether the simple model misses a step test by more than a real plant's slight nonlinearity explains."""
    if simple.loss - simple.scatter > NONLINEAR or simple.loss > 100 * rich.loss:
        return True
    if (rich.model.start, simple.model.start) == ("zero", "rest") and _could_be_switched_on(simple):
        return simple.loss > 2 * rich.loss
    never_settles = simple.model.slowest > 2 * rich.data.span > rich.model.slowest
    return rich.model.start != simple.model.start and (never_settles or _starts_moving(simple))


def _could_be_switched_on(fit: Fit) -> bool:
    """Tell whether the test itself turns an input off or nearly so, which makes it likely that all began that way."""
    u = fit.data.u
    return bool(u[:, 0].any() and np.any(np.abs(u.min(axis=1)) < 0.05 * u.max(axis=1)))


def start_is_settled(fit: Fit) -> bool:
    """Tell, without fitting it, that no other start could win against this one at rest."""
    if fit.model.start != "rest" or not fit.data.is_step_test or _could_be_switched_on(fit):
        return False
    return (
        fit.loss < min(NONLINEAR, 50 * fit.scatter)
        and fit.model.slowest < 2 * fit.data.span
        and not _starts_moving(fit)
    )


def _starts_moving(fit: Fit) -> bool:
    """Tell whether an output has a clear slope before the first move of any input."""
    for run in fit.data.runs:
        u = fit.data.u[:, run]
        y = fit.data.y[run][: np.argmax((u != u[:, :1]).any(axis=0))]
        time = np.flatnonzero(np.isfinite(y))
        if len(time) >= 5:
            slope, _ = np.polyfit(time, y[time], 1)
            error = math.sqrt(fit.innovation / len(time)) / np.std(time)
            if abs(slope) > 4 * error and abs(slope) * fit.model.slowest > 0.3:
                return True
    return False
