"""Whether a closed loop runs away.

The record alone cannot tell: a ramp that is followed, or a step just before the end, also leaves signals growing. So a
signal that is still growing at the end is only a suspect. The loop then runs on, with every profile held and no noise,
for one stretch after another, until each suspect has settled or has kept growing.

That takes up to eight times the length of the scenario. The faults are:

- runs away: an error, an input, an output or a state of the plant grows ever faster. Or it drifts at a steady pace, and
  is an error without a `tolerance`, an input without a limit, or another signal that is already beyond its limits. So a
  position may drift under speed control.
- keeps oscillating: an error goes on swinging by over a tenth of its peak, or an input swings from limit to limit.
- is driven away from its setpoint: an input ends at a limit, and the weighted squared error is over twice the worst
  that no control at all would give. A gain of the wrong sign does this. It is not tested where states have limits or
  there are constraints.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mpcgen.model import defaults, model_states
from mpcgen.model.angles import turned
from mpcgen.model.plant import plant_states
from mpcgen.problem import Problem, ProblemError, Scenario
from mpcgen.problem.limits import first_limits
from mpcgen.problem.structure import largest_weights, names_of, nominals
from mpcgen.simulation.plants import SimulatedPlant, lasting_value
from mpcgen.simulation.recurrence import Idle
from mpcgen.simulation.sensors import missing_readings
from mpcgen_runtime.loop import Array, Recording, quiet, run_samples
from mpcgen_runtime.status import Status

_STRETCHES = 8
_AT_ONCE = 4e-3  #: seconds' worth of quick stretches that run in one call, needed or not. No verdict depends on it.
_GROWTH = 1.02  #: the least that counts, from one part of a run to the next
_STEADILY, _EVER_FASTER = 0.95, 1.15  #: the growth over three stretches, against that over the three before
_EXPLOSION = 30  #: growth over a few stretches that no drift explains
_LOST = 1e8  #: scales: about where a controller refuses its measurements
_ROUNDING = 1e-6  #: of a signal's scale
_RUNS_AWAY, _OSCILLATES, _SETTLES = "runs away", "keeps oscillating", ""


#: A size of a signal, from the least and the greatest of its values.
_Size = Callable[[float, float], float]


def _peak(low: float, high: float) -> float:
    return max(-low, high)


def _span(low: float, high: float) -> float:
    return high - low


class _Trace(NamedTuple):
    """A signal over some time, with its least and greatest value in each part of that."""

    values: Array
    whole: tuple[float, float]
    first_half: tuple[float, float]
    second_half: tuple[float, float]
    third_quarter: tuple[float, float]
    last_quarter: tuple[float, float]


def _traces(rows: Array, origins: Array | Sequence[float]) -> list[_Trace]:
    """Return a trace of each column, less its origin. Parts that are too short to exist take the nearest row."""
    values = np.subtract(rows.T, np.transpose(np.atleast_2d(origins)), order="C")
    count = len(rows)
    starts = [0, count - max(count // 2, 1), count - max(count // 4, 1)]
    sides = []
    for extreme in (np.minimum, np.maximum):
        first, third, last = extreme.reduceat(values, starts, axis=1).T
        second = extreme(third, last)
        sides.append([part.tolist() for part in (extreme(first, second), first, second, third, last)])
    return list(map(_Trace, values, *map(zip, *sides)))


@dataclass(eq=False)
class _Signal:
    """A signal as it is watched: its record, and then each further stretch, less the value that it should keep."""

    kind: str
    declared: Any
    column: int  #: among the outputs, the inputs and the plant's states
    origin: float  #: that value in the further stretches
    scale: float
    record: _Trace
    stretches: list[_Trace] = field(default_factory=list)

    def each(self, size: _Size) -> list[float]:
        """Return the size of each stretch."""
        return [size(*stretch.whole) for stretch in self.stretches]

    def grows(self, size: _Size) -> bool:
        """Compare the record's last quarter with the one before it, and its second half with its first."""
        record, least = self.record, _ROUNDING * self.scale
        parts = (record.third_quarter, record.last_quarter), (record.first_half, record.second_half)
        return any(size(*later) > max(_GROWTH * size(*earlier), least) for earlier, later in parts)

    def outgrows(self, size: _Size, pace: float) -> bool:
        """Tell whether the size exploded, or grew throughout and in the end at `pace` times its earlier rate."""
        recorded, sizes = size(*self.record.whole), self.each(size)
        if sizes[-1] > _EXPLOSION * max(sizes[0], recorded, _ROUNDING * self.scale):
            return True
        if len(sizes) < _STRETCHES or sizes[-1] < 1.5 * sizes[0]:
            return False
        return sizes[-1] - sizes[-4] > pace * (sizes[-4] - sizes[-7]) > 0

    def is_lost(self) -> bool:
        """Tell whether the record itself leaves no doubt."""
        return not _peak(*self.record.whole) < (_LOST * self.scale if self.kind == "output" else np.inf)

    def is_suspect(self) -> bool:
        raise NotImplementedError

    def verdict(self) -> str | None:
        """Judge the stretches so far; None if it takes another."""
        raise NotImplementedError


