"""Something that the user should know."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A remark with a stable `code`. Only a "failure" makes the check fail."""

    level: Literal["failure", "warning", "note"]
    code: str
    message: str


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def point(value: complex) -> str:
    """Write a pole or a zero, or a conjugate pair of them."""
    if abs(value.imag) <= 1e-6 * abs(value):
        return f"{value.real:.5g}"
    return f"{value.real:.5g}+-{abs(value.imag):.5g}j"
