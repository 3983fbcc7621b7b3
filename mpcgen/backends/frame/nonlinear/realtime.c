/* ---- The real-time iteration ----------------------------------------------------------------------------------------
 * One full Gauss-Newton step for each sample, linearised and factored before the measurement arrives (Diehl, Bock
 * and Schloder, "A real-time iteration scheme for nonlinear optimization in optimal feedback control", 2005). Where
 * that step shows the guess to be useless or stuck, the sample takes one more from another guess; and further ones
 * while the plan is far outside a curved hard limit. An economic cost's step has the Lagrangian's Hessian, at the
 * multipliers of the last one. */
#ifndef NONLINEAR_REALTIME_C
#define NONLINEAR_REALTIME_C
/* Provides prepare_next_step and iterate. */
#include "../../configurations/realtime.h"
#include "escape.c"
#include "solver.h"
#if MPC_ECONOMIC
#include "mirror.c"
#endif
#if MPC_SECURES
#include "projection.c"
#endif

#define PERTURBATION ((mpc_real)1e-3)
#define LONG_STEP 10 /* scales; the end of a longer step is checked against the model */
#if MPC_ECONOMIC
#define INPUT_DAMPING ((mpc_real)1e-3)
#endif

OUTLINE void prepare_step(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    keep_inside(c, &guess->path);
    linearise(c, sample, guess);
#if MPC_ECONOMIC
    mirror_hessians(c, sample, guess, INPUT_DAMPING);
    if (factorise(c, NEWTON)) return;
#endif
    factorise(c, GAUSS_NEWTON);
}

/* Solve the prepared QP, and keep its multipliers if the next Hessian needs them. */
INLINE mpc_status solve_prepared(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    const mpc_status status = solve_subproblem(c, sample, guess);
#if MPC_ECONOMIC
    if (status <= MPC_INFEASIBLE) {
        recover_multipliers(c);
        update_multipliers(&c->optimiser, 1);
        pool_multipliers(&c->optimiser);
    }
#endif
    return status;
}

/* With no solution to build on, the guess waits for the measurement: the estimate may be far off until then. */
INLINE int prepare_next_step(mpc_controller *c, const mpc_sample *sample)
{
    mpc_guess *guess = &c->optimiser.guess;
    if (guess->age == NO_GUESS) return 0;
    renew_guess(c, sample, guess);
    prepare_step(c, sample, guess);
    return c->optimiser.prepared = 1;
}

/* The QP's step is this small beside the error at the plan's two ends. Few samples get past that. */
INLINE int may_have_stalled(const mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    const mpc_optimiser *o = &c->optimiser;
    const mpc_real *last = POINT_AT(&o->step, MPC_HORIZON), size = dot(last, last, MPC_POINT) / MPC_POINT;
    mpc_real gradient[MPC_PADDED(MPC_POINT + MPC_OUTPUTS)];
    if (!(size < (mpc_real)1e-8)) return 0;
    mpc_real error = output_term(c, sample, 1, o->stages[1].signals, gradient) +
                     output_term(c, sample, MPC_HORIZON, o->stages[MPC_HORIZON].signals, gradient);
#if MPC_TERMINAL_ROWS
    error += terminal_term(c, sample, POINT_AT(&guess->path, MPC_HORIZON), gradient);
#endif
    (void)guess;
    return MPC_PATH_LIMITS + MPC_TERMS > 0 ||
           error > larger((mpc_real)1e5 * TYPICAL_WEIGHT * size, NEGLIGIBLE_ERROR / MPC_HORIZON);
}

/* After the step, return whether the guess was on a plateau or perhaps at a saddle, and has been moved. */
SELDOM int leave_false_optimum(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_real error)
{
    int chosen[MPC_INPUTS];
    const int idle = find_idle_inputs(c, chosen);
    int stalled = is_stalled(guess, largest_entry(c->optimiser.step.at, PATH_LENGTH), error);
    if (stalled && error < (mpc_real)0.99 * guess->last_error) { /* the plan is being carried out */
        guess->last_error = error;
        guess->examined_error = 0;
        stalled = 0;
    }
    for (int j = 0; stalled && j < MPC_INPUTS; j++) chosen[j] = 1;
    if ((idle || stalled) && leave_plateau(c, sample, guess, chosen)) return 1;
    if (!stalled) return 0;
    guess->examined_error = guess->last_error = error;
    return perturb(c, sample, &guess->path, PERTURBATION);
}

#if MPC_KINKED_INPUTS
/* Beyond a kink the linearisation says nothing, and full steps would jump to and fro. If the guess's own inputs do
 * better in a simulation than the step's, move the guess to the first half, quarter and so on that beats them, or to
 * none; and return 1. */
