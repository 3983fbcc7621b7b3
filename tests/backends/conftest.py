import pytest

from mpcgen import Input, Output, Problem, StateSpace


@pytest.fixture(scope="session")
def lag():
    """Make the one-step problem x+ = x/2 + u, whose input from x = 0 is r / (1 + effort) until a limit binds."""

    def problem(effort=1.0, name="lag", unit="", **fields):
        return Problem(
            model=StateSpace(A=[[0.5]], B=[[1]], dt=1),
            inputs=[Input("valve", unit=unit, min=-1, max=1, weight=effort)],
            outputs=[Output("level", unit=unit)],
            **{"dt": 1, "horizon": 1, "name": name} | fields,
        )

    return problem
