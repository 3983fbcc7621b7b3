/* ---- The QP ----------------------------------------------------------------------------------------------------------
 *
 *     minimise z' H z + linear terms + sum of slack^2 / give,  subject to  low <= A z + constants - slack <= high.
 *
 * The solver sees it through G = A inverse(H) A'. The rows' values are unconstrained + G[:, W] multiplier, and a row in
 * the working set W is held at value + give * multiplier = bound. Every multiplier pushes its row inwards:
 * side * multiplier is never positive. */

typedef struct {
    const mpc_real *unconstrained; /* finite */
    const mpc_real *low, *high;    /* NO_LIMIT where there is none, and in the padding */
    const mpc_real *give;          /* 0 for a hard row; call qp_forget or qp_refactor after a change */
    const mpc_real *tolerance;     /* of each row, in its own units; likewise */
    void *context;                 /* for the two functions below */
    const mpc_real *table;         /* likewise */
} qp_task;

/* Set to[i] = G[rows[i], row] for i < count, and return G[row, row]. */
INLINE mpc_real qp_couple(const qp_task *task, const int *rows, int count, int row, mpc_real *to);
#if !MPC_QP_ROOT
/* Set all MPC_QP_ROWS values = unconstrained + G[:, rows] multipliers. The last call is at the solution. */
INLINE void qp_evaluate(const qp_task *task, const int *rows, const mpc_real *multipliers, int count, mpc_real *values);
#endif

INLINE mpc_real qp_bound(const qp_task *task, int row, mpc_real side) { return (side > 0 ? task->high : task->low)[row]; }

/* The value at which entry i of the working set is held. */
INLINE mpc_real qp_held(const mpc_qp *qp, const qp_task *task, int i)
{
    return qp_bound(task, qp->row[i], qp->side[i]) - task->give[qp->row[i]] * qp->multiplier[i];
}

/* Prepare an array to hold a number for each entry of the working set, and be read as whole vectors. */
INLINE void qp_pad(const mpc_qp *qp, mpc_real *array) { vec_store(array + qp->count / LANES * LANES, vec_all(0)); }

/* to += factor * from, over whole vectors. */
INLINE void add_scaled(mpc_real *to, mpc_real factor, const mpc_real *from, int count)
{
    for (int at = 0; at < count; at += LANES) vec_store(to + at, vec_load(to + at) + factor * vec_load(from + at));
}

INLINE mpc_real inner(const mpc_real *a, const mpc_real *b, int count)
{
    vec sum = vec_all(0);
    for (int at = 0; at < count; at += LANES) sum += vec_load(a + at) * vec_load(b + at);
    return vec_sum(sum);
}