static int shorten_step(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    mpc_real length = 1, allowed = 0;
    o->trial = guess->path;
    const merit_terms base = simulate_path(c, sample, &o->trial);
    if (!is_finite(base.cost)) return 0;
    for (int round = 0; round <= SEARCH_ROUNDS; round++, length /= 2) {
        o->trial = guess->path;
        if (round < SEARCH_ROUNDS) add_times(o->trial.at, length, o->step.at, PATH_LENGTH);
        const merit_terms found = simulate_path(c, sample, &o->trial);
        const int cheaper = found.cost <= base.cost + cost_size(base.cost) / 1000 + NEGLIGIBLE_ERROR;
        if (round == 0) allowed = found.violation + (mpc_real)1e-5;
        if (round == 0 && (cheaper || base.violation > allowed)) return 0;
        if (cheaper && !(found.violation > allowed)) break;
    }
    guess->path = o->trial;
    return 1;
}

#endif
/* Move the guess by the step, and return whether by the whole of it. */
INLINE int follow_step(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_status status)
{
#if MPC_KINKED_INPUTS
    if (status <= MPC_INFEASIBLE && shorten_step(c, sample, guess)) return 0;
#endif
    (void)sample, (void)status;
    add_times(guess->path.at, 1, c->optimiser.step.at, PATH_LENGTH);
    return 1;
}

/* The sum of the defects at the step's end. */
SELDOM mpc_real defects_after_step(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    const int softened = o->softened;
    o->trial = guess->path;
    add_times(o->trial.at, 1, o->step.at, PATH_LENGTH);
    o->softened = 2;
    const mpc_real defects = evaluate_merit(c, sample, &o->trial, &o->trial, EXACTLY, NULL).violation;
    o->softened = softened;
    return defects;
}

/* Whether a step of this size ends so far from any path of the model that its inputs mean nothing. */
INLINE int leaves_model(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, mpc_real size)
{
    return size > LONG_STEP && !(defects_after_step(c, sample, guess) <= larger(size, WILD_STEP));
}

/* Replace the prepared guess by the solution. `whole` tells whether that is the QP's own. */
INLINE mpc_status take_real_time_step(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, int *whole)
{
    mpc_optimiser *o = &c->optimiser;
    for (c->iterations = 1;; c->iterations++) { /* at most 2 times */
        const mpc_status status = solve_prepared(c, sample, guess);
        const int first = c->iterations == 1, cold = guess->age == NO_GUESS;
        int tried = 0, idle[MPC_INPUTS];
        if (MPC_BUDGETED && status == MPC_MAX_ITERATIONS && guess == &o->plan_guess) return status;
        const mpc_real size = largest_entry(o->step.at, PATH_LENGTH);
        const int lost = status <= MPC_INFEASIBLE && leaves_model(c, sample, guess, size);
        const int useless = status == MPC_NUMERICAL || lost || (cold && size > WILD_STEP);
        if (first && useless && restart_guess(c, sample, guess, &tried)) {
            forget_active_limits(c);
        } else {
            const int doubtful = first && status <= MPC_INFEASIBLE &&
                                 (find_idle_inputs(c, idle) || may_have_stalled(c, sample, guess));
            const mpc_real error = doubtful ? remaining_error(c, sample, guess) : 0;
            if (status == MPC_NUMERICAL && size == 0) guess_rest(c, sample, guess);
            *whole = follow_step(c, sample, guess, status);
            if (lost && *whole) return MPC_NUMERICAL;
            if (!(error > NEGLIGIBLE_ERROR) || !leave_false_optimum(c, sample, guess, error)) return status;
        }
#if MPC_ECONOMIC
        for (int k = 0; lost && k <= MPC_HORIZON; k++) fill(o->stages[k].multipliers, 0, MPC_MOVING + MPC_PATH_LIMITS);
#endif
        copy(guess->input_offsets, INPUT_OFFSETS(o), MPC_INPUTS);
        prepare_step(c, sample, guess);
    }
}

#if MPC_CURVED_LIMITS
/* In scales: by how much a plan may exceed a hard limit, and the model after the first move. */
#define PLAN_EXCESS ((mpc_real)1e-2)
#define MOVE_EXCESS ((mpc_real)1e-4)
#define FURTHER_STEPS 8

/* Whether a path's point at a stage exceeds a hard limit that involves the states by more than is `allowed`. */
static int exceeds_at(const mpc_controller *c, const mpc_sample *sample, const mpc_path *path, int k, mpc_real allowed)
{
    mpc_real signals[MPC_SIGNALS];
    int applies = 0, exceeds = 0;
    for (int l = 0; l < MPC_PATH_LIMITS; l++) applies |= path_relax_level[l] == 1 && limit_applies(l, k);
    if (!applies) return 0;
    model_signals(POINT_AT(path, k), disturbance_at(sample, k), COEFFICIENTS(c), signals);
    for (int l = 0, signal = MPC_OUTPUTS; l < MPC_PATH_LIMITS; l++, signal++) {
        const mpc_real value = signals[signal] + SIGNAL_OFFSETS(&c->optimiser)[signal];
        const mpc_real excess = magnitude(value - clamp_to(value, bounds_at(c, 2 * MPC_INPUTS + l, k)));
        exceeds |= path_relax_level[l] == 1 && limit_applies(l, k) && excess > allowed;
    }
    return exceeds;
}

