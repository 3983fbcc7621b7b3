"""The C that shows a controller's estimate and plan, and saves and restores it. MPC_WITH_STATE compiles it in."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mpcgen.backends.ctext import Part, Precision, integers, texts
from mpcgen.backends.frame.products import product
from mpcgen.backends.frame.source import fragment
from mpcgen.backends.frame.tables import weight_counts, working_state
from mpcgen.lowering.form import Lowered
from mpcgen.model.saving import label

_LONGEST_PREFIX = len("settings/move_weight of ")
_FIXED_KEYS = 32  #: bytes, at most, of a key that holds no name
_SEARCH_RECORDS = 18


def state_interface(form: Lowered, precision: Precision, solver: Mapping[str, int]) -> Part:
    """Write the functions, with the tables that name and scale what they show. `solver` has the optimiser's sizes."""
    memory, linear, names = form.memory, form.linear, _names(form)
    code = [texts(name, values, about) for name, (values, about) in names.items()]
    code += [
        precision.table("record_numbers", np.concatenate(list(memory.identity.values())), "The model's numbers."),
        precision.table("record_centre", memory.centre, "The centre of each entry of the estimate."),
        precision.table("record_scale", memory.scale, "Its scale."),
        precision.table("record_state_scale", [state.scale for state in form.states], "Each declared state's."),
        integers("record_offset_signal", memory.offset_signals, "What each offset is on: outputs, inputs, states."),
        integers("record_stretch_shapes", [each[1:] for each in memory.stretches], "First entry, rows and width."),
    ]
    if form.parameters:
        code.append(precision.table("record_parameter_scale", [p.scale for p in form.parameters], "Each parameter's."))
    if linear:
        outputs = linear.outputs.copy()
        for at, signal in enumerate(memory.offset_signals, len(form.states)):
            outputs[:, at] *= signal >= len(form.outputs)
        code.append(product("record_outputs", outputs, "The outputs without their offsets", precision, seldom=True))
    if (declared := working_state(form)) is not None:
        code.append(product("record_declared", declared, "The declared state from the model's", precision, seldom=True))
    files = ["checksum", "records", "beliefs", "settings", "offsets", *["guess"] * bool(form.iteration)]
    code += [fragment(f"frame/state/{name}.c") for name in files]
    code += [*[fragment("native/kernels/warm_start.c")] * bool(_working_sets(solver)), fragment("frame/state/state.c")]
    longest = max(len(text.encode()) for values, _ in names.values() for text in ["matrix A", *values])
    sizes = {
        "MPC_LABEL": longest + 1,
        "MPC_SAVES_SETS": int(bool(_working_sets(solver))),
        "MPC_STRETCHES": len(memory.stretches),
        "MPC_COVARIANCE": 0 if linear else _uncertain(form),
        "MPC_WIENER": int(bool(linear and linear.networks) or any(output.gain for output in form.outputs)),
    }
    return Part("", interface="#ifdef MPC_WITH_STATE\n" + "\n".join(code) + "#endif\n", sizes=sizes)


def _working_sets(solver: Mapping[str, int]) -> int:
    """Return how many numbers the QP's working sets take, where they are saved: under SQP, or a budget."""
    if "MPC_QP_CAPACITY" not in solver:
        return 0
    saved = solver.get("MPC_ITERATES") or (solver["MPC_QP_BUDGETED"] and not solver["MPC_QP_EXACT"])
    longest = solver["MPC_QP_ROWS" if solver["MPC_QP_MANY"] and not solver["MPC_QP_ROOT"] else "MPC_QP_CAPACITY"]
    return 3 * solver.get("MPC_SOLVERS", 1) * (2 + longest) if saved else 0


def _uncertain(form: Lowered) -> int:
    """Return how many entries of the estimate have a covariance that changes."""
    if form.linear:
        return len(varying.entries) if (varying := form.linear.estimator.varying) else 0
    return len(form.memory.scale) if getattr(form.model, "noise", None) else 0


def _names(form: Lowered) -> dict[str, tuple[list[str], str]]:
    """Return each table of texts, with what it holds."""
    memory = form.memory
    terms = [*(label("output", y.name) for y in form.outputs), *(label("input", u.name) for u in form.inputs)]
    names = {
        "record_model": (list(memory.identity), "The keys by which a state tells its model."),
        "record_terms": (terms, "What a state calls the outputs and the inputs."),
        "record_limits": ([label(limit.kind, limit.name) for limit in form.limits], "The limits."),
        "record_offsets": (list(memory.offsets), "The signals that have an offset."),
        "record_stretches": ([each.key for each in memory.stretches], "The keys of the estimate's other parts."),
    }
    if form.parameters:
        names["record_parameters"] = [label("parameter", p.name) for p in form.parameters], "The parameters."
    if _uncertain(form):
        names["record_covariance_key"] = [memory.covariance], "The key of the covariance."
    return names


def saved_bytes(form: Lowered, by_stage: bool, solver: Mapping[str, int]) -> int:
    """Bound the length of a state in which every setting has changed, with or without limits and targets by stage."""
    memory, names, stages = form.memory, _names(form), form.horizon + 1
    nu, ny, nd, nx = (len(signals) for signals in (form.inputs, form.outputs, form.disturbances, form.states))
    terms, limits, uncertain = names["record_terms"][0], names["record_limits"][0], _uncertain(form)
    whole = [(key, len(numbers)) for key, numbers in memory.identity.items()]
    whole += [(each.key, each.rows * each.width) for each in memory.stretches]
    whole += [(f"{memory.covariance} by columns", uncertain * (uncertain + 3) // 2)] * bool(uncertain)
    fixed = [nu, nd, 1, nu, 1, *[nx] * (working_state(form) is not None)]
    fixed += filter(None, [_working_sets(solver)])
    named = [(name, 1) for name in memory.offsets]
    named += [(terms[tube.output], tube.longest) for tube in form.transports] * 2
    named += [(label("parameter", p.name), 1) for p in form.parameters] * 2
    estimated = getattr(form.model, "estimated", ())
    fixed += [ny] * bool(estimated)
    for each in estimated:
        named += [(label("parameter", form.parameters[each.index].name), count) for count in (1, nx)]
    for name, limit in zip(limits, form.limits, strict=True):
        named += [(name, len(limit.stages) if by_stage and limit.kind != "rate" else 1)] * 2 * bool(limit.stages)
    if form.tunable:
        named += zip([*terms, *terms[ny:]], weight_counts(form), strict=True)
    if by_stage:
        named += [(terms[ny + j], form.horizon) for j in np.flatnonzero(np.diag(form.cost.retarget))]
    if form.matrices:
        fixed += [size * rows for size in (nx * nx, nx * nu, ny * nx) for rows in (1, stages)]
    if form.iteration:
        ahead = form.horizon if form.preview else 1
        fixed += [stages * nu, stages * nx, stages * nx, ahead * ny, ahead * nd, *[1] * _SEARCH_RECORDS]
        fixed += [solver["MPC_QP_ROWS"]] if solver.get("MPC_QP_EXACT") else []
        named += [(name, stages) for name in limits[2 * nu :]]
    keys = sum(len(key.encode()) for key, _ in whole) + _FIXED_KEYS * len(fixed)
    keys += sum(_LONGEST_PREFIX + len(name.encode()) for name, _ in named)
    counts = [*fixed, *(count for _, count in [*whole, *named])]
    return 16 + keys + 5 * len(counts) + 8 * sum(counts)
