"""Other guesses: for a start that leads nowhere, a plateau, and a saddle.

The rules use these terms, for a horizon of P:

- W: the largest `weight * scale**2` in the cost.
- The error: the guess's tracking, terminal and squared costs, plus the size at nominal of any economic cost, plus 1e-4
  W for each stage at which a limit other than an input's binds. An error below 1e-10 W needs no other guess.
- A stalled step: its size s is below 1e-4, and `1e6 P W s^2` is below the error. The error must also differ by over a
  fifth from that of the last plan to be perturbed, so that one minimum is not examined again and again. `RTI` ignores a
  stall while the error falls by 1% from one such step to the next.

A simulation replaces the guess if a QP fails, or if a first step without a last solution is over 100 scales. Under
`SQP` it also does if that step leaves the dynamics and hard limits broken by 100 scales in all, or if the second step
is over 10 scales and ten times the first. The new guess is the cheapest of three simulations: with the guess's inputs,
with their targets, and with the last input held.

A shift is tried for each input of which a lasting change of one scale moves no weighted output and no `Cost` by 1e-5
scales. It is tried for every input when a step has stalled, and when `SQP` has ended among kinks, or has ended with an
economic cost and no last solution.

1. The input is shifted at all stages: up, then down, and then all such inputs together.
2. Each shift starts at the input's limit. It is halved up to six times, or bisected towards where it begins to have an
   effect.
3. A shift that helps, but by less than its move costs, is also tried as a ramp of 2 + P/8 moves, rounded down.
4. The first simulation that costs less than the guess replaces it.

A perturbation follows when a step has stalled and no shift helps. It has a fixed pattern, and is up to 1e-3 scales.
`SQP` perturbs by 1e-6 to 1e-5 scales instead (3e-3 in single precision), and does so more often: in every `solve` and
first `step`, when the error has doubled or has stopped changing at a new level, and while a nonlinear limit binds.
"""

from collections.abc import Iterator

import numpy as np

from mpcgen.reference.economic import FARTHEST_INPUT
from mpcgen.reference.law import Array
from mpcgen.reference.limits import RelaxLevel
from mpcgen.reference.linearisation import Linearisation
from mpcgen.reference.shooting import Sample, Shooting

# A first step of this many scales shows that the guess is no use.
WILD = 100
# The share of the largest weight below which an error is none.
NEGLIGIBLE = 1e-10
SAME = 1e-9
ROUNDS = 6


def simulated_starts(shooting: Shooting, sample: Sample, guess: Array) -> list[Array]:
    """Return the finite simulations with the guess's inputs, their targets, and the last ones; the cheapest first."""
    n = shooting.model.size
    starts: dict[float, Array] = {}
    tried = np.array([guess] * 3)
    tried[1, 1:, n:], tried[2, 1:, n:] = sample.goals.u, sample.u_prev
    for start in shooting.resimulate(sample, tried):
        cost = shooting.cost(sample, shooting.path(sample, start), RelaxLevel.INPUT_CONSTRAINTS)
        if np.isfinite(cost) and np.abs((start - guess) / shooting.scale).max() < 1e9:
            starts.setdefault(cost, start)
    return [starts[cost] for cost in sorted(starts)]


def remaining_error(shooting: Shooting, sample: Sample, guess: Array) -> float:
    """Return a guess's squared errors, and something for an economic cost and for each path limit that binds."""
    n, guess = shooting.model.size, guess.copy()
    guess[:, shooting.model.nx : n] = sample.s[shooting.model.nx :]
    path = shooting.path(sample, guess)
    lower, upper = shooting.rows.room(path)
    binding = (np.minimum(-lower, upper) < 1e-4) & (shooting.rows.relax_level < RelaxLevel.INPUTS)
    outputs = frozenset(shooting.objective.output_names)
    cost = np.sum(shooting.objective.residuals(path, sample.goals, outputs) ** 2)
    assert path.terms is not None
    cost += np.sum(path.terms[:, shooting.terms.squared] ** 2) + shooting.terms.economic_weight
    return float(cost + 1e-4 * shooting.typical_weight * binding.sum())


def is_stalled(shooting: Shooting, sample: Sample, size: float, error: float) -> bool:
    """Tell whether a step of this size is nothing beside the error, which is not the one that was last examined."""
    tiny = size < 1e-4 and 1e6 * (len(sample.d) - 1) * shooting.typical_weight * size**2 < error
    return tiny and 5 * abs(error - sample.examined_error) > error


def idle_inputs(linearisation: Linearisation) -> np.ndarray:
    """Tell for each input whether a lasting change of it moves no weighted output and no cost, linearised."""
    shooting = linearisation.shooting
    n, idle = shooting.model.size, np.ones(shooting.model.nu, dtype=bool)
    change = np.vstack([np.zeros((n, len(idle))), np.diag(shooting.input_scale)])
    slopes = linearisation.F, linearisation.C[1:], linearisation.T[1:]
    for F, C, T, weights in zip(*slopes, shooting.objective.tracking.table, strict=True):
        change[:n] = F @ change
        idle &= np.all(np.abs(T @ change / shooting.terms.scale[:, None]) < 1e-5, axis=0)
        idle &= np.all(np.abs(C @ change / shooting.output_scale[:, None])[weights > 0] < 1e-5, axis=0)
        if not idle.any():
            break
    return idle


