"""One output's transfer functions from its inputs: structure, coefficients, standard errors and held-out fit.

Held-out rows are the end of each experiment. They score a model that was chosen and fitted without them, and a constant
error counts in full. If the level drifts, the prediction starts from that of the last fifth of the rows before them,
except in a step test. That shift is at most a quarter of the response's standard deviation, and the report gives it,
with the error of the plain simulation. The reported model is then refitted on all rows; for a step test it is chosen
afresh. If an input's only test lies in those rows, none are held out. In a long log the search uses a stretch of 10,000
rows or more in which every input moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from mpcgen._arguments import is_list
from mpcgen.identification.contest import best_fit, refit
from mpcgen.identification.description import Description, PathFit, common_lags
from mpcgen.identification.errors import Array, DataError, columns, vector, whole_number
from mpcgen.identification.first_row import rival_start
from mpcgen.identification.output_error import Data, Fit
from mpcgen.identification.structure import MAX_DELAY, MAX_ORDER, MAX_TERMS, Given
from mpcgen.problem import TransferFunction
from mpcgen.problem.values import is_number, show

MOST_DRIFT = 0.25  # of the response's spread: how far the level may be moved before held-out rows are predicted


@dataclass(frozen=True, eq=False)
class TransferFit:
    """The model `den(z^-1) (y - y_mean) = sum_j num[j](z^-1) (u_j - u_mean[j]) + constant`.

    Attributes
    ----------
    den, num
        Coefficients in ascending powers of z^-1. `num` has an array per input, whose leading zeros are its dead time.
    den_error, num_error
        Their standard errors.
    delays
        Each input's first power of z^-1, or None if it has no effect on the output.
    integrating
        Whether `den` has a root at exactly 1.
    gains, gain_errors
        Each input's steady-state gain (with an integrator, the slope per sample) and its standard error.
    r2, yic
        R_T^2 of the simulated response, and Young's criterion, over all rows.
    held_out_from, held_out_r2, held_out_rms
        The first held-out row, and the fit from there on of a model made without those rows. None without any.
    held_out_shift, held_out_plain_rms
        The drift in level before the held-out rows, which their prediction starts from; and its error without that.
    noise_order
        The order of the filter that whitened the noise: 0 for white noise.
    simulated
        The response to the inputs, from the fitted initial state; in held-out rows, of the model made without them.
    paths
        Each input's gain, time constants and dead time, or None if it has no effect.
    start
        How the plant started: at `"rest"`, at rest with all inputs `"zero"`, or in a `"free"` state.
    offset
        The steady output less `y_mean` (with an integrator, its slope) while the inputs are at `u_mean`.
    """

    den: Array
    num: tuple[Array, ...]
    den_error: Array
    num_error: tuple[Array, ...]
    delays: tuple[int | None, ...]
    integrating: bool
    gains: Array
    gain_errors: Array
    u_mean: Array
    y_mean: float
    constant: float
    r2: float
    yic: float
    held_out_from: int | None
    held_out_r2: float | None
    held_out_rms: float | None
    noise_order: int
    simulated: Array = field(repr=False)
    paths: tuple[PathFit | None, ...] = field(default=(), repr=False)
    start: str = "free"
    offset: float = field(default=0.0, repr=False)
    held_out_shift: float = 0.0
    held_out_plain_rms: float | None = None

    def response(self, u: ArrayLike) -> Array:
        """Return the change in the output, from rest, for changes `u` in the inputs (a row per sample)."""
        inputs = columns(u, "u")
        if inputs.shape[1] != len(self.num):
            raise DataError(f"u has {inputs.shape[1]} columns, but the model has {len(self.num)} inputs")
        pairs = zip(_polynomials(self), inputs.T, strict=True)
        return np.sum([lfilter(num, den, signal) for (num, den), signal in pairs], axis=0)

    def row(self, dt: float) -> list[TransferFunction | int]:
        """Return this output's row of a `TransferMatrix`, for data sampled every `dt`."""
        return [
            0 if path is None else TransferFunction(list(path[0]), list(path[1]), delay=path[2] * dt, dt=dt)
            for path in paths_in_z(self)
        ]


def _polynomials(fit: TransferFit) -> list[tuple[Array, Array]]:
    """Return each path over its own denominator: the product of many slow poles loses digits."""
    paths = fit.paths or [None] * len(fit.num)
    return [(path.num, path.den) if path else (num, fit.den) for path, num in zip(paths, fit.num, strict=True)]


def paths_in_z(fit: TransferFit) -> list[tuple[Array, Array, int] | None]:
    """Return each input's numerator and denominator in descending powers of z, and the dead time left over."""
    paths: list[tuple[Array, Array, int] | None] = []
    pairs = list(zip(_polynomials(fit), fit.delays, strict=True))
    for (num, den), delay in pairs:
        if delay is None:
            paths.append(None)
            continue
        # Paths with the same poles get the same denominator, so that they can share states.
        spans = [len(b) - max(d - 1, 0) for (b, a), d in pairs if d is not None and np.array_equal(a, den)]
        size = max([len(den), *spans])
        dead = max(len(num) - size, 0)
        top = np.pad(num[dead:], (0, size - len(num) + dead))
        paths.append((top[delay - dead :], np.pad(den, (0, size - len(den))), dead))
    return paths


