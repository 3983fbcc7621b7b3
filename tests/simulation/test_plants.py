"""Plants in open loop, against closed forms."""

import numpy as np
import pytest
import scipy.signal

import mpcgen
from mpcgen import (
    ODE,
    DiscreteModel,
    Disturbance,
    Input,
    NeuralNetwork,
    NonMinimal,
    Output,
    Parameter,
    PiecewiseLinear,
    Problem,
    ProblemError,
    Scenario,
    State,
    StateSpace,
    TransferFunction,
    TransferMatrix,
    TransportDelay,
    Wiener,
    ramp,
    step,
)
from mpcgen.simulation import record, scenarios_of, transitions
from mpcgen.simulation.equilibrium import steady_inputs
from mpcgen.simulation.scenarios import plant_of

LAG = TransferFunction([1], [1, 1])


class Script:
    """A controller that plays a list of inputs, and then holds the last."""

    status = 0

    def __init__(self, *inputs):
        self.inputs = inputs

    def reset(self, **start):
        self.start, self.count = start, 0

    def set_parameters(self, **values):
        self.parameters = values

    def step(self, y, r, d):
        self.count += 1
        return np.atleast_1d(self.inputs[min(self.count, len(self.inputs)) - 1])


def declare(model=LAG, **fields):
    return Problem(model=model, **{"inputs": [Input("u")], "outputs": [Output("y")], "dt": 1, "horizon": 3} | fields)


def respond(problem, script=None, **fields):
    return record(problem, Scenario("test", **{"duration": 6} | fields), script or Script(1))


def lag_step(time):
    return 1 - np.exp(-np.maximum(time, 0))


@pytest.mark.parametrize("substeps", [1, 3])
def test_dead_times_are_exact(substeps):
    paths = [[TransferFunction([1], [1, 1], delay=0.7), TransferFunction([2], [1, 1], delay=2.25)]]
    inputs, outputs = [Input("u", nominal=5), Input("v")], [Output("y", nominal=10, delay=0.45)]
    run = respond(declare(TransferMatrix(paths), inputs=inputs, outputs=outputs), Script([6, 1]), substeps=substeps)
    assert run.outputs[:, 0] == pytest.approx(10 + lag_step(run.time - 1.15) + 2 * lag_step(run.time - 2.7), abs=1e-12)
    assert (run.y == run.outputs[::substeps]).all()


def test_feed_through_shows_the_last_input_and_the_present_disturbance():
    model = StateSpace([[-1]], [[0]], [[0]], [[1]], Dd=[[100]])
    problem = declare(model, disturbances=[Disturbance("d")])
    run = respond(problem, Script(1, 2, 3), disturbances={"d": step(1, at=2)}, duration=4)
    assert run.y[:, 0].tolist() == [0, 1, 102, 103]
    assert respond(problem, Script(1, 2, 3), delays={"y": 2}, duration=5).y[:, 0].tolist() == [0, 0, 1, 2, 3]


@pytest.mark.parametrize("substeps", [1, 2, 4])
def test_a_discrete_plant_keeps_its_own_clock(substeps):
    run = respond(declare(TransferFunction([0.5], [1, -0.5], delay=1.5, dt=0.5)), substeps=substeps)
    assert run.outputs[:, 0] == pytest.approx(1 - 0.5 ** np.maximum(np.floor(run.time / 0.5) - 3, 0))


def first_order(x, u, p):
    return [u.u - x.y]


@pytest.mark.parametrize(
    "plant",
    [
        ODE(first_order, ["y"], substeps=20),
        ODE(first_order, ["y"], method="radau"),
        ODE(lambda x, u, p: [2 * u.u - x.z], ["z"], output=lambda x, p: [x.z / 2], substeps=20),
        DiscreteModel(lambda x, u, p: [u.u + (x.y - u.u) / np.e], ["y"]),
        NonMinimal(TransferMatrix([[TransferFunction([1 - 1 / np.e], [1, -1 / np.e])]], dt=1)),
        scipy.signal.lti([1], [1, 1]),
    ],
)
def test_any_kind_of_plant_can_stand_in_for_the_model(plant):
    run = respond(declare(TransferFunction([7], [3, 1])), plant=plant)
    assert run.y[:, 0] == pytest.approx(lag_step(run.time), abs=1e-7)


