"""The real-time iteration: one Gauss-Newton step, and a second where that shows the guess to be useless or stuck.

A step keeps only a limit's tangent. So with a curved hard limit on the states, further steps follow while the plan is
far outside a hard limit, or the input that would be applied takes the model outside one.
"""

import numpy as np

from mpcgen.reference import escape
from mpcgen.reference.constraints import applied
from mpcgen.reference.economic import DAMPING, Multipliers
from mpcgen.reference.law import Array
from mpcgen.reference.limits import RelaxLevel
from mpcgen.reference.linearisation import Linearisation
from mpcgen.reference.newton import Lagrangian
from mpcgen.reference.optimiser import Optimum
from mpcgen.reference.projection import secure
from mpcgen.reference.shooting import Sample, Shooting
from mpcgen_runtime.status import Status

PERTURBATION = 1e-3
# In scales: a step whose end is checked against the model; by how much a plan may exceed a hard limit; and by how much
# the model may after the first move.
LONG_STEP, PLAN_EXCESS, MOVE_EXCESS = 10, 1e-2, 1e-4
FURTHER_STEPS = 8


class RealTimeStep:
    """`solution` is None if the model gave NaN. `errors` and `multipliers` are for the next sample."""

    def __init__(self, shooting: Shooting, sample: Sample, guess: Array, multipliers: Multipliers | None) -> None:
        self.shooting, self.sample, self.iterations = shooting, sample, 0
        self.errors, self.multipliers = (sample.examined_error, sample.last_error), multipliers
        self.solution: Array | None = None
        self.best: Optimum | None = None
        # Whether the last step ended so far from any path of the model as to mean nothing; and was taken whole.
        self.lost, self.whole = False, True
        if (other := self._other_guess(guess, self._step(guess))) is not None:
            if self.lost:
                self.multipliers = None
            self._step(other)
        finished = self._approach_limits()
        if shooting.economic and self._is_unbounded():
            self.solution = self.best = None
        self.status = self._step_status() if finished or self.best is None else Status.MAX_ITERATIONS

    def _step_status(self) -> Status:
        return Status.NUMERICAL if self.best is None or (self.lost and self.whole) else self.best.status

    def _breaks_limits(self) -> bool:
        """Tell whether a good step's plan, or the model after its first move, is outside a hard limit on the states."""
        shooting, sample, rows = self.shooting, self.sample, self.shooting.rows
        if self.solution is None or not shooting.curvature.checked or self._step_status() > Status.SOFT_LIMIT:
            return False
        stages, hard = np.array([stage for _, stage in rows.labels]), rows.relax_level == RelaxLevel.OUTPUTS
        if self.whole and (rows.excess(shooting.path(sample, self.solution))[hard & (stages > 0)] > PLAN_EXCESS).any():
            return True
        moved, n = secure(shooting, sample, self.solution, Status.OK)[0].copy(), shooting.model.size
        moved[1, :n] = shooting.model.advance(sample.s[None], moved[1:2, n:], sample.d[:1])[0][0]
        return bool((rows.excess(shooting.path(sample, moved))[hard & (stages == 1)] > MOVE_EXCESS).any())

    def _approach_limits(self) -> bool:
        """Take further steps while the solution breaks its limits. Return False if they ran out."""
        for _ in range(FURTHER_STEPS):
            if self.solution is None or not self._breaks_limits():
                return True
            self._step(self.solution)
        return not self._breaks_limits()

    def _step(self, guess: Array) -> Linearisation | None:
        self.iterations += 1
        self.lost, self.whole = False, True
        try:
            estimates = self.shooting.economic and not self.shooting.curvature.limits_only
            if estimates and self.multipliers is None and self.iterations == 1:
                self._solve(guess)
            linearisation = self._solve(guess)
        except FloatingPointError:
            self.solution = self.best = self.multipliers = None
            return None
        assert self.solution is not None and self.best is not None
        model = self.shooting.model
        self.step = self.solution - guess
        change = linearisation.by_stage(self.step) / self.shooting.scale
        self.size = np.abs(np.delete(change, slice(model.nx, model.size), axis=1)).max()
        self.input_step = np.abs(change[:, model.size :]).max()
        if self.size > LONG_STEP and self.best.status <= Status.INFEASIBLE:
            defects = np.abs(self.shooting.defects(self.sample, self.solution) / model.scale).sum()
            self.lost = not defects <= max(self.size, escape.WILD)
        if self.shooting.kinked_inputs and self.best.status <= Status.INFEASIBLE:
            shortened = self._shortened(guess, self.solution, self.best.softened)
            self.solution, self.whole = shortened, shortened is self.solution
        return linearisation

    def _linearised(self, guess: Array, damping: float = DAMPING) -> Linearisation:
        """Return the program along a guess. That of an economic cost has the Hessian at the last multipliers."""
        shooting = self.shooting
        if not shooting.economic:
            return Linearisation(shooting, self.sample, guess)
        n, stages = shooting.model.size, len(guess)
        last = self.multipliers or Multipliers(np.zeros((stages, n)), np.zeros(len(shooting.rows.labels)))
        on, on_terms = shooting.prices(last.forces), np.tile(0.5 * ~shooting.terms.squared, (stages, 1))
        if shooting.curvature.limits_only and not last.forces.any():
            return Linearisation(shooting, self.sample, guess, damping=damping)
        prices = np.hstack([last.costates, on["Output"], on["Constraint"], on_terms])
        points = shooting.inside(np.hstack([guess[:, :n], applied(guess[:, n:])]))
        curvatures = shooting.curvatures(self.sample, points, prices)
        return Linearisation(shooting, self.sample, guess, curvatures=curvatures, damping=damping)

    def _solve(self, guess: Array) -> Linearisation:
        linearisation = self._linearised(guess)
        self.solution, self.best = solution, best = linearisation.gauss_newton()
        if self.shooting.economic and best.status <= Status.INFEASIBLE:
            pushes = np.einsum("kij,kj->ki", linearisation.added, linearisation.by_stage(solution - guess))
            costates = Lagrangian(linearisation, best.path, best.forces, pushes).costates
            self.multipliers = Multipliers(costates, best.forces).pooled(self.shooting)
        return linearisation

    def _is_unbounded(self) -> bool:
        """Tell whether the cost falls for ever along the step, or only the damping has stopped a long one."""
        shooting = self.shooting
        if self.solution is None or self.best is None or self._step_status() > Status.SOFT_LIMIT:
            return False
        if shooting.terms.economic_weight < escape.NEGLIGIBLE * shooting.typical_weight:  # It is all squares.
            return False
        if escape.falls_without_bound(shooting, self.sample, self.solution, self.step, self.best.softened):
            return True
        if self.input_step <= 2:
            return False
        try:
            further = self._linearised(self.solution, DAMPING / 1000).gauss_newton()[0] - self.solution
        except FloatingPointError:
            return False
        return bool(np.abs(further[:, self.shooting.model.size :] / self.shooting.input_scale).max() > 10 * escape.WILD)

    def _other_guess(self, guess: Array, linearisation: Linearisation | None) -> Array | None:
        shooting, sample, solution, best = self.shooting, self.sample, self.solution, self.best
        if linearisation is None or solution is None or best is None or best.status == Status.NUMERICAL:
            return next(iter(escape.simulated_starts(shooting, sample, guess)), None)
        useless = self.lost or (sample.cold and self.size > escape.WILD)
        if useless and (starts := escape.simulated_starts(shooting, sample, guess)):
            return starts[0]
        idle = escape.idle_inputs(linearisation)
        if self._step_status() > Status.INFEASIBLE or not (idle.any() or self.size < 1e-4):
            return None
        error = escape.remaining_error(shooting, sample, guess)
        stalled = escape.is_stalled(shooting, sample, self.size, error)
        if not error > escape.NEGLIGIBLE * shooting.typical_weight:
            return None
        if stalled and error < 0.99 * sample.last_error:  # the plan is being carried out
            stalled, self.errors = False, (0.0, error)
        if not (stalled or idle.any()):
            return None
        found = escape.leave_plateau(shooting, sample, solution, idle | stalled, best.softened)
        if found is not None or not stalled:
            return found
        self.errors = error, error
        return escape.perturbed(shooting, sample, solution, PERTURBATION)

    def _shortened(self, guess: Array, solution: Array, softened: RelaxLevel) -> Array:
        """Halve a step whose inputs do worse in a simulation than the guess's own."""
        shooting, sample = self.shooting, self.sample
        base = shooting.resimulate(sample, guess)
        cost, violation = shooting.merit_terms(sample, base, softened)
        bar, allowed = cost + 1e-3 * shooting.cost_size(cost) + escape.NEGLIGIBLE * shooting.typical_weight, 0.0
        for length in 0.5 ** np.arange(escape.ROUNDS):
            trial = shooting.resimulate(sample, guess + length * (solution - guess))
            trial_cost, trial_violation = shooting.merit_terms(sample, trial, softened)
            if length == 1:
                allowed = trial_violation + 1e-5
                if not np.isfinite(cost) or trial_cost <= bar or violation > allowed:
                    return solution
            elif trial_cost <= bar and not trial_violation > allowed:
                return trial
        return base
