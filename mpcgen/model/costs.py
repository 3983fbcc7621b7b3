"""What follows from a declared `Cost`: how many entries it has, how large each is, and at which stages it counts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpcgen.model.evaluate import call_cost
from mpcgen.model.linearisation import nominal_point, or_nan, split
from mpcgen.model.offsets import signals_by_kind
from mpcgen.model.scales import Scales
from mpcgen.problem.costs import Cost, cost_stages
from mpcgen.problem.declaration import changed
from mpcgen.problem.options import Constraint
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import names_of
from mpcgen.problem.values import Array, frozen

# A direct effect of an input below this, scale for scale, is rounding.
_NEGLIGIBLE = 1e-9
# A share of the dearest term that no solver's rule notices.
_NO_SIZE = 1e-13


@dataclass(frozen=True, eq=False)
class SettledCost:
    """A `Cost` with nothing left open. It has one entry, unless it is a squared function that returns a list."""

    declared: Cost
    scale: Array  #: how far each entry changes when one state or input moves by its scale
    stages: tuple[int, ...]

    @property
    def weight(self) -> Array:
        """What such a change of each entry costs."""
        return self.scale**2 if self.declared.squared else self.scale


def settle_cost(problem: Problem, cost: Cost, sizes: Scales, direct_gains: Array) -> SettledCost:
    """Measure a cost. `direct_gains` are how far one scale of each input moves each output at once."""
    scale, uses_inputs = (
        _measure_function(problem, cost, sizes)
        if callable(cost.terms)
        else _measure_sum(problem, cost, sizes, direct_gains)
    )
    return SettledCost(cost, frozen(scale), cost_stages(cost, problem.horizon, uses_inputs))


def cost_for_curvature(problem: Problem, dearest: float) -> SettledCost:
    """Return an economic term that is always zero. With one, `RTI` keeps multipliers and has a Hessian from them."""
    name = problem.inputs[0].name
    return SettledCost(changed(Cost({name: 1}), terms={name: 0.0}), frozen([_NO_SIZE * dearest]), (0,))


def coefficients(problem: Problem, cost: Cost) -> dict[str, Array]:
    """Return a sum's coefficients on each "input", "output", "state" and "given" (disturbance, then parameter)."""
    names = signals_by_kind(problem) | {"given": names_of((*problem.disturbances, *problem.parameters))}
    found = {kind: np.zeros(len(group)) for kind, group in names.items()}
    for name, factor in () if callable(cost.terms) else cost.terms.items():
        kind = next(kind for kind, group in names.items() if name in group)
        found[kind][names[kind].index(name)] = factor
    return found


def _measure_sum(problem: Problem, cost: Cost, sizes: Scales, direct_gains: Array) -> tuple[Array, bool]:
    on = coefficients(problem, cost)
    scale = np.abs(np.r_[on["input"] * sizes.inputs, on["output"] * sizes.outputs, on["state"] * sizes.states]).max()
    if not scale:
        cost._refuse("terms names no input, output or state, so no input can change it")
    effect = on["input"] * sizes.inputs + on["output"] @ direct_gains
    return np.array([scale]), bool(np.any(np.abs(effect) > _NEGLIGIBLE * scale))


def _measure_function(problem: Problem, cost: Cost, sizes: Scales) -> tuple[Array, bool]:
    point, size = nominal_point(problem), np.concatenate([sizes.states, sizes.inputs, sizes.others])

    def call(at: Array, count: int | None) -> Array:
        x, u, p = split(problem, at)
        return call_cost(problem, cost, x, u, p, count)

    count = len(call(point, None))

    def value(at: Array) -> Array:
        return or_nan(lambda there: call(there, count), at, count)

    n, nu, random = len(sizes.states), len(sizes.inputs), np.random.default_rng(0)
    on_states, on_inputs = np.arange(len(point)) < n, (np.arange(len(point)) - n) // nu == 0
    # Probes at several distances find a dependence that a max or a product hides at the nominal point.
    shifts = random.standard_normal((40, len(point))) * size * np.logspace(-3, 2, 40)[:, None]
    with np.errstate(all="ignore"):
        require_finite_somewhere(cost, (value(point + shift) for shift in shifts))
        uses_states, uses_inputs = (
            any(np.any(np.abs(value(point + shift) - value(point + shift * ~mask)) > 0) for shift in shifts)
            for mask in (on_states, on_inputs)
        )
        if not (uses_states or uses_inputs):
            cost._refuse("the function depends on no input and no state")
        steps, scale = np.diag(size)[: n + nu], np.zeros(count)
        for spread in (0.1, 1, 10):
            points = [point, *(point + spread * size * random.uniform(-1, 1, len(point)) for _ in range(6))]
            scale = np.where(scale > 0, scale, _usual_slope(value, points, steps))
            if scale.all():
                break
    return np.where(scale > 0, scale, scale.max() or 1.0), uses_inputs


def require_finite_somewhere(declared: Cost | Constraint, values: Iterable[Array]) -> None:
    """Refuse a function that has an entry with no finite value at any of the points tried."""
    finite: Any = False
    for value in values:
        if np.all(finite := finite | np.isfinite(value)):
            return
    declared._refuse(
        "the function has no finite value at any point tried; look for a NaN or an infinity in its numbers"
    )


def _usual_slope(value: Callable[[Array], Array], points: list[Array], steps: Array) -> Array:
    """Return each entry's median, over the points, of its steepest slope along a step; zero if it never has one."""
    slopes = np.array([[10 * (value(point + step / 10) - value(point)) for step in steps] for point in points])
    steepest = np.abs(np.where(np.isfinite(slopes), slopes, 0)).max(axis=1)
    return np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in steepest.T])
