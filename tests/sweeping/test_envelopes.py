from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from mpcgen.sweeping.envelopes import envelope_of
from mpcgen_runtime.metrics import Signal


@pytest.mark.parametrize("rows", [1, 7, 700, 5003])
def test_a_bin_holds_the_extremes_of_the_rows_in_force_from_its_start(rows):
    y, dt = np.random.default_rng(rows).standard_normal((rows, 1)), 0.3
    y[5::11] = np.nan
    recording = SimpleNamespace(dt=dt, substeps=1)
    run = SimpleNamespace(scenario="s", outputs=[Signal("y")], inputs=[], y=y, r=y, u=y[:, :0], recording=recording)
    [envelope] = envelope_of(run, passed=False).values()
    least, greatest = envelope.bounds[0, :, 0]
    edges = np.floor(np.arange(len(least) + 1) * envelope.width / dt + 1e-9).astype(int)
    for at, (start, end) in enumerate(pairwise(edges)):
        seen = [value for value in y[start : max(end, start + 1), 0] if value == value] or [np.nan]
        np.testing.assert_equal([least[at], greatest[at]], [min(seen), max(seen)])
    assert np.isnan(envelope.bounds[1]).all()
