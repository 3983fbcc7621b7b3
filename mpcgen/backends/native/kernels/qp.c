/* ---- The QP solver ---------------------------------------------------------------------------------------------------
 * A dual active-set method, with Goldfarb and Idnani's steps. Each iteration takes in a violated row, or lets go of one
 * that stands in its way. */

#define QP_PATIENCE (4 * MPC_QP_CAPACITY + 20) /* a warm start that needs more changes than this is taken to be cycling */
#define QP_REFINEMENTS 3
#define QP_ROUNDING (16 * EPSILON)
#if MPC_SINGLE
#define QP_LAST_RESORT 200 /* tolerances that a refined solution may still be off */
#else
#define QP_LAST_RESORT 3000 /* tolerances that a refined solution may still be off */
#endif

/* A row's curvature is noise below this share of the terms that it is the difference of. */
#if MPC_QP_ROOT
#if MPC_SINGLE
#define QP_NOISE 1e-11f
#else
#define QP_NOISE 1e-22
#endif
#else
#define QP_NOISE QP_ROUNDING
#endif

/* Let go of rows whose multipliers pull outwards, the worst first. */
INLINE mpc_status qp_release(mpc_qp *qp, const qp_task *task, int budget)
{
    for (;;) {
        vec most = vec_all(0);
        for (int at = 0; at < qp->count; at += LANES)
            most = vec_max(vec_load(qp->side + at) * vec_load(qp->multiplier + at), most);
        const mpc_real worst = vec_largest(most);
        if (!(worst > 0)) return MPC_OK;
        if (qp->iterations >= budget) return MPC_MAX_ITERATIONS;
        int gone = 0;
        while (qp->side[gone] * qp->multiplier[gone] < worst) gone++;
        factor_remove(qp, task->tolerance, gone);
        qp->iterations++;
    }
}

/* Find the multipliers that hold the last working set at this task's bounds. */
INLINE void qp_resume(mpc_qp *qp, const qp_task *task)
{
    mpc_real gap[MPC_QP_WIDTH];
    if (!qp->margins_set) {
        copy(qp->margin, task->tolerance, MPC_QP_ROWS);
        for (int i = 0; i < qp->count; i++) qp->margin[qp->row[i]] = NO_LIMIT;
        qp->margins_set = 1;
    }
    for (int i = qp->count - 1; i >= 0; i--) /* a limit may have been lifted */
        if (magnitude(qp_bound(task, qp->row[i], qp->side[i])) >= NO_LIMIT) factor_remove(qp, task->tolerance, i);
    qp_pad(qp, gap);
    for (int i = 0; i < qp->count; i++) gap[i] = qp_bound(task, qp->row[i], qp->side[i]) - task->unconstrained[qp->row[i]];
    factor_apply(qp, gap, qp->multiplier);
}

/* Leave a row's present violation unnoticed until the next solve. */
SELDOM void qp_tolerate(mpc_qp *qp, int row, mpc_real violation)
{
    qp->margin[row] = 2 * larger(violation, qp->margin[row]);
    qp->margins_set = 0;
}

/* Whether a violation is within the rounding of the sum that gave the row's value. Chasing those makes a solver cycle. */
SELDOM int qp_is_rounding(const mpc_qp *qp, const qp_task *task, int row, const mpc_real *coupling, mpc_real violation)
{
    mpc_real size = magnitude(task->unconstrained[row]);
#if MPC_QP_ROOT
    (void)coupling;
    for (int i = 0; i < ROOT_WIDTH; i++) size += magnitude(root_row(task, row)[i] * qp->point[i]);
#else
    for (int i = 0; i < qp->count; i++) size += magnitude(coupling[i] * qp->multiplier[i]);
#endif
    return violation <= QP_ROUNDING * size;
}

/* Whether a row is a combination of the working set as far as rounding can tell. If so, noise is cleared from that
 * combination, lest a row that plays no part in it be let go. */
SELDOM int qp_is_dependent(const mpc_qp *qp, mpc_real *direction, mpc_real diagonal, mpc_real curvature)
{
    mpc_real noise = diagonal;
    for (int i = 0; i < qp->count; i++) noise += direction[i] * direction[i] * qp->diagonal[i];
    noise *= QP_NOISE;
    if (curvature > noise && qp->count < MPC_QP_CAPACITY) return 0;
    for (int i = 0; i < qp->count; i++)
        if (direction[i] * direction[i] * qp->diagonal[i] <= noise) direction[i] = 0;
    return 1;
}

/* Whether the bounds of the working set force a dependent row past its own. Rows that only touch are degenerate. */
SELDOM int qp_is_forced(const mpc_qp *qp, const qp_task *task, const mpc_real *direction, int row, mpc_real side)
{
    mpc_real excess = task->unconstrained[row] - qp_bound(task, row, side), allowed = task->tolerance[row];
    for (int i = 0; i < qp->count; i++) {
        const int held = qp->row[i];
        const mpc_real part = direction[i] * (qp_bound(task, held, qp->side[i]) - task->unconstrained[held]);
        excess += part;
        allowed += magnitude(direction[i]) * task->tolerance[held] + QP_ROUNDING * magnitude(part);
    }
    return side * excess > allowed;
}

