"""Linear models that are no plain state space, under nonlinear costs and constraints; and prices that are functions."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import mpcgen
from mpcgen import (
    RTI,
    Constraint,
    Cost,
    Disturbance,
    Input,
    NeuralNetwork,
    NonMinimal,
    Output,
    OutputBias,
    Parameter,
    PiecewiseLinear,
    Problem,
    Reference,
    Scenario,
    StateSpace,
    Status,
    TransferFunction,
    TransferMatrix,
    Wiener,
)
from mpcgen.analysis import analyse
from mpcgen.model.classes import classify
from mpcgen.simulation import record
from mpcgen.verification import Examination

P = 6
OPTIONS = {"native": {}, "single": {"precision": "single"}, "acados": {"backend": "acados"}}


@pytest.fixture(scope="module")
def make(compiled):
    return lambda problem, kind: (
        Reference(problem) if kind == "reference" else compiled(problem, flags=["-O0"], **OPTIONS[kind]).Controller()
    )


def ipopt(u, cost, rows):
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}}
    found = ca.nlpsol("s", "ipopt", {"x": ca.vec(u), "f": cost, "g": ca.densify(ca.vertcat(*rows))}, options)(ubg=0)
    return found["x"].full().reshape(-1, u.size1()), float(found["f"])


def assert_solves(plan, expected, tolerance):
    assert plan.status == Status.OK
    np.testing.assert_allclose(plan.u, expected[0], atol=tolerance)
    assert plan.cost == pytest.approx(expected[1], abs=30 * tolerance)


#: The input u comes through a lag after 2.5 samples, v at once, and the load a sample late.
PIPE = Problem(
    model=TransferMatrix([[TransferFunction([2], [4, 1], delay=2.5), 0.5, TransferFunction([1], [1], delay=1)]]),
    inputs=[Input("u", nominal=1, min=-1, max=3, move_weight=0.1), Input("v", min=-2, max=2, move_weight=0.2)],
    outputs=[Output("y", nominal=10, max=11.4, hard=True)],
    disturbances=[Disturbance("load")],
    costs=[Cost(lambda x, u, p: 0.1 * np.exp(u.v))],
    constraints=[Constraint(lambda x, u, p: u.u**2 + u.v**2, max=5)],
    dt=1,
    horizon=P,
    preview=True,
    name="pipe",
)


def pipe_by_hand(r, u_prev, d):
    """The lag starts at zero, and the outputs are sums of its step responses."""
    u = ca.SX.sym("u", 2, P)
    cost, rows = 0, []
    moves = [u[:, k] - (u[:, k - 1] if k else u_prev) for k in range(P)]
    for k in range(P + 1):
        lag = (u_prev[0] - 1) * 2 * (1 - np.exp(-k / 4))
        lag += sum(moves[j][0] * 2 * (1 - np.exp(-(k - j - 2.5) / 4)) for j in range(P) if k - j > 2.5)
        y = 10 + lag + 0.5 * u[1, min(k, P - 1)] + d[max(k - 1, 0)]
        cost += (y - r) ** 2 * (k > 0)
        rows.append(y - 11.4)
        if k < P:
            cost += 0.1 * moves[k][0] ** 2 + 0.2 * moves[k][1] ** 2 + 0.1 * ca.exp(u[1, k])
            rows += [ca.sumsqr(u[:, k]) - 5, u[:, k] - [3, 2], [-1, -2] - u[:, k]]
    return ipopt(u, cost, rows)


@pytest.mark.parametrize(
    ("kind", "tolerance"), [("reference", 1e-5), ("native", 1e-5), ("single", 2e-3), ("acados", 1e-4)]
)
def test_dead_time_and_feed_through_agree_with_ipopt(make, kind, tolerance):
    controller, d = make(PIPE, kind), np.array([0.2, 0.2, -0.3, 0.1, 0.4, 0])
    for r, u_prev in ((12, [1.3, 0.5]), (8.5, [0.5, -1])):
        point = {"x": [0], "r": [r], "u_prev": u_prev, "d": d[:, None]}
        assert_solves(plan := controller.solve(**point), expected := pipe_by_hand(r, u_prev, d), tolerance)
        assert plan.x.shape == (P + 1, 1)
        assert_solves(controller.solve(**point, guess=plan), expected, tolerance)


def test_a_limit_that_never_binds_leaves_the_loop_as_it_was(compiled):
    """So the estimator and the targets are those of the QP, whose loop is offset-free."""
    plain = replace(PIPE, costs=[], constraints=[], terminal="lqr", outputs=[Output("y", nominal=10, delay=1.5)])
    idle = replace(plain, constraints=[Constraint(lambda x, u, p: u.u**2 + u.v**2, max=100)], solver=RTI())
    scenario = Scenario("load", duration=60, setpoints={"y": 11}, input_disturbances={"u": -0.3})
    expected, run = record(plain, scenario, Reference(plain)), record(idle, scenario, compiled(idle).Controller())
    np.testing.assert_allclose(run.u, expected.u, atol=1e-7)
    assert run.y[-1, 0] == pytest.approx(11, abs=1e-3)
    assert (analyse(idle).problem_class, analyse(idle).passed) == ("NLP", True)


LAG = {"inputs": [Input("u", min=-2, max=2, move_weight=0.1)], "outputs": [Output("y")], "dt": 1, "horizon": P}


def test_the_reference_keeps_an_outputs_hard_limit_as_it_moves_an_input_onto_a_constraint():
    """The circle's tangent allows too much. The shortest way back would raise v, which acts on y at once."""
    reference = Reference(replace(PIPE, costs=[], solver=RTI()))
    reference.reset(u=[1.5, 1.8])
    u, v = reference.step([12.8], [14.6], [-4.7])
    assert reference.status == Status.OK and u**2 + v**2 == pytest.approx(5)
    assert reference.estimate.y[0] + 0.5 * (v - 1.8) == pytest.approx(11.4)


