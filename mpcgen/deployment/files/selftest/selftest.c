/* Replays recorded samples through the controller, compares its inputs with those of the Python reference, and times
 * each step. It returns 0 if all agree. Saved to a file, its output becomes a report with `mpcgen verify FILE --log LOG`
 * or `mpcgen bench FILE --log LOG`.
 *
 * To run it from firmware that has a main already, define SELFTEST_MAIN as another name, and call that. */
#include <stddef.h>

#include "samples.h"

#define LINE_CHARS (256 + 34 * MPC_INPUTS)
#include "log.h"

#ifndef SELFTEST_MAIN
#define SELFTEST_MAIN main
#endif
#ifndef SELFTEST_REPEATS
#define SELFTEST_REPEATS 1 /* each sample counts with its quickest repeat, which helps under an operating system */
#endif
#ifdef __VERSION__
#define SELFTEST_COMPILER __VERSION__
#elif defined(_MSC_FULL_VER)
#define SPELLED(number) #number
#define SPELLED_OUT(macro) SPELLED(macro)
#define SELFTEST_COMPILER "MSVC " SPELLED_OUT(_MSC_FULL_VER)
#else
#define SELFTEST_COMPILER "unknown"
#endif

typedef struct {
    mpc_real u[MPC_INPUTS];
    mpc_status status;
    uint64_t ticks;
} call_outcome;

static mpc_controller controller;
static log_writer out;
static uint64_t clock_cost, slowest;
static uint32_t compared, failed;
static mpc_real worst;

static const mpc_real *numbers_at(int32_t offset) { return offset < 0 ? NULL : recorded_numbers + offset; }
static mpc_real absolute(mpc_real value) { return value < 0 ? -value : value; }

/* Numbers are logged as their bits, so nothing is lost in printing. */
static void log_inputs(const mpc_real *u)
{
    for (int j = 0; u && j < MPC_INPUTS; j++) {
        const union {
            mpc_real value;
#if MPC_SINGLE
            uint32_t bits;
#else
            uint64_t bits;
#endif
        } number = {u[j]};
        log_number(&out, number.bits, 16);
    }
}

static void log_opening(const hook_clock_facts *clock)
{
    log_record(&out, "begin 1");
    log_word(&out, recorded.identity);
    log_finish(&out);
    log_record(&out, "system");
    log_number(&out, sizeof controller, 10);
    log_word(&out, SELFTEST_COMPILER);
    log_finish(&out);
    log_record(&out, "clock");
    log_word(&out, clock->unit);
    log_number(&out, clock->ticks_per_million, 10);
    log_number(&out, clock->hertz, 10);
    log_number(&out, clock->emulated != 0, 10);
    log_finish(&out);
}

static void log_call(const recorded_call *call, const call_outcome *got)
{
    const int words[] = {(int)got->status, call->status, call->accepted, controller.iterations, controller.active};
    log_record(&out, "call");
    log_number(&out, got->ticks, 10);
    for (size_t i = 0; i < sizeof words / sizeof *words; i++) log_number(&out, (uint64_t)words[i], 10);
    log_inputs(got->u);
    log_inputs(numbers_at(call->expected));
    log_finish(&out);
}

static void log_summary(const hook_clock_facts *clock, int passed)
{
    log_text(&out, passed ? "PASSED:" : "FAILED:");
    log_number(&out, compared, 10);
    log_word(&out, "samples compared with the reference,");
    log_number(&out, failed, 10);
    log_word(&out, "wrong. Worst difference in billionths of an input's range:");
    log_number(&out, (uint32_t)((worst < 4 ? worst : 4) * (mpc_real)1000000000), 10);
    log_line(&out);
    if (!slowest) return;
    log_text(&out, "slowest step:");
    log_number(&out, slowest * 1000000 / clock->ticks_per_million, 10);
    log_word(&out, clock->unit);
    log_word(&out, clock->emulated ? "(emulated)" : "(measured, not certified)");
    log_line(&out);
}

