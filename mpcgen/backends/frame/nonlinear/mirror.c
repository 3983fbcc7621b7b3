/* ---- A convex Hessian for one step ----------------------------------------------------------------------------------
 * The real-time iteration has no line search, and no time to try several regularisations. So each stage's Hessian of
 * the Lagrangian has its negative eigenvalues mirrored (Verschueren, Zanon, Quirynen and Diehl, "A sparsity preserving
 * convexification procedure for indefinite Hessians arising in direct optimal control", 2017, which compares the ways
 * to do this). A little damping of the inputs serves where there is no curvature at all. The eigenvalues come from
 * Jacobi's method (Golub and Van Loan, "Matrix Computations", 2013, section 8.5), with a stage in each lane. */
#ifndef NONLINEAR_MIRROR_C
#define NONLINEAR_MIRROR_C
/* Provides mirror_hessians and pool_multipliers. */
#include "../../configurations/mirrored.h"
#include "hessian.c"
#include "lanes.c"

#define JACOBI_SWEEPS 30
#define NEGLIGIBLE_ENTRY (MPC_SINGLE ? 2 * EPSILON : 1000 * EPSILON) /* off the diagonal, against the largest entry */
#define PLAYERS ((MPC_POINT + 1) / 2 * 2)

typedef struct {
    vec matrix[MPC_POINT * (MPC_POINT + 1) / 2]; /* the lower triangle, by rows */
    vec vectors[MPC_POINT][MPC_POINT];           /* by rows */
} eigensystem;

INLINE int in_triangle(int i, int j) { return i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i; }

/* The two sides of a pair in a round of a tournament. A round's rotations share no row, and so need not wait for one
 * another. Where the point's length is odd, the side that is past its end has a bye. */
INLINE int home_side(int round, int pair) { return pair ? (round + pair) % (PLAYERS - 1) : PLAYERS - 1; }
INLINE int away_side(int round, int pair) { return (round + PLAYERS - 1 - pair) % (PLAYERS - 1); }

INLINE void rotate(vec *a, vec *b, vec cosine, vec sine)
{
    const vec old = *a;
    *a = cosine * old - sine * *b;
    *b = cosine * *b + sine * old;
}

/* Make the entries of a round's pairs zero. */
INLINE void jacobi_round(eigensystem *e, int round)
{
    vec cosine[PLAYERS / 2], sine[PLAYERS / 2], *a = e->matrix;
    SHORT for (int pair = MPC_POINT % 2; pair < PLAYERS / 2; pair++) {
        const int p = home_side(round, pair), q = away_side(round, pair);
        const vec off = a[in_triangle(p, q)], gap = (a[in_triangle(q, q)] - a[in_triangle(p, p)]) / 2;
        const vec radius = vec_sqrt(gap * gap + off * off + NEGLIGIBLE_ENTRY * NEGLIGIBLE_ENTRY / 1024);
        const vec run = gap + vec_if_less(gap, vec_all(0), -radius, radius);
        const vec inverse = 1 / vec_sqrt(run * run + off * off);
        cosine[pair] = run * inverse;
        sine[pair] = off * inverse;
        const vec shift = sine[pair] * (2 * cosine[pair] * off - 2 * sine[pair] * gap);
        a[in_triangle(p, p)] -= shift;
        a[in_triangle(q, q)] += shift;
        a[in_triangle(p, q)] = vec_all(0);
    }
    SHORT for (int pair = MPC_POINT % 2; pair < PLAYERS / 2; pair++) {
        const int p = home_side(round, pair), q = away_side(round, pair);
        SHORT for (int i = 0; i < MPC_POINT; i++) {
            if (i != p && i != q) rotate(a + in_triangle(i, p), a + in_triangle(i, q), cosine[pair], sine[pair]);
            rotate(e->vectors[p] + i, e->vectors[q] + i, cosine[pair], sine[pair]);
        }
    }
}

INLINE int is_diagonal(const eigensystem *e)
{
    vec most = vec_all(0);
    SHORT for (int i = 1; i < MPC_POINT; i++)
        SHORT for (int j = 0; j < i; j++) most = vec_max(most, vec_magnitude(e->matrix[in_triangle(i, j)]));
    return !(vec_largest(most) > NEGLIGIBLE_ENTRY);
}

/* Mirror the Hessians of the stages from `first` on, one in each lane. */
OUTLINE void mirror(mpc_stage *stages, int first)
{
    eigensystem e;
    vec size = vec_all(1 / NO_LIMIT), values[MPC_POINT];
    SHORT for (int i = 0; i < MPC_POINT; i++) {
        SHORT for (int j = 0; j < MPC_POINT; j++) e.vectors[i][j] = vec_all(i == j ? 1 : 0);
        SHORT for (int j = 0; j <= i; j++) {
            vec entry = vec_all(0);
            EACH_LANE LANE(entry) = stages[stage_in_lane(first, lane)].lagrangian_hessian[i * MPC_WIDTH + j];
            size = vec_max(size, vec_magnitude(entry));
            e.matrix[in_triangle(i, j)] = entry;
        }
    }
    const vec inverse = 1 / size;
    SHORT for (int i = 0; i < MPC_POINT * (MPC_POINT + 1) / 2; i++) e.matrix[i] *= inverse;
    for (int sweep = 0; sweep < JACOBI_SWEEPS && !is_diagonal(&e); sweep++)
        SHORT for (int round = 0; round < PLAYERS - 1; round++) jacobi_round(&e, round);
#if MPC_LIMIT_HESSIAN
    SHORT for (int i = 0; i < MPC_POINT; i++) values[i] = size * vec_max(e.matrix[in_triangle(i, i)], vec_all(0));
#else
    SHORT for (int i = 0; i < MPC_POINT; i++) values[i] = size * vec_magnitude(e.matrix[in_triangle(i, i)]);
#endif
    SHORT for (int i = 0; i < MPC_POINT; i++)
        SHORT for (int j = 0; j <= i; j++) {
            vec entry = vec_all(0);
            SHORT for (int t = 0; t < MPC_POINT; t++) entry += values[t] * e.vectors[t][i] * e.vectors[t][j];
            EACH_LANE {
                mpc_real *hessian = stages[stage_in_lane(first, lane)].lagrangian_hessian;
                hessian[i * MPC_WIDTH + j] = hessian[j * MPC_WIDTH + i] = LANE(entry);
            }
        }
}

