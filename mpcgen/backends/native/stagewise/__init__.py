"""The optimiser for a model that is linearised anew at every sample: a Riccati recursion under the QP kernel."""

from __future__ import annotations

import numpy as np

from mpcgen.backends.ctext import Part, Precision, integers, join
from mpcgen.backends.frame.nonlinear.dynamics import arithmetic
from mpcgen.backends.frame.products import product
from mpcgen.backends.frame.source import fragment
from mpcgen.backends.native.qp import qp_kernel
from mpcgen.backends.native.stagewise.signals import network_signals, nonlinear_signals
from mpcgen.lowering.form import LinearModel, Lowered
from mpcgen.lowering.nonlinear import NonlinearModel

_SHARED = ("stages", "cost", "riccati", "sweeps", "program", "anchors", "guesses")


def stagewise_optimiser(form: Lowered, precision: Precision) -> Part:
    """Write the optimiser for a nonlinear model, which its estimator defines in C; or for one with networks."""
    model, iteration = form.model, form.iteration
    moving = model.states if isinstance(model, NonlinearModel) else model.size
    helpers = arithmetic(form, moving, precision)
    width = helpers.sizes["MPC_WIDTH"]
    if isinstance(model, NonlinearModel):
        assert iteration is not None
        parts, method = (
            [nonlinear_signals(form, model, precision)],
            ["realtime"] if iteration.real_time else ["newton", "sqp"],
        )
    else:
        assert isinstance(model, LinearModel)
        parts, method = [helpers, network_signals(form, model, width, precision)], ["network"]

    inputs, limits = len(form.inputs), form.path_limits
    rate_rows = inputs * any(limit.stages for limit in form.limits[inputs : 2 * inputs])
    rows = (form.horizon + 1) * (inputs + rate_rows + len(limits))
    capacity = int(form.moves.sum()) + sum(len(limit.stages) for limit in limits)
    code = [*_cost_tables(form, moving, width, precision), *_limit_tables(form, precision)]
    if iteration is not None and not iteration.real_time:
        code.append(f"#define STEP_TOLERANCE {precision.literal(iteration.tolerance)}\n")
    code += [fragment(f"native/stagewise/{name}.c") for name in (*_SHARED, *method)]
    optimiser = Part(
        "\n".join(code),
        types=fragment("native/stagewise/types.h"),
        sizes={
            "MPC_RATE_ROWS": rate_rows,
            "MPC_TERMINAL_ROWS": len(form.cost.terminal),
            "MPC_MOVE_CROSS": int(form.cost.moves.cross is not None),
            "MPC_ITERATES": iteration.most if iteration and not iteration.real_time else 0,
        },
    )
    return join([*parts, qp_kernel(rows, capacity, form.iteration_budget, precision), optimiser])


def _cost_tables(form: Lowered, moving: int, width: int, precision: Precision) -> list[str]:
    cost = form.cost
    terms = {"output": cost.outputs, "input": cost.inputs, "move": cost.moves}
    tables = [product("input_targets", cost.target, "The inputs' targets from (state, r, d, 1)", precision)]
    for kind, weights in terms.items():
        if weights.cross is not None:
            tables.append(precision.table(f"{kind}_cross", weights.cross, f"The {kind} weights off the diagonal."))
        tables.append(f"#define {kind.upper()}_CROSS {'NULL' if weights.cross is None else f'{kind}_cross'}")

    terminal = np.delete(cost.terminal, slice(moving, form.model.size), axis=1)  # no offset enters a nonlinear model's
    root = terminal[:, : moving + len(form.inputs)]
    typical = max(np.max(root**2, initial=0), *(weights.diagonal.max() for weights in terms.values())) or 1.0
    tables.append(f"#define TYPICAL_WEIGHT {precision.literal(typical)}\n")
    if len(terminal):
        curvature = np.pad(root.T @ root, ((0, 0), (0, width - root.shape[1])))
        tables += [
            product("terminal_residual", terminal, "A root of the terminal cost from (point, r, d, 1)", precision),
            product("terminal_pull", root.T, "Half that cost's slopes by the point, from the root", precision),
            precision.table("terminal_curvature", curvature, "Half its curvature."),
        ]
    return tables


def _limit_tables(form: Lowered, precision: Precision) -> list[str]:
    limits = form.path_limits
    stages = [(limit.stages.start, limit.stages.stop) for limit in limits]
    return [
        integers("path_stages", stages or [0, 0], "Each path limit's first stage, and the one past its last."),
        integers("path_firmness", [limit.firmness for limit in limits], "The fallback in which each becomes soft."),
        precision.table("path_penalty", [limit.penalty for limit in limits], "On each squared slack."),
    ]
