"""Checks on the arguments of the public functions. Each returns a plain value, or names the argument in its error."""

from __future__ import annotations

import os
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np

from mpcgen.problem.errors import suggestion
from mpcgen.problem.values import is_number, show
from mpcgen.results import UsageError


def wrong(option: str, wanted: str, value: Any) -> UsageError:
    return UsageError(f"{option} must be {wanted}, not {show(value)}")


def is_list(value: Any) -> bool:
    """Whether a value has entries in order, as a range, an array or a generator has."""
    return bool(np.iterable(value)) and not isinstance(value, str | bytes | Mapping | Set)


def listed(value: Any) -> list[Any]:
    """Return the entries of a list, or a list of the one value."""
    return list(value) if is_list(value) else [value]


def whole(option: str, value: Any, least: int) -> int:
    if not (is_number(value) and least <= value < np.inf and value == int(value)):
        raise wrong(option, f"a whole number, {least} or more", value)
    return int(value)


def flag(option: str, value: Any, default: bool = False) -> bool:
    """Any word would be true, "no" included, so none is taken."""
    if value is None:
        return default
    if not (isinstance(value, int | np.integer | np.bool_) and value in (0, 1)):
        raise wrong(option, "True or False", value)
    return bool(value)


def choice(option: str, value: Any, choices: tuple[str, ...]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise UsageError(f"there is no {option} {show(value)}{suggestion(value, choices)}")
    return str(value)


def text(option: str, value: Any, wanted: str) -> str:
    """A path counts as text."""
    given = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(given, str):
        raise wrong(option, wanted, value)
    return str(given)


def file(option: str, value: Any) -> Path | None:
    return None if value is None else Path(text(option, value, "the path of a file"))
