"""How each kind of model moves on a plant's grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from mpcgen.model import realise_model
from mpcgen.model.vectors import as_numbers, named_vector
from mpcgen.problem import ODE, DiscreteModel, NeuralNetwork, Problem, ProblemError, State, Wiener
from mpcgen.problem.dae import dae_of
from mpcgen.problem.errors import raised_at
from mpcgen.problem.structure import nominals
from mpcgen.simulation.plants import Signals, snap
from mpcgen.simulation.recurrence import Recurrence, Sum
from mpcgen.simulation.transitions import Transitions
from mpcgen_runtime.loop import Array

_MOST_PHASES = 32  #: steps after which a discrete plant's own samples must meet the grid again, for it to run in C


class LinearDynamics:
    """Any linear or Wiener model, solved exactly. Its state and signals are deviations from nominal."""

    def __init__(self, problem: Problem, model: Any, step: float) -> None:
        self.form = realise_model(model, len(problem.inputs), len(problem.disturbances))
        self._step = step
        self._period = (self.form.dt or 0) / step
        self._source = np.asarray(self.form.source, dtype=int)
        self._signal_nominal = nominals((*problem.inputs, *problem.disturbances, *problem.parameters))
        self._output_nominal = nominals(problem.outputs)
        delays = np.array([snap(delay / step) for delay in self.form.delay])
        self._groups = [(delay, np.flatnonzero(delays == delay)) for delay in np.unique(delays).tolist()]
        # A dead time that is no whole number of steps makes its channel change inside every step.
        self._switches = sorted({delay % 1 for delay in delays.tolist()} - {0})
        gains = model.gains if isinstance(model, Wiener) else {}
        self._gains = [(i, gains[output.name]) for i, output in enumerate(problem.outputs) if output.name in gains]
        self._transition = functools.lru_cache(maxsize=64)(Transitions(self.form.A, self.form.B, step))

    def evolve(self, x: Array, signals: Signals, index: int, fraction: float) -> Array:
        for A, B, time in self._pieces(index, fraction):
            x = A @ x + B @ self._channels(signals, time)
        return x

    def outputs(self, x: Array, signals: Signals, time: float) -> Array:
        linear = self.form.C @ x + self.form.D @ self._channels(signals, self._held_since(time))
        y = self._output_nominal + linear
        for i, gain in self._gains:
            nominal = self._output_nominal[i]
            y[i] = nominal + gain(x) if isinstance(gain, NeuralNetwork) else gain(gain.inverse(nominal) + linear[i])
        return y

    def recurrence(self, delays: Sequence[float]) -> Recurrence | None:
        period = Fraction(self._period or 1).limit_denominator(_MOST_PHASES**2)
        if self._gains or period.numerator > _MOST_PHASES or abs(period - (self._period or 1)) > 1e-14 * period:
            return None
        phases, steps = period.numerator, []
        first = phases * math.ceil(max(delays) / phases)
        for now in range(first, first + phases):
            read = {delay: self._output_sum(snap(now - delay)) for delay in set(delays)}
            outputs = [{step: rows[[i]] for step, rows in read[delay].items()} for i, delay in enumerate(delays)]
            steps.append((now, [*outputs, self._state_sum(now, 1.0)]))
        return Recurrence.of(steps, self._signal_nominal, self._output_nominal)

    def _state_sum(self, index: int, fraction: float) -> Sum:
        n = len(self.form.A)
        terms = {index: np.eye(n, n + len(self._signal_nominal))}
        for A, B, time in self._pieces(index, fraction) if fraction else ():
            terms = self._combined(A, terms, B, time)
        return terms

    def _output_sum(self, time: float) -> Sum:
        state = self._state_sum(math.floor(time), time % 1)
        return self._combined(self.form.C, state, self.form.D, self._held_since(time))

    def _combined(self, on_state: Array, state: Sum, on_channels: Array, time: float) -> Sum:
        n, width = len(self.form.A), len(self.form.A) + len(self._signal_nominal)
        terms = {step: on_state @ rows for step, rows in state.items()}
        for delay, channels in self._groups:
            rows = terms.setdefault(math.floor(snap(time - delay)), np.zeros((len(on_state), width)))
            np.add.at(rows.T, n + self._source[channels], on_channels.T[channels])
        return terms

    def _pieces(self, index: int, fraction: float) -> Iterator[tuple[Array, Array, float]]:
        """Yield `A` and `B` for each part of a step over which the channels are held, and a time within it."""
        if self.form.dt is not None:
            for tick in range(self._tick(index), self._tick(index + fraction)):
                yield self.form.A, self.form.B, tick * self._period
            return
        for start, end in pairwise([0.0, *(switch for switch in self._switches if switch < fraction), fraction]):
            yield *self._transition(end - start), index + (start + end) / 2

    def _held_since(self, time: float) -> float:
        return time if self.form.dt is None else self._tick(time) * self._period

    def _tick(self, time: float) -> int:
        """Return a discrete model's latest sample; it holds its values until the next."""
        return math.floor(snap(time / self._period))

    def _channels(self, signals: Signals, time: float) -> Array:
        values = np.empty(len(self._source))
        for delay, channels in self._groups:
            values[channels] = signals.at(time - delay)[self._source[channels]]
        return values


