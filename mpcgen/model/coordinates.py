"""Coordinates in which a linear model can be computed with.

The states of a slow difference equation are nearly equal, and all that the plant will do next is in their small
differences. No scaling of single states mends that. Such a group of states is replaced by combinations whose free
responses are orthonormal, as in the filters of Mullis and Roberts (IEEE Trans. Circuits and Systems 23, 1976). Every
other state stays as it was declared.

That is done for any group of coupled states that amplifies an error more than about a hundredfold (500-fold under
`NonMinimal`), however each of them is scaled. The model is converted in twice the usual precision, and so keeps every
digit that it was given.

`x`, state limits, constraints, a `terminal` matrix, `process_noise`, offsets on states and a network's argument all
refer to the declared states. Two things differ:

- Where the "least" or "nearest" state is picked, that is measured in the working coordinates.
- A tiny change in just one state of such a group is a large change of the plant. So the default noise on a state, or on
  its offset, is not a share of its scale. It is a share of how far it can move alone before some working state has
  moved by its scale. That applies where this distance is under about a tenth of the state's own scale.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from mpcgen.model.realisation import Realisation, reached, realise
from mpcgen.problem.declaration import cached
from mpcgen.problem.linear import NonMinimal, StateSpace
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import linear_block
from mpcgen.problem.values import Array

#: By how much the model may amplify an error in one state. It is no round number, so that rounding decides no tie.
_AMPLIFICATION = 10**2.1
_MOST_DOUBT = 3e-4  #: the share of its response that rounding in a model's coefficients may leave open


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A model in the working state `z`. The declared state is ``x = basis @ z``, and ``z = inverse @ x``."""

    model: Realisation
    basis: Array
    inverse: Array

    def rescaled(self, factors: Array) -> Coordinates:
        """Return the same coordinates with each entry of `z` multiplied by its factor."""
        model, rows = self.model, factors[:, None]
        model = replace(model, A=model.A * rows / factors, B=model.B * rows, C=model.C / factors)
        return Coordinates(model, self.basis / factors, self.inverse * rows)


@cached
def well_conditioned(problem: Problem) -> Coordinates:
    """Return a linear problem's model in good coordinates, or refuse it if its digits are lost already."""
    model = realise(problem)
    inverse = np.eye(len(model.A))
    samples = problem.horizon * (1 if model.dt is None else round(problem.dt / model.dt))
    doublings = math.ceil(math.log2(max(4 * samples, 512)))
    # A NonMinimal model has no default noise to spoil, and a change fills its sparse tables, so it bears more.
    delays, most = _delays(model), _AMPLIFICATION * (4 if model.layout else 1)
    for group in _coupled_groups(model.A):
        feeding = delays & reached(model.A.T, np.isin(np.arange(len(delays)), group))
        states = np.concatenate([group, np.flatnonzero(feeding)])
        own = model.A[np.ix_(states, states)]
        with np.errstate(all="ignore"):
            step = own if model.dt else exponential(own * problem.dt)
            rows = _orthonormal_rows(step, len(group), doublings, most) if np.isfinite(step).all() else None
        if rows is not None:
            inverse[np.ix_(group, states)] = rows
            size = len(group)
            if not _doubt(own[:size, :size], rows[:, :size], None if model.dt else problem.dt, samples) < _MOST_DOUBT:
                declared = linear_block(problem.model)
                declared._refuse(_lost_digits(declared, size))
    if np.array_equal(inverse, np.eye(len(inverse))):
        return Coordinates(model, inverse, inverse)
    # With the delays first, and the others in their order, the change is lower triangular.
    order = np.argsort(~delays, kind="stable")
    basis = np.zeros_like(inverse)
    basis[np.ix_(order, order)] = _inverted(inverse[np.ix_(order, order)])
    A, C = _solved(inverse, model.A, inverse, basis), _solved(np.eye(len(model.C)), model.C, inverse, basis)
    return Coordinates(replace(model, A=A, B=_accurate_product(inverse, model.B), C=C), basis, inverse)


