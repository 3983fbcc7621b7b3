"""The typical size of every signal, found so that it changes with the signal's unit exactly as the signal does.

Each size comes from the first of several sources that gives one; zero stands for "not known yet".

An input's scale is at most about 1000 times its travel within the horizon, and 1000 times the change that takes some
limited state or output across its range, since limits of 1e9 are often written to mean none.

A state's or an output's scale is its largest response to the inputs, but is cut in two cases. In the first, the
response is over about ten times the signal's own range. The range is `max - min`, of the signal or of a constraint on
it alone. An output without both limits takes 25 times its `tolerance` as its range.

In the second, the response passes through three or more integrators. A step of full torque would turn a drone through
100 rad within a second, and its position would run away faster still. Its tilt is limited to ±0.5 rad, so the tilt's
scale is 1 rad. Here every range counts, however near it is to the response. A weighted output without a range is
bounded by the error that costs ten times as much as the inputs do. That bound is at least its response in the first
four samples, or in the first sixteenth of the horizon.

In both cases the other signals shrink too, to what they reach while the cut signals stay within their bounds. So the
drone's speed and position get the scales that a tilt of that size allows.

An output without a range may still be sent to a distant setpoint. So when the default `penalty` is worked out, its
error counts at up to ten times its cut scale.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpcgen.model.evaluate import call_constraint, call_dynamics, call_output
from mpcgen.model.linearisation import Linearisation, linearise, nominal_point, split
from mpcgen.model.realisation import model_states
from mpcgen.model.responses import Steps
from mpcgen.problem.declaration import cached
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.limits import rate_range, widest_limits
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import gains, is_nonlinear, largest_weights, names_of, nominals
from mpcgen.problem.values import Array
from mpcgen.problem.wiener import PiecewiseLinear

# Numbers this large are other solvers' way to write "no limit".
_HUGE = 1e12
# A size this many times too large is clearly wrong. It is no round number, so that rounding decides no tie.
_EXCESS = 10**1.02


@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes by kind of signal (`others` are the disturbances and parameters), and the model they were taken from.

    Each working state of `model` has the scale of the declared state in its place.
    """

    inputs: Array
    outputs: Array
    states: Array
    others: Array
    errors: Array  #: how far each output may be from its setpoint: further than its scale, if other limits slow it
    model: Linearisation

    @property
    def spreads(self) -> Array:
        """How far each state may move alone: its scale, unless only its difference from others matters."""
        effect = np.abs(self.model.inverse * self.states / self.states[:, None]).max(axis=0, initial=1)
        return self.states / effect if effect.max(initial=1) > _EXCESS else self.states


def _first(*sources: Any) -> Array:
    result = np.zeros(len(sources[0]))
    for source in sources:
        result = np.where(result > 0, result, np.where(np.isfinite(source) & (source > 1e-100), source, 0))
    return result


def _limit_sizes(signals: Sequence[Any]) -> tuple[Array, Array]:
    """Return each signal's range, and the distance from nominal to its farther limit."""
    limits = np.array([widest_limits(signal) for signal in signals], dtype=float).reshape(-1, 2)
    limits[np.abs(limits) >= _HUGE * np.maximum(np.abs(nominals(signals)), 1e6)[:, None]] = np.nan
    return limits[:, 1] - limits[:, 0], np.nan_to_num(np.abs(limits - nominals(signals)[:, None])).max(axis=1)


def _that_matter(peaks: Array, sizes: Array) -> Array:
    """Return the size of each column's cause that moves some signal of known size by that size."""
    return 1 / (peaks[sizes > 0] / sizes[sizes > 0, None]).max(axis=0, initial=0)


def _declared_sizes(problem: Problem) -> Array:
    """Return the sizes that the states' and then the outputs' own limits and tolerances suggest."""
    states = model_states(problem)
    tolerances = np.array([0] * len(states) + [output.tolerance or 0 for output in problem.outputs])
    sizes = _first(*_limit_sizes((*states, *problem.outputs)), tolerances)
    for index, output in enumerate(problem.outputs, start=len(states)):
        if isinstance(gain := gains(problem).get(output.name), PiecewiseLinear):
            sizes[index] = gain.v[-1] - gain.v[0]
    return sizes


def _declared_ranges(problem: Problem) -> Array:
    """Return the range to which each state and then each output is confined; infinite where there is none."""
    signals = (*model_states(problem), *problem.outputs)
    # A tolerance is the error that is left after a move, and so a small part of the range.
    bands = [25 * (getattr(signal, "tolerance", None) or 0) for signal in signals]
    ranges = _first(_limit_sizes(signals)[0], np.array(bands))
    places = {name: index for index, name in enumerate(names_of(signals))}
    for constraint in problem.constraints:
        if isinstance(constraint.terms, Mapping) and len(constraint.terms) == 1 and constraint.stages is None:
            [(name, factor)] = constraint.terms.items()
            low, high = widest_limits(constraint)
            if name in places and factor and low is not None and high is not None:
                ranges[places[name]] = ranges[places[name]] or (high - low) / abs(factor)
    for index, output in enumerate(problem.outputs, start=len(signals) - len(problem.outputs)):
        if isinstance(gain := gains(problem).get(output.name), PiecewiseLinear) and ranges[index]:
            ranges[index] = gain.v[-1] - gain.v[0]
    return np.where(ranges > 0, ranges, np.inf)


