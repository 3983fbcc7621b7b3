/* DAQP through its lowest entry, daqp_ldp, with every right-hand side of the least-distance problem worked out
 * beforehand. Only the first input is recovered. Options: the primal tolerance, and whether to start warm. */
#include "runner.h"

#include "api.h"
#include "auxiliary.h"
#include "utils.h"

struct bench {
    DAQPWorkspace work;
    DAQPProblem problem;
    int inputs, warm, *sense;
    double *readout, *offset; /* the first input is readout work.u + offset */
    double *uppers, *lowers, *offsets; /* a row per sample */
};

APART void bench_restart(bench *b, int run, int k)
{
    (void)run, (void)k;
    daqp_deactivate_constraints(&b->work);
    reset_daqp_workspace(&b->work);
}

APART void bench_load(bench *b, int k)
{
    const int m = b->work.m;
    if (!b->warm) bench_restart(b, 0, k);
    memcpy(b->work.dupper, b->uppers + k * m, m * sizeof(double));
    memcpy(b->work.dlower, b->lowers + k * m, m * sizeof(double));
    memcpy(b->offset, b->offsets + k * b->inputs, b->inputs * sizeof(double));
    b->work.reuse_ind = 0;
}

APART void bench_solve(bench *b, double *u)
{
    const int flag = daqp_ldp(&b->work), n = b->work.n;
    for (int j = 0; j < b->inputs; j++) {
        double sum = b->offset[j];
        if (b->work.n_active)
            for (int i = 0; i < n; i++) sum += b->readout[j * n + i] * b->work.u[i];
        u[j] = sum;
    }
    if (flag < 0) u[0] = __builtin_nan("");
}

/* The first input when the least-distance solution is unit vector number `unit`, or zero for -1. */
static void first_input(bench *b, int unit, double *to, int stride)
{
    for (int i = 0; i < b->work.n; i++) b->work.u[i] = i == unit;
    ldp2qp_solution(&b->work);
    for (int j = 0; j < b->inputs; j++) to[j * stride] = b->work.x[j];
}

bench *bench_open(const void *data, const double *options)
{
    const bench_qps *qps = data;
    const int n = qps->variables, m = qps->limits, nu = qps->inputs;
    bench *b = calloc(1, sizeof *b);
    int soft = 0;
    b->inputs = nu;
    b->warm = options[1] != 0;
    b->sense = calloc(m + 1, sizeof(int));
    for (int i = 0; i < m; i++) soft |= b->sense[i] = qps->softness[i] > 0 ? DAQP_SOFT : 0;
    b->problem = (DAQPProblem){n, m, qps->simple, qps->hessian, qps->gradient, qps->rows, qps->high, qps->low, b->sense};
    if (setup_daqp(&b->problem, &b->work, NULL) < 0 || b->work.n_prox) {
        bench_close(b);
        return NULL;
    }
    b->work.settings->primal_tol = options[0];
    if (soft) daqp_set_soft_weights(&b->work, qps->softness, qps->softness, NULL, NULL);

    b->readout = malloc(nu * n * sizeof(double));
    b->offset = malloc(nu * sizeof(double));
    b->offsets = malloc(qps->samples * nu * sizeof(double));
    b->uppers = malloc(qps->samples * m * sizeof(double));
    b->lowers = malloc(qps->samples * m * sizeof(double));
    memset(b->work.v, 0, n * sizeof(double));
    for (int i = 0; i < n; i++) first_input(b, i, b->readout + i, n);
    for (int k = 0; k < qps->samples; k++) {
        daqp_update_v(qps->gradient + k * n, &b->work);
        daqp_update_d(&b->work, qps->high + k * m, qps->low + k * m);
        memcpy(b->uppers + k * m, b->work.dupper, m * sizeof(double));
        memcpy(b->lowers + k * m, b->work.dlower, m * sizeof(double));
        first_input(b, -1, b->offsets + k * nu, 1);
    }
    return b;
}

void bench_close(bench *b)
{
    if (b->work.sense) {
        free_daqp_workspace(&b->work);
        free_daqp_ldp(&b->work);
    }
    free(b->sense), free(b->readout), free(b->offset), free(b->offsets), free(b->uppers), free(b->lowers), free(b);
}