QUARTIC = [Cost(lambda x, u, p: 0.3 * u.u**4)]
HALF = StateSpace([[0.5]], [[1]], dt=1)
NET = NeuralNetwork([[[0.8]], [[1.5]]], [[0.0], [0.0]])
OTHERS = {
    "non_minimal": Problem(
        model=NonMinimal(TransferMatrix([[TransferFunction([1], [1, -0.5, 0], dt=1)]])), costs=QUARTIC, **LAG
    ),
    "gain": Problem(
        model=Wiener(HALF, gains={"y": PiecewiseLinear([-1, 0, 1], [-1, 0, 3])}),
        costs=QUARTIC,
        estimator=OutputBias(),
        **LAG,
    ),
    "network": Problem(
        model=Wiener(HALF, gains={"y": NET}),
        costs=[Cost(lambda x, u, p: p.price * u.u)],
        parameters=[Parameter("price", nominal=0.4)],
        **LAG,
    ),
}


def lag_by_hand(name, x, r):
    u = ca.SX.sym("u", 1, P)
    cost, start, state, waiting = 0, x[0], x[0], x[-1]
    for k in range(P):
        state, waiting = 0.5 * state + (waiting if name == "non_minimal" else u[k]), u[k]
        y, goal = state, r / 3 if name == "gain" else r
        if name == "network":
            y = 1.5 * np.tanh(0.8 * start) + 1.2 / np.cosh(0.8 * start) ** 2 * (state - start)
        cost += (y - goal) ** 2 + 0.1 * (u[k] - (u[k - 1] if k else 0.2)) ** 2
        cost += 0.4 * u[k] if name == "network" else 0.3 * u[k] ** 4
    return ipopt(u, cost, [u.T - 2, -2 - u.T])


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("kind", ["reference", "native", "acados"])
def test_the_other_linear_models_agree_with_ipopt(make, kind, name):
    x = [0.7, 0.2] if name == "non_minimal" else [0.7]
    assert_solves(make(OTHERS[name], kind).solve(x, [1.8], [0.2]), lag_by_hand(name, x, 1.8), 1e-5)


@pytest.mark.parametrize(
    ("problem", "backend"),
    [
        pytest.param(replace(PIPE, terminal=[[1.0]]), "native", id="pipe"),
        pytest.param(replace(PIPE, solver=RTI(), terminal="lqr"), "acados", id="pipe_rti_acados"),
        pytest.param(replace(OTHERS["gain"], solver=RTI()), "acados", id="gain_rti_acados"),
        pytest.param(replace(OTHERS["non_minimal"], solver=RTI()), "native", id="non_minimal_rti"),
        pytest.param(OTHERS["network"], "native", id="network"),
    ],
)
def test_verify_passes(compiled, problem, backend):
    report = Examination(problem, points=4).run(compiled(problem, backend=backend))
    assert report["passed"], report["worst"]


COP = mpcgen.table([-10, 0, 10, 20], [2.0, 2.6, 3.5, 4.8])

