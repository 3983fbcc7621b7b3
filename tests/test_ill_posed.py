"""A problem that has no answer, or a change that means nothing, gets one clear status or message from every solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import odeint

from mpcgen import (
    DAE,
    ODE,
    RTI,
    Constraint,
    Cost,
    DiscreteModel,
    Input,
    Output,
    Parameter,
    Problem,
    ProblemError,
    Reference,
    State,
    StateSpace,
    Status,
    table,
)
from mpcgen.analysis import analyse
from tests.backends.acados.conftest import acados  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

KINDS = ["reference", "native", "acados"]
STATES = ["place", "speed"]
HOME = Constraint(lambda x, u, p: x.place**2 + x.speed**2, max=0.01, stages="terminal", name="home")
STOPPED = Constraint({"speed": 1}, min=0, max=0, stages="terminal", name="home")


def swing(x, u, p):
    return [x[1], u[0] - 0.3 * np.sin(x[0])]


def cart(model, constraint, solver=None):
    """In three seconds its force can take away 3 m/s at most, or 3.9 with the spring's help."""
    inputs = [Input("force", min=-1, max=[1] * 6, weight=0.1)]
    fields = {"dt": 0.5, "horizon": 6, "constraints": [constraint], "solver": solver, "name": "cart"}
    return Problem(model=model, inputs=inputs, outputs=[Output("place")], **fields)


LINEAR = StateSpace([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], states=STATES)
CARTS = {
    "linear": cart(LINEAR, STOPPED),
    "adaptive": cart(replace(LINEAR, adaptive=True), STOPPED),
    "sqp": cart(ODE(swing, STATES), HOME),
    "rti": cart(ODE(swing, STATES), HOME, RTI()),
}


def store(solver=None):
    """Each parameter is the share of one way to gain by buying ever more."""

    def gain(x, u, p):
        return p.steady * x.stock + p.square * u.buy**2 + p.slow * np.log(1 + u.buy) + p.fast * np.exp(p.fast * u.buy)

    return Problem(
        name="store",
        model=DiscreteModel(lambda x, u, p: [x.stock / 2 + u.buy + 0.1 * np.tanh(x.stock)], ["stock"]),
        inputs=[Input("buy", min=0, nominal=0.5)],
        outputs=[Output("stock", weight=0)],
        parameters=[Parameter("steady", nominal=1), Parameter("square"), Parameter("slow"), Parameter("fast")],
        costs=[Cost(lambda x, u, p: -gain(x, u, p), stages=[0, 1, 2, 3])],
        dt=1,
        horizon=3,
        solver=solver,
    )


@pytest.fixture(scope="module")
def controller_of(request, compiled):
    modules = {}

    def make(problem, kind):
        if kind == "reference":
            return Reference(problem)
        if kind == "acados":
            request.getfixturevalue("acados")
        if (problem, kind) not in modules:
            modules[problem, kind] = compiled(problem, backend=kind)
        return modules[problem, kind].Controller()

    return make


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", [None, RTI()], ids=["sqp", "rti"])
def test_a_cost_that_falls_without_bound_in_any_way_holds_the_input(controller_of, solver, kind):
    controller, ways = controller_of(store(solver), kind), ("steady", "square", "slow", "fast")
    for way in ways:
        controller.set_parameters(**{name: float(name == way) for name in ways})
        controller.set_limits("buy", max=np.inf)
        controller.reset(x=[0], u=[0.5])
        assert (controller.step([0]), controller.status) == (pytest.approx([0.5]), Status.NUMERICAL), way
        controller.set_limits("buy", max=0.9)
        assert (controller.step([0.5]), controller.status) == (pytest.approx([0.9]), Status.OK), way


