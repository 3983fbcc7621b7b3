"""Estimated parameters: how uncertain each is, which offset it takes the place of, and whether the outputs show it.

The defaults follow from a parameter's size. That is its nominal value, but at most its range and at least a quarter of
its range.

A parameter with a strong effect, such as an activation energy, gets a smaller size: the change in it that would move a
measured output by one scale within the horizon. That is also the size if the nominal value is zero.

- Each parameter is one more entry of the extended filter, and a random walk. Its first standard deviation is half its
  size, or `drift` if that is more. The default `drift` is 0.02 of its size.
- Its variance never grows past the first one. So however long nothing excites the plant, the filter does not leap when
  that ends.
- A parameter's effect is how far one first standard deviation of it would have moved an output over about the last
  horizon. Its dead zone is 4 times the median size of that sensor's prediction errors, scaled by how strong its effect
  is near nominal. If the nominal point shows the parameter at rest, the zone is at most a fifth of that effect.
- Within the zone the parameter gets none of its Kalman gain, and from twice the zone all of it. It goes on learning for
  up to about two horizons after a movement, and after any start but `reset(u=, y=)`.
- An estimate that passes a limit is put back on it. The states that are correlated with it move accordingly.
- A standby offset takes over gradually, within 0.005 sizes of a limit. Let `c` go from 0 at the limit to 1 at that
  distance. At each sample the offset loses `0.1 c` of itself, and gets `1 - c` of its usual variance. A true value
  within that margin is found slowly.
- `SQP` plans with the estimate after the present measurement. `RTI` linearises before that arrives, and so uses the
  last sample's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import null_space

from mpcgen.model.evaluate import named
from mpcgen.model.linearisation import Linearisation, linearise, nominal_point
from mpcgen.model.offsets import Offset, names_offsets
from mpcgen.model.responses import Steps
from mpcgen.model.scales import Scales, output_states
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.limits import limit_table
from mpcgen.problem.nonlinear import ODE
from mpcgen.problem.problem import Problem
from mpcgen.problem.sensors import measured_outputs
from mpcgen.problem.structure import estimated_parameters, nominals
from mpcgen.problem.values import Array

# As shares of a parameter's size.
SPREAD = 0.5
DRIFT = 0.02
MARGIN = 0.005
#: The share of a standby offset that goes at each sample, while its parameter is clear of its limits.
HAND_BACK = 0.1
#: A parameter's excitation, in dead zones: at most, and after any start but one at rest.
#: It is learnt in part above 1, and in full above 2.
MOST_EXCITATION = 8.0
MOST_SENSITIVITY = 1e3  #: scales; it would otherwise grow without bound at an unstable rest
#: A sensor's scatter follows the median size of its prediction errors, by at most this share at each reading.
SCATTER_RATE = 0.05
LEAST_SCATTER = 0.03  #: as a share of its measurement noise, from which it starts

_LEAST_MEMORY = 10  #: samples
_DEAD_ZONE = 4  #: scatters
_WIDEST_ZONE = 0.2  #: as a share of what the nominal point shows of a parameter, which no noise may then hide
_REACH = 0.1  #: of the probes, in scales
_PROBES = 4
_SHOWN = 1e-3  #: a smaller share of an effect may be the error of its finite differences
_AT_REST = 1e-8  #: scales per sample


@dataclass(frozen=True)
class Estimated:
    """An estimated parameter with nothing left open, in its own unit."""

    index: int  #: among the parameters
    low: float
    high: float
    spread: float  #: its standard deviation after a reset, which the filter never exceeds
    drift: float
    margin: float  #: within this of a limit, its standby offset takes over
    steady: bool  #: whether a plant at rest shows it
    standby: int | None  #: the default offset that it takes the place of, by position among the offsets
    dead_zone: float  #: in scatters: the effect of one `spread` on an output that noise alone could feign
    widest_zone: Array  #: on each output, in its unit
    memory: float  #: the share of its sensitivity and of its excitation that outlasts a sample


def settle_parameters(
    problem: Problem, sizes: Scales, offsets: tuple[Offset, ...], noise: Array
) -> tuple[Estimated, ...]:
    """Return the estimated parameters, given the filter's offsets and its measurement noise."""
    if not (chosen := estimated_parameters(problem)):
        return ()
    with np.errstate(all="ignore"):
        starts = list(_probes(problem, sizes))
        moving = [_scaled(problem, sizes, point) for point in starts]
        resting = [model for point in starts if (model := _at_rest(problem, sizes, point))]
        peaks = np.array([_output_peaks(problem, model) for model in moving])
    memory = (1 - 1 / max(problem.horizon, _LEAST_MEMORY)) / max(moving[0].radius, 1)
    # A batch never rests, and there a parameter competes with the offsets at every moment.
    roles = _roles(problem, offsets, resting or moving, moving)
    settled = []
    for index, (steady, standby) in zip(chosen, roles, strict=True):
        parameter, column = problem.parameters[index], _column(problem, index)
        low, high = limit_table(parameter)[0].tolist()
        scale = float(sizes.others[column - len(problem.inputs)])
        size = float(np.clip(scale, (high - low) / 4, high - low)) if np.isfinite(high - low) else scale
        # An activation energy is known far better than to half of itself, or the model would mean nothing.
        size = min(size, scale / peak) if (peak := peaks[..., column].max()) else size
        drift = DRIFT * size if parameter.drift is None else parameter.drift
        spread = max(SPREAD * size, drift)
        # What noise feigns of a parameter is in proportion to what a real movement shows of it.
        dead_zone = _DEAD_ZONE * (peak * spread / scale / _REACH or 1)
        shown = (peaks[0, :, column] * sizes.outputs / noise).max() * spread / scale
        widest = noise * (
            _WIDEST_ZONE * shown if steady and peaks[0, :, column].max() > _WIDEST_ZONE * peak else np.inf
        )
        excitation = dead_zone, widest, memory
        settled.append(Estimated(index, low, high, spread, drift, MARGIN * size, steady, standby, *excitation))
    return tuple(settled)


