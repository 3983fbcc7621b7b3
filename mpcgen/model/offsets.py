"""Where a Kalman filter's integrating offsets go, and whether it can estimate everything.

By default they go on the outputs, or else on the inputs first, and only where they stay detectable.

- An output is passed over for a later one whose offset is about five times easier to detect, such as a speed or a
  current that is near zero at any rest.
- Where a nonlinear model has no slope at nominal, as with the steering of a car at rest, detectability is judged at a
  point nearby. At nominal, an offset must then be either detectable or without effect.
- A nonlinear model never gets offsets on both a state and the output of the same name.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpcgen.model.copies import hidden_subspace
from mpcgen.model.linearisation import linearise, nominal_point
from mpcgen.model.realisation import model_states
from mpcgen.model.scales import Scales
from mpcgen.problem.options import Kalman
from mpcgen.problem.problem import Problem
from mpcgen.problem.sensors import measured_outputs
from mpcgen.problem.structure import estimator_of, is_nonlinear, largest_weights, names_of
from mpcgen.problem.values import Array

Offset = tuple[str, int]
STABLE = 1 - 1e-6
_RIVALRY = 0.21  #: an output is passed over if its offset shows less than this share as clearly as another's


def signals_by_kind(problem: Problem) -> dict[str, list[str]]:
    """Return the names that an offset or a constraint may use; an earlier kind wins a shared name."""
    kinds = {"input": problem.inputs, "output": problem.outputs, "state": model_states(problem)}
    return {kind: names_of(signals) for kind, signals in kinds.items()}


def find_signal(problem: Problem, name: str) -> Offset:
    return next((kind, names.index(name)) for kind, names in signals_by_kind(problem).items() if name in names)


def scaled_model(sizes: Scales) -> tuple[Array, Array, Array, Array]:
    """Return the sampled (A, B, C, D) from the inputs, in units of the scales."""
    model, x, y, u = sizes.model, sizes.states, sizes.outputs[:, None], sizes.inputs
    B, D = model.B[:, : len(u)], model.D[:, : len(u)]
    return model.A * x / x[:, None], B * u / x[:, None], model.C * x / y, D * u / y


def as_measured(problem: Problem, sizes: Scales) -> Scales:
    """Return the scales with a model in which the outputs that have no sensor show nothing."""
    model, measured = sizes.model, measured_outputs(problem)[:, None]
    return replace(sizes, model=replace(model, C=np.where(measured, model.C, 0), D=np.where(measured, model.D, 0)))


def state_directions(sizes: Scales) -> Array:
    """Return a column for each declared state: the change in `scaled_model`'s state when that one moves alone."""
    return sizes.model.inverse * sizes.spreads / sizes.states[:, None]


class SteadyEffects:
    """The steady effects on the state equation and the measurements that the estimate can already explain.

    An offset is detectable exactly when its own effect lies outside their span.
    """

    def __init__(self, sizes: Scales) -> None:
        A, B, C, D = scaled_model(sizes)
        n = len(A)
        system = np.block([[A - np.eye(n), B], [C, D]])
        system[np.abs(system) < 1e-13] = 0
        # Equal rows keep the test the same however fast the sampling is.
        lengths = np.linalg.norm(system, axis=1, keepdims=True)
        system = system / np.where(lengths > 0, lengths, 1)
        unit = np.eye(len(system))
        self._effects = {"input": system[:, n:], "output": unit[:, n:], "state": unit[:, :n]}
        if not np.array_equal(directions := state_directions(sizes), np.eye(n)):
            self._effects["state"] = unit[:, :n] @ directions / np.where(lengths > 0, lengths, 1)
        U, singular, _ = np.linalg.svd(system[:, :n], full_matrices=False) if n else (unit[:, :0], np.zeros(0), None)
        self._span = U[:, singular > 1e-10]

    def _new_part(self, offset: Offset, least: float) -> Array | None:
        effect = new = self._effects[offset[0]][:, offset[1]]
        for _ in range(2):
            new = new - self._span @ (self._span.T @ new)
        return new if np.linalg.norm(new) > least * np.linalg.norm(effect) else None

    def new_share(self, offset: Offset) -> float:
        """Return the share of an offset's effect that is new."""
        new = self._new_part(offset, 0)
        return (
            0.0 if new is None else float(np.linalg.norm(new) / np.linalg.norm(self._effects[offset[0]][:, offset[1]]))
        )

    def confuses(self, offset: Offset, least: float) -> bool:
        """Tell whether an offset has an effect, of which less than the share `least` is new."""
        return bool(self._effects[offset[0]][:, offset[1]].any()) and self._new_part(offset, least) is None

    def add(self, offset: Offset, least: float) -> bool:
        """Take an offset in if at least the share `least` of its effect is new."""
        if (new := self._new_part(offset, least)) is not None:
            self._span = np.column_stack([self._span, new / np.linalg.norm(new)])
        return new is not None


