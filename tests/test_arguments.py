"""Every argument of the public functions takes what a user may reasonably pass, and names itself otherwise."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas
import pytest

import mpcgen
from mpcgen import Scenario, step

NONSENSE = [object(), {"a": 1}, b"a", [[1, 2], [3]], np.eye(2), 1j]
BUILD = "out backend precision portable compiler flags allow_inexact"
OPTIONS = {
    "check": "precision",
    "build": BUILD,
    "verify": f"scenario points seed {BUILD}",
    "bench": f"scenario repeats search time_unit {BUILD}",
    "simulate": f"scenario csv html {BUILD}",
    "sweep": f"draws seed scenario workers resume csv html {BUILD}",
    "identify": "inputs outputs disturbances out plot force integrating time dt start stop before sheet decimal "
    "date_order encoding",
}
TIME = np.arange(120.0)
LOG = {"time": TIME, "u": 1.0 * (TIME >= 10), "y": 3 * step(1, at=14).lagged(9)(TIME) + 0.002 * np.sin(TIME**2)}
STRUCTURE = {"order": 1, "delays": 5, "terms": 1, "integrating": False}


def identify(data=LOG, **options):
    return mpcgen.identify(data, **{"inputs": "u", "outputs": "y", **STRUCTURE} | options)


@pytest.mark.parametrize("function", OPTIONS)
def test_a_wrong_type_is_refused_by_the_arguments_name_before_any_work(function, lag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = identify if function == "identify" else getattr(mpcgen, function)
    first = {"identify": [], "sweep": [lag, {"effort": [1]}]}.get(function, [lag()])
    for option in OPTIONS[function].split():
        for value in NONSENSE:
            with pytest.raises(ValueError, match=rf"^{option} must be|^there is no {option} "):
                call(*first, **{option: value})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: identify(holdout=None), "holdout must be from 0 to 0.5, not None; .* 0 is none"),
        (lambda p: identify(holdout="0.3"), 'holdout must be from 0 to 0.5, not "0.3"'),
        (lambda p: identify(inputs=None), "inputs must be the name or the number of a column"),
        (lambda p: identify(delays=np.array(1.5)), "delays must be a whole number"),
        (lambda p: identify(start=timedelta(minutes=1)), "start must be a number on the log's time scale"),
        (lambda p: identify(start=np.timedelta64(1, "m")), "start must be a number on the log's time scale"),
        (lambda p: identify(None), "must be a path, a data frame or a dictionary"),
        (lambda p: mpcgen.build(p, out=None), "out must be the path of a folder, not None"),
        (lambda p: mpcgen.build(p, allow_inexact="no"), 'allow_inexact must be True or False, not "no"'),
        (lambda p: mpcgen.build(None), "expected the path of a problem file, not None"),
        (lambda p: mpcgen.load(3), "expected the path of a problem file, not 3"),
        (lambda p: mpcgen.simulate(p, csv=True), "csv must be the path of a file, not True"),
        (lambda p: mpcgen.sweep(lambda a: p, np.array(3)), "values must be"),
        (lambda p: mpcgen.sweep(lambda a: p, {"a": [1]}, backend="nativ"), 'did you mean "native"'),
    ],
)
def test_what_has_no_clear_meaning_is_refused(lag, call, words):
    with pytest.raises(ValueError, match=words):
        call(lag())


def test_numpy_values_and_paths_build_the_same_controller(lag, tmp_path):
    problem = lag(scenarios=[Scenario("rest", duration=2)])
    include = ["-O0", "-I", tmp_path]
    plain = mpcgen.build(problem, str(tmp_path), flags=list(map(str, include)))
    options = {"backend": np.str_("native"), "precision": np.str_("double"), "portable": None, "flags": iter(include)}
    assert mpcgen.build(problem, tmp_path, allow_inexact=np.False_, **options) is plain
    [run] = mpcgen.simulate(problem, scenario=np.array(["rest"]), out=tmp_path, flags=np.array(include)).runs
    assert run.scenario == "rest"


def test_identify_takes_none_numpy_values_and_a_folders_files(tmp_path):
    expected = identify(start=2).to_dict()
    pandas.DataFrame(LOG).to_csv(tmp_path / "log.csv", index=False)
    options = {"inputs": np.int64(2), "outputs": pandas.Index(["y"]), "disturbances": None, "time": np.int8(1)}
    options |= {"dt": np.float32(1), "start": np.float32(2), "order": np.int64(1), "delays": range(5, 6), "force": None}
    assert identify(Path(tmp_path).glob("*.csv"), holdout=np.float64(0.3), **options).to_dict() == expected
    assert identify(integrating=True, order=2).to_dict()["outputs"][0]["integrating"]


def test_identify_takes_dates_for_its_bounds():
    stamps = pandas.date_range("2024-03-05 10:00", periods=len(TIME), freq="s")
    frame = pandas.DataFrame(LOG | {"time": stamps})
    expected = identify(frame, start=4, stop=100).to_dict()
    assert identify(frame, start=stamps[4], stop=np.datetime64(stamps[100], "ns")).to_dict() == expected
