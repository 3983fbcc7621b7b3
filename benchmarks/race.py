"""Choosing each solver's best configuration, and timing solvers side by side."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.cases import Case
from mpcgen.lowering.form import Array
from mpcgen_runtime.timing import Times

ACCURACY = 1e-6  #: of each input's range
_BURST = 0.005  #: seconds for which one solver repeats before the next has its turn
_LEAST_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Pass:
    """One run through a case's samples, or through the first of them: a time and a first input for each."""

    seconds: Array
    u: Array


Solver = Callable[[float], Pass]  #: runs through the samples, and may stop once it has spent so many seconds


@dataclass(frozen=True, eq=False)
class Entry:
    """A solver in one configuration."""

    name: str
    where: str  #: "c" or "python"
    configuration: str
    solver: Solver


#: One configuration at ever tighter tolerances. Each entry is made only when the one before was not accurate.
Ladder = Iterable[Entry]


def choose(case: Case, ladders: Iterable[Ladder], patience: float) -> list[Entry]:
    """Return the accurate configurations that may be the fastest; failing any, the one that came closest.

    A configuration is dropped when it has spent `patience` seconds, or several times what the best one needed.
    """
    accurate: list[tuple[float, Entry]] = []
    closest: list[tuple[bool, float, Entry]] = []
    for ladder in ladders:
        for entry in ladder:
            best = min((total for total, _ in accurate), default=math.inf)
            trial = entry.solver(min(patience, 4 * best + 0.02))
            error, cut_short = case.error(trial.u), len(trial.u) < len(case.u)
            if cut_short or error > ACCURACY:
                closest.append((cut_short, error, entry))
                if cut_short:
                    break
                continue
            repeats = min(5, 1 + int(0.1 / max(trial.seconds.sum(), 1e-9)))
            seconds = [trial.seconds, *(entry.solver(math.inf).seconds for _ in range(repeats - 1))]
            accurate.append((float(np.min(seconds, axis=0).sum()), entry))
            break
    if not accurate:
        return [min(closest, key=lambda found: found[:2])[2]] if closest else []
    accurate.sort(key=lambda found: found[0])
    return [entry for total, entry in accurate[:3] if total < 1.3 * accurate[0][0]]


def race(case: Case, entries: Sequence[Entry], seconds: float) -> list[dict[str, Any]]:
    """Let the entries take turns, each for about `seconds` in all, and report the fastest of each name and place."""
    passes: list[list[Pass]] = [[] for _ in entries]
    wholes: list[list[tuple[float, float]]] = [[] for _ in entries]
    spent, rounds = np.zeros(len(entries)), 0
    gc.disable()
    try:
        while rounds < _LEAST_ROUNDS or spent.min() < seconds:
            for at, entry in enumerate(entries):
                if rounds >= _LEAST_ROUNDS and spent[at] > min(seconds, spent.min() + _BURST):
                    continue  # a slow solver spreads its few turns over the whole race
                began = time.perf_counter()
                while True:
                    passes[at].append(entry.solver(math.inf))
                    if hasattr(entry.solver, "whole") and (time.perf_counter() - began < 0.1 or not rounds):
                        wholes[at].append(entry.solver.whole())
                    if time.perf_counter() - began > _BURST:
                        break
                spent[at] += time.perf_counter() - began
            rounds += 1
    finally:
        gc.enable()
    results = [_result(case, *parts) for parts in zip(entries, passes, wholes, strict=True)]
    best: dict[tuple[str, str], dict[str, Any]] = {}
    for result in results:
        key = result["solver"], result["where"]
        if key not in best or result["mean"] < best[key]["mean"]:
            best[key] = result
    return list(best.values())


def _result(case: Case, entry: Entry, passes: list[Pass], wholes: list[tuple[float, float]]) -> dict[str, Any]:
    samples = min(len(run.seconds) for run in passes)
    times = Times.of([np.maximum(run.seconds[:samples], 1e-9) for run in passes])
    both, loading = np.min(wholes, axis=0) if wholes else (math.nan, math.nan)
    return {
        "solver": entry.name,
        "where": entry.where,
        "configuration": entry.configuration,
        "samples": samples,
        "repeats": times.repeats,
        "mean": times.mean,
        "median": times.median,
        "worst": times.worst,
        "worst_sample": times.worst_sample,
        "mean_in_one_go": float(both - loading) / samples if wholes else None,
        "error": max(case.error(passes[0].u), case.error(passes[-1].u)),
    }
