"""A nonlinear model as the CasADi functions that acados_template takes.

A stage's parameters are: for each remembered input, whether it moves; whether this is the first stage; the prediction
state, of which only the entries that are not free are read; the disturbances; the model's parameters. With an
economic cost, a weight for each term follows, and then the rest of what `external.py` names.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from mpcgen.backends.acados.description import has_exact_hessian
from mpcgen.backends.acados.external import ENDS, Squares, weighted_squares
from mpcgen.backends.acados.layout import Affine, Flags, Layout
from mpcgen.backends.acados.variables import Variables
from mpcgen.backends.ctext import Precision
from mpcgen.backends.frame.nonlinear.expressions import Result, function, jacobian
from mpcgen.lowering.form import Array, Lowered
from mpcgen.lowering.nonlinear import NonlinearModel, times

_ARITHMETIC = {
    *(ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST),
    *(ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL, ca.OP_DIV, ca.OP_TWICE),
}
_MOST_UNROLLED = 20_000  #: operations in a sample's sensitivities, beyond which straight-line C compiles slowly


def nonlinear_affine(form: Lowered, model: NonlinearModel) -> Affine:
    s, u, p = model.symbols()
    arguments, limited = ca.vertcat(s, u, p), model.limited(s, u, p)
    outputs, nonlinear_outputs = _split(model.predicted(s, u, p), arguments)
    limits, nonlinear_limits = _split(limited, arguments)

    # A real-time iteration is prepared before the offsets are estimated, so there they are states. An offset on the
    # next state need not be one: it is added to the QP as it stands.
    offsets = np.arange(model.size) >= model.states
    real_time = bool(form.iteration and form.iteration.real_time)
    free = ~offsets | (real_time & ~model.state_offsets.any(axis=0))
    carried = np.zeros((model.size, arguments.numel() + 1))
    carried[:, : model.size] = np.diag(~free)
    carried[: model.states, : model.size] = model.state_offsets
    uses = [[ca.depends_on(limited[i], u[j]) for j in range(u.numel())] for i in range(limited.numel())]
    limit_inputs = np.array(uses, dtype=bool).reshape(limited.numel(), u.numel())
    return Affine(free, carried, outputs, limits, nonlinear_outputs, nonlinear_limits, limit_inputs)


def _split(values: ca.SX, arguments: ca.SX) -> tuple[Array, Flags]:
    """Return the coefficients and constant of each value that is affine, and mark the others."""
    rows, nonlinear = np.zeros((values.numel(), arguments.numel() + 1)), np.ones(values.numel(), dtype=bool)
    for i in range(values.numel()):
        value, slope = ca.Function("value", [arguments], [values[i]]), ca.jacobian(values[i], arguments)
        # A constant slope is not enough: sign(x) has one.
        if _operations(value) <= _ARITHMETIC and not ca.depends_on(slope, arguments):
            rows[i], nonlinear[i] = np.append(ca.evalf(slope).full(), float(value(0))), False
    return rows, nonlinear


def _operations(graph: ca.Function) -> set[int]:
    return {graph.instruction_id(k) for k in range(graph.n_instructions())}


def describe(form: Lowered, model: NonlinearModel, layout: Layout) -> tuple[dict[str, Any], str]:
    """Return what a nonlinear model adds to the description of its solvers, and the C that goes with it."""
    functions, code = _stage_functions(form, model, layout)
    described = {
        "functions": {field: own.serialize() for field, own in functions.items()},
        "parameters": next(iter(functions.values())).size1_in(2),
        "substeps": model.substeps,
    }
    return described, code


def _nonlinear_terms(model: NonlinearModel, layout: Layout) -> ca.Function:
    """(s, u, p) -> what is nonlinear in each output, and the nonlinear limits."""
    s, u, p = model.symbols()
    limited = model.limited(s, u, p)
    outputs = times(np.diag(layout.nonlinear_outputs * 1.0), model.outputs(s, p))
    return ca.Function(
        "nonlinear", [s, u, p], [outputs, ca.vertcat(ca.SX(0, 1), *(limited[i] for i in layout.nonlinear_rows))]
    )


def _stage_functions(form: Lowered, model: NonlinearModel, layout: Layout) -> tuple[dict[str, ca.Function], str]:
    """Return functions of acados' (state, control, parameters), by their names in its model; and any C.

    An implicit model takes the state's derivative as well. One sample is one unit of acados' time, since acados
    multiplies each stage's cost by its length.
    """
    at, economic = Variables.of(form, layout, ca.SX), has_exact_hessian(form)
    x, control, moves, last, u = at.x, at.control, at.moves, at.last, at.u
    sizes = {"first": 1, "known": model.size, "p": model.dynamics.size1_in(2), "prices": model.terms.count * economic}
    first, known, p, prices = (ca.SX.sym(name, size) for name, size in sizes.items())
    pick_free, pick_remembered = np.eye(model.size)[layout.free], np.eye(len(form.inputs))[layout.remembered]
    s = at.unknown + times(np.diag(1 - pick_free.sum(axis=0)), known)

    nonlinear = _nonlinear_terms(model, layout)
    outputs, limits = nonlinear(s, u, p)
    errors = at.residuals(form, layout, outputs)
    weights, squares = weighted_squares(form, layout, errors) if economic else (ca.SX(0, 1), [])
    arguments = [x, control, ca.vertcat(moves, first, known, p, prices, weights)]

    def of_stage(name: str, *values: ca.SX, more: tuple[ca.SX, ...] = ()) -> ca.Function:
        return ca.Function(name, [*arguments, *more], [ca.densify(ca.vertcat(*values))])

    functions = {}
    if model.method == "radau":
        # Radau IIA ends on its last stage, so the algebraic equation `memory = control` leaves the input in the memory.
        rate = ca.SX.sym("rate", layout.states)
        applied = last + times(np.diag(1 - pick_remembered.sum(axis=0)), control)
        change = ca.vertcat(model.dt * model.dynamics(s, applied, p), ca.SX(layout.states - model.states, 1))
        residuals = rate - change
        for slot, j in enumerate(layout.remembered):
            row = len(layout.free) + slot
            residuals[row] = moves[slot] * (x[row] - control[j]) + (1 - moves[slot]) * rate[row]
        functions["f_impl_expr"] = of_stage("residuals", residuals, more=(rate,))
    else:
        split = ca.Function("split", arguments, [s, u, p, ca.vertcat(at.free, times(pick_remembered, u))])
        functions["disc_dyn_expr"] = _explicit(model, split)
    if economic and ca.OP_IF_ELSE_ZERO in _operations(model.dynamics):
        functions = {field: _forward_only(own) for field, own in functions.items()}

    if layout.nonlinear_outputs.any() and not economic:
        functions["cost_y_expr"], functions["cost_y_expr_e"] = (
            of_stage("cost", errors[0]),
            of_stage("last_cost", errors[1]),
        )
    if len(layout.nonlinear_rows):
        # At a stage where a limit does not apply, its value might not even be a number.
        stages, at_end = [form.path_limits[at].stages for at in layout.nonlinear_rows], nonlinear(s, last, p)[1]
        early = (
            ca.if_else(first, limits[i] if 0 in own else 0, limits[i] if set(own) - {0, form.horizon} else 0)
            for i, own in enumerate(stages)
        )
        late = (at_end[i] if form.horizon in own else ca.SX(0) for i, own in enumerate(stages))
        for end, name, values in zip(ENDS, ("limits", "last_limits"), (early, late), strict=True):
            own = of_stage(name, *values)
            functions[f"con_h_expr{end}"] = _forward_only(own) if economic else own
    if not economic:
        return functions, ""
    costs, code = _external_costs(form, model, arguments, squares, model.terms.values(s, u, p), prices)
    return functions | costs, code


def _external_costs(
    form: Lowered, model: NonlinearModel, arguments: list[ca.SX], squares: list[Squares], values: ca.SX, prices: ca.SX
) -> tuple[dict[str, ca.Function], str]:
    """Return each stage's whole cost; and in C, the part of its Hessian that is Gauss-Newton's."""
    (x, control, _), count = arguments, model.terms.squared
    values = ca.if_else(prices > 0, values, 0)  # where a term does not count, it might not even be a number
    economic = ca.dot(prices[count:, 0], values[count:, 0]) / 2
    functions, code = {}, []
    for end, name, by, own in zip(ENDS, ("", "last_"), (ca.vertcat(control, x), x), squares, strict=True):
        every = Squares(ca.vertcat(own.errors, values[:count, 0]), ca.diagcat(own.weights, ca.diag(prices[:count, 0])))
        cost = ca.Function(f"{name}cost", arguments, [every.cost + economic])
        functions[f"cost_expr_ext_cost{end}"] = _forward_only(cost)
        slopes = jacobian(every.errors, by)
        hessian = ca.mtimes([slopes.T, every.weights, slopes])
        if form.iteration and form.iteration.real_time and ca.depends_on(slopes, by):  # it leaves squares as they are
            whole = hessian + jacobian(jacobian(economic, by).T, by)
            functions[f"cost_expr_ext_cost_custom_hess{end}"] = ca.Function(f"{name}hessian", arguments, [whole])
        named, results = dict(zip("xup", arguments, strict=True)), {"hessian": Result(ca.vec(hessian))}
        about = f"The Gauss-Newton Hessian of {'the last' if end else 'a'} stage, in acados' variables."
        code.append(function(f"{name}squares_hessian", named, results, about, Precision("double")))
    return functions, "\n".join(code)


def _forward_only(whole: ca.Function) -> ca.Function:
    """Keep acados from differentiating in the reverse mode, where a branch that is left out spreads its NaN."""
    options = {"enable_reverse": False, "ad_weight": 0, "never_inline": True}
    kind = ca.SX if whole.is_a("SXFunction") else ca.MX
    arguments = [kind.sym(name, whole.sparsity_in(name)) for name in whole.name_in()]
    inner = ca.Function(f"{whole.name()}_forward", arguments, [whole(*arguments)], options)
    return ca.Function(whole.name(), arguments, [inner(*arguments)])


def _explicit(model: NonlinearModel, split: ca.Function) -> ca.Function:
    """One sample of a discrete model, or of the Runge-Kutta method.

    The method is written out because acados' own has no place for the remembered inputs, which jump.
    """
    arguments = split.mx_in()
    s, u, p, following = split(*arguments)
    padding = ca.MX(model.size - model.states, 1)
    if model.method == "discrete":
        s, calls = model.dynamics(s, u, p), 1
    else:
        h, calls = model.dt / model.substeps, 4 * model.substeps
        for _ in range(model.substeps):
            rates = [ca.MX(model.size, 1)]
            for reach in (0, h / 2, h / 2, h):
                rates.append(ca.vertcat(model.dynamics(s + reach * rates[-1], u, p), padding))
            s = s + h / 6 * (rates[1] + 2 * (rates[2] + rates[3]) + rates[4])
    rest = ca.vertsplit(following, [0, model.states, following.numel()])[1]
    sampled = ca.Function("following", arguments, [ca.densify(ca.vertcat(s[: model.states], rest))])
    small = calls * model.dynamics.n_instructions() * (model.states + u.numel()) <= _MOST_UNROLLED
    return sampled.expand() if small or calls == 1 else sampled
