"""Everything that a declaration leaves open, settled once for the compiler and the reference alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpcgen.model.classes import is_iterated
from mpcgen.model.coordinates import Coordinates, well_conditioned
from mpcgen.model.costs import SettledCost, cost_for_curvature, require_finite_somewhere, settle_cost
from mpcgen.model.curvature import Curvature, find_curvature
from mpcgen.model.evaluate import call_constraint
from mpcgen.model.linearisation import linearise, nominal_point, or_nan, split
from mpcgen.model.offsets import Offset, find_signal, place_offsets, scaled_model, signals_by_kind, undetectable
from mpcgen.model.parameters import Estimated, settle_parameters
from mpcgen.model.realisation import model_states, realise
from mpcgen.model.scales import Scales, output_states
from mpcgen.model.scales import sizes_of as sizes_of
from mpcgen.problem import structure
from mpcgen.problem.declaration import cached
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.limits import widest_limits
from mpcgen.problem.options import PIP, RTI, SQP, Constraint, Distributed, Kalman
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import is_nonlinear
from mpcgen.problem.validation import check_per_signal
from mpcgen.problem.values import Array, frozen

# Exceeding a soft limit costs this many times the dearest term of the cost, scale for scale.
PENALTY = 1e4
# Standard deviations per sample, as shares of the scales.
MEASUREMENT_NOISE = 0.01
OFFSET_NOISE = 0.05
PROCESS_NOISE = 0.005
# Brisk offsets would take up the passing errors that are all there is to see of a parameter such as a mass.
QUIET_OFFSET_NOISE = 0.005
# A direct effect of an input below this, scale for scale, is rounding; so is a dead time below this share of a sample.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Defaults:
    """A problem's settled values, in declaration order.

    Scales are positive and in each signal's unit (in `v` for a PiecewiseLinear output). `constraint_uses` says of each
    constraint whether it depends on the same stage's inputs, and whether on outputs or states; `feedthrough` says the
    first of each output. `offsets` are ``(kind, index)`` pairs.
    """

    input_scale: Array
    output_scale: Array
    state_scale: Array
    state_spread: Array  #: how far each state may move alone, which is also the scale of an offset on it
    disturbance_scale: Array
    parameter_scale: Array
    constraint_scale: Array
    output_penalty: Array
    state_penalty: Array
    constraint_penalty: Array
    constraint_names: tuple[str, ...]
    constraint_uses: tuple[tuple[bool, bool], ...]
    feedthrough: tuple[bool, ...]
    costs: tuple[SettledCost, ...]
    curvature: Curvature
    estimator: str
    offsets: tuple[Offset, ...]
    process_noise: Array
    measurement_noise: Array
    offset_noise: Array
    estimated: tuple[Estimated, ...]
    scheme: str
    rounds: int
    round_tolerance: float
    solver: SQP | RTI | PIP | None
    integral_weight: Array  #: under PIP, on each output's summed error
    output_states: tuple[int | None, ...]


@cached
def coordinates(problem: Problem) -> Coordinates:
    """Return a linear model in the coordinates to compute in. `Defaults.state_scale` suits them too."""
    working = well_conditioned(problem)
    return working.rescaled(np.diag(sizes_of(problem).model.inverse) / np.diag(working.inverse))


@cached
def defaults(problem: Problem) -> Defaults:
    """Return the scales, penalties, offsets, noise levels and options that a problem's controllers use."""
    sizes, states = sizes_of(problem), model_states(problem)
    described = [_describe_constraint(problem, constraint, sizes) for constraint in problem.constraints]
    constraint_scale = frozen([scale for scale, _ in described])
    costs = tuple(settle_cost(problem, term, sizes, _direct_gains(problem, sizes)) for term in problem.costs)
    dearest = _dearest_term(problem, sizes, costs)
    cost, curvature = PENALTY * dearest, find_curvature(problem, sizes, [uses[1] for _, uses in described])
    if curvature.needed:
        costs += (cost_for_curvature(problem, dearest),)
    kalman = problem.estimator if isinstance(problem.estimator, Kalman) else Kalman()
    names, offsets = signals_by_kind(problem), place_offsets(problem, sizes)
    offset_names = [names[kind][index] for kind, index in offsets]
    check_per_signal(kalman, "offset_noise", offset_names, "offset")
    # An offset on a state adds up from sample to sample.
    offset_sizes = {"input": sizes.inputs, "output": sizes.outputs, "state": sizes.spreads / np.sqrt(problem.horizon)}
    offset_scale = np.array([offset_sizes[kind][index] for kind, index in offsets])
    measurement_noise = per_signal(kalman.measurement_noise, names["output"], MEASUREMENT_NOISE * sizes.outputs)
    estimated = settle_parameters(problem, sizes, offsets, measurement_noise)
    offset_share = OFFSET_NOISE if all(each.steady for each in estimated) else QUIET_OFFSET_NOISE
    scheme = structure.scheme_of(problem)
    exchange = problem.scheme if isinstance(problem.scheme, Distributed) else Distributed()
    pip = problem.solver if isinstance(problem.solver, PIP) else None
    return Defaults(
        input_scale=frozen(sizes.inputs),
        output_scale=frozen(sizes.outputs),
        state_scale=frozen(sizes.states),
        state_spread=frozen(sizes.spreads),
        disturbance_scale=frozen(sizes.others[: len(problem.disturbances)]),
        parameter_scale=frozen(sizes.others[len(problem.disturbances) :]),
        constraint_scale=constraint_scale,
        output_penalty=_penalties(problem.outputs, sizes.outputs, cost),
        state_penalty=_penalties(states, sizes.states, cost),
        constraint_penalty=_penalties(problem.constraints, constraint_scale, cost),
        constraint_names=structure.constraint_names(problem),
        constraint_uses=tuple(uses for _, uses in described),
        feedthrough=tuple(bool(row.any()) for row in _direct_gains(problem, sizes)),
        costs=costs,
        curvature=curvature,
        estimator=structure.estimator_of(problem),
        offsets=offsets,
        process_noise=per_signal(kalman.process_noise, names["state"], PROCESS_NOISE * sizes.spreads),
        measurement_noise=measurement_noise,
        offset_noise=per_signal(kalman.offset_noise, offset_names, offset_share * offset_scale),
        estimated=estimated,
        scheme=scheme,
        rounds=exchange.rounds if scheme == "distributed" else 1,
        round_tolerance=exchange.tolerance,
        solver=(problem.solver or SQP()) if is_iterated(problem) else pip,
        integral_weight=per_signal(pip and pip.integral_weight, names["output"], structure.largest_weights(problem)[0]),
        output_states=output_states(problem),
    )


