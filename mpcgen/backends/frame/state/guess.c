/* ---- The nonlinear solver's part of a saved state --------------------------------------------------------------------
 * That is the last solution, along which the next step linearises, or else a guess that the caller has given. Reading
 * and writing are one piece of code, as each record is optional. */
#ifndef STATE_GUESS_C
#define STATE_GUESS_C
/* Provides record_guess.
 * Needs the tables record_*. */
#include "../../configurations/sqp.h"
#include "../nonlinear/given.c"
#include "records.c"
#if MPC_ITERATES
#include "../nonlinear/sqp.c"
#endif

SELDOM int record_path_states(record_stream *s, const char *key, mpc_path *path)
{
    return record_rows(s, key, "", (record_table){path->at, MPC_HORIZON + 1, MPC_POINT, MPC_STATES, state_centre, record_state_scale});
}

/* The states of a solution. Those of a linear model's prediction that are not declared follow from the next QP. */
SELDOM int record_solved_states(record_stream *s, mpc_controller *c)
{
    mpc_path *path = &c->optimiser.guess.path;
#if MPC_LINEAR_ESTIMATOR
    const mpc_real none[MPC_INPUTS + MPC_DISTURBANCES] = {0};
    mpc_path declared = *path;
    mpc_real state[MPC_PADDED(MPC_ESTIMATE)];
#if MPC_WORKING_STATE
    for (int k = 0; k <= MPC_HORIZON; k++) {
        record_declared(state, POINT_AT(path, k));
        copy(POINT_AT(&declared, k), state, MPC_STATES);
    }
#endif
    if (!record_path_states(s, "solver/x", &declared)) return 0;
    for (int k = 0; s->from && k <= MPC_HORIZON; k++) {
        known_estimate(state, POINT_AT(&declared, k), none, none);
        copy(POINT_AT(path, k), c->estimator.state, MPC_MOVING);
        copy(POINT_AT(path, k), state, MPC_STATES);
    }
    return 1;
#else
    return record_path_states(s, "solver/x", path);
#endif
}

SELDOM int record_path_inputs(record_stream *s, const char *key, mpc_path *path)
{
    const int rows = MPC_HORIZON + (s->from != NULL); /* the last stage repeats the one before */
    return record_rows(s, key, "", (record_table){INPUTS_AT(path, 0), rows, MPC_POINT, MPC_INPUTS, input_centre, input_scale});
}

#if MPC_NEWTON
/* Half the price of each stage's next state, and of each path limit. `rows` are `stride` apart. */
SELDOM void record_multipliers(record_stream *s, mpc_real *rows, int stride)
{
    for (int k = 0; s->from && k <= MPC_HORIZON; k++) fill(rows + k * stride, 0, MPC_MOVING + MPC_PATH_LIMITS);
    record_rows(s, "solver/costates", "", (record_table){rows, MPC_HORIZON, stride, MPC_STATES, NULL, state_inverse_scale});
    for (int l = 0, limit = 2 * MPC_INPUTS; l < MPC_PATH_LIMITS; l++, limit++) {
        const mpc_real inverse = 1 / limit_scale[limit];
        const record_table forces = {rows + MPC_MOVING + l, MPC_HORIZON + 1, stride, 1, NULL, &inverse};
        record_rows(s, "solver/multipliers of ", record_limits[limit], forces);
        for (int k = 0; s->from && k <= MPC_HORIZON; k++)
            if (!limit_applies(l, k)) forces.values[k * stride] = 0;
    }
}

#endif
#if MPC_ITERATES
/* A search that ran out of iterations goes on with the same method, even if it has just started again from another
 * guess. What `iterate` sets anew for each sample is left out, and so a restoration too. */
