import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from mpcgen import ProblemError, ramp, sine, step, steps


@pytest.mark.parametrize(
    "text",
    [
        "96.25 + step(-0.75, at=10)",
        "ramp(20, start=50, end=350).lagged(7) + sine(3, period=0.7, start=1)",
        "step(2, at=1).lagged(5, dt=0.5)",
        "1 + (step(2, at=1) + ramp(1, start=0, end=3)).lagged(5, dt=0.5)",
    ],
)
def test_a_profile_prints_as_it_was_written(text):
    assert repr(eval(text)) == text


def test_a_scaled_profile_prints_its_new_sizes():
    assert repr(-2 * (1 + step(2).lagged(5, dt=1))) == "-2 + step(-4, at=0).lagged(5, dt=1)"


def test_shapes():
    assert step(2, at=1)([0.9, 1, 5]).tolist() == [0, 2, 2]
    assert steps({3: -1, 1: 4})([0, 1, 2.9, 3]).tolist() == [0, 4, 4, -1]
    assert ramp(6, start=1, end=4)([0, 2, 4, 9]) == pytest.approx([0, 2, 6, 6])
    assert sine(3, period=8, start=1)([0, 3, 7]) == pytest.approx([0, 3, -3])


def test_a_step_falls_on_its_sample_despite_rounding():
    assert step(1, at=0.9)(3 * 0.3) == 1


def test_arithmetic_with_python_and_numpy_numbers():
    profile = np.float64(10) - 2 * step(1, at=1) + step(1, at=2) * np.float32(0.5) - 1
    assert profile([0, 1, 2]).tolist() == [9, 7, 7.5]


def test_a_lag_solves_its_differential_equation():
    source = 5 + step(1, at=1) + ramp(-2, start=2, end=5) + sine(0.7, period=3, start=0.5)
    time = np.linspace(0, 8, 30)
    exact = solve_ivp(lambda t, y: (source(t) - y) / 1.5, (0, 8), [5.0], t_eval=time, rtol=1e-9, atol=1e-9)
    assert source.lagged(1.5)(time) == pytest.approx(exact.y[0], abs=1e-5)


def test_a_sampled_lag_is_the_discrete_filter():
    source, time, keep = sine(1, period=3, start=0.5), 0.1 * np.arange(60), np.exp(-0.1 / 2)
    expected = lfilter([0, 1 - keep], [1, -keep], source(time))
    assert (3 * source.lagged(2, dt=0.1))(time) == pytest.approx(3 * expected, abs=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: step(float("nan")), "step: size is NaN"),
        (lambda: ramp(1, start=2, end=2), "must come after"),
        (lambda: sine(1, period=0), "period must be positive"),
        (lambda: steps([1, 2]), "takes a dict"),
        (lambda: step(1) + "a", "must be a number"),
        (lambda: step(1).lagged(1).lagged(2), "one lag"),
    ],
)
def test_mistakes_name_their_line(make, message):
    with pytest.raises(ProblemError, match=rf"test_profiles.py:\d+: .*{message}"):
        make()
