/* ---- The curvature that Gauss-Newton leaves out ---------------------------------------------------------------------
 * Where large errors remain at the optimum, Gauss-Newton crawls or circles. Newton's method adds the model's own
 * curvature, weighted by the multipliers. That comes from differences of the exact slopes: it sets the speed of
 * convergence and not the answer, and needs no more generated code. */

#if MPC_SINGLE
#define NUDGE 1e-3f
#define STIFFNESS 1e3f
#else
#define NUDGE 1e-7
#define STIFFNESS 1e4
#endif
#define LEAST_CAUTION ((mpc_real)1e-5)

/* Note the multipliers of the program just solved: half the slopes of the least cost by each next state, and then by
 * each path limit's signal. Taking them from the Riccati factor keeps them sound for an unstable model. */
static void note_multipliers(mpc_optimiser *o, int method)
{
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_stage *stage = &o->stages[k];
        mpc_real z[MPC_POINT];
        for (int l = 0; l < MPC_PATH_LIMITS; l++) {
            const mpc_real stretch = signal_change(stage, MPC_OUTPUTS + l, POINT_AT(&o->step, k));
            stage->found[MPC_MOVING + l] = method == NEWTON ? stage->springs[l] * stretch : 0;
        }
        if (k == MPC_HORIZON) break;
        copy(z, POINT_AT(&o->step, k + 1), MPC_MOVING);
        for (int j = MPC_MOVING; j < MPC_POINT; j++) z[j] = POINT_AT(&o->step, k)[j] + stage->gap[j];
        for (int i = 0; i < MPC_MOVING; i++) {
            stage->found[i] = stage[1].pull[OWN][i] + dot(stage[1].curvature + i * MPC_WIDTH, z, MPC_POINT);
            if (k + 1 < o->pushed_stages) stage->found[i] += stage[1].pull[PUSHED][i];
        }
    }
    for (int i = 0; i < o->qp.count; i++) {
        const int row = o->qp.row[i], limit = row % STAGE_ROWS - PATH_ROW;
        if (limit >= 0) o->stages[row / STAGE_ROWS].found[MPC_MOVING + limit] -= o->qp.multiplier[i];
    }
}

/* Move the estimates of the multipliers by `share` towards those last noted. */
static void trust_multipliers(mpc_optimiser *o, mpc_real share)
{
    for (mpc_stage *stage = o->stages; stage <= o->stages + MPC_HORIZON; stage++)
        for (int i = 0; i < MPC_MOVING + MPC_PATH_LIMITS; i++)
            stage->multipliers[i] = share * stage->found[i] + (share < 1 ? (1 - share) * stage->multipliers[i] : 0);
}

/* The slopes of a stage's next state and signals, each times its multiplier, summed. */
static void weighted_slopes(mpc_real *sum, const mpc_stage *stage, int k, const mpc_real *on_states,
                            const mpc_real *on_signals)
{
    fill(sum, 0, MPC_WIDTH);
    if (k < MPC_HORIZON) add_rows(sum, stage->slopes, MPC_WIDTH, on_states, 1, MPC_MOVING);
    for (int i = 0; i < MPC_SIGNALS; i++)
        if (on_signals[i] != 0) add_signal_slopes(sum, on_signals[i], stage, i);
}