def test_check_tells_an_unbounded_cost_from_a_bounded_one_and_from_a_models_nan():
    def codes(problem):
        return [finding.code for finding in analyse(problem).findings if finding.level == "failure"]

    concave = replace(store(RTI()), costs=[Cost(lambda x, u, p: -(u.buy**2))])
    assert codes(store()) == codes(concave) == ["unbounded_cost"]
    assert codes(replace(store(), costs=[Cost(lambda x, u, p: u.buy**2 - x.stock)])) == []
    assert codes(replace(store(), costs=[Cost(lambda x, u, p: u.buy * np.log(x.stock - 0.01))])) == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["linear", "sqp", "rti"])
def test_a_terminal_set_out_of_reach_is_named_and_the_cart_brakes(controller_of, name, kind):
    controller = controller_of(CARTS[name], kind)
    for x in ([0, 9], [0, 5]) if name != "sqp" else ([0, 9], [3, 0]):
        controller.reset()
        plans = [controller.solve(x) for _ in range(12 if name == "rti" else 1)]
        assert {plan.status for plan in plans} == {Status.INFEASIBLE}
        for plan in plans[-6:]:  # Real-time steps take some calls to reach the softened optimum.
            assert plan.u[0, 0] == pytest.approx(-1, abs=1e-4)
        assert any(conflict.startswith('Constraint "home"') for conflict in controller.conflicts)
    assert [controller.solve([0.2, 0]).status for _ in range(8)][-4:] == [Status.OK] * 4


@pytest.mark.parametrize("kind", KINDS)
def test_a_first_real_time_plan_is_near_its_terminal_set_or_has_no_good_status(controller_of, kind):
    """From rest, SQP gets home from 2.4 m but not from 3 m. The tangent at either start is within reach."""
    near, far = (controller_of(CARTS["rti"], kind).solve([place, 0]) for place in (2.4, 3))
    assert near.status == Status.OK and near.x[-1] @ near.x[-1] < 0.07
    assert far.status in (Status.INFEASIBLE, Status.MAX_ITERATIONS) and far.u[0, 0] == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize("name", ["linear", "rti"])
def test_check_names_a_terminal_set_that_is_out_of_reach_from_nominal(name):
    far = replace(HOME, terms=lambda x, u, p: (x.place - 9) ** 2) if name == "rti" else replace(STOPPED, min=9, max=9)
    problems = CARTS[name], replace(CARTS[name], constraints=[far])
    none, [found] = ([f for f in analyse(problem).findings if f.code == "unreachable"] for problem in problems)
    assert not none and 'Constraint "home"' in found.message


@pytest.mark.parametrize("kind", KINDS)
def test_real_time_steps_settle_on_a_terminal_ellipsoid_that_binds(controller_of, kind):
    """At rest at the setpoint, the force is the spring's. Gauss-Newton steps would keep it swinging by 0.4 N."""
    controller, x, forces = controller_of(CARTS["rti"], kind), [1.5, 0], []
    controller.reset(x=x)
    for _ in range(20):
        forces.append(u := controller.step(x[:1], [1.5]))
        x = odeint(lambda x, _, u: swing(x, u, ()), x, [0, 0.5], args=(u,))[-1]
    assert controller.status == Status.OK
    assert np.ravel(forces[-5:]) == pytest.approx(0.3 * np.sin(x[0]), abs=0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CARTS)
def test_a_change_of_the_wrong_length_or_not_finite_is_refused_and_changes_nothing(controller_of, name, kind):
    controller = controller_of(CARTS[name], kind)
    before = controller.solve([0.2, 0]).u
    mistakes = [
        (
            "set_limits",
            ["force"],
            {"min": 0, "max": [1] * 5},
            r'"force": max has shape \(5,\), but must be one number or 6',
        ),
        ("set_limits", ["home"], {"max": [1, 1]}, r'"home": max has shape \(2,\), but must be one number or 1'),
        ("set_limits", ["force"], {"max": [1] * 5 + [np.nan]}, '"force":.* max (is NaN|nan)'),
        ("set_target", ["force", [0.5] * 7], {}, '"force": target must be .* or 6 of them'),
        ("set_target", ["force", np.inf], {}, "finite"),
        ("set_guess", [[0] * 5], {}, r"guess's u has shape \(5,\)"),
        ("set_guess", [None, [0, np.nan]], {}, "finite"),
    ]
    if name == "adaptive":
        mistakes.append(("set_model", [], {"A": np.eye(2), "B": [[1], [np.nan]]}, "B must be finite"))
        mistakes.append(
            ("set_model", [], {"A": [np.eye(2)] * 5}, r"A has shape \(5, 2, 2\), but must have \(2, 2\), or")
        )
    for method, arguments, keywords, message in mistakes:
        with pytest.raises(ValueError, match=message):
            getattr(controller, method)(*arguments, **keywords)
    controller.reset()
    assert controller.solve([0.2, 0]).u == pytest.approx(before, abs=1e-7)


