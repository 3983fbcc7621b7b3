"""Multiple shooting, SQP and the real-time iteration in C: all of them but the solver of their QPs."""

from __future__ import annotations

import casadi as ca
import numpy as np

from mpcgen.backends.ctext import Part, Precision, integers, join
from mpcgen.backends.frame.nonlinear.dynamics import arithmetic, model_arguments
from mpcgen.backends.frame.nonlinear.hessians import exact_hessians, signal_hessian
from mpcgen.backends.frame.nonlinear.signals import linear_signals, nonlinear_signals
from mpcgen.backends.frame.products import product
from mpcgen.backends.frame.source import fragment
from mpcgen.backends.frame.tables import cross_tables, path_tables
from mpcgen.lowering.form import LinearModel, Lowered
from mpcgen.lowering.nonlinear import NonlinearModel
from mpcgen.model.kinks import kinked_entries

_NO_TERMS = {"MPC_TERMS": 0, "MPC_SQUARED_TERMS": 0, "MPC_ECONOMIC": 0}


def shooting_methods(
    form: Lowered, precision: Precision, step_noise: float | None = None, solver_hessian: bool = False
) -> Part:
    """Write the methods for a nonlinear model, or the stages alone for a linear one. `solver.h` is the rest.

    A step below `step_noise` that no longer shrinks is the QP solver's own error; by default, that is rounding. With
    `solver_hessian`, the back end works out the Hessian of the Lagrangian.
    """
    model = form.model
    moving = moving_states(form)
    helpers = arithmetic(form, moving, precision)
    width = helpers.sizes["MPC_WIDTH"]
    code = [*_cost_tables(form, moving, width, precision), *path_tables(form.path_limits, precision, relax_level=True)]
    terms = _terms(model, precision) if isinstance(model, NonlinearModel) else Part("", sizes=_NO_TERMS)
    files = ["shooting.c", *["terms.c"] * bool(terms.code), "cost.c", "guesses.c"]
    stages = Part(
        "\n".join([*code, *filter(None, [terms.code]), *_fragments(*files)]),
        types=fragment("frame/nonlinear/shooting.h"),
        sizes={"MPC_TERMINAL_ROWS": len(form.cost.terminal), **terms.sizes},
    )
    steps = Part(fragment("frame/nonlinear/steps.c"))
    if isinstance(model, NonlinearModel):
        iteration = _iteration(
            form, model, precision, step_noise or (1e-4 if precision.single else 1e-10), solver_hessian
        )
        return join([nonlinear_signals(form, model, precision), stages, iteration, steps])
    assert isinstance(model, LinearModel)
    absent = ("ITERATES", "NEWTON", "EXACT_HESSIAN", "SPLITS_SHIFT", "KINKED", "KINKS", "SECURES", "CURVED_LIMITS")
    unused = Part("", sizes={f"MPC_{name}": 0 for name in absent})
    return join([helpers, linear_signals(form, model, moving, width, precision), stages, unused, steps])


def moving_states(form: Lowered) -> int:
    """Return how many of the prediction states the stages carry. The rest are offsets, which stay as they are."""
    model, states = form.model, len(form.states)
    if isinstance(model, NonlinearModel):
        return model.states
    assert isinstance(model, LinearModel)
    offsets_last = np.array_equal(model.dynamics[states:], np.eye(*model.dynamics.shape)[states:])
    return states if states and offsets_last and not model.networks else model.size


def _fragments(*names: str) -> list[str]:
    return [fragment(f"frame/nonlinear/{name}") for name in names]


def _terms(model: NonlinearModel, precision: Precision) -> Part:
    """Write the weights of the declared costs."""
    terms = model.terms
    if not terms.count:
        return Part("", sizes=_NO_TERMS)
    code = [precision.table("term_weight", terms.weights, "By stage, the weight on each term of the declared costs.")]
    if terms.economic_weight:
        nominal = np.nan_to_num(terms.values(0, 0, 0).full().ravel(), posinf=0, neginf=0)
        size = (terms.weights * np.abs(nominal))[:, terms.squared :].sum() + terms.economic_weight
        code.append(f"#define ECONOMIC_WEIGHT {precision.literal(terms.economic_weight)}\n")
        code.append(f"#define ECONOMIC_COST {precision.literal(size)}\n")
    sizes = terms.count, terms.squared, int(terms.economic_weight > 0)
    return Part("\n".join(code), sizes=dict(zip(_NO_TERMS, sizes, strict=True)))


