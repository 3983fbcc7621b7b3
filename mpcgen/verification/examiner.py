"""The reference, with the extra questions that `verify` puts to it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mpcgen.problem import SQP, Problem
from mpcgen.reference import Reference
from mpcgen.reference.law import Array, Plan
from mpcgen.reference.nonlinear import NonlinearMPC

NEAR_LIMIT = "had a limit within the tolerance of being met or missed, and agree on one side of it"
OTHER_MINIMUM = "agree with the reference once it starts nearer to them: the problem has several local minima"

# However early the problem tells its solver to stop, the reference goes on to the minimum.
ITERATIONS = 100


class Examiner(Reference):
    """Shows its plans, and looks for other right answers where the problem has more than one."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        law = self._law
        if isinstance(law, NonlinearMPC) and isinstance(law.solver, SQP):
            law.solver = SQP(max_iterations=max(ITERATIONS, law.solver.max_iterations), tolerance=1e-8)
        self._again: Callable[[], Plan] | None = None
        self._u_prev = self._last_u

    def plan_step(self, y: Array, r: Array, d: Array | None) -> Plan:
        """Run one sample, and return its whole plan."""
        self._prepare(r, d)
        setpoints, disturbances = self._read_ahead(r, d)
        self._u_prev = self._last_u
        plan = self._feedback(self._y.read("y", y))
        self._again = partial(self._law.plan, setpoints, self._u_prev, disturbances) if plan.cost >= 0 else None
        return plan

    def solve(
        self, x: ArrayLike, r: ArrayLike | None = None, u_prev: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> Plan:
        """Return the plan from a known state."""
        plan = super().solve(x, r, u_prev, d)
        setpoints, disturbances = self._read_ahead(r, d)
        self._u_prev = self._last_u if u_prev is None else self._u.read("u_prev", u_prev)
        again = partial(self._law.solve, self._x.read("x", x), setpoints, self._u_prev, disturbances)
        self._again = again if plan.cost >= 0 else None
        return plan

    def other_answers(self, u: Array, tolerance: float) -> Iterator[tuple[str, Plan]]:
        """Yield other answers to the last call, each of them an exact solution.

        A status jumps where a limit is only just met, so the first are those with the limits moved by up to the
        tolerance. The others are the local minima reached from the inputs `u`. The next step builds on the last one
        yielded, unless the caller asks for them all.
        """
        law = self._law
        if self._again is None:
            return
        if not isinstance(law, NonlinearMPC):
            for leeway in _leeways(tolerance):
                yield NEAR_LIMIT, self._with_leeway(leeway, self._again)
            return

        assert law.attempt is not None
        (sample, guess), own = law.attempt, law.planned

        def starting_from(start: Array) -> Plan:
            plan, law.planned = law.optimise(sample, start)
            return plan

        if isinstance(law.solver, SQP):
            for inputs in _continuations(u, guess[1:, law.model.size :]):
                start = law.shooting.simulate(sample, inputs)
                yield OTHER_MINIMUM, self._with_leeway(0, partial(starting_from, start))
        for leeway in _leeways(tolerance):
            yield NEAR_LIMIT, self._with_leeway(leeway, partial(starting_from, guess))
        law.planned = own

    def _with_leeway(self, leeway: float, optimise: Callable[[], Plan]) -> Plan:
        self._limits.leeway = leeway
        try:
            return self._finish(optimise(), self._u_prev)
        finally:
            self._limits.leeway = 0.0


def _leeways(tolerance: float) -> list[float]:
    return [sign * share * tolerance for share in (0.002, 0.03, 1) for sign in (1, -1)]


def _continuations(u: Array, guess: Array) -> list[Array]:
    """Return whole plans that begin with `u`. From a step, that is only the first input."""
    if len(u) == len(guess):
        return [u]
    return [np.vstack([u, guess[1:]]), np.tile(u, (len(guess), 1))]
