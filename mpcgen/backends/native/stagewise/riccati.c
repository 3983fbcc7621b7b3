/* ---- The Riccati recursion ------------------------------------------------------------------------------------------
 * Going backwards, each input's move is eliminated in turn, so no matrix is inverted. Where moves are weighed against
 * each other, a stage's moves are carried after its point. */

#define INPUT_AT(j) (MPC_MOVING + (j))
#define MOVE_AT(j) (MPC_POINT + (j))
#if MPC_SINGLE
#define FAINT 1e-4f  /* the share of a typical weight that damps a move with no effect */
#define SWAMPED 1e1f /* typical weights of damping, past which a step would stop short and pass for converged */
#else
#define FAINT 1e-8
#define SWAMPED 1e3
#endif

/* The entry of a vector in the direction of an input's move. */
INLINE mpc_real along_move(const mpc_real *vector, int input)
{
#if MPC_MOVE_CROSS
    return vector[INPUT_AT(input)] + vector[MOVE_AT(input)];
#else
    return vector[INPUT_AT(input)];
#endif
}

/* curvature = T' later T, for the transition T = [slopes; 0 I]. */
INLINE void carry_back(mpc_real *restrict curvature, const mpc_real *restrict later, const mpc_real *restrict slopes,
                       mpc_real *restrict halfway)
{
    SHORT for (int i = 0; i < MPC_POINT; i++) {
        mpc_real *row = halfway + i * MPC_WIDTH;
        clear_row(row, MPC_WIDTH);
        add_rows(row, slopes, MPC_WIDTH, later + i * MPC_WIDTH, 1, MPC_MOVING);
        SHORT for (int j = MPC_MOVING; j < MPC_POINT; j++) row[j] += later[i * MPC_WIDTH + j];
    }
    SHORT for (int i = 0; i < MPC_POINT; i++) {
        mpc_real *row = curvature + i * MPC_WIDTH;
        if (i < MPC_MOVING)
            clear_row(row, MPC_WIDTH);
        else
            set_row(row, halfway + i * MPC_WIDTH, MPC_WIDTH);
        add_rows(row, halfway, MPC_WIDTH, slopes + i, MPC_WIDTH, MPC_MOVING);
    }
}

INLINE void add_output_curvature(mpc_real *curvature, const mpc_stage *stage, const mpc_real *weights)
{
    const mpc_real *cross = OUTPUT_CROSS;
    SHORT for (int i = 0; i < MPC_OUTPUTS; i++)
        for (int j = cross ? 0 : i; j < (cross ? MPC_OUTPUTS : i + 1); j++) {
            const mpc_real weight = weight_between(weights, cross, MPC_OUTPUTS, i, j);
            SHORT for (int t = signal_start[i]; t < signal_start[i + 1]; t++)
                add_signal_slopes(curvature + signal_column[t] * MPC_WIDTH, weight * stage->signal_slopes[t], stage, j);
        }
}

INLINE void add_input_curvature(mpc_real *curvature, const mpc_real *weights)
{
    SHORT for (int i = 0; i < MPC_INPUTS; i++) {
#if MPC_MOVE_CROSS
        clear_row(curvature + MOVE_AT(i) * MPC_WIDTH, MPC_WIDTH);
        for (int j = 0; j < i; j++)
            curvature[MOVE_AT(i) * MPC_WIDTH + MOVE_AT(j)] =
                weight_between(weights + MPC_INPUTS, MOVE_CROSS, MPC_INPUTS, i, j);
#endif
        SHORT for (int j = 0; j <= i; j++)
            curvature[INPUT_AT(i) * MPC_WIDTH + INPUT_AT(j)] += weight_between(weights, INPUT_CROSS, MPC_INPUTS, i, j);
    }
}

/* Eliminate one move. `strongest` is the largest curvature that this input has had, against which rounding is judged. A
 * move that has no effect along this guess is damped, which leaves it as it was. Returns 0 if the cost curves
 * downwards. */
INLINE int eliminate(mpc_stage *stage, mpc_real *curvature, int input, mpc_real move_weight, mpc_real damping,
                     mpc_real strongest)
{
    mpc_real column[MPC_WIDTH], *gain = stage->gain[input];
    set_row(column, curvature + INPUT_AT(input) * MPC_WIDTH, MPC_WIDTH);
#if MPC_MOVE_CROSS
    add_times(column, 1, curvature + MOVE_AT(input) * MPC_WIDTH, MPC_WIDTH);
#endif
    mpc_real pivot = along_move(column, input) + move_weight + damping;
    const int upwards = pivot >= -16 * EPSILON * strongest;
    if (pivot <= 16 * EPSILON * strongest) {
        const mpc_real more = larger(32 * EPSILON * strongest, FAINT * TYPICAL_WEIGHT) - pivot;
        damping += more;
        pivot += more;
    }
    const mpc_real inverse = 1 / pivot;
    stage->damping[input] = damping;
    stage->inverse_pivot[input] = inverse;
    SHORT for (int i = 0; i < MPC_WIDTH; i++) gain[i] = -inverse * column[i];
    SHORT for (int i = 0; i < MPC_CARRIED; i++) add_times(curvature + i * MPC_WIDTH, column[i], gain, MPC_WIDTH);
#if !MPC_MOVE_CROSS
    /* The same for the input's own row, but without cancellation: with no move weight, it is exactly zero. */
    SHORT for (int i = 0; i < MPC_POINT; i++)
        curvature[INPUT_AT(input) * MPC_WIDTH + i] = curvature[i * MPC_WIDTH + INPUT_AT(input)] =
            -(move_weight + damping) * gain[i];
#endif
    return upwards;
}