def at_nominal(problem: Problem, sizes: Scales) -> Scales:
    """Return the scales with the model at the nominal point. Where that has no slope, theirs is from a point nearby."""
    if not is_nonlinear(problem):
        return sizes
    point, steps = nominal_point(problem), np.concatenate([sizes.states, sizes.inputs, sizes.others])
    with np.errstate(all="ignore"):
        return replace(sizes, model=linearise(problem, point, np.maximum(steps, 1e-3 * np.abs(point))))


def detectable_offsets(problem: Problem, sizes: Scales, offsets: tuple[Offset, ...]) -> list[bool]:
    """Tell of each offset whether the outputs can tell it from the states and the offsets before it."""
    effects = SteadyEffects(as_measured(problem, sizes))
    return [effects.add(offset, 1e-9) for offset in offsets]


def hidden_states(problem: Problem, sizes: Scales) -> str:
    """Name the states with a non-stable mode that no measured output shows; empty if there are none."""
    A, _, C, _ = scaled_model(as_measured(problem, sizes))
    hidden = hidden_subspace(A, C, discrete=True, margin=1 - STABLE)
    return mostly(hidden, signals_by_kind(problem)) if hidden.size else ""


def names_offsets(problem: Problem) -> bool:
    """Tell whether the user placed the offsets."""
    return isinstance(problem.estimator, Kalman) and problem.estimator.offsets is not None


def place_offsets(problem: Problem, sizes: Scales) -> tuple[Offset, ...]:
    ny, estimator = len(problem.outputs), estimator_of(problem)
    if isinstance(problem.estimator, Kalman) and problem.estimator.offsets is not None:
        return tuple(_named_offset(problem, problem.estimator, name) for name in problem.estimator.offsets)
    if estimator == "state":
        return ()
    # With offsets on the outputs, a load on the inputs fades only as fast as the plant's slowest mode. A nonlinear
    # model keeps them while it is stable, since an offset on an input could take it out of its domain. Offsets on the
    # inputs also forgive less of a wrong model, but only they let a reading bear on an unmeasured output's setpoint.
    measured = measured_outputs(problem)
    brisk = STABLE if is_nonlinear(problem) else np.exp(-1 / problem.horizon)
    if estimator != "kalman":
        return tuple(("state" if estimator == "past" else "output", i) for i in range(ny))
    if not largest_weights(problem)[0][~measured].any() and _sensors_settle(problem, sizes, brisk):
        return tuple(("output", i) for i in range(ny) if measured[i])
    names = signals_by_kind(problem)
    candidates = [(kind, i) for kind, group in names.items() for i in range(len(group))]
    candidates = [(kind, i) for kind, i in candidates if kind != "output" or measured[i]]
    while True:
        chosen = _first_detectable(problem, sizes, candidates)
        # With an offset on a state and one on its measurement too, nothing but its side effects would tell the state.
        moved = {names[kind][i] for kind, i in chosen if kind == "state" and is_nonlinear(problem)}
        if not (twice := [(kind, i) for kind, i in chosen if kind == "output" and names[kind][i] in moved]):
            return chosen
        candidates.remove(twice[0])