class NonlinearDynamics:
    """An ODE or a DiscreteModel, through the user's own functions. Its state and signals are absolute."""

    def __init__(self, problem: Problem, model: ODE | DiscreteModel, states: Sequence[State], step: float) -> None:
        self._model = model
        self._step = step
        self._inputs = len(problem.inputs)
        self._X = named_vector("x", [state.name for state in states])
        self._U = named_vector("u", [signal.name for signal in problem.inputs])
        self._P = named_vector("p", [signal.name for signal in (*problem.disturbances, *problem.parameters)])
        self._measured = [output.name for output in problem.outputs]

    def evolve(self, x: Array, signals: Signals, index: int, fraction: float) -> Array:
        u, p = self._drive(signals, index)
        model = self._model
        if isinstance(model, DiscreteModel):
            following = self._call(model.step, len(x), x, u, p)
            return following if fraction == 1 else x + fraction * (following - x)

        def slope(state: Array) -> Array:
            return self._call(model.rhs, len(state), state, u, p)

        if model.method == "radau":
            return integrate_stiff(slope, x, fraction * self._step)
        return runge_kutta(slope, x, fraction * self._step, model.substeps)

    def recurrence(self, delays: Sequence[float]) -> None:
        return None

    def drift(self, x: Array, signals: Signals, dt: float) -> Array:
        """Return the change over one sample at the present rate, which is zero in a steady state."""
        if isinstance(self._model, DiscreteModel):
            return self.evolve(x, signals, 0, 1) - x
        return dt * self._call(self._model.rhs, len(x), x, *self._drive(signals, 0))

    def outputs(self, x: Array, signals: Signals, time: float) -> Array:
        if self._model.output is None:
            return x[[self._X._fields.index(name) for name in self._measured]]
        return self._call(self._model.output, len(self._measured), x, self._drive(signals, time)[1])

    def _drive(self, signals: Signals, time: float) -> tuple[Any, Any]:
        values = signals.at(time)
        return self._U(*values[: self._inputs]), self._P(*values[self._inputs :])

    def _call(self, function: Any, size: int, x: Array, *others: Any) -> Array:
        name = f"the plant's function {getattr(function, '__name__', function)}"
        try:
            result = as_numbers(function(self._X(*x), *others))
        except Exception as error:
            where = raised_at(error) or self._model.where
            raise ProblemError(f"{name} failed: {type(error).__name__}: {error}", where) from None
        if len(result) != size:
            raise ProblemError(f"{name} returns {len(result)} values, not {size}", self._model.where)
        return result


def runge_kutta(slope: Any, x: Any, duration: float, steps: int) -> Any:
    """Integrate by the classical method of order four, on numbers or on symbols."""
    h = duration / steps
    for _ in range(steps):
        k1 = slope(x)
        k2 = slope(x + h / 2 * k1)
        k3 = slope(x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3))
    return x


def nonlinear_dynamics(problem: Problem, model: Any, states: Sequence[State], step: float, traced: bool) -> Any:
    """Return a nonlinear plant's dynamics; `traced` ones are quicker, but share their tracing with the compiler.

    A DAE's always are, since each of its slopes on numbers would take a search in Python.
    """
    if not traced and dae_of(model) is None:
        return NonlinearDynamics(problem, model, states, step)
    from mpcgen.simulation.traced import traced_dynamics  # CasADi is slow to import

    return traced_dynamics(problem, model, states, step)


def integrate_stiff(slope: Any, x: Array, duration: float) -> Array:
    """Integrate to a tolerance; NaN if that fails."""
    from scipy.integrate import solve_ivp

    if not np.isfinite(x).all() or not np.isfinite(slope(x)).all():
        return np.full_like(x, np.nan)
    tolerance = 1e-12 * np.maximum(np.abs(x), 1e-3)
    solution = solve_ivp(lambda _, state: slope(state), (0, duration), x, method="LSODA", rtol=1e-10, atol=tolerance)
    return solution.y[:, -1] if solution.success else np.full_like(x, np.nan)
