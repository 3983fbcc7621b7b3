"""The pass that decides a problem's class, and so its solver.

A linear model with convex quadratic or linear costs and affine constraints is a QP, however those are written. Their
coefficients multiply ``w = [x; u; p; y; 1]``: the states, inputs, disturbances, parameters and outputs, less their
nominal values and in engineering units. Between the disturbances and the parameters, `p` holds any coefficients that
are derived from them (`polynomials.py`).

A model with a `NeuralNetwork` is linearised at each sample. With a cost or a parameter it is still a QP, but one that
changes with the state, and so it is solved as an adaptive model's is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mpcgen.model.realisation import model_states
from mpcgen.problem.costs import Cost
from mpcgen.problem.declaration import cached
from mpcgen.problem.options import PIP
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import constraint_names, has_network, is_adaptive, is_nonlinear, names_of, nominals
from mpcgen.problem.values import Array

if TYPE_CHECKING:
    from mpcgen.model.polynomials import Derived, Polynomial

# Against a unit diagonal, an eigenvalue of a cost's curvature that is nearer to zero than this is rounding.
_FLAT = 1e-12


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The cost ``|squares @ w|^2 + (prices @ w) @ [p; 1]``, with `p` as it stands in `w`."""

    squares: Array
    prices: Array


@dataclass(frozen=True, eq=False)
class Classification:
    """A problem's class, and why. Unless it is `iterated`, it has its costs, and a row over `w` for each constraint."""

    kind: Literal["QP", "NLP", "PIP"]
    reason: str
    costs: tuple[Quadratic, ...] = ()
    constraints: tuple[Array, ...] = ()
    derived: Derived | None = None
    iterated: bool = False  #: whether `SQP` or `RTI` solves it


class _NotQuadraticError(Exception):
    """Says what a cost or constraint is instead."""


@cached
def classify(problem: Problem) -> Classification:
    """Return the class of a problem. Only one with functions among its costs or constraints needs tracing."""
    if isinstance(problem.solver, PIP):
        return Classification("PIP", "it is a fixed feedback law")
    if is_nonlinear(problem):
        return Classification("NLP", "the model is nonlinear", iterated=True)
    labelled: list[tuple[Any, str]] = [(cost, f"Cost {number}") for number, cost in enumerate(problem.costs, start=1)]
    labelled += [(c, f'Constraint "{n}"') for c, n in zip(problem.constraints, constraint_names(problem), strict=True)]
    expanded: dict[str, list[Polynomial] | None] = {}
    derived = None
    if functions := [(declared, label) for declared, label in labelled if callable(declared.terms)]:
        from mpcgen.model.polynomials import expand  # CasADi is slow to import

        expanded, derived = expand(problem, functions)
    signals, costs, rows = _signals(problem, derived), [], []
    for declared, label in labelled:
        try:
            if isinstance(declared, Cost):
                costs.append(_quadratic(problem, signals, declared, expanded.get(label)))
            else:
                rows.append(_affine(problem, signals, declared, expanded.get(label))[0])
        except _NotQuadraticError as error:
            return Classification("NLP", f"{label} {error}", iterated=True)
    reason = "the model and the limits are linear, and the cost is linear or convex quadratic"
    if is_adaptive(problem.model):
        return Classification("QP", f"{reason}; its matrices may change, so it is solved stage by stage", iterated=True)
    if has_network(problem) and (problem.costs or problem.parameters or derived):
        return Classification("QP", f"{reason}; a network changes it, so it is solved stage by stage", iterated=True)
    return Classification("QP", reason, tuple(costs), tuple(rows), derived)


def is_iterated(problem: Problem) -> bool:
    """Tell whether `SQP` or `RTI` solves a problem, as one does wherever the model is nonlinear."""
    return classify(problem).iterated


