/* qpOASES' embedded C version, hot-started, and without general rows where there are none. Every variable must have a
 * simple bound. Options: the settings (0 for MPC, 1 for the default). */
#include "runner.h"

#include "qpOASES_e/QProblem.h"
#include "qpOASES_e/QProblemB.h"

#define CHANGES 10000

struct bench {
    const bench_qps *qps;
    QProblem *general;
    QProblemB *boxed;
    Options options;
    double *gradient, *low, *high, *x;
    int failed;
};

APART void bench_load(bench *b, int k)
{
    const int n = b->qps->variables, m = b->qps->limits;
    memcpy(b->gradient, b->qps->gradient + k * n, n * sizeof(double));
    memcpy(b->low, b->qps->low + k * m, m * sizeof(double));
    memcpy(b->high, b->qps->high + k * m, m * sizeof(double));
}

/* The Hessian is factored here, off the clock, by solving the scenario's first QP without its gradient. */
APART void bench_restart(bench *b, int run, int k)
{
    const bench_qps *qps = b->qps;
    const int n = qps->variables;
    int changes = CHANGES;
    (void)run;
    bench_load(b, k);
    memset(b->gradient, 0, n * sizeof(double));
    if (b->boxed) {
        QProblemBCON(b->boxed, n, HST_POSDEF);
        QProblemB_setOptions(b->boxed, b->options);
        b->failed = QProblemB_init(b->boxed, qps->hessian, b->gradient, b->low, b->high, &changes, NULL);
    } else {
        QProblemCON(b->general, n, qps->limits - n, HST_POSDEF);
        QProblem_setOptions(b->general, b->options);
        b->failed = QProblem_init(b->general, qps->hessian, b->gradient, qps->rows, b->low, b->high, b->low + n,
                                  b->high + n, &changes, NULL);
    }
}

APART void bench_solve(bench *b, double *u)
{
    const int n = b->qps->variables;
    int changes = CHANGES;
    if (b->boxed) {
        b->failed |= QProblemB_hotstart(b->boxed, b->gradient, b->low, b->high, &changes, NULL);
        QProblemB_getPrimalSolution(b->boxed, b->x);
    } else {
        b->failed |= QProblem_hotstart(b->general, b->gradient, b->low, b->high, b->low + n, b->high + n, &changes, NULL);
        QProblem_getPrimalSolution(b->general, b->x);
    }
    for (int j = 0; j < b->qps->inputs; j++) u[j] = b->failed ? __builtin_nan("") : b->x[j];
}

bench *bench_open(const void *data, const double *options)
{
    const bench_qps *qps = data;
    const int n = qps->variables, m = qps->limits;
    if (qps->simple != n) return NULL;
    bench *b = calloc(1, sizeof *b);
    b->qps = qps;
    if (m > n) b->general = QProblem_createMemory(n, m - n);
    else b->boxed = QProblemB_createMemory(n);
    (options[0] ? Options_setToDefault : Options_setToMPC)(&b->options);
    b->options.printLevel = PL_NONE;
    b->gradient = malloc(2 * (n + m) * sizeof(double));
    b->x = b->gradient + n, b->low = b->x + n, b->high = b->low + m;
    return b;
}

void bench_close(bench *b) { free(b->general), free(b->boxed), free(b->gradient), free(b); }