class _Regulated(_Signal):
    """A tracking error or an input. With every profile held, it must come to rest."""

    def may_drift(self) -> bool:
        """Tell whether the user has said how far it may go, which is then what a steady drift is judged by."""
        if self.kind == "input":
            return first_limits(self.declared)[int(self.stretches[-1].values[-1] > 0)] is not None
        return self.declared.tolerance is not None

    def is_suspect(self) -> bool:
        before, last = self.record.third_quarter, self.record.last_quarter
        lingers = _peak(*last) > max(_peak(*self.record.whole) / 2, _ROUNDING * self.scale)
        rings = self.kind == "output" and _span(*last) > max(0.9 * _span(*before), self.noticeable())
        return lingers or rings or self.grows(_peak) or self.grows(_span)

    def noticeable(self) -> float:
        """Return the least swing of an error that counts as an oscillation."""
        return max(_peak(*self.record.whole) / 10, 1e-3 * self.scale)

    def verdict(self) -> str | None:
        last = self.stretches[-1]
        further = _peak(*last.whole) > _peak(*self.record.whole)
        if (further and self.outgrows(_peak, _STEADILY) and not self.may_drift()) or self.outgrows(_peak, _EVER_FASTER):
            return _RUNS_AWAY
        tail = _peak(*last.second_half)
        if tail < max(self.each(_peak)) / 4 or _span(*last.second_half) <= max(1e-3 * tail, _ROUNDING * self.scale):
            return _SETTLES
        if len(self.stretches) < _STRETCHES:
            return None
        span = _span(*last.whole)
        if self.kind == "input":  # one that rings is at fault only between its limits
            low, high = first_limits(self.declared)
            large = low is not None and high is not None and span > 0.99 * (high - low)
        else:
            large = span > self.noticeable()
        lasts = large and span > 0.9 * _span(*self.stretches[1].whole)
        return _OSCILLATES if lasts and np.count_nonzero(np.diff(last.values > sum(last.whole) / 2)) > 1 else _SETTLES


class _Free(_Signal):
    """A state or an untracked output. It may drift, as a position does under speed control, but not ever faster."""

    def beyond(self, trace: _Trace) -> float:
        """Return how far the last value is outside the limits."""
        (low, high), value = first_limits(self.declared), trace.values[-1] + self.origin
        return max(0 if low is None else low - value, 0 if high is None else value - high, 0)

    def is_suspect(self) -> bool:
        return self.grows(_span) or self.beyond(self.record) > 0

    def verdict(self) -> str | None:
        if self.outgrows(_span, _EVER_FASTER):
            return _RUNS_AWAY
        if len(self.stretches) == 1:
            tail = _span(*self.stretches[0].last_quarter)
            return _SETTLES if tail <= max(1e-3 * _span(*self.record.whole), _ROUNDING * self.scale) else None
        earlier, later = self.stretches[-2:]
        leaves = self.beyond(self.record) > 0 and self.beyond(later) > _GROWTH * self.beyond(earlier)
        if len(self.stretches) == _STRETCHES:
            return _RUNS_AWAY if leaves and self.outgrows(_peak, _STEADILY) else _SETTLES
        return None if leaves or self.each(_span)[-1] > _GROWTH * self.each(_span)[-2] else _SETTLES


