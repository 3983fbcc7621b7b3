"""An entry that is masked, None or pandas' NA counts as NaN, and never as the number that is hidden under it."""

import numpy as np
import pytest

from mpcgen import Cost, Disturbance, Input, Output, Parameter, Problem, ProblemError, Reference, StateSpace, Status
from mpcgen.identification.sources import texts

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore:.*BAD_INPUT", "ignore:.*masked element")

PROBLEM = Problem(
    model=StateSpace(np.eye(2) / 2, np.eye(2), np.eye(2), Bd=np.eye(2), dt=1, adaptive=True),
    inputs=[Input(name, min=-5, max=5, weight=0.1) for name in "ab"],
    outputs=[Output("steady"), Output("analyser", measured="intermittent")],
    disturbances=[Disturbance("c"), Disturbance("d")],
    parameters=[Parameter("price", nominal=1)],
    costs=[Cost(lambda x, u, p: p.price * u.a, squared=True)],
    dt=1,
    horizon=2,
    preview=True,
    tunable=True,
)
#: Each makes the pair (1, missing). What a mask hides is a value that every call would take.
FORMS = {
    "masked": lambda: np.ma.array([1.0, 2.0], mask=[False, True]),
    "masked integers": lambda: np.ma.array([1, 2], mask=[False, True]),
    "masked in a list": lambda: [1.0, np.ma.masked],
    "None": lambda: [1.0, None],
    "NA": lambda: (1.0, pd.NA),
    "NA in an array": lambda: np.array([1.0, pd.NA]),
    "series": lambda: pd.Series([1, None], dtype="Int64"),
}


@pytest.fixture(scope="module", params=["reference", "compiled"])
def make(request, compiled):
    return compiled(PROBLEM).Controller if request.param == "compiled" else lambda: Reference(PROBLEM)


@pytest.mark.parametrize("form", FORMS)
def test_a_missing_entry_is_no_reading_or_else_a_fault(make, form):
    gap, good, controller, twin = FORMS[form](), np.zeros(2), make(), make()
    for y, same in ((good, good), (gap, [1, np.nan])):
        assert (held := controller.step(y)).tolist() == twin.step(same).tolist()
        assert controller.status == Status.OK
    for arguments in ([gap[::-1]], [good, gap], [good, [good, gap]], [good, good, gap]):
        assert (controller.step(*arguments).tolist(), controller.status) == (held.tolist(), Status.BAD_INPUT)
    assert controller.solve(gap).status == controller.solve(good, u_prev=gap).status == Status.BAD_INPUT

    before = controller.get_state()
    for change in (
        lambda: controller.reset(u=gap),
        lambda: controller.reset(x=gap),
        lambda: controller.set_applied(gap),
        lambda: controller.set_limits("a", max=gap),
        lambda: controller.set_weights("a", weight=gap),
        lambda: controller.set_target("a", gap),
        lambda: controller.set_guess(u=gap),
        lambda: controller.set_model(A=[good, gap]),
    ):
        with pytest.raises(ValueError, match=r"finite|nan|NaN"):
            change()
    assert controller.get_state() == before


@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.array(2.0, mask=True), pd.NA], ids=["masked", "scalar", "NA"])
def test_a_missing_number_is_refused(make, missing):
    with pytest.raises(ValueError, match="finite"):
        make().set_parameters(price=missing)
    with pytest.raises(ValueError, match=r"nan|NaN"):
        make().set_limits("a", max=missing)


def test_declarations_and_logs_heed_a_mask_too():
    with pytest.raises(ProblemError, match="NaN at row 1, column 2"):
        StateSpace([FORMS["masked"](), [0, 1]], np.eye(2), dt=1)
    assert texts({"t": [0, 1], "y": FORMS["masked"]()}) == [("", b"t,y\n0,1.0\n1,\n")]
