#define MPC_SIGNALS (MPC_OUTPUTS + MPC_PATH_LIMITS)

/* The state and the input at each stage 0..P, with u(P) = u(P-1); or changes in them. */
typedef struct {
    mpc_real at[(MPC_HORIZON + 1) * MPC_POINT];
} mpc_path;

typedef struct {
    mpc_path path;
    mpc_real input_offsets[MPC_INPUTS];
    int age;
} mpc_guess;

typedef struct {
    /* The model along the guess, without offsets on its results. Signals are the outputs, then what path limits bound.
     */
    mpc_real slopes[MPC_MOVING * MPC_WIDTH], next[MPC_MOVING];
    mpc_real signal_slopes[MPC_ROOM(MPC_SIGNAL_SLOPES)], signals[MPC_SIGNALS];
    /* The Riccati factor. */
    mpc_real curvature[MPC_CARRIED * MPC_WIDTH]; /* of the least cost from here on */
    mpc_real gain[MPC_INPUTS][MPC_WIDTH], inverse_pivot[MPC_INPUTS], damping[MPC_INPUTS];
    mpc_real anchor_springs[MPC_INPUTS + MPC_RATE_ROWS];
    /* The present right-hand side. */
    mpc_real gap[MPC_POINT], gradient[MPC_POINT], move_gradient[MPC_INPUTS], feedforward[MPC_INPUTS];
#if MPC_ITERATES
    /* For Newton steps. */
    mpc_real pull[2][MPC_MOVING]; /* half the slopes of the least cost from here on, by the cause of each sweep */
    mpc_real found[MPC_MOVING + MPC_PATH_LIMITS], multipliers[MPC_MOVING + MPC_PATH_LIMITS];
    mpc_real bend[MPC_POINT * MPC_WIDTH], move_bend[MPC_INPUTS]; /* curvature beyond Gauss-Newton's */
    mpc_real springs[MPC_ROOM(MPC_PATH_LIMITS)];
#endif
} mpc_stage;

typedef struct {
    mpc_qp qp;
    mpc_stage stages[MPC_HORIZON + 1];
    mpc_real unconstrained[MPC_QP_ROWS], low[MPC_QP_ROWS], high[MPC_QP_ROWS], give[MPC_QP_ROWS], tolerance[MPC_QP_ROWS];
    mpc_real push[MPC_QP_ROWS], response[MPC_QP_ROWS];
    mpc_path step, reaction; /* the QP's solution, and the part of it that the limits cause */
    mpc_real halfway[MPC_POINT * MPC_WIDTH];
    mpc_real offsets[MPC_PADDED(MPC_POINT + MPC_SIGNALS)]; /* on the next state, the inputs and the signals */
    mpc_real targets[MPC_AHEAD][MPC_PADDED(MPC_INPUTS)];
    mpc_guess guess, plan_guess; /* for steps, and for plans */
#if MPC_ITERATES
    mpc_path trial, direction;
    mpc_stage spare;
#endif
#if MPC_NETWORKS
    mpc_real tangent[(MPC_NETWORKS + 1) * MPC_STATES];
#endif
    signed char anchors[MPC_QP_ROWS]; /* the side of its bounds to which a spring ties a row, or 0 */
    int anchored;                     /* whether the factor has those springs */
    int method;                       /* by which it was found */
    int softened;                     /* the firmness up to which limits are soft */
    int swamped;       /* whether rounding hid the effect of a move, as after an unstable model is long left alone */
    int prepared;      /* whether the stages hold the factor along `guess` */
    int pushed_stages; /* how many stages the pushes behind `reaction` span; none if there is no reaction */
} mpc_optimiser;
