/* The timing loops, the same for every solver. A driver includes this first, and defines the struct and three steps. */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define APART static __attribute__((noinline))
#define BLOCK 100 /* samples: long enough to hide the clock, short enough to run undisturbed now and then */

#pragma GCC visibility push(default)
#include "interface.h"
#pragma GCC visibility pop

/* Forget all earlier samples: scenario number `run` begins at sample k. Never timed. */
APART void bench_restart(bench *b, int run, int k);
/* Put sample k's data where the solver reads it. Never timed. */
APART void bench_load(bench *b, int k);
/* Solve, and write the first input. This is what is timed. */
APART void bench_solve(bench *b, double *u);

static long long bench_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

int bench_each(bench *b, int runs, const int *starts, int inputs, double patience, double *seconds, double *u)
{
    long long idle = 1000000000LL;
    for (int i = 0; i < 64; i++) {
        const long long start = bench_now(), elapsed = bench_now() - start;
        if (elapsed < idle) idle = elapsed;
    }
    for (int run = 0; run < runs; run++) {
        bench_restart(b, run, starts[run]);
        for (int k = starts[run]; k < starts[run + 1]; k++) {
            bench_load(b, k);
            const long long start = bench_now();
            bench_solve(b, u + k * inputs);
            seconds[k] = 1e-9 * (double)(bench_now() - start - idle);
            if ((patience -= seconds[k]) < 0) return k + 1;
        }
    }
    return starts[runs];
}

void bench_blocks(bench *b, int runs, const int *starts, int inputs, int solving, double *seconds, double *u)
{
    for (int run = 0; run < runs; run++) {
        bench_restart(b, run, starts[run]);
        for (int first = starts[run]; first < starts[run + 1]; first += BLOCK) {
            const int end = first + BLOCK < starts[run + 1] ? first + BLOCK : starts[run + 1];
            const long long start = bench_now();
            for (int k = first; k < end; k++) {
                bench_load(b, k);
                if (solving) bench_solve(b, u + k * inputs);
            }
            seconds[first] = 1e-9 * (double)(bench_now() - start);
        }
    }
}
