/* ---- The optimiser's calls ------------------------------------------------------------------------------------------
 * The working set carries over from one sample to the next, shifted along with the guess. */
#ifndef STAGEWISE_OPTIMISER_C
#define STAGEWISE_OPTIMISER_C
/* Provides optimise, and the optimiser_* functions of parts.h that steps.c does not. */
#include "../../configurations/sqp.h"
#include "../../frame/nonlinear/steps.c"
#include "subproblem.c"
#if MPC_QP_HAND_OVER
#include "barrier.c"
#endif
#if MPC_REAL_TIME
#include "../../frame/nonlinear/realtime.c"
#endif
#if MPC_ITERATES
#include "../../frame/nonlinear/sqp.c"
#endif

static void optimiser_reset(mpc_controller *c)
{
    c->optimiser.guess.age = c->optimiser.plan_guess.age = NO_GUESS;
    c->optimiser.prepared = 0;
    qp_clear(&c->optimiser.qp);
#if MPC_QP_EXACT
    fill(c->optimiser.qp.exact.force, 0, MPC_QP_ROWS);
#endif
}

#if MPC_TUNABLE
static int optimiser_weights(mpc_controller *c)
{
    c->optimiser.prepared = 0;
#if MPC_LINEAR
    c->optimiser.factored = 0;
#endif
    return 1;
}

#endif
/* Finish a sample's QPs, and return its status. */
INLINE mpc_status conclude(mpc_controller *c, mpc_status status)
{
    if (c->optimiser.ill_conditioned && status < MPC_MAX_ITERATIONS) status = MPC_NUMERICAL;
    if (status == MPC_INFEASIBLE || status == MPC_NUMERICAL) qp_clear(&c->optimiser.qp);
    return status;
}
#if !MPC_LINEAR

#if MPC_REAL_TIME
INLINE void forget_active_limits(mpc_controller *c) { qp_clear(&c->optimiser.qp); }

static void optimiser_prepare(mpc_controller *c, const mpc_sample *sample) { prepare_next_step(c, sample); }

#endif
#if MPC_ITERATES
/* The first Hessian is augmented before any QP has set the slacks' weights. The last sample's were for other stages. */
INLINE void renew_slack_weights(mpc_optimiser *o)
{
    o->method = GAUSS_NEWTON;
    if (MPC_MOVES_PENALTIES) soften(o, o->softened);
#if MPC_QP_EXACT
    for (int row = 0; row < MPC_QP_ROWS; row++)
        o->qp.exact.inverse_weight[row] = o->qp.exact.force[row] != 0 ? row_open_inverse_weight[row] : o->inverse_weight[row];
#endif
}

#endif
static mpc_status optimise(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess, mpc_path **answer)
{
    if (MPC_RATE_ROWS) bound_moves(c, sample->last);
    if (guess->age != RESUMED && (MPC_REAL_TIME || guess->age != NO_GUESS))
        shift_working_set(&c->optimiser, shifted_stages(guess) < MPC_HORIZON);
#if MPC_ITERATES
    if (guess->age != RESUMED) renew_slack_weights(&c->optimiser);
#endif
    return conclude(c, iterate(c, sample, guess, answer));
}
#endif
#endif
