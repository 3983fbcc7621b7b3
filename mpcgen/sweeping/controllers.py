"""One build for all the points that have the same controller."""

from __future__ import annotations

import hashlib
import sys
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import is_dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from mpcgen.backends import BuildError, generate
from mpcgen.building.options import BuildOptions
from mpcgen.model.evaluate import named
from mpcgen.problem import ODE, DiscreteModel, Problem, ProblemError
from mpcgen.problem.declaration import changed

_KEPT = 64  #: controllers in memory. The others are still on disk.
_ATOMS = (float, int, str, bool, complex, type(None))


class Controllers:
    """Builds under `options.out`, in a folder that is named after the generated C."""

    def __init__(self, options: BuildOptions) -> None:
        self._options = options
        self._known: OrderedDict[Hashable, tuple[Problem, ModuleType] | Exception] = OrderedDict()

    def of(self, problem: Problem) -> tuple[Problem, ModuleType]:
        """Return a problem that is the same but for its name and scenarios, and its module."""
        bare = changed(problem, scenarios=(), name="swept")
        key = _declared(bare)
        if key not in self._known:
            try:
                self._known[key] = bare, self._build(bare)
            except (ProblemError, BuildError) as error:
                self._known[key] = error
        self._known.move_to_end(key)
        if len(self._known) > _KEPT and isinstance(oldest := self._known.popitem(last=False)[1], tuple):
            sys.modules.pop(oldest[1].__name__, None)
        if isinstance(found := self._known[key], Exception):
            raise found.with_traceback(None)
        return found

    def _build(self, problem: Problem) -> ModuleType:
        _, sources = generate(problem, self._options.backend, self._options.precision)
        parts = sources.header, sources.source, sources.files, replace(self._options, out="")
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
        return replace(self._options, out=Path(self._options.out, digest))(problem)


def _declared(problem: Problem) -> Hashable:
    """Return what equals another problem's only if their controllers are the same. This is quicker than the C."""
    try:
        return _frozen(problem), tuple(_traces(problem))
    except Exception:  # the build will say what is wrong, if anything is
        return object()


def _frozen(value: Any) -> Any:
    if isinstance(value, _ATOMS):
        return value
    if isinstance(value, tuple | list):
        return tuple(value) if set(map(type, value)) <= {float} else tuple(map(_frozen, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if is_dataclass(value):
        fields = [field for field in vars(value).items() if field[1] is not None and field[0] != "where"]
        return type(value), *[(name, item if type(item) in _ATOMS else _frozen(item)) for name, item in fields]
    if isinstance(value, Mapping):
        return dict, _frozen(list(value.items()))
    if callable(value):
        return callable
    raise TypeError(value)


def _traces(problem: Problem) -> Iterator[str]:
    """A function may read anything, so it is known by what it computes."""
    model, summed = problem.model, (*problem.costs, *problem.constraints)
    functions = [(declared.terms, "xup") for declared in summed if callable(declared.terms)]  # type: ignore[attr-defined]
    if isinstance(model, ODE | DiscreteModel):
        functions.append((model.rhs if isinstance(model, ODE) else model.step, "xup"))
        functions += [(model.output, "xp")] if model.output else []
    for function, signature in functions:
        import casadi as ca

        from mpcgen.model.tracing import recorded, symbols_of

        kinds = [named(problem)["xup".index(letter)] for letter in signature]
        vectors = [ca.SX.sym("a", len(kind._fields)) for kind in kinds]
        yield recorded(function, list(map(symbols_of, kinds, vectors)), vectors).serialize()