def _confined(problem: Problem, steps: Steps, inputs: Array, sizes: Array) -> Array:
    """Cut the open-loop `sizes` of the states and outputs down to the closed loop's, where they are clearly wrong."""
    ranges, ny, nu = _declared_ranges(problem), len(problem.outputs), len(inputs)
    bounds = np.where(sizes > _EXCESS * ranges, ranges, np.inf)
    if (chained := steps.chained()[:, :nu].any(axis=1)).any():
        # No loop lets a chain of integrators run. It answers an error that costs more than the inputs do.
        tracking, level, move = largest_weights(problem)
        dear = np.sqrt(10 * ((level + move) * inputs**2).max() / tracking)
        dear = np.maximum(dear, (steps.early()[-ny:, :nu] * inputs).max(axis=1))
        driving = steps.peaks()[chained, :nu].any(axis=0)
        affected = steps.peaks()[:, :nu][:, driving].any(axis=1)
        tracked = np.pad(_first(dear), (len(sizes) - ny, 0))
        bounds = np.where(affected, _first(ranges, tracked), bounds)
        bounds[bounds == 0] = np.inf
    if np.isinf(bounds).all():
        return sizes
    at_range = np.isfinite(ranges) & (bounds == ranges)
    # A loop can hold a signal at its limit, and so moves the others further than a step that ends there.
    reached = sizes * steps.share_within(np.where(at_range, 2 * bounds, bounds), inputs)
    allowed = np.where(np.isfinite(ranges), np.minimum(sizes, ranges), 0)
    return np.where(at_range, allowed, np.maximum(reached, allowed))


def _input_scales(problem: Problem, steps: Steps) -> tuple[Array, float]:
    """Return the inputs' sizes where there is any evidence, and the cost that goes with a signal of typical size."""
    peaks = np.where(steps.chained().any(axis=0), steps.early(), steps.peaks())[:, : len(problem.inputs)]
    outputs, declared = slice(-len(problem.outputs), None), _declared_sizes(problem)
    tracking, level, move = largest_weights(problem)
    curvature = tracking @ peaks[outputs] ** 2 + level + move
    unit_cost, needed = _first(curvature**-0.5), _first(_that_matter(peaks, declared))
    span, distance = _limit_sizes(problem.inputs)
    rates = np.abs([rate_range(signal.rate) for signal in problem.inputs])
    travel = np.where(np.isfinite(rates), rates, 0).max(axis=1) * problem.dt * problem.horizon
    travel[travel > 1e18] = 0
    # A limit a hair from nominal, like a range of millions where one would do, is no measure of an input.
    known = _first(span, travel, np.where(distance > 1e-4 * unit_cost, distance, 0))
    for enough in (travel, needed):
        known = np.where(enough > 0, np.minimum(known, np.maximum(1e3 * enough, unit_cost)), known)
    costs = [(curvature * known**2).max(), (tracking * declared[outputs] ** 2).max(), 1.0]
    cost = float(costs[0]) or next(float(cost) for cost in costs[1:] if cost > 1e-8)
    return _first(known, np.sqrt(cost) * unit_cost, needed), cost


def _sizes(problem: Problem, model: Linearisation, earlier: Scales | None) -> Scales:
    n, nu, steps = len(model.A), len(problem.inputs), Steps.of_model(model, problem.horizon)
    peaks, inputs = steps.peaks(), _input_scales(problem, steps)[0]
    inputs = _first(earlier.inputs, inputs) if earlier else inputs
    moved = (peaks[:, :nu] * inputs).max(axis=1)
    # A nominal point that is no equilibrium moves by itself; alone, that may be mere rounding.
    moved = np.where(moved > 0, np.maximum(moved, peaks[:, -1]), 0)
    sizes = _confined(problem, steps, inputs, moved)
    errors = np.where(np.isfinite(_declared_ranges(problem)), sizes, np.minimum(moved, 10 * sizes))[n:]
    errors = _first(earlier.errors, errors) if earlier else errors
    sizes = _first(np.concatenate([earlier.states, earlier.outputs]), sizes) if earlier else sizes
    others = _first(_that_matter(peaks[n:, nu:-1], sizes[n:]), _that_matter(peaks[:n, nu:-1], sizes[:n]))
    # A parameter such as a mass does not change by more than itself.
    others = _first(np.pad(np.abs(nominals(problem.parameters)), (len(problem.disturbances), 0)), others)
    others = _first(earlier.others, others) if earlier else others
    sizes = _first(sizes, (peaks[:, nu:-1] * others).max(axis=1, initial=0))
    return Scales(inputs, sizes[n:], sizes[:n], others, errors, model)


