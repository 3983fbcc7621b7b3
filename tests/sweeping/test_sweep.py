"""Sweeps on real worker processes. The loop has a closed form: see `expected_error`."""

import csv
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mpcgen
from mpcgen import ODE, Input, Output, Problem, Scenario, StateSpace, TransferFunction, TransferMatrix, step
from mpcgen.cli import main
from mpcgen.cli.sweep import _varied
from mpcgen.sweeping.points import points_of
from mpcgen.sweeping.shipping import fingerprint

QUICK = {"flags": ["-O0"]}


def make(gain=1.0, effort=0.0, fault=None, log=None):
    """A deadbeat controller of y+ = u. With another gain in the plant, each error is 1 - gain times the last."""
    if log:
        with Path(log).open("a") as file:
            file.write(f"{gain}\n")
    if fault == "raise":
        raise KeyError("=no such gain")
    if fault == "crash":
        os.abort()
    if fault == "interrupt" and Path(log).with_name("stop").exists():
        raise KeyboardInterrupt
    if fault == "slow":
        time.sleep(0.3)
    plant = StateSpace(A=[[0]], B=[[gain]], dt=1)
    return Problem(
        model=StateSpace(A=[[0]], B=[[1]], dt=1),
        inputs=[Input("valve", move_weight=effort)],
        outputs=[Output("level", unit="<b>m</b>", tolerance=1.01)],
        estimator=mpcgen.OutputBias(),
        dt=1,
        horizon=1,
        scenarios=[Scenario("step", duration=12, setpoints={"level": step(1, at=1)}, plant=plant)],
    )


def expected_error(gain):
    return (1 - gain) ** np.arange(11)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("sweeps")


POINTS = [{"gain": gain} for gain in (0.5, 1.0, 1.5, 2.5)]
POINTS += [{"fault": "raise"}, {"fault": "crash"}, {"effort": -1}, {"effort": 1.0}, {"gain": 0.75}]


@pytest.fixture(scope="module")
def swept(out):
    return mpcgen.sweep(make, POINTS, out=out, csv=out / "rows.csv", html=out / "report.html", **QUICK)


def test_each_row_holds_its_points_loop(swept):
    assert [row["values"] for row in swept.rows] == POINTS
    assert [row["passed"] for row in swept.rows] == [True, True, True, False, False, False, False, True, True]
    for row in swept.rows[:4]:
        [level], gain = row["runs"][0]["outputs"], row["values"]["gain"]
        assert level["iae"] == pytest.approx(np.abs(expected_error(gain)).sum())
        assert level["overshoot"] == pytest.approx(100 * max(-expected_error(gain).min(), 0), abs=1e-9)
    assert swept.rows[3]["runs"][0]["runaways"] and not swept.passed


def test_a_row_is_what_simulate_reports(swept, out):
    assert swept.rows[2]["runs"] == mpcgen.simulate(make(1.5), out=out, **QUICK).to_dict()["runs"]


def test_a_point_that_raises_or_crashes_says_so(swept):
    raised, crashed, refused = (row["error"] for row in swept.rows[4:7])
    assert raised.startswith("test_sweep.py:") and "KeyError" in raised
    assert "crashed" in crashed and "move_weight -1 is negative" in refused


def test_points_with_the_same_controller_share_a_build(swept, out):
    assert len(list(out.glob("_sweeps/*/*/*.c"))) == 2


