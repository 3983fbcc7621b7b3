"""Repeating the Gauss-Newton step until it vanishes."""

import numpy as np

from mpcgen.reference.law import Array
from mpcgen.reference.optimiser import Optimum
from mpcgen.reference.shooting import Sample, Shooting
from mpcgen_runtime.status import Status

# Below this step, in scales, the cost changes too little to guide a line search.
NEAR = 1e-4
MEMORY = 8


def converge(
    shooting: Shooting, sample: Sample, guess: Array, max_iterations: int, tolerance: float
) -> tuple[Array, Optimum | None, Status, int]:
    """Return a local minimum, the last quadratic program's optimum, the status and the number of programs solved."""
    guess = _consistent(shooting, sample, guess)
    best, price = None, 0.0
    recent: list[tuple[Array, Array]] = []
    for iteration in range(1, max_iterations + 1):
        if (result := shooting.gauss_newton(sample, guess)) is None:
            return guess, best, Status.NUMERICAL, iteration
        solution, best = result
        step = (solution - guess) / shooting.scale
        size = np.abs(step).max()
        if size <= tolerance or best.status > Status.INFEASIBLE:
            return solution, best, best.status, iteration
        if size < NEAR or (recent and size < 10 * NEAR):
            recent = [*recent[-MEMORY:], (solution, step)]
            guess = _extrapolate(recent)
        else:
            recent = []
            guess, price = _line_search(shooting, sample, guess, solution, best, price)
    return guess, best, Status.MAX_ITERATIONS, max_iterations


def _consistent(shooting: Shooting, sample: Sample, guess: Array) -> Array:
    """Make a guess start at the sample, keep its offsets, and move its inputs only where they may move."""
    nx, n = shooting.model.nx, shooting.model.size
    guess = guess.copy()
    guess[0], guess[:, nx:n] = np.append(sample.s, sample.u_prev), sample.s[nx:]
    for k, moving in enumerate(shooting.objective.moves):
        guess[k + 1, n:] = np.where(moving, shooting.limits.clip(guess[k + 1, n:], guess[k, n:]), guess[k, n:])
    return guess


def _line_search(
    shooting: Shooting, sample: Sample, guess: Array, solution: Array, best: Optimum, price: float
) -> tuple[Array, float]:
    """Go as far towards `solution` as lowers ``cost + price * broken``. Return that point and the price."""
    cost, broken = shooting.judge(sample, guess, best.softened)
    # The price must make the step a descent. It may fall again, or one bad guess would slow all later steps.
    needed = 2 * (best.cost - cost) / broken if broken > 1e-12 else 0.0
    price = max(needed, (price + needed) / 2, 0.0)
    merit = cost + price * broken
    for length in 0.5 ** np.arange(30):
        trial = guess + length * (solution - guess)
        trial_cost, trial_broken = shooting.judge(sample, trial, best.softened)
        if trial_cost + price * trial_broken <= merit - 0.1 * length * (merit - best.cost) + 1e-13 * merit:
            break
    return trial, price


def _extrapolate(recent: list[tuple[Array, Array]]) -> Array:
    """Mix recent solutions so that their steps cancel (Anderson's method).

    Gauss-Newton leaves out the model's curvature, so alone it converges slowly, or circles, where errors are large.
    """
    solutions, steps = (np.array(part) for part in zip(*recent, strict=True))
    differences = (steps[:-1] - steps[-1]).reshape(len(steps) - 1, steps[0].size)
    shares = np.linalg.lstsq(differences.T, -steps[-1].ravel(), rcond=1e-6)[0]
    return solutions[-1] + np.tensordot(shares, solutions[:-1] - solutions[-1], 1)