def test_wiener_gains():
    linear = StateSpace([[-1]], [[1]])
    bent = Wiener(linear, {"y": PiecewiseLinear([0, 1, 1.5, 3], [0, 4, 5, 5.75])})
    run = respond(declare(bent, outputs=[Output("y", nominal=4)]))
    assert run.y[:, 0] == pytest.approx(np.interp(1 + lag_step(run.time), [1, 1.5, 3], [4, 5, 5.75]))
    run = respond(declare(Wiener(linear, {"y": NeuralNetwork([[[2]], [[3]]], [[0], [0]])})))
    assert run.y[:, 0] == pytest.approx(3 * np.tanh(2 * lag_step(run.time)))


def test_plug_flow_delays_by_volume():
    """A clock sent down a pipe tells when each drop went in."""
    clock = ODE(lambda x, u, p: [1], ["y"])
    problem = declare(
        clock, inputs=[Input("u", nominal=1, min=0.1)], outputs=[Output("y", delay=TransportDelay(2.5, "u"))]
    )
    flows = [1, 0.25, 3, 0.5, 0.5, 2, 0.1]
    run = respond(problem, Script(*flows), duration=7, substeps=2)
    delivered = np.concatenate([[0], np.cumsum(flows)])
    entered = np.interp(np.interp(run.time, range(8), delivered) - 2.5, delivered, range(8))
    assert run.outputs[:, 0] == pytest.approx(entered, abs=1e-12)


@pytest.mark.parametrize(("quick", "most_exponentials"), [(5, 1), (0.2, 16), (1e-4, 200)])
def test_plug_flow_behind_a_linear_plant_is_exact_without_an_exponential_at_each_step(
    monkeypatch, quick, most_exponentials
):
    taken, sample_held = [], transitions.sample_held
    monkeypatch.setattr(transitions, "sample_held", lambda *given: taken.append(given) or sample_held(*given))
    lags = StateSpace(A=[[-1 / 30, 0], [0, -1 / quick]], B=[[1 / 30], [1 / quick]], C=[[1, 1]])
    problem = declare(
        lags, inputs=[Input("u", nominal=1, min=0.1)], outputs=[Output("y", delay=TransportDelay(2.5, "u"))]
    )
    flows = np.random.default_rng(0).uniform(0.5, 2, 100)
    run = respond(problem, Script(*flows), duration=100)
    delivered = np.concatenate([[0], np.cumsum(flows)])
    entered = np.interp(delivered[:100] - 2.5, delivered, range(101))
    ages = np.maximum(entered[:, None] - np.arange(100), 0)
    expected = (2 - np.exp(-ages / 30) - np.exp(-ages / quick)) @ np.diff(flows, prepend=1)
    assert run.outputs[:, 0] == pytest.approx(expected, abs=1e-12)
    assert 0 < len(taken) <= most_exponentials


def test_unmeasured_disturbances_and_seeded_noise():
    fields = {"input_disturbances": {"u": step(2, at=1.5)}, "output_disturbances": {"y": 3}, "noise": {"y": 0.1}}
    run, same, other = (respond(declare(), Script(0), duration=300, substeps=2, seed=n, **fields) for n in (1, 1, 2))
    assert run.outputs[:, 0] == pytest.approx(3 + 2 * lag_step(run.time - 1.5))
    assert np.std(run.y - run.outputs[::2]) == pytest.approx(0.1, rel=0.15)
    assert (run.y == same.y).all()
    assert (run.y != other.y).all()


