"""A linear plant runs in C. It must do there what it does step by step, which test_plants.py holds to closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from mpcgen import (
    Disturbance,
    Input,
    Output,
    Problem,
    Scenario,
    StateSpace,
    TransferFunction,
    TransferMatrix,
    ramp,
    step,
)
from mpcgen.simulation.recurrence import Idle
from mpcgen.simulation.runs import run_scenario
from mpcgen.simulation.scenarios import plant_of, record_on
from mpcgen_runtime.loop import run_samples
from mpcgen_runtime.metrics import assess


def lags(delays=(0, 0, 0), through=0.0):
    a, b, c = delays
    return TransferMatrix(
        [
            [TransferFunction([through, 2], [4, 1], delay=a), TransferFunction([-1], [3, 1], delay=b), 0.3],
            [TransferFunction([1], [2, 3, 1], delay=c), TransferFunction([1.5], [5, 1]), TransferFunction([1], [6, 1])],
        ]
    )


def discrete(dt, delay=0):
    keep = np.exp(-dt / 4)
    path = TransferFunction([0.1, 1 - keep], [1, -keep], delay=delay * dt)
    return TransferMatrix([[path, 0, path], [0, path, 0.2]], dt=dt)


PROBLEM = Problem(
    model=lags(),
    inputs=[Input(name, nominal=3, min=2, max=4, move_weight=1) for name in "ab"],
    outputs=[Output("p", nominal=10), Output("q", nominal=-5)],
    disturbances=[Disturbance("w", nominal=1)],
    dt=1,
    horizon=6,
    preview=True,
)
SCENARIO = Scenario(
    "s",
    duration=40,
    setpoints={"p": 10 + step(1, at=3)},
    disturbances={"w": 1 + ramp(0.5, start=10, end=20)},
    input_disturbances={"b": step(0.2, at=25.5)},
    output_disturbances={"q": step(0.1, at=30).lagged(2)},
    noise={"p": 0.01},
)
MOVING = StateSpace(A=[[-0.3, 0.1], [0, -0.2]], B=np.eye(2) / 2, Bd=[0.1, 0])
CASES = {
    "the model": {},
    "dead times between the steps": {"plant": lags((1.3, 0.25, 7), through=0.4), "substeps": 2},
    "measurement delays": {"plant": lags((0.6, 0, 0), through=0.4), "delays": {"p": 2.45, "q": 1}},
    "a quicker discrete plant": {"plant": discrete(0.25, delay=3), "substeps": 2, "delays": {"q": 0.75}},
    "a slower discrete plant": {"plant": discrete(1.5, delay=1), "substeps": 4, "delays": {"p": 0.6}},
    "a start in motion behind delays": {"plant": MOVING, "initial_state": {"x1": 1}, "delays": {"p": 3.5}},
    "a start at other inputs": {"plant": lags((2, 0, 0)), "initial_inputs": {"a": 3.5}},
    "a plant that runs away": {"plant": replace(MOVING, A=[[0.3, 0], [0, -0.2]])},
}


class Counting:
    def __init__(self, controller):
        self.controller, self.steps = controller, 0

    def step(self, *sample):
        self.steps += 1
        return self.controller.step(*sample)

    def __getattr__(self, name):
        return getattr(self.controller, name)


@pytest.fixture(scope="module")
def module(compiled):
    return compiled(PROBLEM)


@pytest.mark.parametrize("case", CASES)
def test_the_loop_in_c_is_the_loop_in_python(module, case, monkeypatch):
    scenario, stepwise = replace(SCENARIO, **CASES[case]), Counting(module.Controller())
    expected = run_scenario(plant_of(PROBLEM, scenario), PROBLEM, scenario, stepwise)
    calls, original = [], module.Controller.step
    monkeypatch.setattr(module.Controller, "step", lambda *sample: calls.append(1) or original(*sample))
    run = run_scenario(plant_of(PROBLEM, scenario), PROBLEM, scenario, module.Controller())
    assert stepwise.steps >= 40 and len(calls) == (4 if "motion" in case else 0)
    for field in ("y", "u", "outputs", "status"):
        np.testing.assert_allclose(getattr(run.recording, field), getattr(expected.recording, field), rtol=1e-9)
    assert assess(run)["runaways"] == assess(expected)["runaways"]
    assert run.runaways or "away" not in case


@pytest.mark.parametrize("stepwise", [False, True])
def test_a_prolonged_plant_settles_where_its_held_disturbances_put_it(module, stepwise):
    scenario = replace(SCENARIO, plant=lags((1.3, 0.25, 7)), substeps=2)
    plant, controller = plant_of(PROBLEM, scenario), module.Controller()
    record_on(plant, PROBLEM, scenario, controller)
    plant.prolong(2 * 200)
    held = Idle(np.array([3.5, 3.0]), Counting(controller) if stepwise else controller)
    *_, last = run_samples(held, plant, 2, np.zeros((200, 2)), np.zeros((200, 1)), np.zeros((200, 2)))
    a, b, w, on_q = 0.5, 0.2, 0.5, 0.1 * (1 - np.exp(-9.5 / 2))
    assert last.outputs[-1] == pytest.approx([10 + 2 * a - b + 0.3 * w, -5 + a + 1.5 * b + w + on_q], abs=1e-9)
