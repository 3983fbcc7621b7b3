"""One whole verification: which checks a controller is put through, and the verdict.

The further checks are:

- warm solves: four times as many solves as points, in a row on one controller.
- changed limits: `set_limits` moves each side of each limit until it binds.
- changed weights, changed parameters, changed model: `set_weights`, `set_parameters` and `set_model`, where the problem
  has them.
- estimated parameters: steady errors of either sign, from an estimate that starts at each of its limits.
- resets and copies: each form of `reset`, a copy that goes on alone, and solves between steps.
- estimates and plans: `estimate` and `plan` after each step. In single precision, only the estimated outputs are
  compared.
- saved states: `get_state` in the middle of a run with changed settings. The state goes to a new controller, and both
  ways between that and the reference.
- bad samples: NaN, infinities and absurd numbers in `y`, `r`, `d`, `x` and `u_prev`, and the good samples after them.
- missing readings: gaps in each kind of start and in runs, and arbitrary values for an output that is not measured.
- full state: under `FullState`, `step` with the outputs of a known state, against the reference's `solve` from that
  state.
- out of range: `set_applied` and `u_prev` outside the limits, and setpoints out of reach.
- offsets: measurements that the model does not explain, under tightened limits.
- conflicting limits: starts from beyond the hard limits on outputs, states and constraints, and those limits moved out
  of reach.

Under `RTI`, half of the steps after the seeded loop go through `prepare` and `feedback`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from mpcgen.model import defaults, model_states
from mpcgen.model.classes import is_iterated
from mpcgen.model.restatement import as_solved
from mpcgen.problem import RTI, SQP, Problem, Scenario, is_nonlinear
from mpcgen.problem.structure import largest_weights, nominals
from mpcgen.reference.law import Plan
from mpcgen.reference.wiener import OutputGains
from mpcgen.results import Progress, silent
from mpcgen.simulation import record, sample_count
from mpcgen.simulation.scenarios import Build, choose_scenarios
from mpcgen.verification.declared import DeclaredModel
from mpcgen.verification.descent import Descent
from mpcgen.verification.examiner import AtPoint, Examiner
from mpcgen.verification.exercises import Exercises
from mpcgen.verification.outcomes import InputLimits, Predictions
from mpcgen.verification.points import Point, plain_points, plausible_points, random_points, seeded_scenario
from mpcgen.verification.result import Verification
from mpcgen.verification.spans import spans
from mpcgen.verification.twins import Twins
from mpcgen.verification.warm import compare_warm_solves
from mpcgen_runtime.compare import QUANTITIES, Ruler, Standard, Tally, compare_recording
from mpcgen_runtime.loop import quiet
from mpcgen_runtime.status import Status

# The share of the samples that may end without an answer, unless the problem itself caps the iterations.
MOST_UNFINISHED = 0.25


def verify(
    problem: Problem,
    builds: Sequence[Build],
    *,
    scenarios: Sequence[str] | None = None,
    points: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Verification:
    """Compare each build of a problem with the reference."""
    chosen = choose_scenarios([as_solved(problem)], scenarios)[0] if scenarios else None
    examination = Examination(problem, chosen, points, seed)
    results = []
    for build in builds:
        module = build(problem)
        with progress(f"{module._BUILD['backend']}: comparing", examination.length) as advance:
            results.append(examination.run(module, advance))
    return combined(problem, seed, results)


def combined(problem: Problem, seed: int, results: list[dict[str, Any]]) -> Verification:
    """Gather the reports on a problem's builds."""
    passed = all(result["passed"] for result in results)
    return Verification({"name": problem.name, "seed": seed, "backends": results, "passed": passed})


def tolerance_for(problem: Problem, backend: str = "native", precision: str = "double") -> float:
    """Return the largest difference allowed, as a share of each input's range."""
    if precision == "single":
        return 1e-3
    if backend == "acados":
        return 1e-4
    return 1e-5 if is_iterated(problem) else 1e-6