def _completed(problem: Problem, found: Scales) -> Scales:
    """Give a size to every signal that no input reaches."""
    model, states, nu = found.model, model_states(problem), len(problem.inputs)
    cost = _input_scales(problem, Steps.of_model(model, problem.horizon))[1]
    limited, declared = np.split(_declared_sizes(problem), [len(states)])
    unit_cost = _first(largest_weights(problem)[0] ** -0.5)
    outputs = _first(found.outputs, declared, np.sqrt(cost) * unit_cost, np.abs(nominals(problem.outputs)), declared**0)
    # An output that the inputs barely move can still be far from nominal, and that must not look like a fault.
    outputs = np.maximum(outputs, 1e-6 * min(1, np.sqrt(cost)) * unit_cost)
    sizes = found.states
    if not sizes.all():
        # By duality, these are the outputs' summed responses to a start in each state.
        seen = Steps.of(model.A.T, model.C.T, np.eye(len(sizes)), 0 * model.C.T, model.radius, problem.horizon).peaks()
        mattering = np.minimum(problem.horizon * _that_matter(seen.T, outputs), _that_matter(np.abs(model.C), outputs))
        sizes = _first(
            sizes, np.abs(model.basis) @ _first(mattering), limited, np.abs(nominals(states)), np.ones(len(states))
        )
    others = (*problem.disturbances, *problem.parameters)
    return Scales(
        _first(found.inputs, np.abs(nominals(problem.inputs)), np.ones(nu)),
        outputs,
        sizes,
        _first(found.others, np.abs(nominals(others)), np.ones(len(others))),
        np.maximum(found.errors, outputs),
        model,
    )


def _with_working_sizes(problem: Problem, found: Scales) -> Scales:
    """Resize the model's working states, so that the declared states' scales suit them too."""
    model, nu, horizon, unit = found.model, len(problem.inputs), problem.horizon, np.eye(len(found.states))
    changed = (model.inverse != unit).any(axis=1)
    if not changed.any():
        return found
    sizes, B = np.concatenate([found.states, found.outputs]), model.B[:, :nu]
    steps = np.minimum(found.inputs, _that_matter(Steps.of_model(model, horizon).peaks()[:, :nu], sizes))
    moved = Steps.of(model.A, B, unit[changed], 0 * B[changed], model.radius, horizon).peaks() * steps
    # A step in these columns gives the free response from each working state.
    free = Steps.of(model.A, (model.A - unit)[:, changed], model.basis, model.basis[:, changed], model.radius, horizon)
    mattering = _that_matter(np.maximum(free.until(horizon), np.abs(model.basis[:, changed])), found.states)
    factors = np.ones(len(unit))
    factors[changed] = found.states[changed] / np.maximum(moved.max(axis=1), mattering)
    rows = factors[:, None]
    model = replace(model, A=model.A * rows / factors, B=model.B * rows, C=model.C / factors)
    return replace(found, model=replace(model, basis=model.basis / factors, inverse=model.inverse * rows))


def scales(problem: Problem) -> Scales:
    """Return a positive size for every signal."""
    point = nominal_point(problem)
    limited = (*model_states(problem), *problem.inputs)
    spans = np.pad(_first(*_limit_sizes(limited)), (0, len(point) - len(limited)))
    steps = _first(np.abs(point), spans, np.ones(len(point)))
    with np.errstate(all="ignore"):
        found = _sizes(problem, linearise(problem, point, steps), None)
        # Where the linearisation vanishes (a car at rest cannot steer), look again from a point that it can reach.
        for _ in range(3 if is_nonlinear(problem) else 0):
            sizes = np.concatenate([found.states, found.inputs, found.others])
            if found.states.all() and found.inputs.all() and found.outputs.all():
                break
            found = _sizes(problem, linearise(problem, point + 0.1 * sizes, _first(sizes, steps)), found)
        return _with_working_sizes(problem, _completed(problem, found))


@cached
def sizes_of(problem: Problem) -> Scales:
    """Return the signals' scales, and the sampled linear model that they come from."""
    if is_nonlinear(problem):
        # A function that fails at the nominal point is a mistake; anywhere else it may be outside its domain.
        x, u, p = split(problem, nominal_point(problem))
        call_dynamics(problem, x, u, p)
        call_output(problem, x, p)
        for constraint in problem.constraints:
            call_constraint(problem, constraint, x, u, p)
    try:
        return scales(problem)
    except ProblemError as error:
        raise ProblemError(error.message, error.where or problem.where) from None


def output_states(problem: Problem) -> tuple[int | None, ...]:
    """Return, for each output of a nonlinear model without `output`, the state that it is."""
    if not is_nonlinear(problem) or problem.model.output is not None:
        return (None,) * len(problem.outputs)
    return tuple(names_of(problem.model.states).index(output.name) for output in problem.outputs)
