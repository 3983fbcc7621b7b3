"""An FMU's variables, for both its XML and its C. A variable's value reference is its place among them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mpcgen.backends.ctext import NO_LIMIT
from mpcgen.lowering.form import Limit, Lowered, Signal
from mpcgen.model.realisation import model_states
from mpcgen.model.restatement import as_solved
from mpcgen.problem import Problem
from mpcgen.problem.values import is_number
from mpcgen_runtime.status import Status

Domain = Literal["any", "finite", "weight", "min", "max", "down", "up"]

_READINGS = {True: "Measurement", False: "Not measured, and ignored", "intermittent": "Measurement, or NaN for none"}
_LETTERS = {"input": "u", "rate": "u", "output": "y", "state": "x", "constraint": "constraint"}


@dataclass(frozen=True)
class Variable:
    name: str
    role: Literal["input", "output", "fixed", "tunable", "time"]
    start: float
    description: str
    unit: str = ""
    domain: Domain = "any"
    type: Literal["real", "integer", "boolean"] = "real"
    difference: bool = False  #: between two values in its unit


@dataclass(frozen=True)
class Setting:
    """The tunable variables that one call hands to the controller."""

    kind: Literal["limit", "weight", "target", "parameter", "matrix"]
    index: int  #: as that call numbers what it sets
    variables: Sequence[Variable]

    @property
    def lower_ends(self) -> int:
        return sum(variable.domain in ("min", "down") for variable in self.variables)


@dataclass(frozen=True)
class Interface:
    variables: tuple[Variable, ...]
    groups: dict[str, int]  #: where each group of signals begins
    settings: tuple[tuple[int, Setting], ...]  #: each with the place of its first variable


def interface_of(problem: Problem, form: Lowered, version: int) -> Interface:
    """List the variables of a problem's FMU."""
    problem, ahead = as_solved(problem), form.horizon if form.preview else 1
    statuses = ", ".join(f"{status.value} {status.name}" for status in Status)
    at_rest = "Whether the plant rests at start.u and the first y and d, as when it is taken over from manual"
    use_applied = "Whether applied.u is connected; otherwise u is taken to reach the plant"
    groups = {
        "y": [v for output in form.outputs for v in _signals("y", [output], "input", _READINGS[output.measured])],
        "r": _signals("r", form.outputs, "input", "Setpoint"),
        "d": _signals("d", form.disturbances, "input", "Measured disturbance"),
        "u": _signals("u", form.inputs, "output", "The plant's input"),
        "status": [Variable("status", "output", 0, f"How the last sample ended: {statuses}", type="integer")],
        "r_change": _changes("r", form.outputs, range(2, ahead + 1)),
        "d_change": _changes("d", form.disturbances, range(1, ahead)),
        "applied": _signals("applied.u", form.inputs, "input", "What has reached the plant, if use_applied is set"),
        "use_applied": [Variable("use_applied", "fixed", 0, use_applied, type="boolean")],
        "start": _signals("start.u", form.inputs, "fixed", "The plant's input until the first sample", "finite"),
        "rest": [Variable("start.at_rest", "fixed", 0, at_rest, type="boolean")],
        "known": [Variable("start.from_state", "fixed", 0, "Whether the plant starts at start.x", type="boolean")],
        "x": _signals("start.x", form.states, "fixed", "The model's state at the first sample", "finite"),
    }
    variables, firsts, settings = list[Variable](), {}, []
    for key, group in groups.items():
        firsts[key] = len(variables)
        variables += group
    for setting in (*_limits(problem, form), *_weights(problem, form), *_targets(form), *_model(form)):
        settings.append((len(variables), setting))
        variables += setting.variables
    if version == 3:
        variables.append(Variable("time", "time", 0, "The time, in the unit of the problem's dt"))
    return Interface(tuple(variables), firsts, tuple(settings))


def _signals(
    prefix: str, signals: Sequence[Signal], role: Any, description: str, domain: Domain = "any"
) -> list[Variable]:
    return [Variable(f"{prefix}.{s.name}", role, s.nominal, description, s.unit, domain) for s in signals]


def _changes(letter: str, signals: Sequence[Signal], stages: range) -> list[Variable]:
    """A preview is given as differences, so that inputs that are left unconnected hold the present value."""
    return [
        Variable(f"{letter}_change.{s.name}[{k}]", "input", 0, about, s.unit, difference=True)
        for s in signals
        for k in stages
        for about in [f"Added to {letter}.{s.name} at stage {k}"]
    ]


