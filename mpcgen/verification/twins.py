"""A compiled controller and the reference, given the same calls.

Sometimes two correct controllers differ. These cases do not fail, and each gets a remark:

- A limit is only just met, so that one says `OK` and the other `INFEASIBLE`. `verify` moves the reference's limits by
  no more than the tolerance. The sample passes if the two then agree.
- A nonlinear problem has several minima, or a linear cost has several equally cheap plans. `verify` starts the
  reference from the compiled answer. The sample passes if the reference converges to that answer.
- The reference itself is inexact. Weights that lie many decades apart do this, and so do its numerical second
  derivatives beside a table's grid point. `verify` solves again with the reference's numbers disturbed by that error. A
  difference of up to ten times what this changes is left out. The sample's other quantities still count, and the input
  that is applied always does.
- The solver gives up, under an `iteration_budget` or a lowered `max_iterations`. There is no answer to compare. `RTI`
  builds on its last plan, so differences are also left out for the next `horizon` samples, or 10 if that is more.
- `SQP` gives up without such a cap. That is allowed outside the closed loops, in at most a quarter of a check's
  samples.
- The plant runs away. A closed loop is compared until it is 10,000 scales out. A plan that goes 1,000 scales out is not
  compared. Beyond that, only rounding would be measured.
"""

import copy
import json
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from mpcgen.problem.structure import nominals
from mpcgen.reference.law import Array, Plan
from mpcgen.verification.beliefs import estimate_difference
from mpcgen.verification.declared import DeclaredModel
from mpcgen.verification.examiner import Examiner
from mpcgen.verification.outcomes import InputLimits
from mpcgen.verification.points import LEFT_OUT, is_lost, is_plausible
from mpcgen_runtime.compare import Difference, Standard, Step, Tally, differences
from mpcgen_runtime.status import Status


class Twins:
    """Enters each answer in `tally` against the reference's, and in `held` against the limits on the inputs."""

    def __init__(self, model: DeclaredModel, module: ModuleType, standard: Standard, tally: Tally, held: Tally) -> None:
        self.controller, self.examiner = module.Controller(), Examiner(model.problem)
        self.limits, self.standard, self.tally, self.held = InputLimits(model), standard, tally, held
        self.problem, self.losses, self.module = model.problem, 0, module
        self.u = self.u0 = nominals(model.problem.inputs)

    def _both(self, method: str, /, *arguments: Any, **keywords: Any) -> None:
        for controller in (self.controller, self.examiner):
            getattr(controller, method)(*arguments, **keywords)

    def reset(self, **point: Array) -> None:
        self._both("reset", **point)
        self.tally.restart()
        self.u = point.get("u", self.u0)

    def set_applied(self, u: Array) -> None:
        self._both("set_applied", u)
        self.u = u

    def set_limits(self, name: str, /, **ends: Any) -> None:
        self._both("set_limits", name, **ends)
        self.limits.set_limits(name, **ends)

    def set_weights(self, name: str, /, **weights: Any) -> None:
        self._both("set_weights", name, **weights)

    def set_parameters(self, /, **values: float) -> None:
        self._both("set_parameters", **values)
        self.limits.parameters |= values

    def set_target(self, name: str, value: Any) -> None:
        self._both("set_target", name, value)

    def set_guess(self, u: Array | None, x: Array | None) -> None:
        self._both("set_guess", u, x)

    def set_model(self, **matrices: Array) -> None:
        self._both("set_model", **matrices)

    def copy(self) -> None:
        """Go on with a copy of the compiled controller. What then happens to the original must not reach it."""
        original, self.controller = self.controller, copy.copy(self.controller)
        original.reset()

    def restart(self, from_reference: bool, into_reference: bool) -> None:
        """Replace one of the two by a new one, which is given the state of either."""
        state = json.loads(json.dumps((self.examiner if from_reference else self.controller).get_state()))
        try:
            if into_reference:
                self.examiner = Examiner.from_state(self.problem, state)
            else:
                (new := self.module.Controller()).set_state(state)
                self.controller = new
        except ValueError as refusal:
            self.tally.enter([Difference(1.0, "status", "a state that the two do not share", Status.OK.name)])
            self.tally.remarks[f"ended in {refusal}"] += 1

    def look(self) -> None:
        """Compare the plans of the step that has just been taken, and the estimates that they start from."""
        if self.examiner.plan is None:  # The step's input was absurd, and both have been reset.
            return
        answer, plan = self.controller.plan, self.examiner.whole_plan()
        returned = differences(Step(answer.u, answer.status), Step(self.u[None], self.controller.status), self.standard)
        judged = self.tally.compared
        self._judge(answer, plan)
        if self.tally.compared > judged and plan.status <= Status.INFEASIBLE:
            estimates = self.controller.estimate, self.examiner.estimate
            self.tally.enter([*returned, estimate_difference(self.problem, *estimates, self.standard)])

    def step(self, y: Array, r: Array | None, d: Array | None, in_halves: bool = False) -> None:
        """Run a sample. The reference is then told the compiled controller's input, so that nothing compounds."""
        if in_halves:
            self.controller.prepare(r, d)
        u = self.controller.feedback(y) if in_halves else self.controller.step(y, r, d)
        status = self.controller.status
        self._judge(Step(u[None], status), self.examiner.plan_step(y, r, d))
        self.held.enter([self.limits.excess(u, self.u, d, status)])
        try:
            self.examiner.set_applied(u)
            self.u = u
        except ValueError:  # The input is absurd, and has been entered as a difference if the reference's is not.
            self.reset()

    def step_as_solve(self, y: Array, point: Mapping[str, Array]) -> None:
        """From a start at a point's last input, hold the step on `y` against the reference's plan from that point."""
        self.reset(u=point["u_prev"], **({"d": np.atleast_2d(point["d"])[0]} if "d" in point else {}))
        u = self.controller.step(y, point["r"], point.get("d"))
        self._judge(Step(u[None], self.controller.status), self.examiner.solve(**point))

    def solve(self, point: Mapping[str, Array]) -> Plan:
        """Solve at a point, and return the reference's plan."""
        answer, plan = self.controller.solve(**point), self.examiner.solve(**point)
        self._judge(answer, plan)
        u_prev = point.get("u_prev", self.u)
        if answer.status != Status.BAD_INPUT and np.isfinite(u_prev).all():
            self.held.enter([self.limits.excess(answer.u[0], u_prev, point.get("d"), answer.status)])
        return plan

    def _judge(self, answer: Any, plan: Plan) -> None:
        if is_lost(plan, self.standard.outputs):
            self.losses += 1
            self.tally.remarks[LEFT_OUT] += 1
        elif not (self.standard.whole_plan or plan.status > Status.INFEASIBLE or is_plausible(self.problem, plan)):
            self.tally.remarks["were left out, because single precision is judged only where the limits can hold"] += 1
        else:
            self.tally.judge(answer, plan, self.examiner, self.standard)