/* Replace the working set by the rows that conflict: `conflicts` of them, in `row`, with their sides in `diagonal`. */
SELDOM void qp_report(mpc_qp *qp, const mpc_real *direction, int row, mpc_real side)
{
    int found = 0;
    for (int i = 0; i < qp->count; i++) {
        if (direction[i] == 0) continue;
        qp->row[found] = qp->row[i];
        qp->diagonal[found++] = qp->side[i];
    }
    qp->row[found] = row;
    qp->diagonal[found] = side;
    qp->conflicts = found + 1;
    qp_forget(qp);
}

/* Shorten `step` to where the first multiplier reaches zero, and return that entry, or -1 if none does. */
INLINE int qp_blocking(const mpc_qp *qp, const mpc_real *direction, mpc_real side, mpc_real *step)
{
    vec most = vec_all(0);
    int blocking = -1;
    for (int at = 0; at < qp->count; at += LANES) {
        const vec moved = vec_load(qp->multiplier + at) + side * *step * vec_load(direction + at);
        most = vec_max(vec_load(qp->side + at) * moved, most);
    }
    if (!(vec_largest(most) > 0)) return -1;
    for (int i = 0; i < qp->count; i++) {
        const mpc_real speed = side * qp->side[i] * direction[i], room = larger(-qp->side[i] * qp->multiplier[i], 0);
        if (speed > 0 && room < *step * speed) {
            *step = room / speed;
            blocking = i;
        }
    }
    return blocking;
}

/* Push a violated row back to its bound and take it in, letting go of the rows in its way. If its value is `stale`,
 * it is passed over when the rows taken in since have mended much of its violation. */
INLINE mpc_status qp_take_in(mpc_qp *qp, const qp_task *task, int row, int stale, int careful, int budget)
{
    mpc_real coupling[MPC_QP_WIDTH], direction[MPC_QP_WIDTH], push = 0;
    const mpc_real side = qp->value[row] > task->high[row] ? 1 : -1, give = task->give[row];
    mpc_real violation = side * (qp->value[row] - qp_bound(task, row, side));
    qp_pad(qp, coupling);
    const mpc_real diagonal = qp_couple(task, qp->row, qp->count, row, coupling) + give;
    if (stale) {
#if MPC_QP_ROOT
        const mpc_real value = task->unconstrained[row] + inner(root_row(task, row), qp->point, ROOT_WIDTH);
#else
        const mpc_real value = task->unconstrained[row] + inner(coupling, qp->multiplier, qp->count);
#endif
        const mpc_real present = side * (value - qp_bound(task, row, side));
        if (!(3 * present > 2 * violation)) return MPC_OK;
        violation = present;
    }
    if (careful && qp_is_rounding(qp, task, row, coupling, violation)) {
        qp_tolerate(qp, row, violation);
        return MPC_OK;
    }
    while (qp->iterations < budget) {
        qp->iterations++;
#if MPC_QP_ROOT
        mpc_real remainder[ROOT_WIDTH];
        factor_apply(qp, coupling, direction);
        const mpc_real curvature = root_sharpen(qp, task, row, direction, remainder);
#else
        const mpc_real curvature = larger(diagonal - factor_apply(qp, coupling, direction), give);
#endif
        const int suspect = give == 0 && (curvature <= diagonal / 1024 || qp->count == MPC_QP_CAPACITY);
        const int dependent = suspect && qp_is_dependent(qp, direction, diagonal, curvature);
        if (dependent && push == 0 && !qp_is_forced(qp, task, direction, row, side)) {
            qp_tolerate(qp, row, violation);
            return MPC_OK;
        }
        mpc_real step = dependent ? NO_LIMIT : violation / curvature;
        const int blocking = qp_blocking(qp, direction, side, &step);
        if (blocking < 0 && dependent) {
            qp_report(qp, direction, row, side);
            return MPC_INFEASIBLE;
        }
        add_scaled(qp->multiplier, side * step, direction, qp->count);
#if MPC_QP_ROOT
        if (!dependent) add_scaled(qp->point, -side * step, remainder, ROOT_WIDTH);
#endif
        push += step;
        if (blocking < 0) {
            if (qp->count == MPC_QP_CAPACITY) return MPC_NUMERICAL;
            qp->multiplier[qp->count] = -side * push;
            factor_append(qp, row, side, diagonal, direction, curvature);
            return MPC_OK;
        }
        if (!dependent) violation -= step * curvature;
        qp->multiplier[blocking] = 0;
        factor_remove(qp, task->tolerance, blocking);
        for (int i = blocking; i < qp->count; i++) coupling[i] = coupling[i + 1];
        coupling[qp->count] = 0;
    }
    return MPC_MAX_ITERATIONS;
}

