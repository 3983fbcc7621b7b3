"""Wiener models: linear dynamics followed by static nonlinear gains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpcgen.problem import values
from mpcgen.problem.declaration import Declaration, declaration
from mpcgen.problem.errors import count
from mpcgen.problem.linear import linear_model
from mpcgen.problem.values import shape_text, show


def _interpolate(at: ArrayLike, xs: Sequence[float], ys: Sequence[float]) -> Any:
    order = np.argsort(xs)
    x, y, point = np.array(xs)[order], np.array(ys)[order], np.asarray(at, dtype=float)
    segment = np.clip(np.searchsorted(x, point, side="right") - 1, 0, len(x) - 2)
    return y[segment] + (np.diff(y) / np.diff(x))[segment] * (point - x[segment])


@declaration()
class PiecewiseLinear(Declaration):
    """A monotone gain through the points ``(v, y)``, with its end segments extended.

    Parameters
    ----------
    v : sequence of float
        The linear block's output at each point, strictly increasing.
    y : sequence of float
        The real output there, strictly increasing or strictly decreasing.
    """

    v: Sequence[float]
    y: Sequence[float]

    def __post_init__(self) -> None:
        self._convert("v", values.vector)
        self._convert("y", values.vector)
        if len(self.v) != len(self.y):
            self._refuse(f"v has {count(len(self.v), 'point')}, but y has {len(self.y)}")
        if len(self.v) < 2:
            self._refuse("it needs at least 2 points")
        for k in np.flatnonzero(np.diff(self.v) <= 0).tolist():
            self._refuse(f"v must be strictly increasing, but {show(self.v[k + 1])} follows {show(self.v[k])}")
        direction = np.sign(np.diff(self.y))
        for k in np.flatnonzero(direction * direction[0] <= 0).tolist():
            self._refuse(
                f"the gain must be strictly monotone to be inverted, but y goes from {show(self.y[k])} to "
                f"{show(self.y[k + 1])} between v = {show(self.v[k])} and {show(self.v[k + 1])}"
            )

    def __call__(self, v: ArrayLike) -> Any:
        """Return the output at `v`."""
        return _interpolate(v, self.v, self.y)

    def inverse(self, y: ArrayLike) -> Any:
        """Return the `v` at which the output is `y`."""
        return _interpolate(y, self.y, self.v)


@declaration(eq=False)
class NeuralNetwork(Declaration):
    """A network from the linear block's state to one output's deviation from nominal.

    Parameters
    ----------
    weights : sequence of matrices
        One per layer, each outputs by inputs. Hidden layers apply tanh; the last is linear and has one output.
    biases : sequence of vectors
        One per layer.
    """

    weights: Sequence[Any]
    biases: Sequence[Any]

    def __post_init__(self) -> None:
        self._convert("weights", values.sequence, values.matrix)
        self._convert("biases", values.sequence, lambda bias: values.frozen(values.vector(bias)))
        if not self.weights or len(self.weights) != len(self.biases):
            self._refuse(f"weights has {count(len(self.weights), 'layer')} and biases has {len(self.biases)}")
        width = self.weights[0].shape[1]
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            expected = (1 if layer == len(self.weights) - 1 else len(weight), width)
            if weight.shape != expected:
                self._refuse(f"weights[{layer}] is {shape_text(weight.shape)}, but must be {shape_text(expected)}")
            width = len(weight)
            if len(bias) != width:
                self._refuse(f"biases[{layer}] has {count(len(bias), 'value')}, but must have {width}")

    def __call__(self, x: ArrayLike) -> Any:
        """Return the output at the state `x`, or at each of its rows."""
        signal = np.asarray(x, dtype=float)
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            signal = np.tanh(signal @ weight.T + bias)
        return signal @ self.weights[-1][0] + self.biases[-1][0]


@declaration(eq=False)
class Wiener(Declaration):
    """A linear model with a static nonlinear gain on some of its outputs.

    Parameters
    ----------
    linear : StateSpace, TransferFunction or TransferMatrix
    gains : dict
        A `PiecewiseLinear` or a `NeuralNetwork` by output name. Other outputs stay linear.
    """

    linear: Any
    gains: Mapping[str, PiecewiseLinear | NeuralNetwork]

    def __post_init__(self) -> None:
        self._convert("linear", linear_model)
        self._convert("gains", values.mapping, values.instance, PiecewiseLinear, NeuralNetwork)
