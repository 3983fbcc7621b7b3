"""Units in SI base units, against SciPy's constants."""

import pytest
from scipy import constants

from mpcgen.deployment.fmu.units import base_unit

FLOW, PRESSURE, ENERGY = {"m": 3, "s": -1}, {"kg": 1, "m": -1, "s": -2}, {"kg": 1, "m": 2, "s": -2}


@pytest.mark.parametrize(
    ("units", "exponents", "factor"),
    [
        ("m3/h;m³/h;m^3/hr;m**3 / h;m3.h-1;m³·h⁻¹", FLOW, 1 / constants.hour),
        ("l/min;L/min;dm3/min", FLOW, constants.liter / constants.minute),
        ("ft3/s", FLOW, constants.foot**3),
        ("bar", PRESSURE, constants.bar),
        ("psi", PRESSURE, constants.psi),
        ("MPa;N/mm2", PRESSURE, constants.mega),
        ("kWh;kW*h", ENERGY, constants.kilo * constants.hour),
        ("J;Nm;N m;N.m;V*A*s;Pa.m3", ENERGY, 1),
        ("kJ/kg/K;kJ/(kg.K);J/(g·°C)", {"m": 2, "s": -2, "K": -1}, constants.kilo),
        ("mol/l;kmol/m3;mmol/mL", {"m": -3, "mol": 1}, 1 / constants.liter),
        ("°F/min", {"s": -1, "K": 1}, constants.degree_Fahrenheit / constants.minute),
        ("rpm", {"s": -1, "rad": 1}, 2 * constants.pi / constants.minute),
        ("µm", {"m": 1}, constants.micron),
        ("1/s;Hz", {"s": -1}, 1),
        ("%", {}, 0.01),
    ],
)
def test_a_plain_unit_is_read_however_it_is_spelt(units, exponents, factor):
    for unit in units.split(";"):
        found = {name: float(text) for name, text in base_unit(unit).attributes().items()}
        assert {"factor": 1} | found == pytest.approx(exponents | {"factor": factor}, rel=1e-13), unit


@pytest.mark.parametrize(("unit", "scale"), [("°C", "C"), ("℃", "C"), ("degC", "C"), ("°F", "F"), ("K", "K")])
def test_a_temperature_has_its_zero(unit, scale):
    base = base_unit(unit)
    assert base.factor * 70 + base.offset == pytest.approx(constants.convert_temperature(70, scale, "K"))


def test_nothing_is_guessed():
    doubtful = "C;F;t;t/h;gal;gpm;deg;d;g;M;ppm;barg;Nm3/h;kg N/h;N2;l/m;J/kg*K;W/m2K;% open;mw;KG;-;/;m/;(;"
    assert [unit for unit in doubtful.split(";") if base_unit(unit)] == []
