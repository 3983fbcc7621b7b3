"""`mpcgen check`: its figures against closed forms and running controllers, and each of its findings."""

import json
import subprocess
from dataclasses import replace

import control
import numpy as np
import pytest

import mpcgen
from mpcgen import (
    ODE,
    PIP,
    Distributed,
    Input,
    NonMinimal,
    Output,
    OutputBias,
    Problem,
    Scenario,
    State,
    StateSpace,
    Subsystem,
    TransferMatrix,
)
from mpcgen import TransferFunction as TF
from mpcgen.analysis import analyse
from mpcgen.analysis.open_loop import zero_dynamics
from mpcgen.backends import generate
from mpcgen.cli import main
from mpcgen.simulation import record

LAG = TF([1], [1, 1])


def siso(model=LAG, **fields):
    signals = {"inputs": [Input("u", move_weight=0.1)], "outputs": [Output("y")]}
    return Problem(model=model, **signals | {"dt": 0.2, "horizon": 10} | fields)


def coupled(cross, scheme, move_weight=0.5):
    return siso(
        TransferMatrix([[LAG, TF([cross], [2, 1])], [TF([cross], [3, 1], delay=0.3), LAG]]),
        inputs=[Input(name, move_weight=move_weight) for name in "ab"],
        outputs=[Output("y"), Output("z")],
        subsystems=[Subsystem("one", inputs=["a"], outputs=["y"]), Subsystem("two", inputs=["b"], outputs=["z"])],
        scheme=scheme,
    )


def findings(problem):
    return {finding.code: finding for finding in analyse(problem).findings}


def test_with_the_lqr_terminal_cost_the_poles_are_the_regulator_s():
    A, B = [[1.1, 0.2], [0, 0.7]], [[0], [1]]
    inputs = [Input("u", weight=2, target="steady_state")]
    report = analyse(siso(StateSpace(A, B, [1, 0], dt=0.2), inputs=inputs, terminal="lqr", horizon=2, preview=True))
    poles = control.dlqr(A, B, np.diag([1, 0]), 2)[2]
    np.testing.assert_allclose(np.sort_complex(report.closed_loop.values[:2]), np.sort_complex(poles), atol=1e-6)
    np.testing.assert_allclose(report.open_loop.values, [1.1, 0.7])
    assert not report.findings


@pytest.mark.parametrize(
    "problem",
    [
        coupled(0.7, "centralised"),
        coupled(0.7, Distributed(rounds=2, tolerance=0)),
        coupled(0.7, "decentralised"),
        coupled(1.5, "decentralised"),
        siso(NonMinimal(TF([0.1], [1, -0.5], dt=0.2)), inputs=[Input("u", weight=9)], solver=PIP()),
    ],
    ids=["centralised", "distributed", "decentralised", "wrongly paired", "pip"],
)
def test_the_slowest_pole_is_the_rate_at_which_a_run_settles(problem):
    run = record(problem, Scenario("step", duration=24, setpoints={"y": 1e-3}), mpcgen.Reference(problem))
    moves, pole = np.diff(run.u[60:, 0]), analyse(problem).closed_loop.values[0]
    # The late moves obey the recurrence that has this pole and its conjugate as roots.
    left = moves[2:] - 2 * pole.real * moves[1:-1] + abs(pole) ** 2 * moves[:-2]
    assert np.abs(left).max() < 0.01 * abs(1 - pole) ** 2 * np.abs(moves).max()


def test_zeros():
    assert analyse(siso(TF([-2, 1], [1, 4, 6, 4, 1], delay=0.5))).zeros.values == pytest.approx([0.5])
    assert not len(analyse(siso(TF([2, 1], np.poly([-1] * 7)))).zeros.values)
    # Johansson's four tanks, in the setting where no single path has a zero but the whole has an unstable one.
    rows = [
        [TF([1.5], [63, 1]), TF([2.5], [39 * 63, 39 + 63, 1])],
        [TF([2.5], [56 * 91, 56 + 91, 1]), TF([1.6], [91, 1])],
    ]
    tanks = replace(coupled(0, "centralised"), model=TransferMatrix(rows), dt=5)
    assert analyse(tanks).zeros.values == pytest.approx([np.roots([39 * 56, 39 + 56, 1 - 2.5**2 / 1.5 / 1.6]).max()])