def pendulum():
    """A mass on a rod, in Cartesian coordinates, has index 3."""
    return DAE(
        lambda x, z, u, p: [x.speed, x.rise, u.force - z.pull * x.place, -9.8 - z.pull * x.height],
        lambda x, z, u, p: [x.place**2 + x.height**2 - 1],
        ["place", State("height", nominal=-1), "speed", "rise"],
        [State("pull", nominal=9.8)],
    )


@pytest.mark.parametrize("name", ["linear", "sqp"])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (lambda: {"model": pendulum()}, 'DAE: its index is above 1.*"pull" is in none'),
        (
            lambda: {
                "model": DAE(lambda x, z, u, p: [z.v], lambda x, z, u, p: [x.place - u.force], ["place"], ["v"]),
                "constraints": [],
            },
            "index is above 1",
        ),
        (lambda: {"inputs": [Input("force", max=[1] * 5, weight=1)]}, '"force": max has 5 values, but must have 6'),
        (
            lambda: {"outputs": [Output("place", min=[0] * 7)]},
            "min has 7 values, but must have 6: one per stage from 1",
        ),
        (
            lambda: {"constraints": [Constraint({"speed": 1}, max=[1, 2, 3], stages=[2, 4])]},
            "max has 3 values, but must have 2",
        ),
        (lambda: {"constraints": [Constraint({"speed": 1}, max=1, stages=[7])]}, "stages.* 7"),
        (
            lambda: {"model": replace(LINEAR, A=[[0, np.nan], [0, 0]], adaptive=True)},
            "StateSpace: A has NaN at row 1, column 2",
        ),
        (lambda: {"terminal": [[np.inf, 0], [0, 1]]}, "terminal has an infinity at row 1, column 1"),
        (lambda: {"costs": [Cost({"speed": np.nan})]}, 'Cost: terms of "speed": is NaN'),
        (lambda: {"costs": [Cost(lambda x, u, p: x @ np.diag([1, np.nan]) @ x)]}, "Cost: .* no finite value"),
        (
            lambda: {"constraints": [Constraint(lambda x, u, p: np.array([np.inf, 1]) @ x, max=1)]},
            "Constraint.* no finite value",
        ),
        (
            lambda: {"costs": [Cost(lambda x, u, p: table([0, 1], [0, np.inf])(x.speed))]},
            "table: values has an infinity at entry 2",
        ),
    ],
)
def test_a_declaration_that_means_nothing_is_refused_before_any_solver_sees_it(name, fields, message):
    with pytest.raises(ProblemError, match=message):
        Reference(replace(CARTS[name], **fields()))


@pytest.mark.parametrize("kind", KINDS)
def test_a_nonlinear_model_that_is_nowhere_finite_holds_the_input(controller_of, kind):
    model = ODE(lambda x, u, p: np.array([[0, 1], [np.nan, 0]]) @ x + u.force, STATES)
    problem = replace(CARTS["sqp"], model=model)
    controller = controller_of(problem, kind)
    plan = controller.solve([0, 0], u_prev=[0.25])
    assert (plan.status, plan.u[0, 0]) == (Status.NUMERICAL, pytest.approx(0.25))
    if kind == "reference":
        assert "nominal_not_finite" in [finding.code for finding in analyse(problem).findings]
