#ifndef MU0
#define MU0 1
#endif
#ifndef TOL_STAT
#define TOL_STAT 1e-8
#endif
#ifndef TOL_EQ
#define TOL_EQ 1e-9
#endif
#ifndef TOL_COMP
#define TOL_COMP 1e-10
#endif
#include <stdbool.h>
#include <stdlib.h>

#include "acados/ocp_nlp/ocp_nlp_common.h"
#include "acados_c/ocp_nlp_interface.h"
#include "blasfeo_d_aux.h"

typedef mpc_ocp_solver_capsule capsule;
typedef int qp_method(void *, ocp_qp_xcond_solver_dims *, ocp_qp_in *, ocp_qp_out *, void *, void *, void *);

#define DECLARE(solver) int solver##_acados_create(capsule *), solver##_acados_free(capsule *);
#define LIST(solver) {solver##_acados_create, solver##_acados_free},
EACH_SOLVER(DECLARE)
static const struct {
    int (*create)(capsule *), (*destroy)(capsule *);
} generated[] = {EACH_SOLVER(LIST)};

/* acados prints when a QP fails. So it is handed `qp`, a copy of its QP solver's methods with the solve wrapped, and is
 * never told of a failure. The methods get `qp` as their first argument, and from it the whole bridge. */
struct mpc_bridge {
    ocp_qp_xcond_solver_config qp;
    qp_method *solve;
    capsule solver;
    qp_attempt *attempt;
    int fallback, status, careful;
};

#if MASKS_BY_HAND
/* HPIPM can leave a bound out, but this acados never asks it to. */
static void mask_absent_bounds(ocp_qp_in *in)
{
    for (int stage = 0; stage <= in->dim->N; stage++) {
        double *bounds = in->d[stage].pa, *mask = in->d_mask[stage].pa;
        for (int i = 0; i < 2 * (in->dim->nb[stage] + in->dim->ng[stage]); i++) {
            mask[i] = bounds[i] > -ABSENT_BOUND / 2;
            if (!mask[i]) bounds[i] = -1;
        }
    }
}

#endif
static int solve_quietly(void *self, ocp_qp_xcond_solver_dims *dims, ocp_qp_in *in, ocp_qp_out *out, void *options,
                         void *memory, void *work)
{
    mpc_bridge *b = self;
    const double *drift = b->attempt->drift;
    for (int stage = 0; drift && stage < in->dim->N; stage++)
        for (int i = 0; i < in->dim->nx[stage + 1]; i++) in->b[stage].pa[i] += *drift++;
#if MASKS_BY_HAND
    mask_absent_bounds(in);
#endif
    b->status = b->solve(self, dims, in, out, options, memory, work);
    b->attempt->iterations = ((const qp_info *)out->misc)->num_iter;
    return ACADOS_SUCCESS;
}

static void set_option(mpc_bridge *b, const char *field, void *value)
{
    ocp_nlp_solver_opts_set(b->solver.nlp_config, b->solver.nlp_opts, field, value);
}

static void set_number(mpc_bridge *b, const char *field, double value) { set_option(b, field, &value); }
static void set_integer(mpc_bridge *b, const char *field, int value) { set_option(b, field, &value); }

static void configure(mpc_bridge *b, int careful)
{
    b->careful = careful;
#if HPIPM
    set_option(b, "qp_hpipm_mode", careful ? "BALANCE" : "SPEED"); /* this resets HPIPM's other options */
#else
    bool warm = true;
    set_option(b, "warm_start_first_qp", &warm);
    set_integer(b, "qp_warm_start", careful ? 0 : WARM_START);
#endif
    set_integer(b, "qp_iter_max", MOST_ITERATIONS);
}

mpc_bridge *mpc_bridge_open(int fallback)
{
    mpc_bridge *b = calloc(1, sizeof *b);
    if (!b) return NULL;
    b->fallback = fallback;
    generated[fallback].create(&b->solver);
    ocp_nlp_config *config = b->solver.nlp_config;
    b->qp = *config->qp_solver;
    config->qp_solver = &b->qp;
#if MODERN
    b->solve = b->qp.condense_rhs_and_solve;
    b->qp.condense_rhs_and_solve = solve_quietly;
#else
    b->solve = b->qp.evaluate;
    b->qp.evaluate = solve_quietly;
#endif
#if IMPLICIT
    double converged = 1e-12;
    for (int stage = 0; stage < b->solver.nlp_dims->N; stage++)
        ocp_nlp_solver_opts_set_at_stage(config, b->solver.nlp_opts, stage, "dynamics_newton_tol", &converged);
#endif
    configure(b, 0);
    return b;
}

