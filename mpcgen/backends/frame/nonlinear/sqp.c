/* ---- Sequential quadratic programming -------------------------------------------------------------------------------
 * Gauss-Newton steps while they do well, and Newton steps from then on; an economic cost has Newton steps alone.
 * A backtracking line search on the l1 merit function, cost + penalty * violation, makes them converge, and a
 * second-order correction avoids the Maratos effect
 * (Nocedal and Wright, "Numerical Optimization", 2006, chapters 15 and 18). */
#ifndef NONLINEAR_SQP_C
#define NONLINEAR_SQP_C
/* Provides iterate.
 * Needs STEP_TOLERANCE, STEP_NOISE, the table path_curved, and MPC_ITERATES, the most iterations. */
#include "../../configurations/sqp.h"
#include "escape.c"
#include "hessian.c"
#include "solver.h"
#if MPC_RESTORES
#include "restoration.c"
#endif
#if MPC_KINKS
#include "kinks.c"
#endif

#if MPC_SINGLE
#define NEAR 3e-3f  /* a step so short that the merit function cannot resolve it */
#define PERTURBATION 3e-3f
#else
/* An interior-point solver's step ends a little inside its limits, which the merit function takes for a rise. */
#define NEAR (MPC_KINKS ? 1e-6 : larger(1e-6, 1000 * STEP_NOISE))
#define PERTURBATION 1e-6
#endif
#define CLOSE ((mpc_real)1e-2) /* a step so short that the limits that bind are known */
#define HALVINGS 30
#define MAX_GAUSS_NEWTON 12 /* iterations of Gauss-Newton alone, at most */
#define KINK_ROUNDS 12      /* QPs for one step, at most, to find its side of each kink */

#if MPC_ECONOMIC
/* Until the multipliers are known, the regularisation is all that the Hessian has. */
static const mpc_search fresh_search = {
    .method = NEWTON, .regularisation = (mpc_real)0.1, .last_size = NO_LIMIT, .least_cost = NO_LIMIT};
#else
static const mpc_search fresh_search = {.method = GAUSS_NEWTON, .last_size = NO_LIMIT, .least_cost = NO_LIMIT};
#endif

/* Set the trial to a point on the arc that sets out along `direction` and ends at `step`. */
static void try_length(mpc_optimiser *o, const mpc_path *path, mpc_real length)
{
    o->trial = *path;
    add_times(o->trial.at, length * (1 - length), o->direction.at, PATH_LENGTH);
    add_times(o->trial.at, length * length, o->step.at, PATH_LENGTH);
}

/* Solve the QP again, with the model's values shifted so that the linearisation is exact at the step's end. Without
 * this correction, a good step is refused for the defects that it opens. */
static void second_order_correction(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    if (MPC_KINKS || MPC_ECONOMIC) try_length(o, &guess->path, 1);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_stage *stage = &o->stages[k];
        const mpc_real *point = POINT_AT(&o->trial, k), *z = POINT_AT(&o->step, k), *d = disturbance_at(sample, k);
        model_signals(point, d, COEFFICIENTS(c), o->spare.signals);
        for (int l = 0, signal = MPC_OUTPUTS; l < MPC_PATH_LIMITS; l++, signal++) {
            if (!limit_applies(l, k)) continue;
            const mpc_real shift = o->spare.signals[signal] - signal_change(stage, signal, z) - stage->signals[signal];
            stage->signals[signal] += shift;
            shift_limited(c, k, l, shift);
        }
        if (k == MPC_HORIZON) break;
        shoot(c, point, guess->input_offsets, d, stage->next, NULL);
        for (int i = 0; i < MPC_MOVING; i++) stage->next[i] -= dot(stage->jacobian + i * MPC_WIDTH, z, MPC_POINT);
    }
    if (!solve_again(c, sample, guess)) o->step = o->direction;
}

/* Where the linearisation is unstable and the inputs are at their limits, closing even small defects takes a step
 * out of all proportion. Simulating the guess's inputs closes them at once. Returns whether that halved `merit`. */
