/* ---- Guesses --------------------------------------------------------------------------------------------------------
 * The guess is the trajectory along which the model is linearised. A sample starts from the last solution, shifted
 * by one stage; or at rest; or, where that leads nowhere, from a simulation. */
#ifndef NONLINEAR_GUESSES_C
#define NONLINEAR_GUESSES_C
/* Provides renew_guess, keep_guess, make_consistent, simulate_path, keep_inside and restart_guess. */
#include "../../configurations/sqp.h"
#include "cost.c"

/* A guess's age. One that is RESUMED is where the last call for the same sample stopped. */
enum { NO_GUESS, LAST_SOLUTION, SHIFTED, RESUMED };

/* Drop what a guess knows of earlier solutions, but for its path. */
INLINE void forget_past(const mpc_controller *c, mpc_guess *guess)
{
    copy(guess->input_offsets, INPUT_OFFSETS(&c->optimiser), MPC_INPUTS);
    guess->examined_error = guess->last_error = 0;
#if MPC_ITERATES
    guess->peak_error = 0;
#endif
#if MPC_ECONOMIC
    for (int k = 0; k <= MPC_HORIZON; k++) fill(guess->multipliers[k], 0, MPC_MOVING + MPC_PATH_LIMITS);
#endif
}

/* An economic plan often ends in a way that owes more to the horizon's end than to the time, as by selling its stock.
 * SQP then shifts only its first half. */
#if MPC_SPLITS_SHIFT
INLINE int shifted_stages(const mpc_guess *guess) { return guess->tail_stays ? MPC_HORIZON / 2 : MPC_HORIZON; }

static void compare_tails(mpc_guess *guess)
{
    mpc_real advantage = 0;
    for (int k = 0; k <= MPC_HORIZON; k++)
        for (int j = 0; j < MPC_INPUTS; j++) {
            const mpc_real u = INPUTS_AT(&guess->path, k)[j];
            if (k >= MPC_HORIZON / 2 && k < MPC_HORIZON)
                advantage += magnitude(u - guess->earlier_inputs[k + 1][j]) - magnitude(u - guess->earlier_inputs[k][j]);
            guess->earlier_inputs[k][j] = u;
        }
    guess->tail_stays = guess->age != NO_GUESS && advantage > 0;
}
#else
#define shifted_stages(guess) MPC_HORIZON
#endif

/* Guess that nothing moves. */
static void guess_rest(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    for (int k = 0; k <= MPC_HORIZON; k++) {
        copy(POINT_AT(&guess->path, k), sample->state, MPC_MOVING);
        copy(POINT_AT(&guess->path, k) + MPC_MOVING, sample->last, MPC_INPUTS);
    }
    forget_past(c, guess);
}

#if MPC_TAKES_GUESS
#ifdef MPC_FULL_INTERFACE
/* Complete a guess that the caller gave. Returns 0 if there is none, or it leads nowhere. */
static int adopt_guess(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess);
#endif

#endif
/* Make the guess one for the present sample. */
INLINE void renew_guess(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    if (guess->age == NO_GUESS) {
#if MPC_TAKES_GUESS
#ifdef MPC_FULL_INTERFACE
        if (!adopt_guess(c, sample, guess))
#endif
#endif
            guess_rest(c, sample, guess);
    } else if (guess->age == LAST_SOLUTION) {
        const int stages = shifted_stages(guess); /* at most MPC_HORIZON */
        copy(guess->path.at, POINT_AT(&guess->path, 1), stages * MPC_POINT);
#if MPC_ECONOMIC
        for (int k = 0; k < stages; k++) { /* the last stage has no next state, and so no costates */
            if (k + 1 < MPC_HORIZON) set_row(guess->multipliers[k], guess->multipliers[k + 1], MPC_MOVING);
            for (int i = MPC_MOVING; i < MPC_MOVING + MPC_PATH_LIMITS; i++)
                guess->multipliers[k][i] = limit_applies(i - MPC_MOVING, k) ? guess->multipliers[k + 1][i] : 0;
        }
#endif
        guess->age = SHIFTED;
    }
#if MPC_ECONOMIC
    for (int k = 0; k <= MPC_HORIZON; k++)
        set_row(c->optimiser.stages[k].multipliers, guess->multipliers[k], MPC_MOVING + MPC_PATH_LIMITS);
#endif
}

/* Mark a solution as the next guess, or as useless. */
INLINE void keep_guess(const mpc_controller *c, mpc_guess *guess, int useful)
{
    copy(guess->input_offsets, INPUT_OFFSETS(&c->optimiser), MPC_INPUTS);
#if MPC_ECONOMIC
    for (int k = 0; k <= MPC_HORIZON; k++)
        set_row(guess->multipliers[k], c->optimiser.stages[k].multipliers, MPC_MOVING + MPC_PATH_LIMITS);
#endif
#if MPC_SPLITS_SHIFT
    compare_tails(guess);
#endif
    guess->age = useful ? LAST_SOLUTION : NO_GUESS;
}
#if !MPC_LINEAR

