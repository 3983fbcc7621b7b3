"""The bound on a step's arithmetic, against hand counts and against a build that counts as it runs."""

import ctypes
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mpcgen import ODE, SQP, Constraint, load
from mpcgen.analysis.memory import memory
from mpcgen.backends import generate
from mpcgen.backends.operations import bound, most_operations
from mpcgen.backends.operations.worst_case import Unbounded
from mpcgen.building.options import BuildOptions
from mpcgen.cli import main
from mpcgen.deployment.anywhere import build_anywhere
from mpcgen.simulation.benchmark import ranges
from mpcgen_runtime.search import search_slow_steps
from tests.backends.configurations import PROBLEMS
from tests.backends.native.test_stagewise import TANKS

COUNTED_BY_HAND = {
    "x[0] = x[1] * 2 + n / 3 - (n + 1) * 2;": 3,
    "for (int i = 0; i < 5; i++) for (int j = 6; j > 0; j -= 2) x[i] += x[j];": 15,
    "if (x[0] > 1) x[0] *= x[1] + 1; else x[0] = sqrt(x[1]);": 3,
    "if (n) { x[0] += 1; return; } x[1] += 1; x[2] += 1;": 2,
    "if (SIZE < 2) x[0] += 1; sum(x, SIZE); sum(x, n ? 1 : 10);": 14,
    "for (int i = 0; i < 3; i++) for (int t = start[i]; t < start[i + 1]; t++) x[i] += x[t];": 9,
    "int k = 2; for (int i = 0; i < 3; i++) k += n; while (k--) x[k] = 0;": 0,
    "while (n--) x[0] += 1; /* at most SIZE + 1 times */": 5,
    "/* at most 10 changes */\nfor (;;) /* at most 2 times, and once for each change */\nif (x[0] < n) break;": 12,
}
UNBOUNDED = [
    "sum(x, n);",
    "for (int i = 0; i < 3; i++) if (x[i] > 0) i = 0;",
    "int k = 2; for (int i = 0; i < 3; i++) { sum(x, k); k += n; }",
    "int k = 2; set(&k); sum(x, k);",
    "for (;;) { /* at most 2 times, and once for each change */\n if (x[0] < n) break; }",
]


def program(body):
    return f"""#define SIZE 4
static const short start[4] = {{0, 1, 4, 6}};
static void set(int *k) {{ *k = 100; }}
static void sum(double *x, int count) {{ for (int i = 0; i < count; i++) x[0] += x[i]; }}
void a_step(double *x, int n) {{\n{body}\n}}"""


@pytest.mark.parametrize(("body", "expected"), COUNTED_BY_HAND.items())
def test_small_programs(body, expected):
    assert bound("a", "", program(body)) == expected


@pytest.mark.parametrize("body", UNBOUNDED)
def test_no_bound_is_made_up(body):
    with pytest.raises(Unbounded):
        bound("a", "", program(body))
    assert most_operations("a", "", program(body)) is None


def bound_of(*arguments):
    form, sources = generate(*arguments)
    return bound(form.name, sources.header, sources.source)


class Counting:
    """A controller whose clock is its count of floating-point instructions, as clang compiles it unoptimised."""

    def __init__(self, problem, folder):
        form, sources = generate(problem)
        self.name, self.bound = form.name, bound(form.name, sources.header, sources.source)
        (folder / f"{self.name}.h").write_text(sources.header)
        (folder / "plain.c").write_text(sources.source)
        clang = ["clang", "-fPIC", "-ffp-contract=off", f"-D{self.name.upper()}_PLAIN_C"]
        subprocess.run([*clang, "-S", "-emit-llvm", "plain.c"], cwd=folder, check=True)
        code = (folder / "plain.ll").read_text()
        library = "|".join(["none", *map(re.escape, re.findall(r"^declare double @([\w.]+)", code, re.MULTILINE))])
        arithmetic = rf"^(?=  %\w+ = (fadd|fsub|fmul|fdiv|fcmp|call double @({library})\())"
        code = re.sub(arithmetic, "  call void @tick()\n", code, flags=re.MULTILINE)
        (folder / "counting.ll").write_text(f"{code}\ndeclare void @tick()\n")
        (folder / "tick.c").write_text("long long ticks;\nvoid tick(void) { ticks++; }\n")
        subprocess.run([*clang, "-shared", "counting.ll", "tick.c", "-o", "counting.so", "-lm"], cwd=folder, check=True)
        self.library = ctypes.CDLL(str(folder / "counting.so"))
        self.ticks = ctypes.c_longlong.in_dll(self.library, "ticks")
        self.state = ctypes.create_string_buffer(memory(self.name, sources)["controller_bytes"])
        self.call("init")

    def call(self, function, *arrays):
        self.ticks.value = 0
        pointers = [None if array is None else np.ascontiguousarray(array).ctypes for array in arrays]
        getattr(self.library, f"{self.name}_{function}")(self.state, *pointers)
        return self.ticks.value

    def reset(self, u):
        self.call("reset", u, None, None)

    def _replay(self, y, r, d, applied):
        counts = []
        for k, u in enumerate(applied):
            counts.append(self.call("step", y[k], r[k], None if d is None else d[k], u.copy()))
            self.call("set_applied", u)
        return SimpleNamespace(nanoseconds=np.array(counts), iterations=np.zeros(1))