def detectability_fault(problem: Problem) -> str | None:
    """Say why a linear problem's Kalman filter does not exist; None if it does, or if the problem needs none."""
    settled = defaults(problem)
    if settled.estimator != "kalman" or is_nonlinear(problem):
        return None
    return undetectable(problem, sizes_of(problem), settled.offsets, settled.process_noise)


def require_detectable(problem: Problem) -> None:
    """Raise a ProblemError if a linear problem's Kalman filter does not exist."""
    fault = detectability_fault(problem)
    if fault is not None:
        raise ProblemError(f"Kalman: {fault}", (problem.estimator or problem).where)


def per_signal(given: Any, names: Sequence[str], default: Array) -> Array:
    """Expand one number for all of `names`, one for each, or some by name."""
    if isinstance(given, Mapping):
        return frozen([given.get(name, value) for name, value in zip(names, default, strict=True)])
    return frozen(default if given is None else np.broadcast_to(given, len(names)))


def _dearest_term(problem: Problem, sizes: Scales, costs: Sequence[SettledCost]) -> float:
    tracking, level, move = structure.largest_weights(problem)
    terms = [tracking * sizes.errors**2, level * sizes.inputs**2, move * sizes.inputs**2]
    terms += [cost.weight for cost in costs]
    if isinstance(problem.terminal, np.ndarray):
        terms.append(np.diag(problem.terminal) * sizes.states**2)
    return float(np.concatenate(terms).max()) or 1.0