def test_the_report_ranks_the_runs_and_bounds_their_responses(swept, out):
    report = json.loads(json.dumps(swept.to_dict(), allow_nan=False))
    assert (report["share_passed"], report["not_run"]) == (5 / 9, 3)
    assert report["worst"][0]["point"] == 3 and report["worst"][-1]["point"] == 1
    assert "5 of 9 points passed (55.5%). 3 did not run." in repr(swept)
    [((_, signals), envelope)] = swept._journal.envelopes().items()
    every, passing = envelope.bounds[:, :, signals.index(("output", "level", "<b>m</b>"))]
    assert np.nanmax(passing) == pytest.approx(1.5) and np.nanmax(every) == pytest.approx(1 + 1.5**9)
    assert passing[:, int(2.5 / envelope.width)] == pytest.approx([0.5, 1.5])
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3 and "<b>m" not in page + swept._repr_html_()
    assert "IAE integrates" in page and "IARE" not in page
    rows = list(csv.DictReader((out / "rows.csv").open(encoding="utf-8")))
    assert [float(row["level IAE"]) for row in rows[:2]] == pytest.approx([2 - 0.5**10, 1])
    assert len(rows) == len(swept.to_pandas()) == 9 and rows[3]["fault"].startswith("output level runs away")
    assert pickle.loads(pickle.dumps(swept)).rows == swept.rows


def test_an_interrupted_sweep_resumes_unless_it_has_changed(out, tmp_path):
    log, stop = tmp_path / "log", tmp_path / "stop"
    points = [{"gain": gain / 8, "log": str(log), "fault": "interrupt" if gain == 6 else None} for gain in range(1, 9)]

    def calls(function):
        log.write_text("")
        result = mpcgen.sweep(function, points, out=out, workers=1, **QUICK)
        return log.read_text().split(), result.rows

    stop.touch()
    with pytest.raises(KeyboardInterrupt):
        calls(make)
    stop.unlink()
    all_calls, rows = calls(lambda **point: make(**point))
    later_calls, resumed = calls(make)
    assert len(all_calls) == 8 and later_calls == all_calls[-len(later_calls) :] and len(later_calls) < 7
    assert resumed == rows and not list(out.glob("_sweeps/*.sqlite"))


def test_a_scenario_that_no_point_has_is_refused_and_the_last_report_stays(out, tmp_path):
    def named(name):
        return replace(make(), scenarios=[Scenario(name, duration=3)])

    options = {"out": out, "workers": 1, "csv": tmp_path / "rows.csv", **QUICK}
    rows = mpcgen.sweep(named, {"name": ["up", "down"]}, scenario="down", **options).rows
    assert [row["passed"] for row in rows] == [False, True] and 'no scenario "down"' in rows[0]["error"]
    report = options["csv"].read_bytes()
    with pytest.raises(ValueError, match='there is no scenario "dwon"; choose from down, up'):
        mpcgen.sweep(named, {"name": ["up", "down", 3]}, scenario="dwon", **options)
    assert options["csv"].read_bytes() == report and not list(out.glob("_sweeps/*.sqlite"))


def test_a_sweep_in_which_no_point_runs_leaves_the_last_report(out, tmp_path):
    (page := tmp_path / "report.html").write_text("the last")
    result = mpcgen.sweep(make, [{"fault": "raise"}], out=out, workers=1, html=page, csv=tmp_path / "new.csv")
    assert page.read_text() == "the last" and "html" not in result.to_dict() and "was left as it was" in repr(result)
    assert "KeyError" in (tmp_path / "new.csv").read_text(encoding="utf-8")


def test_a_report_that_is_interrupted_leaves_the_last(swept, out, monkeypatch):
    def interrupted(self):
        raise KeyboardInterrupt

    last = (out / "rows.csv").read_bytes()
    monkeypatch.setattr(type(swept), "_records", interrupted)
    with pytest.raises(KeyboardInterrupt):
        swept._write()
    assert (out / "rows.csv").read_bytes() == last and not list(out.glob(".*partial"))


def test_a_function_is_known_by_what_it_computes(out):
    """The model's function is the same object at each point, but reads a value that changes."""
    known = {}

    def rate(x, u, p):
        return [known["speed"] * (u.valve - x.level)]

    def nonlinear(speed, size):
        known["speed"] = speed
        scenario = Scenario("step", duration=3, setpoints={"level": size})
        return replace(make(), model=ODE(rate, states=["level"], substeps=20), scenarios=[scenario])

    rows = mpcgen.sweep(nonlinear, {"size": [1, 0.5], "speed": [1, 2]}, out=out / "ode", workers=1, **QUICK).rows
    peaks = [row["runs"][0]["inputs"][0]["max"] for row in rows]
    assert peaks == pytest.approx([size / (1 - np.exp(-speed)) for size in (1, 0.5) for speed in (1, 2)], rel=1e-5)
    assert [row["runs"][0]["outputs"][0]["iae"] for row in rows] == pytest.approx([1, 1, 0.5, 0.5], rel=1e-5)
    assert len(list(out.glob("ode/_sweeps/*/*/*.c"))) == 2