/* Whether a solution is far outside such a limit, or the input that would be applied takes the model outside one. The
 * first counts only after a `whole` step. */
static int breaks_limits(mpc_controller *c, const mpc_sample *sample, const mpc_path *path, int whole)
{
    mpc_optimiser *o = &c->optimiser;
    for (int k = 1; whole && k <= MPC_HORIZON; k++)
        if (exceeds_at(c, sample, path, k, PLAN_EXCESS)) return 1;
    o->trial = *path;
    copy(o->trial.at, sample->state, MPC_MOVING);
#if MPC_SECURES
    secure_first_input(c, sample, &o->trial, MPC_OK);
#endif
    shoot(c, o->trial.at, INPUT_OFFSETS(o), disturbance_at(sample, 0), POINT_AT(&o->trial, 1), NULL);
    add_times(POINT_AT(&o->trial, 1), 1, STATE_OFFSETS(o), MPC_MOVING);
    return exceeds_at(c, sample, &o->trial, 1, MOVE_EXCESS);
}

/* A step keeps only a limit's tangent, which may even be within reach when the limit is not. So while the solution
 * breaks its limits, take further steps, unless `status` says that they conflict. Returns 0 if the steps ran out. */
static int approach_limits(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, int whole, mpc_status *status)
{
    mpc_optimiser *o = &c->optimiser;
    for (int step = 0; step <= FURTHER_STEPS; step++) {
        if (*status > MPC_SOFT_LIMIT || !breaks_limits(c, sample, &guess->path, whole)) return 1;
        if (step == FURTHER_STEPS) break;
        c->iterations++;
        copy(guess->input_offsets, INPUT_OFFSETS(o), MPC_INPUTS);
        prepare_step(c, sample, guess);
        *status = solve_prepared(c, sample, guess);
        if (MPC_BUDGETED && *status == MPC_MAX_ITERATIONS && guess == &o->plan_guess) return 1;
        const int lost = *status <= MPC_INFEASIBLE && leaves_model(c, sample, guess, largest_entry(o->step.at, PATH_LENGTH));
        whole = follow_step(c, sample, guess, *status);
        if (lost && whole) *status = MPC_NUMERICAL;
    }
    return 0;
}

#endif
#if MPC_ECONOMIC
/* Whether the cost falls for ever along the step; or only the damping has stopped a long one, and with far less of it
 * the next would be wild. */
static int is_unbounded(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    if (ECONOMIC_WEIGHT < NEGLIGIBLE_ERROR) return 0; /* the cost is all squares */
    if (heads_away(c) && falls_without_bound(c, sample, &guess->path)) return 1;
    if (!runs_away(&c->optimiser.step, 2)) return 0;
    linearise(c, sample, guess);
    mirror_hessians(c, sample, guess, INPUT_DAMPING / 1000);
    if (!factorise(c, NEWTON)) return 0;
    solve_subproblem(c, sample, guess);
    return runs_away(&c->optimiser.step, 10 * WILD_STEP);
}

#endif
/* Point `answer` at the solution, and leave the guess for the next call. */
INLINE mpc_status iterate(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_path **answer)
{
    mpc_optimiser *o = &c->optimiser;
    if (guess == &o->plan_guess || !o->prepared) {
        renew_guess(c, sample, guess);
        prepare_step(c, sample, guess);
    }
#if MPC_ECONOMIC
#if !MPC_LIMIT_HESSIAN
    if (guess->age == NO_GUESS) { /* the first QP only estimates the multipliers */
        solve_prepared(c, sample, guess);
        prepare_step(c, sample, guess);
    }
#endif
#endif
    int whole = 0, finished = 1;
    mpc_status status = take_real_time_step(c, sample, guess, &whole);
#if MPC_CURVED_LIMITS
    finished = approach_limits(c, sample, guess, whole, &status);
#endif
#if MPC_ECONOMIC
    if (status <= MPC_SOFT_LIMIT && is_unbounded(c, sample, guess)) {
        guess_rest(c, sample, guess);
        status = MPC_NUMERICAL;
    }
#endif
    const int unfinished = MPC_BUDGETED && status == MPC_MAX_ITERATIONS && guess == &o->plan_guess;
    /* From rest, a curved limit that is out of reach would seem within it again. */
    keep_guess(c, guess, status <= (MPC_ECONOMIC ? MPC_INFEASIBLE : MPC_SOFT_LIMIT) || unfinished);
    *answer = unfinished ? &o->trial : &guess->path;
    if (unfinished) { /* the guess stays, so that the same QP can be carried on */
        o->trial = guess->path;
        add_times(o->trial.at, 1, o->step.at, PATH_LENGTH);
    }
    return finished || status == MPC_NUMERICAL ? status : MPC_MAX_ITERATIONS;
}
#endif