def _staged(first: Variable, declared: Any, stages: Iterable[int], values: Iterable[float]) -> list[Variable]:
    """One variable for what was declared as one number, and otherwise one for each stage."""
    if declared is None or is_number(declared):
        return [replace(first, start=next(iter(values)))]
    return [
        replace(first, name=f"{first.name}[{k}]", start=value, description=f"{first.description}, at stage {k}")
        for k, value in zip(stages, values, strict=True)
    ]


def _limits(problem: Problem, form: Lowered) -> Iterator[Setting]:
    declarations: dict[str, Sequence[Any]] = {
        "input": problem.inputs,
        "output": problem.outputs,
        "state": model_states(problem),
        "constraint": problem.constraints,
    }
    for at, limit in enumerate(form.limits):
        if limit.kind != "rate":
            declared = declarations[limit.kind][limit.index]
            yield Setting("limit", at, _levels(limit, declared))
        elif limit.stages:
            yield Setting("limit", at, _rates(limit))


def _ends(limit: Limit) -> list[list[float]]:
    """The lower ends and the upper ones. Not every importer reads "INF", so no limit is written as a large one."""
    return np.clip(limit.schedule or [(limit.low, limit.high)], -NO_LIMIT, NO_LIMIT).T.tolist()


def _levels(limit: Limit, declared: Any) -> list[Variable]:
    variables, firmness = [], "Hard" if limit.relax_level else "Soft"
    sides: list[tuple[Domain, str]] = [("min", "lower limit (-1e30 for none)"), ("max", "upper limit (1e30 for none)")]
    for (side, words), values in zip(sides, _ends(limit), strict=True):
        name, unit = f"{side}.{_LETTERS[limit.kind]}.{limit.name}", getattr(declared, "unit", "")
        first = Variable(name, "tunable", 0, f"{firmness} {words}", unit, side)
        variables += _staged(first, getattr(declared, side), limit.stages, values)
    return variables


def _rates(limit: Limit) -> list[Variable]:
    (down,), (up,) = _ends(limit)
    return [
        Variable(f"rate_down.u.{limit.name}", "tunable", down, "Fastest fall per unit of time, negative", "", "down"),
        Variable(f"rate_up.u.{limit.name}", "tunable", up, "Fastest rise per unit of time", "", "up"),
    ]


def _weights(problem: Problem, form: Lowered) -> Iterator[Setting]:
    if not form.tunable:
        return
    cost, rows = form.cost, np.arange(form.horizon)[:, None]
    kinds = [
        ("weight", "y", problem.outputs, form.outputs, cost.outputs, rows < cost.output_horizons, "error"),
        ("weight", "u", problem.inputs, form.inputs, cost.inputs, np.ones_like(form.moves), "distance from the target"),
        ("move_weight", "u", problem.inputs, form.inputs, cost.moves, form.moves, "move"),
    ]
    term = 0
    for field, letter, declarations, signals, weights, counted, what in kinds:
        for at, signal in enumerate(signals):
            first = Variable(
                f"{field}.{letter}.{signal.name}", "tunable", 0, f"Weight of the squared {what}", "", "weight"
            )
            stages = np.flatnonzero(counted[:, at])
            values = _unrounded(weights.diagonal[stages, at] / signal.scale**2)
            declared = getattr(declarations[at], field)
            yield Setting("weight", term, _staged(first, declared, (stages + (letter == "y")).tolist(), values))
            term += 1


def _targets(form: Lowered) -> Iterator[Setting]:
    for at, signal in enumerate(form.inputs):
        if form.cost.retarget[at, at]:
            (start,) = _unrounded([signal.centre + signal.scale * form.cost.target[at, -1]])
            about = "Where the input's weight draws it"
            yield Setting(
                "target", at, [Variable(f"target.u.{signal.name}", "tunable", start, about, signal.unit, "finite")]
            )


def _model(form: Lowered) -> Iterator[Setting]:
    for at, variable in enumerate(_signals("p", form.parameters, "tunable", "Parameter", "finite")):
        yield Setting("parameter", at, [variable])
    if form.matrices:
        entries, n = iter(_unrounded(form.matrices.declared / form.matrices.factors)), len(form.states)
        for at, (name, shape) in enumerate(
            {"A": (n, n), "B": (n, len(form.inputs)), "C": (len(form.outputs), n)}.items()
        ):
            names = [f"{name}[{i + 1},{j + 1}]" for i, j in np.ndindex(shape)]
            about = "Entry of the discrete model"
            yield Setting(
                "matrix", at, [Variable(name, "tunable", next(entries), about, "", "finite") for name in names]
            )


def _unrounded(values: Iterable[float]) -> list[float]:
    """Drop the last bit's error that scaling and unscaling leave in a declared number."""
    return [float(f"{value:.15g}") for value in values]
