"""Simulated plants. They read the declared model, and share nothing with the compiler or the reference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mpcgen.simulation.recurrence import Recurrence, runs_in_c
from mpcgen_runtime.loop import Array, Samples


class Dynamics(Protocol):
    """A model on a grid. Times are counted in steps of that grid, and may be fractions."""

    def evolve(self, x: Array, signals: Signals, index: int, fraction: float) -> Array:
        """Return the state at time ``index + fraction``, given the state `x` at `index`."""

    def outputs(self, x: Array, signals: Signals, time: float) -> Array:
        """Return the outputs at a time, given the state then."""

    def recurrence(self, delays: Sequence[float]) -> Recurrence | None:
        """Return the model, with these delays on its outputs, as a linear difference equation; if it is one."""


def snap(time: float) -> float:
    """Return the whole number that a count of steps misses only by rounding, or else the count."""
    return float(round(time)) if abs(time - round(time)) < 1e-9 * max(1.0, abs(time)) else time


def lasting_value(rows: Array) -> Array:
    """Return where to hold each column: at its last value, or at its mean if it swings to and fro in the later half."""
    later, lasting = rows[len(rows) // 2 :].T.copy(), rows[-1].copy()
    for column in np.flatnonzero((later != later[:, :1]).any(axis=1)):
        moves = np.diff(later[column])
        if np.count_nonzero(np.diff(np.sign(moves[moves != 0]))) > 1:
            lasting[column] = later[column].mean()
    return lasting


@dataclass
class Signals:
    """What drives a plant: inputs, measured disturbances and parameters, each held over a step of the grid."""

    before: Array
    """The values at all times before zero."""
    rows: Array
    now: int = 0

    def at(self, time: float) -> Array:
        """Return the values that hold from this time on."""
        index = math.floor(snap(time))
        return self.before if index < 0 else self.rows[min(index, self.now)]


@dataclass(frozen=True)
class PlugFlow:
    """A pipe: what leaves it entered when exactly its volume has flowed since."""

    volume: float
    """In units of the flow times one step of the grid."""
    flow: int
    """The flow's column among the signals."""
    origin: float
    """What that column is measured from."""

    def entry(self, signals: Signals) -> float:
        """Return when the fluid that leaves now came in; -1 for fluid that was there from the start."""
        remaining, origin = self.volume, float(self.origin)  # Python's numbers are far quicker than NumPy's
        for index in range(signals.now - 1, -1, -1):
            flow = signals.rows.item(index, self.flow) + origin
            if flow >= remaining:
                return index + 1 - remaining / flow
            remaining -= flow
        return -1.0