def kinked(x, u, p):
    return [np.maximum(u.feed, 0.4) - 0.15 * abs(x.upper), 0.15 * x.upper - 0.3 * np.sqrt(np.maximum(x.lower, 0))]


ROUGH = replace(
    TANKS,
    model=ODE(kinked, TANKS.model.states, method="radau"),
    constraints=[Constraint(lambda x, u, p: u.feed**2 + u.bypass**2, max=0.7)],
    solver=SQP(max_iterations=2),
    iteration_budget=6,
)


@pytest.mark.skipif(not (shutil.which("clang") or os.environ.get("CI")), reason="needs clang")
@pytest.mark.parametrize(
    ("source", "budget", "slack"),
    [
        ("gasifier_pip.py", None, 10),
        ("gasifier.py", None, 300),
        ("gasifier.py", 10, 60),
        ("steam_loop.py", None, 5000),
        ("cartpole.py", None, 100),
        (ROUGH, None, 2000),
    ],
)
def test_no_step_that_the_search_finds_is_above_the_bound(root, tmp_path, source, budget, slack):
    problem = load(root / "problems" / source) if isinstance(source, str) else source
    controller = Counting(replace(problem, iteration_budget=budget) if budget else problem, tmp_path)
    found = search_slow_steps(controller, ranges(problem, []), episodes=30, repeats=1, patience=np.inf)
    assert controller.bound / slack < round(1e9 * found.worst_seen) <= controller.bound


@pytest.mark.parametrize("name", [name for name, (_, backend, _) in PROBLEMS.items() if backend == "native"])
def test_every_kernel_has_a_bound(name):
    assert bound_of(*PROBLEMS[name]) > 0


def test_a_budget_lowers_the_bound(root):
    problem = load(root / "problems/gasifier.py")
    few, more, default = (bound_of(replace(problem, iteration_budget=budget)) for budget in (5, 50, None))
    assert few < more < default / 5


def test_build_and_check_state_the_same_bound(root, tmp_path, capsys):
    source, stated = str(root / "problems/gasifier_pip.py"), []
    for command in (["check", source], ["build", source, "--out", str(tmp_path)]):
        assert main([*command, "--json"]) == 0
        stated.append(json.loads(capsys.readouterr().out)["most_operations"])
        assert main(command) == 0
        assert f"at most {stated[-1]:,} arithmetic operations" in capsys.readouterr().out
    assert stated == [bound_of(load(source))] * 2


def test_a_build_keeps_its_bound_until_the_controller_changes(lag, tmp_path, monkeypatch):
    def report(problem):
        return build_anywhere(problem, BuildOptions(tmp_path, flags=["-O0"])).to_dict()

    first = report(lag())
    with monkeypatch.context() as patched:
        patched.setattr("mpcgen.backends.operations.bound", lambda *_: pytest.fail("it was worked out again"))
        again = report(lag())
    assert not again["compiled"] and again["footprint"] == first["footprint"]
    assert again["most_operations"] == first["most_operations"] == bound_of(lag())
    assert report(lag(horizon=3))["most_operations"] == bound_of(lag(horizon=3)) > first["most_operations"]
