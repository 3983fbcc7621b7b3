/* G is a table. */

INLINE mpc_real qp_couple(const qp_task *task, const int *rows, int count, int row, mpc_real *to)
{
    const mpc_real *column = task->table + row * MPC_QP_ROWS;
    for (int i = 0; i < count; i++) to[i] = column[rows[i]];
    return column[row];
}

INLINE void qp_evaluate(const qp_task *task, const int *rows, const mpc_real *multipliers, int count, mpc_real *values)
{
    const combination sum = {task->table, MPC_QP_ROWS, rows, multipliers, NULL, count};
    combine(values, task->unconstrained, sum);
}
