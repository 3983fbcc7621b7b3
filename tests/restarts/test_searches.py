"""SQP that is cut short at most samples shows all that it remembers, and a standby must remember the same."""

import numpy as np
import pytest

from mpcgen import ODE, SQP, Constraint, Cost, FullState, Input, Output, Problem, State, Status

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def react(x, u, p):
    reaction = x.a * np.exp(x.heat)
    return [u.feed - reaction, reaction - 2 * (x.heat - x.wall), 3 * (u.jacket - x.wall)]


def dead_band(x, u, p):
    return [x.speed - abs(x.place) / 2, np.maximum(u.force - 0.3, 0) + np.minimum(u.force + 0.3, 0) - np.sin(x.place)]


COMMON = {"estimator": FullState(), "horizon": 8, "solver": SQP(max_iterations=3)}
PROBLEMS = {
    # It has each kind of limit, and a first guess that breaks the hard ones.
    "economic": Problem(
        model=ODE(react, ["a", State("heat", min=-0.1, max=0.3, hard=False, linear_penalty=100), "wall"]),
        inputs=[Input("feed", min=0, max=2, move_weight=0.01), Input("jacket", min=-1, max=1, move_weight=0.01)],
        outputs=[Output("a", weight=0, max=1), Output("heat", weight=0), Output("wall", weight=0)],
        costs=[Cost(lambda x, u, p: -x.a * np.exp(x.heat))],
        constraints=[Constraint({"a": 1}, min=0.8, max=0.8, stages="terminal")],
        dt=0.2,
        **COMMON,
    ),
    # Its search starts again, on leaving a plateau.
    "kinked": Problem(
        model=ODE(dead_band, ["place", "speed"]),
        inputs=[Input("force", min=-1, max=1, rate=3, move_weight=0.01)],
        outputs=[Output("place", max=0.8), Output("speed", weight=0.01, min=-0.7, hard=True)],
        dt=0.3,
        **COMMON,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_standby_carries_an_unfinished_search_on_as_it_was(compiled, name):
    make, rng, unfinished = compiled(PROBLEMS[name]).Controller, np.random.default_rng(0), 0
    controller, standby = make(), make()
    for _ in range(15):
        controller.reset()
        y, r = 0.4 * rng.normal(size=(2, len(controller.outputs)))
        for _ in range(6):
            standby.set_state(controller.get_state())
            assert standby.step(y, r) == pytest.approx(controller.step(y, r), abs=1e-6)
            assert standby.status == controller.status
            unfinished += controller.status == Status.MAX_ITERATIONS
            y = controller.plan.x[1] + 0.02 * rng.normal(size=len(y))
    assert unfinished > 30
