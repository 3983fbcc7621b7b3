/* ---- The Hessian of the Lagrangian ----------------------------------------------------------------------------------
 * Where large residuals remain at the optimum, Gauss-Newton crawls or circles. Newton's method adds the second
 * derivatives of the model, weighted by the multipliers. They come from finite differences of the exact Jacobians:
 * they set the speed of convergence and not the answer, and need no more generated code (Nocedal and Wright,
 * "Numerical Optimization", 2006, chapters 8 and 18). An economic cost needs them at every step, so there they are
 * generated, unless the model is implicit or very long; or they come from the back end. */
#ifndef NONLINEAR_HESSIAN_C
#define NONLINEAR_HESSIAN_C
/* Provides update_multipliers, stage_lagrangian, stage_hessians, regularise and second_order_cost. */
#include "../../configurations/sqp.h"
#include "cost.c"
#if MPC_EXACT_HESSIAN
#include "lanes.c"
#endif

#if MPC_SINGLE
#define DIFFERENCE_STEP 1e-3f
#define MAX_CURVATURE 30 /* of a model with kinks, as a share of its slope */
#else
#define DIFFERENCE_STEP 1e-7
#define MAX_CURVATURE 1000
#endif
#define MIN_REGULARISATION ((mpc_real)1e-5)

/* Move the estimates of the multipliers by `share` towards those of the last QP. */
static void update_multipliers(mpc_optimiser *o, mpc_real share)
{
    for (mpc_stage *stage = o->stages; stage <= o->stages + MPC_HORIZON; stage++) /* at most MPC_HORIZON + 1 times */
        for (int i = 0; i < MPC_MOVING + MPC_PATH_LIMITS; i++)
            stage->multipliers[i] =
                share * stage->qp_multipliers[i] + (share < 1 ? (1 - share) * stage->multipliers[i] : 0);
}

#if !MPC_LIMIT_HESSIAN
/* The multipliers of a stage's signals. Those of outputs and terms are their cost's slopes along the guess; but the
 * real-time iteration leaves every square to Gauss-Newton, since the errors are not known when it prepares. */
INLINE void signal_prices(const mpc_controller *c, const mpc_sample *sample, int k, mpc_real *prices)
{
    const mpc_stage *stage = &c->optimiser.stages[k];
    if (k > 0 && !MPC_REAL_TIME) output_term(c, sample, k, stage->signals, prices);
    copy(prices + MPC_OUTPUTS, stage->multipliers + MPC_MOVING, MPC_PATH_LIMITS);
#if MPC_TERMS
    declared_terms(&c->optimiser, k, stage->signals, MPC_TERMS, prices + FIRST_TERM);
    if (MPC_REAL_TIME) fill(prices + FIRST_TERM, 0, MPC_SQUARED_TERMS);
#endif
}

/* The terms of the Lagrangian that a stage's next state and signals make, and their gradient; at another `point`
 * than the guess's, unless that is NULL. */
static mpc_real stage_lagrangian(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, int k,
                                 const mpc_real *point, mpc_real *gradient)
{
    mpc_stage *stage = &c->optimiser.stages[k], *at = point ? &c->optimiser.spare : stage;
    mpc_real on_signals[MPC_SIGNALS] = {0}, sum = 0;
    signal_prices(c, sample, k, on_signals);
    if (point) {
        const mpc_real *d = disturbance_at(sample, k);
        if (k < MPC_HORIZON) shoot(c, point, guess->input_offsets, d, at->next, at->jacobian);
        model_signal_jacobian(point, d, COEFFICIENTS(c), at->signals, at->signal_jacobian);
    }
    fill(gradient, 0, MPC_WIDTH);
    if (k < MPC_HORIZON) {
        add_rows(gradient, at->jacobian, MPC_WIDTH, stage->multipliers, 1, MPC_MOVING);
        if (MPC_KINKS) sum = dot(stage->multipliers, at->next, MPC_MOVING);
    }
    for (int i = 0; i < MPC_SIGNALS; i++) {
        if (on_signals[i] == 0) continue;
        add_signal_gradient(gradient, on_signals[i], at, i);
        if (MPC_KINKS) sum += on_signals[i] * at->signals[i];
    }
    return sum;
}