def confounded(problem: Problem, sizes: Scales, offsets: tuple[Offset, ...]) -> list[int]:
    """Return the estimated parameters whose effect is everywhere that of earlier ones and of these offsets."""
    with np.errstate(all="ignore"):
        models = [_scaled(problem, sizes, point) for point in _probes(problem, sizes, 3 * _PROBES)]
    known, found = [np.concatenate([_offset_effect(model, offset) for model in models]) for offset in offsets], []
    for index in estimated_parameters(problem):
        effect = np.concatenate([_effect(model, _column(problem, index)) for model in models])
        if np.linalg.norm(_fit(known, effect)[1]) <= _SHOWN**2 * np.linalg.norm(effect):
            found.append(index)
        else:
            known.append(effect)
    return found


def check_estimated(problem: Problem) -> None:
    """Raise a ProblemError for an estimated parameter from which no chain of the equations leads to a measurement."""
    if not (chosen := estimated_parameters(problem)):
        return
    import casadi as ca  # slow to import

    from mpcgen.model.graphs import jacobian
    from mpcgen.model.tracing import Argument, trace

    model: Any = problem.model
    groups = (model.states, problem.inputs, (*problem.disturbances, *problem.parameters))
    arguments = [
        Argument(fields, at := nominals(group), 0.1 * np.where(at == 0, 1, np.abs(at)))
        for fields, group in zip(named(problem), groups, strict=True)
    ]
    x, u, p = (ca.SX.sym("a", len(group)) for group in groups)
    try:
        change = trace(model.rhs if isinstance(model, ODE) else model.step, arguments, x.numel(), "", None)(x, u, p)
        if model.output is None:
            y = x[list(output_states(problem))]
        else:
            y = trace(model.output, arguments[::2], len(problem.outputs), "", None)(x, p)
    except ProblemError:
        return  # A build says what is wrong with the function.
    links, seen = (ca.DM(jacobian(values, ca.vertcat(x, p)).sparsity(), 1).full() > 0 for values in (change, y))
    shown = seen[measured_outputs(problem)].any(axis=0)
    for _ in links:
        shown |= links[shown[: len(links)]].any(axis=0)
    for index in chosen:
        if not shown[len(links) + len(problem.disturbances) + index]:
            problem.parameters[index]._refuse(
                "it cannot be estimated, because no measured output depends on it; measure something that it affects, "
                "or leave estimate out"
            )


def _column(problem: Problem, index: int) -> int:
    return len(problem.inputs) + len(problem.disturbances) + index


def _all_scales(sizes: Scales) -> Array:
    return np.concatenate([sizes.states, sizes.inputs, sizes.others])


