/* ---- The optimiser: multiple shooting, stage by stage ----------------------------------------------------------------
 * The model is linearised along a guess. With z(k) the change in the point (x, u) of stage k, and v(k) the move there,
 *
 *     z(k+1) = [slopes(k); 0 I] z(k) + gap(k) + [0; v(k+1)],
 *
 * where the gap is by how much the guess fails to follow the model with the input held. Nothing is condensed: the work
 * grows with the horizon alone, and an unstable model is never simulated without feedback. */

#define POINT_AT(path, stage) ((path)->at + (stage) * MPC_POINT)
#define PATH_LENGTH ((MPC_HORIZON + 1) * MPC_POINT)

/* Each stage has a row of the QP for each input's level, for each move if any rate is limited, and for each path limit. */
#define RATE_ROW MPC_INPUTS
#define PATH_ROW (MPC_INPUTS + MPC_RATE_ROWS)
#define STAGE_ROWS (PATH_ROW + MPC_PATH_LIMITS)

#define STATE_OFFSETS(o) ((o)->offsets)
#define INPUT_OFFSETS(o) ((o)->offsets + MPC_MOVING)
#define SIGNAL_OFFSETS(o) ((o)->offsets + MPC_POINT)

#if MPC_NETWORKS
#define COEFFICIENTS(c) ((c)->optimiser.tangent)
#else
#define COEFFICIENTS(c) ((c)->parameters)
#endif

INLINE int limit_applies(int path_limit, int stage)
{
    return stage >= path_stages[2 * path_limit] && stage < path_stages[2 * path_limit + 1];
}

INLINE mpc_real signal_change(const mpc_stage *stage, int signal, const mpc_real *z)
{
    mpc_real sum = 0;
    SHORT for (int t = signal_start[signal]; t < signal_start[signal + 1]; t++) sum += stage->signal_slopes[t] * z[signal_column[t]];
    return sum;
}

INLINE void add_signal_slopes(mpc_real *to, mpc_real factor, const mpc_stage *stage, int signal)
{
    SHORT for (int t = signal_start[signal]; t < signal_start[signal + 1]; t++) to[signal_column[t]] += factor * stage->signal_slopes[t];
}

/* The state that follows a point, without offsets on it; and its slopes, unless they are NULL. */
INLINE void follow(mpc_controller *c, const mpc_real *point, const mpc_real *input_offsets, const mpc_real *d, mpc_real *next,
                   mpc_real *slopes)
{
#if MPC_NETWORKS
    (void)c, (void)input_offsets;
    for (int i = 0; i < MPC_MOVING; i++)
        next[i] = dot(linear_slopes + i * MPC_WIDTH, point, MPC_POINT) + dot(linear_forcing + i * MPC_DISTURBANCES, d, MPC_DISTURBANCES);
    if (slopes) copy(slopes, linear_slopes, MPC_MOVING * MPC_WIDTH);
#else
    mpc_real felt[MPC_POINT];
    set_row(felt, point, MPC_POINT);
    if (MPC_OFFSETS) add_times(felt + MPC_MOVING, 1, input_offsets, MPC_INPUTS);
    model_advance(&c->estimator.integrator, felt, d, c->parameters, next, slopes);
#endif
}

static void linearise(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_stage *stage = &c->optimiser.stages[k];
        const mpc_real *point = POINT_AT(&guess->path, k), *d = disturbance_at(sample, k);
        if (k < MPC_HORIZON) follow(c, point, guess->input_offsets, d, stage->next, stage->slopes);
        model_signal_slopes(point, d, COEFFICIENTS(c), stage->signals, stage->signal_slopes);
        for (int l = 0, signal = MPC_OUTPUTS; l < MPC_PATH_LIMITS; l++, signal++) {
            if (limit_applies(l, k)) continue; /* where it does not, even NaN is no fault */
            stage->signals[signal] = 0;
            fill(stage->signal_slopes + signal_start[signal], 0, signal_start[signal + 1] - signal_start[signal]);
        }
    }
}

/* ---- The cost ------------------------------------------------------------------------------------------------------*/

/* An entry of a weight matrix that has a diagonal, and maybe terms between the signals that have weight. */
INLINE mpc_real weight_between(const mpc_real *diagonal, const mpc_real *cross, int count, int i, int j)
{
    return i == j ? diagonal[i] : cross && diagonal[i] > 0 && diagonal[j] > 0 ? cross[i * count + j] : 0;
}

/* Set to = W e, and return e' W e. */
INLINE mpc_real weigh(mpc_real *to, const mpc_real *e, const mpc_real *diagonal, const mpc_real *cross, int count)
{
    SHORT for (int i = 0; i < count; i++) {
        to[i] = diagonal[i] * e[i];
        for (int j = 0; cross && j < count; j++)
            if (j != i) to[i] += weight_between(diagonal, cross, count, i, j) * e[j];
    }
    return dot(to, e, count);
}

/* Append (r(stage), d(stage - 1), 1), on which targets depend. */
INLINE void append_goals(mpc_real *to, const mpc_sample *sample, int stage)
{
    copy(to, setpoint_at(sample, stage), MPC_OUTPUTS);
    copy(to + MPC_OUTPUTS, disturbance_at(sample, stage - 1), MPC_DISTURBANCES);
    to[MPC_OUTPUTS + MPC_DISTURBANCES] = 1;
}

