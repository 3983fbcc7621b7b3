"""Passes from a `Problem` to its lowered form. Private to mpcgen.

`model/classes.py` decides the class, however the problem was written. The estimator and the optimiser follow:

- A QP: `observer.py`, and one QP, condensed or stage-wise.
- A nonlinear model: `nonlinear.py`, and `SQP` or `RTI`.
- A linear model that is adaptive or whose problem is no QP, with no dead time, feed-through from an input, Wiener gain
  or `NonMinimal` state: as a nonlinear one, since `model/restatement.py` makes it a `DiscreteModel`.
- Any other linear model whose problem is no QP: `observer.py`, and `SQP` or `RTI` on the whole prediction state
  (`iterated.py`).

So a linear model reaches the nonlinear solvers by two routes. Only the first can change its matrices at run time. It
also places its default offsets by the rule for nonlinear models. The reference takes the same two routes, the second in
`reference/iterated_linear.py`.
"""

from __future__ import annotations

from mpcgen.lowering.cost import lower_cost, move_stages
from mpcgen.lowering.form import Iteration, Lowered, Model
from mpcgen.lowering.limits import lower_limits, lower_rounds
from mpcgen.lowering.linear import lower_linear
from mpcgen.lowering.memory import lower_memory
from mpcgen.lowering.pip import lower_pip
from mpcgen.lowering.sampling import sample
from mpcgen.lowering.signals import lower_signals, lower_transports
from mpcgen.model import defaults
from mpcgen.model.classes import is_iterated
from mpcgen.model.restatement import as_solved, is_convex
from mpcgen.problem import PIP, RTI, SQP, Problem, is_nonlinear, problem_name

_EXACT_ITERATIONS = 3  #: The first QP is the problem itself, and the others are for one that was not solved.


def lower(problem: Problem) -> Lowered:
    """Make everything about `problem` explicit."""
    problem = as_solved(problem)
    signals = lower_signals(problem)
    moves = move_stages(problem)
    limits = lower_limits(problem, signals)
    path_limits = limits[2 * len(problem.inputs) :]
    model: Model
    if is_nonlinear(problem):
        from mpcgen.lowering.nonlinear import lower_nonlinear  # CasADi is slow to import

        sampled, model = None, lower_nonlinear(problem, path_limits)
        lines = tuple(whole + (fraction > 0) for whole, fraction in model.delays)
    else:
        sampled = sample(problem)
        lines = sampled.lines
        linear = lower_linear(problem, sampled, path_limits)
        model = lower_pip(problem, sampled, linear) if isinstance(problem.solver, PIP) else linear
        if is_iterated(problem):
            from mpcgen.lowering.iterated import lower_iterated  # CasADi is slow to import

            model = lower_iterated(problem, linear, signals, path_limits)
    return Lowered(
        name=problem_name(problem),
        dt=problem.dt,
        horizon=len(moves),
        inputs=signals.inputs,
        outputs=signals.outputs,
        states=signals.states,
        disturbances=signals.disturbances,
        parameters=signals.parameters,
        model=model,
        cost=lower_cost(problem, moves, model.size, sampled),
        moves=moves,
        limits=limits,
        transports=lower_transports(problem),
        preview=problem.preview,
        tunable=problem.tunable,
        iteration_budget=problem.iteration_budget,
        rounds=lower_rounds(problem, path_limits),
        iteration=_iteration(problem),
        memory=lower_memory(problem, signals, sampled, lines),
    )


def _iteration(problem: Problem) -> Iteration | None:
    solver = defaults(problem).solver
    if not is_iterated(problem):
        return None
    if isinstance(solver, RTI):
        curvature = defaults(problem).curvature
        return Iteration(
            real_time=True, most=1, tolerance=0.0, limit_hessian=curvature.limits_only, checks_limits=curvature.checked
        )
    assert isinstance(solver, SQP)
    convex = is_convex(problem)
    most = _EXACT_ITERATIONS if convex and not problem.costs else solver.max_iterations
    return Iteration(real_time=False, most=most, tolerance=solver.tolerance, convex=convex)