static int restore_feasibility(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_real penalty,
                               mpc_real merit)
{
    mpc_optimiser *o = &c->optimiser;
    o->trial = guess->path;
    const merit_terms trial = simulate_path(c, sample, &o->trial);
    if (!(trial.cost + penalty * trial.violation < merit - cost_size(merit) / 2)) return 0;
    guess->path = o->trial;
    return 1;
}

/* A penalty below the multipliers lets steps be long, which pays at first. But it can also let them cycle, through a
 * curved limit or across a kink; and an economic cost would gain by any defect. */
static mpc_real least_penalty(const mpc_optimiser *o, const mpc_search *s)
{
    const int firm = MPC_ECONOMIC || (MPC_KINKS && s->radius > 0);
    mpc_real most = 0;
    for (int k = 0; (firm || s->steps > MAX_GAUSS_NEWTON) && k <= MPC_HORIZON; k++) {
        const mpc_real *multipliers = o->stages[k].qp_multipliers;
        if (firm && !s->simulates) most = larger(most, largest_entry(multipliers, MPC_MOVING));
        for (int l = 0; l < MPC_PATH_LIMITS; l++)
            if ((firm || path_curved[l]) && path_relax_level[l] > o->softened)
                most = larger(most, magnitude(multipliers[MPC_MOVING + l]));
    }
    return 3 * most;
}

/* The guess's merit, if the last line search found it and nothing has changed since. */
typedef struct {
    merit_terms terms;
    int iteration, softened; /* for which it holds */
} known_merit;

/* Backtrack until the merit function meets Armijo's condition, move the guess there, and return the step length. */
static mpc_real line_search(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, known_merit *known)
{
    mpc_optimiser *o = &c->optimiser;
    mpc_search *s = &guess->search;
    mpc_path *path = &guess->path;
    const int is_known = !MPC_KINKS && known->iteration == c->iterations && known->softened == o->softened;
    const merit_terms now = is_known ? known->terms : evaluate_merit(c, sample, path, path, AS_LINEARISED, NULL);
    o->direction = o->step;
    o->trial = *path;
    add_times(o->trial.at, 1, o->step.at, PATH_LENGTH);
    mpc_real change = evaluate_merit(c, sample, path, &o->trial, AS_LINEARISED, NULL).cost - now.cost;
    if (o->method == NEWTON) {
        try_length(o, path, (mpc_real)1 / 16);
        change = larger(change + second_order_cost(o),
                        16 * (evaluate_merit(c, sample, path, &o->trial, AS_LINEARISED, NULL).cost - now.cost));
    }
    /* The penalty must make the step a descent. It may fall again, or one bad guess would slow all later steps. */
    mpc_real needed = now.violation > PATH_LENGTH * EPSILON ? larger(2 * change / now.violation, 0) : 0;
    s->penalty = larger(needed, (s->penalty + needed) / 2);
    s->penalty = larger(s->penalty, least_penalty(o, s));
#if MPC_RESTORES
    s->penalty = larger(s->penalty, restored_penalty(s, -change));
#endif
    const mpc_real merit = now.cost + s->penalty * now.violation,
        predicted = smaller(change - s->penalty * now.violation, 0);
#if MPC_ECONOMIC
    const mpc_real rounding = 16 * EPSILON * (magnitude(merit) + ECONOMIC_COST + s->penalty * PATH_LENGTH / 16);
#else
    const mpc_real rounding = 16 * EPSILON * (merit + s->penalty * PATH_LENGTH / 16);
#endif
    mpc_real length = 1;
    for (int attempt = 0; attempt < HALVINGS; attempt++) {
        if (attempt > 0 || o->method == NEWTON) try_length(o, path, length);
        const merit_terms trial = MPC_KINKS && s->simulates ? simulate_path(c, sample, &o->trial)
                                                            : evaluate_merit(c, sample, path, &o->trial, EXACTLY, NULL);
        *known = (known_merit){trial, c->iterations + 1, o->softened};
        if (trial.cost + s->penalty * trial.violation <= merit + length * predicted / 10 + rounding) break;
#if MPC_ECONOMIC
        /* Along a singular arc a step gains less than its smallest defects are charged. A simulation has none. */
        known->terms = simulate_path(c, sample, &o->trial);
        if (known->terms.cost + s->penalty * known->terms.violation <= merit + length * predicted / 10) break;
#endif
        if (attempt == 0 && o->method == NEWTON)
            second_order_correction(c, sample, guess);
        else
            length /= 2;
    }
    *path = o->trial;
    if (10 * length < 1 && !s->simulates && restore_feasibility(c, sample, guess, s->penalty, merit)) {
        known->iteration = 0;
        s->method = fresh_search.method;
        s->regularisation = fresh_search.regularisation;
        s->penalty = 0;
        s->barred_until = 0;
    }
    return length;
}

