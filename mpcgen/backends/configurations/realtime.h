/* Written by `make configurations`, for editors and linters. No controller is built from it. */
#ifndef CONFIGURATION
#define CONFIGURATION
#define REALTIME_CONFIGURATION
#include <stddef.h>
#include <stddef.h>
#if defined(__LP64__) || defined(_WIN64)
#undef MPC_FULL_INTERFACE
#define MPC_FULL_INTERFACE
#elif defined(MPC_FULL_INTERFACE)
#define mpc_init mpc_init_full
#endif
typedef double mpc_real;
#define MPC_DT 1.0
#define MPC_INPUTS 1
#define MPC_OUTPUTS 1
#define MPC_DISTURBANCES 0
#define MPC_STATES 1
#define MPC_PARAMETERS 0
#define MPC_ESTIMATED_OFFSETS 1
#define MPC_HORIZON 3
#define MPC_MAX_CONFLICTS 16
enum {
    MPC_INPUT_u = 0
};
enum {
    MPC_OUTPUT_y = 0
};
enum {
    MPC_STATE_y = 0
};
enum {
    MPC_OFFSET_OUTPUT_y = 0
};
enum {
    MPC_LIMIT_INPUT_u = 0,
    MPC_LIMIT_RATE_u = 1,
    MPC_LIMIT_OUTPUT_y = 2,
    MPC_LIMIT_CONSTRAINT_constraint1 = 3,
    MPC_LIMIT_CONSTRAINT_disc = 4
};
typedef enum {
    MPC_OK = 0,
    MPC_SOFT_LIMIT = 1,
    MPC_INFEASIBLE = 2,
    MPC_MAX_ITERATIONS = 3,
    MPC_BAD_INPUT = 4,
    MPC_NUMERICAL = 5
} mpc_status;
typedef struct {
    mpc_real u[MPC_HORIZON * MPC_INPUTS];
    mpc_real y[MPC_HORIZON * MPC_OUTPUTS];
    mpc_real cost;
    int iterations;
#ifdef MPC_FULL_INTERFACE
    mpc_real x[MPC_STATES > 0 ? (MPC_HORIZON + 1) * MPC_STATES : 1];
#endif
} mpc_plan;
typedef struct {
    int limit;
    int stage;
    int side;
} mpc_conflict;
typedef struct mpc_controller mpc_controller;
#ifdef MPC_FULL_INTERFACE
#define MPC_SCHEDULES
#endif
void mpc_init(mpc_controller *c);
void mpc_close(mpc_controller *c);
mpc_status mpc_step(mpc_controller *c, const mpc_real *y, const mpc_real *r, const mpc_real *d, mpc_real *u);
mpc_status mpc_solve(mpc_controller *c, const mpc_real *x, const mpc_real *r, const mpc_real *u_prev, const mpc_real *d,
    mpc_plan *plan);