def test_a_cluster_gives_the_same_rows_though_it_loses_a_worker(swept, out, tmp_path, monkeypatch, capsys):
    from distributed import Client, LocalCluster

    monkeypatch.chdir(tmp_path)
    log = tmp_path / "log"
    points = [*POINTS[:7], *[{"gain": 0.5, "fault": "slow", "log": str(log)}] * 8]
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def lose_a_worker():
            deadline = time.monotonic() + 120
            while not log.exists() and time.monotonic() < deadline:
                time.sleep(0.02)
            os.kill(victim, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

        threading.Thread(target=lose_a_worker).start()
        rows = mpcgen.sweep(make, points, client, **QUICK).rows
        assert victim not in client.run(os.getpid).values()
    assert rows[:7] == swept.rows[:7] and [row["runs"] for row in rows[7:]] == [swept.rows[0]["runs"]] * 8
    assert not list(tmp_path.rglob("*.c")) and "15 of 15" in capsys.readouterr().err


def test_the_command_sends_the_file_and_its_neighbours_to_the_workers(out, tmp_path, capsys):
    (tmp_path / "tuning.py").write_text(Path(__file__).read_text().partition("@pytest.fixture")[0])
    (tmp_path / "study.py").write_text("import tuning\ndef vary(gain, size=1):\n    return tuning.make(gain * size)")
    command = ["sweep", f"{tmp_path / 'study.py'}:vary", "--out", str(out), "--flags=-O0", "--json", "--workers", "1"]
    assert (
        main([*command, "--vary", "size=1:2:2", "--vary", "gain=uniform(0.5, 0.9)", "--draws", "3", "--no-files"]) == 0
    )
    rows = json.loads(capsys.readouterr().out)["rows"]
    gains = [row["values"]["gain"] for row in rows]
    assert [row["values"]["size"] for row in rows] == [1, 1, 1, 2, 2, 2] and gains[:3] == gains[3:]
    assert len(set(gains)) == 3 and min(gains) > 0.5 and max(gains) < 0.9
    assert rows[4]["runs"][0]["outputs"][0]["iae"] == pytest.approx(np.abs(expected_error(2 * gains[4])).sum())
    assert main([*command, "--vary", "gian=1,2"]) == main([*command, "--vary", "gain=1:2"]) == 2
    assert 'vary takes no argument "gian"; did you mean "gain"?' in capsys.readouterr().err


@pytest.fixture(scope="module")
def from_a_cell(out):
    """The plants print alike, and the function comes from a file that is named as a notebook names its cells."""
    cell = "def study(plant, size):\n    1 / size\n    return with_plant(plant, size)"

    def with_plant(plant, size):
        return replace(make(), scenarios=[Scenario("step", duration=12, setpoints={"level": size}, plant=plant)])

    def defined(kernel):
        exec(compile(cell, str(out / kernel / "123.py"), "exec"), names := {"with_plant": with_plant})
        return names["study"]

    plants = [TransferMatrix([[TransferFunction([gain], [1, 0], dt=1)]]) for gain in (1, 2.5)]
    values = {"plant": plants, "size": [1, 0.5, 0]}
    return defined, mpcgen.sweep(defined("ipykernel_1"), values, out=out, workers=1, **QUICK)


def test_models_that_print_alike_are_told_apart_and_compared(from_a_cell):
    _, result = from_a_cell
    passed = result.to_pandas().groupby("plant")["passed"].sum()
    assert [(words[:2], count) for words, count in passed.items()] == [("#0", 2), ("#1", 0)]
    assert isinstance(result.rows[0]["values"]["plant"], TransferMatrix)
    table = [row[2:] for row in result._value_table().rows]
    assert [row[1] for row in table] == ["66.6%", "0%", "0%", "50%", "50%"] and "2 of 3" in repr(result)
    unstable = np.abs((-1.5) ** np.arange(12)).sum()  # the IAEs are 0.5 and 1, and as much times this
    assert float(table[1][2]) == pytest.approx(0.75 * unstable / ((1 + 0.5 * unstable) / 2), rel=1e-3)


def test_an_error_in_a_notebook_names_its_line_and_a_new_kernel_resumes(from_a_cell):
    defined, result = from_a_cell
    assert result.rows[2]["error"] == "line 2: ZeroDivisionError: division by zero"
    assert fingerprint(defined("ipykernel_1"), "") == fingerprint(defined("ipykernel_2"), "")


def test_another_process_knows_a_function_that_uses_a_set():
    script = (
        "from mpcgen.sweeping.shipping import fingerprint\n"
        "class Valve: kinds = {'worn', 'new', 'stuck', 'quick'}\n"
        "print(fingerprint(lambda kind: kind in Valve.kinds or kind in {'a', 'b', 'c', 'd'}, '').hex())"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second and fingerprint({"a", "b"}, "") != fingerprint({"a", "c"}, "")


def test_a_worker_whose_sweep_was_killed_ends_in_silence():
    command = [sys.executable, "-c", "from mpcgen.sweeping.worker import serve; serve()"]
    with subprocess.Popen(command, **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)) as worker:
        worker.stdout.close()
        worker.stdin.write(pickle.dumps((b"", "")) + pickle.dumps(b""))
        worker.stdin.close()
        assert worker.stderr.read() == b"" and worker.wait() == 1


def test_the_command_does_not_misread_the_habits_of_other_languages(capsys):
    assert _varied("on=true,false")[1] == [True, False] and _varied("blocks=[1,2],")[1] == [[1, 2]]
    assert _varied("blocks=[1,2],[4]")[1] == [[1, 2], [4]]
    for values, words in {"gain=[1,2]": "write gain=1,2 for several", "gain=1:0.5:3": "FIRST:LAST:COUNT"}.items():
        assert main(["sweep", "none.py:make", "--vary", values]) == 2 and words in capsys.readouterr().err


def test_a_problem_and_its_function_are_not_mistaken_for_each_other():
    with pytest.raises(ValueError, match="without calling it"):
        mpcgen.sweep(make(), {"gain": [1]})
    with pytest.raises(ValueError, match=r"call it: make\(\)"):
        mpcgen.check(make)
    with pytest.raises(ValueError, match=r"simulate\(\*problems\)"):
        mpcgen.simulate([make(), make()])


def test_draws_follow_the_seed_and_the_name_alone():
    def gains(seed, **others):
        points = points_of({**others, "gain": stats.norm(1, 0.1)}, 2000, seed)
        return [points[index]["gain"] for index in range(len(points))]

    assert gains(1) == gains(1, lag=stats.uniform(0, 1)) != gains(2)
    assert (np.mean(gains(1)), np.std(gains(1))) == pytest.approx((1, 0.1), abs=0.01)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"gain": 1.0}, {}, '"gain" needs a list of values'),
        ({"gain": "12"}, {}, '"gain" needs a list of values'),
        ({"gain": []}, {}, "is empty"),
        ([1, 2], {}, "values must be"),
        ({"gain": stats.norm()}, {}, "how many draws"),
        ({"gain": [1]}, {"draws": 3}, "needs a distribution"),
        ({"gain": [threading.Lock()]}, {}, "cannot be sent to another process"),
        ({"gain": [1]}, {"client": "tcp://127.0.0.1:1"}, "must be a distributed.Client"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(values, options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        mpcgen.sweep(make, values, out=tmp_path, **options)