def _iteration(
    form: Lowered, model: NonlinearModel, precision: Precision, step_noise: float, solver_hessian: bool
) -> Part:
    """Write SQP or the real-time iteration, with only the safeguards that this model's equations call for."""
    iteration = form.iteration
    assert iteration is not None
    arguments, (s, u, p) = model_arguments(form, model)
    point, limited = arguments["point"], model.limited(s, u, p)
    dynamics, outputs = model.dynamics(s, u, p), model.outputs(s, p)
    kinked = kinked_entries(ca.vertcat(dynamics, model.signals(s, u, p)), point, list(arguments.values()))
    curved = [not ca.is_linear(value, point) for value in ca.vertsplit(limited)]
    secures = any(limit.relax_level and 0 in limit.stages for limit in form.path_limits)

    weighted = outputs[np.flatnonzero(form.cost.outputs.diagonal.any(axis=0)).tolist(), :]
    reaches = _reaches(dynamics, ca.vertcat(weighted, model.terms.values(s, u, p)), point)
    economic = model.terms.economic_weight > 0
    hard = any(limit.relax_level for limit in form.path_limits)
    restores = economic and hard and not (iteration.real_time or iteration.convex)
    of_limits = signal_hessian(form, model, precision) if iteration.limit_hessian else ""
    generated = exact_hessians(form, model, precision) if economic and not (solver_hessian or of_limits) else ""
    hessians = Part("\n".join([*_fragments("lanes.c"), generated or of_limits]) if economic else "")
    code = [
        integers("input_reaches", reaches, "Whether the equations connect each input to a weighted output or cost.")
    ]
    code += _fragments("solver.h", "escape.c", *["projection.c"] * secures)
    if iteration.real_time:
        code += _fragments(*["hessian.c", "mirror.c"] * economic, "realtime.c")
    else:
        code.append(f"#define STEP_TOLERANCE {precision.literal(iteration.tolerance)}\n")
        code.append(f"#define STEP_NOISE {precision.literal(step_noise)}\n")
        code.append(integers("path_curved", curved or [0], "Whether each path limit is nonlinear in the point."))
        if kinked:
            code.append(integers("kinked_entry", kinked, "The entries of the point on which a kink depends."))
        code += _fragments("hessian.c", *["kinks.c"] * bool(kinked), *["restoration.c"] * restores, "sqp.c")
    sizes = {
        "MPC_ITERATES": 0 if iteration.real_time else iteration.most,
        "MPC_NEWTON": int(economic or not iteration.real_time),
        "MPC_EXACT_HESSIAN": int(bool(generated)),
        "MPC_SOLVER_HESSIAN": int(solver_hessian),
        "MPC_DIFFERENCED_HESSIAN": int(not (generated or solver_hessian or of_limits)),
        **({"MPC_LIMIT_HESSIAN": 1} if iteration.limit_hessian else {}),
        "MPC_SPLITS_SHIFT": int(economic and not iteration.real_time),
        "MPC_KINKED": int(bool(kinked)),
        "MPC_CONVEX": int(iteration.convex),
        "MPC_KINKS": 0 if iteration.real_time else len(kinked),
        "MPC_KINKED_INPUTS": int(any(entry >= model.states for entry in kinked)),
        "MPC_SECURES": int(secures),
        "MPC_RESTORES": int(restores),
        "MPC_CURVED_LIMITS": int(iteration.checks_limits),
    }
    return join([hessians, Part("\n".join(code), sizes=sizes)])


def _reaches(dynamics: ca.SX, outputs: ca.SX, point: ca.SX) -> list[bool]:
    """Tell for each input whether any chain of the equations leads from it to one of `outputs`."""
    links, seen = (ca.DM(ca.jacobian_sparsity(values, point), 1).full() > 0 for values in (dynamics, outputs))
    relevant = seen.any(axis=0)
    for _ in links:
        relevant |= links[relevant[: len(links)]].any(axis=0)
    return list(relevant[len(links) :])


def _cost_tables(form: Lowered, moving: int, width: int, precision: Precision) -> list[str]:
    cost = form.cost
    terms = (cost.outputs, cost.inputs, cost.moves)
    tables = [product("input_targets", cost.target, "The inputs' targets from (state, r, d, 1)", precision)]
    tables += cross_tables(cost, precision)

    size, point = form.model.size, form.model.size + len(form.inputs)
    terminal = cost.terminal[:, np.r_[:moving, size:point, moving:size, point : cost.terminal.shape[1]]]
    root = terminal[:, : moving + len(form.inputs)]
    declared = form.model.terms.weights.max(initial=0) if isinstance(form.model, NonlinearModel) else 0
    typical = max(np.max(root**2, initial=0), declared, *(weights.diagonal.max() for weights in terms)) or 1.0
    tables.append(f"#define TYPICAL_WEIGHT {precision.literal(typical)}\n")
    if len(terminal):
        hessian = np.pad(root.T @ root, ((0, 0), (0, width - root.shape[1])))
        tables += [
            product(
                "terminal_residual", terminal, "A root of the terminal cost from (point, offsets, r, d, 1)", precision
            ),
            product("terminal_gradient", root.T, "Half that cost's gradient, from the root", precision),
            precision.table("terminal_hessian", hessian, "Half its Hessian."),
        ]
    return tables
