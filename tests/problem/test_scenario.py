import pickle

import pytest

from mpcgen import (
    ODE,
    DiscreteModel,
    Input,
    Output,
    Problem,
    ProblemError,
    Scenario,
    StateSpace,
    TransferFunction,
    TransportDelay,
    step,
)


def declare(name="test", **fields):
    scenario = Scenario(name, **{"duration": 10} | fields)
    model = TransferFunction([1], [1, 1])
    return Problem(
        model=model, inputs=[Input("valve")], outputs=[Output("level")], dt=1, horizon=5, scenarios=[scenario]
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"setpoints": {"levle": 1}}, 'not one of the outputs; did you mean "level"'),
        ({"setpoint": {}}, 'did you mean "setpoints"'),
        ({"setpoints": [1]}, "must be a dictionary"),
        ({"setpoints": {"level": lambda t: t}}, "must be a number, or made of step"),
        ({"disturbances": {"valve": 1}}, "not one of the disturbances"),
        ({"initial_state": {"level": 1}}, "not one of the states"),
        ({"noise": {"level": -1}}, "is negative"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"duration": 0}, "duration must be positive"),
        ({"duration": 1e9}, "shorten it"),
        ({"substeps": 0}, "substeps must be a whole number"),
        ({"name": "two\nlines"}, "one line of text"),
        ({"plant": "tank"}, "plant must be"),
        ({"plant": StateSpace([[-1]], [[1]], [[1], [2]])}, "the plant has 2 outputs"),
        ({"plant": ODE(lambda x, u, p: [0], ["height"])}, 'no state "level"'),
        ({"plant": DiscreteModel(lambda x, u, p: [0], ["level"]), "substeps": 2}, "substeps must be 1"),
        ({"delays": {"level": TransportDelay(1, "flow")}}, 'flow "flow" is not an input'),
    ],
)
def test_mistakes_name_their_line(fields, message):
    with pytest.raises(ProblemError, match=rf"test_scenario.py:\d+: Scenario.*{message}"):
        declare(**fields)


def test_a_scenario_survives_pickling():
    copy = pickle.loads(pickle.dumps(declare(setpoints={"level": 2 + step(1, at=3)})))
    assert copy.scenarios[0].setpoints["level"]([0, 3]).tolist() == [2, 3]