def leave_plateau(
    shooting: Shooting, sample: Sample, guess: Array, chosen: np.ndarray, soft: RelaxLevel
) -> Array | None:
    """Return a simulation that costs less than the guess, with some of the `chosen` inputs shifted; or None."""
    n, inputs = shooting.model.size, frozenset(shooting.objective.input_names)

    def judge(path: Array) -> tuple[float, float, float]:
        signals = shooting.path(sample, path)
        cost, effort = shooting.cost(sample, signals, soft), shooting.objective.residuals(signals, sample.goals, inputs)
        terminal = shooting.objective.terminal_root
        effort = effort[: len(effort) - (0 if terminal is None else len(terminal))]
        return (
            cost,
            cost - float(effort @ effort),
            shooting.rows.excess(signals)[shooting.rows.relax_level > soft].sum(),
        )

    shifts = [np.append(np.zeros(n), shift) for shift in _shifts(shooting, guess[1:, n:], chosen)]
    # The likely trials are simulated together.
    likely = [(i, 0.5**halvings) for i in range(len(shifts)) for halvings in range(ROUNDS)]
    starts = np.array([guess, *(guess + share * shifts[i] for i, share in likely)])
    unshifted, *paths = shooting.resimulate(sample, starts)
    simulated = dict(zip(likely, paths, strict=True))
    base, base_error, base_violation = judge(unshifted)
    bar = min(base, judge(guess)[0])
    ramp = np.minimum(np.arange(len(guess)) / (2 + (len(guess) - 1) // 8), 1)
    for i, shift in enumerate(shifts):
        # Halve the shift until it has no effect, and then bisect towards the plateau's edge.
        low, high, share, rounds = 0.0, 1.0, 1.0, 0
        while rounds < (2 if low else 1) * ROUNDS and low < 1:
            known = simulated.get((i, share))
            trial = shooting.resimulate(sample, guess + share * shift) if known is None else known
            cost, error, violation = judge(trial)
            allowed, gain = violation <= base_violation + SAME, base_error - error
            rounding = SAME * (shooting.cost_size(base) + shooting.cost_size(cost))
            if allowed and gain > rounding:
                if cost < bar - rounding:
                    return trial
                # It helps, but not by as much as the move costs. Smaller moves cost less.
                trial = shooting.resimulate(sample, guess + np.outer(ramp, share * shift))
                cost, _, violation = judge(trial)
                if violation <= base_violation + SAME and cost < bar - rounding:
                    return trial
            little = rounding + shooting.cost_size(base) / 10000  # The plan may be a hair off the plateau.
            low, high = (share, high) if allowed and gain >= -little and (gain <= little or low) else (low, share)
            share, rounds = (low + high) / 2, rounds + 1
    return None


def _shifts(shooting: Shooting, u: Array, chosen: np.ndarray) -> Iterator[Array]:
    """Yield the shifts that take one chosen input to a limit, and then all of them to their farther limits."""
    (low, high), scale = shooting.input_range(), shooting.input_scale
    far = 2 * scale + np.abs(u - shooting.u0)
    up, down = (np.minimum(room, far).max(axis=0) for room in (high[:-1] - u, u - low[:-1]))
    up, down = (np.where(room > 1e-4 * scale, room, 0) * chosen for room in (up, down))
    for j in np.flatnonzero(chosen):
        yield from (shift * (np.arange(len(scale)) == j) for shift in (up, -down) if shift[j])
    if chosen.sum() > 1 and (up.any() or down.any()):
        yield np.where(down > 1.01 * up, -down, up)


def falls_without_bound(shooting: Shooting, sample: Sample, guess: Array, step: Array, soft: RelaxLevel) -> bool:
    """Tell whether the cost falls all the way to inputs out of all range, as `step` is repeated 1, 4, 16, ... times."""
    n, scale, (low, high) = shooting.model.size, shooting.input_scale, shooting.input_range()
    down, up = np.transpose([shooting.limits.reach(j) for j in range(len(scale))])
    change = step[1:, n:] / scale
    falling, rising = (change < -0.01) & np.isinf(low[:-1]) & np.isinf(down), (change > 0.01) & np.isinf(high[:-1])
    if not np.any(falling | rising & np.isinf(up)):
        return False
    start, *paths = shooting.resimulate(sample, guess + np.multiply.outer([0, *4.0 ** np.arange(13)], step))

    def judge(path: Array) -> tuple[float, float]:
        signals = shooting.path(sample, path)
        excess = shooting.rows.excess(signals)[shooting.rows.relax_level > soft].sum()
        return shooting.cost(sample, signals, soft), excess

    last = judge(start)
    for path in paths:
        found = judge(path)
        if not (found[0] < last[0] and found[1] <= last[1] + 1e-5):
            return False
        if (
            np.abs((path[1:, n:] - shooting.u0) / scale).max() > FARTHEST_INPUT
            or found[0] < -1e15 * shooting.typical_weight
        ):
            return True
        last = found
    return False


def perturbed(shooting: Shooting, sample: Sample, guess: Array, size: float) -> Array | None:
    """Move each state and input by up to `size` scales in a pattern with no symmetry; None if the model then fails."""
    model, (low, high) = shooting.model, shooting.input_range()
    k, i = np.indices((len(guess), model.nx + model.nu))
    lasting, passing = 2 * ((7 * i + 9) % 11) - 9, (5 * k * k + 3 * k * i + 7 * k + i) % 13 - 6
    # Nothing would undo a move that has no effect and no weight.
    passing[:-1, model.nx :] *= shooting.objective.effort.table + shooting.objective.movement.table > 0
    x, u = np.hsplit(size * (2 * (lasting + passing) + 1) / 35 * model.argument_scale, [model.nx])
    guess, inputs = guess.copy(), guess[1:, model.size :] + u[:-1]
    guess[:, : model.nx] += x
    guess[1:, model.size :] += np.where((inputs > high[:-1]) | (inputs < low[:-1]), -u[:-1], u[:-1])
    guess = shooting.consistent(sample, guess)
    return guess if np.isfinite(shooting.merit_terms(sample, guess, RelaxLevel.SOFT)).all() else None
