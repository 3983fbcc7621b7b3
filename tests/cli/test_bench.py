import json

import pytest

from mpcgen.cli import main

FILE = """
from dataclasses import replace
from mpcgen import *

problem = Problem(
    model=StateSpace([[0.5]], [[1]], Bd=[[1]], dt=True),
    inputs=[Input("u", min=-1, max=1, move_weight=0.1)],
    outputs=[Output("y")],
    disturbances=[Disturbance("d")],
    dt=100,
    horizon=4,
    preview=True,
    scenarios=[
        Scenario("[idle]", duration=3000),
        Scenario("saturated", duration=1000, setpoints={"y": 50}),
    ],
)
hurried = replace(problem, model=replace(problem.model, dt=1e-9), dt=1e-9, scenarios=[])
"""


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    (folder / "lag.py").write_text(FILE)
    quick = ["--out", str(folder), "--flags=-O0", "--repeats", "2", "--search", "20"]
    return lambda *more, name="problem": main(["bench", f"{folder}/lag.py:{name}", *quick, *more])


def test_json(bench, capsys):
    assert bench("--json", "--time-unit", "min") == 0
    report = json.loads(capsys.readouterr().out)
    [result] = report["backends"]
    assert (report["format"], report["dt"], report["passed"]) == (1, 6000, True)
    assert (result["c"]["samples"], result["c"]["repeats"], result["binding"]) == (40, 2, 0.25)
    for times in (result["c"], result["python"], report["reference"]):
        assert 0 <= times["median"] <= times["p99"] <= times["worst"] <= times["worst_seen"]
    assert result["worst"] == max(result["c"]["worst"], result["search"]["worst"])
    assert result["search"]["most_iterations"] >= result["iterations"]["most"]


def test_text(bench, capsys):
    assert bench("--scenario", "[idle]") == 0
    text = " ".join(capsys.readouterr().out.split())
    for words in ("30 samples of [idle]", "limits bound in 0%", "-O0", "fits in dt = 100 s", "measured, not certified"):
        assert words in text


def test_a_step_longer_than_dt_fails(bench, capsys):
    assert bench("--time-unit", "ms", name="hurried") == 1
    assert "DOES NOT FIT" in capsys.readouterr().out


def test_an_unknown_scenario_lists_the_others(bench, capsys):
    assert bench("--scenario", "idle") == 2
    assert "[idle], saturated" in capsys.readouterr().err
