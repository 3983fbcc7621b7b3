"""From a declared scenario to a plant, an experiment and its recording."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from mpcgen.model import defaults
from mpcgen.model.angles import turned
from mpcgen.model.plant import check_scenario, plant_model, plant_states
from mpcgen.problem import ODE, DiscreteModel, Output, PiecewiseLinear, Problem, TransportDelay
from mpcgen.problem.profiles import Profile, step
from mpcgen.problem.scenario import Scenario
from mpcgen.problem.structure import largest_weights, names_of, nominals
from mpcgen.results import UsageError
from mpcgen.simulation.dynamics import LinearDynamics, nonlinear_dynamics
from mpcgen.simulation.plants import Dynamics, PlugFlow, Signals, SimulatedPlant, snap
from mpcgen.simulation.sensors import missing_readings
from mpcgen.simulation.starts import reset_for
from mpcgen_runtime.loop import Array, Experiment, Recording, close_loop

#: Builds a problem and returns its module. The harness knows no more of the compiler than this.
Build = Callable[[Problem], ModuleType]


def record(
    problem: Problem, scenario: Scenario, controller: Any, progress: Callable[[], None] | None = None
) -> Recording:
    """Reset a controller, run it through a scenario in closed loop, and return what happened.

    The result has a row per sample in `y`, `r`, `d` (None without disturbances), `u` and `status`. To give another
    controller the same samples, call ``recording.start(other)`` and then ``other.step(*recording.sample(k))``.
    `progress` is called after each sample.
    """
    return record_on(plant_of(problem, scenario), problem, scenario, controller, progress)


def record_on(
    plant: SimulatedPlant,
    problem: Problem,
    scenario: Scenario,
    controller: Any,
    progress: Callable[[], None] | None = None,
) -> Recording:
    """Do the same on a new `plant_of` the scenario, which is left where the scenario ends."""
    samples, substeps, grid = sample_count(problem, scenario), scenario.substeps, _grid(problem, scenario)
    times = grid[:-1:substeps]
    ahead = times[:, None] + problem.dt * np.arange(problem.horizon)
    r = _values(problem.outputs, scenario.setpoints, ahead + problem.dt if problem.preview else times)
    d = _values(problem.disturbances, scenario.disturbances, ahead if problem.preview else times)
    deviations = [scenario.noise.get(output.name, 0.0) for output in problem.outputs]
    noise = np.zeros((samples, len(deviations)))
    if any(deviations):
        noise += np.random.default_rng(scenario.seed).standard_normal(noise.shape) * deviations
    noise[missing_readings(problem, scenario, np.arange(samples))] = np.nan
    first = {"u": _values(problem.inputs, scenario.initial_inputs, grid[0]), "y": plant.output() + noise[0]}
    if problem.disturbances:
        first["d"] = _values(problem.disturbances, scenario.disturbances, grid[0])
    reset = reset_for(problem, scenario, plant, first)
    experiment = Experiment(
        dt=problem.dt,
        substeps=substeps,
        r=r,
        d=d if problem.disturbances else None,
        noise=noise,
        setpoints=_values(problem.outputs, scenario.setpoints, grid[:-1]),
        reset=reset,
        applied=first["u"] if scenario.initial_inputs and "u" not in reset else None,
        parameters={p.name: scenario.parameters.get(p.name, p.nominal) for p in problem.parameters},
    )
    recording = close_loop(controller, plant, experiment, progress)
    # An angle is judged against the turn of its setpoint that is nearest.
    return replace(recording, setpoints=turned(problem, recording.setpoints, recording.outputs))


def sample_count(problem: Problem, scenario: Scenario) -> int:
    """Return how many times a scenario calls the controller."""
    return max(1, math.ceil(snap(scenario.duration / problem.dt)))


def scenarios_of(problem: Problem) -> tuple[Scenario, ...]:
    """Return a problem's scenarios. One that declares none gets "default": each setpoint steps up in turn."""
    if problem.scenarios:
        return tuple(problem.scenarios)
    gains = getattr(problem.model, "gains", {})
    pause = problem.dt * min(max(2 * problem.horizon, 40), 200)
    setpoints: dict[str, Any] = {}
    for output, scale in zip(problem.outputs, defaults(problem).output_scale, strict=True):
        if not has_setpoint(problem, output):
            continue
        size, gain = 0.2 * float(scale), gains.get(output.name)
        if isinstance(gain, PiecewiseLinear):
            size = float(gain(gain.inverse(output.nominal) + size)) - output.nominal
        setpoints[output.name] = output.nominal + step(size, at=problem.dt + pause * len(setpoints))
    return (Scenario("default", duration=pause * max(len(setpoints), 1), setpoints=setpoints),)