def test_zeros_of_a_tall_system_are_those_that_its_rows_share():
    model = control.ss(np.diag([-1.0, -2, -3]), np.ones((3, 1)), np.zeros((2, 3)), 0)
    C = [[np.polyval(np.poly([4, other]), p) / np.polyval([3, 12, 11], p) for p in (-1, -2, -3)] for other in (5, -6)]
    assert np.linalg.eigvals(zero_dynamics(model.A, model.B, np.array(C), model.D)) == pytest.approx([4])


def test_the_condition_number_of_a_static_problem():
    outputs = [Output("y", weight=[1, 1e12])]
    report = analyse(siso(TransferMatrix([[TF([1], [1, 0])]], dt=0.2), inputs=[Input("u")], outputs=outputs, horizon=2))
    assert report.condition == pytest.approx(1e12)
    assert [finding.code for finding in report.findings] == ["ill_conditioned"]


def test_an_input_weight_leaves_the_offset_that_is_foretold():
    # With y(k+1) = u(k), the least (y - r)^2 + 3 u^2 is at y = r / 4.
    problem = siso(TF([1], [1, 0], dt=0.2), inputs=[Input("u", weight=3)])
    assert "after a setpoint change (75% of it) and under a steady load" in findings(problem)["offset"].message
    assert analyse(problem).passed
    assert not findings(replace(problem, inputs=[Input("u", weight=3, target="steady_state")]))


def test_an_integrator_has_an_offset_only_under_load():
    message = findings(siso(TF([1], [1, 0]), inputs=[Input("u", weight=1)]))["offset"].message
    assert 'in "y" under a steady load: weight pulls "u"' in message


def ode(rhs, nominal=0, **options):
    return siso(ODE(rhs, [State("y", nominal=nominal)], **options), inputs=[Input("u", min=-1, max=1, move_weight=1)])


@pytest.mark.parametrize(
    ("problem", "code", "level"),
    [
        (siso(TF([-1, 1], [1, 2, 1]), horizon=3), "unstable_closed_loop", "failure"),
        (siso(TF([1], [1, -1]), estimator=OutputBias()), "unstable_estimator", "failure"),
        (siso(StateSpace([[0, 1], [0, -1]], [0, 1], [0, 1])), "undetectable", "failure"),
        (siso(TF([1], [1, 1], delay=1), inputs=[Input("u")]), "unsolvable", "failure"),
        (siso(TF([1], [1, 0]), estimator=OutputBias()), "integrator_open_loop", "note"),
        (siso(estimator=mpcgen.Kalman(offsets=())), "few_offsets", "note"),
        (siso(TransferMatrix([[LAG], [LAG]]), outputs=[Output("y"), Output("z")]), "too_many_setpoints", "note"),
        (siso(outputs=[Output("y", weight=0, max=1)]), "marginal_closed_loop", "note"),
        (coupled(1.5, "decentralised"), "unstable_closed_loop", "failure"),
        (ode(lambda x, u, p: [100 * (u.u - x.y)]), "stiff", "failure"),
        (ode(lambda x, u, p: [u.u - x.y**2], nominal=1), "nominal_not_steady", "warning"),
        (ode(lambda x, u, p: [u.u - 1 / x.y]), "nominal_not_finite", "failure"),
    ],
)
def test_finding(problem, code, level):
    assert findings(problem)[code].level == level


@pytest.mark.parametrize(
    ("model", "dead_time", "stage"),
    [
        (TF([1], [1, 1], delay=2), "2", 11),
        (TF([1], [1, 1], delay=1.9), "1.9", 10),
        (TF([1], [1], delay=2), "2", 10),
        (TF([1], [1, -0.5, 0, 0, 0], delay=0.4, dt=0.2), "1", 6),
        (TF([1], [1, -0.5], delay=0.6, dt=0.1), "0.6", 4),
    ],
)
def test_a_horizon_that_ends_within_the_dead_time_fails_just_where_the_controller_never_acts(model, dead_time, stage):
    short, enough = (siso(model, horizon=horizon) for horizon in (stage - 1, stage))
    moves = [abs(mpcgen.Reference(problem).step([0], [1])[0]) for problem in (short, enough)]
    assert moves[0] < 1e-12 < moves[1]
    found = findings(short)["dead_time"]
    assert found.level == "failure"
    assert f"dead time of {dead_time}," in found.message
    assert found.message.endswith(f"stage {stage}")
    assert "dead_time" not in findings(enough)


