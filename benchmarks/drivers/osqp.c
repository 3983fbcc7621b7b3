/* OSQP, warm-started: its generated code if GENERATED, or else its library, which alone can polish. Taking in a sample's
 * vectors is not timed. Options: the tolerance, the iterations between checks, whether to polish, and the
 * first step size. */
#include "runner.h"

#include "osqp.h"

#if GENERATED
extern OSQPSolver solver;
#endif

struct bench {
    const bench_qps *qps;
    OSQPSolver *solver;
    OSQPSettings settings;
};

APART void bench_restart(bench *b, int run, int k)
{
    (void)run, (void)k;
    osqp_update_settings(b->solver, &b->settings);
    osqp_update_rho(b->solver, b->settings.rho);
    osqp_cold_start(b->solver);
}

APART void bench_load(bench *b, int k)
{
    const bench_qps *qps = b->qps;
    osqp_update_data_vec(b->solver, qps->gradient + k * qps->variables, qps->low + k * qps->limits,
                         qps->high + k * qps->limits);
}

APART void bench_solve(bench *b, double *u)
{
    osqp_solve(b->solver);
    for (int j = 0; j < b->qps->inputs; j++) u[j] = b->solver->solution->x[j];
}

#if !GENERATED
static OSQPCscMatrix *compressed(const double *matrix, int rows, int columns, int upper)
{
    OSQPFloat *values = malloc(rows * columns * sizeof *values);
    OSQPInt *places = malloc(rows * columns * sizeof *places), *starts = calloc(columns + 1, sizeof *starts), count = 0;
    for (int j = 0; j < columns; starts[++j] = count)
        for (int i = 0; i < (upper ? j + 1 : rows); i++)
            if (matrix[i * columns + j] != 0) values[count] = matrix[i * columns + j], places[count++] = i;
    return OSQPCscMatrix_new(rows, columns, count, values, places, starts);
}

static void release(OSQPCscMatrix *matrix) { free(matrix->x), free(matrix->i), free(matrix->p), OSQPCscMatrix_free(matrix); }
#endif

bench *bench_open(const void *data, const double *options)
{
    const bench_qps *qps = data;
    bench *b = calloc(1, sizeof *b);
    b->qps = qps;
#if GENERATED
    b->solver = &solver;
    b->settings = *solver.settings;
#else
    osqp_set_default_settings(&b->settings);
    b->settings.verbose = 0;
    b->settings.max_iter = MOST_ITERATIONS;
    b->settings.check_dualgap = 0;
#endif
    b->settings.eps_abs = b->settings.eps_rel = options[0];
    b->settings.check_termination = (OSQPInt)options[1];
    b->settings.polishing = (OSQPInt)options[2];
    b->settings.rho = options[3];
#if !GENERATED
    const int n = qps->variables, m = qps->limits;
    OSQPCscMatrix *hessian = compressed(qps->hessian, n, n, 1), *rows = compressed(qps->rows, m, n, 0);
    const OSQPInt failed = osqp_setup(&b->solver, hessian, qps->gradient, rows, qps->low, qps->high, m, n, &b->settings);
    release(hessian), release(rows);
    if (failed) return free(b), NULL;
#endif
    return b;
}

void bench_close(bench *b)
{
#if !GENERATED
    osqp_cleanup(b->solver);
#endif
    free(b);
}
