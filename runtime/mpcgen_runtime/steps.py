"""Overshoot, rise time and settling time: how an output answers the changes of its setpoint."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mpcgen_runtime.loop import Array

FIGURES = ("overshoot", "rise_time", "settling_time")
RISE = (0.1, 0.9)  #: shares of the change
SETTLED = 0.02
_TAIL, _ROUNDING = 1e-4, 1e-12
_ALREADY_THERE = 0.01  #: of a first setpoint's distance from nominal


def onsets(rows: Array) -> NDArray[np.intp]:
    """Return the rows at which any column begins to change."""
    columns = np.ascontiguousarray(rows.T)
    moving = _moving(columns[(columns != columns[:, :1]).any(axis=1)])
    return np.flatnonzero((moving[:, 1:] & ~moving[:, :-1]).any(axis=0)) + 1


def _moving(values: Array) -> NDArray[np.bool_]:
    """Tell along the last axis where values differ from those before, by more than rounding or the tail of a lag."""
    moves = np.zeros(values.shape)
    np.abs(values[..., 1:] - values[..., :-1], out=moves[..., 1:])
    return moves > np.maximum(_TAIL * moves, _ROUNDING * np.abs(values)).max(axis=-1, keepdims=True)


def step_figures(y: Array, r: Array, nominal: float, events: Array, interval: float) -> dict[str, float | None]:
    """Return the worst of each figure over the changes of `r`; None if there is no change, or one lacks the figure.

    An answer is watched until the next of `events`, the rows at which something else begins to disturb the loop.
    """
    answers = [_figures(share, interval) for share in _answers(y, r, nominal, events)]
    worst = np.max(answers, axis=0) if answers else np.full(len(FIGURES), np.nan)
    return {name: float(value) if np.isfinite(value) else None for name, value in zip(FIGURES, worst, strict=True)}


def _answers(y: Array, r: Array, nominal: float, events: Array) -> Iterator[Array]:
    """Yield the output after each step or ramp of its setpoint, as a share of that change."""
    rounding, moving = _ROUNDING * np.abs(r).max(), _moving(r)
    moving[0] = abs(y[0] - r[0]) > _ALREADY_THERE * abs(r[0] - nominal) > rounding
    if not moving.any():
        return
    edges = np.flatnonzero(np.diff(moving, prepend=False, append=False))
    starts, held = edges[::2], edges[1::2]
    for start, steady, following in zip(starts, held, [*starts[1:], len(r)], strict=True):
        end = min([following, *events[events >= steady]])
        before = r[start - 1] if start else y[0]
        # What is held for less time than it took to reach, as at the crest of a sine, is no level to settle at.
        if end - steady >= steady - start and abs(r[end - 1] - before) > rounding:
            yield (y[start:end] - before) / (r[end - 1] - before)


def _figures(share: Array, interval: float) -> tuple[float, float, float]:
    if not np.isfinite(share).all():
        return np.nan, np.nan, np.nan
    begun, risen = (_crossing(share, level, int(np.argmax(share >= level))) for level in RISE)
    error = np.abs(share - 1)
    outside = np.flatnonzero(error > SETTLED)
    if not len(outside):
        settled = 0.0
    elif len(share) - (last := outside[-1]) > np.diff(outside).max(initial=1):  # else it may only be passing through
        settled = _crossing(share, 1 + np.copysign(SETTLED, share[last] - 1), last + 1)
    else:
        settled = np.nan
    rise = risen - begun if share.max() >= RISE[1] else np.nan
    return 100 * max(share.max() - 1, 0), rise * interval, settled * interval


def _crossing(values: Array, level: float, after: int) -> float:
    """Return where a straight line from the row before `after` meets `level`."""
    return after - (values[after] - level) / (values[after] - values[after - 1]) if after else 0.0