#if MPC_SINGLE
#define INSIDE 2e-6f
#else
#define INSIDE 1e-11
#endif
#define WILD_STEP 100 /* scales; a first step this long says that the guess is no use */

/* A number that tells whether a call repeats the last one. A chance match only changes where the solver starts. */
static mpc_real fingerprint(const mpc_sample *sample)
{
    mpc_real sum = 1;
    for (int i = 0; i < MPC_PREDICTED; i++) sum += sample->state[i] / ((mpc_real)i + (mpc_real)1.13);
    for (int i = 0; i < MPC_INPUTS; i++) sum += sample->last[i] / ((mpc_real)i + (mpc_real)1.31);
    for (int i = 0; i < MPC_AHEAD * MPC_OUTPUTS; i++) sum += sample->r[i] / ((mpc_real)i + (mpc_real)1.59);
    for (int i = 0; i < MPC_GIVEN_ROWS * MPC_GIVEN; i++) sum += sample->d[i] / ((mpc_real)i + (mpc_real)1.83);
    return sum;
}

/* Make a path start at the sample, with inputs that move only where and as far as they may. */
static void make_consistent(const mpc_controller *c, const mpc_sample *sample, mpc_path *path)
{
    copy(path->at, sample->state, MPC_MOVING);
    for (int j = 0; j < MPC_INPUTS; j++) {
        const interval step = rate_bounds(c, j);
        mpc_real u = sample->last[j];
        for (int k = 0; k <= MPC_HORIZON; k++) {
            if (k < MPC_HORIZON && moves_at(k, j))
                u = clamp(clamp_to(INPUTS_AT(path, k)[j], corridor_at(c, j, k)), u + step.low, u + step.high);
            INPUTS_AT(path, k)[j] = u;
        }
    }
}

/* Replace a path's states by those that its inputs lead to, and evaluate it. */
static merit_terms simulate_path(mpc_controller *c, const mpc_sample *sample, mpc_path *path)
{
    const mpc_optimiser *o = &c->optimiser;
    make_consistent(c, sample, path);
    for (int k = 0; k < MPC_HORIZON; k++) {
        shoot(c, POINT_AT(path, k), INPUT_OFFSETS(o), disturbance_at(sample, k), POINT_AT(path, k + 1), NULL);
        add_times(POINT_AT(path, k + 1), 1, STATE_OFFSETS(o), MPC_MOVING);
    }
    return evaluate_merit(c, sample, path, path, WITHOUT_DEFECTS, NULL);
}

/* A table or a clip often ends at an input's limit. The slope that counts there is the one on the inner side. */
INLINE void keep_inside(const mpc_controller *c, mpc_path *path)
{
    for (int k = 0; MPC_KINKED_INPUTS && k <= MPC_HORIZON; k++)
        for (int j = 0; j < MPC_INPUTS; j++) {
            mpc_real *u = INPUTS_AT(path, k) + j;
            const mpc_real margin = INSIDE * (1 + magnitude(*u)), near = 16 * margin;
            const interval range = bounds_at(c, j, k);
            if (magnitude(*u - range.low) < near) *u = larger(*u, range.low + margin);
            if (magnitude(*u - range.high) < near) *u = smaller(*u, range.high - margin);
        }
}

/* Where a plant moves fast, the linearisation at rest may predict nothing like it. Replace the guess by the cheapest
 * simulation that is not in the set `tried` yet: with the inputs held, at their targets, or as the guess has them.
 * Returns 0 if none is left that is finite. */
SELDOM int restart_guess(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, int *tried)
{
    enum { HELD, AT_TARGETS, AS_GUESSED };
    mpc_optimiser *o = &c->optimiser;
    const int softened = o->softened;
    mpc_real least = NO_LIMIT;
    int best = -1;
    o->softened = 2;
    for (int inputs = AS_GUESSED; inputs >= HELD; inputs--) {
        if (*tried >> inputs & 1) continue;
        o->trial = guess->path;
        for (int k = 0; inputs != AS_GUESSED && k < MPC_HORIZON; k++)
            copy(INPUTS_AT(&o->trial, k), inputs == HELD ? sample->last : o->targets[MPC_PREVIEW ? k : 0], MPC_INPUTS);
#if MPC_SETS_TARGETS
        for (int k = 0; is_retargeted(c) && inputs == AT_TARGETS && k < MPC_HORIZON; k++)
            for (int j = 0; j < MPC_INPUTS; j++) INPUTS_AT(&o->trial, k)[j] += target_shift(c, k, j);
#endif
        const mpc_real cost = simulate_path(c, sample, &o->trial).cost;
        if (cost == least) *tried |= 1 << inputs;
        if (!(cost < least && largest_entry(o->trial.at, PATH_LENGTH) < FARTHEST)) continue;
        least = cost;
        best = inputs;
        guess->path = o->trial;
    }
    o->softened = softened;
    if (best < 0) return 0;
    *tried |= 1 << best;
    return 1;
}
#endif
#endif
