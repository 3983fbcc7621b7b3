"""The static gains of a Wiener model.

`OutputBias` takes its offset after the gain: `b` is the measurement minus `f` of the model's output, and the setpoints
and limits of `v` are the inverse of `r - b` and of `limit - b`.
"""

import numpy as np

from mpcgen.problem import NeuralNetwork, PiecewiseLinear, Problem, Wiener
from mpcgen.reference.law import Array


def _interpolate(value: Array, xs: Array, ys: Array) -> Array:
    """Follow the line through the points, and its end segments beyond them."""
    order = np.argsort(xs)
    xs, ys = xs[order], ys[order]
    i = np.clip(np.searchsorted(xs, value) - 1, 0, len(xs) - 2)
    return ys[i] + (value - xs[i]) * (ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i])


def network_tangent(network: NeuralNetwork, x: Array) -> tuple[float, Array]:
    """Return a network's value and gradient at `x`."""
    value, gradient = x, np.eye(len(x))
    for weights, biases in zip(network.weights[:-1], network.biases[:-1], strict=True):
        value = np.tanh(weights @ value + biases)
        gradient = (1 - value**2)[:, None] * (weights @ gradient)
    return (network.weights[-1] @ value + network.biases[-1]).item(), (network.weights[-1] @ gradient).ravel()


class OutputGains:
    """Maps outputs to the `v` that a controller works in, and back. Without a piecewise-linear gain, `v` is `y`."""

    def __init__(self, problem: Problem) -> None:
        declared = problem.model.gains if isinstance(problem.model, Wiener) else {}
        gains = {i: declared.get(signal.name) for i, signal in enumerate(problem.outputs)}
        self.networks = {i: gain for i, gain in gains.items() if isinstance(gain, NeuralNetwork)}
        self.curves = {
            i: (np.array(gain.v, dtype=float), np.array(gain.y, dtype=float))
            for i, gain in gains.items()
            if isinstance(gain, PiecewiseLinear)
        }

    def to_v(self, y: Array) -> Array:
        """Invert the gains; the last axis runs over the outputs."""
        v = np.array(y)
        for i, (vs, ys) in self.curves.items():
            v[..., i] = _interpolate(y[..., i], ys, vs)
        return v

    def to_y(self, v: Array) -> Array:
        """Apply the gains; the last axis runs over the outputs."""
        y = np.array(v)
        for i, (vs, ys) in self.curves.items():
            y[..., i] = _interpolate(v[..., i], vs, ys)
        return y

    def add_to_y(self, v: Array, bias: Array) -> Array:
        """Return the `v` whose outputs are higher by `bias`."""
        return self.to_v(self.to_y(v) + bias) if bias.any() else v

    def is_falling(self, index: int) -> bool:
        """Tell whether an output falls as its `v` rises."""
        return index in self.curves and bool(np.prod([points[-1] - points[0] for points in self.curves[index]]) < 0)

    def limits(self, index: int, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the range of `v` that keeps an output between `low` and `high`."""
        if index not in self.curves:
            return low, high
        vs, ys = self.curves[index]
        ends = _interpolate(np.array([low, high]), ys, vs)
        return ends.min(axis=0), ends.max(axis=0)
