"""zig as the compiler. `make test` uses a stand-in; `make test-platforms` the real one."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

import mpcgen
from mpcgen import _host
from mpcgen.building import zig
from mpcgen.building.compiler import compiler_for, find_compiler
from mpcgen.building.objects import binary_sizes
from tests.building.test_build import first_input, run_alone
from tests.platforms import wine

# Notes its working folder, and hands on to clang what that understands.
STAND_IN = """#!/bin/sh
pwd >> "{calls}"
shift
for word; do shift; case $word in -mcpu=baseline|-s) ;; *) set -- "$@" "$word";; esac; done
PATH="{path}" exec clang "$@"
"""
SIZED = """
double sin(double);
const char a_table_with_a_long_name[1000] = {1};
char counted[24] = {1}, zeroed[200];
double f(double x) { return sin(x); }
const char python_table[5000] = {1};
"""


def test_without_a_system_compiler_zig_builds_from_one_folder(lag, need, tmp_path, monkeypatch, capsys):
    need("clang")
    (package := tmp_path / "packages/ziglang").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "zig").write_text(STAND_IN.format(calls=tmp_path / "calls", path=os.environ["PATH"]))
    (package / "zig").chmod(0o755)
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.delenv("CC", raising=False)
    assert not find_compiler(None).is_zig
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    module = mpcgen.build(lag(1), tmp_path / "one", flags=["-O0"])
    assert "zig prepares its libraries for this machine" in capsys.readouterr().err
    assert first_input(module) == pytest.approx(1 / 2)
    assert module._footprint["stack"] > 0 == module._footprint["globals"]
    assert first_input(mpcgen.build(lag(3), tmp_path / "another", flags=["-O0"])) == pytest.approx(1 / 4)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_host, "STACK", 100)
    with pytest.warns(UserWarning, match="B of stack, and a thread has 100 B"):
        mpcgen.build(lag(1), tmp_path / "one", flags=["-O0"])
    assert set((tmp_path / "calls").read_text().splitlines()) == {str(tmp_path / "cache/mpcgen/zig")}


def test_paths_among_the_arguments_become_absolute(tmp_path):
    (tmp_path / "a.c").touch()
    words = zig.anchored(["-o", "a.so", "a.c", "-Iinc", "-I", "inc", "-x", "c", "-lm", "-DX=a.c"], tmp_path)
    a, inc = str(tmp_path / "a"), str(tmp_path / "inc")
    assert words == ["-o", f"{a}.so", f"{a}.c", f"-I{inc}", "-I", inc, "-x", "c", "-lm", "-DX=a.c"]


def test_on_windows_a_backslash_or_an_apostrophe_is_part_of_a_word(monkeypatch):
    monkeypatch.setattr(_host, "WINDOWS", True)
    line = r'''"C:\Program Files\cc.exe" -IC:\O'Neil\#1 -I"\\server\my share"'''
    assert _host.split_words(line) == [r"C:\Program Files\cc.exe", r"-IC:\O'Neil\#1", r"-I\\server\my share"]


def test_the_sizes_of_an_object_file_for_windows(need, shell, tmp_path):
    need("clang")
    (tmp_path / "a.c").write_text(SIZED)
    shell("clang", "--target=x86_64-windows-gnu", "-O2", "-fdata-sections", "-c", "a.c", "-o", "a.o", cwd=tmp_path)
    whole, share = (binary_sizes(tmp_path / "a.o", "a", with_binding=binding) for binding in (False, True))
    assert (whole["globals"], whole["calls"]) == (224, ["sin"])
    assert whole["flash"] == 6024 + 5  # f is one jump
    assert share["flash"] == whole["flash"] - 5000


def test_a_new_environment_with_no_compiler_builds_and_verifies_the_gasifier(tools, root, shell, tmp_path):
    venv.create(tmp_path / "new", symlinks=True)
    folder = tmp_path / "new/bin"
    shell(sys.executable, "-m", "pip", "--python", folder / "python", "install", "--no-compile", f"{root}[compiler]")
    variables = {"PATH": str(folder), "HOME": str(tmp_path), "OPENBLAS_NUM_THREADS": "1"}
    reports = []
    for command in ("build", "verify"):
        words = [folder / "mpcgen", command, root / "problems/gasifier.py", "--json"]
        done = subprocess.run(words, cwd=tmp_path, env=variables, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        assert ("prepares its libraries" in done.stderr) == (command == "build")
        reports.append(json.loads(done.stdout))
    assert reports[0]["compiler"] == "zig"
    assert reports[1]["passed"]


def test_zig_tunes_only_when_asked_and_the_module_knows(tools, lag, tmp_path):
    mpcgen.build(lag(name="tuned"), tmp_path, compiler="zig", flags=["-march=haswell"])
    mpcgen.build(lag(), tmp_path, compiler="zig", portable=True)
    code = "import lag; print(lag.Controller().step([0.0], [1.0])[0]); import tuned"
    done = run_alone(tmp_path, code, "qemu-x86_64", "-cpu", "Nehalem")
    assert float(done.stdout) == pytest.approx(1 / 2)
    assert "built for a processor with avx," in done.stderr


@pytest.mark.parametrize("precision", ["double", "single"])
def test_zig_knows_every_vector_instruction_that_the_c_names(precision, tools, root, tmp_path):
    """An economic cost's Hessians bring in the only ones that other controllers lack."""
    form, sources = mpcgen.backends.generate(mpcgen.load(root / "problems/racing_car.py"), precision=precision)
    assert "vec_sqrt" in sources.source
    (tmp_path / f"{form.name}.h").write_text(sources.header, encoding="utf-8")
    (tmp_path / "a.c").write_text(sources.source, encoding="utf-8")
    for target, processor in (("x86_64", "haswell"), ("x86_64", "baseline"), ("aarch64", "baseline")):
        compiler = compiler_for(f"{target}-linux-gnu", f"-mcpu={processor} -O0 -Wall -Wextra -Werror")
        compiler.run(["-c", "-o", "a.o", "a.c"], tmp_path)


