/* ---- A nonlinear model on acados ------------------------------------------------------------------------------------
 * The frame's SQP and real-time iteration choose the guesses. acados integrates along each, forms its Gauss-Newton QP
 * and solves that. With an economic cost it forms the exact Hessian instead, which the frame then regularises by the
 * same rule as on the native back end. Its own loop is not used: it prints when it runs out of iterations, stops on
 * residuals where a problem's tolerance is on the step, and knows nothing of kinks, plateaus or saddles. */
#ifndef ACADOS_PART_NONLINEAR_C
#define ACADOS_PART_NONLINEAR_C
/* Provides what solver.h asks for, optimise and optimiser_prepare. */
#include "../../configurations/acados.h"
#include "../../frame/nonlinear/steps.c"
#include "optimiser.c"
#if MPC_REAL_TIME
#include "../../frame/nonlinear/realtime.c"
#else
#include "../../frame/nonlinear/sqp.c"
#endif

/* Under the real-time iteration, offsets follow the model's states among acados' own. */
static void set_iterate(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_real state[MPC_PREDICTED];
    copy(state, sample->state, MPC_PREDICTED);
#if !MPC_LINEAR_ESTIMATOR
    for (int j = 0; j < MPC_INPUTS; j++)
        if (input_offset[j]) state[input_offset[j]] = guess->input_offsets[j];
#endif
    for (int k = 0; k <= MPC_HORIZON; k++) {
        copy(state, POINT_AT(&guess->path, k), MPC_MOVING);
        for (int i = 0; i < MPC_FREE; i++) c->optimiser.iterate.at[k][i] = state[free_entry[i]];
        copy(c->optimiser.iterate.at[k] + MPC_FREE, INPUTS_AT(&guess->path, k), MPC_INPUTS);
    }
}

INLINE int factorise(mpc_controller *c, int method)
{
    c->optimiser.method = method;
    if (!MPC_SOLVER_HESSIAN) c->optimiser.work->linearised = 0; /* otherwise it has just linearised this guess */
    return 1; /* the bridge makes the QP convex */
}

/* Solve acados' QP, and set the step. */
static mpc_status find_solution(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    mpc_status status = newton_step(c, sample, &o->softened);
    fill(o->step.at, 0, PATH_LENGTH);
    c->active = 0;
    if (status == MPC_NUMERICAL) return status;
    c->active = binding_inputs(c);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_real *z = POINT_AT(&o->step, k);
        copy(z, o->work->solution.at[k], MPC_MOVING);
        copy(z + MPC_MOVING, o->work->solution.at[k] + MPC_FREE, MPC_INPUTS);
        add_times(z, -1, POINT_AT(&guess->path, k), MPC_POINT);
        for (int l = 0, signal = MPC_OUTPUTS, limit = 2 * MPC_INPUTS; l < MPC_PATH_LIMITS; l++, signal++, limit++) {
            if (!limit_applies(l, k)) continue;
            const mpc_stage *stage = &o->stages[k];
            const mpc_real value = stage->signals[signal] + SIGNAL_OFFSETS(o)[signal] + signal_change(stage, signal, z);
            const mpc_real excess = larger(bounds_at(c, limit, k).low - value, value - bounds_at(c, limit, k).high);
            c->active += excess > -BINDS;
            if (status == MPC_OK && !path_relax_level[l] && excess > SLACK_REPORTED) status = MPC_SOFT_LIMIT;
        }
    }
    return status;
}

#if MPC_ADDS_TERMS
/* Where an entry of a stage's point is among acados' controls and states, or -1 if nothing there depends on it. */
static int variable_of(int stage, int entry)
{
    const int controls = stage < MPC_HORIZON ? MPC_INPUTS : 0, input = entry - MPC_MOVING;
    if (input < 0) return controls + entry;
    if (!holds_at(stage, input)) return input;
    for (int slot = 0; slot < MPC_REMEMBERED; slot++)
        if (remembered[slot] == input) return controls + MPC_FREE + slot;
    return -1;
}

