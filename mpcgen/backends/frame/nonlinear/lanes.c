/* ---- Several stages at once -----------------------------------------------------------------------------------------
 * The stages' derivatives do not depend on one another, so each lane of a vector can work on a stage of its own. */
#ifndef NONLINEAR_LANES_C
#define NONLINEAR_LANES_C
/* Provides EACH_LANE, LANE, stage_in_lane, set_lane, vec_sqrt, vec_magnitude and vec_sin_cos. */
#include "../../configurations/mirrored.h"
#include "arithmetic.c"

#define EACH_LANE UNROLLED for (int lane = 0; lane < LANES; lane++)
#ifdef VECTOR_BYTES
#define LANE(v) (v)[lane]
#else
#define LANE(v) (v)
#endif

/* Lanes past the horizon's end repeat the last stage. */
INLINE int stage_in_lane(int first, int lane) { return first + lane < MPC_HORIZON ? first + lane : MPC_HORIZON; }

INLINE void set_lane(vec *to, int lane, const mpc_real *from, int count)
{
    (void)lane;
    SHORT for (int i = 0; i < count; i++) LANE(to[i]) = from[i];
}

INLINE vec vec_magnitude(vec v) { return vec_max(v, -v); }

INLINE vec vec_sqrt(vec v)
{
#if defined(VECTOR_BYTES) && defined(__clang__) && __clang_major__ >= 20 /* clang 22 has none of those below */
    return __builtin_elementwise_sqrt(v);
#elif defined(VECTOR_BYTES) && VECTOR_BYTES == 32
#if MPC_SINGLE
    return __builtin_ia32_sqrtps256(v);
#else
    return __builtin_ia32_sqrtpd256(v);
#endif
#else
    EACH_LANE LANE(v) = square_root(LANE(v));
    return v;
#endif
}

typedef struct {
    vec sine, cosine;
} vec_sin_cos_pair;

OUTLINE vec_sin_cos_pair vec_sin_cos(vec angle)
{
    vec sine = angle, cosine = angle;
    EACH_LANE {
        const sin_cos_pair pair = sin_cos(LANE(angle));
        LANE(sine) = pair.sine;
        LANE(cosine) = pair.cosine;
    }
    return (vec_sin_cos_pair){sine, cosine};
}
#endif
