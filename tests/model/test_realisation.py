"""A realisation must have the transfer functions that were declared."""

import control
import numpy as np
import pytest
import scipy.signal

from mpcgen import (
    Disturbance,
    Input,
    NonMinimal,
    Output,
    Problem,
    ProblemError,
    StateSpace,
    Subsystem,
    TransferMatrix,
    Wiener,
    load,
)
from mpcgen import TransferFunction as TF
from mpcgen.model import model_states, realise, realise_model

AT = 0.3 + 0.7j


def lag(delay, dt):
    return np.exp(-delay * AT) if dt is None else AT ** -np.round(delay / dt)


def response(form):
    channels = (form.C @ np.linalg.solve(AT * np.eye(len(form.A)) - form.A, form.B) + form.D) * lag(form.delay, form.dt)
    return channels @ np.eye(form.source.max() + 1)[form.source]


def declared(matrix):
    def value(path):
        if isinstance(path, float):
            return path
        return np.polyval(path.num, AT) / np.polyval(path.den, AT) * lag(path.delay, matrix.dt)

    return np.array([[value(path) for path in row] for row in matrix.rows])


def zeros_and_poles(poles, gain):
    return scipy.signal.ZerosPolesGain([], poles, gain, dt=1)


def problem_of(model, nu=1, ny=1, **fields):
    inputs, outputs = [Input(f"u{j}") for j in range(nu)], [Output(f"y{i}") for i in range(ny)]
    return Problem(model=model, inputs=inputs, outputs=outputs, dt=0.5, horizon=5, **fields)


@pytest.mark.parametrize(
    ("rows", "dt", "states"),
    [
        ([[2, 0]], None, 0),
        ([[TF([2, 3], [4, 1], delay=0.3), TF([1], [8, 2]), TF([5], [2], delay=1)]], None, 1),
        ([[TF([0, 0, 1], [0, 1, 1]), TF([1], [1, 3, 2])], [0, TF([0], [1, 1])]], None, 3),
        ([[TF([1], [1, 0]), TF([2], [1, 1, 0], delay=0.3)]], None, 2),
        ([[TF([1], [1, -1])], [TF([2e6], [1, 1, -2])]], None, 2),
        ([[TF([1], [1, 0, 0]), TF([1e-7], [1, 0])]], None, 2),
        ([[TF([1], [1, 0, 4]), TF([1], [1, 1, 4, 4])]], None, 3),
        ([[TF([1], [1, 0]), TF([1e-8], [1, 0])], [TF([1e8], [1, 0]), TF([2], [1, 0])]], None, 2),
        ([[TF([1], [1, 0]), TF([1e-8], [1, 0])], [TF([1e8], [1, 0]), TF([1], [1, 0])]], None, 1),
        ([[TF([1], [1e3, 0]), TF([1], [1e8, 2e4, 1, 0])]], None, 3),
        ([[TF([1], [1, -1]), TF([1, 0.3], [1, -2.5, 2, -0.5], delay=1)]], 0.5, 3),
        ([[TF([1], [1, -1]), TF([1], [1, -1.000001])]], 0.5, 2),
        ([[TF([1, -0.99999], [1, -1.5, 0.5]), 0], [0, TF([1], [1, -1])]], 0.5, 3),
    ],
)
def test_transfer_matrix(rows, dt, states):
    matrix = TransferMatrix(rows, dt=dt)
    form = realise_model(matrix, len(rows[0]), 0)
    np.testing.assert_allclose(response(form), declared(matrix), rtol=1e-8)
    assert len(form.A) == len(form.states) == states


@pytest.mark.parametrize("make", [lambda poles, gain: TF([gain], np.poly(poles)), zeros_and_poles])
def test_slow_paths_share_their_integrator(make):
    poles = [np.exp(-1 / np.array([*times, np.inf])) for times in ((20, 30, 40, 50), (15, 25, 35, 45))]
    form = realise_model(TransferMatrix([[make(own, 1e-8) for own in poles]], dt=1), 2, 0)
    assert len(form.A) == 9
    for z in np.exp([0.003j, 0.1j]):
        found = form.C @ np.linalg.solve(z * np.eye(9) - form.A, form.B)
        np.testing.assert_allclose(found[0], 1e-8 / np.prod(z - np.array(poles), axis=1), rtol=1e-6)


def test_the_gasifier_has_eleven_states(root):
    assert len(model_states(load(root / "problems/gasifier.py"))) == 11


def test_non_minimal_state_is_the_past_signals():
    rows = [
        [TF([0.3, 0.1], [1, -1.5, 0.5]), TF([0.2], [1, -1], delay=0.5), TF([1], [1, -0.5, 0])],
        [TF([1], [1, -0.2]), 0, TF([3], [1], delay=0.5)],
    ]
    matrix = TransferMatrix(rows, dt=0.5)
    problem = problem_of(NonMinimal(matrix), 2, 2, disturbances=[Disturbance("d", nominal=4)])
    np.testing.assert_allclose(response(realise(problem)), declared(matrix), atol=1e-12)
    names = "y0 y1 y0_lag1 y1_lag1 u0_lag1 u1_lag1 u0_lag2 u1_lag2 d_lag1 d_lag2"
    assert " ".join(state.name for state in model_states(problem)) == names
    assert model_states(problem)[-1].nominal == 4


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (control.tf([2, 1], [1, 3, 2]), None),
        (control.ss(control.tf([2, 1], [1, 3, 2], 0.25)), 0.25),
        (control.tf([2, 1], [1, 3, 2], True), 0.5),
        (scipy.signal.lti([2, 1], [1, 3, 2]), None),
        (scipy.signal.lti([-0.5], [-1, -2], 2), None),
        (scipy.signal.dlti([2, 1], [1, 3, 2]).to_ss(), 0.5),
    ],
)
def test_other_libraries_systems(system, dt):
    for model in (system, TransferMatrix([[system]]), Wiener(system, {})):
        form = realise(problem_of(model))
        assert form.dt == dt
        assert response(form)[0, 0] == pytest.approx((2 * AT + 1) / (AT + 1) / (AT + 2))