/* The point at which a stage's Hessian is taken. */
INLINE void curvature_point(const mpc_guess *guess, int k, mpc_real *point)
{
    set_row(point, POINT_AT(&guess->path, k), MPC_POINT);
#if MPC_KINKS
    /* The guess may be on a kink, and a difference across one says nothing of the curvature. */
    for (int i = 0; i < MPC_KINKS; i++)
        point[kinked_entry[i]] += DIFFERENCE_STEP * (mpc_real)(5 + 3 * i) * (point[kinked_entry[i]] > 0 ? -1 : 1);
#endif
}

#if MPC_EXACT_HESSIAN
#define TRIANGLE (MPC_POINT * (MPC_POINT + 1) / 2)

/* Set the Hessians of the stages from `first` on, one in each lane. The next states and their Jacobians come with
 * them, so `linearise` leaves those out, unless the point is moved off a kink. */
INLINE void lane_hessians(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, int first)
{
    vec point[MPC_POINT] = {0}, d[MPC_ROOM(MPC_GIVEN)] = {0}, q[MPC_ROOM(MPC_PARAMETERS)] = {0};
    vec prices[MPC_SIGNALS] = {0}, costates[MPC_MOVING] = {0};
    vec next[MPC_MOVING], jacobian[MPC_MOVING * MPC_POINT], of_signals[TRIANGLE], of_model[TRIANGLE];
    EACH_LANE {
        const int k = stage_in_lane(first, lane); /* at most MPC_HORIZON */
        mpc_real own_point[MPC_POINT], own_prices[MPC_SIGNALS] = {0};
        curvature_point(guess, k, own_point);
        signal_prices(c, sample, k, own_prices);
        set_lane(point, lane, own_point, MPC_POINT);
        set_lane(d, lane, disturbance_at(sample, k), MPC_GIVEN);
        set_lane(q, lane, c->parameters, MPC_PARAMETERS);
        set_lane(prices, lane, own_prices, MPC_SIGNALS);
        set_lane(costates, lane, c->optimiser.stages[k].multipliers, MPC_MOVING);
    }
    signal_hessian(point, d, q, prices, of_signals);
    for (int j = 0; MPC_OFFSETS && j < MPC_INPUTS; j++) point[MPC_MOVING + j] += guess->input_offsets[j];
    if (first < MPC_HORIZON) model_hessian(point, d, q, costates, next, jacobian, of_model);
    for (int lane = 0; lane < LANES && first + lane <= MPC_HORIZON; lane++) {
        mpc_stage *stage = &c->optimiser.stages[first + lane];
        const int has_next = first + lane < MPC_HORIZON;
        if (has_next && !MPC_KINKED)
            SHORT for (int i = 0; i < MPC_MOVING; i++) {
                stage->next[i] = LANE(next[i]);
                SHORT for (int j = 0; j < MPC_POINT; j++)
                    stage->jacobian[i * MPC_WIDTH + j] = LANE(jacobian[i * MPC_POINT + j]);
            }
        SHORT for (int i = 0; i < MPC_POINT; i++)
            SHORT for (int j = 0; j <= i; j++) {
                const int at = i * (i + 1) / 2 + j;
                const mpc_real entry = LANE(of_signals[at]) + (has_next ? LANE(of_model[at]) : 0);
                stage->lagrangian_hessian[i * MPC_WIDTH + j] = stage->lagrangian_hessian[j * MPC_WIDTH + i] =
                    is_finite(entry) ? entry : 0;
            }
    }
}
#endif
#if MPC_SOLVER_HESSIAN
/* Set each stage's `lagrangian_hessian`. The back end defines this. */
static void solver_hessians(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess);
#endif
#if MPC_DIFFERENCED_HESSIAN
/* Set a stage's Hessian from differences to its `gradient` at `point`. */
INLINE void stage_hessian(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, int k, mpc_real *point,
                          const mpc_real *gradient)
{
    mpc_real *hessian = c->optimiser.stages[k].lagrangian_hessian;
    for (int i = 0; i < MPC_POINT; i++) {
        mpc_real *row = hessian + i * MPC_WIDTH;
        const mpc_real kept = point[i], delta = DIFFERENCE_STEP * (1 + magnitude(kept));
        point[i] += delta;
        stage_lagrangian(c, sample, guess, k, point, row);
        point[i] = kept;
        for (int j = 0; j < MPC_POINT; j++) {
            row[j] = (row[j] - gradient[j]) / delta;
            if (!is_finite(row[j])) row[j] = 0; /* at the edge of the model's domain */
            if (j < i) row[j] = hessian[j * MPC_WIDTH + i] = (row[j] + hessian[j * MPC_WIDTH + i]) / 2;
        }
    }
}
#endif

