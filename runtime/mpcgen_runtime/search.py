"""A search for the samples on which a compiled controller is slowest."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpcgen_runtime.loop import Array

EPISODE = 4
"""Steps after each reset: one cold start, and then jumps."""
_REFINED = 8
_SCREENING_REPEATS = 3


@dataclass(frozen=True)
class Slowest:
    """What a search found. `seconds` has a row per repeat and a column per step of the slowest episodes."""

    steps: int
    seconds: Array
    worst_seen: float
    iterations: int
    """The most that any step took."""
    kind: str
    """Whether the slowest step was a "cold start" or a "jump"."""
    episode: Mapping[str, Array]
    """Its samples: the last input `u`, and `y`, `r` and `d`, from the reset up to the slowest step."""


def search_slow_steps(
    controller: Any,
    ranges: Mapping[str, tuple[Array, Array]],
    *,
    episodes: int,
    repeats: int,
    patience: float,
    seed: int = 0,
) -> Slowest:
    """Try cold starts and jumps at random, and then vary the slowest to make them slower.

    Parameters
    ----------
    ranges
        The lowest and highest values of "u", "y", "r" and, if there are disturbances, "d", in the shape of one sample.
    episodes
        How many resets to try, each followed by `EPISODE` steps.
    repeats
        How often the slowest are timed again at the end.
    patience
        Seconds after which to try no further episodes.
    """
    rng = np.random.default_rng(seed)
    found: list[tuple[float, dict[str, Array]]] = []
    worst_seen, iterations, tried = 0.0, 0, 0
    began = time.perf_counter()
    while tried < episodes and ((spent := (time.perf_counter() - began) / patience) < 1 or not found):
        episode = _draw(rng, ranges)
        if found and max(tried / episodes, spent) > 0.5:
            parent = found[rng.integers(len(found))][1]
            episode = {key: np.where(rng.random(new.shape) < 0.2, new, parent[key]) for key, new in episode.items()}
        seconds, most = _time(controller, episode, _SCREENING_REPEATS)
        found = sorted([*found, (seconds.min(axis=0).max(), episode)], key=lambda entry: -entry[0])[:_REFINED]
        worst_seen, iterations, tried = max(worst_seen, seconds.max()), max(iterations, most), tried + 1
    # The screening picked these for being slow, perhaps by bad luck, so only fresh measurements count.
    seconds = np.hstack([_time(controller, episode, repeats)[0] for _, episode in found])
    index, position = divmod(int(seconds.min(axis=0).argmax()), EPISODE)
    return Slowest(
        steps=tried * EPISODE,
        seconds=seconds,
        worst_seen=float(max(worst_seen, seconds.max())),
        iterations=iterations,
        kind="jump" if position else "cold start",
        episode={key: rows[: position + 1] for key, rows in found[index][1].items()},
    )


def _draw(rng: np.random.Generator, ranges: Mapping[str, tuple[Array, Array]]) -> dict[str, Array]:
    """Draw samples, half of their values at an end of the range, and often over only a part of it."""
    episode = {}
    for key, (low, high) in ranges.items():
        reach = min(1.0, 10 ** rng.uniform(-1, 1))
        position = reach * np.clip(rng.uniform(-2, 2, (EPISODE, *low.shape)), -1, 1)
        episode[key] = (low + high) / 2 + position * (high - low) / 2
    return episode


def _time(controller: Any, episode: Mapping[str, Array], repeats: int) -> tuple[Array, int]:
    applied = np.roll(episode["u"], -1, axis=0)
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a sample that fails takes time too
        for _ in range(repeats):
            controller.reset(u=episode["u"][0])
            replay = controller._replay(episode["y"], episode["r"], episode.get("d"), applied)
            rows.append(replay.nanoseconds * 1e-9)
    return np.array(rows), int(replay.iterations.max())
