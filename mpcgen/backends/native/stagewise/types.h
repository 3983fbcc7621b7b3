#ifndef STAGEWISE_TYPES_H
#define STAGEWISE_TYPES_H
/* Provides mpc_optimiser and its stages, for a model that is linearised at every sample. */
#include "../../configurations/sqp.h"
#include "../../frame/nonlinear/shooting.h"
#include "../kernels/qp.h"

typedef struct {
    /* The model along the guess, without offsets on its results. Signals are the outputs, what path limits bound,
     * and then the terms of the declared costs. */
    mpc_real jacobian[MPC_MOVING * MPC_WIDTH], next[MPC_MOVING];
    mpc_real signal_jacobian[MPC_ROOM(MPC_SIGNAL_NONZEROS)], signals[MPC_SIGNALS];
    /* The Riccati factor. */
    mpc_real hessian[MPC_CARRIED * MPC_WIDTH]; /* of the cost to go */
    mpc_real gain[MPC_INPUTS][MPC_WIDTH], inverse_pivot[MPC_INPUTS], damping[MPC_INPUTS];
#if MPC_QP_HAND_OVER
    mpc_real curvature[MPC_INPUTS]; /* the pivots without weights on the rows */
#endif
    /* The present right-hand side. */
    mpc_real defect[MPC_POINT], gradient[MPC_POINT], move_gradient[MPC_INPUTS], feedforward[MPC_INPUTS];
#if MPC_NEWTON
    /* For Newton steps. */
    mpc_real costate[2][MPC_MOVING]; /* the gradient of the cost to go, for each kind of right-hand side */
    mpc_real qp_multipliers[MPC_MOVING + MPC_PATH_LIMITS], multipliers[MPC_MOVING + MPC_PATH_LIMITS];
    mpc_real lagrangian_hessian[MPC_POINT * MPC_WIDTH], move_augmentation[MPC_INPUTS]; /* beyond Gauss-Newton's */
    mpc_real added_gradient[MPC_POINT];
    mpc_real augmentation[MPC_ROOM(MPC_PATH_LIMITS)]; /* rho on each active path limit */
#endif
#if MPC_MOVES_PENALTIES
    mpc_real excess[MPC_PATH_LIMITS]; /* of the guess over a soft limit whose rho is taken out of its penalty; or 0 */
#endif
#if MPC_KINKS
    mpc_kinks kinks;
#endif
} mpc_stage;

typedef struct {
    mpc_qp qp;
    mpc_stage stages[MPC_HORIZON + 1];
    mpc_real unconstrained[MPC_QP_ROWS], low[MPC_QP_ROWS], high[MPC_QP_ROWS], inverse_weight[MPC_QP_ROWS];
    mpc_real dual[MPC_QP_ROWS], response[MPC_QP_ROWS]; /* multipliers on the rows, and G times them */
    mpc_path step, dual_step; /* the QP's solution, and the part of it that the limits cause */
    mpc_real scratch[MPC_POINT * MPC_WIDTH];
    mpc_real offsets[MPC_PADDED(MPC_POINT + MPC_SIGNALS)]; /* on the next state, the inputs and the signals */
    mpc_real targets[MPC_AHEAD][MPC_PADDED(MPC_INPUTS)];
    mpc_guess guess, plan_guess; /* for steps, and for plans */
#if !MPC_LINEAR
    mpc_path trial;
#endif
#if MPC_ITERATES
    mpc_path direction;
#endif
#if MPC_NEWTON
    mpc_stage spare;
#endif
#if MPC_NETWORKS
    mpc_real tangent[(MPC_NETWORKS + 1) * MPC_STATES];
#endif
#if MPC_QP_HAND_OVER
    mpc_real row_weight[MPC_QP_ROWS], at_guess[MPC_QP_ROWS], iterate[MPC_QP_ROWS], steepest, flattest; /* barrier.c's */
#endif
#if MPC_LINEAR
    int factored; /* whether the stages have had the factor of these weights */
#endif
    int weighted;        /* whether the factor has weights on the rows */
    int solved;          /* what `step` holds */
    int method;          /* by which it was found */
    int softened;        /* the relax level up to which limits are soft */
    int ill_conditioned; /* whether rounding hid a move's effect, as after an unstable model is long left alone */
    int prepared;        /* whether the stages hold the factor along `guess` */
    int dual_stages;     /* how many stages the multipliers behind `dual_step` span; 0 if there are none */
} mpc_optimiser;
#endif
