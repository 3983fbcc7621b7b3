"""Repeating quadratic programs until their step vanishes.

To make an economic cost's Hessian convex, `SQP` first adds a quadratic penalty on the limits that bind, a soft one with
its own penalty. It then adds the least multiple of the identity that will do. Near an optimum none is needed, so the
steps converge as Newton's do. It stops when the next step is bound to be below `tolerance`. Two more rules concern its
start:

- The end of an economic plan empties the plant, and that stays at the end of the horizon as time goes on. So `SQP`
  shifts only the first half of its guess, if that would have served better at the last sample.
- With no last solution, and a guess that breaks hard limits, it first restores them. Saving first could end where no
  slope leads back, as when a plan of least time takes none. So up to 8 steps all but ignore the cost, until a hundredth
  of the violation is left. In that sample's later line searches, a tenth of the first violation outweighs what a step
  saves. `INFEASIBLE` still means only that no plan nearby keeps the limits, and `set_guess` may lead to one that does.
"""

from collections.abc import Callable

import numpy as np

from mpcgen.problem import SQP
from mpcgen.reference import escape
from mpcgen.reference.constraints import applied
from mpcgen.reference.economic import DAMPING, FARTHEST_INPUT
from mpcgen.reference.kinks import CLEAR, KinkedProgram, find_kinks
from mpcgen.reference.law import Array
from mpcgen.reference.limits import RelaxLevel
from mpcgen.reference.linearisation import Linearisation
from mpcgen.reference.newton import Lagrangian, Newton
from mpcgen.reference.optimiser import Optimum
from mpcgen.reference.shooting import Sample, Shooting
from mpcgen_runtime.status import Status

# Below this step, in scales, the cost changes too little to guide a line search.
NEAR = 1e-5
# A first guess that exceeds the hard limits by this many scales is restored, in at most so many steps so damped.
BROKEN, RESTORING_STEPS, RESTORING_DAMPING = 1e-4, 8, 30