/* How far each row of the working set is from where it should be held; and whether all are within `allowed` tolerances.
 * Values come from G itself and never from the factor, so this sees whatever drift the factor has gathered. The rows are
 * then put where they belong, so that an input on its limit is exactly there. */
INLINE int qp_is_accurate(mpc_qp *qp, const qp_task *task, mpc_real allowed, mpc_real *error)
{
    int accurate = 1;
    qp_pad(qp, error);
    for (int i = 0; i < qp->count; i++) {
        const int row = qp->row[i];
        const mpc_real held = qp_held(qp, task, i);
        const mpc_real inherent = QP_ROUNDING * magnitude(task->unconstrained[row]);
        error[i] = held - qp->value[row];
        accurate &= magnitude(error[i]) <= allowed * task->tolerance[row] + inherent;
        qp->value[row] = held;
    }
    return accurate;
}

SELDOM void qp_refine(mpc_qp *qp, const qp_task *task, const mpc_real *error)
{
    mpc_real change[MPC_QP_WIDTH];
    factor_apply(qp, error, change);
    add_scaled(qp->multiplier, 1, change, qp->count);
#if MPC_QP_ROOT
    root_add_rows(qp, task, 1, change, qp->point);
#else
    (void)task;
#endif
}

OUTLINE mpc_status qp_iterate(mpc_qp *qp, const qp_task *task, int budget)
{
    const int careful_from = qp->iterations + MPC_QP_CAPACITY;
    mpc_real error[MPC_QP_WIDTH];
    qp_resume(qp, task);
    for (int refinements = 0;; refinements++) {
#if MPC_QP_ROOT
        mpc_status status;
        for (int placed = refinements ? qp->count : -1;; root_hold(qp, task), placed = qp->count) {
            status = qp_release(qp, task, budget);
            if (qp->count == placed) break;
        }
#else
        mpc_status status = qp_release(qp, task, budget);
#endif
        for (int looks = 0;; looks++) {
#if MPC_QP_ROOT
            root_evaluate(qp, task);
#else
            qp_evaluate(task, qp->row, qp->multiplier, qp->count, qp->value);
#endif
            if (status != MPC_OK) return status;
            int rows[MPC_QP_STRETCHES];
            const int found = qp_find_violated(qp, task, rows), careful = refinements || qp->iterations > careful_from;
            if (!found) break;
            if (looks > budget + MPC_QP_ROWS) return MPC_MAX_ITERATIONS;
            for (int i = 0; i < found && i < MPC_QP_STRETCHES && status == MPC_OK; i++)
                status = qp_take_in(qp, task, rows[i], i > 0, careful, budget);
        }
        if (qp_is_accurate(qp, task, refinements < QP_REFINEMENTS ? 1 : QP_LAST_RESORT, error)) return MPC_OK;
        if (refinements == QP_REFINEMENTS) return MPC_NUMERICAL;
        qp_refine(qp, task, error);
    }
}

/* Solve a task, from the last working set. A warm start that fails in any way is tried again cold, so no failure is the
 * past's doing. qp->iterations counts on from where the caller left it, and never passes MPC_QP_BUDGET. */
INLINE mpc_status qp_solve(mpc_qp *qp, const qp_task *task)
{
    if (qp->count) {
        const int patience = qp->iterations + QP_PATIENCE;
        const mpc_status status = qp_iterate(qp, task, patience < MPC_QP_BUDGET ? patience : MPC_QP_BUDGET);
        if (status == MPC_OK || (status == MPC_MAX_ITERATIONS && qp->iterations >= MPC_QP_BUDGET)) return status;
        qp_forget(qp);
    }
    const mpc_status status = qp_iterate(qp, task, MPC_QP_BUDGET);
    if (status == MPC_NUMERICAL) qp_forget(qp);
    return status;
}

#if !MPC_QP_ROOT
/* Factor the working set anew for a task whose G has changed, leaving out rows that have become dependent. The caller
 * may first have renumbered qp->row, for a warm start shifted in time, with -1 for a row to leave out. */
OUTLINE void qp_refactor(mpc_qp *qp, const qp_task *task)
{
    const int count = qp->count;
    mpc_real sides[MPC_QP_WIDTH], coupling[MPC_QP_WIDTH], direction[MPC_QP_WIDTH];
    copy(sides, qp->side, count);
    qp_forget(qp);
    for (int i = 0; i < count; i++) {
        const int row = qp->row[i];
        if (row < 0) continue;
        qp_pad(qp, coupling);
        const mpc_real diagonal = qp_couple(task, qp->row, qp->count, row, coupling) + task->give[row];
        const mpc_real curvature = diagonal - factor_apply(qp, coupling, direction);
        if (curvature > diagonal / 1024 || !qp_is_dependent(qp, direction, diagonal, curvature))
            factor_append(qp, row, sides[i], diagonal, direction, curvature);
    }
}
#endif
