import csv
import json

import numpy as np
import pytest
from scipy.signal import lfilter

import mpcgen
from mpcgen.cli import main
from mpcgen.simulation import simulate

NAMES = ["--inputs", "a,b", "--outputs", "c,d"]


def plant(u):
    """A lag with dead time, and an integrator, at rest with the inputs at 50 and 20."""
    a, b = (u - [50, 20]).T
    c = 80 + lfilter([0, 0, 0, 0, 0.2], [1, -0.9], a) + lfilter([0, -0.1], [1, -0.9], b)
    return np.column_stack([c, 3 + lfilter([0, 0.05], [1, -1], b)])


def save(path, header, *columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *np.column_stack(columns).tolist()])
    return str(path)


@pytest.fixture
def samples():
    generator = np.random.default_rng(0)
    u = np.repeat(generator.choice([-2.0, 2.0], (40, 2)), 10, axis=0) + np.array([53, 20.5])
    return np.arange(400) * 0.5, u, plant(u) + generator.normal(0, 0.05, (400, 2))


@pytest.fixture
def data(tmp_path, samples, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(tmp_path / "plant test.csv", "tabcd", *samples)


def test_the_json_report_has_the_plant_in_ascending_powers(data, capsys):
    assert main(["identify", data, *NAMES, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    c, d = report["outputs"]
    assert (report["format"], report["dt"], c["name"], d["name"], report["warnings"]) == (1, 0.5, "c", "d", [])
    assert c["den"] == pytest.approx([1, -0.9], abs=0.003)
    assert c["num"] == [pytest.approx([0, 0, 0, 0, 0.2], abs=0.003), pytest.approx([0, -0.1], abs=0.003)]
    assert (d["den"], d["num"]) == ([1, -1], [[0], pytest.approx([0, 0.05], abs=1e-3)])
    path = c["paths"][0]
    assert (path["gain"], path["dead_time"]) == (pytest.approx(2, rel=0.02), 1.5)
    assert path["time_constants"] == [pytest.approx(-0.5 / np.log(0.9), abs=3 * path["time_constant_errors"][0])]
    assert d["paths"][1]["gain"] == pytest.approx(0.05 / 0.5, rel=0.02)
    a, b = (signal["nominal"] for signal in report["inputs"])
    assert b == pytest.approx(20, abs=0.01)  # where the integrator rests, not the test's mean
    assert c["nominal"] == pytest.approx(80 + 2 * (a - 50), abs=0.05)


def test_the_written_file_builds_and_controls_a_plant_with_more_gain(data, capsys, compiled, tmp_path):
    assert main(["identify", data, *NAMES, "--out", "new folder/unit 3.py", "--plot", "fit.png"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("Held-out rows: R_T^2 0.99", "standard error", "integrating", "o measured"))
    assert text.index("time constant") < text.index("after a step of 1 in a") < text.index("YIC (Young")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")

    controller = compiled("new folder/unit 3.py").Controller()
    controller.reset(u=[50, 20], y=[80, 3])
    u = np.tile([50.0, 20.0], (120, 1))
    for k in range(len(u)):
        y = [80, 3] + 1.3 * (plant(u) - [80, 3])
        u[k] = controller.step(y[k], [82, 4])
    assert np.abs(y[60:] - [82, 4]).max() < 0.02
    assert np.all(y.max(axis=0) < [82.5, 4.25])


def test_awkward_headings_stay_text(samples, tmp_path, capsys):
    names = ['x"); raise SystemExit #', "class", "2 $\\frac{ \x1b[31m", "x raise SystemExit"]
    unit = "\"'''\\"
    data = save(tmp_path / 'a"""\n.csv', ["t", names[0], f"class [{unit}]", *names[2:]], *samples)
    options = ["--inputs", names[0], "--inputs", names[1], "--outputs", ",".join(names[2:]), "--delays", "4,1"]
    assert main(["identify", data, *options, "--out", str(tmp_path / "p.py"), "--plot", str(tmp_path / "p.svg")]) == 0
    assert "\x1b" not in capsys.readouterr().out
    problem = mpcgen.load(tmp_path / "p.py")
    found = [signal.name for signal in (*problem.inputs, *problem.outputs)]
    assert found == ["x_raise_SystemExit", "input_class", "output_2_frac_31m", "x_raise_SystemExit_2"]
    assert problem.inputs[1].unit == unit


def test_a_file_is_replaced_only_when_asked(data, tmp_path, capsys):
    (tmp_path / "p.py").write_text("mine")
    assert main(["identify", data, *NAMES, "--out", "p.py"]) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "p.py").read_text() == "mine"
    assert main(["identify", data, *NAMES, "--out", data, "--force"]) == 2
    assert main(["identify", data, "--inputs", "b", "--outputs", "d", "--out", "p.py", "--force", "--order", "1"]) == 0
    assert mpcgen.load("p.py").dt == 0.5


def test_a_given_structure_is_kept(data, capsys):
    structure = ["--order", "2", "--delays", "3,1", "--terms", "2", "--integrating", "d", "--holdout", "0"]
    assert main(["identify", data, *NAMES, *structure, "--json"]) == 0
    for output in json.loads(capsys.readouterr().out)["outputs"]:
        assert (len(output["den"]), output["delays"], list(map(len, output["num"]))) == (3, [3, 1], [5, 3])
        assert (output["integrating"], output["held_out_r2"]) == (output["name"] == "d", None)


@pytest.mark.parametrize("level", [5, "d", "D"])
def test_columns_that_go_by_number_are_reported_by_their_headings(data, level):
    result = mpcgen.identify(data, inputs=3, outputs=5, integrating=level, order=1)
    (output,) = result.to_dict()["outputs"]
    assert (output["name"], output["paths"][0]["from"], output["integrating"]) == ("d", "b", True)
    assert [name for name in dir(result) if name[0] != "_"] == ["passed", "plot", "problem", "to_dict", "to_pandas"]


@pytest.mark.parametrize(
    "option", [{"dt": 0}, {"dt": np.nan}, {"dt": "1"}, {"decimal": "comma"}, {"date_order": "day first"}]
)
def test_a_bad_keyword_is_named(data, option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must be"):
        mpcgen.identify(data, "b", "d", **option)


def test_a_bad_reading_is_pointed_out(samples, tmp_path, capsys):
    samples[2][100, 0] = 0
    assert main(["identify", save(tmp_path / "x.csv", "tabcd", *samples), "--inputs", "a,b", "--outputs", "c"]) == 0
    assert '"c" jumps to 0 in row 102' in capsys.readouterr().err


def test_files_with_holes_and_a_disturbance_give_a_problem_that_passes(samples, tmp_path, compiled):
    time, u, y = samples
    y[np.random.default_rng(1).random(400) < 0.2] = np.nan
    y[200:] += 7  # the second test was made on a warmer day
    tables = [{"t": time[k], "a": u[k, 0], "b": u[k, 1], "c": y[k, 0]} for k in (np.s_[:200], np.s_[200:])]
    result = mpcgen.identify(tables, inputs="a", outputs="c", disturbances="b", out=tmp_path / "p.py")
    report = result.to_dict()
    assert (result.passed, report["experiments"], report["disturbances"][0]["name"]) == (True, 2, "b")
    assert report["outputs"][0]["gains"] == pytest.approx([2, -1], rel=0.03)
    problem = mpcgen.load(tmp_path / "p.py")
    assert ([d.name for d in problem.disturbances], problem.outputs[0].tolerance > 0) == (["b"], True)
    assert simulate([problem], compiled).passed


def test_an_unstable_plant_under_feedback_is_named_and_gets_no_file(tmp_path):
    generator = np.random.default_rng(0)
    x, rows = 0.0, []
    for target in np.repeat(generator.normal(size=30), 15):
        y = x + generator.normal(0, 0.01)
        rows.append((u := 2 * (target - y) + generator.normal(0, 0.2), y))
        x = 1.05 * x + 0.1 * u
    result = mpcgen.identify(dict(zip("uy", np.transpose(rows), strict=True)), "u", "y", dt=1, out=tmp_path / "p.py")
    assert "unstable plant under feedback" in result.to_dict()["refusal"]
    assert (result.passed, list(tmp_path.iterdir())) == (False, [])


def test_a_test_that_ends_too_soon_does_not_decide_the_gain():
    u = np.append(np.zeros(10), np.ones(100))
    y = lfilter([0, 0.02], [1, -0.994], u) + np.random.default_rng(0).normal(0, 0.01, len(u))
    report = mpcgen.identify({"u": u, "y": y}, "u", "y", dt=1).to_dict()
    assert any("cannot decide the gain" in warning for warning in report["warnings"])
    assert not report["outputs"][0]["integrating"]


def test_a_measured_input_that_droops_after_the_first_row_is_no_step(tmp_path):
    current = 4 + 0.4 * np.exp(-np.arange(200) / 2)
    y = 20 + lfilter([0, -0.125], [1, -0.975], current) + np.random.default_rng(0).normal(0, 0.05, 200)
    result = mpcgen.identify({"u": current, "y": y}, "u", "y", dt=1, holdout=0, out=tmp_path / "p.py")
    report = result.to_dict()
    assert "if it was switched on from 0" in report["warnings"][0]
    assert (report["outputs"][0]["paths"][0]["decided"], report["problem_file"]) == (False, None)
    report = mpcgen.identify({"u": current, "y": y}, "u", "y", dt=1, holdout=0, before=0).to_dict()
    assert (report["outputs"][0]["gains"], report["warnings"]) == ([pytest.approx(-5, rel=0.02)], [])


def test_a_noisy_input_that_was_stepped_before_the_log_gets_a_hint():
    generator = np.random.default_rng(0)
    u = generator.normal(4, 0.02, 200)
    y = 20 + lfilter([0, -0.125], [1, -0.975], u - 6) + generator.normal(0, 0.05, 200)
    report = mpcgen.identify({"u": u, "y": y}, "u", "y", dt=1, holdout=0).to_dict()
    assert any("--before" in warning for warning in report["warnings"])


def test_a_clean_step_in_the_second_row_is_believed():
    u = np.repeat([50.0, 40], [1, 199])
    y = lfilter([0, 0.05], [1, -0.975], u - 50) + np.random.default_rng(0).normal(0, 0.05, 200)
    report = mpcgen.identify({"u": u, "y": y}, "u", "y", dt=1, holdout=0).to_dict()
    assert (report["outputs"][0]["gains"], report["warnings"]) == ([pytest.approx(2, rel=0.02)], [])


@pytest.mark.parametrize("dead_zone", [0, 2])
def test_a_dead_zone_is_pointed_out_but_rounding_is_not(dead_zone):
    u = np.repeat([0.0, 1, 2, 0, 4, 6, 0, -1, -2, -4, -6], 30)
    y = np.round(lfilter([0, 0.2], [1, -0.8], u - np.clip(u, -dead_zone, dead_zone)) * 4) / 4
    report = mpcgen.identify({"u": u, "y": y}, "u", "y", dt=1, order=1, holdout=0).to_dict()
    assert any("stands still" in warning for warning in report["warnings"]) == bool(dead_zone)


def test_a_warning_gives_a_slope_in_the_unit_of_the_log():
    u = np.repeat([0.0, 1], 50)
    y = 0.02 * np.cumsum(u) + np.cumsum(np.random.default_rng(1).normal(0, 0.05, 100))
    report = mpcgen.identify({"u": u, "y": y}, "u", "y", dt=60, integrating="y", holdout=0).to_dict()
    slope = report["outputs"][0]["paths"][0]["gain"]
    assert any(f"({slope:.3g} +- " in warning for warning in report["warnings"])


def test_a_long_slow_log_is_averaged(tmp_path, capsys):
    u = np.repeat([0.0, 1, -1, 1, 0, -1], 10_000)
    y = lfilter([0, 0.002], [1, -0.999], u) + np.random.default_rng(0).normal(0, 0.1, len(u))
    data = save(tmp_path / "x.csv", "uy", u, y)
    assert main(["identify", data, "--inputs", "u", "--outputs", "y", "--dt", "0.1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["dt"] == 1
    assert -1 / np.log(-report["outputs"][0]["den"][1]) == pytest.approx(100, rel=0.02)
    assert report["outputs"][0]["gains"][0] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (10, NAMES, "too little data: 10 samples from row 2 to row 11"),
        (400, ["--inputs", "a,e", "--outputs", "c"], 'input "e" is constant at 1 from row 2 to row 401'),
        (400, ["--inputs", "a", "--outputs", "A"], "named twice"),
        (400, [*NAMES, "--integrating", "a"], "not among the outputs"),
        (400, [*NAMES, "--plot", "fit.bmp"], "ends in .png"),
    ],
)
def test_bad_input_gets_one_line(samples, tmp_path, capsys, rows, options, message):
    data = save(tmp_path / "x.csv", "tabcde", *(part[:rows] for part in samples), np.ones(rows))
    assert main(["identify", data, *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_columns_by_number_are_compared_between_the_logs(samples):
    t, u, y = samples

    def joined(*headings):
        logs = [dict(zip(names.split(), [t, *u.T, y[:, 0]], strict=True)) for names in ("t a b c", *headings)]
        return mpcgen.identify(logs, [2, 3], 4, order=1, delays=[4, 1], terms=1, integrating=False).to_dict()

    with pytest.raises(ValueError, match='column 2 is "a" in table 1, but "b" in table 3, where "a" is column 3'):
        joined("t a b c", "t b a c")
    renamed = joined("t A b TI101")
    assert [path["from"] for path in renamed["outputs"][0]["paths"]] == ["a", "b"]
    assert renamed["outputs"][0]["name"] == "4"
    assert renamed["warnings"][0].startswith('Column 4 is "c" in table 1, but "TI101" in table 2.')