class Search:
    """Finds a local minimum: `solution`, with the last quadratic program's optimum `best`.

    Gauss-Newton leaves out the model's curvature, so it crawls or circles where errors stay large. Newton's method
    takes over then, with the kinks near the guess if the model has any.

    Attributes
    ----------
    on_kinks
        Whether it ended that way.
    """

    solution: Array
    steps: int

    def __init__(self, shooting: Shooting, sample: Sample, guess: Array, solver: SQP) -> None:
        self.shooting, self.sample, self.tolerance = shooting, sample, solver.tolerance
        self.best: Optimum | None = None
        self.starts: list[Array] | None = None
        self.restarts, self.iterations = 3, 0
        self._start(shooting.consistent(sample, guess))
        if shooting.economic and sample.cold and not shooting.convex:
            excess = shooting.rows.excess(shooting.path(sample, self.solution))
            if (violation := float(excess[shooting.rows.relax_level > RelaxLevel.SOFT].sum())) > BROKEN:
                self.restoring, self.first_violation = RESTORING_STEPS, violation
        status = None
        while status is None and self.iterations < solver.max_iterations:
            self.iterations += 1
            self.steps += 1
            try:
                status = self._iterate()
            except FloatingPointError:
                status = None if self._restart() else Status.NUMERICAL
        if status is None and shooting.economic and self.best is not None:
            step = self.direction * shooting.scale
            if escape.falls_without_bound(shooting, sample, self.solution, step, self.best.softened):
                status = self._hold()
        self.status = Status.MAX_ITERATIONS if status is None else status

    def _hold(self) -> Status:
        """Give up on a cost that has no lower bound."""
        self.solution = self.shooting.consistent(self.sample, np.tile(self.solution[0], (len(self.solution), 1)))
        return Status.NUMERICAL

    def _start(self, guess: Array, on_kinks: bool = False) -> None:
        self.solution, self.on_kinks = guess, on_kinks and bool(self.shooting.kinked)
        self.steps, self.penalty, self.size, self.crawling = 0, 0.0, np.inf, self.shooting.economic
        self.curvatures: Array | None = None  # The last ones, from which an economic cost takes its Hessian.
        self.examined, self.direction = False, np.zeros_like(guess)
        self.pushes: Array | None = None
        self.costs: list[float] = []
        self.length = 1.0
        self.restoring, self.first_violation = 0, np.inf

    def _restart(self) -> bool:
        if self.starts is None:
            self.starts = escape.simulated_starts(self.shooting, self.sample, self.solution)
        if not self.starts:
            return False
        self._start(self.starts.pop(0))
        return True

    def _iterate(self) -> Status | None:
        """Take one step, and return the status if it was the last."""
        shooting, guess = self.shooting, self.solution
        if (
            shooting.economic
            and np.abs((guess[1:, shooting.model.size :] - shooting.u0) / shooting.input_scale).max() > FARTHEST_INPUT
        ):
            return self._hold()
        aside = _aside(shooting, guess) if self.on_kinks else 0
        damping = RESTORING_DAMPING if self.restoring else DAMPING
        linearisation = Linearisation(shooting, self.sample, guess, aside, self.curvatures, damping)
        solution, best = self._with_kinks(linearisation) if self.on_kinks else linearisation.gauss_newton()
        size, before, self.best = np.abs((solution - guess) / shooting.scale).max(), self.size, best
        failed, self.size = best.status > Status.INFEASIBLE, size
        wild = self.iterations == 1 and size > escape.WILD
        if self.iterations == self.steps == 2:
            wild = shooting.merit_terms(self.sample, guess, best.softened)[1] > escape.WILD
            wild |= size > 10 * max(before, 1)
        if (failed or (self.sample.cold and wild)) and self._restart():
            return None
        if self.restoring and not failed:
            self._restore(solution)
            return None
        # Where an economic cost is flat, the error of its numerical slopes is all that moves the steps.
        done = size <= self.tolerance or failed or (shooting.economic and before / 2 < size < 1e-7)
        if done:
            self.solution = solution
        elif self.on_kinks:
            done = self._descend(solution, best)
        else:
            self.crawling |= size > 0.3 * before and (self.steps > 8 or size < 1e-2)
            # On a curved limit with a large force, Gauss-Newton's step is far longer than the way to the minimum.
            size = min(size, self._advance(linearisation, solution, best))
            done = size <= self.tolerance
            self._hasten(guess, size, before)
        near = done or (size < 1e-4 and not self.examined)
        if near and not (failed or shooting.convex) and self._examine(linearisation, best, done):
            return None
        return best.status if done else None

    def _restore(self, solution: Array) -> None:
        """Come nearer to the hard limits, whatever it costs. Saving first could end where no slope leads back."""
        shooting, sample, guess = self.shooting, self.sample, self.solution

        def violation(point: Array) -> float:
            return shooting.merit_terms(sample, point, RelaxLevel.SOFT)[1]

        before, trials = violation(guess), (guess + 0.5**halvings * (solution - guess) for halvings in range(10))
        self.solution = next((trial for trial in trials if violation(trial) < before), guess)
        ends = self.solution is guess or 100 * violation(self.solution) < self.first_violation
        self.restoring, self.size = 0 if ends else self.restoring - 1, np.inf

    def _advance(self, linearisation: Linearisation, solution: Array, best: Optimum) -> float:
        """Move the solution on, and return the size of Newton's step if that was taken."""
        shooting, sample, guess = self.shooting, self.sample, self.solution
        lagrangian = Lagrangian(linearisation, best.path, best.forces) if self.crawling else None
        # An economic cost gains by any defect, unless the penalty is above its price.
        least = 3 * np.abs(lagrangian.costates * shooting.model.scale).max() if lagrangian and shooting.economic else 0
        if self.first_violation < np.inf:  # Giving the limits up again must not pay, even by the undamped step.
            saving = shooting.merit_terms(sample, guess, best.softened)[0] - best.cost
            least = max(least, saving / self.first_violation)
        search = _LineSearch(shooting, sample, guess, best, self.penalty, self.steps > 12, least)
        self.penalty, found, size = search.penalty, None, np.inf
        if lagrangian and not shooting.kinked:
            try:
                self.curvatures = lagrangian.curvatures()
                newton = Newton(linearisation, best, self.curvatures)
                found = search.along(aim := newton.step(guess), newton.step, halvings=6)
                if found is not None:
                    size = np.abs((aim - guess) / shooting.scale).max()
            except FloatingPointError:
                pass
        if found is None:
            found = search.gauss_newton(solution)
            taken = np.abs((found - guess) / shooting.scale).max() / self.size
            self.on_kinks = bool(shooting.kinked) and (self.crawling or taken < 0.9)
            if self.restarts and taken < 1 / 50:
                # The guessed states are too far from any real path for their linearisation to lead anywhere.
                simulated = shooting.resimulate(sample, found)
                if shooting.merit_terms(sample, simulated, best.softened)[0] < best.cost:
                    found, self.penalty, self.restarts = simulated, 0.0, self.restarts - 1
        self.solution = found
        return size

    def _hasten(self, guess: Array, size: float, before: float) -> None:
        """Lengthen short steps that grow in one direction, as they do on the way from a saddle."""
        last, self.direction = self.direction, (self.solution - guess) / self.shooting.scale
        aligned = np.sum(last * self.direction) > 0.95 * np.linalg.norm(last) * np.linalg.norm(self.direction)
        if self.examined and aligned and before < size and np.abs(self.direction).max() < 3e-3:
            self.solution = self.shooting.consistent(self.sample, guess + 8 * (self.solution - guess))
        self.examined &= size < 1e-2

    def _with_kinks(self, linearisation: Linearisation) -> tuple[Array, Optimum]:
        """Solve Newton's program, with the kinks that are within reach of the last step."""
        shooting, guess = self.shooting, linearisation.guess
        last = self.best or linearisation.gauss_newton()[1]
        pushes = self.pushes if self.size < 1e-2 else None
        lagrangian = Lagrangian(linearisation, shooting.path(self.sample, guess), last.forces, pushes)
        kinks = find_kinks(lagrangian, float(np.clip(4 * self.size * min(8 * self.length, 1), 1e-4, escape.WILD)))
        self.curvatures = lagrangian.curvatures()
        newton = Newton(linearisation, last, self.curvatures)
        responses, programs = linearisation.by_stage(linearisation.prediction.responses), []

        def program(base: Array) -> KinkedProgram:
            start = linearisation.by_stage(base) - linearisation.stages
            programs.append(KinkedProgram(newton.qp, kinks, responses, start, shooting.scale))
            return programs[-1]

        best = newton.optimum(guess, program)
        self.pushes = programs[-1].pushes
        return linearisation.as_guess(best), best

    def _descend(self, solution: Array, best: Optimum) -> bool:
        """Go towards `solution` for as far as that lowers the merit, and tell whether it has stopped falling.

        A step across a kink opens defects as large as itself, so each trial is simulated, unless the model is unstable.
        """
        shooting, sample, guess = self.shooting, self.sample, self.solution
        least = 3 * np.abs(best.forces[shooting.rows.relax_level > best.softened]).max(initial=0)
        simulated = shooting.resimulate(sample, solution)
        stable = np.abs((simulated - solution) / shooting.scale).max() < 1e3 * self.size
        self.penalty = (
            max(least, self.penalty / 2) if stable else max(least, self.penalty, 10 * shooting.cost_size(best.cost))
        )

        def judged(point: Array) -> tuple[float, Array]:
            point = shooting.resimulate(sample, point) if stable else point
            cost, violation = shooting.merit_terms(sample, point, best.softened)
            return cost + self.penalty * violation, point

        merit, self.solution = judged(guess)
        for length in 0.5 ** np.arange(20):
            trial, point = judged(guess + length * (solution - guess))
            if trial < merit or self.size < 1e-6:
                merit, self.solution = trial, point
                break
        self.costs.append(merit)
        self.length = length
        lowest = min(self.costs[-6:])
        return len(self.costs) > 6 and lowest + 1e-9 * shooting.cost_size(lowest) >= min(self.costs[:-6])

    def _examine(self, linearisation: Linearisation, best: Optimum, done: bool) -> bool:
        """Move the solution off a plateau, or perturb it in case it is a saddle. Tell whether it has moved."""
        shooting, sample = self.shooting, self.sample
        examined, self.examined = self.examined, True
        error = escape.remaining_error(shooting, sample, self.solution)
        if not error > escape.NEGLIGIBLE * shooting.typical_weight:
            return False
        stalled = self.steps <= 2 and escape.is_stalled(shooting, sample, self.size, error)
        stalled &= sample.cold or shooting.doubts_warm_starts
        # A plateau may begin at a kink that holds the plan, and an economic cost may have a better minimum further off.
        doubtful = self.on_kinks or (shooting.economic and sample.cold)
        chosen = escape.idle_inputs(linearisation) | (stalled or (done and doubtful))
        found = escape.leave_plateau(shooting, sample, self.solution, chosen, best.softened) if chosen.any() else None
        if found is not None:
            self._start(found, on_kinks=True)
            return True
        if examined:
            return False
        found = escape.perturbed(shooting, sample, self.solution, float(np.clip(100 * self.tolerance, 1e-5, 0.03)))
        if found is not None:
            self.solution, self.size, self.costs = found, 1e-4 if self.on_kinks else np.inf, []
        return found is not None