def constraint_rows(problem: Problem) -> Array:
    """Return each constraint's row over `w`. If the problem is iterated, a function's is zero."""
    signals = signals_of(problem)
    rows = classify(problem).constraints or [
        _sum_of(signals, {} if callable(c.terms) else c.terms) for c in problem.constraints
    ]
    return np.reshape(rows, (len(problem.constraints), len(signals) + 1))


def signals_of(problem: Problem) -> tuple[Any, ...]:
    """Return the signals that `w` holds."""
    return _signals(problem, classify(problem).derived)


def given_signals(problem: Problem) -> tuple[Any, ...]:
    """Return those of them that make up `p`."""
    return signals_of(problem)[len(model_states(problem)) + len(problem.inputs) : -len(problem.outputs)]


def _signals(problem: Problem, derived: Derived | None) -> tuple[Any, ...]:
    unnamed = [SimpleNamespace(name="", nominal=value) for value in (derived.nominal if derived else ())]
    given = (*problem.disturbances, *unnamed, *problem.parameters)
    return (*model_states(problem), *problem.inputs, *given, *problem.outputs)


def _sum_of(signals: tuple[Any, ...], terms: Mapping[str, float]) -> Array:
    """Return the row over `w` of a sum of named signals. An output wins a name that it shares with a state."""
    places, row = {name: at for at, name in enumerate(names_of(signals))}, np.zeros(len(signals))
    for name, coefficient in terms.items():
        row[places[name]] = coefficient
    return np.append(row, row @ np.nan_to_num(nominals(signals)))


def _affine(problem: Problem, signals: tuple[Any, ...], declared: Any, entries: list[Polynomial] | None) -> Array:
    """Return a row over `w` for each entry of `declared.terms`."""
    if not callable(declared.terms):
        return _sum_of(signals, declared.terms)[None]
    if entries is None:
        squared = isinstance(declared, Cost)
        raise _NotQuadraticError(
            f"{'squares what ' * squared}is not linear in the states and inputs, with constant slopes"
        )
    return np.array([np.r_[entry.slope, np.zeros(len(problem.outputs)), entry.value] for entry in entries])


def _quadratic(problem: Problem, signals: tuple[Any, ...], cost: Cost, entries: list[Polynomial] | None) -> Quadratic:
    chosen = len(model_states(problem)) + len(problem.inputs)
    given = len(signals) - chosen - len(problem.outputs)
    prices = np.zeros((given + 1, len(signals) + 1))
    if cost.squared:
        return Quadratic(_affine(problem, signals, cost, entries), prices)
    if not callable(cost.terms):
        prices[-1] = _sum_of(signals, cost.terms)
        return Quadratic(prices[:0], prices)
    if entries is None:
        raise _NotQuadraticError("is not quadratic in the states and inputs, with a constant curvature")
    # As a quadratic form in [x; u; p; 1]. Completing the squares keeps large terms from cancelling.
    entry, half = entries[0], entries[0].slope[:, None] / 2
    form = np.block([[entry.curvature, half], [half.T, entry.value]])
    squares = _completed_squares(form[:chosen], chosen)
    rest = form - squares.T @ squares
    rest[np.abs(rest) <= _FLAT * (np.abs(squares.T) @ np.abs(squares))] = 0
    columns = np.r_[: chosen + given, -1]
    prices[:, columns] = rest[chosen:] * np.where(np.arange(len(form)) < chosen, 2, 1)
    widened = np.zeros((len(squares), prices.shape[1]))
    widened[:, columns] = squares
    return Quadratic(widened, prices)


def _completed_squares(rows: Array, count: int) -> Array:
    """Return `S` such that ``S' S`` has the first `count` columns of `rows`, and as much of the others as it can."""
    size = np.sqrt(np.abs(np.diag(rows)))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(rows[:, :count] / np.outer(size, size))
    if values.min() < -_FLAT or rows[np.diag(rows) == 0, :count].any():
        raise _NotQuadraticError("is quadratic, but not convex")
    kept = values > _FLAT
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ (rows / size[:, None]))
