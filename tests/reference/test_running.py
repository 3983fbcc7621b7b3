"""The reference over many samples: estimators, failures and changes at run time."""

import copy
from dataclasses import replace

import control
import numpy as np
import pytest

from mpcgen import (
    Input,
    Kalman,
    NeuralNetwork,
    NonMinimal,
    Output,
    OutputBias,
    PiecewiseLinear,
    Problem,
    Reference,
    StateSpace,
    Status,
    TransferFunction,
    TransferMatrix,
    TransportDelay,
    Wiener,
)


def first_order(pole=0.8, **changes):
    signals = {"inputs": [Input("u", min=-5, max=5, move_weight=0.1)], "outputs": [Output("y")]}
    return Problem(**{"model": StateSpace([[pole]], [[0.5]], dt=1), "dt": 1, "horizon": 10, **signals, **changes})


def closed_loop(controller, pole, load, samples=300):
    x = 0.0
    for _ in range(samples):
        x = pole * x + 0.55 * (controller.step([x], [1.0])[0] + load)
    return x


@pytest.mark.parametrize("pole", [0.8, 1.0, 1.2])
def test_the_default_estimator_leaves_no_offset(pole):
    assert closed_loop(Reference(first_order(pole)), pole, load=0.3) == pytest.approx(1, abs=1e-6)


def test_the_non_minimal_form_leaves_no_offset():
    model = NonMinimal(TransferMatrix([[TransferFunction([0.5, 0.05], [1, -0.8, 0])]], dt=1))
    assert closed_loop(Reference(first_order(model=model)), 0.8, load=0.3) == pytest.approx(1, abs=1e-6)


def test_the_kalman_filter_is_the_textbook_one():
    estimator = Kalman(offsets=(), process_noise=0.3, measurement_noise=0.5)
    controller = Reference(first_order(1.1, inputs=[Input("u", weight=2)], terminal="lqr", estimator=estimator))
    K = control.dlqr(1.1, 0.5, 1, 2)[0].item()
    L = control.dlqe(1.1, 1, 1, 0.3**2, 0.5**2)[0].item() / 1.1  # dlqe gives the predictor's gain
    x = 0.0
    for y in np.random.default_rng(0).normal(size=20):
        x += L * (y - x)
        assert controller.step([y])[0] == pytest.approx(-K * x, abs=1e-10)
        x = (1.1 - 0.5 * K) * x


@pytest.mark.parametrize("estimator", [Kalman(), OutputBias()])
@pytest.mark.parametrize("delay", [1.0, 2.3])
def test_a_measurement_delay_changes_nothing_when_the_model_is_exact(estimator, delay):
    problem = first_order(model=TransferFunction([2], [4, 1], delay=0.6), estimator=estimator)
    moves = []
    for late in (0, delay):
        controller, u = Reference(replace(problem, outputs=[Output("y", delay=late)])), [0.0]
        for k in range(15):
            since = np.maximum(k - late - 0.6 - np.arange(k), 0)
            u.append(controller.step([np.diff(u) @ (2 - 2 * np.exp(-since / 4))], [1])[0])
        moves.append(u)
    np.testing.assert_allclose(*moves, atol=1e-10)


def test_a_transport_delay_counts_the_volume_delivered():
    inputs = [Input("u", nominal=1, min=0.5, max=3, move_weight=0.1)]
    delayed, direct = (
        Reference(first_order(inputs=inputs, outputs=[Output("y", delay=delay)], estimator=OutputBias()))
        for delay in (TransportDelay(4.2, flow="u"), 0)
    )
    x, flows = [0.0] * 20, [1.0] * 20
    for k in range(30):
        r, age = [4 if k < 15 else -1], int(np.sum(np.cumsum(flows[::-1]) < 4.2))
        flows.append(direct.step([x[-1]], r)[0])
        assert delayed.step([x[-1 - age]], r)[0] == pytest.approx(flows[-1], abs=1e-10)
        x.append(0.8 * x[-1] + 0.5 * (flows[-1] - 1))


