/* ---- Sweeps ---------------------------------------------------------------------------------------------------------
 * The factor solves for the stages' own gradients and gaps (OWN), or for pushes on the rows with no gaps (PUSHED). */

enum { OWN, PUSHED };

/* Set the feedforward of the stages up to `from`; past that, there is no push. */
INLINE void sweep_back(mpc_optimiser *o, int from, int cause)
{
    mpc_real later[MPC_WIDTH] = {0};
    for (int k = from; k >= 0; k--) {
        mpc_stage *stage = &o->stages[k];
        const mpc_real *push = o->push + k * STAGE_ROWS;
        mpc_real pull[MPC_WIDTH] = {0};
        if (cause == OWN) {
            set_row(pull, stage->gradient, MPC_POINT);
        } else {
            SHORT for (int j = 0; j < MPC_INPUTS; j++) pull[INPUT_AT(j)] = -push[j];
            SHORT for (int l = 0; l < MPC_PATH_LIMITS; l++)
                add_signal_slopes(pull, -push[PATH_ROW + l], stage, MPC_OUTPUTS + l);
        }
        if (k < MPC_HORIZON) {
            if (cause == OWN) {
                mpc_real shift[MPC_WIDTH] = {0};
                add_rows(shift, stage[1].curvature, MPC_WIDTH, stage->gap, 1, MPC_POINT);
                add_times(later, 1, shift, MPC_WIDTH);
            }
            add_times(pull + MPC_MOVING, 1, later + MPC_MOVING, MPC_INPUTS);
            add_rows(pull, stage->slopes, MPC_WIDTH, later, 1, MPC_MOVING);
            SHORT for (int j = 0; j < MPC_INPUTS; j++) {
                if (!moves_at(k, j)) continue;
                mpc_real slope = along_move(pull, j);
                if (cause == OWN) slope += stage->move_gradient[j];
                if (cause == PUSHED && MPC_RATE_ROWS > 0) slope -= push[RATE_ROW + j];
                stage->feedforward[j] = -stage->inverse_pivot[j] * slope;
                add_times(pull, slope, stage->gain[j], MPC_WIDTH);
            }
        }
        set_row(later, pull, MPC_WIDTH);
#if MPC_ITERATES
        set_row(stage->pull[cause], pull, MPC_MOVING);
#endif
    }
}

/* From the change `start` before the first move, set the changes in the rows, and in the path unless it is NULL, up to
 * stage `to`. The feedforward counts up to stage `from`. */
INLINE void sweep_forward(const mpc_optimiser *o, const mpc_real *start, int from, int to, int cause, mpc_real *rows,
                          mpc_path *path)
{
    mpc_real z[MPC_CARRIED] = {0};
    if (cause == OWN) set_row(z, start, MPC_POINT);
    for (int k = 0;; k++, rows += STAGE_ROWS) {
        const mpc_stage *stage = &o->stages[k];
        mpc_real next[MPC_MOVING];
        SHORT for (int j = MPC_INPUTS - 1; j >= 0; j--) {
            mpc_real move = 0;
            if (k < MPC_HORIZON && moves_at(k, j))
                move = (k <= from ? stage->feedforward[j] : 0) + dot(stage->gain[j], z, MPC_CARRIED);
            rows[j] = z[INPUT_AT(j)] += move;
            if (MPC_RATE_ROWS) rows[RATE_ROW + j] = move;
#if MPC_MOVE_CROSS
            z[MOVE_AT(j)] = move;
#endif
        }
        SHORT for (int l = 0; l < MPC_PATH_LIMITS; l++) rows[PATH_ROW + l] = signal_change(stage, MPC_OUTPUTS + l, z);
        if (path) set_row(POINT_AT(path, k), z, MPC_POINT);
        if (k == to) return;
        SHORT for (int i = 0; i < MPC_MOVING; i++) next[i] = dot(stage->slopes + i * MPC_WIDTH, z, MPC_POINT);
        set_row(z, next, MPC_MOVING);
        clear_row(z + MPC_POINT, MPC_CARRIED - MPC_POINT);
        if (cause == OWN) add_times(z, 1, stage->gap, MPC_POINT);
    }
}

/* The response of the rows and the path up to stage `to`, to the pushes up to stage `from`. */
OUTLINE void respond(mpc_optimiser *o, int from, int to)
{
    sweep_back(o, from, PUSHED);
    sweep_forward(o, NULL, from, to, PUSHED, o->response, &o->reaction);
}

INLINE int latest_stage(const int *rows, int count, int row)
{
    for (int i = 0; i < count; i++) row = rows[i] > row ? rows[i] : row;
    return row / STAGE_ROWS;
}

INLINE mpc_real qp_couple(const qp_task *task, const int *rows, int count, int row, mpc_real *to)
{
    mpc_optimiser *o = task->context;
    o->push[row] = 1;
    respond(o, row / STAGE_ROWS, latest_stage(rows, count, row));
    o->push[row] = 0;
    for (int i = 0; i < count; i++) to[i] = o->response[rows[i]];
    return larger(o->response[row], 0);
}

INLINE void qp_evaluate(const qp_task *task, const int *rows, const mpc_real *multipliers, int count, mpc_real *values)
{
    mpc_optimiser *o = task->context;
    copy(values, task->unconstrained, MPC_QP_ROWS);
    o->pushed_stages = count ? latest_stage(rows, count, 0) + 1 : 0;
    if (!count) return;
    for (int i = 0; i < count; i++) o->push[rows[i]] = multipliers[i];
    respond(o, o->pushed_stages - 1, MPC_HORIZON);
    for (int i = 0; i < count; i++) o->push[rows[i]] = 0;
    add_times(values, 1, o->response, MPC_QP_ROWS);
}
