"""`mpcgen verify`, and that it notices a wrong controller."""

import json
import shlex
import sys

import pytest

from mpcgen.cli import main

OVEN = """
from mpcgen import Input, Output, Problem, StateSpace

problem = Problem(
    model=StateSpace([[0.9]], [[0.5]], dt=1),
    inputs=[Input("power", min=-1, max=1, rate=0.4, move_weight=0.3)],
    outputs=[Output("heat", max=2)],
    dt=1,
    horizon=5,
)
"""

# A compiler that is handed the generated C with one constant of one table changed in its fourth digit.
CARELESS = """
import pathlib, re, subprocess, sys

table, *arguments = sys.argv[1:]
if "-shared" in arguments:
    path = pathlib.Path("oven.c")
    pattern = rf"(const [^=;(]*\\b{table}\\[[^=;]*=[^;]*?)(\\d+\\.\\d*[1-9]\\d*(e-?\\d+)?)"
    text, count = re.subn(pattern, lambda m: m[1] + repr(float(m[2]) * 1.001), path.read_text(), count=1)
    assert count, f"no table {table}"
    path.write_text(text)
sys.exit(subprocess.call(["cc", *arguments]))
"""


@pytest.fixture
def verify(tmp_path, capsys):
    (tmp_path / "oven.py").write_text(OVEN)

    def run(*options, file=tmp_path / "oven.py"):
        code = main(["verify", str(file), "--out", str(tmp_path / "out"), "--flags=-O0", "--points=30", *options])
        return code, capsys.readouterr().out

    return run


def test_the_gasifier_agrees_with_limits_binding(verify, root):
    code, text = verify("--json", "--scenario", "sine", file=root / "problems" / "gasifier.py")
    report = json.loads(text)
    [result] = report["backends"]
    assert (code, report["format"], report["passed"], result["tolerance"]) == (0, 1, True, 1e-6)
    assert [(check["name"], check["compared"]) for check in result["checks"]] == [
        ("sine", 300),
        ("seeded loop", 60),
        ("random points", 30),
    ]
    assert all(check["binding"] > 0.7 for check in result["checks"])
    assert 0 < result["worst"]["size"] < 1e-6


def test_the_text_says_where_the_worst_difference_is_and_a_seed_repeats(verify):
    code, text = verify("--seed", "3")
    assert code == 0
    assert all(words in text for words in ("PASSED", "The worst difference is", "at sample", "seeded loop"))
    assert verify("--seed", "3")[1] == text != verify("--seed", "4")[1]


def test_single_precision_has_its_own_tolerance(verify):
    code, text = verify("--precision", "single", "--json")
    [result] = json.loads(text)["backends"]
    assert (code, result["tolerance"]) == (0, 1e-3)
    assert result["worst"]["size"] > 1e-9


@pytest.mark.parametrize("table", ["observer_gain_table", "map", "gram"])
def test_one_wrong_constant_in_the_c_fails(verify, tmp_path, table):
    (tmp_path / "careless.py").write_text(CARELESS)
    code, text = verify("--compiler", shlex.join([sys.executable, str(tmp_path / "careless.py"), table]))
    assert code == 1
    assert "FAILED" in text
