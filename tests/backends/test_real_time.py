"""A real-time step keeps curved limits, and has no good status where its linearisation says nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import odeint

from mpcgen import (
    ODE,
    RTI,
    SQP,
    Constraint,
    DiscreteModel,
    FullState,
    Input,
    Output,
    Problem,
    Reference,
    StateSpace,
    Status,
)
from mpcgen.model import defaults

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


def slide_on(x, u):
    return odeint(lambda x, _: slide(x, u, None), x, [0, DT], rtol=1e-10, atol=1e-12)[-1]


def closed_loop(controller, x, goal, samples, advance=slide_on):
    """Return the states after each sample, the inputs and the counts of steps. Every status must be good."""
    rows = []
    for _ in range(samples):
        u = controller.step(np.resize(x, len(goal)), goal)  # outputs beyond the states are not measured
        assert controller.status <= Status.SOFT_LIMIT
        rows.append((x := advance(x, u), u, controller.plan.iterations))
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize(("start", "goal"), [([0, 0.9], [2, -1]), ([0, 0], [6, 2])])
def test_the_loop_comes_to_rest_on_a_curved_limit_at_the_point_nearest_to_the_setpoint(module, start, goal):
    x, u, steps = closed_loop(module.Controller(), [*start, 0, 0], [*goal, 0, 0], 70)
    assert np.hypot(x[:, 0], x[:, 1]).max() < 1 + 1e-5 and steps[1:].max() == 1
    assert x[-1, :2] == pytest.approx(goal / np.hypot(*goal), abs=1e-4) and np.abs(u[-10:]).max() < 0.03


def test_the_reference_and_a_standby_take_the_same_steps_along_it(module, pair):
    (controller, reference), x, goal = pair, [0, 0.9, 0, 0], [2, -1, 0, 0]
    for _ in range(6):
        standby = module.Controller()
        standby.set_state(controller.get_state())
        u = controller.step(x, goal)
        assert standby.step(x, goal) == pytest.approx(u, abs=1e-7)
        assert reference.step(x, goal) == pytest.approx(u, abs=1e-6)
        x = slide_on(x, u)


def test_a_good_status_means_that_the_first_move_keeps_the_limit(module):
    """The setpoint jumps about, and the puck is pushed, so that the last plan is a poor guess."""
    controller, x, random, good = module.Controller(), np.zeros(4), np.random.default_rng(0), []
    allowed = 1 + 1e-4 * defaults(PUCK).constraint_scale[0]
    for goal in np.repeat(random.uniform(-6, 6, (30, 2)), 10, axis=0):
        x[2:] += random.normal(0, 0.1, 2)
        x = slide_on(x, controller.step(x, [*goal, 0, 0]))
        good += [x[0] ** 2 + x[1] ** 2] * (controller.status == Status.OK)
    assert len(good) > 250 and 0.999 < max(good) < allowed


def test_a_first_move_that_the_steps_cannot_bring_inside_has_no_good_status(compiled):
    """At a corner of this limit, each tangent sends the next step across the other side."""
    problem = replace(PUCK, constraints=[Constraint(lambda x, u, p: abs(x.x) + abs(x.y), max=1)])
    controller, x, statuses = compiled(problem).Controller(), [0.7, 0, 0, 0], set()
    for _ in range(60):
        x = slide_on(x, controller.step(x, [3, 0.5, 0, 0]))
        statuses.add(controller.status)
        assert controller.status != Status.OK or np.abs(x[:2]).sum() < 1 + 1e-4 * defaults(problem).constraint_scale[0]
    assert Status.MAX_ITERATIONS in statuses


def test_a_limit_that_never_binds_changes_no_input(module):
    controller, free = module.Controller(), Reference(replace(PUCK, constraints=[]))
    for x in ([0, 0, 0.5, 0], [0.1, 0, 0.4, 0.3], [0.2, 0.1, 0.3, 0.3]):
        assert controller.step(x, goal := [0.3, 0.4, 0, 0]) == pytest.approx(free.step(x, goal), abs=1e-8)


A, B = np.array([[1, DT], [0, 1]]), np.array([[DT**2 / 2], [DT]])
CART = Problem(
    model=StateSpace(A, B, np.eye(2), dt=DT, states=["place", "speed"]),
    inputs=[Input("force", min=-2, max=2, weight=0.01)],
    outputs=[Output("place"), Output("speed", weight=0)],
    estimator=FullState(),
    dt=DT,
    horizon=10,
)


def energy(x, u=None, p=None):
    return x[0] ** 2 + 2 * x[1] ** 2


def with_force(x, u, p=None):
    return energy(x) + 0.05 * (u[0] + 2) ** 2


METERED = DiscreteModel(lambda x, u, p: A @ x + B @ u, ["place", "speed"], output=lambda x, p: [*x, energy(x)])
CURVED = {
    "states": {"constraints": [Constraint(energy, max=1)]},
    "min": {"constraints": [Constraint(lambda x, u, p: -energy(x), min=-1)]},
    "mixed": {"constraints": [Constraint(with_force, max=1)]},
    "output": {
        "model": METERED,
        "outputs": [*CART.outputs, Output("energy", weight=0, max=1, hard=True, measured=False)],
    },
}


@pytest.mark.parametrize("kind", CURVED)
def test_a_cart_in_an_ellipse_keeps_it_and_comes_to_rest_as_under_sqp(compiled, kind):
    paths, limited = [], with_force if kind == "mixed" else energy
    for solver in (RTI(), SQP()):
        problem = replace(CART, solver=solver, **CURVED[kind])
        goal = [2, 0, 0][: len(problem.outputs)]
        x, u, _ = closed_loop(compiled(problem).Controller(), np.zeros(2), goal, 50, lambda x, u: A @ x + B @ u)
        assert limited(x[:-1].T, u[1:].T).max() == pytest.approx(1, abs=1e-4)
        paths.append(x)
    assert paths[0] == pytest.approx(paths[1], abs=1e-2) and paths[0][-1, 0] == pytest.approx(paths[1][-1, 0], abs=1e-4)


def test_the_way_round_an_obstacle_is_as_quick_as_under_sqp(compiled):
    """Its curvature is negative. With that mirrored, the puck would creep along the edge."""
    problem, errors = replace(PUCK, constraints=[Constraint(lambda x, u, p: x.x**2 + x.y**2, min=1)]), []
    for solver in (RTI(), SQP()):
        x, _, _ = closed_loop(compiled(replace(problem, solver=solver)).Controller(), [-2, 0.3, 0, 0], [2, 0, 0, 0], 40)
        assert np.hypot(x[:, 0], x[:, 1]).min() > 1 - 1e-5
        errors.append(np.sum((x[:, :2] - [2, 0]) ** 2))
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


def test_the_loop_comes_to_rest_on_a_soft_curved_limit(compiled):
    """At rest the penalty on the excess balances the pull of the setpoint."""
    problem, rests = replace(CART, constraints=[Constraint(energy, max=1, hard=False)]), []
    for solver in (RTI(), SQP()):
        controller = compiled(replace(problem, solver=solver)).Controller()
        x, u, _ = closed_loop(controller, np.zeros(2), [2, 0], 80, lambda x, u: A @ x + B @ u)
        assert np.abs(u[-10:]).max() < 1e-3
        rests.append(x[-1])
    assert rests[0] == pytest.approx(rests[1], abs=1e-5)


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