#: A heat pump, whose efficiency and capacity follow the weather.
HOUSE = Problem(
    model=StateSpace([[0.9]], [[0.5]], Bd=[[0, 0.1]], dt=1, states=[mpcgen.State("room", nominal=20)]),
    inputs=[Input("heat", nominal=3, min=0, max=10, move_weight=0.01)],
    outputs=[Output("room", nominal=20, weight=0)],
    disturbances=[Disturbance("price", nominal=0.3), Disturbance("outside", nominal=5)],
    parameters=[Parameter("power", nominal=1.5)],
    costs=[
        Cost(lambda x, u, p: p.price * u.heat / COP(p.outside)),
        Cost(lambda x, u, p: 0.2 * (x.room - 21 + np.sqrt(p.price)) ** 2),
    ],
    constraints=[Constraint(lambda x, u, p: u.heat - p.power * COP(p.outside), max=0)],
    dt=1,
    horizon=P,
    preview=True,
    name="house",
)
WEATHER = np.array([[0.1, -5], [0.5, -8], [0.9, 0], [0.2, 4], [0.05, 12], [0.4, 9]])


def house_by_hand(room, power):
    u = ca.SX.sym("u", 1, P)
    cost, rows = 0, []
    for k, (price, outside) in enumerate(WEATHER):
        cop = float(COP(outside))
        cost += price * u[k] / cop + 0.01 * (u[k] - (u[k - 1] if k else 3)) ** 2
        room = 20 + 0.9 * (room - 20) + 0.5 * (u[k] - 3) + 0.1 * (outside - 5)
        cost += 0.2 * (room - 21 + np.sqrt(WEATHER[min(k + 1, P - 1), 0])) ** 2
        rows += [u[k] - power * cop, -u[k]]
    return ipopt(u, cost, rows)


@pytest.mark.parametrize(
    ("kind", "tolerance"), [("reference", 1e-6), ("native", 1e-6), ("single", 1e-3), ("acados", 1e-4)]
)
def test_coefficients_that_are_functions_of_what_is_given_leave_a_qp(make, kind, tolerance):
    controller = make(replace(HOUSE, tunable=kind == "single"), kind)
    for room, power in ((19, 1.5), (22, 2.5)):
        controller.set_parameters(power=power)
        assert_solves(controller.solve([room], u_prev=[3], d=WEATHER), house_by_hand(room, power), tolerance)
    with pytest.warns(RuntimeWarning, match="BAD_INPUT"):  # The root of a negative price.
        assert controller.step([20], d=[-1, 5]) == pytest.approx([3])
    with pytest.warns(RuntimeWarning, match="BAD_INPUT"):
        controller.solve([20], d=[-1, 5])
    controller.step([20], d=WEATHER)
    assert controller.status == Status.OK


def test_such_a_problem_is_condensed(compiled):
    report = analyse(HOUSE)
    assert (report.problem_class, report.passed) == ("QP", True)
    module = compiled(HOUSE)
    assert not module._PROBLEM["takes_guess"]
    report = Examination(HOUSE, points=8).run(module)
    assert report["passed"], report["worst"]


@pytest.mark.parametrize(
    ("cost", "kind"),
    [
        (lambda x, u, p: np.where(p.outside > 8, 1, 2) * u.heat, "QP"),
        (lambda x, u, p: p.price * p.outside * p.power * x.room, "QP"),
        (lambda x, u, p: np.where(u.heat > p.power, u.heat, 0), "NLP"),
        (lambda x, u, p: u.heat**2 / p.power, "NLP"),
        (lambda x, u, p: p.price / u.heat, "NLP"),
        (lambda x, u, p: COP(x.room) * p.price, "NLP"),
    ],
)
def test_only_states_and_inputs_count_towards_the_degree(cost, kind):
    assert classify(replace(HOUSE, costs=[Cost(cost)])).kind == kind


@pytest.mark.parametrize("kind", ["reference", "native"])
def test_an_adaptive_model_has_the_lqr_cost_of_its_declared_matrices(make, kind):
    problem = Problem(
        model=StateSpace([[1.2]], [[1]], dt=1, adaptive=True),
        inputs=[Input("u", weight=2)],
        outputs=[Output("y")],
        terminal="lqr",
        dt=1,
        horizon=1,
    )
    to_go = solve_discrete_are(1.2, 1, 1, 2).item()  # It includes the error at stage 1.
    controller = make(problem, kind)
    for a, b in ((1.2, 1), (1.4, 0.8)):
        controller.set_model(A=[[a]], B=[[b]])
        assert controller.solve([1]).u[0, 0] == pytest.approx(-to_go * a * b / (2 + to_go * b**2), abs=1e-7)
