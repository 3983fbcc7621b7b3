"""Which limits are curved, and so what `RTI` needs beyond a Gauss-Newton step, which would zigzag along them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpcgen.model.evaluate import named
from mpcgen.model.realisation import model_states
from mpcgen.model.scales import Scales
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.limits import widest_limits
from mpcgen.problem.options import RTI, Constraint
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import is_nonlinear, nominals


@dataclass(frozen=True)
class Curvature:
    """A curved limit is a `Constraint`, or an output's hard limit, that is not affine in the states and inputs."""

    needed: bool = False  #: whether the cost is all squares, and `RTI`'s Hessian must have the limits' curvature too
    limits_only: bool = False  #: whether it has no more. With a curved constraint at chosen stages, it has the model's
    checked: bool = False  #: whether one is hard and involves the states, so that `RTI` checks each plan against it


def find_curvature(problem: Problem, sizes: Scales, on_states: list[bool]) -> Curvature:
    """`on_states` tells of each constraint whether it depends on outputs or states."""
    if not isinstance(problem.solver, RTI):
        return Curvature()
    hard = {y.name for y in problem.outputs if y.hard and widest_limits(y) != (None, None)}
    summed = {name for c in problem.constraints if not callable(c.terms) for name in c.terms}
    outputs = _curved_outputs(problem, sizes) if hard or summed else set()

    def is_curved(constraint: Constraint) -> bool:
        if callable(constraint.terms):
            return _curved_entries(problem, sizes, constraint.terms, 1)[0]
        return any(factor and name in outputs for name, factor in constraint.terms.items())

    curved = [(c, uses) for c, uses in zip(problem.constraints, on_states, strict=True) if is_curved(c)]
    needed = bool(curved or hard & outputs) and all(cost.squared for cost in problem.costs)
    return Curvature(
        needed=needed,
        limits_only=needed and all(c.stages is None for c, _ in curved),
        checked=bool(hard & outputs) or any(c.hard and uses for c, uses in curved),
    )


def _curved_outputs(problem: Problem, sizes: Scales) -> set[str]:
    output = getattr(problem.model, "output", None) if is_nonlinear(problem) else None
    if output is None:
        return set()
    curved = _curved_entries(problem, sizes, output, len(problem.outputs), inputs=False)
    return {y.name for y, bends in zip(problem.outputs, curved, strict=True) if bends}


def _curved_entries(
    problem: Problem, sizes: Scales, function: Callable[..., Any], count: int, inputs: bool = True
) -> list[bool]:
    """Tell which results of a function of (x, u, p), or of (x, p), are curved. All may be, if it cannot be traced."""
    import casadi as ca  # slow to import

    from mpcgen.model.tracing import Argument, trace

    signals = model_states(problem), problem.inputs, (*problem.disturbances, *problem.parameters)
    groups = zip(named(problem), signals, (sizes.states, sizes.inputs, sizes.others), strict=True)
    arguments = [Argument(fields, nominals(group), size) for fields, group, size in groups]
    symbols, taken = [ca.SX.sym("a", len(group)) for group in signals], slice(None, None, 1 if inputs else 2)
    try:
        values = trace(function, arguments[taken], count, "", None)(*symbols[taken])
    except ProblemError:
        return [True] * count
    return [not ca.is_linear(value, ca.vertcat(*symbols[:2])) for value in ca.vertsplit(values)]