#define ANCHORING 64 /* how many times stiffer than the cost an anchor's spring is */

/* Add the springs of a stage's anchored rows: on a level to the curvature, and on a move to its damping. */
INLINE void add_anchors(mpc_stage *stage, const signed char *anchors, mpc_real *curvature, const mpc_real *move_weights,
                        mpc_real *damping)
{
    SHORT for (int j = 0; j < MPC_INPUTS; j++) {
        mpc_real *own = curvature + INPUT_AT(j) * MPC_WIDTH + INPUT_AT(j);
        const mpc_real spring = ANCHORING * (magnitude(*own) + move_weights[j]);
        *own += stage->anchor_springs[j] = anchors[j] ? spring : 0;
#if MPC_RATE_ROWS
        damping[j] += stage->anchor_springs[RATE_ROW + j] = anchors[RATE_ROW + j] ? spring : 0;
#else
        (void)damping;
#endif
    }
}

enum { GAUSS_NEWTON, NEWTON };

/* Factor the cost, with the stages' bends for NEWTON; and then return 0 as soon as it is seen to curve downwards. */
OUTLINE int factorise_with(mpc_controller *c, int method, int anchored)
{
    mpc_stage *last = &c->optimiser.stages[MPC_HORIZON];
    mpc_real strongest[MPC_INPUTS];
    c->optimiser.method = method;
    c->optimiser.anchored = anchored;
    c->optimiser.swamped = 0;
    fill(strongest, FAINT * TYPICAL_WEIGHT, MPC_INPUTS);
#if MPC_TERMINAL_ROWS
    copy(last->curvature, terminal_curvature, MPC_POINT * MPC_WIDTH);
#else
    fill(last->curvature, 0, MPC_POINT * MPC_WIDTH);
#endif
    add_output_curvature(last->curvature, last, weights_at(c, MPC_HORIZON - 1));
#if MPC_ITERATES
    if (method == NEWTON) add_times(last->curvature, 1, last->bend, MPC_POINT * MPC_WIDTH);
#endif
    for (int k = MPC_HORIZON - 1; k >= 0; k--) {
        mpc_stage *stage = &c->optimiser.stages[k];
        const mpc_real *weights = weights_at(c, k) + MPC_OUTPUTS;
#if MPC_SMALL
        mpc_real curvature[MPC_CARRIED * MPC_WIDTH], halfway[MPC_POINT * MPC_WIDTH]; /* mostly in registers */
#else
        mpc_real *curvature = stage->curvature, *halfway = c->optimiser.halfway;
#endif
        carry_back(curvature, stage[1].curvature, stage->slopes, halfway);
        if (k > 0) add_output_curvature(curvature, stage, weights_at(c, k - 1));
        add_input_curvature(curvature, weights);
        mpc_real damping[MPC_INPUTS] = {0};
#if MPC_ITERATES
        if (method == NEWTON) {
            SHORT for (int i = 0; i < MPC_POINT; i++)
                add_times(curvature + i * MPC_WIDTH, 1, stage->bend + i * MPC_WIDTH, MPC_POINT);
            set_row(damping, stage->move_bend, MPC_INPUTS);
        }
#endif
        /* An unstable model would amplify whatever asymmetry rounding leaves. */
        SHORT for (int i = 1; i < MPC_CARRIED; i++)
            SHORT for (int j = 0; j < i; j++) curvature[j * MPC_WIDTH + i] = curvature[i * MPC_WIDTH + j];
        SHORT for (int j = 0; j < MPC_INPUTS; j++)
            if (moves_at(k, j))
                strongest[j] = larger(larger(strongest[j] / 16, FAINT * TYPICAL_WEIGHT),
                                      curvature[INPUT_AT(j) * MPC_WIDTH + INPUT_AT(j)]);
        if (anchored)
            add_anchors(stage, c->optimiser.anchors + k * STAGE_ROWS, curvature, weights + MPC_INPUTS, damping);
        SHORT for (int j = 0; j < MPC_INPUTS; j++)
            if (moves_at(k, j)) {
                const int upwards = eliminate(stage, curvature, j, weights[MPC_INPUTS + j], damping[j], strongest[j]);
                if (MPC_ITERATES > 0 && method == NEWTON && !upwards) return 0;
                c->optimiser.swamped |= stage->damping[j] > 2 * damping[j] + SWAMPED * TYPICAL_WEIGHT;
            }
#if MPC_SMALL
        SHORT for (int i = 0; i < MPC_POINT; i++)
            set_row(stage->curvature + i * MPC_WIDTH, curvature + i * MPC_WIDTH, MPC_POINT);
#endif
    }
    return 1;
}

INLINE int factorise(mpc_controller *c, int method) { return factorise_with(c, method, 0); }