def _aside(shooting: Shooting, guess: Array) -> Array:
    """Return a change of each stage's (s, u) that takes it off any kink that it is on, and keeps the inputs' limits."""
    n, (low, high) = shooting.model.size, shooting.input_range()
    aside = np.zeros_like(guess)
    aside[:, shooting.kinked] = CLEAR * (1 + np.sqrt(np.arange(len(shooting.kinked)))) * shooting.scale[shooting.kinked]
    u = applied(guess[:, n:])
    aside[:, n:] *= np.where(high - u < u - low, -1, 1)
    return aside


class _LineSearch:
    """Looks for a point that lowers ``cost + penalty * violation``, where the quadratic program promises `best`."""

    def __init__(
        self, shooting: Shooting, sample: Sample, guess: Array, best: Optimum, penalty: float, firm: bool, least: float
    ) -> None:
        self.shooting, self.sample, self.guess, self.best = shooting, sample, guess, best
        cost, violation = shooting.merit_terms(sample, guess, best.softened)
        # The penalty must make the step a descent. It may fall again, or one bad guess would slow all later steps.
        needed = 2 * (best.cost - cost) / violation if violation > 1e-12 else 0.0
        self.penalty = max(needed, (penalty + needed) / 2, least)
        if shooting.economic:
            hard = (shooting.rows.relax_level > best.softened) & (shooting.rows.relax_level < RelaxLevel.INPUTS)
            self.penalty = max(self.penalty, 3 * np.abs(best.forces[hard]).max(initial=0))
        if firm:  # Long steps that break a curved constraint pay at first, but can cycle.
            curved = [
                limit.kind == "Constraint" and limit.relax_level > best.softened for limit, _ in shooting.rows.labels
            ]
            self.penalty = max(self.penalty, 3 * np.abs(best.forces[curved]).max(initial=0))
        self.start = cost + self.penalty * violation

    def merit(self, point: Array) -> float:
        cost, violation = self.shooting.merit_terms(self.sample, point, self.best.softened)
        return cost + self.penalty * violation - 1e-13 * self.shooting.cost_size(self.start)

    def is_near(self, solution: Array) -> bool:
        return bool(np.abs((solution - self.guess) / self.shooting.scale).max() < NEAR)

    def gauss_newton(self, solution: Array) -> Array:
        """Go as far towards `solution` as keeps a tenth of the promise."""
        for length in 0.5 ** np.arange(30):
            trial = self.guess + length * (solution - self.guess)
            if self.is_near(solution) or self.merit(trial) <= self.start - 0.1 * length * (self.start - self.best.cost):
                break
        return trial

    def along(self, solution: Array, correct: Callable[[Array], Array], halvings: int) -> Array | None:
        """Follow a parabola that curves with the model, so that good steps are not lost to the defects they open."""
        if self.is_near(solution):
            return solution
        bend = correct(solution) - solution
        for length in 0.5 ** np.arange(halvings):
            trial = self.guess + length * (solution - self.guess) + length**2 * bend
            if self.merit(trial) < self.start:
                return trial
        return None
