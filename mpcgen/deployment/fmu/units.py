"""What a signal's unit is in SI base units, where its text can mean only one thing.

An importer converts values by this, so a wrong guess would move a valve wrongly. Left out for that reason: C, F, t,
gal, deg, d, ppm, barg, Nm3, and products with a space, as "kg N/h" is nitrogen.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

_BASES = ("kg", "m", "s", "A", "K", "mol", "rad")


@dataclass(frozen=True)
class BaseUnit:
    """The value in base units is ``factor * value + offset``."""

    exponents: Mapping[str, int]
    factor: float = 1.0
    offset: float = 0.0

    def attributes(self) -> dict[str, str]:
        """Return those of FMI's element of this name, without the ones that have their default."""
        numbers = {"factor": self.factor} if self.factor != 1 else {}
        numbers |= {"offset": self.offset} if self.offset else {}
        exponents = {base: str(self.exponents[base]) for base in _BASES if self.exponents.get(base)}
        return exponents | {name: f"{number:.15g}" for name, number in numbers.items()}


_ENERGY, _PRESSURE = {"kg": 1, "m": 2, "s": -2}, {"kg": 1, "m": -1, "s": -2}
_LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "μm": 1e-6, "ft": 0.3048}
_TIMES = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0, "day": 86400.0}
_KINDS: list[tuple[Mapping[str, int], Mapping[str, float]]] = [
    ({}, {"1": 1, "%": 0.01}),
    ({"m": 1}, _LENGTHS),
    ({"s": 1}, _TIMES),
    ({"kg": 1}, {"kg": 1, "g": 1e-3, "mg": 1e-6}),
    ({"m": 3}, {"l": 1e-3, "L": 1e-3, "ml": 1e-6, "mL": 1e-6}),
    ({"mol": 1}, {"mol": 1, "kmol": 1e3, "mmol": 1e-3}),
    ({"K": 1}, {"K": 1, "°C": 1, "degC": 1, "°F": 5 / 9, "degF": 5 / 9}),
    ({"rad": 1}, {"rad": 1}),
    ({"rad": 1, "s": -1}, {"rpm": math.pi / 30}),
    ({"s": -1}, {"Hz": 1, "kHz": 1e3}),
    ({"kg": 1, "m": 1, "s": -2}, {"N": 1, "kN": 1e3}),
    (_PRESSURE, {"Pa": 1, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "bar": 1e5, "mbar": 100, "psi": 6894.757293168361}),
    (_ENERGY, {"J": 1, "kJ": 1e3, "MJ": 1e6, "Wh": 3600, "kWh": 3.6e6, "MWh": 3.6e9}),
    ({"kg": 1, "m": 2, "s": -3}, {"W": 1, "mW": 1e-3, "kW": 1e3, "MW": 1e6}),
    ({"A": 1}, {"A": 1, "mA": 1e-3, "kA": 1e3}),
    ({"kg": 1, "m": 2, "s": -3, "A": -1}, {"V": 1, "mV": 1e-3, "kV": 1e3}),
]
_SYMBOLS = {symbol: BaseUnit(kind, factor) for kind, factors in _KINDS for symbol, factor in factors.items()}
#: Texts that mean something else when they stand alone. A temperature then has its zero, and "g" may be gravity.
_ALONE: dict[str, BaseUnit | None] = {
    **dict.fromkeys(("°C", "degC"), BaseUnit({"K": 1}, 1, 273.15)),
    **dict.fromkeys(("°F", "degF"), BaseUnit({"K": 1}, 5 / 9, 459.67 * 5 / 9)),
    **dict.fromkeys(("Nm", "N m"), BaseUnit(_ENERGY)),
    "N/m": BaseUnit({"kg": 1, "s": -2}),
    "g": None,
    "mg": None,
}
_POWER = re.compile(r"(.+?)(?:\^?(-?[1-4]))?")
_TIMES_SIGN = re.compile(r"[*.·⋅]")


def base_unit(unit: str) -> BaseUnit | None:
    """Read a unit such as kPa, m³/h or kJ/(kg.K). Return None for any that is not plain."""
    unit = unicodedata.normalize("NFKC", unit).strip().replace("\N{MINUS SIGN}", "-").replace("**", "^")
    if unit in _ALONE:
        return _ALONE[unit]
    exponents: Counter[str] = Counter()
    factor = 1.0
    for place, part in enumerate(map(str.strip, unit.split("/"))):
        bracketed = part.startswith("(") and part.endswith(")")
        words = _TIMES_SIGN.split(part[1:-1] if bracketed else part)
        if place and (part == "m" or (len(words) > 1 and not bracketed)):
            return None  # l/m is often per minute, and a/b*c is read both ways
        for word in words:
            if not (found := _POWER.fullmatch(word.strip())) or found[1] not in _SYMBOLS:
                return None
            if found[2] not in (None, "-1") and found[1] not in _LENGTHS | _TIMES:
                return None  # N2 is a gas
            symbol, power = _SYMBOLS[found[1]], int(found[2] or 1) * (-1 if place else 1)
            exponents.update({base: exponent * power for base, exponent in symbol.exponents.items()})
            factor *= symbol.factor**power
    return BaseUnit(exponents, factor)