#if MPC_LIMIT_HESSIAN
/* Where the cost is all squares, Gauss-Newton lacks only the limits' curvature. Set the Hessians of the stages from
 * `first` on to the convex part of that, times the multipliers (Verschueren, van Duijkeren, Quirynen and Diehl,
 * "Exploiting convexity in direct optimal control: a sequential convex quadratic programming method", 2016). Here
 * `mirror` drops the negative eigenvalues: mirrored, they would slow the way round an obstacle. */
INLINE void limit_hessians(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, int first)
{
    mpc_stage *stages = c->optimiser.stages;
    int binds = 0;
    EACH_LANE {
        mpc_stage *stage = &stages[stage_in_lane(first, lane)];
        fill(stage->lagrangian_hessian, 0, MPC_POINT * MPC_WIDTH);
        for (int l = 0; l < MPC_PATH_LIMITS; l++) binds |= stage->multipliers[MPC_MOVING + l] != 0;
    }
    if (!binds) return;
    vec point[MPC_POINT] = {0}, d[MPC_ROOM(MPC_GIVEN)] = {0}, q[MPC_ROOM(MPC_PARAMETERS)] = {0};
    vec prices[MPC_SIGNALS] = {0}, triangle[MPC_POINT * (MPC_POINT + 1) / 2];
    EACH_LANE {
        const int k = stage_in_lane(first, lane); /* at most MPC_HORIZON */
        set_lane(point, lane, POINT_AT(&guess->path, k), MPC_POINT);
        set_lane(d, lane, disturbance_at(sample, k), MPC_GIVEN);
        set_lane(q, lane, c->parameters, MPC_PARAMETERS);
        set_lane(prices + MPC_OUTPUTS, lane, stages[k].multipliers + MPC_MOVING, MPC_PATH_LIMITS);
    }
    signal_hessian(point, d, q, prices, triangle);
    for (int lane = 0; lane < LANES && first + lane <= MPC_HORIZON; lane++)
        SHORT for (int i = 0; i < MPC_POINT; i++)
            SHORT for (int j = 0; j <= i; j++) {
                const mpc_real entry = LANE(triangle[in_triangle(i, j)]);
                stages[first + lane].lagrangian_hessian[i * MPC_WIDTH + j] = is_finite(entry) ? entry : 0;
            }
    mirror(stages, first);
}

#endif
/* Set each stage's `lagrangian_hessian` to a positive semidefinite one. The inputs' damping is a `share` of the
 * economic terms' size. */
static void mirror_hessians(mpc_controller *c, const mpc_sample *sample, const mpc_guess *guess, mpc_real share)
{
    const mpc_real damping = share * economic_size(&c->optimiser);
#if MPC_LIMIT_HESSIAN
    for (int first = 0; first <= MPC_HORIZON; first += LANES) limit_hessians(c, sample, guess, first);
#else
    stage_hessians(c, sample, guess);
    for (int first = 0; first <= MPC_HORIZON; first += LANES) mirror(c->optimiser.stages, first);
#endif
    for (int k = 0; k < MPC_HORIZON; k++)
        for (int j = MPC_MOVING; j < MPC_POINT; j++) c->optimiser.stages[k].lagrangian_hessian[j * MPC_WIDTH + j] += damping;
}

INLINE int any_moves_at(int stage)
{
    int moves = 0;
    for (int j = 0; j < MPC_INPUTS; j++) moves |= moves_at(stage, j);
    return moves;
}

/* While no input moves, a hard constraint on the inputs alone repeats itself, and only the sum of its multipliers is
 * determined. Share that evenly, so that the next Hessian does not depend on which of the rows the QP solver chose. */
static void pool_multipliers(mpc_optimiser *o)
{
    for (int l = 0; l < MPC_PATH_LIMITS; l++) {
        mpc_real sum = 0, count = 0;
        for (int k = 0; path_relax_level[l] == 2 && k < MPC_HORIZON; k++) { /* the means since the last move */
            if (any_moves_at(k)) sum = count = 0;
            if (!limit_applies(l, k)) continue;
            sum += o->stages[k].multipliers[MPC_MOVING + l];
            o->stages[k].multipliers[MPC_MOVING + l] = sum / ++count;
        }
        const mpc_real *mean = NULL; /* the last of them before the next move is that of all */
        for (int k = MPC_HORIZON - 1; path_relax_level[l] == 2 && k >= 0; k--) {
            mpc_real *multiplier = o->stages[k].multipliers + MPC_MOVING + l;
            if (limit_applies(l, k) && !mean) mean = multiplier;
            if (limit_applies(l, k)) *multiplier = *mean;
            if (any_moves_at(k)) mean = NULL;
        }
    }
}
#endif
