"""The reference on nonlinear models, against IPOPT, closed forms and its own linear half."""

from dataclasses import replace

import casadi
import numpy as np
import pytest

from mpcgen import (
    ODE,
    RTI,
    SQP,
    Constraint,
    DiscreteModel,
    Input,
    Kalman,
    Output,
    OutputBias,
    Parameter,
    Problem,
    Reference,
    State,
    StateSpace,
    Status,
)
from mpcgen.reference.derivatives import AtManyPoints, jacobian


def pendulum(angle, speed, torque, sin=np.sin):
    return [speed, -3 * sin(angle) - 0.2 * speed + torque]


PENDULUM = Problem(
    model=ODE(lambda x, u, p: pendulum(x.angle, x.speed, u.torque), ["angle", State("speed", min=-1.5, max=1.5)]),
    inputs=[Input("torque", min=-2, max=2, rate=8, move_weight=0.05)],
    outputs=[Output("angle", max=1.0, penalty=30)],
    constraints=[Constraint(lambda x, u, p: x.speed * u.torque, max=1.2)],
    dt=0.2,
    horizon=12,
    control_horizon=8,
)


@pytest.mark.parametrize(("x0", "r"), [([0, 0], 1.4), ([0.8, -0.5], -0.9), ([-0.6, 0.9], 0.3)])
def test_converged_plans_match_ipopt(x0, r):
    opti = casadi.Opti()
    u, slack, x, last, cost = opti.variable(8), opti.variable(12), casadi.DM(x0), 0, 0
    for k in range(12):
        now, rates = u[min(k, 7)], [casadi.DM.zeros(2)]
        if k or x0[1]:
            opti.subject_to(x[1] * now <= 1.2)
        for ahead in (0, 0.1, 0.1, 0.2):
            stage = x + ahead * rates[-1]
            rates.append(casadi.vertcat(*pendulum(stage[0], stage[1], now, casadi.sin)))
        x = x + 0.2 / 6 * (rates[1] + 2 * rates[2] + 2 * rates[3] + rates[4])
        cost += (x[0] - r) ** 2 + 30 * slack[k] ** 2 + 0.05 * (now - last) ** 2
        opti.subject_to([x[0] - slack[k] <= 1, opti.bounded(-1.5, x[1], 1.5)])
        if k < 8:
            opti.subject_to([opti.bounded(-2, now, 2), opti.bounded(-1.6, now - last, 1.6)])
        last = now
    opti.subject_to(x[1] * last <= 1.2)
    opti.minimize(cost)
    opti.solver(
        "ipopt",
        {"print_time": False, "expand": True},
        {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0},
    )
    expected = opti.solve()

    plan = Reference(PENDULUM).solve(x0, [r])
    assert plan.status <= Status.SOFT_LIMIT
    np.testing.assert_allclose(plan.u[:8, 0], expected.value(u), atol=2e-7)
    assert plan.cost == pytest.approx(expected.value(cost), rel=1e-8)


def test_a_setpoint_far_out_of_reach_converges_although_gauss_newton_circles():
    # The nearest point of the unit circle to (3, 4) is at the angle atan(4 / 3). Full steps overshoot it fivefold.
    model = DiscreteModel(lambda x, u, p: [u.u], ["angle"], output=lambda x, p: [np.cos(x.angle), np.sin(x.angle)])
    problem = Problem(model=model, inputs=[Input("u")], outputs=[Output("a"), Output("b")], dt=1, horizon=2)
    plan = Reference(problem).solve([0], [3, 4])
    assert plan.status == Status.OK
    assert plan.iterations < 15
    np.testing.assert_allclose(np.tan(plan.u), 4 / 3, atol=1e-8)


def test_too_few_iterations_give_a_status_and_an_input_inside_its_limits():
    with pytest.warns(RuntimeWarning, match="MAX_ITERATIONS"):
        u = Reference(replace(PENDULUM, solver=SQP(max_iterations=1))).step([0], [1.4])
    assert 0 < u[0] <= 1.6