def exponential(matrix: Array) -> Array:
    """Return the exponential of a matrix whose states are in any mix of units."""
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, for a permutation that is not used
        balanced, (scale, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
    return np.asarray(scipy.linalg.expm(balanced) * scale[:, None] / scale)


def _delays(model: Realisation) -> NDArray[np.bool_]:
    """Mark the states that only hold past inputs."""
    found = np.zeros(len(model.A), dtype=bool)
    links = np.count_nonzero(model.A, axis=1)
    while model.dt and (fresh := (links == 0) & ~found).any():
        found |= fresh
        links -= np.count_nonzero(model.A[:, fresh], axis=1)
    return found


def _coupled_groups(A: Array) -> Iterator[NDArray[np.intp]]:
    """Yield the groups of two or more states that all act on each other."""
    labels = connected_components(A != 0, connection="strong")[1] if len(A) else np.zeros(0, int)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        yield np.flatnonzero(labels == label)


def _perron(matrix: Array) -> tuple[float, Array]:
    """Return the least norm that scaling its states can give a matrix, and those scales (Bauer, 1963)."""
    sizes, (scale, _) = scipy.linalg.matrix_balance(np.abs(matrix), permute=False, separate=True)
    vector, root = np.ones(len(sizes)), 0.0
    for _ in range(100):
        image = sizes @ vector
        root = float(image.max())
        vector = image + (root or 1.0) * vector
        vector /= vector.max()
    return root, vector * scale


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def _orthonormal_rows(step: Array, size: int, doublings: int, most: float) -> Array | None:
    """Return the rows that give `z` for the first `size` states of a sampled model, or None if they are good as is."""
    step = step / max(1.0, spectral_radius(step[:size, :size]))
    power = step[:size, :size]
    for _ in range(doublings):
        power = power @ power
        amplification, scale = _perron(power)
        if amplification > most:
            break
    else:
        return None
    # The responses' Gramian is summed over twice as many samples each time, in the coordinates found so far.
    change, seen, power = np.eye(len(step)), np.eye(size, len(step)) / scale[:, None], step
    order = np.r_[size - 1 : -1 : -1, size : len(step)]
    for _ in range(doublings):
        seen = np.asarray(np.linalg.qr(np.vstack([seen, seen @ power])[:, order], mode="r"))[:, order]
        further = np.eye(len(step))
        further[:size] = (seen[:size] * np.sign(np.diag(seen[:size, order]))[:, None])[::-1]
        back = np.eye(len(step))
        back[:size, :size] = _inverted(further[:size, :size])
        back[:size, size:] = -back[:size, :size] @ further[:size, size:]
        change, seen, power = further @ change, seen @ back, further @ power @ back
        power = power @ power
        if not np.abs(power).max() < 1e30:  # rounding has made a pole unstable
            break
    return change[:size]


def _inverted(lower: Array) -> Array:
    return np.asarray(scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False))


def _doubt(A: Array, inverse: Array, dt: float | None, samples: int) -> float:
    """Bound the relative change in a group's response when its coefficients change by their last bit."""
    if not np.isfinite(inverse).all():
        return math.inf
    rounded = np.abs(A) * (np.frexp(A)[0] * 2**24 % 1 != 0) * np.finfo(float).eps / 2  # short numbers are exact
    poles = np.linalg.eigvals(A).astype(complex)
    slowest = float(np.abs(poles.real * dt if dt else np.abs(poles) - 1).min())
    memory = 1 / max(slowest, 1 / max(samples, 512))
    return float(np.linalg.norm(np.abs(inverse) @ rounded @ np.abs(_inverted(inverse)))) * (dt or 1) * memory


def _lost_digits(model: object, size: int) -> str:
    if isinstance(model, NonMinimal):
        return (
            f"a row's common denominator, of order {size}, loses its digits: its poles lie so close together that "
            "rounding moves them. Use the TransferMatrix itself, without NonMinimal, or a longer dt"
        )
    what = f"A, among {size} of its states," if isinstance(model, StateSpace) else f"a denominator of order {size}"
    return (
        f"{what} has lost its digits: its poles lie so close together that rounding the coefficients has moved them. "
        "Give the model in continuous time, as zeros and poles (scipy.signal.ZerosPolesGain), or as a StateSpace of "
        "lags in series"
    )


def _solved(left: Array, matrix: Array, inverse: Array, basis: Array) -> Array:
    """Return ``left @ matrix @ basis`` to full accuracy, by refining the solution of ``X inverse = left matrix``."""
    result = _accurate_product(left, matrix) @ basis
    for _ in range(4):
        result += _accurate_product(np.hstack([left, -result]), np.vstack([matrix, inverse])) @ basis
    return np.asarray(result)


def _accurate_product(left: Array, right: Array) -> Array:
    """Multiply as if in twice the precision (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26, 2005)."""

    def halves(value: Array) -> tuple[Array, Array]:
        spread = value * (2.0**27 + 1)
        high = spread - (spread - value)
        return high, value - high

    total, error = np.zeros((2, len(left), right.shape[1]))
    for column, row in zip(left.T, right, strict=True):
        at = np.ix_(column != 0, row != 0)
        a, b = column[column != 0, None], row[row != 0]
        (a1, a2), (b1, b2), term, before = halves(a), halves(b), a * b, total[at]
        total[at] = after = before + term
        part = after - before
        error[at] += (before - (after - part)) + (term - part) + (a2 * b2 - (term - a1 * b1 - a2 * b1 - a1 * b2))
    return np.asarray(total + error)