def standard_for(problem: Problem, tolerance: float) -> Standard:
    """Return the rulers by which a problem's differences are measured."""
    scales, gains = defaults(problem), OutputGains(problem)
    y0 = nominals(problem.outputs)
    output_size = scales.output_scale.copy()
    for i, (_, points) in gains.curves.items():
        output_size[i] = np.ptp(points)
    tracking, level, move = largest_weights(problem)
    dearest = max(np.max(tracking * scales.output_scale**2), np.max((level + move) * scales.input_scale**2))
    # An economic cost passes through zero, so its differences are relative to its change over a whole scale.
    dearest = max([dearest, *(cost.weight.max() * (1 if cost.declared.squared else 100) for cost in scales.costs)])
    return Standard(
        tolerance,
        Ruler([signal.name for signal in problem.inputs], nominals(problem.inputs), scales.input_scale),
        Ruler([signal.name for signal in problem.outputs], y0, output_size),
        # The cost of an error of a tenth of a scale.
        least_cost=0.01 * float(dearest) or 1.0,
    )


class Examination:
    """What a problem's compiled controllers are put through.

    Parameters
    ----------
    scenarios
        By default, all that the problem declares. A seeded loop follows them.
    points
        How many random points to solve at: by default 100, or 25 where each takes a whole `SQP`. The further checks
        grow with it.

    Attributes
    ----------
    length
        How often `run` reports progress.
    """

    def __init__(
        self, problem: Problem, scenarios: Sequence[Scenario] | None = None, points: int | None = None, seed: int = 0
    ) -> None:
        problem = as_solved(problem)
        solver = defaults(problem).solver
        self.iterating = isinstance(solver, SQP)
        self.capped = is_capped(problem)
        self.by_design = (Status.MAX_ITERATIONS,) if self.capped else ()
        # Far from the plant's own paths, whether a nonconvex search ends well depends on its every turn.
        self.may_give_up = (Status.MAX_ITERATIONS, Status.NUMERICAL) if self.iterating else self.by_design
        self.problem, self.seed = problem, seed
        self.points = (25 if self.iterating else 100) if points is None else points
        self.scenarios = [*(problem.scenarios if scenarios is None else scenarios), seeded_scenario(problem, seed)]
        self.length = 4 * self.points + sum(2 * sample_count(problem, scenario) for scenario in self.scenarios)
        self._solved: list[tuple[Point, Plan]] = []

    def run(self, module: ModuleType, progress: Callable[[], None] = lambda: None) -> dict[str, Any]:
        """Put a built module's controller through every check, and return the report."""
        checks = list(self.checks(module, progress))
        found = [check["worst"] for check in checks if check["worst"]]
        first, further = bool(self.points), bool(self.points) + len(self.scenarios)
        return {
            **module._BUILD,
            "tolerance": self._tolerance(module),
            "passed": bool(found) and all(check["passed"] for check in checks),
            "worst": max(found, key=lambda worst: worst["size"], default=None),
            "checks": checks[first:further] + checks[:first],
            "further_checks": checks[further:],
        }

    def checks(self, module: ModuleType, progress: Callable[[], None] = lambda: None) -> Iterator[dict[str, Any]]:
        """Yield each check's report as it ends: the random points, the closed loops, and then the further ones."""
        tolerance = self._tolerance(module)
        standard = replace(standard_for(self.problem, tolerance), whole_plan=module._BUILD["precision"] != "single")
        tallies = self._tallies(module, standard, progress)
        while True:
            with quiet():  # A failed sample is compared by its status.
                tally = next(tallies, None)
            if tally is None:
                return
            yield summarise(tally, tolerance, self.capped)

    def _tolerance(self, module: ModuleType) -> float:
        return tolerance_for(self.problem, module._BUILD["backend"], module._BUILD["precision"])

    def _tallies(self, module: ModuleType, standard: Standard, progress: Callable[[], None]) -> Iterator[Tally]:
        problem, model, held = self.problem, DeclaredModel(self.problem), Tally("input limits")
        if self.points:
            yield self._at_points(module.Controller(), InputLimits(model), held, standard, progress)
        controller, examiner = module.Controller(), Examiner(problem)
        for scenario in self.scenarios:
            tally = Tally(scenario.name, self.by_design, memory=memory_of(problem))
            recording = record(problem, scenario, controller, progress)
            # A nonlinear plant that the seeded loop has lost is where its model means nothing.
            lost = spans(problem).y if scenario is self.scenarios[-1] and is_nonlinear(problem) else None
            compare_recording(tally, recording, examiner, standard, progress, lost)
            InputLimits(model).judge_loop(held, recording, tally.samples)
            yield tally

        if self.points:
            points = [point for point, _ in self._solved]
            if not isinstance(problem.solver, RTI):  # Its plans obey a linearised model, and depend on the last one.
                yield from self._outcomes(module.Controller(), model, points, standard)
                tally = Tally("warm solves", self.may_give_up, sees_limits=False)
                compare_warm_solves(tally, module, Examiner(problem), points, standard, self.seed)
                yield tally
            exercises = Exercises.of(problem)
            for number, (name, exercise) in enumerate(exercises.items()):
                twins = Twins(model, module, standard, Tally(name, self.may_give_up, memory=memory_of(problem)), held)
                exercise(Exercises(twins, self.points, [self.seed, number]))
                for _ in range(number, 3 * self.points, len(exercises)):
                    progress()
                yield twins.tally
        yield held

    def _at_points(
        self, controller: Any, limits: InputLimits, held: Tally, standard: Standard, progress: Callable[[], None]
    ) -> Tally:
        """The points and the reference's plans depend on no build, and so are kept for the next."""
        tally, examiner, solved = Tally("random points", self.may_give_up), Examiner(self.problem), []
        guide = Examiner(self.problem, hasty=True)
        choose: Any = partial(random_points, patience=guide.patience) if standard.whole_plan else plausible_points
        fresh = choose(self.problem, guide, self.points, self.seed)
        for point, plan in self._solved or fresh:
            controller.reset()
            answer = controller.solve(**point)
            tally.judge(answer, plan, AtPoint(examiner, point), standard)
            held.enter([limits.excess(answer.u[0], point["u_prev"], point.get("d"), answer.status)])
            solved.append((point, plan))
            progress()
        self._solved = solved
        return tally

    def _outcomes(
        self, controller: Any, model: DeclaredModel, points: list[Point], standard: Standard
    ) -> Iterator[Tally]:
        """Hold plans against the declared model, and nonlinear ones against their neighbours."""
        problem, count = self.problem, max(2, self.points // 6)
        predictions, predicted, least = Predictions(model, standard), Tally("declared model"), Tally("local minimum")
        descent = Descent(problem, InputLimits(model), standard) if self.iterating else None
        rest = {} if model.states else {"x": nominals(model_states(problem))}
        for point in (*plain_points(problem, count, self.seed), *(point | rest for point in points[:count])):
            controller.reset()
            plan = controller.solve(**point)
            if plan.status <= Status.INFEASIBLE:
                predicted.enter(predictions.differences(point, plan))
            else:
                predicted.remarks[f"ended in {Status(plan.status).name}, with no answer to compare"] += 1
            if descent and plan.status <= Status.SOFT_LIMIT:
                least.enter([descent.difference(point, plan)])
        yield from (predicted, least) if descent else (predicted,)


def is_capped(problem: Problem) -> bool:
    """Tell whether the problem itself limits the iterations, so that running out of them is no failure."""
    solver = defaults(problem).solver
    few = isinstance(solver, SQP) and solver.max_iterations < SQP().max_iterations
    return few or problem.iteration_budget is not None


def memory_of(problem: Problem) -> int:
    """Return for how many samples a plan that the budget cut short may show. `RTI` linearises along the last plan."""
    cut_short = isinstance(problem.solver, RTI) and problem.iteration_budget is not None
    return max(problem.horizon, 10) if cut_short else 0


def summarise(tally: Tally, tolerance: float, capped: bool) -> dict[str, Any]:
    largest = tally.largest()
    enough = capped or tally.unfinished <= MOST_UNFINISHED * tally.samples
    return {
        "name": tally.name,
        "samples": tally.samples,
        "compared": tally.compared,
        "binding": tally.binding / max(tally.samples, 1) if tally.sees_limits else None,
        "differences": {name: tally.worst[name][0].size for name in QUANTITIES if name in tally.worst},
        "worst": largest and {**asdict(largest[0]), "check": tally.name, "sample": largest[1]},
        "remarks": dict(tally.remarks),
        "passed": enough and (largest is None or largest[0].size <= tolerance),
    }
