import control
import numpy as np
import pytest

from mpcgen import Input, Output, Problem, ProblemError, Reference, TransferFunction, TransferMatrix

LAG, LEAD = TransferFunction([2], [5, 1], delay=1.5), TransferFunction([3, 1], [2, 4, 1], delay=1.5)
TANK = TransferFunction([0.5], [1, 0])


def response(path, point):
    shift = np.exp(-point * path.delay) if path.dt is None else point ** (-path.delay / path.dt)
    return np.polyval(path.num, point) / np.polyval(path.den, point) * shift


@pytest.mark.parametrize(
    "combine",
    [
        lambda a, b: a + b,
        lambda a, b: a * b,
        lambda a, b: np.float64(2) * a - b / 4,
        lambda a, b: -(a * a + a * b) * 3,
        lambda a, b: sum([a, b, a]),
        lambda a, b: a - a + b,
        lambda a, b: a**3 * b ** np.int64(1) * a**0 * b**2.0,
    ],
)
@pytest.mark.parametrize("discrete", [False, True])
def test_the_frequency_response_is_that_of_the_parts(combine, discrete):
    slow, quick = TransferFunction([0.1], [1, -0.9], delay=1, dt=0.5), TransferFunction([1, 0.2], [2, -1], dt=0.5)
    parts = (slow, quick) if discrete else (LAG, LEAD)
    for point in (0.3j, 0.1 + 1j):
        expected = combine(*(response(part, point) for part in parts))
        assert response(combine(*parts), point) == pytest.approx(expected, rel=1e-12)


def test_numbers_and_other_libraries_paths_join_in():
    assert response(1 - TANK, 2j) == pytest.approx(1 - 0.5 / 2j)
    assert response(LAG * control.tf([1], [1, 1]), 2j) == pytest.approx(response(LAG, 2j) / (1 + 2j))


def test_an_integrator_that_both_have_comes_once_so_that_the_sum_can_be_controlled():
    drum = TANK + TransferFunction([-2], [3, 1, 0])
    assert len(drum.den) == 3 and response(drum, 1j) == pytest.approx(0.5 / 1j - 2 / (1j - 3))
    problem = Problem(model=drum, inputs=[Input("feed", move_weight=1)], outputs=[Output("level")], dt=1, horizon=20)
    assert Reference(problem).step([0], [1])[0] < 0


def test_a_long_chain_of_slow_discrete_lags_keeps_its_gain():
    lag = TransferFunction([0.001], [1, -0.999], dt=1)
    chain = TransferMatrix([[lag**6 * 2]])
    A, B, C, _ = chain.rows[0][0].form
    assert (C @ np.linalg.solve(np.eye(6) - A, B)).item() == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("combine", "words"),
    [
        (lambda: LAG + TANK, "dead times 0 and 1.5 do not add up"),
        (lambda: LAG * TransferFunction([1], [1, -0.5], dt=1), "a continuous and a discrete"),
        (lambda: TransferFunction([1], [1, 0], dt=2) + TransferFunction([1], [1, 0], dt=1), "different dt, 1 and 2"),
        (lambda: LAG * "2", 'must be a TransferFunction or a number, not "2"'),
        (lambda: LAG / 0, "divides only by a number other than 0"),
        (lambda: 1 / LAG, "nothing can be divided by a TransferFunction"),
        (lambda: LAG**-1, "power of a TransferFunction must be a whole number from 0 to 100, not -1"),
        (lambda: LAG**0.5, "must be a whole number from 0 to 100, not 0.5"),
    ],
)
def test_what_is_no_transfer_function_is_refused_at_its_line(combine, words):
    with pytest.raises(ProblemError, match=rf"test_arithmetic.py:\d+: .*{words}"):
        combine()
