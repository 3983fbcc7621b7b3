/* ---- Repeating the step until it vanishes ----------------------------------------------------------------------------
 * acados linearises and solves. The loop is here because acados' own prints when it runs out of iterations, and stops on
 * residuals where a problem's tolerance is on the step. */

enum { PATH_SIZE = (MPC_HORIZON + 1) * PATH_WIDTH, MOST_HALVINGS = 30 };
#define TOO_SHORT_TO_JUDGE 1e-4 /* a step of fewer scales changes the cost by less than a line search can see */
#define QP_NOISE 1e-7           /* a step this short that no longer shrinks is the QP solver's own error */

INLINE mpc_real *flat(mpc_path *path) { return (mpc_real *)path; }

/* to += factor * from */
static void add_path(mpc_path *to, mpc_real factor, mpc_path *from)
{
    for (int i = 0; i < PATH_SIZE; i++) flat(to)[i] += factor * flat(from)[i];
}

static mpc_real dot_paths(mpc_path *a, mpc_path *b)
{
    mpc_real sum = 0;
    for (int i = 0; i < PATH_SIZE; i++) sum += flat(a)[i] * flat(b)[i];
    return sum;
}

/* Make the guess start at the sample, and keep to the inputs' limits and holds. */
static void fit_guess(mpc_controller *c, const mpc_sample *sample)
{
    mpc_path *guess = &c->optimiser.guess;
    for (int i = 0; i < MPC_FREE; i++) guess->at[0][i] = sample->state[free_entry[i]];
    for (int j = 0; j < MPC_INPUTS; j++) {
        const mpc_real step = c->high[MPC_INPUTS + j];
        mpc_real u = sample->last[j];
        for (int k = 0; k <= MPC_HORIZON; k++) {
            if (!holds_at(k, j)) u = clamp(clamp(guess->at[k][MPC_FREE + j], c->low[j], c->high[j]), u - step, u + step);
            guess->at[k][MPC_FREE + j] = u;
        }
    }
}

/* By how much in all the guess breaks the dynamics. This leaves the first solver ready to step from it. */
static mpc_real gaps(mpc_controller *c)
{
    workspace *w = c->optimiser.work;
    mpc_bridge *b = linearise(c, 0, 0);
    mpc_real gap[STATES], sum = 0;
    for (int k = 0; b && k < MPC_HORIZON; k++) {
        mpc_bridge_gap(b, k, gap);
        for (int i = 0; i < MPC_FREE; i++) sum += magnitude(gap[i] + w->drift[k][i]);
    }
    if (!is_finite(sum)) close_solver(w, 0);
    return sum;
}

/* Move the guess along `step` for as far as that lowers cost + price * (all that is broken). Returns the share
 * of the step taken. */
static mpc_real search_line(mpc_controller *c, mpc_path *step, mpc_real gap, int softened, mpc_real *price)
{
    workspace *w = c->optimiser.work;
    mpc_path *guess = &c->optimiser.guess;
    const verdict now = judge(c, guess, NULL, softened, NULL);
    const mpc_real promised = judge(c, &w->solution, guess, softened, NULL).cost, broken = now.broken + gap;
    const mpc_real downhill = broken > 1e-12 ? larger(2 * (promised - now.cost) / broken, 0) : 0;
    *price = larger(downhill, (*price + downhill) / 2);
    const mpc_real merit = now.cost + *price * broken;
    mpc_real length = 1;
    w->start = *guess;
    for (int halving = 0; halving < MOST_HALVINGS; halving++, length /= 2) {
        *guess = w->start;
        add_path(guess, length, step);
        w->linearised = 0;
        const verdict trial = judge(c, guess, NULL, softened, NULL);
        const mpc_real enough = merit * (1 + 1e-13) - length * (merit - promised) / 10;
        if (trial.cost <= enough && trial.cost + *price * (trial.broken + gaps(c)) <= enough) break;
    }
    return length;
}

/* Set the guess to the mix of the last `count` solutions in which their steps cancel best (Anderson's method). Where
 * errors are large, plain Gauss-Newton steps creep or circle. */
static void mix_recent(mpc_controller *c, int count)
{
    workspace *w = c->optimiser.work;
    mpc_real triangle[MPC_RECENT][MPC_RECENT], share[MPC_RECENT];
    int used = 0;
    for (; used < count - 1; used++) { /* Gram-Schmidt on how each earlier step differs from the newest */
        mpc_path *direction = w->basis + used;
        *direction = w->recent_steps[used + 1];
        add_path(direction, -1, w->recent_steps);
        const mpc_real whole = dot_paths(direction, direction);
        for (int i = 0; i < used; i++) {
            triangle[i][used] = dot_paths(w->basis + i, direction) / triangle[i][i];
            add_path(direction, -triangle[i][used], w->basis + i);
        }
        triangle[used][used] = dot_paths(direction, direction);
        if (!(triangle[used][used] > 1e-10 * whole)) break;
    }
    c->optimiser.guess = w->solution;
    for (int i = used - 1; i >= 0; i--) {
        share[i] = -dot_paths(w->basis + i, w->recent_steps) / triangle[i][i];
        for (int j = i + 1; j < used; j++) share[i] -= triangle[i][j] * share[j];
        add_path(&c->optimiser.guess, share[i], w->recent_solutions + i + 1);
        add_path(&c->optimiser.guess, -share[i], &w->solution);
    }
}

static mpc_status converge(mpc_controller *c, const mpc_sample *sample, int *softened)
{
    workspace *w = c->optimiser.work;
    mpc_path *step = w->recent_steps;
    mpc_real price = 0, near = TOO_SHORT_TO_JUDGE, before = NO_LIMIT;
    mpc_status status = MPC_MAX_ITERATIONS;
    fit_guess(c, sample);
    for (int iteration = 0, recent = 0; iteration < MPC_MOST_STEPS; iteration++) {
        const mpc_real gap = gaps(c);
        const mpc_status outcome = is_finite(gap) ? newton_step(c, sample, softened) : MPC_NUMERICAL;
        if (outcome > MPC_INFEASIBLE) {
            status = outcome;
            break;
        }
        for (int age = recent; age > 0; age--) {
            w->recent_steps[age] = w->recent_steps[age - 1];
            w->recent_solutions[age] = w->recent_solutions[age - 1];
        }
        *step = w->recent_solutions[0] = w->solution;
        add_path(step, -1, &c->optimiser.guess);
        const mpc_real size = largest(flat(step), PATH_SIZE, 0);
        if (size <= STEP_TOLERANCE || (size < QP_NOISE && 2 * size > before)) return outcome;
        before = size;
        if (size < (recent ? 10 : 1) * near) {
            mix_recent(c, recent + 1);
            recent += recent < MPC_RECENT - 1;
        } else {
            recent = 0;
            const int stalls = search_line(c, step, gap, *softened, &price) < 0.1 && size < 100 * TOO_SHORT_TO_JUDGE;
            near = stalls ? 2 * size : TOO_SHORT_TO_JUDGE;
        }
    }
    w->solution = c->optimiser.guess;
    return status;
}