def fit_transfer_function(
    u: ArrayLike,
    y: ArrayLike,
    *,
    order: int | None = None,
    delays: int | Sequence[int] | None = None,
    terms: int | Sequence[int] | None = None,
    integrating: bool | None = None,
    holdout: float = 0.3,
) -> TransferFit:
    """Fit discrete transfer functions from the inputs to one output: the simplest that the data supports.

    Parameters
    ----------
    u, y
        Evenly sampled inputs (a column each) and the output, in engineering units. Neither need start at rest.
    order, delays, terms, integrating
        The number of poles; for each input (or for all) its first power of z^-1 and its number of coefficients; and
        whether one pole is an integrator. Whatever is left out is chosen from the data.
    holdout
        The share of the rows, at the end, that plays no part in choosing the structure and scores the model. The
        coefficients are then refitted on all rows.

    Raises
    ------
    ValueError
        If the data cannot determine a model: too few rows, a constant signal, or inputs that move together.
    """
    inputs = columns(u, "u")
    output = vector(y, "y", len(inputs))
    return fit_experiments(inputs, output, (0, len(output)), order, delays, terms, integrating, holdout)


def fit_experiments(
    inputs: Array,
    output: Array,
    edges: tuple[int, ...],
    order: int | None = None,
    delays: int | Sequence[int] | None = None,
    terms: int | Sequence[int] | None = None,
    integrating: bool | None = None,
    holdout: float = 0.3,
    disturbances: int = 0,
) -> TransferFit:
    """Fit one model to the experiments between `edges`. The output is NaN where it was not measured."""
    given = _given(inputs.shape[1], order, delays, terms, integrating)
    if not (is_number(holdout) and 0 <= holdout <= 0.5):
        raise DataError(f"holdout must be from 0 to 0.5, not {show(holdout)}; it is a share of the rows, and 0 is none")
    check_length(int(np.isfinite(output).sum()), inputs.shape[1], given)
    check_excitation(inputs, [f"input {index}" for index in range(inputs.shape[1])])
    for index, delay in enumerate(given.delays or ()):
        if np.ptp(inputs[: len(output) - delay, index]) == 0:
            raise DataError(f"with a delay of {delay}, the data ends before the response to an input's first move")
    if np.nanmin(output) == np.nanmax(output):
        raise DataError("y is constant, so there is no response to fit")

    u_mean, u_scale, y_mean, y_scale = inputs.mean(axis=0), inputs.std(axis=0), np.nanmean(output), np.nanstd(output)
    data = Data(np.ascontiguousarray((inputs / u_scale).T), (output - y_mean) / y_scale, edges, disturbances)
    held_out = _held_out(data, holdout)
    trained = best_fit(data.without(held_out), given)
    # In a step test every move counts, so the structure is chosen afresh.
    fit = best_fit(data, given) if data.is_step_test and held_out.any() else refit(data, trained)
    rival, doubted = rival_start(fit)
    if doubted and rival.loss < fit.loss:
        fit, rival, trained = rival, fit, refit(trained.data, rival)

    description, sources = Description(fit, y_scale / u_scale), range(inputs.shape[1])
    paths = tuple(
        replace(path, signed=False, rival_gain=rival.gain(j) * description.scales[j]) if path and j in doubted else path
        for j, path in enumerate(map(description.path, sources))
    )
    den, nums = description.den(), list(map(description.num, sources))
    gains, gain_errors = np.transpose([path.gain if path else (0.0, 0.0) for path in paths])
    scored = held_out & np.isfinite(data.y)
    wander = _wander(trained)
    predicted = trained.simulated + wander
    missed = float(np.mean((data.y - predicted)[scored] ** 2)) if scored.any() else None
    varies = missed is not None and np.ptp(data.y[scored]) > 0
    values, errors = np.hstack([den[:, 1:], *nums])
    relative = (errors[values != 0] / values[values != 0]) ** 2
    offset = float(y_scale * _offset(fit, gains * u_scale / y_scale))
    return TransferFit(
        den=den[0],
        num=tuple(num[0] for num in nums),
        den_error=den[1],
        num_error=tuple(num[1] for num in nums),
        delays=tuple(path.filter.shift if path else None for path in fit.model.paths),
        integrating=fit.model.integrating,
        gains=gains,
        gain_errors=gain_errors,
        u_mean=u_mean,
        y_mean=float(y_mean),
        constant=offset * float(common_lags(fit.model).sum()),
        r2=float(1 - np.mean(fit.error**2)),
        yic=float(np.log(fit.loss) + np.log(max(relative.mean(), 1e-200))) if len(relative) else 0.0,
        held_out_from=None if missed is None else int(np.flatnonzero(~held_out)[-1]) + 1,
        held_out_r2=float(1 - missed / np.var(data.y[scored])) if varies else None,
        held_out_rms=None if missed is None else float(y_scale * np.sqrt(missed)),
        noise_order=len(fit.colour) - 1,
        simulated=y_mean + y_scale * np.where(held_out, predicted, fit.simulated),
        paths=paths,
        start=fit.model.start,
        offset=offset,
        held_out_shift=float(y_scale * max(wander[scored], key=abs, default=0.0)),
        held_out_plain_rms=None
        if missed is None
        else float(y_scale * np.sqrt(np.mean((data.y - trained.simulated)[scored] ** 2))),
    )


