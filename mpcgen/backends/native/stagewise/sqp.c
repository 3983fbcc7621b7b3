/* ---- Sequential quadratic programming ------------------------------------------------------------------------------*/

#if MPC_SINGLE
#define NEAR 1e-2f
#define NOISE 3e-4f
#define MIXING_FLOOR 1e-5f
#else
#define NEAR 1e-4
#define NOISE 1e-9
#define MIXING_FLOOR 1e-12
#endif
#define HALVINGS 30

/* Make a path start at the sample, with inputs that move only where and as far as they may. */
static void make_consistent(const mpc_controller *c, const mpc_sample *sample, mpc_path *path)
{
    const mpc_optimiser *o = &c->optimiser;
    const mpc_real *last = sample->last;
    copy(path->at, sample->state, MPC_MOVING);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_real *u = POINT_AT(path, k) + MPC_MOVING;
        for (int j = 0, row = k * STAGE_ROWS; j < MPC_INPUTS; j++, row++) {
            u[j] = k < MPC_HORIZON && moves_at(k, j) ? clamp(u[j], o->low[row], o->high[row]) : last[j];
            if (MPC_RATE_ROWS) u[j] = clamp(u[j], last[j] + o->low[row + RATE_ROW], last[j] + o->high[row + RATE_ROW]);
        }
        last = u;
    }
}

INLINE void try_length(mpc_optimiser *o, const mpc_path *path, mpc_real length)
{
    o->trial = *path;
    add_times(o->trial.at, length, o->step.at, PATH_LENGTH);
}

static void line_search(mpc_controller *c, const mpc_sample *sample, mpc_path *path, mpc_real *price)
{
    mpc_optimiser *o = &c->optimiser;
    const verdict now = judge(c, sample, path, path, AS_LINEARISED, NULL);
    try_length(o, path, 1);
    const mpc_real promised = judge(c, sample, path, &o->trial, AS_LINEARISED, NULL).cost;
    const mpc_real needed = now.broken > 4096 * EPSILON ? 2 * (promised - now.cost) / now.broken : 0;
    *price = larger(larger(needed, (*price + needed) / 2), 0);
    const mpc_real merit = now.cost + *price * now.broken;
    mpc_real length = 1;
    for (int halving = 0; halving < HALVINGS; halving++, length /= 2) {
        try_length(o, path, length);
        const verdict then = judge(c, sample, path, &o->trial, EXACTLY, NULL);
        if (then.cost + *price * then.broken <= merit - length * (merit - promised) / 10 + 16 * EPSILON * merit) break;
    }
    *path = o->trial;
}

static void extrapolate(mpc_optimiser *o, int count, int newest, mpc_path *path)
{
    mpc_real gram[MPC_MEMORY][MPC_MEMORY + 1], shares[MPC_MEMORY];
    const mpc_real *step = o->past_steps[newest].at;
    int order[MPC_MEMORY];
    const int n = count - 1;
    for (int i = 0; i < n; i++) order[i] = (newest + MPC_MEMORY - 1 - i) % MPC_MEMORY;
    for (int i = 0; i < n; i++) {
        const mpc_real *a = o->past_steps[order[i]].at;
        for (int t = 0; t < PATH_LENGTH; t++) o->trial.at[t] = a[t] - step[t];
        gram[i][n] = -dot(o->trial.at, step, PATH_LENGTH);
        for (int j = 0; j < n; j++) gram[i][j] = dot(o->trial.at, o->past_steps[order[j]].at, PATH_LENGTH) + gram[i][n];
        gram[i][i] *= 1 + MIXING_FLOOR;
    }
    for (int i = 0; i < n; i++)
        for (int j = i + 1; j < n; j++) add_times(gram[j] + i, -gram[j][i] / gram[i][i], gram[i] + i, n + 1 - i);
    *path = o->past_ends[newest];
    for (int i = n - 1; i >= 0; i--) {
        shares[i] = (gram[i][n] - dot(gram[i] + i + 1, shares + i + 1, n - i - 1)) / gram[i][i];
        for (int t = 0; t < PATH_LENGTH; t++) path->at[t] += shares[i] * (o->past_ends[order[i]].at[t] - o->past_ends[newest].at[t]);
    }
}

static mpc_status optimise(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    mpc_real price = 0;
    int remembered = 0;
    take_sample(c, sample);
    bound_moves(c, sample->last);
    if (guess->age == LAST_SOLUTION) shift_working_set(o);
    renew_guess(c, sample, guess);
    copy(guess->input_offsets, INPUT_OFFSETS(o), MPC_INPUTS);
    make_consistent(c, sample, &guess->path);
    for (c->iterations = 1;; c->iterations++) {
        linearise(c, sample, guess);
        factorise(c);
        const mpc_status status = solve_program(c, sample, guess);
        const mpc_real size = largest_entry(o->step.at, PATH_LENGTH);
        if (size <= STEP_TOLERANCE || status > MPC_INFEASIBLE) {
            add_times(guess->path.at, 1, o->step.at, PATH_LENGTH);
            return conclude(c, guess, status);
        }
        if (size < NEAR || (remembered && size < 10 * NEAR)) {
            const int newest = remembered++ % MPC_MEMORY;
            try_length(o, &guess->path, 1);
            o->past_ends[newest] = o->trial;
            o->past_steps[newest] = o->step;
            extrapolate(o, remembered < MPC_MEMORY ? remembered : MPC_MEMORY, newest, &guess->path);
        } else {
            remembered = 0;
            line_search(c, sample, &guess->path, &price);
        }
        if (c->iterations == MPC_ITERATES) return conclude(c, guess, MPC_MAX_ITERATIONS);
    }
}