/* Whether Gauss-Newton, shrinking its steps as it just did, would need more iterations than Newton's method costs. */
static int is_slow(mpc_real size, mpc_real before)
{
    const mpc_real ratio = size / before;
    if (20 * size > 1) return 0; /* too far from the optimum to tell */
    for (int i = 0; i < 8 + MPC_POINT / 2; i++) size *= ratio;
    return size > larger(STEP_TOLERANCE, STEP_NOISE);
}

/* Factor the cost along the guess. Where the Hessian is strongly indefinite, the regularisation that Newton's method
 * needs makes its steps shorter than those of Gauss-Newton, which then takes over. */
static void choose_factor(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    mpc_search *s = &guess->search;
#if MPC_ECONOMIC
    const mpc_real slope = economic_size(&c->optimiser), size = larger(stage_hessians(c, sample, guess), slope);
    const int convex = factorise_newton(c, &guess->path, size, &s->regularisation);
    s->shortening = larger(s->regularisation * size / larger(slope, TYPICAL_WEIGHT), 1);
    if (convex) return;
#else
    if (s->method == NEWTON && factorise_newton(c, &guess->path, stage_hessians(c, sample, guess), &s->regularisation))
        if (50 * s->regularisation <= 1 || s->steps < s->barred_until) return;
    s->method = GAUSS_NEWTON;
#endif
    factorise(c, GAUSS_NEWTON);
}

/* Solve the QP along the guess. `settled` is cleared if its step says nothing of convergence. */
static mpc_status find_step(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, int *settled)
{
#if MPC_KINKS
    linearise_at_kinks(c, sample, guess);
#else
    linearise(c, sample, guess);
#endif
    choose_factor(c, sample, guess);
    *settled = 1;
#if MPC_KINKS
    mpc_optimiser *o = &c->optimiser;
    const int has_kinks = (guess->search.radius > 0 || o->method == NEWTON) &&
                          find_kinks(c, sample, guess, guess->search.radius);
    if (has_kinks && o->method == GAUSS_NEWTON) {
        mpc_real none = 0;
        for (int k = 0; k <= MPC_HORIZON; k++) fill(o->stages[k].lagrangian_hessian, 0, MPC_POINT * MPC_WIDTH);
        factorise_newton(c, &guess->path, 0, &none);
    }
    for (int k = 0; o->method == NEWTON && k <= MPC_HORIZON; k++) {
        copy(o->stages[k].kinks.smooth_hessian, o->stages[k].lagrangian_hessian, MPC_POINT * MPC_WIDTH);
        copy(o->stages[k].kinks.smooth_gradient, o->stages[k].added_gradient, MPC_POINT);
    }
    for (int round = 1; has_kinks; round++) { /* at most KINK_ROUNDS times */
        load_kinks(o);
        if (!factorise(c, NEWTON)) { /* by rounding */
            factorise(c, GAUSS_NEWTON);
            break;
        }
        const mpc_status status = solve_subproblem(c, sample, guess);
        *settled = update_kinks(o, larger(largest_entry(o->step.at, PATH_LENGTH) / 1000, MIN_RADIUS / 100));
        if (*settled || status > MPC_INFEASIBLE || round == KINK_ROUNDS) return status;
    }
#endif
    return solve_subproblem(c, sample, guess);
}

