"""Reading problem files."""

import subprocess
import sys

import pytest

from mpcgen import ProblemError, load

FILE = """\
from dataclasses import replace
from mpcgen import Input, Output, Problem, TransferFunction
problem = Problem(model=TransferFunction([1], [1, 1]), inputs=[Input("u")], outputs=[Output("y")], dt=1, horizon=5{})
"""


def write(folder, name, extra="", fields=""):
    (folder / name).write_text(FILE.format(fields) + extra, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("stem", "name"),
    [("my plant-2", "my_plant_2"), ("réacteur", "reacteur"), ("2tanks", "mpc_2tanks"), ("int", "int_mpc")],
)
def test_a_stem_is_made_usable(tmp_path, stem, name):
    assert load(write(tmp_path, f"{stem}.py")).name == name


def test_variants_get_their_own_names(tmp_path):
    extra = 'short = replace(problem, horizon=2)\nown = replace(problem, name="mine")\n'
    path = write(tmp_path, "tank.py", extra, ', name="vessel"')
    names = [load(f"{path}{suffix}").name for suffix in ("", ":problem", ":short", ":own")]
    assert names == ["vessel", "vessel", "tank_short", "mine"]
    assert load(f"{path}:short").horizon == 2
    with pytest.raises(ProblemError, match='no variable "shrot"; did you mean "short"'):
        load(f"{path}:shrot")
    with pytest.raises(ProblemError, match='"replace" must be a Problem'):
        load(f"{path}:replace")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('Input("force", min=3, max=2)', 'Input "force": min 3 is above max 2'),
        ("x = 1 +", "SyntaxError: invalid syntax"),
        ("1 / 0", "ZeroDivisionError: division by zero"),
        ("import numpy; numpy.linalg.inv([[0]])", "LinAlgError: Singular matrix"),
        ("import no_such_module", "ModuleNotFoundError: No module named 'no_such_module'"),
        ("from mpcgen import Imput", 'mpcgen has no "Imput"; did you mean "Input"?'),
        ("import mpcgen; mpcgen.Imput", 'mpcgen has no "Imput"; did you mean "Input"?'),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_any_failure_is_told_with_its_line(tmp_path, line, message):
    with pytest.raises(ProblemError) as caught:
        load(write(tmp_path, "cart.py", line))
    assert str(caught.value) == f"cart.py:4: {message}"
    assert caught.value.__suppress_context__


def test_unreadable_files(tmp_path):
    (tmp_path / "binary.py").write_bytes(b"\xff\xfe\x00a")
    (tmp_path / "empty.py").write_text("")
    for name, message in [("absent.py", "No such file"), ("", "Is a directory"), ("binary.py", "binary.py:1: ")]:
        with pytest.raises(ProblemError, match=message):
            load(tmp_path / name)
    with pytest.raises(ProblemError, match=r"write problem = Problem\(\.\.\.\)"):
        load(tmp_path / "empty.py")


def test_siblings_are_read_afresh_and_leave_nothing_behind(tmp_path):
    path = write(tmp_path, "a.py", "from tuning import P\nfrom parts.more import M\n")
    path.write_text(path.read_text() + "problem = replace(problem, horizon=P, control_horizon=M)")
    (tmp_path / "parts").mkdir()
    before = list(sys.path), list(sys.meta_path)
    for horizon in (6, 7):
        (tmp_path / "tuning.py").write_text(f"P = {horizon}")
        (tmp_path / "parts/more.py").write_text(f"M = {horizon - 4}")
        problem = load(path)
        assert (problem.horizon, problem.control_horizon) == (horizon, horizon - 4)
    assert not {"tuning", "parts", "parts.more"} & set(sys.modules)
    assert (sys.path, sys.meta_path) == before
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_file_named_like_a_library_can_import_that_library(tmp_path):
    path = write(tmp_path, "pycparser.py", "import pycparser\npycparser.CParser\n")
    known = {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("pycparser")}
    try:
        assert load(path).name == "pycparser"
    finally:
        sys.modules.update(known)


def test_a_main_block_does_not_run_and_dataclasses_work(tmp_path):
    extra = (
        "import dataclasses\n@dataclasses.dataclass\nclass K:\n    a: 'int'\nif __name__ == '__main__':\n    1 / 0\n"
    )
    assert load(write(tmp_path, "a.py", extra)).horizon == 5


def test_declaring_a_problem_imports_nothing_heavy(tmp_path):
    heavy = "{'casadi', 'matplotlib', 'scipy.signal', 'scipy.optimize', 'jinja2', 'control'}"
    code = f"import sys, mpcgen; mpcgen.load(sys.argv[1]); print({heavy} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", code, write(tmp_path, "a.py")], capture_output=True, text=True)
    assert result.stdout == "set()\n"
