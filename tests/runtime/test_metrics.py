import numpy as np
import pytest

from mpcgen_runtime.loop import Recording
from mpcgen_runtime.metrics import Run, Signal, assess, summarise
from mpcgen_runtime.report import html_report
from mpcgen_runtime.tables import conclusion


def run(outputs, u=(1, 3), *, setpoint=2.0, tolerance=None, status=(0, 1), controller="a"):
    """Two samples of 4 s, with two steps of the plant in each."""
    outputs, setpoints = np.c_[outputs].astype(float), np.full((4, 1), setpoint)
    fields = {"y": outputs[::2], "u": np.c_[list(u)], "status": np.array(status), "outputs": outputs}
    recording = Recording(4, 2, setpoints[::2], None, np.zeros((2, 1)), setpoints, **fields)
    signals = [Signal("u", nominal=-3)], [Signal("y", tolerance=tolerance, tracked=True)], []
    return Run(controller, "s", *signals, recording, np.full((2, 1), 2.0), np.ones(2))


def test_figures_worked_out_on_paper():
    result = assess(run([1, 5, 2.5, 2]))
    [y], [u] = result["outputs"], result["inputs"]
    assert (y["peak_error"], y["iae"], y["iare"]) == (3, 2 * 4.5, 1.5 / 2)
    assert (u["min"], u["max"], u["peak_rate"], u["isu"]) == (1, 3, 1, 2)
    assert result["statuses"] == {"OK": 1, "SOFT_LIMIT": 1}


@pytest.mark.parametrize(
    ("outputs", "fields", "words"),
    [
        ([2, 5, 2, 2], {"tolerance": 3}, "Passed"),
        ([2, 5, 2, 2], {"tolerance": 2.9}, "y left its tolerance"),
        ([2, 2, 2, 2], {"status": (0, 2)}, "status INFEASIBLE"),
        ([2, 1e200, np.inf, np.nan], {"tolerance": 1}, "ran away"),
    ],
)
def test_verdicts(outputs, fields, words):
    runs = [run(outputs, **fields)]
    summary = summarise(runs)
    assert summary["passed"] == (words == "Passed")
    assert words in conclusion(summary)
    assert words in html_report(runs, summary)


@pytest.mark.parametrize(("setpoint", "index"), [(2, (3 + 4) / 2), (0, (2 + 4) / 2)])
def test_the_combined_index_uses_iae_where_there_is_no_iare(setpoint, index):
    first = run(setpoint + np.ones(4), setpoint=setpoint)
    second = run(setpoint + np.array([3, 1, 3, 1]), u=(0, 4), setpoint=setpoint, controller="b")
    [comparison] = summarise([first, second])["comparisons"]
    assert (comparison["controller"], comparison["over"], comparison["combined_index"]) == ("b", "a", index)


def test_there_is_no_ratio_to_a_perfect_run():
    [comparison] = summarise([run([2] * 4), run([3] * 4, controller="b")])["comparisons"]
    assert comparison["outputs"][0]["iae"] is None
    assert comparison["combined_index"] is None