/* Choose the next step's method and regularisation from this one's size and length. */
static void adapt_search(mpc_search *s, mpc_real size, mpc_real length)
{
    if (s->method == GAUSS_NEWTON && length < 1) s->barred_until = s->steps + MAX_GAUSS_NEWTON / 2;
    if (s->method == NEWTON && 2 * length < 1)
        s->regularisation = clamp(4 * s->regularisation, MIN_REGULARISATION, 1);
    else
        s->regularisation = s->regularisation > MIN_REGULARISATION ? smaller(s->regularisation / 4, 1) : 0;
    if (s->steps >= MAX_GAUSS_NEWTON || is_slow(size, s->last_size)) s->method = NEWTON;
#if MPC_KINKS
    if (s->radius > 0 || length < 1 || s->method == NEWTON || (s->steps > 2 && 2 * size > s->last_size))
        s->radius = clamp(4 * size * smaller(8 * length, 1), LEAST_SEARCH, WILD_STEP);
#endif
    s->last_size = size;
    s->last_length = length;
}

/* Whether the plan may have become a saddle since one was last examined. One that follows from a minimum while the
 * error falls is taken on trust, so that most samples pay nothing; but not if a curved limit binds. */
static int is_suspect(const mpc_controller *c, mpc_guess *guess, mpc_real error)
{
    const mpc_real novelty = magnitude(error - guess->examined_error);
    int suspect = guess->examined_error == 0 || error > 2 * guess->peak_error ||
                  (100 * magnitude(error - guess->last_error) < error && 5 * novelty > error);
    for (int l = 0; l < MPC_PATH_LIMITS; l++)
        for (int k = 0; path_curved[l] && k <= MPC_HORIZON; k++)
            suspect |= novelty > 100 * SAME_COST * error && limit_binds(c, l, k);
    guess->peak_error = larger(error, (mpc_real)0.8 * guess->peak_error);
    guess->last_error = error;
    return suspect;
}

/* Test for a false optimum after a step of this size, and return whether that moved the guess. A saddle is looked
 * for once, as the search gets `near` its end: the steps that remain then mostly undo the perturbation for nothing. */
static int examine(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_real size, int near, int done,
                   int cold)
{
    mpc_search *s = &guess->search;
    int chosen[MPC_INPUTS];
    const int idle = find_idle_inputs(c, chosen);
    /* A plateau may begin at a kink that holds the plan; and an economic cost often has a better minimum further off. */
    const int at_edge = done && ((MPC_KINKS && s->radius > 0) || (MPC_ECONOMIC && cold));
    if (!idle && !near && !at_edge) return 0;
    const mpc_real error = remaining_error(c, sample, guess);
    s->examined |= near;
    if (!(error > NEGLIGIBLE_ERROR)) {
        guess->peak_error = 0;
        return 0;
    }
    const int stalled = s->steps <= 2 && is_stalled(guess, size, error);
    for (int j = 0; (stalled || at_edge) && j < MPC_INPUTS; j++) chosen[j] = 1;
    if ((idle || stalled || at_edge) && leave_plateau(c, sample, guess, chosen)) {
        *s = fresh_search;
        s->radius = 1;
        for (int k = 0; k <= MPC_HORIZON; k++)
            fill(c->optimiser.stages[k].multipliers, 0, MPC_MOVING + MPC_PATH_LIMITS);
        guess->examined_error = 0;
        return 1;
    }
    if (!near || !(is_suspect(c, guess, error) || stalled)) return 0;
    guess->examined_error = error;
    const mpc_real distance = clamp(larger(100 * STEP_TOLERANCE, size / 1000), PERTURBATION, CLOSE);
    if (!perturb(c, sample, &guess->path, distance)) return 0;
    s->perturbed = 1;
    s->idle_steps = 0;
    s->least_size = NO_LIMIT;
    if (size < 100 * PERTURBATION) s->last_size = NO_LIMIT;
    return 1;
}