def choose_scenarios(problems: Sequence[Problem], names: Sequence[str] | None) -> list[list[Scenario]]:
    """Return each problem's scenarios, or those of them that are named."""
    declared = [scenarios_of(problem) for problem in problems]
    known = dict.fromkeys(scenario.name for own in declared for scenario in own)
    require_scenarios(names, known)
    chosen = [[scenario for scenario in own if scenario.name in (names or known)] for own in declared]
    for problem, own in zip(problems, chosen, strict=True):
        if not own:
            raise UsageError(f"{problem.name} has none of the scenarios chosen")
    return chosen


def require_scenarios(names: Sequence[str] | None, known: Collection[str]) -> None:
    """Refuse a name that is not among those known."""
    for name in names or ():
        if name not in known:
            raise UsageError(f'there is no scenario "{name}"; choose from {", ".join(known)}')


def has_setpoint(problem: Problem, output: Output) -> bool:
    """Tell whether an output is tracked, rather than only kept within limits."""
    return bool(largest_weights(problem)[0][problem.outputs.index(output)] > 0)


def _values(signals: Sequence[Any], given: Mapping[str, Any], times: Array, *, nominal: bool = True) -> Array:
    """Evaluate the given profiles, one along the last axis per signal. The others are nominal, or zero."""
    values = np.empty((*np.shape(times), len(signals)))
    for i, signal in enumerate(signals):
        value = given.get(signal.name, signal.nominal if nominal else 0)
        values[..., i] = value(times) if isinstance(value, Profile) else value
    return values


def _grid(problem: Problem, scenario: Scenario) -> Array:
    """Return the times of the plant's steps, and the end of the last."""
    count = sample_count(problem, scenario) * scenario.substeps
    return np.arange(count + 1, dtype=float) * (problem.dt / scenario.substeps)


def plant_of(problem: Problem, scenario: Scenario, *, traced: bool = False) -> SimulatedPlant:
    """Return a scenario's plant, at its start. If `traced`, CasADi evaluates a nonlinear one where it can."""
    check_scenario(scenario, problem)
    model, grid = plant_model(scenario, problem), _grid(problem, scenario)
    interval = problem.dt / scenario.substeps
    states = plant_states(scenario, problem)
    state = _values(states, scenario.initial_state, grid[0])
    drivers = (*problem.inputs, *problem.disturbances, *problem.parameters)
    origin, signal_origin = np.zeros(len(states)), np.zeros(len(drivers))
    dynamics: Dynamics
    if isinstance(model, ODE | DiscreteModel):
        dynamics = nonlinear_dynamics(problem, model, states, interval, traced)
    else:
        dynamics = LinearDynamics(problem, model, interval)
        origin, signal_origin = nominals(states), nominals(drivers)

    given = {**scenario.initial_inputs, **scenario.disturbances, **scenario.parameters, **scenario.plant_parameters}
    rows = _values(drivers, given, grid)
    # The controller's past is nominal unless the scenario says where it starts, and the plant's must be the same.
    before = rows[0].copy()
    if not (scenario.initial_state or scenario.initial_inputs):
        before[len(problem.inputs) :][: len(problem.disturbances)] = [d.nominal for d in problem.disturbances]

    delays: list[float | PlugFlow] = []
    for output in problem.outputs:
        delay = scenario.delays.get(output.name, output.delay)
        if isinstance(delay, TransportDelay):
            flow = names_of(drivers).index(delay.flow)
            delays.append(PlugFlow(delay.volume / interval, flow, signal_origin[flow]))
        else:
            delays.append(delay / interval)
    return SimulatedPlant(
        dynamics,
        state - origin,
        Signals(before - signal_origin, rows - signal_origin),
        _values(problem.inputs, scenario.input_disturbances, grid, nominal=False),
        _values(problem.outputs, scenario.output_disturbances, grid, nominal=False),
        delays,
        np.concatenate([origin, signal_origin]),
    )
