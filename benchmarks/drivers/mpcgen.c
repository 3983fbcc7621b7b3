/* A generated linear controller: its whole step, or its solver alone. Options: whether the solver alone. */
#include "runner.h"

#include CONTROLLER

#define R_SIZE (MPC_AHEAD * MPC_OUTPUTS)
#define D_SIZE (MPC_AHEAD * MPC_DISTURBANCES)

struct bench {
    mpc_controller controller;
    mpc_real y[MPC_OUTPUTS], r[R_SIZE], d[MPC_ROOM(D_SIZE)];
    const bench_calls *calls;
    mpc_sample *samples; /* what the estimator gave the optimiser at each call */
    int solver_only;
};

APART void bench_restart(bench *b, int run, int k)
{
    double *const *reset = b->calls->resets + 3 * run;
    (void)k;
    mpc_reset(&b->controller, reset[0], reset[1], reset[2]);
}

APART void bench_load(bench *b, int k)
{
    mpc_controller *c = &b->controller;
    if (b->solver_only) {
        mpc_real arguments[ARGUMENTS];
        c->sample = b->samples[k];
        gather_arguments(arguments, &c->sample);
        bound_moves(c, c->sample.last);
        map_arguments(c, 0, arguments, c->optimiser.solvers[0].unconstrained);
    } else {
        memcpy(b->y, b->calls->y + k * MPC_OUTPUTS, sizeof b->y);
        memcpy(b->r, b->calls->r + k * R_SIZE, sizeof b->r);
        memcpy(b->d, b->calls->d + k * D_SIZE, D_SIZE * sizeof *b->d);
    }
}

APART void bench_solve(bench *b, double *u)
{
    mpc_controller *c = &b->controller;
    if (b->solver_only) {
        const mpc_status status = solve_local(c, 0, c->sample.last);
        for (int j = 0; j < MPC_INPUTS; j++) u[j] = planned(c, j, 0);
        if (status > MPC_SOFT_LIMIT) u[0] = __builtin_nan("");
    } else {
        run_sample(c, b->y, b->r, b->d, MPC_PREVIEW, u);
    }
}

bench *bench_open(const void *data, const double *options)
{
    const bench_calls *calls = data;
    double u[MPC_INPUTS];
    void *room;
    if (posix_memalign(&room, 64, sizeof(bench))) return NULL;
    bench *b = memset(room, 0, sizeof(bench));
    b->calls = calls;
    b->samples = calloc((size_t)calls->starts[calls->runs], sizeof *b->samples);
    mpc_init(&b->controller);
    for (int run = 0; run < calls->runs; run++) {
        bench_restart(b, run, calls->starts[run]);
        for (int k = calls->starts[run]; k < calls->starts[run + 1]; k++) {
            bench_load(b, k);
            bench_solve(b, u);
            b->samples[k] = b->controller.sample;
        }
    }
    b->solver_only = options[0] != 0;
    return b;
}

void bench_close(bench *b)
{
    free(b->samples);
    free(b);
}

/* Write sample k's [state; last input; r; d; 1], scaled: all that its QP depends on. */
void bench_arguments(const bench *b, int k, double *arguments)
{
    memcpy(arguments, b->samples[k].state, MPC_PREDICTED * sizeof(double));
    memcpy(arguments += MPC_PREDICTED, b->samples[k].last, MPC_INPUTS * sizeof(double));
    memcpy(arguments += MPC_INPUTS, b->samples[k].r, R_SIZE * sizeof(double));
    memcpy(arguments += R_SIZE, b->samples[k].d, D_SIZE * sizeof(double));
    arguments[D_SIZE] = 1;
}
