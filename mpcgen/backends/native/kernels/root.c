/* ---- G as its root ---------------------------------------------------------------------------------------------------
 * The table is M, with G = M M': by rows, and where there are vector instructions by columns as well. The solver then
 * keeps the point z, with values = unconstrained + M z, and corrects each solve with the factor against M itself (the
 * corrected semi-normal equations). That loses half as many digits as G does, and M is the smaller table when there are
 * many more rows than variables. */

#define ROOT_WIDTH MPC_PADDED(MPC_QP_ROOT)
#define ROOT_CORRECTIONS 3

INLINE const mpc_real *root_row(const qp_task *task, int row) { return task->table + row * ROOT_WIDTH; }

/* to[i] = M[rows[i]] z; `rows` may be NULL for all of them in order. */
OUTLINE void root_rows_times(const qp_task *task, const int *rows, int count, const mpc_real *z, mpc_real *to)
{
    for (int i = 0; i < count; i++) to[i] = inner(root_row(task, rows ? rows[i] : i), z, ROOT_WIDTH);
}

/* to += factor * M[W]' weights */
OUTLINE void root_add_rows(const mpc_qp *qp, const qp_task *task, mpc_real factor, const mpc_real *weights, mpc_real *to)
{
    const combination sum = {task->table, ROOT_WIDTH, qp->row, weights, NULL, qp->count};
    mpc_real change[ROOT_WIDTH];
    combine(change, NULL, sum);
    add_scaled(to, factor, change, ROOT_WIDTH);
}

INLINE mpc_real qp_couple(const qp_task *task, const int *rows, int count, int row, mpc_real *to)
{
    root_rows_times(task, rows, count, root_row(task, row), to);
    return inner(root_row(task, row), root_row(task, row), ROOT_WIDTH);
}

INLINE void root_evaluate(mpc_qp *qp, const qp_task *task)
{
#ifdef VECTOR_BYTES
    const combination sum = {root_row(task, MPC_QP_ROWS), MPC_QP_ROWS, NULL, qp->point, NULL, qp->count ? MPC_QP_ROOT : 0};
    combine(qp->value, task->unconstrained, sum);
#else
    root_rows_times(task, NULL, MPC_QP_ROWS, qp->point, qp->value);
    add_scaled(qp->value, 1, task->unconstrained, MPC_QP_ROWS);
#endif
}

/* Correct `direction`, set `remainder` to the part of M[row] that the working set cannot make up, and return the row's
 * curvature as a sum of squares. */
OUTLINE mpc_real root_sharpen(const mpc_qp *qp, const qp_task *task, int row, mpc_real *direction, mpc_real *remainder)
{
    mpc_real error[MPC_QP_WIDTH], change[MPC_QP_WIDTH];
    copy(remainder, root_row(task, row), ROOT_WIDTH);
    root_add_rows(qp, task, -1, direction, remainder);
    qp_pad(qp, error);
    for (int pass = 1;; pass++) {
        root_rows_times(task, qp->row, qp->count, remainder, error);
        for (int i = 0; i < qp->count; i++) error[i] -= task->give[qp->row[i]] * direction[i];
        const mpc_real removed = factor_apply(qp, error, change);
        add_scaled(direction, 1, change, qp->count);
        root_add_rows(qp, task, -1, change, remainder);
        mpc_real curvature = task->give[row] + inner(remainder, remainder, ROOT_WIDTH);
        for (int i = 0; i < qp->count; i++) curvature += task->give[qp->row[i]] * direction[i] * direction[i];
        if (pass == ROOT_CORRECTIONS || removed <= curvature / 1024) return curvature;
    }
}

/* Find the point from the multipliers, and correct both until the working set is held. */
OUTLINE void root_hold(mpc_qp *qp, const qp_task *task)
{
    mpc_real error[MPC_QP_WIDTH], change[MPC_QP_WIDTH];
    fill(qp->point, 0, ROOT_WIDTH);
    root_add_rows(qp, task, 1, qp->multiplier, qp->point);
    qp_pad(qp, error);
    for (int pass = 0; pass < ROOT_CORRECTIONS; pass++) {
        int held = 1;
        root_rows_times(task, qp->row, qp->count, qp->point, error);
        for (int i = 0; i < qp->count; i++) {
            error[i] = qp_held(qp, task, i) - task->unconstrained[qp->row[i]] - error[i];
            held &= magnitude(error[i]) <= task->tolerance[qp->row[i]] / 8;
        }
        if (held) return;
        factor_apply(qp, error, change);
        add_scaled(qp->multiplier, 1, change, qp->count);
        root_add_rows(qp, task, 1, change, qp->point);
    }
}
