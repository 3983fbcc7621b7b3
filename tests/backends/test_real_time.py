"""A real-time step has no good status where its linearisation says nothing of the true problem."""

import numpy as np
import pytest

from mpcgen import ODE, RTI, Constraint, FullState, Input, Output, Problem, Reference, Status

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STATES, DT, REST = ["x", "y", "vx", "vy"], 0.2, [0, 0, 0, 0]


def slide(x, u, p):
    drag = 0.2 * np.sqrt(x[2] ** 2 + x[3] ** 2 + 0.1)
    return [x[2], x[3], u[0] - drag * x[2], u[1] - drag * x[3]]


PUCK = Problem(
    model=ODE(slide, STATES),
    inputs=[Input(name, min=-2, max=2, weight=0.05) for name in ("ax", "ay")],
    outputs=[Output(name, weight=float(name in "xy")) for name in STATES],
    constraints=[Constraint(lambda x, u, p: x.x**2 + x.y**2, max=1, name="table")],
    estimator=FullState(),
    dt=DT,
    horizon=12,
    solver=RTI(),
)


@pytest.fixture(scope="module")
def module(compiled):
    return compiled(PUCK)


@pytest.fixture
def pair(module):
    return module.Controller(), Reference(PUCK)


@pytest.mark.parametrize("running", [False, True])
def test_a_curved_limit_that_is_out_of_reach_is_reported_at_once(pair, running):
    """At 3 m/s it takes 1.6 m to stop, and the table's edge is 1 m away. At its centre, that limit has no slope."""
    for controller in pair:
        for _ in range(running):
            controller.step(REST)
        assert controller.step([0, 0, 3, 0]) == pytest.approx([-2, 0], abs=1e-6)
        assert controller.status == Status.INFEASIBLE and "table" in str(controller.conflicts)


def test_steps_that_zigzag_along_a_limit_within_reach_stay_good_and_single(module):
    controller, x, steps = module.Controller(), [0, 0.9, 0, 0], []
    for _ in range(40):
        controller.step(x, [2, -1, 0, 0])
        assert controller.status == Status.OK
        x = controller.plan.x[1]
        steps.append(controller.plan.iterations)
    assert np.median(steps) == 1 and x[:2] == pytest.approx(np.array([2, -1]) / np.sqrt(5), abs=0.05)


@pytest.mark.parametrize("speed", [300, 1e4])
def test_a_wild_reading_gives_no_good_status_and_leaves_no_trace(pair, speed):
    """At such a speed the integrator diverges, though its linearisation along the last plan does not."""
    for controller in pair:
        controller.set_limits("table", max=np.inf)
        u = controller.step(REST, goal := [0.5, 0, 0, 0])
        controller.step([0, 0, speed, 0], goal)
        assert controller.status == Status.NUMERICAL
        controller.set_applied([0, 0])
        assert controller.step(REST, goal) == pytest.approx(u, abs=1e-9) and controller.status == Status.OK
