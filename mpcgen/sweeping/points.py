"""The points of a sweep: a list, or every combination of some lists and some seeded draws."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mpcgen._arguments import is_list, listed
from mpcgen.problem.values import show
from mpcgen.results import UsageError

Point = dict[str, Any]


class Points(Protocol):
    """Points by their number, from 0."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Point: ...


@dataclass(frozen=True)
class Grid:
    """Every combination of the `listed` values, the last changing fastest; and for each, every row of `drawn`."""

    names: tuple[str, ...]
    listed: Mapping[str, list[Any]]
    drawn: Mapping[str, Any]
    draws: int

    def __len__(self) -> int:
        return math.prod(map(len, self.listed.values())) * self.draws

    def __getitem__(self, index: int) -> Point:
        index, draw = divmod(index, self.draws)
        point = {name: values[draw].tolist() for name, values in self.drawn.items()}
        for name, values in reversed(list(self.listed.items())):
            index, place = divmod(index, len(values))
            point[name] = values[place]
        return {name: point[name] for name in self.names}


def points_of(values: Any, draws: int | None, seed: int) -> Points:
    """Read a sweep's `values`."""
    if isinstance(values, Mapping):
        return _grid(values, draws, seed)
    if draws is not None:
        raise UsageError("draws needs a dictionary of values, with a distribution for some of them")
    if hasattr(values, "columns") and hasattr(values, "to_dict"):
        values = values.to_dict("records")
    points = listed(values)
    for point in points:
        if not (isinstance(point, Mapping) and all(isinstance(name, str) for name in point)):
            raise UsageError(f'values must be {{"name": [...]}}, or a list of {{"name": value}}; got {show(point)}')
    if not points:
        raise UsageError("values is empty, so there is nothing to run")
    return [dict(point) for point in points]


def _grid(values: Mapping[str, Any], draws: int | None, seed: int) -> Grid:
    if not values:
        raise UsageError("values is empty, so there is nothing to run")
    lists, drawn = {}, {}
    for name, given in values.items():
        if not isinstance(name, str):
            raise UsageError(f"the keys of values must be the names of the function's arguments, not {show(name)}")
        if hasattr(given, "rvs") or (hasattr(given, "sample") and hasattr(given, "icdf")):
            if draws is None:
                raise UsageError(f'"{name}" is a distribution; say how many draws to take, with --draws N or draws=N')
            drawn[name] = _draw(name, given, draws, seed)
        elif is_list(given):
            lists[name] = [value.item() if isinstance(value, np.generic) else value for value in given]
            if not lists[name]:
                raise UsageError(f'the list of values for "{name}" is empty')
        else:
            remedy = "; put a single value in a list too"
            raise UsageError(f'"{name}" needs a list of values, or a distribution, not {show(given)}{remedy}')
    if draws is not None and not drawn:
        raise UsageError("draws needs a distribution to draw from, but all the values are listed")
    return Grid(tuple(values), lists, drawn, draws or 1)


def _draw(name: str, distribution: Any, draws: int, seed: int) -> Any:
    """Each name has its own stream, so that adding another leaves its draws as they were."""
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if hasattr(distribution, "rvs"):
        return np.asarray(distribution.rvs(size=draws, random_state=random))
    return np.asarray(distribution.sample(draws, rng=random))
