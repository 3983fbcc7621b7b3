/* ---- Vectors ---------------------------------------------------------------------------------------------------------
 * With gcc or clang on a processor that has vector instructions, a `vec` is one of its registers. Anywhere else, or
 * with MPC_PLAIN_C defined, it is a single number and the same code is strict C99. Arrays that are read as vectors are
 * padded with zeros to a multiple of 32 bytes; they need no alignment.
 *
 * Functions are marked INLINE (inlined, except at -O0), OUTLINE (never) or SELDOM (never, and off the hot path). Without
 * vectors flash may be short, so there a HOT function is not inlined, a HOT_LOOP is not unrolled, a SMALL function is
 * left to the compiler, and a COMPACT one, which is no part of a step, is compiled for size. */
#ifndef FRAME_VECTOR_H
#define FRAME_VECTOR_H
/* Provides the type `vec` and its operations, scalar helpers, and combine (a matrix-vector product).
 * Needs mpc_real. */
#include "../configurations/linear.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile this controller without -ffast-math, -Ofast and -ffinite-math-only: they remove its checks for NaN."
#endif
#ifdef _M_FP_FAST
#error "Compile this controller without /fp:fast: it removes its checks for NaN."
#endif

/* MSVC knows this keyword only under /std:c11. Its <stdlib.h> uses the word in another sense, and so comes first. */
#if defined(_MSC_VER) && !defined(__clang__) && !defined(restrict)
#include <stdlib.h>
#define restrict __restrict
#endif

#if MPC_SINGLE
#define EPSILON 1.1920929e-7f
#define NO_LIMIT 1e30f
#else
#define EPSILON 2.220446049250313e-16
#define NO_LIMIT 1e30
#endif

#if defined(__GNUC__) || defined(__clang__) /* clang-cl defines only the second */
#define ALIGNED __attribute__((aligned(32)))
#ifdef __OPTIMIZE__
#define INLINE static inline __attribute__((always_inline, unused))
#else /* nothing would simplify the copies, and they double the code and the time to compile it */
#define INLINE static inline __attribute__((unused))
#endif
#define OUTLINE static __attribute__((noinline, unused))
#define SELDOM static __attribute__((noinline, cold, unused))
#define UNLIKELY(condition) __builtin_expect(condition, 0)
#if defined(MPC_PLAIN_C) || defined(_MSC_VER) /* under MSVC's rules clang takes every vector to be aligned */
#elif defined(__AVX__) && (defined(__clang__) || !defined(_WIN64)) /* there gcc does not align the stack for AVX */
#define VECTOR_BYTES 32
#elif defined(__SSE2__) || defined(__aarch64__)
#define VECTOR_BYTES 16
#endif
#else
#define ALIGNED
#define INLINE static inline
#define OUTLINE static inline
#define SELDOM static inline
#define UNLIKELY(condition) (condition)
#endif

#ifdef __clang__ /* given a count, it makes that many copies before inlining has shown how few are needed */
#define UNROLLED _Pragma("clang loop unroll(full)")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 32")
#else
#define UNROLLED
#endif
#ifdef __clang__
#pragma clang diagnostic ignored "-Wpass-failed" /* that is a hint, and a loop that stays rolled is as right */
#endif

#ifdef VECTOR_BYTES
#define LANES (VECTOR_BYTES / (int)sizeof(mpc_real))
#define HOT INLINE
#define COMPACT
#define HOT_LOOP UNROLLED
#define SMALL INLINE
#define MOST_SUMS 14 /* running sums that fit in the registers */
typedef mpc_real vec __attribute__((vector_size(VECTOR_BYTES)));
typedef mpc_real loose_vec __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(mpc_real))));

/* x where a < b, and y elsewhere. */
INLINE vec vec_if_less(vec a, vec b, vec x, vec y)
{
    const __typeof__(a < b) less = a < b;
    return (vec)((less & (__typeof__(less))x) | (~less & (__typeof__(less))y));
}
#else
#define LANES 1
#define HOT OUTLINE
#define HOT_LOOP
#define SMALL static inline
#ifdef __GNUC__
#define COMPACT __attribute__((cold))
#else
#define COMPACT
#endif
#define MOST_SUMS (MPC_SINGLE ? 28 : 12) /* a floating-point unit mostly has 32 registers, or 16 pairs */
typedef mpc_real vec;
typedef mpc_real loose_vec;

INLINE vec vec_if_less(vec a, vec b, vec x, vec y) { return a < b ? x : y; }
#endif

INLINE vec vec_load(const mpc_real *from) { return *(const loose_vec *)from; }
INLINE void vec_store(mpc_real *to, vec v) { *(loose_vec *)to = v; }

INLINE vec vec_all(mpc_real value)
{
    const vec zero = {0};
    return value - zero;
}

/* 0, 1, 2, ... */
INLINE vec vec_count(void)
{
    static const mpc_real numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return vec_load(numbers);
}

/* from[rows[0]], from[rows[1]], ...; a vector that is stored number by number is slow to load. */
INLINE vec vec_gather(const mpc_real *from, const int *rows)
{
#ifdef VECTOR_BYTES
    vec v = {0};
    UNROLLED for (int i = 0; i < LANES; i++) v[i] = from[rows[i]];
    return v;
#else
    return from[*rows];
#endif
}