def _penalties(limited: Sequence[Any], scale: Array, cost: float) -> Array:
    usual = [0 if declared.linear_penalty else cost / size**2 for declared, size in zip(limited, scale, strict=True)]
    return frozen([declared.penalty or default for declared, default in zip(limited, usual, strict=True)])


def _direct_gains(problem: Problem, sizes: Scales) -> Array:
    """Return how far one scale of each input moves each output at once, with no state or dead time between them."""
    if is_nonlinear(problem):
        return np.zeros((len(sizes.outputs), len(sizes.inputs)))
    model = realise(problem)
    prompt = (model.source[:, None] == np.arange(len(sizes.inputs))) & (model.delay <= _NEGLIGIBLE * problem.dt)[
        :, None
    ]
    gains = model.D @ prompt * sizes.inputs
    return np.where(np.abs(gains) > _NEGLIGIBLE * sizes.outputs[:, None], gains, 0.0)


def _describe_constraint(problem: Problem, constraint: Constraint, sizes: Scales) -> tuple[float, tuple[bool, bool]]:
    """Return a constraint's scale, and whether it uses inputs and whether outputs or states."""
    if callable(constraint.terms):
        return _describe_function(problem, constraint, sizes)
    by_kind = {"input": sizes.inputs, "output": sizes.outputs, "state": sizes.states}
    given = structure.names_of((*problem.disturbances, *problem.parameters))
    chosen = {name: factor for name, factor in constraint.terms.items() if factor and name not in given}
    if not chosen:
        constraint._refuse("terms names no input, output or state, so no input can change it")
    terms = [(*find_signal(problem, name), factor) for name, factor in chosen.items()]
    scale = max(abs(factor) * by_kind[kind][i] for kind, i, factor in terms)
    # An input's own term may cancel its feed-through to an output.
    direct = {"input": np.diag(sizes.inputs), "output": _direct_gains(problem, sizes)}
    effect = sum(factor * direct[kind][i] for kind, i, factor in terms if kind in direct)
    return scale, (bool(np.any(np.abs(effect) > _NEGLIGIBLE * scale)), any(kind != "input" for kind, _, _ in terms))


def _describe_function(problem: Problem, constraint: Constraint, sizes: Scales) -> tuple[float, tuple[bool, bool]]:
    def value(point: Array) -> Array:
        return np.array([call_constraint(problem, constraint, *split(problem, point))])

    def change(point: Array, shift: Array) -> float:
        return float(np.abs(or_nan(value, point + shift, 1) - or_nan(value, point, 1))[0])

    point, size = nominal_point(problem), np.concatenate([sizes.states, sizes.inputs, sizes.others])
    n, nu = len(sizes.states), len(sizes.inputs)
    # Probes at several distances find a dependence that a max or a product hides at the nominal point.
    shifts = np.random.default_rng(0).standard_normal((40, len(point))) * size * np.logspace(-3, 2, 40)[:, None]
    uses = []
    with np.errstate(all="ignore"):
        require_finite_somewhere(constraint, (or_nan(value, point + shift, 1) for shift in shifts))
        for group in (slice(n, n + nu), slice(0, n)):
            mask = np.zeros(len(point))
            mask[group] = 1
            uses.append(any(change(point + shift, -shift * mask) > 0 for shift in shifts))
        moves = [10 * change(point, sign * 0.1 * step) for step in np.diag(size)[: n + nu] for sign in (1, -1)]
    if not any(uses):
        constraint._refuse("the function depends on no input and no state")
    limits = [abs(limit) for limit in widest_limits(constraint) if limit is not None]
    candidates = (max(filter(np.isfinite, moves), default=0), max(filter(np.isfinite, limits), default=0), 1.0)
    return next(candidate for candidate in candidates if candidate > 0), (uses[0], uses[1])


@cached
def nominal_slopes(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the (A, B, C) of a nonlinear model that is linearised at nominal and sampled exactly, in its scales."""
    sizes = sizes_of(problem)
    with np.errstate(all="ignore"):
        model = linearise(problem, nominal_point(problem), np.concatenate([sizes.states, sizes.inputs, sizes.others]))
    return scaled_model(replace(sizes, model=model))[:3]
