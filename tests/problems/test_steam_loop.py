"""Expected figures come from a separate NumPy implementation under the same assumptions."""

import json

import pytest

from mpcgen.cli import main


def test_fractional_against_classical_weights(root, tmp_path, capsys):
    file = f"{root}/problems/steam_loop.py"
    argv = ["simulate", file, f"{file}:classical", "--out", str(tmp_path), "--flags=-O1", "--no-files", "--json"]
    assert main(argv) == 0
    report = json.loads(capsys.readouterr().out)
    iare = {(run["controller"], run["scenario"]): [y["iare"] for y in run["outputs"]] for run in report["runs"]}
    assert iare["steam_loop", "tracking"] == pytest.approx([1.389, 1.929, 1.886, 1.897, 1.410], rel=0.03)
    assert iare["steam_loop_classical", "tracking"] == pytest.approx([1.514, 1.899, 1.913, 1.839, 2.679], rel=0.03)
    tracking, load = report["comparisons"]
    assert tracking["combined_index"] == pytest.approx(1.15, abs=0.005)
    assert load["means"]["iare"] > 1  # as in the paper
    assert report["runs"][0]["inputs"][0]["peak_rate"] == pytest.approx(0.007)
