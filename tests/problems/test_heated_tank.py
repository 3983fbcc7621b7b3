"""Expected figures come from a separate NumPy implementation under the same assumptions."""

import numpy as np
import pytest
import scipy.signal

import mpcgen
from mpcgen.simulation import record


@pytest.fixture
def load(root):
    return lambda name: mpcgen.load(f"{root}/problems/heated_tank.py:{name}")


def test_the_assumed_parameters_give_the_papers_model(load):
    problem = load("epsac")
    [num], den, _ = scipy.signal.cont2discrete((problem.model.num, problem.model.den), problem.dt)
    assert num.round(3).tolist() == [0, -3.563, -3.336]
    assert den.round(3).tolist() == [1, -1.814, 0.821]
    assert round(problem.outputs[0].nominal, 3) == 30.428


@pytest.mark.parametrize(
    ("name", "iae", "overshoot"),
    [("problem", 2130, (0, 0.2)), ("epsac", 3610, (3.06, 3.74)), ("epsac_fixed", 8170, (9, np.inf))],
)
def test_setpoints(load, compiled, name, iae, overshoot):
    problem = load(name)
    run = record(problem, problem.scenarios[0], compiled(problem).Controller())
    error = (run.outputs - run.setpoints)[:, 0]
    assert not run.status.any()
    assert problem.dt * np.abs(error).sum() == pytest.approx(iae, rel=0.1)
    assert overshoot[0] <= error[(run.time >= 1800) & (run.time < 2600)].max() < overshoot[1]
    assert run.u.min() == pytest.approx(0.005)
