"""The model as the user gave it.

The compiler and the reference share the realisation and the conversions of `mpcgen.model`. This takes none of its
numbers: only the type of the arguments that the user's functions are written for.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mpcgen.model.restatement import as_declared
from mpcgen.model.vectors import as_numbers, named_vector
from mpcgen.problem import ODE, NeuralNetwork, NonMinimal, Problem, StateSpace, TransferFunction
from mpcgen.problem.linear import declared_states
from mpcgen.problem.structure import gains, is_nonlinear, linear_block, names_of, nominals, scheme_of
from mpcgen.reference.integrators import RADAU
from mpcgen.reference.law import Array
from mpcgen.verification.paths import step_response, transitions


class DeclaredModel:
    """Gives the signals that follow from a plan's inputs.

    Attributes
    ----------
    states
        The user's own states. Transfer functions have none, and nor has a model that is cut into decentralised parts:
        those start from rest, which is the same in all coordinates.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        declared = as_declared(problem)
        self._model = _Nonlinear(declared) if is_nonlinear(declared) else _Linear(declared)
        self.states = self._model.states
        groups = {"x": self.states, "u": problem.inputs, "p": (*problem.disturbances, *problem.parameters)}
        self._tuples = [named_vector(name, names_of(signals))._make for name, signals in groups.items()]

    def signals(self, point: Mapping[str, Array], inputs: Array) -> Array:
        """Return the outputs, the states and the constraints' values, with a row for each of the stages 0..P.

        `point` holds the arguments of `solve`. What the declaration alone does not determine is NaN.
        """
        problem = self.problem
        u = np.vstack([inputs, inputs[-1]])
        d = np.broadcast_to(point.get("d", np.zeros(0)), (problem.horizon, len(problem.disturbances)))
        p = np.hstack([np.vstack([d, d[-1]]), np.tile(nominals(problem.parameters), (len(u), 1))])
        y, x = self._model.follow(point["x"], point["u_prev"], u, p, self._tuples)
        return np.hstack([y, x, self.constraints(u, p, y, x)])

    def constraints(self, u: Array, p: Array, y: Array, x: Array) -> Array:
        """Return each constraint's value in each row of the signals."""
        problem, (X, U, P) = self.problem, self._tuples
        names = names_of((*self.states, *problem.outputs, *problem.inputs, *problem.disturbances, *problem.parameters))
        columns = dict(zip(names, np.hstack([x, y, u, p]).T, strict=True))  # An output wins a name that a state shares.
        values = np.zeros((len(u), len(problem.constraints)))
        for column, constraint in zip(values.T, problem.constraints, strict=True):
            terms: Any = constraint.terms
            if callable(terms) and not self.states:
                column[:] = np.nan
            elif callable(terms):
                column[:] = [_numbers(terms, 1, X(a), U(b), P(c))[0] for a, b, c in zip(x, u, p, strict=True)]
            else:
                column[:] = sum(factor * columns.get(name, np.nan) for name, factor in terms.items() if factor)
        return values


class _Linear:
    """Adds up the responses of the paths, each to every step of its own signal."""

    def __init__(self, problem: Problem) -> None:
        self.problem, model = problem, linear_block(problem.model)
        nu, times = len(problem.inputs), problem.dt * np.arange(problem.horizon + 1, dtype=np.float64)
        self.nominal = nominals((*problem.inputs, *problem.disturbances))
        self.states: tuple[Any, ...] = ()
        if isinstance(model, StateSpace):
            self.C = np.eye(len(model.A)) if model.C is None else model.C
            B, D = (np.zeros((rows, len(self.nominal))) for rows in self.C.shape[::-1])
            for whole, first, part in ((B, 0, model.B), (B, nu, model.Bd), (D, 0, model.D), (D, nu, model.Dd)):
                if part is not None:
                    whole[:, first : first + part.shape[1]] = part
            self.free, self.forced = transitions(model.A, B, times, model.dt)
            self.prompt = self.delayed = self.C @ self.forced + D
            self.states = () if scheme_of(problem) == "decentralised" else declared_states(model)
        else:
            self.prompt, self.delayed = _step_responses(model, times)
        if isinstance(model, NonMinimal):  # Its past is part of its state, and so at rest too.
            self.prompt = self.delayed
        if scheme_of(problem) == "decentralised":
            kept = np.tile(np.arange(len(self.nominal)) >= nu, (len(problem.outputs), 1))
            for part in problem.subsystems:
                rows = np.isin(names_of(problem.outputs), part.outputs)
                kept[rows, :nu] |= np.isin(names_of(problem.inputs), part.inputs)
            self.prompt, self.delayed = self.prompt * kept, self.delayed * kept

    def follow(self, start: Array, u_prev: Array, u: Array, p: Array, _: Any) -> tuple[Array, Array]:
        """What is still inside a dead time at the start is `u_prev`, or the first disturbance."""
        v = np.vstack([np.append(u_prev, p[0]), np.hstack([u, p])])[:, : len(self.nominal)] - self.nominal

        def added_up(prompt: Array, delayed: Array) -> Array:
            total = prompt @ v[0]
            for k, change in enumerate(np.diff(v, axis=0)):
                if change.any():
                    total[k:] += delayed[: len(total) - k] @ change
            return total

        y, x = added_up(self.prompt, self.delayed), np.zeros((len(u), 0))
        if self.states:
            free = self.free @ (start - nominals(self.states))
            y, x = y + free @ self.C.T, free + added_up(self.forced, self.forced)
        for i, output in enumerate(self.problem.outputs):
            gain = gains(self.problem).get(output.name)
            if isinstance(gain, NeuralNetwork):
                y[:, i] = output.nominal + _tangent(gain, x) if self.states else np.nan
            else:
                y[:, i] = output.nominal + y[:, i] if gain is None else gain(gain.inverse(output.nominal) + y[:, i])
        return y, x + nominals(self.states)