@pytest.mark.parametrize("hour", [3600, 1e-6])
def test_other_libraries_systems_keep_their_zeros_in_any_unit_of_time(hour):
    poles, zero = -1 / hour / np.array([1, 1.5, 1.5, 2]), 1 / hour
    gain = 1e-9 * np.prod(-poles) / -zero
    chain = np.diag(poles) + np.eye(4, k=-1) / hour, np.eye(4, 1), gain * hour**2 * np.array([[0, 0, 1, 0]])
    chain[2][0, 3] = gain * hour**3 * (poles[3] - zero)
    for system in (scipy.signal.ZerosPolesGain([zero], poles, gain), scipy.signal.StateSpace(*chain, 0)):
        [[path]] = TransferMatrix([[system]]).rows
        np.testing.assert_allclose(np.trim_zeros(path.num, "f"), [gain, -gain * zero], rtol=1e-13)
        np.testing.assert_allclose(path.den, np.poly(poles), rtol=1e-13)


def test_poles_too_close_for_coefficients_keep_states_of_their_own():
    poles, zeros = np.exp(np.array([-1, -1, -2, -3, -1 + 2j, -1 - 2j]) / 500), np.exp(np.array([1j, -1j]) / 300)
    form = realise_model(scipy.signal.ZerosPolesGain(zeros, poles, 1e-11, dt=1), 1, 0)
    again = realise_model(TransferMatrix([[scipy.signal.StateSpace(form.A, form.B, form.C, 0, dt=1)]]), 1, 0)
    for each in (form, again):
        for z in np.exp([0, 0.002j, 1j]):
            found = each.C @ np.linalg.solve(z * np.eye(6) - each.A, each.B)
            assert found.item() == pytest.approx(1e-11 * np.prod(z - zeros) / np.prod(z - poles), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        ([1, 1, 0.5], [1, 0.7], 4),
        ([0.9, 0.9, 0.9], [0.9, 0.9, 0.3], 4),
        ([0.8 + 0.1j, 0.8 - 0.1j] * 2, [0.8 + 0.1j, 0.8 - 0.1j, 1], 5),
        ([0.9999], [0.99990005], 2),
    ],
)
def test_a_non_minimal_row_takes_each_shared_pole_once(first, second, order):
    matrix = TransferMatrix([[TF([1], np.poly(first).real), TF([2], np.poly(second).real)]], dt=0.5)
    form = realise(problem_of(NonMinimal(matrix), 2))
    assert sum(signal == 0 for signal, _ in form.layout) == order
    np.testing.assert_allclose(response(form), declared(matrix), rtol=1e-10)


def test_other_libraries_disturbances_are_their_last_inputs():
    for system in (control.ss([[-1]], [[1, 2]], [[3]], [[0, 4]]), control.tf([[[3], [4, 10]]], [[[1, 1], [1, 1]]])):
        form = realise(problem_of(system, disturbances=[Disturbance("d")]))
        np.testing.assert_allclose(response(form), [[3 / (AT + 1), 6 / (AT + 1) + 4]])


def test_a_continuous_system_is_not_read_as_discrete():
    with pytest.raises(ProblemError, match="mixes continuous and discrete"):
        TransferMatrix([[control.tf([1], [1, 1])]], dt=1)


@pytest.mark.parametrize(
    ("model", "states"),
    [
        (TransferMatrix([[TF([1], [1, 1]), TF([1], [1, 2])], [3, TF([1], [1, 3], delay=1)]]), 2),
        (StateSpace([[-1, 0], [2, -3]], [[1, 0], [4, 5]], D=[[1, 2], [3, 4]]), 2),
        (StateSpace([[-1, 1], [2, -3]], [[1, 2], [4, 5]]), 4),
        (StateSpace([[-1, 1], [1, -1]], [[1, 1], [-1, 0]]), 3),
        (StateSpace([[-1]], [[1, 1]], [[1], [0]], [[0, 0], [0, 2]]), 1),
    ],
)
def test_the_decentralised_model_has_no_cross_paths(model, states):
    parts = [Subsystem(f"loop{i}", inputs=[f"u{i}"], outputs=[f"y{i}"]) for i in range(2)]
    whole, apart = (realise(problem_of(model, 2, 2, subsystems=parts, scheme=s)) for s in (None, "decentralised"))
    np.testing.assert_allclose(response(apart), np.diag(np.diag(response(whole))), atol=1e-12)
    assert len(apart.A) == states


@pytest.mark.parametrize("dt", [None, 0.5])
def test_integrating_rows_keep_as_many_integrators_as_their_gains_have_rank(dt):
    rng = np.random.default_rng(4)
    for _ in range(40):
        rank, units = rng.integers(1, 4), 10.0 ** rng.uniform(-4, 4, (2, 3))
        rates = np.outer(*units) * (rng.standard_normal((3, rank)) @ rng.standard_normal((rank, 3)))
        rows = []
        for row, pole in zip(rates, rng.uniform(0.2, 0.9, 3), strict=True):
            at = 1 if dt else 0
            den, zeros = np.poly([at, pole if dt else -pole]), rng.uniform(-2, -1, 3)
            rows.append([TF(rate * np.poly([z]) / (at - z), den) for rate, z in zip(row, zeros, strict=True)])
        assert len(realise_model(TransferMatrix(rows, dt=dt), 3, 0).A) == 3 + rank