static void judge(const recorded_call *call, const call_outcome *got)
{
    const mpc_real *expected = numbers_at(call->expected);
    const int comparable = expected && !(recorded.capped && got->status == MPC_MAX_ITERATIONS);
    int right = !comparable || (call->accepted >> got->status & 1);
    for (int j = 0; j < MPC_INPUTS; j++) {
        right &= got->u[j] - got->u[j] == 0; /* finite */
        if (!comparable) continue;
        const mpc_real range = numbers_at(recorded.range)[j];
        const mpc_real distance = absolute(expected[j] - numbers_at(recorded.nominal)[j]);
        const mpc_real difference = absolute(got->u[j] - expected[j]) / (distance > range ? distance : range);
        right &= difference <= recorded.tolerance;
        if (difference > worst) worst = difference;
    }
    compared += (uint32_t)comparable;
    failed += (uint32_t)!right;
}

#if MPC_PREVIEW
#define STEP mpc_step_preview
#define SOLVE mpc_solve_preview
#else
#define STEP mpc_step
#define SOLVE mpc_solve
#endif

static void time_call(const recorded_call *call, call_outcome *got)
{
    const mpc_real *y = numbers_at(call->y), *r = numbers_at(call->r), *d = numbers_at(call->d);
    const uint64_t start = hook_clock(NULL);
    got->status = STEP(&controller, y, r, d, got->u);
    const uint64_t elapsed = hook_clock(NULL) - start;
    got->ticks = elapsed > clock_cost ? elapsed - clock_cost : 0;
    mpc_set_applied(&controller, numbers_at(call->u)); /* so that a difference does not compound */
}

static void solve_point(const recorded_call *call, call_outcome *got)
{
    static mpc_plan plan;
    mpc_reset(&controller, NULL, NULL, NULL);
    got->status =
        SOLVE(&controller, numbers_at(call->y), numbers_at(call->r), numbers_at(call->u), numbers_at(call->d), &plan);
    got->ticks = 0;
    for (int j = 0; j < MPC_INPUTS; j++) got->u[j] = plan.u[j];
}

static void replay(const recorded_run *run, int again)
{
    static const char *const kinds[] = {"scenario", "points", "search"};
    mpc_init(&controller);
#if MPC_PARAMETERS
    for (int i = 0; run->parameters >= 0 && i < MPC_PARAMETERS; i++)
        mpc_set_parameter(&controller, i, numbers_at(run->parameters)[i]);
#endif
    if (run->x >= 0)
        mpc_reset_state(&controller, numbers_at(run->x), numbers_at(run->u), numbers_at(run->d));
    else
        mpc_reset(&controller, numbers_at(run->u), numbers_at(run->y), numbers_at(run->d));
    if (run->applied >= 0) mpc_set_applied(&controller, numbers_at(run->applied));
    if (!again) {
        log_record(&out, "run");
        log_word(&out, kinds[run->kind]);
        log_word(&out, run->name);
        log_finish(&out);
    }
    for (int32_t k = 0; k < run->count; k++) {
        const recorded_call *call = recorded_calls + run->first + k;
        call_outcome got;
        if (run->kind == RUN_POINTS)
            solve_point(call, &got);
        else
            time_call(call, &got);
        if (got.ticks > slowest) slowest = got.ticks;
        if (again) {
            log_record(&out, "again");
            log_number(&out, got.ticks, 10);
            log_finish(&out);
        } else {
            judge(call, &got);
            log_call(call, &got);
        }
    }
    mpc_close(&controller);
}

int SELFTEST_MAIN(void);
int SELFTEST_MAIN(void)
{
    hook_clock_facts clock = {"none", 1000000, 0, 0};
    out.crc = compared = failed = 0;
    slowest = 0;
    worst = 0;
    hook_clock(&clock);
    clock_cost = UINT64_MAX;
    for (int i = 0; i < 32; i++) {
        const uint64_t start = hook_clock(NULL), elapsed = hook_clock(NULL) - start;
        if (elapsed < clock_cost) clock_cost = elapsed;
    }

    log_opening(&clock);
    for (int32_t i = 0; i < recorded.runs; i++)
        for (int repeat = 0; repeat < (recorded_runs[i].kind == RUN_POINTS ? 1 : SELFTEST_REPEATS); repeat++)
            replay(recorded_runs + i, repeat);

    const int passed = compared && !failed;
    const uint32_t crc = out.crc;
    log_record(&out, "end");
    log_number(&out, crc, 16);
    log_finish(&out);
    log_summary(&clock, passed);
    return !passed;
}
