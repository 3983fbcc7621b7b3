"""The search among process models: one or two lags and dead time on each path, perhaps a zero or an integrator.

Each path starts as a gain, a lag and a dead time. It is fitted by least squares on the simulation error. A second lag
(or an oscillation), a zero, feed-through, and lags that differ between the paths are each added only on evidence, and a
path without evidence is dropped. Dead times are scanned up to half the record or 2000 samples. In a test with many
moves, a second lag replaces a dead time if it fits better.

An integrator needs clear evidence. A lag becomes one only if it is longer than the test, the integrator fits as well,
and the slope is four times its standard error. In a step test, a model with such a lag must first halve the error of
the best model without one.

The plant starts at rest at the first row's inputs, unless the data shows otherwise. Then it may have been at rest with
the inputs at zero, as a heater is that is switched on with its logger, or in any state.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from mpcgen.identification.description import SIGNED, certainties
from mpcgen.identification.errors import Array
from mpcgen.identification.evidence import (
    CLEAR,
    LATE,
    NONLINEAR,
    WEAK,
    likeliest_start,
    simplest,
    start_is_settled,
    wins,
)
from mpcgen.identification.output_error import EXACT, FINE, Data, Fit, Model, Start, free_motion, known_rows, refine
from mpcgen.identification.paths import ProcessPath
from mpcgen.identification.sriv import inverse, through
from mpcgen.identification.structure import Given


def search(data: Data, given: Given, longest_lag: float = math.inf) -> Fit:
    """Return the simplest process model that the data supports. A given order makes the paths share their poles."""
    variants = [(given.order is not None, data.longest_delay)]
    if len(data.u) > 1:
        # A few steps let a weak path take any shape, so common poles and short dead times are tried as well.
        short = int(LATE * data.span)
        variants = list(dict.fromkeys([(True, short), (given.order is not None, short), *variants]))
    fits, seen = [], []
    together: dict[Start, Model] = {}

    def first_order(blank: Model, longest: int) -> Fit:
        fit = _first_order(data, given, blank, longest)
        if blank.shared and not data.is_step_test:
            together[blank.start] = fit.model
        elif blank.start in together:  # common poles, let go, are a second starting point
            fit = min(fit, refine(data, replace(blank, paths=together[blank.start].paths)), key=_loss)
        return fit

    for shared, longest in variants:
        # Left to grow, a dead time can shed the first rows that would refute it. A step test has none to spare.
        blank = Model((), "rest", shared, longest_lag, math.inf if data.is_step_test else longest)
        fit = first_order(blank, longest)
        if not start_is_settled(fit):
            others = (first_order(replace(blank, start=start), longest) for start in _starts(data)[1:])
            fit = likeliest_start([fit, *others])
        if (known := known_rows(data, fit.model)) is not data:  # or a second lag would be spent on the first rows
            fit = refine(known, fit.model)
        if shared not in seen or any(path.dead_time > LATE * data.span for path in fit.model.active.values()):
            seen.append(shared)
            fits.append(with_first_rows(data, _climb(fit, given)))
    common = data.without(np.isnan(sum(fit.data.y for fit in fits)))
    rivals = {fit if len(fit.error) == len(common.used) else refine(common, fit.model): fit for fit in fits}
    best = rivals[simplest(rivals)]
    return Fit(best.data, replace(best.model, longest_delay=math.inf))


def with_first_rows(data: Data, fit: Fit) -> Fit:
    """Give back the first rows that the model turned out not to need left out, and judge its start again with them."""
    known = known_rows(data, fit.model)
    if len(known.used) <= len(fit.data.used):
        return fit
    fit = simplest_start(refine(known, fit.model))
    return fit if (rows := known_rows(data, fit.model)) is known else refine(rows, fit.model)


def _climb(fit: Fit, given: Given) -> Fit:
    data = fit.data
    if len(fit.colour) == 1:  # with nothing else amiss, an idle path shows at once
        fit = without_idle_paths(fit)
    if given.order == 2 and fit.model.active:
        index = min(fit.model.active)
        richer = (refine(data, fit.model.with_path(index, path)) for path in _richer(fit, index, 2) if not path.zero)
        fit = min(richer, key=_loss)
    for _ in range(2):
        before = fit.model.start
        fit = simplest_start(_enriched(fit, given))
        if fit.model.start == before:
            break
    return simplest_start(pruned) if (pruned := without_idle_paths(fit)) is not fit else fit


def _loss(fit: Fit) -> float:
    return fit.loss


def _lag(time: float, second: float | None = None) -> tuple[float, ...]:
    """Return the `poles` of one lag, or of two."""
    return (math.log(time),) if second is None else (math.log(time + second), -math.log(1 / time + 1 / second))


def _first_order(data: Data, given: Given, blank: Model, longest: int) -> Fit:
    """Give each path in turn its best time constant and dead time from a grid, then fit them together."""
    integrating = bool(given.integrating)
    grid = [()] if integrating else [_lag(time) for time in np.geomspace(0.5, data.span, 8)]
    shapes = [ProcessPath(poles, 0.0, integrating=integrating) for poles in grid]
    inputs = len(data.u)
    fit = Fit(data, replace(blank, paths=(shapes[len(shapes) * 2 // 3],) * inputs))
    for turn in range(1 if inputs == 1 else 2):
        model = fit.model
        for index in range(inputs):
            model = model.with_path(index, _scan(Fit(data, model), index, shapes, longest))
        if turn == 0 or Fit(data, model).loss < 1.5 * fit.loss:
            fit = min(fit, refine(data, model), key=_loss)
    return fit


def _scan(fit: Fit, index: int, shapes: Sequence[ProcessPath], longest: int) -> ProcessPath:
    """Return the best of these shapes for one path, at the best of all whole dead times, by fast correlation."""
    data = fit.data
    measured = np.isfinite(data.y)
    y, others = np.where(measured, data.y, 0), np.delete(fit.rows, fit.places[index], axis=0)

    def correlation(rows: Array, signals: list[Array]) -> Array:
        total = np.zeros((len(rows), longest + 1))
        for run, signal in zip(data.runs, signals, strict=True):
            size = fft.next_fast_len(len(signal) + longest + 1, real=True)
            total += fft.irfft(fft.rfft(rows[:, run], size) * fft.rfft(signal, size).conj(), size)[:, : longest + 1]
        return total

    trials = []
    for shape in shapes:
        _, numerators, lags = shape.filter
        basis = (np.vstack([others, free_motion(data, lags)]) if fit.model.start == "free" else others) * measured
        weights = inverse(basis @ basis.T)
        error = y - weights @ (basis @ y) @ basis
        moves = (data.moves(index, run, fit.model.start) + 1e-100 for run in data.runs)
        responses = [through(lags, shape.integrating, np.convolve(u, numerators[0])[: len(u)]) for u in moves]
        overlaps = correlation(np.vstack([error, basis]), responses)
        energy = correlation(measured[None] * 1.0, [response**2 for response in responses])[0]
        own = energy - np.sum(overlaps[1:] * (weights @ overlaps[1:]), axis=0)
        losses = error @ error - overlaps[0] ** 2 / np.where(own > 1e-9 * energy.max() + 1e-150, own, np.inf)
        # Under drift, one of many long dead times will fit well by chance.
        losses = np.maximum(losses, 1e-12) * (1 + np.arange(longest + 1) / 10) ** (3 / max(fit.independent, 20))
        trials.append((losses.min(), replace(shape, delay=float(losses.argmin() - 1))))
    return min(trials, key=lambda trial: trial[0])[1]


def _starts(data: Data) -> tuple[Start, ...]:
    first = data.u[:, list(data.edges[:-1])]
    could_be_off = first.any() and data.u.min() >= 0  # as a heater is, until the logger's first row
    return ("rest", "zero", "free") if could_be_off else ("rest", "free")


def simplest_start(fit: Fit) -> Fit:
    """Start at rest, unless the data shows otherwise."""
    if start_is_settled(fit):
        return fit
    models = (replace(fit.model, start=start) for start in _starts(fit.data))
    return likeliest_start([fit if model == fit.model else refine(fit.data, model, fit.noise) for model in models])


def _richer(fit: Fit, index: int, most_poles: int) -> Iterator[ProcessPath]:
    """Yield starting points with more lags or a zero, the simplest forms first."""
    path, span = fit.model.active[index], fit.data.span
    assert isinstance(path, ProcessPath)
    delay, path = path.dead_time, replace(path, pinned=False)
    room = most_poles - path.integrating - len(path.poles)
    # A first-order fit takes a second lag for dead time, and an inverse response too.
    short, latest = max(delay / 2, 0.7), int(delay) + 3
    if not path.poles and room:
        shapes = [replace(path, poles=_lag(time), delay=0.0) for time in np.geomspace(0.5, span / 4, 6)]
        yield (lagged := _scan(fit, index, shapes, latest))
        yield replace(lagged, zero=True)
        yield replace(path, poles=_lag(short), delay=0.0, zero=True)
    elif path.poles and room:
        time = math.exp(path.poles[0])
        yield (lagged := replace(path, poles=_lag(time, short), delay=delay / 2))
        periods = np.geomspace(0.7, span / 6, 14)  # over 2 pi
        shapes = [
            replace(path, poles=(math.log(2 * z * t), math.log(t / 2 / z)), delay=0.0)
            for t in periods
            for z in (0.15, 0.6)
        ]
        swinging = _scan(fit, index, [replace(shape, zero=False) for shape in shapes], latest)
        yield swinging
        yield replace(swinging, zero=True)
        yield replace(lagged, poles=_lag(time, 1.1 * short), delay=delay / 8, zero=True)
        yield replace(path, poles=_lag(0.7 * time, 5 * time), zero=True)
    if not path.zero:
        if (leading := replace(path, zero=True)).jumps:
            least = fit.data.shortest_delay + 1
            whole = {max(math.floor(path.delay) + step, least) for step in (0, 1)} | {least}
            trials = [replace(leading, delay=float(count), pinned=True) for count in sorted(whole)]
            yield min(trials, key=lambda trial: Fit(fit.data, fit.model.with_path(index, trial)).loss)
        else:
            yield leading


def _enriched(fit: Fit, given: Given) -> Fit:
    """Offer each path a second lag and a zero."""
    data, many = fit.data, len(fit.model.active) > 2
    for index in fit.model.active:
        if len(fit.colour) == 1 and data.is_step_test and fit.loss < 1.05 * fit.innovation:
            break  # nothing but noise is left
        forms: dict[tuple[bool, int], Fit] = {}
        for path in _richer(fit, index, given.order or 2):
            trial = refine(data, fit.model.with_path(index, path), only=index if many else None)
            form = (path.zero, len(path.poles))
            forms[form] = min(forms.get(form, trial), trial, key=_loss)
        for form in sorted(forms):
            if wins(forms[form], fit):
                fit = forms[form]
    return refine(data, fit.model) if many else fit


def without_idle_paths(fit: Fit) -> Fit:
    """Drop the paths that the data does not show, the weakest first."""
    strength = {index: Fit(fit.data, fit.model.with_path(index, None)).loss for index in fit.model.active}
    for index in sorted(strength, key=strength.__getitem__):
        if strength[index] > 30 * fit.loss and not fit.data.is_step_test:
            break
        without = refine(fit.data, fit.model.with_path(index, None))
        if not wins(fit, without):
            fit = without
    return fit


def without_unsigned_paths(fit: Fit) -> Fit:
    """Drop a step test's weak paths, if drift or a slight nonlinearity could have given them their sign."""
    while fit.data.is_step_test and len(fit.colour) > 1 and len(fit.model.active) > 1:
        pairs = zip(certainties(fit, wary=True), fit.model.active, strict=True)
        unsigned = [(certainty, index) for certainty, index in pairs if certainty < SIGNED and fit.share(index) < WEAK]
        if not unsigned:
            break
        fit = refine(fit.data, fit.model.with_path(min(unsigned)[1], None), fit.noise, tolerance=FINE)
    return fit


