/* ---- The working set in a saved state --------------------------------------------------------------------------------
 * Under an iteration budget, a solver that started cold could take several samples to find the limits that bind. And
 * SQP makes its Hessian convex with their help, so they shape its steps. Any rows are a sound start, so those of
 * another tuning can only cost iterations. */
#ifndef KERNELS_WARM_START_C
#define KERNELS_WARM_START_C
/* Provides record_working_sets. */
#include "../../configurations/linear.h"
#include "../../frame/state/records.c"
#if MPC_QP_ROOT
#include "condensed.c"
#else
#include "../stagewise/optimiser.c"
#endif

#define WORKING_SET_KEY "solver/working sets"
/* The record has rows of three. Each solver has two that lead: the number of rows in its QP, the size of its working
 * set, and whether that is unfinished; and the row that was being added, whether the set is only listed, and that row's
 * multiplier. Then come the working set's rows, each with its side and multiplier. */
enum { SET_WIDTH = 3, SET_HEAD = 2 };

#if MPC_QP_ROOT
#define WORKING_SETS MPC_SOLVERS
#define QP_OF(c, solver) (&(c)->optimiser.solvers[solver].qp)
#define LONGEST_SET MPC_QP_CAPACITY

/* A fallback's rows are no start for the next sample, which tries the hard limits again. */
INLINE int record_set_size(const mpc_qp *qp) { return qp->relax_level || qp->count > LONGEST_SET ? 0 : qp->count; }
#else
#define WORKING_SETS 1
#define QP_OF(c, solver) (&(c)->optimiser.qp)
#define LONGEST_SET (MPC_QP_MANY ? MPC_QP_ROWS : MPC_QP_CAPACITY)

INLINE int record_set_size(const mpc_qp *qp) { return qp->count; }
#endif

SELDOM void record_put_row(record_stream *s, int first, mpc_real second, mpc_real third)
{
    record_put(s, first);
    record_put(s, (double)second);
    record_put(s, (double)third);
}

SELDOM void record_save_sets(record_stream *s, mpc_controller *c)
{
    long rows = 0;
    for (int solver = 0; solver < WORKING_SETS; solver++) rows += SET_HEAD + record_set_size(QP_OF(c, solver));
    record_begin(s, WORKING_SET_KEY, "", SET_WIDTH * rows);
    for (int solver = 0; solver < WORKING_SETS; solver++) {
        const mpc_qp *qp = QP_OF(c, solver);
        mpc_real pending = 0;
#if MPC_QP_BUDGETED
        pending = qp->pending_multiplier[0];
#endif
        record_put_row(s, MPC_QP_ROWS, (mpc_real)record_set_size(qp), !MPC_QP_EXACT && qp->unfinished && !qp->relax_level);
        record_put_row(s, qp->pending, (mpc_real)qp->unfactored, pending);
        for (int i = 0; i < record_set_size(qp); i++) record_put_row(s, qp->row[i], qp->side[i], qp->multiplier[i]);
    }
}

/* An entry that must be a whole number below `end`, or else -1. */
SELDOM int record_index(const record *r, size_t row, size_t column, int end)
{
    const double value = record_entry(r, row, column, SET_WIDTH);
    return value >= 0 && value < end ? (int)value : -1;
}

SELDOM void record_take_sets(const record_stream *s, mpc_controller *c)
{
    const record r = record_find(s, WORKING_SET_KEY, "", SET_WIDTH);
    size_t at = 0;
    for (int solver = 0; r.key && solver < WORKING_SETS; solver++) {
        mpc_qp *qp = QP_OF(c, solver);
        const int count = record_index(&r, at, 1, LONGEST_SET + 1), pending = record_index(&r, at + 1, 0, MPC_QP_ROWS);
        if (record_index(&r, at, 0, MPC_QP_ROWS + 1) != MPC_QP_ROWS || count < 0 || pending < 0) return;
        qp->unfinished = (short)(MPC_QP_BUDGETED && !MPC_QP_EXACT && record_entry(&r, at, 2, SET_WIDTH) != 0);
        if (MPC_QP_ROOT == 0 && MPC_QP_MANY > 0)
            qp->unfactored = (short)(count > MPC_QP_CAPACITY || record_entry(&r, at + 1, 1, SET_WIDTH) != 0);
        qp->pending = pending;
#if MPC_QP_BUDGETED
        qp->pending_multiplier[0] = record_real(record_entry(&r, at + 1, 2, SET_WIDTH));
#endif
        at += SET_HEAD;
        for (int i = 0; i < count; i++, at++) {
            const int row = record_index(&r, at, 0, MPC_QP_ROWS);
            const mpc_real side = record_entry(&r, at, 1, SET_WIDTH) > 0 ? 1 : -1;
            const mpc_real multiplier = record_real(record_entry(&r, at, 2, SET_WIDTH));
            if (row < 0) continue;
#if MPC_QP_ROOT
            const qp_data data = local_data(c, solver);
            if (row < MPC_QP_EXPLICIT + MPC_QP_DIFFERENCES) qp_insert(qp, &data, row, side, multiplier);
#else
            if (row >= (MPC_HORIZON + 1) * STAGE_ROWS) continue; /* of a longer horizon, with less padding */
            qp->side[qp->count] = side; /* the next solve factors them */
            qp->multiplier[qp->count] = multiplier;
            qp->row[qp->count++] = row;
#endif
        }
    }
}

/* When reading, the optimiser has been reset. */
SELDOM void record_working_sets(record_stream *s, mpc_controller *c)
{
    if (s->from)
        record_take_sets(s, c);
    else
        record_save_sets(s, c);
#if !MPC_QP_ROOT
#if MPC_ITERATES
    int softened = s->from ? 0 : c->optimiser.softened;
    if (s->from || softened) record_count(s, "solver/softened", &softened, 0, MPC_QP_RELAXES);
    if (s->from) soften(&c->optimiser, softened);
#if MPC_QP_EXACT
    mpc_real *force = c->optimiser.qp.exact.force;
    record_row(s, "solver/open rows", "", force, MPC_QP_ROWS);
    for (int row = 0; s->from && row < MPC_QP_ROWS; row++) /* the penalties may be other ones */
        if (force[row] != 0) force[row] = -exact_side(force[row]) * row_threshold[row];
#endif
#endif
#endif
}
#endif
