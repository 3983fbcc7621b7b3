"""The least and the greatest that each signal was at each time, over any number of runs in any order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mpcgen_runtime.loop import Array
from mpcgen_runtime.metrics import Run

BINS = 512
_DRAWABLE = 1e100

#: A scenario's name, and the kind ("output", "setpoint" or "input"), name and unit of each of its signals.
Key = tuple[str, tuple[tuple[str, str, str], ...]]


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds over bins of time. The bins' `width` is a power of two, so that runs of any length and `dt` combine."""

    width: float
    bounds: Array  #: [all runs, those that passed] x [least, greatest] x signals x bins; NaN where there was none

    def __or__(self, other: Envelope) -> Envelope:
        width = max(self.width, other.width)
        ours, theirs = self._widened(width), other._widened(width)
        bounds = np.fmin(ours, theirs)
        np.fmax(ours[:, 1], theirs[:, 1], out=bounds[:, 1])
        return Envelope(width, bounds)

    def _widened(self, width: float) -> Array:
        if width == self.width:
            return self.bounds
        starts, bounds = np.arange(0, BINS, min(round(width / self.width), BINS)), np.full_like(self.bounds, np.nan)
        for side, extreme in enumerate((np.fmin, np.fmax)):
            bounds[:, side, :, : len(starts)] = extreme.reduceat(self.bounds[:, side], starts, axis=-1)
        return bounds


def envelope_of(run: Run, passed: bool) -> dict[Key, Envelope]:
    """Return the envelope of one run."""
    tracked = [i for i, signal in enumerate(run.outputs) if signal.tracked]
    kinds = {"output": run.outputs, "setpoint": [run.outputs[i] for i in tracked], "input": run.inputs}
    signals = tuple((kind, signal.name, signal.unit) for kind, group in kinds.items() for signal in group)
    values, interval = np.vstack([run.y.T, run.r.T[tracked], run.u.T]), run.recording.dt / run.recording.substeps
    values[~(np.abs(values) < _DRAWABLE)] = np.nan
    width = 2.0 ** math.ceil(math.log2(len(run.y) * interval / BINS))
    starts = (np.arange(BINS) * (width / interval) + 1e-9).astype(int)
    starts, bounds = starts[starts < len(run.y)], np.full((2, 2, len(signals), BINS), np.nan)
    # A bin repeats its last row until it is as long as the longest. That is several times quicker than `reduceat`.
    lasts = np.maximum(np.append(starts[1:], len(run.y)) - 1, starts)
    binned = values.take(np.minimum(starts + np.arange((lasts - starts).max() + 1)[:, None], lasts), axis=1)
    for side, extreme in enumerate((np.fmin, np.fmax)):
        bounds[: 1 + passed, side, :, : len(starts)] = extreme.reduce(binned, axis=1)
    return {(run.scenario, signals): Envelope(width, bounds)}


def widen(envelopes: dict[Key, Envelope], others: Mapping[Key, Envelope]) -> None:
    """Make `envelopes` hold `others` too."""
    for key, other in others.items():
        envelopes[key] = envelopes[key] | other if key in envelopes else other
