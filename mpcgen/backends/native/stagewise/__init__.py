"""The optimiser that keeps the stages apart: a Riccati recursion under the QP kernel.

A Riccati recursion factors the stages, and the three methods of `condensed.py` run on it. To the dual method, a column
of `G` is one sweep back and forth. To the other two, a limit is a weight on one stage's Hessian. The dual method hands
over once its sweeps have cost about one new factor (three, in double precision with limits on the inputs alone), and
its working set has room for about 100 rows. So time and memory grow linearly with the horizon, however many limits
bind. With more, and where the semi-smooth method does not settle, the interior-point method runs to the end. It reports
a conflict when its steps stall short of the limits. Under an `iteration_budget` there is room for every row, since the
next call must be able to go on.

An economic cost has little curvature, and whole semi-smooth steps would wander between active sets. So there a line
search (`damping.c`) picks each next set. The stages' Hessians, and under `RTI` their eigenvalues, are worked out
several at once, a stage in each lane of a vector (`lanes.c`). The Jacobians come with them.
"""

from __future__ import annotations

import numpy as np

from mpcgen.backends.ctext import Part, Precision, join
from mpcgen.backends.frame.nonlinear.methods import moving_states, shooting_methods
from mpcgen.backends.frame.source import fragment
from mpcgen.backends.native.qp import Shape, exact_tables, penalty_rows, qp_kernel, relaxation
from mpcgen.lowering.form import Lowered
from mpcgen.lowering.nonlinear import NonlinearModel

_CAPACITY = 100  #: rows of the dual method's working set; with more, it would make time and memory quadratic


def stagewise_shape(form: Lowered, precision: Precision) -> Shape:
    """Size the QP, and choose when the dual method gives way to those that factor the stages again."""
    inputs, limits, budget = len(form.inputs), form.path_limits, form.iteration_budget
    rank = int(form.moves.sum()) + sum(len(limit.stages) for limit in limits)
    # A factor costs about as many sweeps as a point has entries, and a Newton round a few sweeps more.
    sweeps = moving_states(form) + inputs + 5
    # On the inputs' limits alone the dual method is the quicker for long, unless its sweeps run short of digits.
    patience = sweeps if precision.single or limits else 3 * sweeps
    hands_over = rank > 2 and (budget is None or budget >= 2 * (rank + patience))
    return Shape(
        explicit=precision.padded((form.horizon + 1) * (inputs + _rate_rows(form) + len(limits))),
        rank=rank,
        capacity=rank if budget is not None else min(rank, max(_CAPACITY, 3 * sweeps)),
        hand_over=patience * hands_over,
        many=3 * sweeps // 2 * hands_over,
        damped=hands_over and _is_economic(form),
        iteration_budget=budget,
        **relaxation(limits),
    )


def _is_economic(form: Lowered) -> bool:
    return isinstance(form.model, NonlinearModel) and form.model.terms.economic_weight > 0


def _rate_rows(form: Lowered) -> int:
    inputs = len(form.inputs)
    return inputs * any(limit.stages for limit in form.limits[inputs : 2 * inputs])


def _exact_tables(form: Lowered, shape: Shape, precision: Precision) -> list[str]:
    if not shape.exact:
        return []
    own = [-1] * (len(form.inputs) + _rate_rows(form))
    stages = [
        [*own, *(at if k in limit.stages else -1 for at, limit in enumerate(form.path_limits))]
        for k in range(form.horizon + 1)
    ]
    rows = np.pad(np.ravel(stages), (0, shape.explicit - np.size(stages)), constant_values=-1)
    return exact_tables(*penalty_rows(form.path_limits, rows), precision)


def stagewise_optimiser(form: Lowered, precision: Precision) -> Part:
    """Write the optimiser for a nonlinear model, which its estimator defines in C; or for a linear one."""
    iteration, shape = form.iteration, stagewise_shape(form, precision)
    methods = shooting_methods(form, precision)
    method = ["linear"] if iteration is None else ["newton"] * methods.sizes["MPC_NEWTON"]
    files = ["stages", "riccati", "sweeps", "subproblem", *["barrier"] * bool(shape.hand_over), "optimiser", *method]
    soft = any(not limit.relax_level and not limit.linear_penalty for limit in form.path_limits)
    optimiser = Part(
        "\n".join(
            [*_exact_tables(form, shape, precision), *(fragment(f"native/stagewise/{name}.c") for name in files)]
        ),
        types=fragment("native/stagewise/types.h"),
        sizes={
            "MPC_RATE_ROWS": _rate_rows(form),
            "MPC_MOVE_CROSS": int(form.cost.moves.cross is not None),
            "MPC_MOVES_PENALTIES": int(soft and _is_economic(form) and methods.sizes["MPC_ITERATES"] > 0),
            "MPC_BUDGETED": int(form.iteration_budget is not None),
        },
    )
    return join([methods, qp_kernel(shape, precision), optimiser])