/* Whether short steps keep one direction and do not shrink. The curvature there is negative or nearly zero, and they
 * would take long to follow it. */
static int creeps(const mpc_optimiser *o, const mpc_search *s, mpc_real size)
{
    if (!s->perturbed && s->steps <= MAX_GAUSS_NEWTON) return 0;
    if (size < (mpc_real)0.9 * s->last_size || 300 * size > 1 || s->last_length < 1) return 0;
    const mpc_real *now = o->step.at, *before = o->direction.at, along = dot(now, before, PATH_LENGTH);
    return along > 0 && along * along > (mpc_real)0.9 * dot(now, now, PATH_LENGTH) * dot(before, before, PATH_LENGTH);
}

/* Whether plain Newton steps have the right limits, and shrink so fast that they need no line search. */
INLINE int closes_in(const mpc_controller *c, const mpc_search *s, mpc_real size)
{
    return MPC_ECONOMIC && !MPC_KINKS && c->optimiser.method == NEWTON && s->regularisation == 0 && !is_held_back(c) &&
           s->last_length == 1 && s->last_size < 1 && 30 * size < s->last_size;
}

/* Move the guess along the QP's step, and return the step length. */
static mpc_real take_step(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_real size,
                          known_merit *known)
{
    mpc_optimiser *o = &c->optimiser;
    mpc_search *s = &guess->search;
    mpc_real length = 1;
    if (s->lengthened > 0) s->lengthened = dot(o->step.at, o->direction.at, PATH_LENGTH) < 0 ? -1 : 0;
    const int escapes = !s->lengthened && creeps(o, s, size);
    s->lengthened += escapes;
    recover_multipliers(c);
    if (escapes || size < NEAR || (size < CLOSE && closes_in(c, s, size))) {
        add_times(guess->path.at, escapes ? 8 : 1, o->step.at, PATH_LENGTH);
        if (escapes) make_consistent(c, sample, &guess->path);
        if (s->perturbed || s->steps >= MAX_GAUSS_NEWTON) o->direction = o->step;
    } else {
        length = line_search(c, sample, guess, known);
    }
    update_multipliers(o, s->method == NEWTON ? length : 1);
    adapt_search(s, size, length);
#if MPC_RESTORES
    if (s->restoring) continue_restoration(c, sample, guess, fresh_search.regularisation);
#endif
    if (s->perturbed && size > 3 * CLOSE) s->examined = s->perturbed = 0; /* it is on its way elsewhere */
    return length;
}

#if MPC_KINKS
/* Where several kinks meet, steps may stop lowering the cost without vanishing. The search then starts again from
 * nearby. If it jams there too, the cheapest plan is the minimum, and this returns 1. */
static int ends_jammed(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    mpc_search *s = &guess->search;
    if (s->idle_steps < IDLE_STEPS) return 0;
    guess->path = guess->cheapest;
    if (s->jams++) return 1;
    perturb(c, sample, &guess->path, larger(PERTURBATION, (mpc_real)1e-3));
    s->idle_steps = s->perturbed = 0;
    s->regularisation = 0;
    s->last_size = s->least_size = NO_LIMIT;
    s->radius = 40 * LEAST_SEARCH;
    return 0;
}

#endif
/* Improve the guess until it is a local minimum, and point `answer` at the result. The guess is kept for the next
 * call if it is one, or if the iterations ran out on the way to one. */