def _wander(fit: Fit) -> Array:
    """Return how far the level has drifted by the last fifth of each experiment's fitted rows, to predict from there.

    In a step test such an error is as likely the model's own, so it stays in the score. So does whatever exceeds
    `MOST_DRIFT`: a model that is so far off is wrong.
    """
    shift = np.zeros(len(fit.data.y))
    for run in fit.data.runs if len(fit.colour) > 1 and not fit.data.is_step_test else ():
        error = (fit.data.y - fit.simulated)[run]
        if len(error := error[np.isfinite(error)]) >= 100:
            shift[run] = error[-len(error) // 5 :].mean()
    most = MOST_DRIFT * np.std(fit.simulated[fit.data.used])
    return np.clip(shift, -most, most)


def _offset(fit: Fit, gains: Array) -> float:
    """Return the last experiment's steady level, or an integrator's slope, with the inputs at their means."""
    data, model = fit.data, fit.model
    before = 0 if model.start == "zero" else data.u[:, data.edges[-2]]
    level = 0 if model.integrating and model.start != "free" else fit.plain_coefficients[-1]
    return float(level + gains @ (data.u.mean(axis=1) - before))


def _given(inputs: int, order: int | None, delays: Any, terms: Any, integrating: bool | None) -> Given:
    def each(values: Any, what: str, most: int) -> tuple[int, ...] | None:
        if values is None:
            return None
        listed = list(values) if is_list(values) else [values] * inputs
        if len(listed) != inputs:
            raise DataError(f"{what} has {len(listed)} values, but there are {inputs} inputs")
        numbers = tuple(whole_number(value, what, 0) for value in listed)
        if max(numbers) > most:
            raise DataError(f"{what} can be at most {most}, not {max(numbers)}")
        return numbers

    if order is not None and whole_number(order, "order", 1) > MAX_ORDER:
        raise DataError(f"order can be at most {MAX_ORDER}, not {order}")
    return Given(order, integrating, each(delays, "delays", MAX_DELAY), each(terms, "terms", MAX_TERMS))


def check_length(rows: int, inputs: int, given: Given, span: str = "in all") -> None:
    """Ask for ten rows for each coefficient, after the longest dead time."""
    needed = 10 * ((given.order or 1) + 1 + (sum(given.terms) if given.terms else inputs)) + max(given.delays or [0])
    if rows < needed:
        raise DataError(f"too little data: {rows} samples {span}, and this model needs at least {needed}")


def check_excitation(
    inputs: Array, labels: Sequence[str], span: str = "throughout", remedy: str = "leave it out"
) -> None:
    """Refuse inputs whose effects the data cannot show or tell apart."""
    for index, label in enumerate(labels):
        signal = inputs[:, index]
        if np.ptp(signal[:-2]) <= 1e-12 * abs(signal[0]):
            raise DataError(f"{label} is constant at {signal[0]:g} {span}, so its effect cannot be found; {remedy}")
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(inputs.T)))
    if sizes[0] < 1e-6:
        tied = " and ".join(label for label, share in zip(labels, directions[:, 0], strict=True) if abs(share) > 0.01)
        raise DataError(f"{tied} move together, so their effects cannot be told apart; leave one out")


def _held_out(data: Data, holdout: float) -> np.ndarray:
    """Mark the end of each experiment; or nothing, if an input's only test or most of the measurements lie there."""
    marked = np.zeros(len(data.y), dtype=bool)
    early, overall = np.zeros((2, len(data.u), len(data.u)))
    for run in data.runs:
        split = run.stop - int(holdout * (run.stop - run.start))
        if np.isfinite(data.y[run.start : split]).sum() >= 0.4 * np.isfinite(data.y[run]).sum():
            marked[split : run.stop] = True
        early += np.cov(data.u[:, run.start : run.start + max(int(0.85 * (split - run.start)), 2)])
        overall += np.cov(data.u[:, run])
    return marked & (np.linalg.eigvalsh(early)[0] > 0.05 * np.linalg.eigvalsh(overall)[0])