def test_output_bias_is_taken_after_a_piecewise_linear_gain():
    # The model rests at 0, so the bias is 3. The gain must then give 1 - 3, which it does at v = -2.
    model = Wiener(StateSpace([[0]], [[1]], dt=1), {"y": PiecewiseLinear([-1, 0, 1], [-1, 0, 10])})
    problem = first_order(model=model, inputs=[Input("u")], estimator=OutputBias())
    assert Reference(problem).step([3], [1]) == pytest.approx(-2)
    assert Reference(replace(problem, outputs=[Output("y", min=2, hard=True)])).step([3], [1]) == pytest.approx(-1)


def test_a_network_is_linearised_at_the_present_state():
    network = NeuralNetwork([[[1.0]], [[2.0]]], [[0.0], [0.0]])
    problem = first_order(model=Wiener(StateSpace([[0]], [[1]], dt=1), {"y": network}), inputs=[Input("u")], horizon=1)
    newton_step = 0.4 + (1 - 2 * np.tanh(0.4)) * np.cosh(0.4) ** 2 / 2
    assert Reference(problem).solve([0.4], r=[1]).u.item() == pytest.approx(newton_step)


@pytest.mark.parametrize("estimator", [Kalman(), OutputBias()])
def test_a_start_at_any_point_has_no_bump(estimator):
    controller = Reference(first_order(estimator=estimator, outputs=[Output("y", nominal=7, delay=1.0)]))
    controller.reset(u=[2], y=[3])
    for _ in range(5):
        assert controller.step([3], [3])[0] == pytest.approx(2, abs=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_bad_sample_holds_the_input_and_time_still_passes(bad):
    controller, x = Reference(first_order()), 0.0
    held = controller.step([x], [1])
    with pytest.warns(RuntimeWarning, match="BAD_INPUT"):
        assert controller.step([bad], [1]) == held
    assert controller.status == Status.BAD_INPUT
    x = (0.8 * 0.5 + 0.5) * held[0]
    assert controller.solve([x], [1]).u[0] == pytest.approx(controller.step([x], [1]), abs=1e-12)
    assert controller.status == Status.OK


def test_changes_at_run_time_equal_a_new_declaration():
    changed = Reference(first_order(tunable=True))
    changed.solve([0])
    changed.set_limits("u", max=0.7)
    changed.set_weights("u", move_weight=3)
    declared = Reference(first_order(inputs=[Input("u", min=-5, max=0.7, move_weight=3)]))
    np.testing.assert_allclose(changed.solve([0], [1.6]).u, declared.solve([0], [1.6]).u, atol=1e-12)


def test_a_copy_goes_its_own_way():
    controller = Reference(first_order())
    twin = copy.copy(controller)
    controller.set_limits("u", max=0.1)
    assert controller.step([0], [1]) == pytest.approx(0.1)
    assert twin.step([0], [1]) == Reference(first_order()).step([0], [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.step([1, 2]), "shape"),
        (lambda c: c.step([1], r=np.ones((10, 1))), "shape"),
        (lambda c: c.step([1], d=[1]), "shape"),
        (lambda c: c.set_applied([np.nan]), "finite"),
        (lambda c: c.set_limits("u", min=6), "above max"),
        (lambda c: c.set_limits("u", max=0.1, rate=1), "without a rate"),
        (lambda c: c.set_limits("y", max=1), "declared"),
        (lambda c: c.set_weights("y", weight=2), "tunable"),
        (lambda c: c.set_parameters(gain=2), "gain"),
        (lambda c: c.prepare(), "RTI"),
    ],
)
def test_a_mistaken_call_raises_and_changes_nothing(call, message):
    controller = Reference(first_order())
    with pytest.raises(ValueError, match=message):
        call(controller)
    assert controller.step([0], [1]) == Reference(first_order()).step([0], [1])
