"""The optimiser of a linear problem: its condensed QPs, as tables for the kernels.

At build time, a square-root Riccati recursion condenses the problem to `minimise |z|^2` under limits on rows that are
affine in `z`, the state, the setpoints and the last input. The variables are departures from the unconstrained optimum,
so an unstable model is predicted along a stable loop. A move that the cost does not determine is refused, with the
`move_weight` to add.

At each step, one product gives the rows' unconstrained values. Where none binds, the step ends. Otherwise a dual
active-set method works on `G = A inverse(H) A'`:

- The working set carries over from the last sample, with the inverse of its LDL' factor. Products with the inverse
  vectorise where substitution does not, and its updates take no square root.
- A soft row is a term on the diagonal of `G`, not a variable.
- Every move has a row, so `step` reads the input from a row's value and never forms the plan. A rate limit is the
  difference of two such rows, and is in no table.
- From 256 rows on, each evaluation of the rows yields several to add.

After a large jump the dual method takes limits in and out many times. So after `n / 2` changes it hands over to
Mehrotra's interior-point method, which needs 10 to 15 iterations almost whatever binds. That only names the active
rows. They become the working set, and the dual method finishes, so the answer is as exact as ever. `native/gram.py`
compares the two methods' operations, and leaves the hand-over out where it cannot shorten the worst step.

With far more active rows than moves, as when soft limits are exceeded all along the horizon, the working set's factor
is dearer than the interior-point method's. A semi-smooth Newton method on the latter then takes the dual method's
place. It adds and drops rows all at once, and mostly needs a round or two from the last sample's.

`G` is read from one of three places:

- A table, while the multipliers are small enough for its rounding not to matter. A change of the working set then costs
  one pass over its columns.
- Its root `M`, with `G = M M'`: for the rest of such a solve; and always, with over four rows per move, or over 64 rows
  in single precision. It is smaller, and corrections against `M` lose half as many digits.
- The root and an orthogonal basis, past a condition number of 5e10, or 1e6 in single precision. Widely spread weights
  leave no digits in `G` itself.

A linear penalty caps its row's multiplier. So the row is either hard, or open, with a constant force on it. An outer
active-set method (`exact.c`) switches rows between the two, and the methods above solve each of its QPs unchanged. It
starts from the last sample's open rows, so most steps take one QP.

Declared costs are products of affine rows. Their squares join the recursion, and their prices shift the unconstrained
optimum, so they add only columns to the first product. A price that is a function of the disturbances is worked out
first (`frame/derived.c`), and is then one more column. Where they leave the Hessian singular, `proximal.c` loops around
the solver.

A tunable problem keeps its tables in RAM, and works them out again when a weight changes.

These dangers are guarded against:

- bad scaling: signals and the cost are scaled. A row may exceed its bound by 1e-10 of its signal's scale (2e-6 in
  single precision).
- dependent and degenerate rows: a dependent row is exchanged for another. Infeasibility is declared only if the bounds
  themselves force it, and those rows are the conflicts reported.
- drift of the factor: the rows' values never come from the factor, so each solve sees its error. It is refined, and
  failing that the solve starts again cold. What is still inaccurate then is `NUMERICAL`.
- cycling: each step raises the dual objective, and violations within rounding are not chased. A warm start gets
  `4 n + 20` changes before a cold one takes over.
- time: a QP never takes more than `20 n + 100` changes of its working set, fallbacks included, or `iteration_budget` if
  that is set.
- a budget that runs out: the next call goes on from the same multipliers, in the same fallback if the conflict still
  holds, so repeating a call reaches the optimum.

Here `n` is the number of moves plus the rows of output limits, state limits and constraints. Against the cap on
changes, a row with a linear penalty counts three times.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mpcgen.backends.ctext import Part, Precision, integers, join
from mpcgen.backends.frame.rollout import rollout
from mpcgen.backends.frame.source import fragment
from mpcgen.backends.native.condense import Arguments, condense, whole_problem
from mpcgen.backends.native.gram import Rows, gram_tables, lay_out
from mpcgen.backends.native.proximal import condense_economic
from mpcgen.backends.native.qp import Shape, exact_tables, qp_kernel
from mpcgen.lowering.form import Array, LinearModel, Lowered


def condensed_optimiser(form: Lowered, model: LinearModel, precision: Precision) -> Part:
    """Write the optimiser of a linear problem, centralised or not."""
    subsystems = form.rounds.subsystems if form.rounds else [whole_problem(form)]
    if model.products:
        qps = [condense_economic(form, model.products, precision)]
    else:
        qps = [condense(form, subsystem) for subsystem in subsystems]
    (shape, solvers), layout = lay_out(form, qps, precision), Arguments(form)
    node_states = int((qps[0].limits < 0).sum())
    own = Part(
        code="\n".join(
            [
                *_row_tables(shape, solvers, precision),
                *_input_tables(form, solvers),
                *_map_tables(solvers, layout, precision),
                *gram_tables(shape, solvers, form.tunable, precision),
                *_cost_units(form, solvers, precision),
                *_proximal(solvers[0], precision),
                fragment("native/kernels/condensed.c"),
            ]
        ),
        types=fragment("native/kernels/condensed.h"),
        sizes={
            "MPC_SOLVERS": len(solvers),
            "MPC_MAP_COLUMNS": max(1, *(len(solver.picks) for solver in solvers)),
            "MPC_NODE_STATES": node_states,
            "MPC_NODE_ROW": len(qps[0].rows) - node_states,
            "MPC_NODE_SPAN": qps[0].node_span,
            "MPC_PROXIMAL": qps[0].proximal_rows * int(qps[0].proximal > 0),
        },
    )
    parts = [rollout(form, model, precision), qp_kernel(shape, precision), own]
    if form.tunable:
        parts.append(_retuning(solvers, shape.root, own.sizes["MPC_MAP_COLUMNS"], precision))
    if form.rounds:
        parts.append(_rounds(form, solvers, layout, precision))
    return join(parts)


def _cost_units(form: Lowered, solvers: list[Rows], precision: Precision) -> list[str]:
    units = precision.table("cost_unit", [solver.unit**2 for solver in solvers], "The factor on each subsystem's cost.")
    return [units] if form.cost.retarget.any() else []


def _proximal(solver: Rows, precision: Precision) -> list[str]:
    if not solver.qp.proximal:
        return []
    weight = precision.literal(solver.qp.proximal * solver.unit**2)
    return [f"#define PROXIMAL_WEIGHT ((mpc_real){weight})\n", fragment("native/kernels/proximal.c")]


def _row_tables(shape: Shape, solvers: list[Rows], precision: Precision) -> list[str]:
    limits = np.array([solver.limits for solver in solvers])
    runs = np.flatnonzero(np.diff(limits, prepend=-2))
    inverse_weights = [
        [solver.inverse_weight * (solver.relax_level <= level) * (solver.threshold == 0) for solver in solvers]
        for level in range(shape.relaxes + 1)
    ]
    tables = [
        integers("row_limit", limits, "The limit that each row stands for, or -1."),
        f"#define MPC_RUNS {len(runs)}\n",
        integers("run_start", [*runs, limits.size], "Where each run of rows with the same limit begins."),
    ]
    if shape.soft:
        about = "One over each slack's weight, at each relax level."
        tables.append(precision.table("row_inverse_weight", inverse_weights, about))
    if shape.exact:
        tables += exact_tables([s.inverse_weight for s in solvers], [s.threshold for s in solvers], precision)
    if shape.relaxes:
        tables.append(integers("row_stage", [solver.stages for solver in solvers], "The stage of each row."))
    return tables


def _owners(form: Lowered, solvers: list[Rows]) -> list[int]:
    return [next(at for at, solver in enumerate(solvers) if j in solver.limits) for j in range(len(form.inputs))]


def _input_tables(form: Lowered, solvers: list[Rows]) -> list[str]:
    owners = _owners(form, solvers)
    first_rows = [np.argmax(solvers[owner].limits == j) for j, owner in enumerate(owners)]
    return [
        integers("input_solver", owners, "The subsystem of each input."),
        integers("input_moves", form.moves.sum(axis=0), "How often each input moves."),
        integers("input_row", first_rows, "The first of each input's level rows."),
    ]


def _starts(groups: list[ArrayLike]) -> ArrayLike:
    return np.cumsum([0, *(np.size(group) for group in groups)])


def _map_tables(solvers: list[Rows], layout: Arguments, precision: Precision) -> list[str]:
    picks = np.concatenate([solver.picks for solver in solvers])
    own = [(solver.picks < layout.plans).sum() for solver in solvers]
    rows = len(solvers[0].map)  # the last column is read as whole vectors
    columns = np.pad(np.vstack([solver.map.T for solver in solvers]).ravel(), (0, precision.padded(rows) - rows))
    return [
        precision.table("map", columns, "From the arguments to the rows' values, by columns."),
        integers("map_picks", np.where(picks < layout.plans, picks, picks - layout.plans), "What each multiplies."),
        integers("map_start", _starts([solver.picks for solver in solvers]), "Each subsystem's first column."),
        integers("map_own", own, "How many of its columns multiply arguments; the rest multiply neighbours' plans."),
    ]


def _retuning(solvers: list[Rows], variables: int, columns: int, precision: Precision) -> Part:
    def widen(matrix: Array, width: int) -> Array:
        return np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])))

    residuals = []
    for solver in solvers:
        by_variable, by_argument = np.hsplit(solver.qp.residuals, [solver.qp.variables])
        by_argument = solver.unit * by_argument[:, solver.picks]
        residuals.append(np.hstack([widen(by_variable, variables), widen(by_argument, columns)]))
    terms: list[ArrayLike] = [solver.qp.terms for solver in solvers]
    tables = [
        precision.table("residuals", np.vstack(residuals), "[F, E], by rows."),
        integers("residual_term", np.concatenate(terms), "Each residual's place among the weights, or -1 for 1."),
        integers("residual_start", _starts(terms), "Each subsystem's first residual."),
        precision.table("row_jacobian", [widen(solver.root, variables).T for solver in solvers], "A, by columns."),
    ]
    if (first := solvers[0]).qp.prices.size:
        prices = widen(first.unit * first.qp.prices[:, first.picks], columns)
        tables.append(precision.table("price_gradient", prices, "What the prices add to F' W E, by rows."))
    return Part("\n".join([*tables, fragment("native/kernels/retune.c")]))


def _rounds(form: Lowered, solvers: list[Rows], layout: Arguments, precision: Precision) -> Part:
    assert form.rounds is not None
    planner = np.repeat(_owners(form, solvers), form.moves.sum(axis=0))
    coupled: list[ArrayLike] = [np.unique(planner[s.picks[s.picks >= layout.plans] - layout.plans]) for s in solvers]
    tables = [
        f"#define ROUND_TOLERANCE ((mpc_real){precision.literal(form.rounds.tolerance)})\n",
        integers("input_plan", layout.plan_start, "Where each input's plan begins."),
        integers("coupled", np.concatenate(coupled), "The subsystems whose plans matter to each."),
        integers("coupled_start", _starts(coupled), "Where each subsystem's list begins."),
    ]
    return Part(
        code="\n".join([*tables, fragment("native/kernels/rounds.c")]),
        declarations=fragment("native/kernels/rounds_interface.h"),
        interface=fragment("native/kernels/rounds_interface.c"),
    )