def _probes(problem: Problem, sizes: Scales, count: int = _PROBES) -> Iterator[Array]:
    """Yield the nominal point and some near it: a gain has no effect at the first if its input is zero there."""
    point, reach = nominal_point(problem), _REACH * _all_scales(sizes)
    reach[len(reach) - len(problem.parameters) :] = 0
    yield point
    for shift in np.random.default_rng(0).uniform(-1, 1, (count // 2, len(point))):
        yield from (point + reach * shift, point - reach * shift)


def _scaled(problem: Problem, sizes: Scales, point: Array) -> Linearisation:
    """Return the sampled model at a point, in scales. An output that is not measured has rows of zeros."""
    model = linearise(problem, point, np.maximum(_all_scales(sizes), 1e-3 * np.abs(point)))
    x, v, rows = (
        sizes.states,
        np.append(sizes.inputs, sizes.others),
        (measured_outputs(problem) / sizes.outputs)[:, None],
    )
    C, D = model.C * x * rows, model.D * v * rows
    return replace(model, A=model.A * x / x[:, None], B=model.B * v / x[:, None], C=C, D=D, drift=model.drift / x)


def _output_peaks(problem: Problem, model: Linearisation) -> Array:
    return Steps.of(model.A, model.B, model.C, model.D, model.radius, problem.horizon).peaks()


def _at_rest(problem: Problem, sizes: Scales, point: Array) -> Linearisation | None:
    """Return the model at a steady state near a point, by Newton's method; None if it finds none."""
    n, free = len(sizes.states), len(sizes.states) + len(sizes.inputs)
    for _ in range(20):
        model = _scaled(problem, sizes, point)
        slopes = np.hstack([model.A - np.eye(n), model.B])[:, :free]
        # A state on which nothing depends, such as the distance covered, is left to run.
        rests = np.abs(np.vstack([slopes[:, :n], model.C])).max(axis=0) > 1e-12
        if not slopes.any():
            break
        step = np.linalg.lstsq(slopes[rests], model.drift[rests], rcond=1e-9)[0]
        if max(np.abs(model.drift[rests]).max(initial=0), 1e-3 * np.abs(step).max()) < _AT_REST:
            return model
        point = point - np.pad(step / max(1, np.abs(step).max()), (0, len(point) - free)) * _all_scales(sizes)
    return None


def _effect(model: Linearisation, column: int) -> Array:
    return np.append(model.B[:, column], model.D[:, column])


def _offset_effect(model: Linearisation, offset: Offset) -> Array:
    (kind, index), n = offset, len(model.A)
    return _effect(model, index) if kind == "input" else np.eye(n + len(model.C))[index + n * (kind == "output")]


def _fit(columns: list[Array], effect: Array) -> tuple[Array, Array]:
    """Return how much of an effect lies along each of some columns, and what is left."""
    matrix = np.reshape(columns, (len(columns), len(effect))).T
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix / np.where(lengths > 0, lengths, 1)
    shares = np.linalg.lstsq(matrix, effect, rcond=1e-9)[0]
    return np.asarray(shares, dtype=float), effect - matrix @ shares


def _roles(
    problem: Problem, offsets: tuple[Offset, ...], resting: list[Linearisation], moving: list[Linearisation]
) -> list[tuple[bool, int | None]]:
    """Tell of each parameter whether rest shows it, and in the place of which offset.

    This is Gaussian elimination on the steady effects that no change of the state explains. The pivot is the default
    offset that would take up most of the parameter's error.
    """
    n, nu = len(moving[0].A), len(problem.inputs)
    systems = [np.block([[model.A - np.eye(n), model.B[:, :nu]], [model.C, model.D[:, :nu]]]) for model in resting]
    # Equal rows keep the test the same however fast the sampling is.
    lengths = np.linalg.norm(systems, axis=2).max(axis=0)
    lengths[lengths < 1e-12] = 1
    views = [null_space((system[:, :n] / lengths[:, None]).T, rcond=1e-8).T / lengths for system in systems]
    pairs = list(zip(views, resting, strict=True))
    known = [[view @ _offset_effect(model, offset) for offset in offsets] for view, model in pairs]
    free = [] if names_offsets(problem) else list(range(len(offsets)))
    roles: list[tuple[bool, int | None]] = []
    for column in (_column(problem, index) for index in estimated_parameters(problem)):
        least = _SHOWN * max(np.linalg.norm(_effect(model, column) / lengths) for model in (*moving, *resting))
        effects = [view @ _effect(model, column) for view, model in pairs]
        fits = [_fit(columns, effect) for columns, effect in zip(known, effects, strict=True)]
        shares = np.max([np.abs(share) for share, _ in fits], axis=0)
        standby = max((j for j in free if shares[j] > least), key=lambda j: shares[j], default=None)
        is_new = bool(np.median([np.linalg.norm(left) for _, left in fits]) > least)
        roles.append((True, None) if is_new else (standby is not None, standby))
        for columns, effect in zip(known, effects, strict=True):
            if is_new:
                columns.append(effect)
            elif standby is not None:
                columns[standby] = effect
        free = [j for j in free if j != roles[-1][1]]
    return roles
