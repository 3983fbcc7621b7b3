"""`SQP` to convergence, or one `RTI` step per sample, from guesses that carry over.

A cost that falls without bound gives `NUMERICAL`, and the last input is held. Any of these shows it, with `E` as in
`economic.py`:

- `SQP` plans an input 1e5 scales from nominal.
- A step of `RTI` moves an input by over 2 scales, and with `1e-6 E` in place of `1e-3 E` it would move one by over
  1000.
- The simulated cost keeps falling, within the hard limits, as a step is repeated 1, 4, 16, ... times until an input is
  1e5 scales out. That is tried after each step of `RTI`, and after `SQP`'s last iteration, if the step moved an input
  by over 0.01 scales in a direction in which it has no limit.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from mpcgen.model import defaults
from mpcgen.problem import SQP, Problem
from mpcgen.reference.economic import Multipliers
from mpcgen.reference.guesses import Guess
from mpcgen.reference.law import Array, Plan
from mpcgen.reference.limits import RelaxLevel
from mpcgen.reference.projection import secure
from mpcgen.reference.realtime import RealTimeStep
from mpcgen.reference.shooting import Sample, Shooting
from mpcgen.reference.sqp import Search
from mpcgen_runtime.status import Status

#: What an optimisation starts from.
Attempt = tuple[Sample, Array, Multipliers | None]


class Iteration(ABC):
    """The half of a law that keeps the guesses that each optimisation starts from. The other half is an estimator."""

    def __init__(self, problem: Problem, shooting: Shooting) -> None:
        self.shooting, self.horizon, self.solver = shooting, problem.horizon, defaults(problem).solver
        # What the caller has given, for the next "step" and the next "solve".
        self.given: dict[str, Guess] = {}
        self.attempt: Attempt | None = None
        # The last good solutions of `plan` and of `solve`; and what the present sample makes of the first.
        self.planned: Array | None = None
        self.solved: Array | None = None
        self.shifted: Array | None = None
        # The arguments of a `solve` that ran out of iterations.
        self.unfinished: list[float] | None = None
        # The next sample's `examined_error` and `last_error`: from the last optimisation, and from each kind of call.
        self.errors = self.errors_in_steps = self.errors_in_plans = 0.0, 0.0
        # With an economic cost, `RTI` carries its multipliers over in the same way.
        self.multipliers: Multipliers | None = None
        self.multipliers_in_steps: Multipliers | None = None
        self.multipliers_in_plans: Multipliers | None = None
        # The last solution, if the search for it had trouble with kinks.
        self.among_kinks: Array | None = None

    @abstractmethod
    def estimated_state(self) -> Array:
        """Return the estimate of the state `s` that the optimiser predicts."""

    @abstractmethod
    def estimated_sample(self, r: Array, u: Array, d: Array) -> Sample:
        """Return what an optimisation from the estimate is given."""

    @abstractmethod
    def known_sample(self, x: Array, r: Array, u: Array, d: Array) -> Sample:
        """Return the same for a known state, with no offsets."""

    def forget_solutions(self) -> None:
        """Have no solution to build on."""
        self.planned = self.solved = self.shifted = None

    def shift_solution(self) -> None:
        """Carry the last solution over the past sample."""
        self.shifted, self.planned = _shift(self.planned), None

    def plan(self, r: Array, u: Array, d: Array) -> Plan:
        """Plan from the estimate."""
        sample = self.estimated_sample(r, u, d)
        guess = self.given.pop("step", self.shifted)
        plan, self.planned = self._from(sample, guess, self.errors_in_steps, self._later(self.multipliers_in_steps))
        self.errors_in_steps, self.multipliers_in_steps = self.errors, self.multipliers
        return plan

    def solve(self, x: Array, r: Array, u: Array, d: Array) -> Plan:
        """Plan from a known state, with no offsets."""
        sample = self.known_sample(x, r, u, d)
        if resumed := self.unfinished == (asked := np.concatenate([x, r.ravel(), u, d.ravel()]).tolist()):
            guess = self.solved
        else:
            guess = None if isinstance(self.solver, SQP) or self.unfinished else _shift(self.solved)
        start = self.given.pop("solve", guess)
        multipliers = self.multipliers_in_plans if resumed else self._later(self.multipliers_in_plans)
        plan, self.solved = self._from(sample, start, self.errors_in_plans, multipliers)
        self.errors_in_plans, self.multipliers_in_plans = self.errors, self.multipliers
        self.unfinished = asked if plan.status == Status.MAX_ITERATIONS else None
        return plan

    def _from(
        self, sample: Sample, guess: Guess | Array | None, errors: tuple[float, float], multipliers: Multipliers | None
    ) -> tuple[Plan, Array | None]:
        if isinstance(guess, Guess):
            return self.optimise(sample, guess.start(self.shooting, sample, self._resting(sample.s, sample.u_prev)))
        if guess is None:
            return self.optimise(sample, self._resting(sample.s, sample.u_prev))
        warm = replace(sample, cold=False, examined_error=errors[0], last_error=errors[1])
        return self.optimise(warm, guess, multipliers)

    def _later(self, multipliers: Multipliers | None) -> Multipliers | None:
        return multipliers and multipliers.shifted(self.shooting)

    def optimise(
        self, sample: Sample, guess: Array, multipliers: Multipliers | None = None
    ) -> tuple[Plan, Array | None]:
        """Return the plan, and its states and inputs if the next call can build on them."""
        shooting, solver, self.attempt = self.shooting, self.solver, (sample, guess, multipliers)
        search: Search | RealTimeStep
        if isinstance(solver, SQP):
            search = Search(shooting, sample, guess, solver)
            status, self.among_kinks = search.status, search.solution if search.on_kinks else None
        else:
            search = RealTimeStep(shooting, sample, guess, multipliers)
            self.multipliers = search.multipliers
            status, self.errors = search.status, search.errors
        best, count = search.best, search.iterations
        solution = self._resting(sample.s, sample.u_prev) if search.solution is None else search.solution
        solution, lost = secure(shooting, sample, solution, status)
        conflicts = best.conflicts if best and status == Status.INFEASIBLE else ()
        if lost and status < Status.INFEASIBLE:
            status, conflicts = Status.INFEASIBLE, lost

        path = shooting.path(sample, solution)
        cost = shooting.cost(sample, path, best.softened if best else RelaxLevel.SOFT)
        if not np.isfinite(cost):
            status, conflicts = Status.NUMERICAL, ()
        x = path.x[:, : shooting.model.declared]
        plan = Plan(path.u[1:], path.y[1:], cost, status, count, conflicts, best.binding if best else 0, x)
        useful = status <= Status.SOFT_LIMIT or status == Status.MAX_ITERATIONS
        # From rest, a curved limit that is out of reach would seem within it again.
        useful |= status == Status.INFEASIBLE and shooting.economic and not isinstance(solver, SQP)
        return plan, solution if useful else None

    def repeat(self, attempts: list[Attempt], stir: float) -> Plan:
        """Take a run of real-time steps again, with `Shooting.stir` set. Return the last plan, and leave no trace."""
        own, self.shooting.stir, solution = self.attempt, stir, None
        for sample, guess, multipliers in attempts:
            if (shifted := _shift(solution)) is not None:
                guess, multipliers = shifted, self._later(self.multipliers)
            plan, solution = self.optimise(sample, guess, multipliers)
        self.attempt, self.shooting.stir = own, 0
        return plan

    def _resting(self, s: Array, u: Array) -> Array:
        return np.tile(np.append(s, u), (self.horizon + 1, 1))


def _shift(solution: Array | None) -> Array | None:
    return None if solution is None else np.vstack([solution[1:], solution[-1]])
