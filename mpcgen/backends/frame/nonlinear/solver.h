/* ---- What the nonlinear methods ask of a QP solver ------------------------------------------------------------------
 * The QP is the cost and the limits along the guess, as `linearise` has left them in the stages. Its solution is
 * the optimiser's `step`. The methods also use its `stages` and a `spare` one, the paths `trial` and `direction`, the
 * sample's `offsets` and `targets`, `guess` and `plan_guess`, and `method`, `softened` and `prepared`. */
#ifndef NONLINEAR_SOLVER_H
#define NONLINEAR_SOLVER_H
/* Provides the prototypes that a back end must define. */
#include "../../configurations/sqp.h"
#include "shooting.c"

/* Take in the QP's matrices, and note the method. NEWTON adds each stage's `lagrangian_hessian`, and returns 0 if the
 * QP is then not convex. */
INLINE int factorise(mpc_controller *c, int method);
/* Solve, with limits made soft where they conflict, and note up to which relax level. NEWTON adds each stage's
 * `added_gradient`. The step is zero if nothing finite came of it. */
INLINE mpc_status solve_subproblem(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess);
#if MPC_REAL_TIME
/* Start the next QP cold, since it will be along another guess altogether. */
INLINE void forget_active_limits(mpc_controller *c);
#endif
#if MPC_NEWTON
/* Set each stage's `qp_multipliers` to those of the last QP. */
static void recover_multipliers(mpc_controller *c);
#endif
#if MPC_ITERATES
/* Take in the matrices for NEWTON, whose largest entry is `size`, and make them convex. `regularisation` is the share
 * of `size` to add to the diagonal, and is raised if need be. Returns 0 if that fails. */
static int factorise_newton(mpc_controller *c, const mpc_path *guess, mpc_real size, mpc_real *regularisation);
/* Note that a path limit's signal has been shifted, for solve_again. */
INLINE void shift_limited(mpc_controller *c, int stage, int limit, mpc_real shift);
/* Solve for new values of the next states and the signals. Returns 0 if that fails, or needs other limits made soft. */
static int solve_again(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess);
/* Whether the way that the last QP was made convex may have shortened its step, which then says nothing of convergence.
 */
INLINE int is_held_back(const mpc_controller *c);
#endif
#endif