@pytest.mark.parametrize("solver", [SQP(), RTI()])
@pytest.mark.parametrize(
    "estimator", [OutputBias(), Kalman(offsets=["u"], process_noise=0.1, measurement_noise=0.1, offset_noise=0.1)]
)
def test_a_linear_function_is_controlled_like_its_matrices(solver, estimator):
    model = DiscreteModel(
        lambda x, u, p: [0.7 * x.a + 0.2 * x.b, 0.5 * x.b + u.u], ["a", "b"], output=lambda x, p: [x.a]
    )
    linear = Problem(
        model=StateSpace([[0.7, 0.2], [0, 0.5]], [[0], [1]], [[1, 0]], dt=1),
        inputs=[Input("u", min=-1, max=1, move_weight=0.2)],
        outputs=[Output("y", delay=2)],
        dt=1,
        horizon=6,
        blocks=[1, 2, 3],
        estimator=estimator,
    )
    controllers = Reference(linear), Reference(replace(linear, model=model, solver=solver))
    for k in range(50):
        inputs = [controller.step([np.sin(k / 3)], [0.5]) for controller in controllers]
    # By now the extended filter's gain has settled at the steady-state one.
    np.testing.assert_allclose(*inputs, atol=1e-8)


def test_radau_has_its_known_stability_function_on_a_stiff_plant():
    model = ODE(lambda x, u, p: [p.pole * (x.y - u.u)], ["y"], method="radau", substeps=2)
    problem = Problem(
        model=model,
        inputs=[Input("u")],
        outputs=[Output("y")],
        parameters=[Parameter("pole", nominal=-1)],
        dt=1,
        horizon=1,
    )
    controller, z = Reference(problem), -40
    controller.set_parameters(pole=2 * z)
    decay = ((1 + 2 * z / 5 + z**2 / 20) / (1 - 3 * z / 5 + 3 * z**2 / 20 - z**3 / 60)) ** 2
    assert controller.solve([1], [3]).u.item() == pytest.approx((3 - decay) / (1 - decay), abs=1e-10)


def test_a_real_time_iteration_is_one_newton_step_from_the_shifted_guess():
    model = DiscreteModel(lambda x, u, p: [np.exp(u.u)], ["y"])
    problem = Problem(model=model, inputs=[Input("u")], outputs=[Output("y")], dt=1, horizon=1, solver=RTI())
    controller, u = Reference(problem), 0.0
    for _ in range(3):
        u += (3 - np.exp(u)) / np.exp(u)
        assert controller.solve([0], [3]).u.item() == pytest.approx(u, abs=1e-10)


def test_prepare_and_feedback_make_one_step():
    whole, halves = (Reference(replace(PENDULUM, solver=RTI())) for _ in range(2))
    for y in (0, 0.02, 0.1):
        halves.prepare([0.5])
        assert halves.feedback([y]) == whole.step([y], [0.5])


def test_a_nan_from_the_model_gives_a_status_and_the_last_input():
    model = ODE(lambda x, u, p: [u.u - np.sqrt(x.y)], [State("y", nominal=1)])
    problem = Problem(
        model=model, inputs=[Input("u", nominal=1, move_weight=1)], outputs=[Output("y")], dt=1, horizon=3
    )
    with pytest.warns(RuntimeWarning, match="NUMERICAL"):
        assert Reference(problem).solve([-1], u_prev=[0.3]).u[0] == 0.3


def test_derivatives_hold_ten_digits_and_survive_kinks_and_edges():
    points = np.array([[0.3, 2.0, 4.0], [-1.0, 1e-5, 1e-4]])
    slopes = jacobian(lambda p: np.column_stack([np.exp(3 * p[:, 0]), np.abs(p[:, 1])]), points, np.ones(3))
    np.testing.assert_allclose(slopes[:, 0, 0], 3 * np.exp(3 * points[:, 0]), rtol=1e-10)
    np.testing.assert_allclose(slopes[:, 1, 1], 1, rtol=1e-10)
    with np.errstate(invalid="ignore"):
        slopes = jacobian(lambda p: np.sqrt(p[:, 2:]), points, np.ones(3))
    np.testing.assert_allclose(slopes[:, 0, 2], [0.25, 50], rtol=1e-8)


def test_a_function_that_mixes_up_whole_arrays_is_called_point_by_point():
    points = np.arange(10.0).reshape(5, 2)
    np.testing.assert_array_equal(AtManyPoints(np.sum, np.sum, 1)(points)[:, 0], points.sum(axis=1))