def _step_responses(model: Any, times: Array) -> tuple[Array, Array]:
    """Return [time, output, signal] of a transfer matrix: without its dead times, and with them."""
    matrix = model.transfer_matrix if isinstance(model, NonMinimal) else model
    rows = [[matrix]] if isinstance(matrix, TransferFunction) else matrix.rows
    prompt, delayed = np.zeros((2, len(times), len(rows), len(rows[0])))
    for i, row in enumerate(rows):
        for j, path in enumerate(row):
            since = times - getattr(path, "delay", 0)
            begun = since >= -1e-9 * times[1]
            prompt[:, i, j] = step_response(path, times, matrix.dt)
            if begun.any():
                delayed[begun, i, j] = step_response(path, np.maximum(since[begun], 0), matrix.dt)
    return prompt, delayed


def _tangent(network: NeuralNetwork, x: Array) -> Array:
    """Return the network's tangent at the first row of `x`, at every row. A complex step gives its slope exactly."""
    signal = x[0] + 1e-100j * (x - x[0])
    for layer, (weights, biases) in enumerate(zip(network.weights, network.biases, strict=True)):
        signal = (np.tanh(signal) if layer else signal) @ weights.T + biases
    return signal[:, 0].real + 1e100 * signal[:, 0].imag


class _Nonlinear:
    """Calls the user's functions on numbers, one stage after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model, self.states = problem, problem.model, tuple(problem.model.states)

    def follow(self, start: Array, _: Array, u: Array, p: Array, tuples: Any) -> tuple[Array, Array]:
        model, outputs, (X, U, P) = self.model, self.problem.outputs, tuples

        def dynamics(inputs: Any, others: Any, state: Array) -> Array:
            return _numbers(model.rhs if isinstance(model, ODE) else model.step, len(state), X(state), inputs, others)

        x = [np.asarray(start, dtype=float)]
        for inputs, others in zip(u[:-1], p[:-1], strict=True):
            function, state = partial(dynamics, U(inputs), P(others)), x[-1]
            if isinstance(model, ODE):
                for _step in range(model.substeps):
                    method = _radau if model.method == "radau" else _runge_kutta
                    state = method(function, state, self.problem.dt / model.substeps)
            x.append(state if isinstance(model, ODE) else function(state))
        if model.output is None:
            return np.array(x)[:, [names_of(self.states).index(output.name) for output in outputs]], np.array(x)
        y = [_numbers(model.output, len(outputs), X(state), P(others)) for state, others in zip(x, p, strict=True)]
        return np.array(y), np.array(x)


def _numbers(function: Callable[..., Any], count: int, *arguments: Any) -> Array:
    try:
        return as_numbers(function(*arguments)).reshape(count)
    except (ArithmeticError, ValueError):  # Outside the model's domain.
        return np.full(count, np.nan)


def _runge_kutta(rhs: Callable[[Array], Array], x: Array, h: float) -> Array:
    first = rhs(x)
    second = rhs(x + h / 2 * first)
    third = rhs(x + h / 2 * second)
    return x + h / 6 * (first + 2 * second + 2 * third + rhs(x + h * third))


def _radau(rhs: Callable[[Array], Array], x: Array, h: float) -> Array:
    """Solve the method's equations for the states at its three stages; NaN if they cannot be solved."""
    from scipy.optimize import root  # slow to import, and few problems come here

    def error(stages: Array) -> Array:
        rows = stages.reshape(3, -1)
        return (rows - x - h * RADAU @ [rhs(row) for row in rows]).ravel()

    found = root(error, np.tile(x, 3), tol=1e-12)
    solved = np.all(np.abs(found.fun) <= 1e-9 * (np.abs(found.x) + np.abs(error(np.tile(x, 3)))))
    return found.x[-len(x) :] if solved else np.nan * x
