/* What Python calls in a driver. cffi reads this file too, so it has no directives. */

typedef struct bench bench;

/* A sequence of QPs: minimise x' hessian x / 2 + gradient' x, subject to low <= [x[:simple]; rows x] <= high. A limit
 * with softness may be exceeded by s, for s^2 / (2 softness). Matrices are by rows; the last three have one per sample. */
typedef struct {
    int variables, limits, simple, inputs, samples;
    double *hessian, *rows, *softness, *gradient, *low, *high;
} bench_qps;

/* Recorded calls of a controller, a row per sample; and for each scenario the u, y and d of its reset, or NULL. */
typedef struct {
    int runs, *starts;
    double *y, *r, *d, **resets;
} bench_calls;

/* Set a solver up for `data`, which is one of the above and outlives it. Returns NULL if the solver refuses. */
bench *bench_open(const void *data, const double *options);
void bench_close(bench *b);

/* Time each sample, less the cost of reading the clock, until `patience` seconds are spent. Returns how many ran. */
int bench_each(bench *b, int runs, const int *starts, int inputs, double patience, double *seconds, double *u);
/* The seconds for all samples in one go: for loading them, and for solving them too if `solving`. */
double bench_whole(bench *b, int runs, const int *starts, int inputs, int solving, double *u);
