import csv
import json
import re

import pytest

from mpcgen.cli import main

NAME = '=1+1;@x <script>[red]$\\frac$ "é"'
FILE = f"""
from dataclasses import replace
from mpcgen import *

# With no weight on the input, the controller reaches its setpoint as soon as the rate limit lets it.
problem = Problem(
    model=StateSpace([[0]], [[1]], dt=2),
    inputs=[Input("time", unit="</td>[/b]", nominal=1, rate=1)],
    outputs=[Output("y", nominal=10, tolerance=4.5)],
    dt=2,
    horizon=3,
    estimator=OutputBias(),
    scenarios=[Scenario({NAME!r}, duration=12, setpoints={{"y": 10 + step(4, at=2)}})],
)
slow = replace(problem, inputs=[replace(problem.inputs[0], rate=0.5)], outputs=[Output("y", nominal=10, tolerance=3)])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulate")
    (path / "gain.py").write_text(FILE, encoding="utf-8")
    return path


@pytest.fixture
def simulate(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda *arguments: main(["simulate", "--flags=-O0", *arguments])


def test_two_controllers_are_judged_and_compared(simulate, capsys):
    assert simulate("gain.py", "gain.py:slow", "--json", "--no-files") == 1
    report = json.loads(capsys.readouterr().out)
    fast, slow = report["runs"]
    assert (fast["passed"], slow["passed"], report["passed"]) == (True, False, False)
    assert fast["outputs"][0]["iae"] == pytest.approx(2 * (4 + 2))
    assert slow["outputs"][0]["iare"] == pytest.approx((4 + 3 + 2 + 1) / 14)
    assert slow["inputs"][0]["isu"] == pytest.approx(9 + 4 + 1)
    assert report["comparisons"][0]["combined_index"] == pytest.approx((10 / 6 + 14 / 4) / 2)
    assert "html" not in report


def test_names_stay_text_everywhere(simulate, folder, capsys):
    assert simulate("gain.py") == 0
    printed = capsys.readouterr().out
    assert NAME in printed
    assert "</td>[/b]" in printed

    with (folder / "generated/gain-simulation.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["scenario"].startswith("'=1+1;'@x")
    assert [float(row["time"]) for row in rows] == [0, 2, 4, 6, 8, 10]
    assert [float(row["time (signal)"]) for row in rows] == pytest.approx([1, 3, 5, 5, 5, 5])
    assert [float(row["y"]) for row in rows] == pytest.approx([10, 10, 12, 14, 14, 14])

    page = (folder / "generated/gain-simulation.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "&lt;/td&gt;" in page
    assert page.count("<svg") == 3
    assert not re.search(r'<script|https?:|src=|href="[^#]|url\([^#]', page)


def test_files_of_the_same_name_are_told_apart(simulate, capsys):
    assert simulate("gain.py", "gain.py", "--no-files") == 0
    assert "Combined index of gain_2 / gain: 1." in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [["--csv", "gain.py"], ["--html", "."], ["--csv", "a", "--html", "a"]])
def test_it_refuses_to_write_over_something_else(simulate, folder, arguments):
    assert simulate("gain.py", *arguments) == 2
    assert (folder / "gain.py").read_text(encoding="utf-8") == FILE