void mpc_prepare(mpc_controller *c, const mpc_real *r, const mpc_real *d);
mpc_status mpc_feedback(mpc_controller *c, const mpc_real *y, mpc_real *u);
int mpc_conflicts(const mpc_controller *c, mpc_conflict *conflicts);
mpc_status mpc_reset(mpc_controller *c, const mpc_real *u, const mpc_real *y, const mpc_real *d);
mpc_status mpc_reset_state(mpc_controller *c, const mpc_real *x, const mpc_real *u, const mpc_real *d);
mpc_status mpc_set_applied(mpc_controller *c, const mpc_real *u);
mpc_status mpc_set_limit(mpc_controller *c, int limit, mpc_real min, mpc_real max);
#ifdef MPC_SCHEDULES
mpc_status mpc_set_limit_stages(mpc_controller *c, int limit, const mpc_real *min, const mpc_real *max, int count);
#endif
#ifdef MPC_FULL_INTERFACE
mpc_status mpc_set_guess(mpc_controller *c, const mpc_real *u, const mpc_real *x);
mpc_status mpc_set_plan_guess(mpc_controller *c, const mpc_real *u, const mpc_real *x);
#endif
#define mpc_get_estimate mpc_get_estimate_needs_mpc_c_compiled_with_MPC_WITH_STATE
#define mpc_get_plan mpc_get_plan_needs_mpc_c_compiled_with_MPC_WITH_STATE
#define mpc_get_state mpc_get_state_needs_mpc_c_compiled_with_MPC_WITH_STATE
#define mpc_set_state mpc_set_state_needs_mpc_c_compiled_with_MPC_WITH_STATE
typedef struct {
    mpc_real x[MPC_STATES > 0 ? MPC_STATES : 1];
    mpc_real y[MPC_OUTPUTS];
    mpc_real offsets[MPC_ESTIMATED_OFFSETS > 0 ? MPC_ESTIMATED_OFFSETS : 1];
    mpc_real parameters[MPC_PARAMETERS > 0 ? MPC_PARAMETERS : 1];
} mpc_estimate;
void mpc_get_estimate(const mpc_controller *c, mpc_estimate *estimate);
mpc_status mpc_get_plan(mpc_controller *c, mpc_plan *plan);
#ifdef MPC_SCHEDULES
#define MPC_SAVED_BYTES 2460
#else
#define MPC_SAVED_BYTES 2332
#endif
size_t mpc_get_state(const mpc_controller *c, void *buffer, size_t size);
typedef enum {
    MPC_RESTORED = 0,
    MPC_RESTORED_IN_PART = 1,
    MPC_REFUSED_TRUNCATED = 2,
    MPC_REFUSED_DAMAGED = 3,
    MPC_REFUSED_NEWER = 4,
    MPC_REFUSED_FOREIGN = 5,
    MPC_REFUSED_UNUSABLE = 6
} mpc_restored;
mpc_restored mpc_set_state(mpc_controller *c, const void *buffer, size_t size, const char **key);
#define MPC_SINGLE 0
#define MPC_PREDICTED 2
#define MPC_PREVIEW 0
#define MPC_AHEAD 1
#define MPC_MATRICES 0
#define MPC_DERIVED 0
#define MPC_TANGENTS 0
#define MPC_LINEAR_ESTIMATOR 0
#define MPC_GIVEN 0
#define MPC_GIVEN_ROWS 1
#define MPC_LIMITS 5
#define MPC_PATH_LIMITS 3
#define MPC_STAGE_GAPS 0
#define MPC_EXACT_PENALTIES 0
#define MPC_ANGLES 0
#define MPC_FIXED_LAW 0
#define MPC_SCHEDULED 0
#define MPC_UNEVEN_RATES 0
#define MPC_WEIGHTS 3
#define MPC_PRODUCTS 0
#define MPC_SETS_TARGETS 0
#define MPC_TERMINAL_TARGETS 0
#define MPC_TAKES_GUESS 1
#define MPC_WORKING_STATE 0
#define MPC_TUNABLE 0
#define MPC_REAL_TIME 1
#define MPC_TARGET 0
#define MPC_STEADY_INPUTS 0
#define MPC_GAIN_POINTS 0
#define MPC_TUBES 0
#define MPC_TUBE_LENGTH 1
#define MPC_ESTIMATED 0
#define MPC_ALLOCATES 0
#define MPC_MOVING 1
#define MPC_POINT 2
#define MPC_CARRIED 2
#define MPC_WIDTH 2
#define MPC_SMALL 1
#define MPC_SUBSTEPS 200
#define MPC_RATE_NONZEROS 2
#define MPC_KINKED_RATES 0
#define MPC_EXPLICIT 0
#define MPC_RK4 1
#define MPC_RADAU 0
#define MPC_ESTIMATE 2
#define MPC_ESTIMATE_WIDTH 2
#define MPC_DELAY_LINES 0
#define MPC_FILTER 0
#define MPC_PLACES_STATE 0
#define MPC_OUTPUT_NONZEROS 1
#define MPC_SIGNAL_NONZEROS 4
#define MPC_OFFSETS 1
#define MPC_NETWORKS 0
#define MPC_LINEAR 0
#define MPC_TERMINAL_ROWS 0
#define MPC_TERMS 1
#define MPC_SQUARED_TERMS 0
#define MPC_ECONOMIC 1
#define MPC_ITERATES 0
#define MPC_NEWTON 1
#define MPC_EXACT_HESSIAN 0
#define MPC_SOLVER_HESSIAN 0
#define MPC_DIFFERENCED_HESSIAN 0
#define MPC_LIMIT_HESSIAN 1
#define MPC_SPLITS_SHIFT 0
#define MPC_KINKED 1
#define MPC_CONVEX 0
#define MPC_KINKS 0
#define MPC_KINKED_INPUTS 1
#define MPC_SECURES 1
#define MPC_RESTORES 0
#define MPC_CURVED_LIMITS 1
#define MPC_QP_EXPLICIT 20
#define MPC_QP_RANK 12
#define MPC_QP_CAPACITY 12
#define MPC_QP_DIFFERENCES 0
#define MPC_QP_ROOT 0
#define MPC_QP_TABLE 0
#define MPC_QP_ORTHOGONAL 0
#define MPC_QP_LEVELS 0
#define MPC_QP_SOFT 1
#define MPC_QP_RELAXES 2
#define MPC_QP_EXACT 0
#define MPC_QP_SEGMENTS 1
#define MPC_QP_HAND_OVER 7
#define MPC_QP_MANY 10
#define MPC_QP_DAMPED 1
#define MPC_QP_ROWS 20
#define MPC_QP_BUDGET 340
#define MPC_QP_BUDGETED 0
#define MPC_QP_NEWTON_STEPS 25
#define MPC_QP_NEWTON_ROUNDS 24
#define MPC_QP_NEWTON_PASSES 6
#define MPC_QP_KEEPS_INTERIOR 1
#define MPC_QP_OVERFLOWS 0
#define MPC_RATE_ROWS 1
#define MPC_MOVE_CROSS 0
#define MPC_MOVES_PENALTIES 0
#define MPC_BUDGETED 0
#define MPC_LABEL 24
#define MPC_SAVES_SETS 0
#define MPC_STRETCHES 1
#define MPC_COVARIANCE 0
#define MPC_WIENER 0
#define MPC_ROOM(count) ((count) > 0 ? (count) : 1)
#define MPC_PADDED(count) ((MPC_ROOM(count) + 3) / 4 * 4)
typedef struct {
    mpc_real low, high;
} mpc_interval;
typedef char mpc_label[MPC_LABEL];
#ifdef MPC_SCHEDULES
typedef struct {
    mpc_interval given[MPC_LIMITS][MPC_HORIZON + 1], scaled[MPC_LIMITS][MPC_HORIZON + 1];
    mpc_interval level[MPC_INPUTS][MPC_HORIZON], change[MPC_INPUTS][MPC_HORIZON], corridor[MPC_INPUTS][MPC_HORIZON];
    mpc_conflict missed;
    unsigned char varies[MPC_LIMITS];
} mpc_schedules;
#endif
typedef struct {
    mpc_real state[MPC_ROOM(MPC_PREDICTED)];
    mpc_real last[MPC_INPUTS];
    mpc_real r[MPC_AHEAD * MPC_OUTPUTS];
    mpc_real d[MPC_ROOM(MPC_GIVEN_ROWS * MPC_GIVEN)];
#ifdef MPC_FULL_INTERFACE
    mpc_real *states;
#endif
} mpc_sample;
extern const mpc_real input_centre[1];
extern const mpc_real input_inverse_scale[1];
extern const mpc_real input_scale[1];
extern const mpc_real output_centre[1];
extern const mpc_real output_inverse_scale[1];
extern const mpc_real output_scale[1];
extern const mpc_real state_centre[1];
extern const mpc_real state_inverse_scale[1];
extern const mpc_real disturbance_centre[1];
extern const mpc_real disturbance_inverse_scale[1];
extern const mpc_real declared_min[5];
extern const mpc_real declared_max[5];
extern const mpc_real limit_centre[5];
extern const mpc_real limit_scale[5];
extern const short limit_declared[5];
extern const short path_stages[6];
extern const unsigned char move_allowed[3];
extern const short weights_row[3];
extern const mpc_real declared_weights[3];
extern const mpc_real state_scale[1];
void model_rate_jacobian(const mpc_real *restrict point, const mpc_real *restrict d, const mpc_real *restrict q, mpc_real *restrict rates, mpc_real *restrict jacobian);
extern const short rate_start[2];
extern const short rate_column[2];
void model_rates(const mpc_real *restrict point, const mpc_real *restrict d, const mpc_real *restrict q, mpc_real *restrict rates);
#define SUBSTEP 0.005
void model_outputs(const mpc_real *restrict point, const mpc_real *restrict d, const mpc_real *restrict q, mpc_real *restrict outputs, mpc_real *restrict jacobian);
extern const short input_offset[1];
extern const short state_offset[1];
extern const short output_offset[1];
extern const short output_start[2];
extern const short output_column[1];
#define CONFIRMED 1e-06
void model_signals(const mpc_real *restrict point, const mpc_real *restrict d, const mpc_real *restrict q, mpc_real *restrict signals);
void model_signal_jacobian(const mpc_real *restrict point, const mpc_real *restrict d, const mpc_real *restrict q, mpc_real *restrict signals, mpc_real *restrict jacobian);
extern const short signal_start[6];
extern const short signal_column[4];
void offset_effects(mpc_real *restrict to, const mpc_real *restrict from);
void input_targets(mpc_real *restrict to, const mpc_real *restrict from);
#define OUTPUT_CROSS NULL
#define INPUT_CROSS NULL
#define MOVE_CROSS NULL
#define TYPICAL_WEIGHT 2.25
extern const short path_relax_level[3];
extern const mpc_real path_penalty[3];
extern const mpc_real term_weight[4];
#define ECONOMIC_WEIGHT 2.25e-13
#define ECONOMIC_COST 2.25e-13
void signal_hessian(const void *restrict point, const void *restrict d, const void *restrict q, const void *restrict prices, void *restrict hessian);
extern const short input_reaches[1];
#define QP_TOLERANCE 1e-10
extern const mpc_label record_model[5];
extern const mpc_label record_terms[2];
extern const mpc_label record_limits[5];
extern const mpc_label record_offsets[1];
extern const mpc_label record_stretches[1];
extern const mpc_real record_numbers[13];
extern const mpc_real record_centre[2];
extern const mpc_real record_scale[2];
extern const mpc_real record_state_scale[1];
extern const short record_offset_signal[1];
extern const short record_stretch_shapes[3];
#endif
