"""The linear loop that a controller closes while no limit binds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import svdvals

from mpcgen.backends.native.condense import Arguments, condense
from mpcgen.lowering.form import Array, LinearModel, Lowered, Subsystem
from mpcgen.lowering.pip import PipModel
from mpcgen.model.coordinates import spectral_radius


@dataclass(frozen=True, eq=False)
class Law:
    """An unconstrained controller. Its matrices give u(k) from ``[s; u(k-1); r; d; 1]``."""

    gain: Array
    first_round: Array  #: the same after one round; near rest, plans agree at once
    contraction: float  #: by how much each round shrinks the plans' distance from agreement
    condition: float  #: of the worst Hessian, in scaled inputs
    spread: float  #: the same, without the steep direction that each growing mode adds


def linear_model(form: Lowered) -> LinearModel:
    assert isinstance(form.model, LinearModel)
    return form.model


def unconstrained_law(form: Lowered) -> Law:
    """Read the law off the same condensed problems that the native back end solves."""
    layout, nu, ny, nd = Arguments(form), len(form.inputs), len(form.outputs), len(form.disturbances)
    r, d, one = np.split(np.eye(layout.r + ny + nd + 1)[layout.r :], [ny, ny + nd])
    stages = [r] * layout.ahead + [np.pad(d, ((0, form.derived), (0, 0)))] * layout.ahead
    arguments = np.vstack(
        [np.eye(layout.r, one.size), *stages, np.zeros((layout.one - layout.parameters, one.size)), one]
    )
    owners = np.repeat(np.arange(nu), form.moves.sum(axis=0))
    own, heard, condition = (
        np.zeros((len(owners), arguments.shape[1])),
        np.zeros((len(owners), layout.count - layout.plans)),
        1.0,
    )
    spread, growing = 1.0, _growing_modes(form)
    everything = Subsystem("", tuple(range(nu)), tuple(range(ny)), ())
    for subsystem in form.rounds.subsystems if form.rounds else [everything]:
        qp, rows = condense(form, subsystem), np.isin(owners, subsystem.inputs)
        # The first rows are the inputs at their moves, in variables whose Hessian is the identity.
        slopes, by_argument, by_plan = np.hsplit(qp.rows[: qp.variables], [qp.variables, qp.variables + layout.plans])
        own[rows], heard[rows] = by_argument @ arguments, by_plan
        singular = svdvals(slopes)
        condition = max(condition, float(singular[0] / singular[-1]) ** 2)
        spread = max(spread, float(singular[0] / singular[max(len(singular) - 1 - growing, 0)]) ** 2)
    if not form.rounds:
        return Law(own[layout.plan_start], own[layout.plan_start], 0.0, condition, spread)
    plans = first = own + heard @ arguments[form.model.size + owners]
    for _ in range(min(form.rounds.most, 1000) - 1):
        plans = own + heard @ plans
    contraction = spectral_radius(heard)
    return Law(plans[layout.plan_start], first[layout.plan_start], contraction, condition, spread)


def _growing_modes(form: Lowered) -> int:
    """Count the modes that grow tenfold while the inputs move. The solvers predict those along a stable loop."""
    n, stages = len(form.states), int(np.flatnonzero(form.moves.any(axis=1))[-1]) + 1
    return int(np.sum(np.abs(np.linalg.eigvals(linear_model(form).dynamics[:n, :n])) > 10 ** (1 / stages)))


def one_sample(form: Lowered, gain: Array) -> tuple[Array, Array]:
    """Return the next ``[s; u(k-1)]`` and the outputs, both from ``[s; u(k-1); r; d; 1]``."""
    model, unit = linear_model(form), np.eye(gain.shape[1])
    point = np.vstack([unit[: model.size], gain, unit[-1 - len(form.disturbances) : -1]])
    return np.vstack([model.dynamics @ point, gain]), model.outputs @ point


def moving(form: Lowered, offsets: int) -> NDArray[np.intp]:
    """Return the entries of ``[s; u(k-1)]`` that are not offsets."""
    return np.r_[: len(form.states), len(form.states) + offsets : form.model.size + len(form.inputs)]


def state_feedback_loop(form: Lowered, gain: Array, offsets: int) -> Array:
    """Return the dynamics of the loop when the estimate is exact."""
    kept = moving(form, offsets)
    return one_sample(form, gain)[0][np.ix_(kept, kept)]


def pip_loop(model: PipModel) -> Array:
    """Return the dynamics of the state's change and the outputs under a PIP law."""
    n, ny = len(model.change), len(model.outputs)
    change = np.hstack([model.dynamics[:n, :n], np.zeros((n, ny))])
    change += model.dynamics[:n, model.size :] @ model.law * np.repeat([1, -1], [n, ny])
    return np.vstack([change, model.outputs[:, :n] @ change + np.eye(ny, n + ny, n)])


def estimator_loop(form: Lowered) -> Array:
    """Return the dynamics of a Kalman filter's error."""
    estimator = linear_model(form).estimator
    size = len(estimator.dynamics)
    assert estimator.gain is not None
    return estimator.dynamics[:, :size] @ (np.eye(size) - estimator.gain @ estimator.measurement[:, :size])


def mismatched_loop(form: Lowered, gain: Array, plant: Lowered, plant_offsets: int) -> Array:
    """Return the dynamics of ``[estimate; u(k-1); plant]``, where the plant is another form's model."""
    ours, theirs, nu = linear_model(form).estimator, linear_model(plant).estimator, len(form.inputs)
    size, n = len(ours.dynamics), len(plant.states)
    estimate, last, state = np.vsplit(np.eye(size + nu + len(theirs.dynamics)), [size, size + nu])
    to_plant = np.array([[a.scale / b.scale] for a, b in zip(form.inputs, plant.inputs, strict=True)])
    from_plant = np.array([[b.scale / a.scale] for a, b in zip(form.outputs, plant.outputs, strict=True)])

    measured = from_plant * theirs.measurement[:, : len(state) + nu] @ np.vstack([state, to_plant * last])
    error = measured - ours.measurement[:, : size + nu] @ np.vstack([estimate, last])
    if ours.gain is None:
        estimate[len(form.states) : len(form.states) + len(error)] = error
    else:
        estimate = estimate + ours.gain @ error
    u = gain[:, : form.model.size + nu] @ np.vstack([estimate[: form.model.size], last])
    following = np.vstack(
        [
            ours.dynamics[:, : size + nu] @ np.vstack([estimate, u]),
            u,
            theirs.dynamics[:, : len(state) + nu] @ np.vstack([state, to_plant * u]),
        ]
    )
    kept = np.delete(np.arange(len(following)), size + nu + n + np.arange(plant_offsets))
    return following[np.ix_(kept, kept)]