def test_a_dead_time_past_the_horizon_is_no_failure_where_the_controller_still_acts():
    late = TF([1], [1, 1], delay=3)
    assert "dead_time" not in findings(siso(late, terminal="lqr"))
    assert findings(siso(late, inputs=[Input("u", weight=1, target="steady_state")]))["dead_time"].level == "warning"
    found = findings(siso(TransferMatrix([[LAG], [late]]), outputs=[Output("y"), Output("z")]))["dead_time"]
    assert (found.level, '"z"' in found.message) == ("warning", True)


def test_plans_that_do_not_converge_make_the_loop_hunt():
    model = TransferMatrix([[LAG, TF([2], [1, 1])], [TF([-1], [1, 1]), LAG]])
    problem = replace(coupled(0, "distributed", move_weight=0.1), model=model, dt=0.1, horizon=4)
    assert set(findings(problem)) == {"rounds_diverge", "hunting"}
    run = record(problem, Scenario("step", duration=20, setpoints={"y": 0.01}), mpcgen.Reference(problem))
    assert np.ptp(run.u[-50:, 0]) > 1e-4


def test_the_remedies_for_stiffness_work():
    def rhs(x, u, p):
        return [100 * (u.u - x.y)]

    assert findings(ode(rhs))["stiff"].message.endswith("substeps=8")
    assert not findings(ode(rhs, substeps=8))
    report = analyse(ode(rhs, method="radau"))
    assert report.passed and report.open_loop.values == pytest.approx([-100])


@pytest.mark.parametrize(("name", "precision"), [("steam_loop", "single"), ("cart", "double"), ("cartpole", "double")])
def test_memory_is_what_the_compiler_finds(root, tmp_path, name, precision):
    problem = mpcgen.load(root / f"problems/{name}.py")
    size = analyse(problem, precision).memory["controller_bytes"]
    code = (
        generate(problem, precision=precision)[1].header + f'_Static_assert(sizeof({name}_controller) == {size}, "");'
    )
    subprocess.run(["cc", "-fsyntax-only", "-x", "c", "-"], input=code, text=True, check=True)