#if MPC_SOLVER_HESSIAN
/* Give acados the frame's multipliers, where they bear on the Hessian. */
static void load_multipliers(const mpc_controller *c, mpc_bridge *b)
{
    const mpc_real factor = cost_factor(c);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        const mpc_real *from = c->optimiser.stages[k].multipliers;
        mpc_real costates[STATES] = {0}, both[2 * (MPC_INPUTS + STATES + 2 * ROWS)] = {0};
        add_times(costates, factor, from, MPC_MOVING);
        for (int i = MPC_PATH_LIMITS - MPC_NONLINEAR_ROWS; i < MPC_PATH_LIMITS; i++) {
            const mpc_real net = factor * from[MPC_MOVING + PATH_OF(i)];
            both[(net > 0 ? 2 : 1) * bound_count(k) - MPC_PATH_LIMITS + i] = magnitude(net);
        }
        if (k < MPC_HORIZON) mpc_bridge_set_iterate(b, k, "pi", costates);
        mpc_bridge_set_iterate(b, k, "lam", both);
    }
}

static void solver_hessians(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    workspace *w = c->optimiser.work;
    mpc_bridge *b = open_solver(c, 0);
    const mpc_real factor = 1 / cost_factor(c);
    for (int k = 0; k <= MPC_HORIZON; k++) fill(c->optimiser.stages[k].lagrangian_hessian, 0, MPC_POINT * MPC_WIDTH);
    w->linearised = 0;
    w->newton = 1;
    if (!b) return;
    set_iterate(c, sample, guess);
    load_multipliers(c, b);
    linearise_solver(c, 0, 0);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        const int count = STATES + (k < MPC_HORIZON ? MPC_INPUTS : 0);
        mpc_real *exact = w->added[k]; /* which is free until the QP is solved */
        mpc_bridge_get_hessian(b, k, exact);
        for (int i = 0; i < MPC_POINT; i++)
            for (int j = 0; j < MPC_POINT; j++) {
                if (variable_of(k, i) < 0 || variable_of(k, j) < 0) continue;
                const int at = variable_of(k, i) * count + variable_of(k, j);
                const mpc_real entry = factor * (exact[at] - w->gauss_newton[k][at]);
                if (is_finite(entry)) c->optimiser.stages[k].lagrangian_hessian[i * MPC_WIDTH + j] = entry;
            }
    }
}

#endif
/* Lay out for the bridge the Hessians and gradients of Newton's method, and of declared costs that acados lacks. */
static void load_added_terms(mpc_controller *c)
{
    enum { WIDTH = STATES + MPC_INPUTS };
    workspace *w = c->optimiser.work;
    const mpc_real factor = cost_factor(c);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_real hessian[MPC_POINT * MPC_WIDTH] = {0}, gradient[MPC_POINT] = {0};
#if MPC_NEWTON
        if (c->optimiser.method == NEWTON) {
            copy(hessian, c->optimiser.stages[k].lagrangian_hessian, MPC_POINT * MPC_WIDTH);
            copy(gradient, c->optimiser.stages[k].added_gradient, MPC_POINT);
        }
#endif
#if MPC_TERMS
#if !MPC_EXTERNAL_COST
        add_term_hessian(hessian, &c->optimiser, k);
        add_term_gradient(gradient, &c->optimiser, k);
#endif
#endif
        fill(w->added[k], 0, WIDTH * (WIDTH + 1));
        for (int i = 0; i < MPC_POINT; i++) {
            if (variable_of(k, i) < 0) continue;
            mpc_real *row = w->added[k] + variable_of(k, i) * (WIDTH + 1);
            row[WIDTH] = factor * gradient[i];
            for (int j = 0; j < MPC_POINT; j++)
                if (variable_of(k, j) >= 0) row[variable_of(k, j)] = factor * hessian[i * MPC_WIDTH + j];
        }
    }
    w->hessian.added = w->added[0];
    if (MPC_REAL_TIME || c->optimiser.method == GAUSS_NEWTON) { /* convex already, but maybe not strictly */
        w->hessian.added_size = factor * TYPICAL_WEIGHT;
        w->hessian.least_regularisation = 0;
        w->hessian.frees_limits = 1;
    }
}