SELDOM void record_search(record_stream *s, mpc_controller *c)
{
    mpc_search *search = &c->optimiser.guess.search;
    if (s->from) *search = fresh_search;
    if (s->from && record_find(s, "solver/costates", "", 1).key) search->regularisation = 0;
    const int unfinished = search->steps || search->radius > 0 || search->regularisation > 0;
    if ((!s->from && !unfinished) || !record_count(s, "solver/steps", &search->steps, 0, 30000)) return;
    record_count(s, "solver/newton", &search->method, GAUSS_NEWTON, NEWTON);
    record_count(s, "solver/barred until", &search->barred_until, 0, 30000);
    record_count(s, "solver/examined", &search->examined, 0, 1);
    record_count(s, "solver/perturbed", &search->perturbed, 0, 1);
    record_count(s, "solver/lengthened", &search->lengthened, -1, 1);
    record_count(s, "solver/simulates", &search->simulates, 0, 1);
    record_row(s, "solver/penalty", "", &search->penalty, 1);
    record_row(s, "solver/regularisation", "", &search->regularisation, 1);
    record_row(s, "solver/last length", "", &search->last_length, 1);
    record_row(s, "solver/radius", "", &search->radius, 1);
    record_row(s, "solver/least size", "", &search->least_size, 1);
#if !MPC_ECONOMIC
    mpc_real multipliers[MPC_HORIZON + 1][MPC_MOVING + MPC_PATH_LIMITS];
    for (int k = 0; k <= MPC_HORIZON; k++) copy(multipliers[k], c->optimiser.stages[k].multipliers, MPC_MOVING + MPC_PATH_LIMITS);
    record_multipliers(s, (mpc_real *)multipliers, MPC_MOVING + MPC_PATH_LIMITS);
    for (int k = 0; s->from && k <= MPC_HORIZON; k++)
        copy(c->optimiser.stages[k].multipliers, multipliers[k], MPC_MOVING + MPC_PATH_LIMITS);
#endif
}

#endif
/* When reading, the optimiser has been reset and the estimate is in place. */
SELDOM void record_guess(record_stream *s, mpc_controller *c)
{
    mpc_guess *guess = &c->optimiser.guess;
    int shifted = guess->age == SHIFTED;
#ifdef MPC_FULL_INTERFACE
    const int inputs = (s->from || guess->given & GIVEN_INPUTS) && record_path_inputs(s, "solver/guessed u", &guess->path);
    const int states = (s->from || guess->given & GIVEN_STATES) && record_path_states(s, "solver/guessed x", &guess->path);
    if (s->from) guess->given = inputs * GIVEN_INPUTS | states * GIVEN_STATES;
    if (guess->given) return;
#endif
    if (!s->from && guess->age == NO_GUESS) return;
    if (!record_path_inputs(s, "solver/u", &guess->path) || !record_solved_states(s, c)) return;
    record_count(s, "solver/shifted", &shifted, 0, 1);
    if (s->from) {
        guess->age = shifted ? SHIFTED : LAST_SOLUTION;
        guess->examined_error = guess->last_error = 0;
#if !MPC_LINEAR_ESTIMATOR
        for (int j = 0; j < MPC_INPUTS; j++) guess->input_offsets[j] = offset_in(c->estimator.state, input_offset[j]);
#endif
    }
    record_row(s, "solver/examined error", "", &guess->examined_error, 1);
    record_row(s, "solver/last error", "", &guess->last_error, 1);
#if MPC_ITERATES
    if (s->from) guess->peak_error = 0;
    record_row(s, "solver/peak error", "", &guess->peak_error, 1);
    record_search(s, c);
#endif
#if MPC_ECONOMIC
    record_multipliers(s, (mpc_real *)guess->multipliers, MPC_MOVING + MPC_PATH_LIMITS);
#endif
#if MPC_SPLITS_SHIFT
    if (s->from) guess->tail_stays = 0;
    for (int k = 0; s->from && k <= MPC_HORIZON; k++) copy(guess->earlier_inputs[k], INPUTS_AT(&guess->path, k), MPC_INPUTS);
    record_count(s, "solver/tail stays", &guess->tail_stays, 0, 1);
#endif
}
#endif