void mpc_bridge_close(mpc_bridge *b)
{
    if (b) generated[b->fallback].destroy(&b->solver);
    free(b);
}

void mpc_bridge_set_cost(mpc_bridge *b, int stage, const char *field, double *values)
{
    ocp_nlp_cost_model_set(b->solver.nlp_config, b->solver.nlp_dims, b->solver.nlp_in, stage, field, values);
}

void mpc_bridge_set_limit(mpc_bridge *b, int stage, const char *field, double *values)
{
    const capsule *s = &b->solver;
#if MODERN
    ocp_nlp_constraints_model_set(s->nlp_config, s->nlp_dims, s->nlp_in, s->nlp_out, stage, field, values);
#else
    ocp_nlp_constraints_model_set(s->nlp_config, s->nlp_dims, s->nlp_in, stage, field, values);
#endif
}

void mpc_bridge_set_iterate(mpc_bridge *b, int stage, const char *field, double *values)
{
    const capsule *s = &b->solver;
#if MODERN
    ocp_nlp_out_set(s->nlp_config, s->nlp_dims, s->nlp_out, s->nlp_in, stage, field, values);
#else
    ocp_nlp_out_set(s->nlp_config, s->nlp_dims, s->nlp_out, stage, field, values);
#endif
}

void mpc_bridge_get_iterate(mpc_bridge *b, int stage, const char *field, double *values)
{
    ocp_nlp_out_get(b->solver.nlp_config, b->solver.nlp_dims, b->solver.nlp_out, stage, field, values);
}

void mpc_bridge_set_parameters(mpc_bridge *b, int stage, double *values, int count)
{
    mpc_ocp0_acados_update_params(&b->solver, stage, values, count);
}

static void get(mpc_bridge *b, const char *field, void *value)
{
#if MODERN
    ocp_nlp_get(b->solver.nlp_solver, field, value);
#else
    ocp_nlp_get(b->solver.nlp_config, b->solver.nlp_solver, field, value);
#endif
}

static void run_phase(mpc_bridge *b, int phase, double *seconds)
{
    double taken;
    set_integer(b, "rti_phase", phase);
    ocp_nlp_solve(b->solver.nlp_solver, b->solver.nlp_in, b->solver.nlp_out);
    get(b, "time_tot", &taken);
    *seconds += taken;
}

void mpc_bridge_linearise(mpc_bridge *b, double *seconds) { run_phase(b, 1, seconds); }

qp_outcome mpc_bridge_optimise(mpc_bridge *b, qp_attempt *attempt, double *seconds)
{
    if (attempt->careful != b->careful) configure(b, attempt->careful);
#if HPIPM
    const double size = attempt->size, ease = attempt->careful ? 1e3 : 1;
    set_number(b, "qp_mu0", MU0 * size * size);
    set_number(b, "qp_tol_stat", TOL_STAT * size * ease);
    set_number(b, "qp_tol_eq", TOL_EQ * size * ease);
    set_number(b, "qp_tol_ineq", TOL_EQ * size * ease);
    set_number(b, "qp_tol_comp", TOL_COMP * size * size * ease);
#endif
#if QPOASES
    set_number(b, "qp_tol_stat", 1e-12);
#endif
#if DAQP
    set_number(b, "qp_tol_ineq", 1e-9 * attempt->size);
#endif
    b->attempt = attempt;
    b->status = ACADOS_QP_FAILURE;
    run_phase(b, 2, seconds);
    return b->status == ACADOS_SUCCESS ? QP_SOLVED : b->status == ACADOS_MAXITER ? QP_OUT_OF_ITERATIONS : QP_FAILED;
}

void mpc_bridge_gap(mpc_bridge *b, int stage, double *gap)
{
    ocp_nlp_memory *memory;
    get(b, "nlp_mem", &memory);
    struct blasfeo_dvec *gaps = b->solver.nlp_config->dynamics[stage]->memory_get_fun_ptr(memory->dynamics[stage]);
    blasfeo_unpack_dvec(b->solver.nlp_dims->nx[stage + 1], gaps, 0, gap, 1);
}
