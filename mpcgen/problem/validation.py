"""Checks that a problem's parts, each sound alone, fit together."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcgen.problem import combinations, size, structure
from mpcgen.problem.errors import ProblemError, count, suggestion
from mpcgen.problem.linear import NonMinimal, StateSpace
from mpcgen.problem.options import PIP, Kalman
from mpcgen.problem.realisation import model_states, realise
from mpcgen.problem.signals import Input, Output, TransportDelay, has_limits
from mpcgen.problem.structure import is_nonlinear, linear_block, move_count, names_of
from mpcgen.problem.transfer import whole_multiple
from mpcgen.problem.values import first_repeat, shape_text, show
from mpcgen.problem.weights import Fractional
from mpcgen.problem.wiener import NeuralNetwork

if TYPE_CHECKING:
    from mpcgen.problem.problem import Problem


def validate(problem: Problem) -> None:
    """Raise a ProblemError for the first mistake found."""
    try:
        _check_horizons(problem)
        _check_names(problem)
        _check_subsystems(problem)
        _check_model(problem)
        _check_gains(problem)
        _check_delays(problem)
        _check_constraints(problem)
        _check_estimator(problem)
        _check_weight_matrices(problem)
        combinations.check(problem)
        _check_weights(problem)
        _check_size(problem)
        for scenario in problem.scenarios:
            scenario.check(problem)
    except ProblemError as error:
        raise ProblemError(error.message, error.where or problem.where) from None


def _check_horizons(problem: Problem) -> None:
    horizon = problem.horizon
    size.check_size(horizon, size.MAX_HORIZON, "stages of horizon", "use a longer dt", problem.where)
    if problem.blocks is not None:
        if problem.control_horizon is not None:
            problem._refuse("give control_horizon or blocks, not both")
        if not problem.blocks:
            problem._refuse("blocks is empty")
        if sum(problem.blocks) > horizon:
            problem._refuse(f"blocks add up to {sum(problem.blocks)} stages, more than the horizon of {horizon}")
        for signal in problem.inputs:
            if (signal.control_horizon or 0) > len(problem.blocks):
                blocks = count(len(problem.blocks), "block")
                signal._refuse(f"control_horizon {signal.control_horizon} is more than the {blocks}")
    movers: tuple[Problem | Input, ...] = (problem, *problem.inputs)
    for declared in movers:
        if (declared.control_horizon or 0) > horizon:
            declared._refuse(f"control_horizon {declared.control_horizon} is longer than the horizon of {horizon}")
    for output in problem.outputs:
        if (output.horizon or 0) > horizon:
            output._refuse(f"horizon {output.horizon} is longer than the problem's horizon of {horizon}")


def _check_names(problem: Problem) -> None:
    states = getattr(linear_block(problem.model), "states", None) or ()
    others = (*problem.inputs, *problem.disturbances, *problem.parameters)
    constraints = [constraint for constraint in problem.constraints if constraint.name]
    groups: list[Any] = [(*others, *problem.outputs, *constraints), (*others, *states, *constraints)]
    for group in (*groups, problem.subsystems, problem.scenarios):
        names = [declared.name for declared in group]
        repeat = first_repeat(names)
        if repeat is not None:
            kind, first = type(group[repeat]).__name__, type(group[names.index(names[repeat])]).__name__
            user = f"another {first}" if first == kind else f"{'an' if first[0] in 'IO' else 'a'} {first}"
            message = f'{kind} "{names[repeat]}": duplicate name, already used by {user}'
            raise ProblemError(message, getattr(group[repeat], "where", None))
    taken = {declared.name for group in groups for declared in group}
    for constraint, name in zip(problem.constraints, structure.constraint_names(problem), strict=True):
        if constraint.name is None and name in taken:
            constraint._refuse(f'its default name "{name}" is in use; give it a name')


def _check_subsystems(problem: Problem) -> None:
    if not problem.subsystems:
        if structure.scheme_of(problem) != "centralised":
            problem._refuse(f"the {structure.scheme_of(problem)} scheme needs subsystems")
        return
    for field, signals in (("inputs", problem.inputs), ("outputs", problem.outputs)):
        owners: dict[str, str] = {}
        for subsystem in problem.subsystems:
            for name in getattr(subsystem, field):
                if name not in names_of(signals):
                    subsystem._refuse(f'"{name}" is not one of the {field}{suggestion(name, names_of(signals))}')
                if name in owners:
                    subsystem._refuse(f'"{name}" already belongs to subsystem "{owners[name]}"')
                owners[name] = subsystem.name
        for signal in signals:
            if signal.name not in owners:
                signal._refuse("it belongs to no subsystem")


def _check_model(problem: Problem) -> None:
    model = linear_block(problem.model)
    if is_nonlinear(problem):
        states = names_of(model.states)
        for output in problem.outputs if model.output is None else ():
            if output.name not in states:
                output._refuse(f"the model has no output= function and no such state{suggestion(output.name, states)}")
        return
    if isinstance(model, StateSpace):
        size.check_states(len(model.A), model.where)
    dt = realise(problem).dt
    if dt is not None:
        ratio = whole_multiple(problem.dt, dt)
        if isinstance(model, NonMinimal) and ratio != 1:
            problem._refuse(f"dt {show(problem.dt)} must equal the NonMinimal model's dt {show(dt)}")
        if not ratio:
            problem._refuse(f"dt {show(problem.dt)} must be a whole multiple of the model's dt {show(dt)}")


def _check_gains(problem: Problem) -> None:
    outputs = names_of(problem.outputs)
    for name, gain in structure.gains(problem).items():
        if name not in outputs:
            problem.model._refuse(f'gains: "{name}" is not an output{suggestion(name, outputs)}')
        n = len(model_states(problem))
        if isinstance(gain, NeuralNetwork) and gain.weights[0].shape[1] != n:
            shape = gain.weights[0].shape
            gain._refuse(f"weights[0] is {shape_text(shape)}, but must be {shape[0]}x{n} for {count(n, 'state')}")


def _least_flow(problem: Problem, delay: TransportDelay) -> float:
    flows = {signal.name: signal for signal in (*problem.inputs, *problem.disturbances)}
    if delay.flow not in flows:
        delay._refuse(f'flow "{delay.flow}" is not an input or a disturbance{suggestion(delay.flow, flows)}')
    least = delay.min_flow or getattr(flows[delay.flow], "min", None) or 0
    if least <= 0:
        remedy = f'give Input "{delay.flow}" a positive min, or ' if isinstance(flows[delay.flow], Input) else ""
        delay._refuse(f"the delay has no bound if the flow can stop; {remedy}give min_flow=")
    return least


def _longest_delay(problem: Problem, output: Output) -> float:
    delay = output.delay
    return delay.volume / _least_flow(problem, delay) if isinstance(delay, TransportDelay) else delay


def _check_delays(problem: Problem) -> None:
    dt = None if is_nonlinear(problem) else realise(problem).dt
    for output in problem.outputs:
        if isinstance(output.delay, TransportDelay):
            _least_flow(problem, output.delay)
        elif dt is not None and whole_multiple(output.delay, dt) is None:
            output._refuse(f"delay {show(output.delay)} must be a whole multiple of the model's dt {show(dt)}")


def _check_signal_name(problem: Problem, declared: Any, field: str, name: str) -> None:
    known = names_of((*problem.inputs, *problem.outputs, *model_states(problem)))
    if name not in known:
        declared._refuse(f'{field}: "{name}" is not an input, an output or a state{suggestion(name, known)}')


def _check_constraints(problem: Problem) -> None:
    for constraint in problem.constraints:
        if not callable(constraint.terms):
            for name in constraint.terms:
                _check_signal_name(problem, constraint, "terms", name)
        elif not is_nonlinear(problem):
            constraint._refuse("a function needs an ODE or a DiscreteModel; give terms as {name: coefficient}")


def check_per_signal(declared: Any, field: str, names: list[str], kind: str) -> None:
    """Check a field that holds one number for all of `names`, one for each, or some by name."""
    given = getattr(declared, field)
    if isinstance(given, tuple) and len(given) != len(names):
        declared._refuse(f"{field} has {count(len(given), 'value')}, but must have {len(names)}: one per {kind}")
    for name in given if isinstance(given, dict) else ():
        if name not in names:
            declared._refuse(f'{field}: there is no {kind} "{name}"{suggestion(name, names)}')


def _check_estimator(problem: Problem) -> None:
    if isinstance(problem.solver, PIP):
        check_per_signal(problem.solver, "integral_weight", names_of(problem.outputs), "output")
    kalman = problem.estimator
    if not isinstance(kalman, Kalman):
        return
    check_per_signal(kalman, "process_noise", names_of(model_states(problem)), "state")
    check_per_signal(kalman, "measurement_noise", names_of(problem.outputs), "output")
    if kalman.offsets is not None:
        for name in kalman.offsets:
            _check_signal_name(problem, kalman, "offsets", name)
        check_per_signal(kalman, "offset_noise", list(kalman.offsets), "offset")


def _check_weight_matrices(problem: Problem) -> None:
    for field, signals, own in (
        ("output_weights", problem.outputs, "weight"),
        ("input_weights", problem.inputs, "weight"),
        ("move_weights", problem.inputs, "move_weight"),
        ("terminal", model_states(problem), None),
    ):
        matrix, n = getattr(problem, field), len(signals)
        if not isinstance(matrix, np.ndarray):
            continue
        if len(matrix) != n:
            kind = type(signals[0]).__name__.lower() if signals else "state"
            problem._refuse(f"{field} is {shape_text(matrix.shape)}, but must be {n}x{n} for {count(n, kind)}")
        for signal in signals:
            if own and getattr(signal, own) != getattr(type(signal), own):
                signal._refuse(f"{own} would be ignored, because the problem's {field} replaces it")


def _check_weights(problem: Problem) -> None:
    stages: list[tuple[Input | Output, str, int, str]] = []
    stages += [(y, "weight", y.horizon or problem.horizon, "stage of its horizon") for y in problem.outputs]
    stages += [(u, "weight", problem.horizon, "stage of the horizon") for u in problem.inputs]
    stages += [(u, "move_weight", move_count(problem, u), "move") for u in problem.inputs]
    for signal, field, n, each in stages:
        weight = getattr(signal, field)
        if isinstance(weight, tuple) and len(weight) != n:
            signal._refuse(f"{field} has {count(len(weight), 'value')}, but must have {n}: one per {each}")
        with np.errstate(all="ignore"):
            if isinstance(weight, Fractional) and not np.isfinite(weight.values(n, problem.dt)).all():
                signal._refuse(f"{field} overflows at order {show(weight.order)}")
    for signal, weight in zip(problem.inputs, structure.largest_weights(problem)[1], strict=True):
        if signal.target is not None and not weight and not problem.tunable:
            signal._warn("target has no effect while weight is 0")


def dimensions(problem: Problem) -> dict[str, int]:
    """Count the things on which a controller's size depends."""
    states = model_states(problem)
    delays = [_longest_delay(problem, output) for output in problem.outputs]
    if not is_nonlinear(problem):
        model = realise(problem)
        delays += [model.delay[model.source == source].max() for source in set(model.source)]
    moves = [0 if isinstance(problem.solver, PIP) else move_count(problem, signal) for signal in problem.inputs]
    # The first move's rate limit shares a row with its level.
    rows = sum(n + max(n - 1, 0) * (signal.rate is not None) for n, signal in zip(moves, problem.inputs, strict=True))
    return {
        **{kind: len(getattr(problem, kind)) for kind in ("inputs", "outputs", "disturbances", "parameters")},
        "states": len(states),
        "delay_states": sum(math.ceil(min(delay / problem.dt, 1e15) - 1e-9) for delay in delays),
        "stages": problem.horizon,
        "moves": sum(moves),
        "limit_rows": rows + problem.horizon * sum(map(has_limits, (*problem.outputs, *states, *problem.constraints))),
        "subsystems": 0 if structure.scheme_of(problem) == "centralised" else len(problem.subsystems),
    }


def _check_size(problem: Problem) -> None:
    sizes, where = dimensions(problem), problem.where
    substeps = getattr(problem.model, "substeps", 1)
    size.check_size(substeps, size.MAX_SUBSTEPS, "substeps", 'use method="radau"', problem.model.where)
    size.check_states(sizes["states"] + sizes["delay_states"], where)
    size.check_size(sizes["moves"], size.MAX_MOVES, "free moves", "set a shorter control_horizon, or blocks", where)
    remedy = "use a longer dt with a shorter horizon, fewer moves, or fewer limited signals"
    size.check_size(sizes["limit_rows"], size.MAX_ROWS, "limit rows", remedy, where)
