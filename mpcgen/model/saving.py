"""What a saved state says of its model: how to know it again, and names that no tuning changes.

A state's parts are:

- `model`, `equations`: the signals with their units, `dt`, and a few numbers that change with the equations.
- `last`: the last input and disturbance.
- `estimate`, `offsets`: the estimate, with its covariance, the past values behind dead times, and how far a start has
  come.
- `settings`: the limits, weights, parameters, targets and adaptive matrices that differ from the declaration.
- `solver`, `prepared`: a nonlinear solver's last solution, a guess that was given, the limits that bound under an
  `iteration_budget`, and a step that was prepared.

A state is a set of named records in engineering units, so it does not depend on the build that wrote it. These have a
share in it:

- This module: the names of signals and offsets, and the records by which a controller knows its own model.
- `lowering/memory.py`: the record, centre and scale of each entry of the estimate.
- `backends/frame/state`: reads and writes the bytes, whose layout heads `records.c`.
- `mpcgen_runtime/saved.py`: turns the bytes into plain data and back. It is copied into each generated module, with
  `building/python/restarts.py`.
- `reference/restarts.py`, `reference/memory.py`: the same records for a `Reference`.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpcgen.model.coordinates import well_conditioned
from mpcgen.model.defaults import coordinates, defaults
from mpcgen.model.evaluate import call_dynamics, call_output
from mpcgen.model.offsets import signals_by_kind
from mpcgen.model.realisation import model_states, realise
from mpcgen.model.restatement import as_declared
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.nonlinear import ODE
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import gains, is_nonlinear, nominals
from mpcgen.problem.values import Array
from mpcgen.problem.wiener import PiecewiseLinear

_GOLDEN = (5**0.5 - 1) / 2


def label(kind: str, name: str) -> str:
    """Return how a state calls a signal or a limit, such as ``input valve`` or ``rate of input valve``."""
    words = "rate of input" if kind.lower() == "rate" else kind.lower()
    return f"{words} {''.join(letter if letter.isprintable() else ' ' for letter in name)}"


def offset_labels(problem: Problem) -> tuple[str, ...]:
    """Return the signal that each of the estimator's offsets is on."""
    names = signals_by_kind(problem)
    return tuple(label(kind, names[kind][index]) for kind, index in defaults(problem).offsets)


def identity(problem: Problem) -> dict[str, list[float]]:
    """Return the records by which a controller knows a state of its own model.

    Each signal has its position. The last record has three numbers for each, which change with the equations.
    """
    problem = as_declared(problem)
    groups = {"input": problem.inputs, "output": problem.outputs, "disturbance": problem.disturbances}
    signals: dict[str, Sequence[Any]] = {**groups, "state": model_states(problem)}
    records = {
        "model/" + label(kind, signal.name + f" [{signal.unit}]" * bool(signal.unit)): [float(at)]
        for kind, group in signals.items()
        for at, signal in enumerate(group, 1)
    }
    key, numbers = _responses(problem) if is_nonlinear(problem) else ("linear", _coefficients(problem))
    numbers = np.where((np.abs(numbers) > 1e-30) & (np.abs(numbers) < 1e30), numbers, 0.0)  # as single precision can
    return records | {"model/dt": [float(problem.dt)], f"equations/{key}": numbers.ravel().tolist()}


def _mixture(count: int) -> Array:
    """Return weights between 1 and 2, of which no two are alike."""
    return 1 + np.arange(1, count + 1) * _GOLDEN % 1


def _coefficients(problem: Problem) -> Array:
    """Return each signal's nominal value, and two sums over its part of a linear model."""
    model, nu, nd = realise(problem), len(problem.inputs), len(problem.disturbances)
    by_state, by_channel = _mixture(len(model.A)), _mixture(len(model.source))
    delays = np.bincount(model.source, by_channel * model.delay, nu + nd)
    given = np.column_stack([nominals((*problem.inputs, *problem.disturbances)), delays, np.zeros(nu + nd)])
    outputs = np.column_stack([nominals(problem.outputs), model.C @ by_state, model.D @ by_channel])
    for row, output in zip(outputs, problem.outputs, strict=True):
        if isinstance(curve := gains(problem).get(output.name), PiecewiseLinear):
            row[2] += np.multiply(curve.v, curve.y) @ _mixture(len(curve.v))
    change = model.A - np.eye(len(model.A)) * (model.dt is not None)
    states = np.column_stack([nominals(model.states), change @ by_state, model.B @ by_channel])
    return np.vstack([given[:nu], outputs, given[nu:], states])


def _responses(problem: Problem) -> tuple[str, Array]:
    """Return a nonlinear model's rates and outputs at three points near nominal, and a name for those points.

    Its nominal values are no part of such a model. Once they change, only the signals can be compared.
    """
    groups = model_states(problem), problem.inputs, (*problem.disturbances, *problem.parameters)
    centre, sizes = np.concatenate([nominals(group) for group in groups]), [len(group) for group in groups]
    columns = []
    for shares in _mixture(3 * len(centre)).reshape(3, -1) / 100:
        x, u, p = np.split(centre + shares * np.where(centre == 0, 1, centre), np.cumsum(sizes[:2]))
        try:
            change = call_dynamics(problem, x, u, p) - x * (not isinstance(problem.model, ODE))
            y = call_output(problem, x, p)
        except ProblemError:  # the point is outside the model's domain
            change, y = 0 * x, np.zeros(len(problem.outputs))
        columns.append(np.concatenate([0 * u, y, np.zeros(len(problem.disturbances)), change]))
    return f"near {_tag(centre.tolist())}", np.transpose(columns)


def working_state(problem: Problem) -> tuple[str, Array]:
    """Name a linear model's working coordinates, and give the factors that free them of the scales.

    A state holds the estimate in them too, since the declared state has lost its small differences. The name is empty
    where the two are the same.
    """
    if is_nonlinear(problem):
        return "", np.ones(len(model_states(problem)))
    inverse = well_conditioned(problem).inverse
    factors = np.diag(inverse) / np.diag(coordinates(problem).inverse)
    same = np.array_equal(inverse, np.eye(len(inverse)))
    return "" if same else " " + _tag([f"{entry:.5e}" for entry in np.diag(inverse)]), factors


def covariance_key(problem: Problem, lines: Sequence[int]) -> str:
    """Return the key of a filter's covariance, which suits only a filter with the same entries."""
    estimated = [parameter.name for parameter in problem.parameters if parameter.estimate]
    entries = [working_state(problem)[0], offset_labels(problem), [int(length) for length in lines], estimated]
    return f"estimate/covariance {_tag(entries)}"


def _tag(values: list[Any]) -> str:
    return f"{zlib.crc32(ascii(values).encode()):08x}"