static mpc_status iterate(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_path **answer)
{
    mpc_optimiser *o = &c->optimiser;
    mpc_search *s = &guess->search;
    const int cold = guess->age == NO_GUESS;
    mpc_status status;
    mpc_real length = 1;
    known_merit known = {{0, 0, 0}, 0, 0};
    int tried = 0;
    *answer = &guess->path;
    if (cold) *s = fresh_search;
    if (guess->age == LAST_SOLUTION) { /* the method carries over from an unfinished sample, but not its measures */
        s->last_size = s->least_cost = NO_LIMIT;
        s->idle_steps = s->jams = 0;
        if (s->lengthened > 0) s->lengthened = 0;
    }
    renew_guess(c, sample, guess);
    copy(guess->input_offsets, INPUT_OFFSETS(o), MPC_INPUTS);
    make_consistent(c, sample, &guess->path);
#if MPC_RESTORES
    if (guess->age != RESUMED) start_restoration(c, sample, guess, cold);
#endif
    for (c->iterations = 1;; c->iterations++) { /* at most MPC_ITERATES times */
        int settled, done;
        status = find_step(c, sample, guess, &settled);
        const mpc_real size = largest_entry(o->step.at, PATH_LENGTH);
        if (MPC_BUDGETED && status == MPC_MAX_ITERATIONS) { /* the same QP can be carried on */
            keep_guess(c, guess, !cold || c->iterations > 1 || guess == &o->plan_guess);
            *answer = &o->trial;
            o->trial = guess->path;
            add_times(o->trial.at, 1, o->step.at, PATH_LENGTH);
            return status;
        }
        s->steps++;
#if MPC_ECONOMIC
        /* Where the steps close in, the next is known to be shorter by their ratio, and need not be worked out. */
        const int ends = size < 300 * STEP_TOLERANCE && closes_in(c, s, size);
        const mpc_real full_size = size * (ends ? size / s->last_size : s->shortening);
#else
        const mpc_real full_size = size;
#endif
        const int small = full_size <= STEP_TOLERANCE || (full_size < STEP_NOISE && size > s->last_size / 2);
        const int held_back = s->method == NEWTON && is_held_back(c) &&
                              s->last_size > larger(STEP_TOLERANCE, STEP_NOISE);
        /* An inexact step is still worth trying. One that is not finite has been made zero. */
        done = (small && settled && !held_back) || status == MPC_MAX_ITERATIONS;
#if MPC_CONVEX
        done |= !MPC_ECONOMIC && status <= MPC_INFEASIBLE; /* the QP was the problem itself */
#endif
        const int failed = done && status > MPC_INFEASIBLE, last = c->iterations == MPC_ITERATES;
        const int diverges = known.terms.violation > WILD_STEP || size > 10 * larger(s->last_size, 1);
        const int wild = !MPC_CONVEX && cold && !tried &&
                         (c->iterations == 1 ? size > WILD_STEP || status == MPC_NUMERICAL
                                             : c->iterations == 2 && diverges);
        if ((failed || wild) && restart_guess(c, sample, guess, &tried)) {
            *s = fresh_search;
            length = 1;
            done = known.iteration = 0;
        } else {
#if MPC_RESTORES
            const int near = !s->examined && (done || (size < CLOSE && !s->restoring));
#else
            const int near = !s->examined && (done || size < CLOSE);
#endif
            if (done)
                add_times(guess->path.at, 1, o->step.at, PATH_LENGTH);
            else
                length = take_step(c, sample, guess, size, &known);
#if MPC_KINKS
            if (!done && status <= MPC_INFEASIBLE) done = ends_jammed(c, sample, guess);
#endif
            if (!MPC_CONVEX && !failed && (near || done || last) && examine(c, sample, guess, size, near, done, cold))
                done = known.iteration = 0;
        }
#if MPC_ECONOMIC
        if (runs_away(&guess->path, FARTHEST_INPUT) ||
            (last && !done && heads_away(c) && falls_without_bound(c, sample, &guess->path))) {
            guess_rest(c, sample, guess);
            return MPC_NUMERICAL;
        }
#endif
        if (!done && last) status = MPC_MAX_ITERATIONS;
        if (!done && !last) continue;
        keep_guess(c, guess, done ? status <= MPC_SOFT_LIMIT : 1000 * length >= 1);
        if (done) *s = fresh_search;
        if (MPC_ECONOMIC && done) s->regularisation = 0; /* the next sample has these multipliers */
        return status;
    }
}
#endif