def is_cut_short(fit: Fit) -> bool:
    """Tell whether a lag would be longer if the model allowed it."""
    return any(
        math.exp(pole) > 0.9 * fit.model.longest_lag for path in fit.model.active.values() for pole in path.poles
    )


def with_integrator(fit: Fit) -> Fit:
    """Exchange lags for an integrator, if the log shows no sign of their settling."""
    if fit.model.integrating or fit.model.slowest < fit.data.span:
        return fit
    paths: list[ProcessPath | None] = []
    for path in fit.model.paths:
        if not isinstance(path, ProcessPath):
            paths.append(None)
        elif (times := -1 / path.roots.real)[0] > fit.data.span / 2:
            paths.append(replace(path, poles=_lag(times[1]) if len(times) > 1 else (), integrating=True))
        else:  # with a zero at the origin, a path that settles
            paths.append(replace(path, zero=True, integrating=True, pinned=False))
    trial = simplest_start(refine(fit.data, replace(fit.model, paths=tuple(paths)), fit.noise))
    # A slight drift bends a ramp as a very long lag does.
    shown = wins(fit, trial) and (
        len(fit.colour) == 1 or fit.model.slowest < 5 * fit.data.span or trial.loss > NONLINEAR
    )
    return trial if max(certainties(trial)) > CLEAR and not shown else fit