@quiet()
def find_runaways(
    problem: Problem, scenario: Scenario, controller: Any, plant: SimulatedPlant, recording: Recording
) -> list[dict[str, str]]:
    """Return the kind, name and fault of each signal that runs away. The controller and the plant are moved on."""
    if len(recording.u) < 8 or not np.isfinite(recording.outputs).all():
        return []
    setpoints = lasting_value(recording.setpoints)
    signals = list(_watched(problem, scenario, plant, recording, setpoints))
    verdicts = {signal: _RUNS_AWAY for signal in signals if signal.is_lost()}
    suspects, last = [s for s in signals if s not in verdicts and s.is_suspect()], None
    stretches = _run_on(problem, scenario, controller, plant, recording, setpoints)
    while suspects and (last := next(stretches, None)) is not None:
        whole = len(last) == _stretch_length(problem, recording)
        traces = _traces(last[:, [signal.column for signal in suspects]], [signal.origin for signal in suspects])
        for signal, trace in zip(suspects, traces, strict=True):
            signal.stretches.append(trace)
            if not whole:  # the plant left the numbers, or only the domain of its model
                lost = _peak(*trace.whole) > 10 * max(_peak(*signal.record.whole), signal.scale)
                verdicts[signal] = _RUNS_AWAY if lost else _SETTLES
            elif (verdict := signal.verdict()) is not None:
                verdicts[signal] = verdict
        suspects = [signal for signal in suspects if signal not in verdicts]
    found = [(signal, verdicts[signal]) for signal in signals if verdicts.get(signal)]
    # A plant's states follow its outputs, and would only lengthen the list.
    found = [entry for entry in found if entry[0].kind != "state"] or found
    idle = partial(_idle_outputs, problem, scenario, controller, plant, recording)
    if not found and last is not None and (astray := _driven_astray(problem, recording, setpoints, last[-1], idle)):
        found = [(signal, "is driven away from its setpoint") for signal in signals if signal.declared is astray]
    return [{"kind": signal.kind, "name": signal.declared.name, "fault": fault} for signal, fault in found]


def _watched(
    problem: Problem, scenario: Scenario, plant: SimulatedPlant, recording: Recording, setpoints: Array
) -> Iterator[_Signal]:
    chosen, ny, nu = defaults(problem), len(problem.outputs), len(problem.inputs)
    tracked, first = largest_weights(problem)[0] > 0, recording.outputs[0]
    outputs = _traces(recording.outputs, np.where(tracked, recording.setpoints, first))
    for i, output in enumerate(problem.outputs):
        watch, origin = (_Regulated, setpoints[i]) if tracked[i] else (_Free, first[i])
        yield watch("output", output, i, origin, chosen.output_scale[i], outputs[i])
    for j, trace in enumerate(_traces(recording.u, nominals(problem.inputs))):
        yield _Regulated("input", problem.inputs[j], ny + j, problem.inputs[j].nominal, chosen.input_scale[j], trace)
    states, x = plant_states(scenario, problem), plant.states()
    modelled = names_of(states) == names_of(model_states(problem))
    for i, (state, start, trace) in enumerate(zip(states, x[0].tolist(), _traces(x, x[0]), strict=True)):
        scale = chosen.state_scale[i] if modelled else max(abs(start), 1e-3)
        yield _Free("state", state, ny + nu + i, start, scale, trace)


def _stretch_length(problem: Problem, recording: Recording) -> int:
    return max(len(recording.u), 2 * problem.horizon)


