"""The covariance of a fit's parameters and then its coefficients.

The error that a fit leaves understates what disturbed it, since the fit absorbs whatever looks like a response. So the
covariance allows for more than the error shows: a random walk, and a steady drift.

The walk is the one that would leave as much slow error as is seen, and the drift is of twice the error's size.
"""

import numpy as np
from scipy.signal import lfilter

from mpcgen.identification.errors import Array
from mpcgen.identification.noise import WHITE, whitening_filter
from mpcgen.identification.output_error import EXACT, Fit
from mpcgen.identification.sriv import inverse

BLOCKS = 10  # parts of the log, over which the error is summed to show its slow part
PLAUSIBLE = 0.1  # of an output's spread: the most drift or nonlinearity that a sound test is taken to hide


def covariance(fit: Fit, wary: bool = False) -> Array:
    """Allow for a steady drift of twice the error's size; if `wary`, for any plausible drift and nonlinearity."""
    rows = fit.weigh(fit.jacobian)
    influence = inverse(rows @ rows.T) @ rows  # of each sample's weighted error on the estimates
    if len(fit.colour) == 1:
        noise = _stationary(fit, influence)
    elif fit.data.is_step_test:
        noise = min(fit.scatter, fit.loss) * influence @ influence.T + _random_walk(fit, influence)
    else:
        noise = _stationary(fit, influence) + _random_walk(fit, influence)
    size = PLAUSIBLE * float(np.std(fit.data.y[fit.data.used]))
    if wary:
        return noise + _bias(fit, rows, influence, size * np.vstack([trends(fit, 1), trends(fit, 2), _bend(fit)]))
    return noise + _bias(fit, rows, influence, min(size, 2 * np.sqrt(fit.loss)) * trends(fit, 1))


def _stationary(fit: Fit, influence: Array) -> Array:
    """Return the part due to autoregressive noise."""
    colour = whitening_filter(fit.residual, EXACT)
    if np.abs(np.roots(colour)).max(initial=0) > 1 + 1 / len(fit.residual):
        colour = WHITE
    influence = lfilter([1.0], colour, influence[:, ::-1])
    variance = np.mean(np.convolve(fit.residual, colour, "valid") ** 2) + EXACT
    independent = fit.independent if len(colour) > 1 and len(fit.noise) == 1 else len(fit.residual)
    return variance * (1 + 2 * len(influence) / independent) * influence @ influence.T


def _random_walk(fit: Fit, influence: Array) -> Array:
    """Return the part due to the random walk that would leave as much slow error as is seen."""
    rows, count = fit.jacobian[:, fit.data.used], len(fit.error)
    blocks = 1.0 * (np.arange(count) * BLOCKS // count == np.arange(BLOCKS)[:, None])
    unfitted = blocks - blocks @ rows.T @ inverse(rows @ rows.T) @ rows
    seen = np.sum((unfitted @ fit.error) ** 2) - fit.scatter * np.sum(unfitted**2)
    expected = np.sum(np.cumsum(unfitted, axis=1) ** 2)
    walked = np.cumsum(lfilter(fit.noise, [1.0], influence[:, ::-1]), axis=1)[:, :-1]
    return max(seen, 0) / max(expected, 1) * walked @ walked.T


def _bias(fit: Fit, rows: Array, influence: Array, shapes: Array) -> Array:
    """Return the mean square of the bias from shapes that the model lacks.

    Each is taken to be present with a standard normal weight, which the error then narrows down (Bayes' rule).
    """
    shapes = fit.weigh(shapes)
    bias = influence @ shapes.T
    visible = shapes - bias.T @ rows
    variance = np.mean(fit.residual**2) + EXACT
    if len(fit.colour) > 1 and len(fit.noise) == 1:
        variance *= len(fit.error) / fit.independent
    spread = inverse(visible @ visible.T / variance + np.eye(len(shapes)))
    sizes = spread @ visible @ fit.residual / variance
    return bias @ (spread + np.outer(sizes, sizes)) @ bias.T


def trends(fit: Fit, power: int) -> Array:
    """Return a power of time for each experiment, of unit spread."""
    rows = np.zeros((len(fit.data.runs), len(fit.data.y)))
    for row, run in zip(rows, fit.data.runs, strict=True):
        row[run] = np.linspace(-1, 1, run.stop - run.start) ** power
        row /= np.std(row[run]) or 1.0
    return rows


def _bend(fit: Fit) -> Array:
    """Return the response, of unit spread, to a loss that grows with the square of the output's rise."""
    lags, row = fit.model.active[max(fit.model.active, key=fit.share)].filter.lags, np.zeros(len(fit.data.y))
    for run in fit.data.runs:
        row[run] = lfilter([1.0], lags, (fit.simulated[run] - fit.simulated[run.start]) ** 2)
    return row / (np.std(row[fit.data.used]) or 1.0)
