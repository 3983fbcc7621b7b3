"""Long horizons, large models and unstable ones."""

import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest

import mpcgen
from mpcgen import Input, Output, Problem, StateSpace
from mpcgen.verification import Examination

LARGE = """
import numpy as np
from mpcgen import Input, Output, Problem, StateSpace

rng = np.random.default_rng(0)
A = 0.95 * np.linalg.qr(rng.normal(size=(100, 100)))[0]
problem = Problem(
    model=StateSpace(A, rng.normal(size=(100, 10)) / 10, rng.normal(size=(10, 100)), dt=1),
    inputs=[Input(f"u{j}", min=-1, max=1, rate=0.5, move_weight=1) for j in range(10)],
    outputs=[Output(f"y{i}", min=-5, max=5) for i in range(10)],
    dt=1,
    horizon=50,
    control_horizon=5,
)
"""

# Builds in a process of its own, and prints the most memory that it or the compiler used.
BUILD = """
import resource, sys
import mpcgen
mpcgen.build(sys.argv[1], out=sys.argv[2])
most = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(most * (1 if sys.platform == "darwin" else 1024))
"""


def verify(problem, module, points):
    report = Examination(problem, scenarios=(), points=points).run(module)
    assert report["passed"], report["worst"]
    assert report["checks"][-1]["binding"] >= 0.5


def test_the_gasifier_at_ten_times_its_horizon(root, compiled):
    gasifier = mpcgen.load(root / "problems" / "gasifier.py")
    inputs = [replace(signal, weight=[*signal.weight, *[0] * 180]) for signal in gasifier.inputs]
    problem = replace(gasifier, inputs=inputs, horizon=200)
    verify(problem, compiled(problem), points=10)


def test_a_hundred_states_and_ten_inputs_build_within_a_gigabyte(root, tmp_path):
    path = tmp_path / "large.py"
    path.write_text(LARGE)
    command = [sys.executable, "-c", BUILD, str(path), str(tmp_path)]
    assert int(subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout) < 1e9
    problem = mpcgen.load(path)
    verify(problem, mpcgen.build(problem, out=tmp_path), points=6)


def unstable(pole, **fields):
    return Problem(
        model=StateSpace([[pole, 0.3], [0, 0.8]], [[0.1], [1]], [[1, 0]], dt=1),
        inputs=[Input("u", min=-1, max=1, rate=0.5, weight=0.1)],
        outputs=[Output("y", min=-3, max=3)],
        dt=1,
        horizon=100,
        name="unstable",
        **fields,
    )


@pytest.mark.parametrize(
    "problem",
    [unstable(1.5), unstable(1.2, control_horizon=10), unstable(1.2, blocks=[1, 2, 7, 40, 50])],
)
def test_an_unstable_model_with_horizon_100_verifies(compiled, problem):
    verify(problem, compiled(problem), points=10)


def test_an_unstable_plan_follows_the_regulator_to_its_last_stage(compiled):
    problem, x = unstable(1.5), np.array([0.02, -0.01])
    A, B, C = problem.model.A, problem.model.B, problem.model.C
    K = control.dlqr(A, B, C.T @ C, 0.1)[0]
    expected = [C @ np.linalg.matrix_power(A - B @ K, k) @ x for k in range(1, 101)]
    np.testing.assert_allclose(compiled(problem).Controller().solve(x).y, expected, atol=1e-9)