class SimulatedPlant:
    """A model with its measurement delays and unmeasured disturbances.

    It keeps every past state, so that a delayed output is the model's own at that very time.

    Parameters
    ----------
    dynamics, state, signals
        The model, its initial state, and what drives it. The inputs' columns are filled in as time passes.
    input_disturbances, output_disturbances
        A row per step of the grid.
    delays
        Per output, a number of steps or a pipe.
    origin
        What the dynamics measure the state and then the signals from.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        state: Array,
        signals: Signals,
        input_disturbances: Array,
        output_disturbances: Array,
        delays: Sequence[float | PlugFlow],
        origin: Array,
    ) -> None:
        self._origin, self._signal_origin = origin[: len(state)], origin[len(state) :]
        self.dynamics = dynamics
        self._signals = signals
        self._input_disturbances = input_disturbances
        self._output_disturbances = output_disturbances
        self._delays = delays
        self._start = np.concatenate([state, signals.before])
        self._past = 0  #: rows of the history before time zero
        self._keep(np.hstack([np.zeros((len(signals.rows), len(state))), signals.rows]))
        self._states[0] = state
        self._input = np.zeros(input_disturbances.shape[1])
        self.rewind()

    def _keep(self, history: Array) -> None:
        """Keep the states and the signals side by side in `history`, which is how the loop in C takes them."""
        self._history, n = history, len(self._origin)
        self._states, self._signals.rows = history[self._past :, :n], history[self._past :, n:]

    @property
    def _disturbed(self) -> int:
        """The row of the unmeasured disturbances that holds now."""
        return min(self._signals.now, len(self._input_disturbances) - 1)

    def output(self) -> Array:
        now = self._signals.now
        times = [delay.entry(self._signals) if isinstance(delay, PlugFlow) else now - delay for delay in self._delays]
        outputs = {time: self._outputs_at(snap(time)) for time in set(times)}
        return np.array([outputs[time][i] for i, time in enumerate(times)]) + self._output_disturbances[self._disturbed]

    def apply(self, u: Array) -> None:
        self._input = np.array(u, dtype=float)
        shift = self._input_disturbances[self._disturbed] - self._signal_origin[: len(u)]
        self._signals.rows[self._signals.now, : len(u)] = self._input + shift

    def advance(self) -> None:
        now = self._signals.now
        self._states[now + 1] = self.dynamics.evolve(self._states[now], self._signals, now, 1.0)
        self._signals.now += 1
        self.apply(self._input)

    def run_in_c(self, controller: Any, substeps: int, r: Array, d: Array | None, noise: Array) -> Samples | None:
        if not (runs_in_c(controller) and (recurrence := self._recurrence)):
            return None
        now, end = self._signals.now, self._signals.now + len(r) * substeps
        if now < max(self._fixed_delays) and self._start.any():
            return None  # a delayed output still shows a state that the model would not have stayed in
        if end >= len(self._states):
            raise IndexError(f"the plant has room for {len(self._states) - 1} steps, not {end}")
        if self._past < recurrence.memory:
            self._past = recurrence.memory
            self._keep(np.concatenate([np.tile(self._start, (self._past, 1)), self._history]))
        shifts = self._input_disturbances[self._disturbed :], self._output_disturbances[self._disturbed :]
        samples = recurrence.run(controller, self._history[self._past + now :], now, shifts, substeps, (r, d), noise)
        self._signals.now, self._input = end, samples.u[-1].copy()
        return samples

    @cached_property
    def _fixed_delays(self) -> list[float]:
        return [delay for delay in self._delays if not isinstance(delay, PlugFlow)]

    @cached_property
    def _recurrence(self) -> Recurrence | None:
        return self.dynamics.recurrence(self._fixed_delays) if self._fixed_delays == list(self._delays) else None

    def left_alone(self, steps: int) -> tuple[Array, Array]:
        """Return the states and the undelayed outputs at times 0..steps, if what drives the plant never changed."""
        signals, states = Signals(self._signals.rows[0], self._signals.rows[:1]), [self._states[0]]
        with np.errstate(all="ignore"):
            for index in range(steps):
                states.append(self.dynamics.evolve(states[-1], signals, index, 1.0))
            outputs = [self.dynamics.outputs(state, signals, time) for time, state in enumerate(states)]
        return np.array(states), np.array(outputs)

    def states(self, steps: int | slice = slice(None)) -> Array:
        """Return the states so far in engineering units, a row per step of the grid; or those of the given steps."""
        return self._states[: self._signals.now + 1][steps] + self._origin

    def rewind(self) -> None:
        """Go back to the start."""
        self._signals.now = 0
        self.apply((self._signals.before + self._signal_origin)[: len(self._input)])

    def disturbances(self) -> Array:
        """Return all that drives the plant but its inputs, a row per step of the grid."""
        given = self._signals.rows[:, len(self._input) :] + self._signal_origin[len(self._input) :]
        return np.hstack([given, self._input_disturbances, self._output_disturbances])

    def prolong(self, steps: int) -> None:
        """Make room for more steps, over which all that drives the plant is held."""
        known, given = len(self._history), len(self._origin) + len(self._input)
        history = np.empty((known + steps, self._history.shape[1]))
        history[:known] = self._history
        history[known - 1 :, given:] = lasting_value(history[self._past : known - 1, given:])
        self._keep(history)
        for rows in (self._input_disturbances, self._output_disturbances):
            rows[-1] = lasting_value(rows[:-1])
        self.apply(self._input)

    def _outputs_at(self, time: float) -> Array:
        index = max(math.floor(time), 0)
        state = self._states[index]
        if time > index:
            state = self.dynamics.evolve(state, self._signals, index, time - index)
        return self.dynamics.outputs(state, self._signals, time)
