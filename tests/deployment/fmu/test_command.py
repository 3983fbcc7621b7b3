"""`mpcgen export --fmu`, and the model description."""

import zipfile

import fmpy
import pytest
from fmpy.validation import validate_fmu

from mpcgen.cli import main
from mpcgen.deployment.fmu import binaries
from tests.deployment.fmu.importer import ODD, UNIT, Block

QUICK = ["--fmu", "--no-windows", "--flags=-O0"]


def test_the_description_is_valid_and_keeps_the_users_text(tank):
    assert validate_fmu(f"{tank}.fmu") == []
    variables = fmpy.read_model_description(tank).modelVariables
    found = {v.name: (v.causality, v.unit, v.start and float(v.start)) for v in variables if v.type != "Boolean"}
    expected = {
        "y.level": ("input", "m", 5),
        "r.level": ("input", "m", 5),
        "d.inflow": ("input", "l/s", 2),
        "u.valve": ("output", UNIT, 1),
        "u.Δpump": ("output", None, 0),
        "status": ("output", None, 0),
        "min.u.Δpump": ("parameter", None, -1e30),
        "max.u.Δpump[2]": ("parameter", None, 1.5),
        "rate_down.u.valve": ("parameter", None, -4),
        "max.x.flow": ("parameter", "l/s", 9),
        f"max.constraint.{ODD}": ("parameter", None, 4.5),
        "weight.y.level[3]": ("parameter", None, 2),
        "move_weight.u.valve[2]": ("parameter", None, 0.3),
        "target.u.valve": ("parameter", UNIT, 1),
    }
    assert {name: found[name] for name in expected} == expected
    block = Block(tank)
    assert all(block[name] == start for name, (*_, start) in found.items() if start is not None)


def test_plain_units_have_their_base_units_and_changes_are_relative(tank):
    about = fmpy.read_model_description(tank)
    units = {unit.name: unit.baseUnit for unit in about.unitDefinitions}
    assert (units["l/s"].m, units["l/s"].s, units["l/s"].factor, units["m"].m, units[UNIT]) == (3, -1, 0.001, 1, None)
    with zipfile.ZipFile(f"{tank}.fmu") as archive:
        relative = archive.read("modelDescription.xml").count(b'relativeQuantity="true"')
    assert relative == sum("_change." in variable.name for variable in about.modelVariables) > 0


def test_text_that_xml_cannot_hold_is_spelt_out(exported, lag):
    folder = exported(lag(unit="\x1b[0m\x00\ud800", name="take"))
    assert validate_fmu(f"{folder}.fmu") == []
    block = Block(folder).start()
    assert block.variables["y.level"].unit == r"\x1b[0m\x00\ud800" and block.step([0], [1]) == pytest.approx(0.5)


def test_the_command_replaces_its_own_fmu_and_no_other(report, lag_file, tmp_path):
    path = tmp_path / "my déjà" / "lag.fmu"
    done = report("export", lag_file, *QUICK, "--out", path.parent)
    assert (done["fmu"], done["fmi_version"], done["platforms"]) == (str(path), 2, [fmpy.platform])
    assert sorted(zipfile.ZipFile(path).namelist()) == done["files"]
    done = report("export", lag_file, *QUICK, "--out", path.parent, "--fmi-version", 3)
    assert done["platforms"] == [fmpy.platform_tuple] and fmpy.read_model_description(path).fmiVersion == "3.0"

    ours = path.read_bytes()
    assert "compiler failed" in report("export", lag_file, *QUICK, "--out", path.parent, "--flags=-nonsense", status=2)
    assert path.read_bytes() == ours and list(path.parent.iterdir()) == [path]
    assert "is not a folder" in report("export", lag_file, *QUICK, "--out", path, status=2)
    with zipfile.ZipFile(path, "w") as plant:
        plant.writestr("modelDescription.xml", '<fmiModelDescription generationTool="another"/>')
    assert "was not written by mpcgen" in report("export", lag_file, *QUICK, "--out", path.parent, status=2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--fmu", "--backend", "acados"], "only the native back end"),
        (["--fmu", "--points", "3"], "--points is for a self-test"),
        (["--fmi-version", "3"], "--fmi-version needs --fmu"),
        (["--fmu", "--compiler", "arm-none-eabi-gcc"], "arm-none-eabi-gcc"),
    ],
)
def test_options_that_cannot_work_are_refused(report, lag_file, tmp_path, words, message):
    assert message in report("export", lag_file, *words, "--out", tmp_path, status=2)
    assert not list(tmp_path.iterdir())


def test_a_files_name_is_not_taken_for_a_new_folder(report, lag_file, tmp_path):
    assert "--out takes a folder" in report("export", lag_file, *QUICK, "--out", tmp_path / "my.fmu", status=2)
    assert not list(tmp_path.iterdir())


def test_without_a_compiler_for_windows_it_says_how_to_get_one(lag_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(binaries, "windows_compiler", lambda: None)
    assert main(["export", str(lag_file), "--fmu", "--flags=-O0", "--out", str(tmp_path)]) == 0
    assert ("mpcgen[compiler]" in capsys.readouterr().out) == (fmpy.platform != "win64")
