"""Expected figures come from the paper, and from a separate NumPy implementation under the same assumptions."""

import functools
import runpy

import numpy as np
import pytest

from mpcgen import Status
from mpcgen.simulation import record


@pytest.fixture(scope="module")
def problems(root):
    return runpy.run_path(str(root / "problems/cstr.py"))


@pytest.fixture(scope="module")
def run(problems, compiled):
    build = functools.cache(lambda name: compiled(problems[name]))

    def run(name, scenario="down"):
        [chosen] = [s for s in problems[name].scenarios if s.name == scenario]
        recording = record(problems[name], chosen, build(name).Controller())
        assert (recording.status <= Status.SOFT_LIMIT).all()
        return recording

    return run


def share_done(run):
    return (run.outputs[:, 0] - run.setpoints[0, 0]) / (run.setpoints[-1, 0] - run.setpoints[0, 0])


@pytest.mark.parametrize(
    ("name", "state"), [("hot_nonlinear", [0.10001, 438.54]), ("cold_nonlinear", [0.96389, 353.55])]
)
def test_steady_states(problems, name, state):
    assert [s.nominal for s in problems[name].model.states] == pytest.approx(state, rel=5e-5)


@pytest.mark.parametrize(("name", "minutes"), [("problem", 12.3), ("hot_linear", 19.8)])
def test_time_to_95_percent_in_the_hot_region(run, name, minutes):
    recording = run(name)
    assert recording.time[np.argmax(share_done(recording) >= 0.95)] - 1 == pytest.approx(minutes, rel=0.1)


@pytest.mark.parametrize(("name", "percent"), [("cold", 2), ("cold_linear", 30)])
def test_overshoot_in_the_cold_region(run, name, percent):
    assert round(100 * (share_done(run(name)).max() - 1)) == percent


@pytest.mark.parametrize("name", ["hot_nonlinear", "cold_nonlinear"])
def test_nonlinear_mpc_settles(run, name):
    assert share_done(run(name, "up"))[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("name", "least"), [("problem", 60), ("cold_linear", 50)])
def test_a_setpoint_out_of_reach_holds_the_coolant_at_its_limit(run, name, least):
    assert run(name, "beyond").u[-1, 0] == pytest.approx(least)