def _sensors_settle(problem: Problem, sizes: Scales, radius: float) -> bool:
    """Tell whether the model is stable, and every pole that a sensor shows lies within this radius."""
    if sizes.model.radius < radius or sizes.model.radius >= STABLE or measured_outputs(problem).all():
        return bool(sizes.model.radius < radius)
    A, _, C, _ = scaled_model(as_measured(problem, sizes))
    slow, hidden = (hidden_subspace(A, rows, discrete=True, margin=1 - radius) for rows in (0 * C, C))
    return slow.shape == hidden.shape


def _named_offset(problem: Problem, kalman: Kalman, name: str) -> Offset:
    """An output that is not measured leaves its name to a state."""
    (kind, index), states = find_signal(problem, name), signals_by_kind(problem)["state"]
    if kind != "output" or problem.outputs[index].measured:
        return kind, index
    if name not in states:
        kalman._refuse(f'offsets: "{name}" is not measured, so nothing could tell its offset')
    return "state", states.index(name)


def _first_detectable(problem: Problem, sizes: Scales, candidates: list[Offset]) -> tuple[Offset, ...]:
    # An offset may be idle at the nominal point, as on the steering of a car at rest. But it must not be mistaken for a
    # state there, as it would on the heading: the estimates of both would wander while the plant stood still.
    effects, at_rest = (SteadyEffects(as_measured(problem, each)) for each in (sizes, at_nominal(problem, sizes)))
    chosen, sensors = set[Offset](), measured_outputs(problem).sum()

    def is_wanted(offset: Offset) -> bool:
        return len(chosen) < sensors and offset not in chosen and not at_rest.confuses(offset, 1e-8)

    # An offset that is barely detectable would be estimated slowly, so it is taken only when no other will do.
    for least in (1e-2, 1e-4, 1e-8):
        for offset in candidates:
            if not is_wanted(offset):
                continue
            rivals = (other for other in candidates if offset[0] == other[0] == "output" and is_wanted(other))
            if effects.add(offset, max(least, _RIVALRY * max(map(effects.new_share, rivals), default=0))):
                at_rest.add(offset, 1e-8)
                chosen.add(offset)
    return tuple(offset for offset in candidates if offset in chosen)


def undetectable(problem: Problem, sizes: Scales, offsets: tuple[Offset, ...], process_noise: Array) -> str | None:
    """Say why a steady-state Kalman filter does not exist, if it does not."""
    A, names = scaled_model(sizes)[0], signals_by_kind(problem)
    if hidden := hidden_states(problem, sizes):
        which = "output" if measured_outputs(problem).all() else "measured output"
        return (
            f"the model is not detectable: no {which} shows the non-stable mode of {hidden}; "
            "measure it, remove it from the model, or use estimator=OutputBias()"
        )
    for (kind, index), seen in zip(offsets, detectable_offsets(problem, sizes, offsets), strict=True):
        if not seen and names_offsets(problem):
            return (
                f'the offset on {kind} "{names[kind][index]}" is not detectable: the outputs cannot tell it from the '
                "states and the other offsets; leave offsets out to have them placed"
            )
    if not process_noise.all():
        directions = state_directions(sizes).T
        driven = [directions[process_noise > 0], directions[[i for kind, i in offsets if kind == "state"]]]
        driven.append(scaled_model(sizes)[1].T[[i for kind, i in offsets if kind == "input"]])
        quiet = hidden_subspace(A.T, np.vstack(driven), discrete=True, margin=1 - STABLE)
        if quiet.size and np.any(np.abs(np.linalg.eigvals(quiet.T @ A @ quiet)) < 1 / STABLE):
            return f"the filter would never correct {mostly(quiet, names)}; give it a positive process_noise"
    return None


def mostly(basis: Array, names: dict[str, list[str]]) -> str:
    """Name the states that make up most of some directions, which are the columns of `basis`."""
    shares = np.linalg.norm(basis, axis=1)
    return ", ".join(f'"{names["state"][i]}"' for i in np.flatnonzero(shares > 0.3 * shares.max())[:6])
