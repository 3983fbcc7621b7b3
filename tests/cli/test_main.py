import json
import subprocess
import sys

import pytest

from mpcgen.cli import main


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "COMMAND"),
        (["biuld"], "did you mean build?"),
        (["build", "x.py", "--portabel"], "did you mean --portable?"),
        (["build", "x.py", "--flags", '"-O2'], "no closing quotation"),
        (["bench", "x.py", "--repeats", "0"], "1 or more"),
    ],
)
def test_bad_arguments(argv, message, capsys):
    assert main(argv) == 2
    assert message in capsys.readouterr().err


def test_a_mistake_is_one_line_on_stderr(root, tmp_path, capsys):
    cart, broken, blocker = root / "problems/cart.py", tmp_path / "broken.py", tmp_path / "a file"
    broken.write_text(cart.read_text().replace("min=-2", "min=3"))
    blocker.touch()
    for arguments, message in [
        ([broken], 'Input "force": min 3 is above max 2'),
        ([tmp_path / "[red]missing.py"], "[red]missing.py"),
        ([cart, "--out", tmp_path, "--compiler", "no-such-compiler"], "no-such-compiler"),
        ([cart, "--out", blocker], "a file"),
    ]:
        assert main(["build", "--json", *map(str, arguments)]) == 2
        out, err = capsys.readouterr()
        assert not out
        assert message in err
        assert err.count("\n") == 1


def test_build_reports_json_alone_and_then_has_nothing_to_do(root, tmp_path, capsys):
    noisy, out = tmp_path / "noisy.py", tmp_path / "[bold]dé jà"
    noisy.write_text((root / "problems/cart.py").read_text() + "print('hello')\n")
    argv = ["build", str(noisy), "--out", str(out), "--flags", "-O0 -g0"]
    assert main([*argv, "--json"]) == 0
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert (report["format"], report["name"], report["compiled"]) == (1, "noisy", True)
    assert "-g0" in report["flags"]
    assert "hello" in printed.err
    assert (out / "noisy/noisy.c").exists()
    assert main(argv) == 0
    assert f"{out / 'noisy'}: up to date" in capsys.readouterr().out


def test_the_harness_imports_neither_mpcgen_nor_casadi():
    script = """
import importlib, pkgutil, sys, mpcgen_runtime
for module in pkgutil.iter_modules(mpcgen_runtime.__path__):
    importlib.import_module(f"mpcgen_runtime.{module.name}")
print({"mpcgen", "casadi"} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_a_linear_build_imports_nothing_that_it_does_not_use(root, tmp_path):
    unused = {"casadi", "matplotlib", "scipy.optimize", "scipy.signal", "mpcgen.reference", "mpcgen.simulation"}
    script = f"import sys, mpcgen.cli; print(mpcgen.cli.main(), {unused} & set(sys.modules))"
    words = ["build", root / "problems/gasifier_pip.py", "--out", tmp_path, "--flags=-O0"]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.stdout.endswith("\n0 set()\n"), done.stderr


def test_python_m_mpcgen_returns_the_exit_status():
    assert subprocess.run([sys.executable, "-m", "mpcgen", "build", "nowhere.py"], capture_output=True).returncode == 2
