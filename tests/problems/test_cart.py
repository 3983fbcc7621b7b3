import pytest

import mpcgen
from mpcgen.simulation import record


def test_it_stops_short_of_the_wall_and_rejects_a_push(root, compiled):
    problem = mpcgen.load(root / "problems/cart.py")
    controller = compiled(problem).Controller()
    moves, push = (record(problem, scenario, controller) for scenario in problem.scenarios)
    assert (moves.u.min(), moves.u.max()) == pytest.approx((-2, 2))
    assert moves.outputs.max() < 1.051
    assert moves.outputs[-1, 0] == pytest.approx(1, abs=0.01)
    assert push.outputs[-50:].mean() == pytest.approx(0, abs=0.005)
    assert push.u[-50:].mean() == pytest.approx(0.5, abs=0.01)
