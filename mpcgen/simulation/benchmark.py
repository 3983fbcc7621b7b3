"""Measure a compiled controller on a problem's scenarios, and on samples chosen to be slow."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from mpcgen.problem import PiecewiseLinear, Problem, Scenario, defaults
from mpcgen_runtime.loop import Array, Recording
from mpcgen_runtime.search import search_slow_steps
from mpcgen_runtime.status import Status
from mpcgen_runtime.timing import Times, time_in_c, time_in_python

REFERENCE_PATIENCE = 3.0
SEARCH_PATIENCE = 3.0
"""Seconds. A large problem gets fewer samples, and the report says how many."""


def measure(
    controller: Any,
    scenarios: Sequence[Scenario],
    recordings: Sequence[Recording],
    repeats: int,
    progress: Callable[[], None],
) -> tuple[dict[str, Any], list[Array]]:
    """Time the recordings in C and from Python. Return the report, and per recording each step's time from Python."""
    in_c, in_python, replays = [], [], []
    for recording in recordings:
        seconds, replay = time_in_c(controller, recording, repeats)
        in_c.append(seconds)
        replays.append(replay)
        in_python.append(np.array([time_in_python(controller, recording) for _ in range(repeats)]))
        progress()
    times = Times.of(np.hstack(in_c))
    places = [(s.name, k) for s, recording in zip(scenarios, recordings, strict=True) for k in range(len(recording.u))]
    iterations = np.concatenate([replay.iterations for replay in replays])
    report = {
        "c": asdict(times),
        "python": asdict(Times.of(np.hstack(in_python))),
        "worst_at": dict(zip(("scenario", "sample"), places[times.worst_sample], strict=True)),
        "binding": float(np.mean(np.concatenate([replay.active for replay in replays]) > 0)),
        "iterations": {"mean": float(iterations.mean()), "most": int(iterations.max())},
        "failed": sum(int(np.sum(replay.status > Status.SOFT_LIMIT)) for replay in replays),
    }
    return report, [seconds.min(axis=0) for seconds in in_python]


def measure_reference(reference: Any, recordings: Sequence[Recording], progress: Callable[[], None]) -> list[Array]:
    """Return the reference's time for each of the first samples of each recording."""
    seconds = []
    time_in_python(reference, recordings[0], patience=0)  # its first call imports and caches
    for recording in recordings:
        seconds.append(time_in_python(reference, recording, patience=REFERENCE_PATIENCE / len(recordings), follow=True))
        progress()
    return seconds


def speedup(reference: Sequence[Array], compiled: Sequence[Array]) -> float:
    """Return the ratio of the total times, over the samples that both ran."""
    shared = sum(ours[: len(theirs)].sum() for theirs, ours in zip(reference, compiled, strict=True))
    return float(np.concatenate(reference).sum() / shared)


def search(problem: Problem, controller: Any, recordings: Sequence[Recording], episodes: int, repeats: int) -> dict:
    """Search for slow steps across the signals' ranges, and return the report."""
    found = search_slow_steps(
        controller, ranges(problem, recordings), episodes=episodes, repeats=repeats, patience=SEARCH_PATIENCE
    )
    return {
        "steps": found.steps,
        "worst": Times.of(found.seconds).worst,
        "worst_seen": found.worst_seen,
        "kind": found.kind,
        "most_iterations": found.iterations,
        "samples": found.episode,
    }


def ranges(problem: Problem, recordings: Sequence[Recording]) -> dict[str, tuple[Array, Array]]:
    """Return each signal's range: its limits or one scale around nominal, and whatever the scenarios reached."""
    scales = defaults(problem)
    gains = getattr(problem.model, "gains", {})

    def span(signals: Sequence[Any], sizes: Array, seen: Sequence[Any]) -> tuple[Array, Array]:
        rows = []
        for signal, size in zip(signals, sizes, strict=True):
            ends = [signal.nominal - size, signal.nominal + size]
            if isinstance(gain := gains.get(signal.name), PiecewiseLinear):
                ends = sorted(float(gain(gain.inverse(signal.nominal) + offset)) for offset in (-size, size))
            limits = getattr(signal, "min", None), getattr(signal, "max", None)
            rows.append([e if x is None or math.isinf(x) else x for e, x in zip(ends, limits, strict=True)])
        values = np.vstack([np.transpose(rows), *(np.reshape(part, (-1, len(signals))) for part in seen)])
        values = np.where(np.isfinite(values), values, values[0])
        return values.min(axis=0), values.max(axis=0)

    def ahead(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = (problem.horizon, 1)
        return (np.tile(ends[0], rows), np.tile(ends[1], rows)) if problem.preview else ends

    outputs = span(problem.outputs, scales.output_scale, [part for run in recordings for part in (run.y, run.r)])
    result = {"u": span(problem.inputs, scales.input_scale, [run.u for run in recordings]), "y": outputs}
    result["r"] = ahead(outputs)
    if problem.disturbances:
        result["d"] = ahead(span(problem.disturbances, scales.disturbance_scale, [run.d for run in recordings]))
    return result