def test_zig_builds_the_acados_back_end(tools, root, tmp_path):
    problem = mpcgen.load(root / "problems/cart.py")
    plan = mpcgen.build(problem, tmp_path, "acados", compiler="zig").Controller().solve([0, 0], r=[0.5])
    np.testing.assert_allclose(plan.u, mpcgen.Reference(problem).solve([0, 0], r=[0.5]).u, atol=1e-6)


def test_a_cross_build_for_windows_passes_its_self_test_under_wine(tools, root, report, tmp_path, monkeypatch):
    wine.set_up()
    for key, value in wine.environment().items():
        monkeypatch.setenv(key, value)
    options = ["--compiler", "zig cc -target x86_64-windows-gnu", "--runner", "wine", "--samples", "20"]
    built = report("build", root / "problems/cart.py", "--out", tmp_path, *options)
    assert built["passed"]
    assert Path(built["folder"]).name == "x86_64-windows-double"


@pytest.mark.parametrize(("name", "processor"), [("gasifier", "aarch64"), ("cartpole", "x86_64")])
def test_the_modules_library_links_for_macos(name, processor, tools, root, report, tmp_path):
    """Nothing here can run it."""
    path, target = root / f"problems/{name}.py", f"{processor}-macos"
    built = report("build", path, "--out", tmp_path, "--compiler", f"zig cc -target {target}")
    folder, (_, sources) = Path(built["folder"]), mpcgen.backends.generate(mpcgen.load(path))
    assert folder.name == f"{target}-double"
    (folder / "binding.c").write_text(sources.binding, encoding="utf-8")
    compiler_for(target, "-Wall -Wextra -Werror").run(["-shared", "-o", "lib.dylib", "binding.c"], folder)
    library = (folder / "lib.dylib").read_bytes()
    assert library[:4] == bytes.fromhex("cffaedfe")  # Mach-O, 64 bits
    assert b"_python_one_step" in library
