"""What the user should know before trusting a fit.

A gain is decided if it is five times its standard error, its lags are shorter than the test, and its sign is decided.
That is so if the gain, or the step response part of the way through the test, is two and a half times its standard
error, and the response goes that way by the end of the test. A step test's weak path is left out if drift or a slight
nonlinearity could have given it its sign.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from mpcgen.identification.feedback import runaway_time, under_feedback
from mpcgen.identification.logfile import Log, Signal
from mpcgen.identification.transfer import TransferFit

POOR_FIT = 0.7


def has_sign(fit: TransferFit, index: int) -> bool:
    path = fit.paths[index]
    return path is not None and path.signed


def _outlasts(log: Log, fit: TransferFit, index: int) -> bool:
    """Tell whether a path is so slow that the log shows too little of its response."""
    path = fit.paths[index]
    return path is not None and sum(time for time, _ in path.time_constants) > 0.9 * int(np.diff(log.edges).max())


def is_decided(log: Log, fit: TransferFit, index: int) -> bool:
    """Tell whether the log fixes a gain to about two fifths."""
    clear = bool(abs(fit.gains[index]) > 5 * fit.gain_errors[index])
    return clear and has_sign(fit, index) and not _outlasts(log, fit, index)


def unstable_outputs(log: Log) -> dict[str, float]:
    """Return the outputs that are unstable but were under feedback, each with the time in which it runs away."""
    run = slice(*max(pairwise(log.edges), key=lambda pair: pair[1] - pair[0]))
    u, found = np.array([signal.values[run] for signal in log.inputs]), {}
    for signal in log.outputs:
        y = signal.values[run]
        if (time := runaway_time(u, y)) and (under_feedback(u, y) or time < len(y) / 30):
            found[signal.name] = time * log.dt
    return found


def doubts(log: Log, fits: Sequence[TransferFit], holdout: float, unstable: Mapping[str, float]) -> Iterator[str]:
    split = fits[0].held_out_from
    still = split is not None and all(np.std(s.values[split:]) < 0.1 * np.std(s.values) for s in log.inputs)
    if split is None and holdout:
        yield "No rows were held out, because the test of an input lies at the end. Check the model on another test."
    if still:
        yield "The inputs hardly move in the held-out rows, so R_T^2 there says little. Judge by the RMS error."
    for signal, fit in zip(log.outputs, fits, strict=True):
        if signal.name in unstable:
            time = f"{unstable[signal.name]:.2g} {log.time_unit}".strip()
            yield (
                f'"{signal.name}" looks like an unstable plant under feedback: left alone, it would run away with a '
                f"time constant of about {time}. Only stable and integrating models are fitted, so do not use this one."
            )
        elif not any(fit.paths):
            yield f'No input has a measurable effect on "{signal.name}".'
        else:
            yield from _fit_doubts(log, signal, fit, still)
            yield from _standstill_doubts(signal, fit)
            yield from _gain_doubts(log, signal, fit)
    for index, signal in enumerate(log.inputs):
        if not any(fit.paths[index] for fit in fits):
            yield f'"{signal.name}" has no measurable effect on any output.'


def _fit_doubts(log: Log, signal: Signal, fit: TransferFit, still: bool) -> Iterator[str]:
    spread = np.nanstd(signal.values)
    r2 = fit.r2 if fit.held_out_rms is None else min(fit.r2, 1 - (fit.held_out_rms / spread) ** 2)
    r2 = r2 if still or fit.held_out_r2 is None else min(r2, fit.held_out_r2)
    if r2 < POOR_FIT:
        yield (
            f'The model of "{signal.name}" fits poorly (R_T^2 {r2:.2f}). Look at the plot: the cause may be noise, '
            "drift, a missing input, or a nonlinear plant."
        )
    known = np.flatnonzero(np.isfinite(signal.values))
    error = np.abs(np.diff((signal.values - fit.simulated)[known]))
    # An experiment's first rows answer to inputs from before the log, and the held-out rows have a model of their own.
    since = known[1:] - np.array(log.edges)[np.searchsorted(log.edges, known[1:], side="right") - 1]
    error[(since <= max(map(len, fit.num))) | (known[1:] == fit.held_out_from)] = 0
    worst = int(np.argmax(error > 0.9 * error.max()))
    if error[worst] > max(8 * np.quantile(error, 0.95), 0.5 * spread):
        row = known[worst + 1]
        yield (
            f'"{signal.name}" jumps to {signal.values[row]:g} in row {log.rows[row]}, which the model does not '
            "explain. If that is a bad reading, correct it and fit again."
        )


def _standstill_doubts(signal: Signal, fit: TransferFit) -> Iterator[str]:
    """Point out a reading that stays the same for long, while the model moves by far more than its rounding."""
    known = np.isfinite(signal.values)
    y, simulated = signal.values[known], fit.simulated[known]
    firsts = np.flatnonzero(np.diff(y, prepend=np.nan))
    lengths = np.diff(firsts, append=len(y))
    swings = np.maximum.reduceat(simulated, firsts) - np.minimum.reduceat(simulated, firsts)
    resolution = np.abs(np.diff(y[firsts])).min()
    stuck = (lengths >= 10) & (swings > max(0.5 * np.std(y), 4 * resolution))
    if (share := lengths[stuck].sum() / len(y)) > 0.1:
        yield (
            f'"{signal.name}" stands still in {share:.0%} of the rows while the model moves, for longest at '
            f"{y[firsts[np.argmax(lengths * stuck)]]:g}. A dead zone, a limit or a stuck sensor distorts a linear "
            "model: keep the part of the test in which it responds, with --from and --to."
        )


def _gain_doubts(log: Log, signal: Signal, fit: TransferFit) -> Iterator[str]:
    moves = np.column_stack([source.values - np.mean(source.values) for source in log.inputs])
    for index, source in enumerate(log.inputs):
        if (path := fit.paths[index]) is None or is_decided(log, fit, index):
            continue
        rate = log.dt if fit.integrating else 1.0
        gain, error = (value / rate for value in path.gain)
        if path.rival_gain is not None:
            rest, zero = (gain, path.rival_gain / rate)[:: 1 if fit.start == "rest" else -1]
            yield (
                f'The log does not show "{source.name}" at rest before its step, so it cannot decide the gain to '
                f'"{signal.name}": {zero:.3g} if it was switched on from 0, but {rest:.3g} if it had been at '
                f"{source.values[0]:g}, as in the first row. Give its earlier value with --before."
            )
            continue
        what = "the gain" if has_sign(fit, index) else "the gain, or even its sign,"
        slow = _outlasts(log, fit, index)
        cause = "the response is slower than the test is long" if slow else "noise or drift hides it"
        hint = " If it never does, as with a level, give --integrating." * (slow and not fit.integrating)
        if fit.start == "free" and np.std(fit.response(moves)) < 0.3 * np.nanstd(signal.values):
            hint = " If the input was stepped as the log began, give its earlier value with --before."
        yield (
            f'The log cannot decide {what} from "{source.name}" to "{signal.name}" ({gain:.3g} +- {error:.2g}): '
            f"{cause}. Make larger steps, and hold them until the output settles.{hint}"
        )
