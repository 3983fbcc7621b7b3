from types import SimpleNamespace

import numpy as np
import pytest

from mpcgen_runtime.search import search_slow_steps
from mpcgen_runtime.timing import Times, duration


def test_an_interruption_is_seen_but_is_not_the_algorithms_worst():
    times = Times.of([[1, 900, 6], [2, 2, 7]])
    assert (times.mean, times.median, times.worst, times.worst_sample, times.worst_seen) == (3, 2, 6, 2, 900)


@pytest.mark.parametrize(
    ("seconds", "text"), [(2.4e-7, "240 ns"), (9.999e-4, "1 ms"), (0.01234, "12.3 ms"), (6, "6 s")]
)
def test_duration(seconds, text):
    assert duration(seconds) == text


class SlowInOneCorner:
    """Takes 100 ns for each of twelve measurements at its top, in any step but the first."""

    def reset(self, u):
        pass

    def _replay(self, y, r, d, applied):
        count = (y == 1).sum(axis=1) * (np.arange(len(y)) > 0)
        return SimpleNamespace(nanoseconds=100.0 * count, iterations=count)


def test_the_search_climbs_to_a_corner_that_chance_would_miss():
    ranges = dict.fromkeys("uyr", (-np.ones(12), np.ones(12)))
    found = search_slow_steps(SlowInOneCorner(), ranges, episodes=2000, repeats=2, patience=np.inf)
    assert Times.of(found.seconds).worst == pytest.approx(1200e-9)
    assert (found.kind, found.iterations, found.steps) == ("jump", 12, 8000)
    assert (found.episode["y"][-1] == 1).all()