/* Work out what stays the same over a sample's iterations. */
INLINE void take_sample(mpc_controller *c, const mpc_sample *sample)
{
    mpc_real arguments[MPC_PREDICTED + MPC_OUTPUTS + MPC_DISTURBANCES + 1];
    copy(arguments, sample->state, MPC_PREDICTED);
    for (int k = 0; k < MPC_AHEAD; k++) {
        append_goals(arguments + MPC_PREDICTED, sample, k + 1);
        input_targets(c->optimiser.targets[k], arguments);
    }
#if MPC_OFFSETS
    offset_effects(c->optimiser.offsets, sample->state);
#endif
}

/* The tracking term of a stage from 1, and half its slopes by the outputs. */
INLINE mpc_real output_term(const mpc_controller *c, const mpc_sample *sample, int stage, const mpc_real *signals, mpc_real *pull)
{
    mpc_real error[MPC_OUTPUTS];
    SHORT for (int i = 0; i < MPC_OUTPUTS; i++) error[i] = signals[i] - setpoint_at(sample, stage)[i];
    if (MPC_OFFSETS) add_times(error, 1, SIGNAL_OFFSETS(&c->optimiser), MPC_OUTPUTS);
    return weigh(pull, error, weights_at(c, stage - 1), OUTPUT_CROSS, MPC_OUTPUTS);
}

/* The input term of a stage before the last, and half its slopes by the inputs. */
INLINE mpc_real input_term(const mpc_controller *c, int stage, const mpc_real *u, mpc_real *pull)
{
    mpc_real error[MPC_INPUTS];
    SHORT for (int j = 0; j < MPC_INPUTS; j++) error[j] = u[j] - c->optimiser.targets[MPC_PREVIEW ? stage : 0][j];
    return weigh(pull, error, weights_at(c, stage) + MPC_OUTPUTS, INPUT_CROSS, MPC_INPUTS);
}

#if MPC_TERMINAL_ROWS
/* The terminal term, and half its slopes by the point. */
static mpc_real terminal_term(const mpc_sample *sample, const mpc_real *point, mpc_real *pull)
{
    mpc_real arguments[MPC_POINT + MPC_OUTPUTS + MPC_DISTURBANCES + 1], residual[MPC_PADDED(MPC_TERMINAL_ROWS)];
    copy(arguments, point, MPC_POINT);
    append_goals(arguments + MPC_POINT, sample, MPC_HORIZON);
    terminal_residual(residual, arguments);
    terminal_pull(pull, residual);
    return dot(residual, residual, MPC_TERMINAL_ROWS);
}

#endif
typedef struct {
    mpc_real cost;
    mpc_real broken; /* the sum of the scales by which the model and the hard path limits are missed */
} verdict;

enum { AS_LINEARISED, EXACTLY };

/* Judge a path by the model, or by its linearisation along `guess`. Unless y is NULL, set the outputs too. */
OUTLINE verdict judge(mpc_controller *c, const mpc_sample *sample, const mpc_path *guess, const mpc_path *path, int exactly,
                      mpc_real *y)
{
    const mpc_optimiser *o = &c->optimiser;
    verdict total = {0, 0};
    for (int k = 0; k <= MPC_HORIZON; k++) {
        const mpc_stage *stage = &o->stages[k];
        const mpc_real *point = POINT_AT(path, k), *u = point + MPC_MOVING, *d = disturbance_at(sample, k);
        mpc_real z[MPC_POINT], signals[MPC_SIGNALS], next[MPC_MOVING], move[MPC_INPUTS], pull[MPC_PADDED(MPC_POINT + MPC_OUTPUTS)];
        SHORT for (int i = 0; i < MPC_POINT; i++) z[i] = point[i] - POINT_AT(guess, k)[i];
        if (exactly)
            model_signals(point, d, COEFFICIENTS(c), signals);
        else
            SHORT for (int i = 0; i < MPC_SIGNALS; i++) signals[i] = stage->signals[i] + signal_change(stage, i, z);
        for (int i = 0; y && k > 0 && i < MPC_OUTPUTS; i++) *y++ = signals[i] + SIGNAL_OFFSETS(o)[i];
        if (k > 0) total.cost += output_term(c, sample, k, signals, pull);
        for (int l = 0, limit = 2 * MPC_INPUTS; l < MPC_PATH_LIMITS; l++, limit++) {
            if (!limit_applies(l, k)) continue;
            const mpc_real value = signals[MPC_OUTPUTS + l] + SIGNAL_OFFSETS(o)[MPC_OUTPUTS + l];
            const mpc_real slack = value - clamp(value, c->low[limit], c->high[limit]);
            if (path_firmness[l] <= o->softened)
                total.cost += path_penalty[l] * slack * slack;
            else
                total.broken += magnitude(slack);
        }
#if MPC_TERMINAL_ROWS
        if (k == MPC_HORIZON) total.cost += terminal_term(sample, point, pull);
#endif
        if (k == MPC_HORIZON) break;
        SHORT for (int j = 0; j < MPC_INPUTS; j++) move[j] = u[j] - (k ? u[j - MPC_POINT] : sample->last[j]);
        total.cost += input_term(c, k, u, pull);
        total.cost += weigh(pull, move, weights_at(c, k) + MPC_OUTPUTS + MPC_INPUTS, MOVE_CROSS, MPC_INPUTS);
        if (y) continue; /* a finished plan needs only its cost */
        if (exactly)
            follow(c, point, INPUT_OFFSETS(o), d, next, NULL);
        else
            SHORT for (int i = 0; i < MPC_MOVING; i++) next[i] = stage->next[i] + dot(stage->slopes + i * MPC_WIDTH, z, MPC_POINT);
        SHORT for (int i = 0; i < MPC_MOVING; i++) total.broken += magnitude(next[i] + STATE_OFFSETS(o)[i] - point[MPC_POINT + i]);
    }
    return total;
}
