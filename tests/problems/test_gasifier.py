"""Expected figures come from a separate NumPy implementation of the same controller and stand-in."""

import numpy as np
import pytest

import mpcgen
from mpcgen.simulation import record

UNITS = [1e3, 1, 1e5, 1]  # kJ/kg, kg, bar and K


@pytest.fixture(scope="module")
def load(root):
    return lambda name: mpcgen.load(f"{root}/problems/gasifier.py:{name}")


@pytest.fixture(scope="module")
def controller(load, compiled):
    return compiled(load("problem")).Controller()


def errors(problem, scenario, controller):
    run = record(problem, scenario, controller)
    assert not run.status.any()
    return np.abs(run.outputs - run.setpoints) / UNITS


@pytest.mark.parametrize(
    ("index", "peak", "iae"),
    [
        (0, [7.82, 20.7, 0.0659, 0.363], [19.4, 2743, 0.231, 2.82]),
        (1, [1.19, 1.52, 0.0439, 0.209], [108, 158, 7.11, 26.6]),
    ],
    ids=["step", "sine"],
)
def test_sink_pressure(load, controller, index, peak, iae):
    problem = load("problem")
    error = errors(problem, problem.scenarios[index], controller)
    assert error.max(axis=0) == pytest.approx(peak, rel=0.03)
    assert 0.25 * error.sum(axis=0) == pytest.approx(iae, rel=0.03)


def test_the_harsher_lags_give_the_papers_pressure_drops(load, controller):
    problem = load("harsher")
    drops = [errors(problem, scenario, controller)[:, 2].max() for scenario in problem.scenarios]
    assert drops == pytest.approx([0.076, 0.095], rel=0.03)  # Al Seyab and Cao's Table 3, at half and no load


def test_preview_follows_the_ramp_more_closely(load, controller, compiled):
    problem = load("preview")
    ahead = errors(problem, problem.scenarios[0], compiled(problem).Controller())
    blind = errors(load("problem"), problem.scenarios[0], controller)
    assert ahead[:, 2].sum() < 0.5 * blind[:, 2].sum()
    assert (ahead.max(axis=0) * UNITS < [output.tolerance for output in problem.outputs]).all()