def test_the_controller_knows_parameters_but_not_the_plants():
    model = ODE(lambda x, u, p: [p.a + 10 * p.b + 100 * p.c + u.u], ["y"])
    problem, script = declare(model, parameters=[Parameter(name, nominal=1) for name in "abc"]), Script(0)
    run = respond(problem, script, parameters={"a": 2}, plant_parameters={"b": 3})
    assert script.parameters == {"a": 2, "b": 1, "c": 1}
    assert run.y[1, 0] == pytest.approx(132)


def test_an_initial_state_gives_a_bumpless_start():
    model = StateSpace([[-1]], [[1]], states=[State("x", nominal=20)])
    script = Script(0)
    run = respond(declare(model), script, initial_state={"x": 22}, initial_inputs={"u": 2})
    assert run.y[:, 0] == pytest.approx(2 * np.exp(-run.time))
    assert script.start == {"u": [2], "y": [2]}


def test_preview_rows_are_the_stages_ahead():
    problem = declare(StateSpace([[-1]], [[1]], Bd=[[1]]), disturbances=[Disturbance("d")], preview=True)
    clock = ramp(100, start=0, end=100)
    run = respond(problem, setpoints={"y": clock}, disturbances={"d": clock})
    assert run.r[4, :, 0].tolist() == [5, 6, 7]
    assert run.d[4, :, 0].tolist() == [4, 5, 6]


def test_a_fault_in_the_plants_function_names_its_line():
    with pytest.raises(ProblemError, match=r"test_plants.py:\d+: .*AttributeError"):
        respond(declare(), plant=ODE(lambda x, u, p: [u.typo], ["y"]))


def test_the_default_scenario_steps_the_outputs_that_have_setpoints():
    problem = declare(StateSpace([[-1]], [[1]], [[1], [2]]), outputs=[Output("y"), Output("z", weight=0, max=9)])
    [scenario] = scenarios_of(problem)
    setpoints = record(problem, scenario, Script(0)).r
    assert setpoints[0, 0] == 0 < setpoints[-1, 0]
    assert not setpoints[:, 1].any()


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        (StateSpace([[-1]], [[4]], Bd=[[2]]), [1, 1 + 9 / 4, 1 + 7 / 4]),
        (TransferMatrix([[TransferFunction([4], [1, 0]), TransferFunction([2], [1, 0])]]), [1, 1, 0.5]),
        (ODE(lambda x, u, p: [u.u**2 + p.d - 1 - x.y], ["y"]), [1, 10**0.5, 3]),
    ],
)
def test_steady_inputs(plant, expected):
    problem = declare(
        StateSpace([[-1]], [[1]], Bd=[[1]]), inputs=[Input("u", nominal=1)], disturbances=[Disturbance("d")]
    )
    scenario = Scenario("s", duration=3, setpoints={"y": step(9, at=1)}, disturbances={"d": step(1, at=2)}, plant=plant)
    recording, dynamics = record(problem, scenario, Script(1)), plant_of(problem, scenario).dynamics
    assert steady_inputs(problem, scenario, recording, dynamics)[:, 0] == pytest.approx(expected)


def test_arithmetic_on_x_and_u_means_the_same_everywhere(compiled):
    """Repeating the tuple, as Python would for ``2 * u``, must happen nowhere."""
    model = mpcgen.ODE(lambda x, u, p: -0.5 * x + 2 * u + np.array([1.0, 2.0]), ["a", "b"])
    point = mpcgen.steady_state(model, {"f": 1, "g": 3})
    assert list(point.x.values()) == pytest.approx([6, 16])
    inputs, outputs = [Input(name, move_weight=1) for name in "fg"], [Output("a"), Output("b")]
    problem = Problem(model=model, inputs=inputs, outputs=outputs, dt=0.1, horizon=2)
    first = record(problem, Scenario("s", duration=0.2), compiled(problem).Controller())
    assert first.outputs[1] == pytest.approx(2 * (2 * first.u[0] + [1, 2]) * (1 - np.exp(-0.05)), rel=1e-6)
    assert record(problem, Scenario("s", duration=0.2), mpcgen.Reference(problem)).u == pytest.approx(first.u, abs=1e-6)
