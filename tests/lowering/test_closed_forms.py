"""The lowered model and cost against closed forms, with no C involved."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from mpcgen import (
    Input,
    Output,
    OutputBias,
    Problem,
    ProblemError,
    Reference,
    StateSpace,
    TransferFunction,
    TransferMatrix,
    fractional,
)
from mpcgen.backends import generate
from mpcgen.lowering import lower


def single_loop(model, dt=1.0, horizon=8, input=None, output=None, **fields):
    inputs, outputs = [Input("u", **(input or {"weight": 1}))], [Output("y", **(output or {}))]
    return Problem(model=model, inputs=inputs, outputs=outputs, dt=dt, horizon=horizon, **fields)


def step_response(dynamics, outputs, form, count):
    state, u, response = np.zeros(len(dynamics)), 1 / form.inputs[0].scale, []
    for _ in range(count):
        response.append((outputs @ [*state, u])[0] * form.outputs[0].scale)
        state = dynamics @ [*state, u]
    return response


@pytest.mark.parametrize("delay", [0, 0.1, 0.3, 0.25, 0.47])
def test_dead_times_are_sampled_exactly(delay):
    """(s + 3) / (s + 1) answers a unit step with 3 - 2 exp(-t)."""
    late = np.round(0.1 * np.arange(10) - delay, 12)
    expected = np.where(late >= 0, 3 - 2 * np.exp(-late), 0)
    form = lower(single_loop(TransferFunction([1, 3], [1, 1], delay=delay), dt=0.1))
    np.testing.assert_allclose(step_response(form.model.dynamics, form.model.outputs, form, 10), expected, atol=1e-12)
    form = lower(single_loop(TransferFunction([1, 3], [1, 1]), 0.1, output={"delay": delay}, estimator=OutputBias()))
    observer = form.model.estimator
    np.testing.assert_allclose(step_response(observer.dynamics, observer.measurement, form, 10), expected, atol=1e-12)


def test_fractional_weights_are_the_papers():
    form = lower(single_loop(TransferFunction([1], [1, 1]), dt=5, horizon=4, output={"weight": fractional(0.62)}))
    weights = form.cost.outputs.diagonal[:, 0] / form.outputs[0].scale ** 2
    np.testing.assert_allclose(weights, [1.1896, 1.3622, 1.6817, 2.7124], atol=1e-4)


@pytest.mark.parametrize("horizon", [1, 100])
def test_the_lqr_terminal_cost_gives_the_regulator_of_an_unstable_model(compiled, horizon):
    A, B, C, x = np.array([[1.5, 1], [0, 0.9]]), np.array([[0], [1.0]]), np.array([[1.0, 0]]), np.array([1, -2.0])
    value = solve_discrete_are(A, B, C.T @ C, [[1]])
    gain = np.linalg.solve(1 + B.T @ value @ B, B.T @ value @ A)
    plan = compiled(single_loop(StateSpace(A, B, C, dt=1), horizon=horizon, terminal="lqr")).Controller().solve(x)
    states = np.array([np.linalg.matrix_power(A - B @ gain, k) @ x for k in range(horizon + 1)])
    np.testing.assert_allclose(plan.u, -states[:-1] @ gain.T, atol=1e-10)
    np.testing.assert_allclose(plan.y, states[1:] @ C.T, atol=1e-10)
    assert plan.cost == pytest.approx(x @ (value - C.T @ C) @ x, rel=1e-10)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (TransferFunction([1], [1, 1], delay=2), r'forms\.py:\d+: Input "u".* move at stage 7 .*add move_weight='),
        (TransferFunction([1, -40], [1, 0, 0], dt=1), r'Input "u".*add move_weight='),
    ],
)
def test_a_singular_hessian_is_refused_with_the_weight_to_add(model, message):
    with pytest.raises(ProblemError, match=message) as refusal:
        generate(single_loop(model, input={"weight": 0}))
    remedy = float(str(refusal.value).split("move_weight=")[1].split()[0])
    assert generate(single_loop(model, input={"move_weight": remedy}))[1].source


def test_an_unstable_model_held_for_too_long_is_refused():
    with pytest.raises(ProblemError, match="lengthen control_horizon"):
        generate(single_loop(StateSpace([[2]], [[1]], dt=1), horizon=100, control_horizon=5))


def test_the_lqr_terminal_cost_is_that_of_a_long_horizon_with_dead_times_and_a_spare_input():
    paths = [TransferFunction([1], [2, -0.3], delay=2), TransferFunction([-0.7], [1, 1], delay=1.1)]
    inputs = [Input("a", move_weight=0.3), Input("b", move_weight=2)]
    short = Problem(
        model=TransferMatrix([paths]), inputs=inputs, outputs=[Output("y")], dt=1, horizon=2, terminal="lqr"
    )
    form, start = lower(short), {"x": [0.4, -0.2], "u_prev": [0.1, 0.3]}
    long = Reference(replace(short, horizon=150, terminal=None)).solve(**start)
    state_scale, input_scale = ([signal.scale for signal in group] for group in (form.states, form.inputs))
    u = np.vstack([start["u_prev"], long.u[:2]]) / input_scale
    state = form.model.start @ np.r_[np.divide(start["x"], state_scale), u[0]]
    for applied in u[1:]:
        state = form.model.dynamics @ np.r_[state, applied]
    so_far = (long.y[:2] ** 2).sum() + (np.diff(u * input_scale, axis=0) ** 2 @ [0.3, 2]).sum()
    assert so_far + ((form.cost.terminal @ np.r_[state, u[-1], 0, 1]) ** 2).sum() == pytest.approx(long.cost, rel=1e-9)
