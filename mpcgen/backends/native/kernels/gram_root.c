/* With many more rows than variables, G is kept as its factor M, G = M M': first by rows, then by columns. */

#define ROOT_WIDTH MPC_PADDED(MPC_VARIABLES)

INLINE mpc_real root_product(const mpc_real *a, const mpc_real *b)
{
    vec sum = vec_all(0);
    for (int at = 0; at < ROOT_WIDTH; at += LANES) sum += vec_load(a + at) * vec_load(b + at);
    return vec_sum(sum);
}

INLINE mpc_real qp_couple(const qp_task *task, const int *rows, int count, int row, mpc_real *to)
{
    const mpc_real *own = task->table + row * ROOT_WIDTH;
    for (int i = 0; i < count; i++) to[i] = root_product(task->table + rows[i] * ROOT_WIDTH, own);
    return root_product(own, own);
}

INLINE void qp_evaluate(const qp_task *task, const int *rows, const mpc_real *multipliers, int count, mpc_real *values)
{
    mpc_real z[ROOT_WIDTH];
    const combination held = {task->table, ROOT_WIDTH, rows, multipliers, NULL, count};
    const combination all = {task->table + MPC_QP_ROWS * ROOT_WIDTH, MPC_QP_ROWS, NULL, z, NULL, count ? MPC_VARIABLES : 0};
    combine(z, NULL, held);
    combine(values, task->unconstrained, all);
}