/* Set each stage's `lagrangian_hessian`, and under SQP return the largest entry of any. */
static mpc_real stage_hessians(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess)
{
    mpc_real largest = 0;
#if MPC_EXACT_HESSIAN
    for (int first = 0; first <= MPC_HORIZON; first += LANES) lane_hessians(c, sample, guess, first);
#endif
#if MPC_SOLVER_HESSIAN
    solver_hessians(c, sample, guess);
#endif
    for (int k = 0; (MPC_ITERATES || MPC_KINKED || MPC_DIFFERENCED_HESSIAN) && k <= MPC_HORIZON; k++) {
        mpc_real *hessian = c->optimiser.stages[k].lagrangian_hessian, here[MPC_WIDTH] = {0}, point[MPC_POINT];
        curvature_point(guess, k, point);
        if (MPC_KINKED || MPC_DIFFERENCED_HESSIAN) stage_lagrangian(c, sample, guess, k, MPC_KINKS ? point : NULL, here);
#if MPC_DIFFERENCED_HESSIAN
        stage_hessian(c, sample, guess, k, point, here);
#endif
        const mpc_real size = largest_entry(hessian, MPC_POINT * MPC_WIDTH);
        if (MPC_KINKED && size > MAX_CURVATURE * largest_entry(here, MPC_POINT) + TYPICAL_WEIGHT)
            fill(hessian, 0, MPC_POINT * MPC_WIDTH); /* it crossed a kink after all, or is at the foot of a root */
        else
            largest = larger(largest, size);
    }
    return largest;
}
#endif
#if MPC_ITERATES

static void regularise(mpc_optimiser *o, mpc_real amount)
{
    for (int k = 0; k <= MPC_HORIZON; k++)
        for (int i = 0; i < MPC_POINT; i++) o->stages[k].lagrangian_hessian[i * MPC_WIDTH + i] += amount;
}

/* What the Hessian's terms beyond Gauss-Newton's add to the cost of the step. */
static mpc_real second_order_cost(const mpc_optimiser *o)
{
    mpc_real sum = 0;
    for (int k = 0; k <= MPC_HORIZON; k++) {
        const mpc_real *z = POINT_AT(&o->step, k);
#if MPC_KINKS
        const mpc_kinks *kinks = &o->stages[k].kinks;
        const mpc_real *hessian = kinks->smooth_hessian;
        for (int i = 0; i < kinks->count; i++) /* at most 2 * MPC_KINKS times */
            sum += 2 * larger(dot(kinks->nearby[i].jump, z, MPC_POINT) - kinks->nearby[i].gap, 0);
#else
        const mpc_real *hessian = o->stages[k].lagrangian_hessian;
#endif
        for (int i = 0; i < MPC_POINT; i++) sum += z[i] * dot(hessian + i * MPC_WIDTH, z, MPC_POINT);
    }
    return sum;
}
#endif
#endif