def _run_on(
    problem: Problem, scenario: Scenario, controller: Any, plant: SimulatedPlant, recording: Recording, setpoints: Array
) -> Iterator[Array]:
    """Yield stretches, with the outputs, inputs and states in a row per sample. The last is short if the loop broke."""
    length, substeps = _stretch_length(problem, recording), recording.substeps
    total = _STRETCHES * length
    r = np.tile(setpoints, (total, 1))
    d = None if recording.d is None else np.tile(lasting_value(recording.disturbances), (total, 1))
    noise = np.where(missing_readings(problem, scenario, len(recording.u) + np.arange(total)), np.nan, 0.0)
    rows = np.concatenate([plant.output(), recording.u[-1], plant.states(-1)])[None]
    plant.prolong(total * substeps)
    done, at_once = 0, 1
    while done < total:
        began, part = time.perf_counter(), slice(done, done + at_once * length)
        ran = _sound_rows(controller, plant, substeps, r[part], None if d is None else d[part], noise[part])
        seconds = (time.perf_counter() - began) / at_once
        for start in range(0, len(r[part]), length):
            rows = ran[start : start + length] if start < len(ran) else rows[-1:]
            yield rows
        done, at_once = part.stop, max(1, int(_AT_ONCE / max(seconds, _AT_ONCE / _STRETCHES)))


def _sound_rows(controller: Any, plant: SimulatedPlant, substeps: int, *given: Any) -> Array:
    """Run the samples that are `given`, as far as the first that is not finite, or is refused."""
    parts = []
    with suppress(ProblemError):  # the plant's function may refuse a point that the scenario never reached
        for part in run_samples(controller, plant, substeps, *given):
            states = plant.states(slice(-1 - len(part.outputs), -1, substeps))
            rows = np.concatenate([part.outputs[::substeps], part.u, states], axis=1)
            finite, accepted = np.abs(rows) < 1e300, np.not_equal(part.status, Status.BAD_INPUT.value)
            if not (finite.all() and accepted.all()):
                parts.append(rows[: np.argmin(finite.all(axis=1) & accepted)])
                break
            parts.append(rows)
    return np.concatenate(parts or [np.empty(0)])


def _idle_outputs(
    problem: Problem, scenario: Scenario, controller: Any, plant: SimulatedPlant, recording: Recording
) -> Array:
    """Run the scenario again with the inputs held."""
    held = [scenario.initial_inputs.get(signal.name, signal.nominal) for signal in problem.inputs]
    idle = Idle(np.clip(held, *_limits(problem.inputs)), controller)
    plant.rewind()
    parts = run_samples(idle, plant, recording.substeps, recording.r, recording.d, recording.noise)
    return np.concatenate([part.outputs for part in parts])


def _driven_astray(
    problem: Problem, recording: Recording, setpoints: Array, end: Array, without_control: Callable[[], Array]
) -> Any:
    """Return the worst output if the loop ran until an input's limit stopped it, far worse off than with no control.

    A gain of the wrong sign does that. An overload or a setpoint out of reach does not.
    """
    ny, scales = len(problem.outputs), defaults(problem).input_scale
    low, high = _limits(problem.inputs)
    u, weights = end[ny : ny + len(low)], largest_weights(problem)[0]
    errors = weights * (end[:ny] - setpoints) ** 2
    other_aims = problem.constraints or np.isfinite(_limits(model_states(problem))).any()
    if other_aims or not (np.minimum(u - low, high - u) < _ROUNDING * scales).any():
        return None
    try:
        idle = without_control()
    except ProblemError:
        return None
    least, most = _limits(problem.outputs)
    if not ((idle >= least) & (idle <= most)).all():
        return None  # the controller may have had to leave the setpoints
    idle_errors, own_errors = (
        (y - turned(problem, recording.setpoints, y)) ** 2 @ weights for y in (idle, recording.outputs)
    )
    negligible = weights @ (1e-3 * defaults(problem).output_scale) ** 2
    worse = min(errors.sum(), own_errors[-1]) > max(2 * idle_errors.max(), negligible)
    return problem.outputs[int(np.argmax(errors))] if worse else None


def _limits(signals: Sequence[Any]) -> tuple[Array, Array]:
    low, high = np.array([first_limits(signal) for signal in signals], dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
