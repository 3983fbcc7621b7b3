"""The choice between a process model and the richer structure that SRIV proposes.

SRIV proposes structures of up to 8 poles in one denominator and a numerator per input. Of those that tie, the lowest
YIC is taken: Young's criterion, `log(1 - R_T^2)` plus the logarithm of the coefficients' mean square relative error. It
is refitted like a process model, and must beat that to be used.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import correlate

from mpcgen.identification import process
from mpcgen.identification.description import certainties
from mpcgen.identification.evidence import CLEAR, NONLINEAR, predicts_better, simplest, simulates_better, wins
from mpcgen.identification.output_error import EXACT, FINE, Data, Fit, Model, known_rows, refine
from mpcgen.identification.paths import PolynomialPath, reflections
from mpcgen.identification.selection import busiest, choose
from mpcgen.identification.sriv import Record
from mpcgen.identification.structure import MAX_DELAY, MAX_TERMS, Given

SLOW = 1 / 4  # of a rich test: a longer lag may have been fitted to drift


def best_fit(data: Data, given: Given) -> Fit:
    """Choose a structure, and fit it."""
    whole, data = data, _stretch(data)
    if given.delays or given.terms or (given.order or 1) > 2:
        best = _polynomial(data, given)
    else:
        best = _process_model(data, given)
        if not _leaves_nothing(best) and _overrules(rich := _polynomial(data, given), best):
            best = rich
        if given.order is None and not given.integrating and _may_be_misled(best):
            best = _plainest(data, best)
        best = process.without_unsigned_paths(best)
    return best if data is whole else refit(whole, best)


def refit(data: Data, fit: Fit) -> Fit:
    """Fit the same structure to more rows."""
    return refine(known_rows(data, fit.model), fit.model, fit.noise, tolerance=FINE)


def _process_model(data: Data, given: Given) -> Fit:
    """Find the best process model. In a step test, a lag that outlasts the test has to halve the error."""
    if not data.is_step_test or given.integrating:
        return _finished(process.search(data, given), given)
    settling = process.search(data, given, longest_lag=data.span)
    if process.is_cut_short(settling):
        slow = process.search(data, given)
        rival = refine(slow.data, replace(settling.model, start=slow.model.start))
        if rival.loss > 2 * slow.loss and simulates_better(slow, rival):
            return _finished(slow, given)
    return _finished(settling, replace(given, integrating=False))


def _leaves_nothing(fit: Fit) -> bool:
    """Tell whether the error is too near the noise for a richer structure to overrule the fit."""
    if not fit.model.active:
        return False
    if fit.data.is_step_test:
        return fit.loss < max(4 * fit.scatter, min(NONLINEAR, 100 * fit.scatter)) + 3 * EXACT
    frugal = fit.model.shared or len(fit.model.active) < 3  # or common poles may do as well with fewer parameters
    return fit.loss < 3 * EXACT or (frugal and len(fit.colour) == 1 and not _follows_an_input(fit))


def _follows_an_input(fit: Fit) -> bool:
    """Tell whether a white error is correlated with an input, at any dead time, by more than chance would have it."""
    data = fit.data
    error, longest = np.zeros(len(data.y)), data.longest_delay
    error[data.used] = fit.error / np.sqrt(fit.loss * len(fit.error))
    overlaps = (correlate(error, (u - u.mean()) / u.std())[len(u) - 1 :][: longest + 1] for u in data.u)
    return any(np.max(overlap**2) > 2 * np.log(10 * len(overlap)) for overlap in overlaps)


def _finished(fit: Fit, given: Given) -> Fit:
    if given.integrating is None:
        fit = process.with_integrator(fit)
    known = known_rows(fit.data, fit.model)
    if known is not fit.data:  # an idle path may have served to fit the first rows
        fit = process.without_idle_paths(refine(known, fit.model))
    if given.order is None:
        fit = process.with_lags_for_delays(fit)
    fit = _weighted(refine(known, fit.model, tolerance=FINE))
    return process.with_whole_delays(fit if given.order else process.without_idle_lags(fit))


def _weighted(plain: Fit, start: Model | None = None) -> Fit:
    """Refit on whitened data, which is more accurate under drift, unless the simulation shows that it is misled."""
    if len(plain.colour) == 1 or plain.data.is_step_test:
        return plain
    fit = refine(plain.data, start or plain.model, plain.colour)
    fit = refine(plain.data, fit.model, fit.colour, tolerance=FINE)
    sharper = len(fit.error) * np.log(plain.innovation / fit.innovation) > 2 * len(fit.model.parameters())
    return fit if sharper and fit.loss < 1.2 * plain.loss else plain


def _record(data: Data, longest: int = 0) -> tuple[Record, int]:
    """Return the experiment in which the inputs move most, and its first row.

    Holes in the output are bridged. That serves only to propose structures: each is then fitted to `data`.
    """
    run = max(data.runs, key=lambda run: np.isfinite(data.y[run]).sum() * (data.u[:, run].var(axis=1) + 1e-3).prod())
    measured = np.flatnonzero(np.isfinite(data.y[run]))
    y = np.interp(np.arange(measured[-1] + 1), measured, data.y[run][measured])
    u = data.u[:, run][:, : len(y)]
    lead = max(min(len(y) // 2, MAX_DELAY), longest) + MAX_TERMS
    history = np.pad(u - u.mean(axis=1, keepdims=True), ((0, 0), (lead, 0)), mode="edge")
    return Record(y, np.ascontiguousarray(history), EXACT), run.start


def _stretch(data: Data) -> Data:
    """Return the part of a long log on which to search."""
    record, first = _record(data)
    part = busiest(record)
    if part.stop - part.start == len(record.y):
        return data
    rows = slice(first + part.start, first + part.stop)
    return replace(data, u=data.u[:, rows], y=data.y[rows], edges=(0, part.stop - part.start))


def _polynomial(data: Data, given: Given) -> Fit:
    """Fit the structure that SRIV finds best."""
    estimate = choose(_record(data, max(given.delays or [0]))[0], given).estimate
    structure, poles = estimate.structure, reflections(estimate.lags)
    paths = tuple(
        PolynomialPath(poles, delay, terms, structure.integrating) if terms else None
        for delay, terms in zip(structure.delays, structure.terms, strict=True)
    )
    model = Model(paths, "free", shared=True)
    plain = process.simplest_start(refine(known_rows(data, model), model))
    plain = process.with_first_rows(data, plain)
    return _weighted(refine(plain.data, plain.model, tolerance=FINE), replace(model, start=plain.model.start))


def _overrules(rich: Fit, simple: Fit) -> bool:
    """Tell whether the evidence for the richer structure is clear, on the rows that both were fitted to."""
    common = simple.data.without(np.isnan(rich.data.y))
    rich, simple = (Fit(common, fit.model, fit.noise) for fit in (rich, simple))
    if not rich.model.active or (
        rich.model.start == "free" and rich.model.slowest > 3 * common.span and rich.loss > 0.01
    ):
        return False
    if (rich.model.integrating or rich.model.slowest > common.span) and max(certainties(rich)) < CLEAR:
        return False
    if rich.data.is_step_test:
        settles = rich.model.slowest < common.span / 3 and rich.model.integrating == simple.model.integrating
        return (
            settles and rich.loss < simple.loss / 4 and simulates_better(rich, simple) and predicts_better(rich, simple)
        )
    if rich.model.integrating and not simple.model.integrating and simple.model.slowest < common.span / 2:
        return rich.loss < simple.loss / 2 and simulates_better(rich, simple) and predicts_better(rich, simple)
    return wins(rich, simple)


def _may_be_misled(fit: Fit) -> bool:
    """Tell whether a rich test leaves a large and coloured error, in which the search can lose its way."""
    return not fit.data.is_step_test and len(fit.colour) > 1 and fit.loss > 0.002


def _is_doubtful(fit: Fit) -> bool:
    """Tell whether the search may have bent a slow or late path to a drifting error."""
    if fit.independent > len(fit.error) / 5:
        return False
    late = len(fit.model.active) > 1 and max(path.dead_time for path in fit.model.active.values()) > fit.data.span / 16
    return late or not fit.model.active or (fit.model.slowest > SLOW * fit.data.span and min(certainties(fit)) < CLEAR)


def _plainest(data: Data, fit: Fit) -> Fit:
    """Compare with a few common poles and no dead time, which need no search.

    A doubtful fit must simulate clearly better than those do. Any other gives way if they settle and halve its error.
    """

    def of_order(order: int) -> Fit:
        starts = (PolynomialPath(reflections(np.poly([pole] * order)), 1, order) for pole in (0.6, 0.95))
        models = (Model((path,) * len(fit.data.u), shared=True) for path in starts)
        return min((refine(data, model) for model in models), key=lambda trial: trial.loss)

    plain = simplest(map(of_order, (2, 3)))
    rival = plain if len(plain.error) == len(fit.error) else refine(fit.data, plain.model)
    if not fit.model.active:
        return plain if rival.loss < fit.loss / 2 else fit
    if _is_doubtful(fit):
        return fit if simulates_better(fit, rival) else plain
    settles = plain.model.slowest < SLOW * data.span
    return plain if settles and rival.loss < fit.loss / 2 and simulates_better(rival, fit) else fit