/* Set each stage's `bend`, and return the largest entry of any. */
static mpc_real measure_bends(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_stage *nudged = &c->optimiser.spare;
    mpc_real largest = 0;
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_stage *stage = &c->optimiser.stages[k];
        const mpc_real *d = disturbance_at(sample, k);
        mpc_real on_signals[MPC_SIGNALS] = {0}, here[MPC_WIDTH], point[MPC_POINT];
        if (k > 0) output_term(c, sample, k, stage->signals, on_signals);
        copy(on_signals + MPC_OUTPUTS, stage->multipliers + MPC_MOVING, MPC_PATH_LIMITS);
        weighted_slopes(here, stage, k, stage->multipliers, on_signals);
        for (int i = 0; i < MPC_POINT; i++) {
            mpc_real *row = stage->bend + i * MPC_WIDTH;
            copy(point, POINT_AT(&guess->path, k), MPC_POINT);
            const mpc_real nudge = NUDGE * (1 + magnitude(point[i]));
            point[i] += nudge;
            if (k < MPC_HORIZON) follow(c, point, guess->input_offsets, d, nudged->next, nudged->slopes);
            model_signal_slopes(point, d, COEFFICIENTS(c), nudged->signals, nudged->signal_slopes);
            weighted_slopes(row, nudged, k, stage->multipliers, on_signals);
            for (int j = 0; j < MPC_POINT; j++) {
                row[j] = (row[j] - here[j]) / nudge;
                if (!is_finite(row[j])) row[j] = 0; /* at the edge of the model's domain */
                if (j < i) row[j] = stage->bend[j * MPC_WIDTH + i] = (row[j] + stage->bend[j * MPC_WIDTH + i]) / 2;
            }
        }
        largest = larger(largest, largest_entry(stage->bend, MPC_POINT * MPC_WIDTH));
    }
    return largest;
}

/* The QP solver needs a cost that curves upwards in every direction, but an optimum does so only along the limits that
 * bind. A stiff spring across each of those makes up the difference, and is slack once the guess rests on them. */
static void stiffen_working_set(mpc_optimiser *o, mpc_real stiffness)
{
    for (int i = 0; i < o->qp.count; i++) {
        const int row = o->qp.row[i], slot = row % STAGE_ROWS, signal = MPC_OUTPUTS + slot - PATH_ROW;
        mpc_stage *stage = &o->stages[row / STAGE_ROWS];
        if (slot < RATE_ROW) {
            stage->bend[INPUT_AT(slot) * MPC_WIDTH + INPUT_AT(slot)] += stiffness;
        } else if (slot < PATH_ROW) {
            stage->move_bend[slot - RATE_ROW] = stiffness;
        } else if (MPC_PATH_LIMITS) {
            /* A soft limit gives way, so its spring must stay well below its penalty. */
            const mpc_real spring = stage->springs[slot - PATH_ROW] = 1 / (1 / stiffness + 8 * o->give[row]);
            for (int t = signal_start[signal]; t < signal_start[signal + 1]; t++)
                add_signal_slopes(stage->bend + signal_column[t] * MPC_WIDTH, spring * stage->signal_slopes[t], stage,
                                  signal);
        }
    }
}

static void add_caution(mpc_optimiser *o, mpc_real amount)
{
    for (int k = 0; k <= MPC_HORIZON; k++)
        for (int i = 0; i < MPC_POINT; i++) o->stages[k].bend[i * MPC_WIDTH + i] += amount;
}

/* Factor with the model's curvature. `caution` times its largest entry is added in every direction, and is raised until
 * the cost curves upwards. Returns 0 if it will not. */
static int factorise_newton(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, mpc_real *caution)
{
    mpc_optimiser *o = &c->optimiser;
    const mpc_real size = measure_bends(c, sample, guess);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        fill(o->stages[k].move_bend, 0, MPC_INPUTS);
        fill(o->stages[k].springs, 0, MPC_PATH_LIMITS);
    }
    add_caution(o, *caution * size);
    if (factorise(c, NEWTON)) return 1;
    stiffen_working_set(o, STIFFNESS * size);
    while (!factorise(c, NEWTON)) {
        const mpc_real more = larger(3 * *caution, LEAST_CAUTION);
        if (*caution > MPC_POINT) return 0;
        add_caution(o, more * size);
        *caution += more;
    }
    return 1;
}

/* What the curvature beyond Gauss-Newton's adds to the cost of the step. */
static mpc_real bend_cost(const mpc_optimiser *o)
{
    mpc_real sum = 0;
    for (int k = 0; k <= MPC_HORIZON; k++) {
        const mpc_real *z = POINT_AT(&o->step, k);
        for (int i = 0; i < MPC_POINT; i++) sum += z[i] * dot(o->stages[k].bend + i * MPC_WIDTH, z, MPC_POINT);
    }
    return sum;
}