def with_lags_for_delays(fit: Fit) -> Fit:
    """Exchange a first-order path's dead time for a second lag, which is no more to fit, if both errors fall."""
    if fit.data.is_step_test or (fit.model.shared and len(fit.model.active) > 1):
        return fit
    for index in fit.model.active:
        path = fit.model.active[index]
        if len(path.poles) == path.terms == 1 and not path.integrating and path.delay > 1:
            lagged = replace(path, poles=_lag(math.exp(path.poles[0]), path.delay), delay=0.0, pinned=True)
            trial = refine(fit.data, fit.model.with_path(index, lagged))
            if trial.loss < fit.loss and trial.innovation < fit.innovation:
                fit = trial
    return fit


def without_idle_lags(fit: Fit) -> Fit:
    """Drop each second lag, or lag beside an integrator, that is over within a sample and adds nothing."""
    for index in fit.model.active:
        path = fit.model.active[index]
        times = -1 / path.roots.real
        if len(times) + path.integrating > 1 and times[-1] < 0.5:
            model = fit.model.with_path(index, replace(path, poles=_lag(times[0]) if len(times) > 1 else ()))
            if not any(isinstance(each, ProcessPath) and each.jumps and not each.pinned for each in model.paths):
                trial = refine(fit.data, model, fit.noise)
                fit = fit if wins(fit, trial) else trial
    return fit


def with_whole_delays(fit: Fit) -> Fit:
    """Round each dead time that the data cannot tell from a whole number of samples, or from none."""
    for index, path in fit.model.active.items():
        if not path.pinned:
            delay = fit.model.value(index, -1)
            for whole in sorted({round(delay), max(round(delay), 0)}, reverse=True):
                pinned = replace(fit.model.active[index], delay=float(whole), pinned=True)
                trial = refine(fit.data, fit.model.with_path(index, pinned), fit.noise)
                errors = [each.residual @ each.residual / len(each.residual) + EXACT for each in (trial, fit)]
                if len(fit.residual) * math.log(errors[0] / errors[1]) < 7 or (
                    delay < 0 == whole and not wins(fit, trial)
                ):
                    fit = trial
                    break
    return fit