@pytest.mark.parametrize("name", ["gasifier", "gasifier_pip", "steam_loop", "heated_tank", "cstr", "cartpole"])
def test_the_examples_pass_without_a_compiler(root, capsys, monkeypatch, name):
    monkeypatch.setenv("PATH", "")
    assert main(["check", str(root / f"problems/{name}.py"), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["format"] == 1 and report["detectable"] and report["memory"]["table_bytes"] > 0
    assert max(abs(complex(*pole)) for pole in report["closed_loop_poles"]["values"]) < 1


def test_the_gasifier_tables_as_printed_give_an_unstable_loop(root, tmp_path, capsys):
    source = (root / "problems/gasifier.py").read_text(encoding="utf-8")
    path = tmp_path / "printed.py"
    path.write_text(source + "problem = replace(problem, model=transfer_matrix(PRINTED_TABLES))\n", encoding="utf-8")
    assert main(["check", str(path)]) == 1
    assert (
        "warning: the closed loop is unstable while no limit binds, with a pole at z = 1.003" in capsys.readouterr().out
    )


def fed_batch(x, u, p):
    return [0.004 * x.cells - u.feed * x.product / x.volume, -u.feed * x.cells / x.volume, u.feed]


def bicycle(x, u, p):
    return [x.v * np.cos(x.heading), x.v * np.sin(x.heading), x.v * np.tan(u.steer) / 2.5, u.push]


BROTH = [State("product"), State("cells", nominal=1), State("volume", nominal=100)]
CAR = ODE(bicycle, ["x", "y", "heading", "v"]), [Input(name, min=-1, max=1, weight=1) for name in ("push", "steer")]


@pytest.mark.parametrize(
    ("model", "inputs", "outputs", "trusted"),
    [
        (ODE(fed_batch, BROTH), [Input("feed", min=0, max=0.2, move_weight=1)], BROTH, "cells"),
        (*CAR, CAR[0].states, "heading"),
        (*CAR, CAR[0].states[:2], "x"),
    ],
)
def test_the_default_filter_is_not_blamed(model, inputs, outputs, trusted):
    """At rest, a bias on the `trusted` measurement could hardly be told from its state."""
    outputs = [Output(state.name, nominal=state.nominal) for state in outputs]
    report = analyse(Problem(model=model, inputs=inputs, outputs=outputs, dt=0.5, horizon=10))
    assert report.passed and report.detectable and "undetectable" not in [found.code for found in report.findings]
    assert len(report.offsets) == len(outputs) and ("output", trusted) not in report.offsets


def test_an_offset_that_the_user_placed_badly_is_named():
    outputs, chosen = [Output(state.name) for state in CAR[0].states], mpcgen.Kalman(offsets=["heading"])
    problem = Problem(model=CAR[0], inputs=CAR[1], outputs=outputs, dt=0.5, horizon=10, estimator=chosen)
    assert 'output "heading" is not detectable' in findings(problem)["undetectable"].message


@pytest.mark.parametrize(
    "fields",
    [
        {"inputs": [Input("u", min=40, max=60, move_weight=1)]},
        {"outputs": [Output("y", max=-1)]},
        {"model": StateSpace([[-1]], [1], [1], states=[State("x", min=2)])},
    ],
)
def test_a_nominal_value_outside_its_limits(fields):
    assert findings(replace(siso(), **fields))["nominal_outside_limits"].level == "warning"


@pytest.mark.parametrize(
    ("profile", "forgot"),
    [
        (mpcgen.step(1, at=5), True),
        (mpcgen.step(-1), True),
        (mpcgen.sine(2, period=5), True),
        (mpcgen.steps({5: 97}), True),
        (mpcgen.steps({0: 95, 5: 97}), False),
        (96 + mpcgen.step(-96, at=5), False),
        (0, False),
    ],
)
def test_a_profile_that_forgot_its_nominal(profile, forgot):
    signals = {"outputs": [Output("y", nominal=96)], "disturbances": [mpcgen.Disturbance("d", nominal=96)]}
    for given in ({"setpoints": {"y": profile}}, {"disturbances": {"d": profile}}):
        scenarios = [Scenario("s", duration=10, **given)]
        problem = replace(siso(), model=TransferMatrix([[LAG, LAG]]), scenarios=scenarios, **signals)
        assert ("forgotten_nominal" in findings(problem)) == forgot


@pytest.mark.parametrize(("first_weight", "warned"), [(1, False), (1e12, True)])
def test_an_unstable_model_over_a_long_horizon_is_not_called_ill_conditioned(first_weight, warned):
    outputs = [Output("y", weight=[first_weight] + [1] * 39)]
    report = analyse(
        siso(TransferMatrix([[TF([1], [1, -1.5])]], dt=0.2), inputs=[Input("u")], outputs=outputs, horizon=40)
    )
    assert ("ill_conditioned" in [finding.code for finding in report.findings]) == warned


def test_a_filter_that_a_lone_measurement_noise_makes_slow_is_warned_of():
    def problem(model=0.002 * LAG, **noises):
        return siso(model, estimator=mpcgen.Kalman(**noises))

    slow = problem(measurement_noise=0.1)
    message = findings(slow)["slow_estimator"].message
    samples = int(message.split(" samples")[0].split()[-1].replace(",", ""))
    controller = mpcgen.Reference(slow)
    controller.reset()
    for _ in range(samples):
        controller.step([1], [0])
        controller.set_applied([0])
    assert "give offset_noise too" in message and controller.estimate.y[0] == pytest.approx(1 - np.exp(-1), abs=0.02)
    assert "slow_estimator" not in findings(problem(measurement_noise=0.1, offset_noise=1e-4))
    assert "slow_estimator" not in findings(problem(TF([1], [500, 1]), measurement_noise=1e-5))  # a slow plant
    tank = ODE(lambda x, u, p: [0.002 * u.u - x.y], states=["y"])
    assert "slow_estimator" in findings(problem(tank, measurement_noise=0.1))