/* from[1], from[2], ...; and so is one that straddles two stores. */
INLINE vec vec_load_next(const mpc_real *from)
{
#if defined(VECTOR_BYTES) && VECTOR_BYTES == 32 && !MPC_SINGLE
    const vec first = vec_load(from), middle = __builtin_ia32_vperm2f128_pd256(first, vec_load(from + 4), 0x21);
    return __builtin_ia32_shufpd256(first, middle, 5);
#else
    return vec_load(from + 1);
#endif
}

INLINE vec vec_max(vec a, vec b)
{
#if defined(VECTOR_BYTES) && VECTOR_BYTES == 32
#if MPC_SINGLE
    return __builtin_ia32_maxps256(a, b);
#else
    return __builtin_ia32_maxpd256(a, b);
#endif
#else
    return vec_if_less(b, a, a, b);
#endif
}

INLINE mpc_real larger(mpc_real a, mpc_real b) { return a > b ? a : b; }
INLINE mpc_real smaller(mpc_real a, mpc_real b) { return a < b ? a : b; }
INLINE int is_finite(mpc_real a) { return a - a == 0; }

#if defined(__GNUC__) || defined(__clang__)
#if MPC_SINGLE
INLINE mpc_real magnitude(mpc_real a) { return __builtin_fabsf(a); }
#else
INLINE mpc_real magnitude(mpc_real a) { return __builtin_fabs(a); }
#endif
#else
INLINE mpc_real magnitude(mpc_real a) { return larger(-a, a); }
#endif

/* The lanes are folded in halves, which keeps the chain of dependent operations short. */
INLINE mpc_real vec_sum(vec v)
{
    mpc_real lane[LANES];
    vec_store(lane, v);
    UNROLLED for (int half = LANES / 2; half > 0; half /= 2)
        UNROLLED for (int i = 0; i < half; i++) lane[i] += lane[i + half];
    return lane[0];
}

INLINE mpc_real vec_largest(vec v)
{
    mpc_real lane[LANES];
    vec_store(lane, v);
    UNROLLED for (int half = LANES / 2; half > 0; half /= 2)
        UNROLLED for (int i = 0; i < half; i++) lane[i] = larger(lane[i], lane[i + half]);
    return lane[0];
}

INLINE void copy(mpc_real *to, const mpc_real *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

INLINE void fill(mpc_real *to, mpc_real value, int count)
{
    for (int i = 0; i < count; i++) to[i] = value;
}

/* ---- Products ------------------------------------------------------------------------------------------------------*/

/* A weighted sum of columns of a table. Term t is column `columns[t]` times `weights[picks[t]]`; where either list is
 * NULL, t itself is the index. */
typedef struct {
    const mpc_real *table; /* by columns */
    int height;            /* of a column: a multiple of four, and known when compiling */
    const int *columns;
    const mpc_real *weights;
    const short *picks;
    int count;
} combination;

INLINE void add_term(vec *sums, combination sum, int t, int first, int vectors)
{
    const mpc_real *column = sum.table + (sum.columns ? sum.columns[t] : t) * sum.height + first;
    const vec weight = vec_all(sum.weights[sum.picks ? sum.picks[t] : t]);
    UNROLLED for (int i = 0; i < vectors; i++) sums[i] += weight * vec_load(column + i * LANES);
}

INLINE void combine_block(mpc_real *to, const mpc_real *start, combination sum, int first, int vectors)
{
    /* A short column has too few sums to keep the processor busy, so the terms are dealt out among several sets. */
    const int sets = LANES == 1 || sum.columns ? 1 : vectors <= 2 ? 4 : vectors <= 6 ? 2 : 1;
    vec sums[MOST_SUMS];
    int t = 0;
    UNROLLED for (int i = 0; i < sets * vectors; i++)
        sums[i] = start && i < vectors ? vec_load(start + first + i * LANES) : vec_all(0);
    for (; t + sets <= sum.count; t += sets)
        UNROLLED for (int set = 0; set < sets; set++) add_term(sums + set * vectors, sum, t + set, first, vectors);
    for (; sets > 1 && t < sum.count; t++) add_term(sums, sum, t, first, vectors);
    UNROLLED for (int half = sets / 2 * vectors; half >= vectors; half /= 2)
        UNROLLED for (int i = 0; i < half; i++) sums[i] += sums[i + half];
    UNROLLED for (int i = 0; i < vectors; i++) vec_store(to + first + i * LANES, sums[i]);
}

/* to = start + sum. `start` may be NULL for zero. Whole vectors are read and written, so all three need room for that.
 */
INLINE void combine(mpc_real *to, const mpc_real *start, combination sum)
{
    const int vectors = (sum.height + LANES - 1) / LANES, block = LANES > 1 ? 8 : MOST_SUMS / 8 * 8;
    const int blocks = vectors > MOST_SUMS ? (vectors - MOST_SUMS + block - 1) / block : 0;
    for (int i = 0; i < blocks; i++) combine_block(to, start, sum, i * block * LANES, block);
    combine_block(to, start, sum, blocks * block * LANES, vectors - blocks * block);
}

/* The same, for a product that is no part of a step: without vectors, its code is short instead of quick. */
HOT void combine_seldom(mpc_real *to, const combination *sum)
{
#ifdef VECTOR_BYTES
    combine(to, NULL, *sum);
#else
    for (int row = 0; row < sum->height; row++) {
        to[row] = 0;
        for (int t = 0; t < sum->count; t++) to[row] += sum->table[t * sum->height + row] * sum->weights[sum->picks[t]];
    }
#endif
}
#endif