#endif
#if MPC_NEWTON
static void recover_multipliers(mpc_controller *c)
{
    const workspace *w = c->optimiser.work;
    const mpc_real factor = 1 / cost_factor(c);
    for (int k = 0; k <= MPC_HORIZON; k++) {
        mpc_real *to = c->optimiser.stages[k].qp_multipliers, net[MPC_INPUTS + ROWS];
        for (int i = 0; i < MPC_MOVING; i++) to[i] = k < MPC_HORIZON ? factor * w->qp_multipliers.dynamics[k][i] : 0;
        net_multipliers(w->qp_multipliers.bounds[k], k, net);
        for (int i = 0; i < MPC_PATH_LIMITS; i++)
            to[MPC_MOVING + PATH_OF(i)] =
                applies(i, k) ? factor * net[BOUND_BOX + i + (i < MPC_BOXES ? 0 : MPC_RATED)] : 0;
    }
}

#endif
#if MPC_ITERATES
static int factorise_newton(mpc_controller *c, const mpc_path *guess, mpc_real size, mpc_real *regularisation)
{
    workspace *w = c->optimiser.work;
    for (int k = 0; k <= MPC_HORIZON; k++) fill(c->optimiser.stages[k].added_gradient, 0, MPC_POINT);
    (void)guess;
    w->hessian.added_size = size * cost_factor(c);
    w->hessian.least_regularisation = *regularisation * w->hessian.added_size;
    w->multipliers = w->qp_multipliers;
    return factorise(c, NEWTON);
}

INLINE mpc_status solve_subproblem(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    workspace *w = o->work;
    for (int k = 0; k < MPC_HORIZON; k++) copy(w->next[k], o->stages[k].next, MPC_MOVING);
    set_iterate(c, sample, guess);
    w->hessian.held_back = 0;
    if ((w->newton = MPC_TERMS || o->method == NEWTON)) load_added_terms(c);
    mpc_status status = find_solution(c, sample, guess);
    if (o->method == NEWTON && status > MPC_INFEASIBLE) {
        factorise(c, GAUSS_NEWTON);
        if ((w->newton = MPC_TERMS > 0)) load_added_terms(c);
        status = find_solution(c, sample, guess);
    }
    /* Limits that depend on one another can take turns in holding the step back. */
    w->hessian.frees_limits = w->hessian.held_back && largest_entry(o->step.at, PATH_LENGTH) < 1e-4;
    return status;
}

INLINE void shift_limited(mpc_controller *c, int stage, int limit, mpc_real shift)
{
    c->optimiser.work->shifts[stage][limit] = shift;
}

static int solve_again(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    workspace *w = o->work;
    const int softened = o->softened;
    for (int k = 0; k < MPC_HORIZON; k++)
        for (int i = 0; i < MPC_MOVING; i++) w->drift[k][i] += o->stages[k].next[i] - w->next[k][i];
    const int solved = find_solution(c, sample, guess) <= MPC_INFEASIBLE && o->softened == softened;
    for (int k = 0; k <= MPC_HORIZON; k++) fill(w->shifts[k], 0, MPC_PATH_LIMITS);
    take_known(c, sample);
    o->softened = softened;
    return solved;
}

INLINE int is_held_back(const mpc_controller *c) { return c->optimiser.work->hessian.held_back; }

#else
INLINE mpc_status solve_subproblem(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    set_iterate(c, sample, guess);
#if MPC_TERMS
    c->optimiser.work->newton = 1;
    load_added_terms(c);
#endif
    return find_solution(c, sample, guess);
}

INLINE void forget_active_limits(mpc_controller *c) { (void)c; } /* acados decides how its QPs start */

static void optimiser_prepare(mpc_controller *c, const mpc_sample *sample)
{
    mpc_optimiser *o = &c->optimiser;
    if (!o->work || o->guess.age == NO_GUESS) return;
    o->seconds = 0;
    take_known(c, sample);
    prepare_next_step(c, sample);
    set_iterate(c, sample, &o->guess);
    linearise_solver(c, 0, 0);
}

#endif
static mpc_status optimise(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_path **answer)
{
    mpc_optimiser *o = &c->optimiser;
    workspace *w = o->work;
    if (!w) {
        guess_rest(c, sample, guess);
        *answer = &guess->path;
        return MPC_NUMERICAL;
    }
    if (guess == &o->plan_guess || !o->prepared) o->seconds = 0;
    for (int j = 0; j < MPC_INPUTS; j++) w->linearised &= w->last[j] == sample->last[j]; /* the bounds depend on it */
    take_known(c, sample);
    return iterate(c, sample, guess, answer);
}
#endif
