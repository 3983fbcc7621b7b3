/* The state after one sample by the classical Runge-Kutta method and, unless `slopes` is NULL, its slopes. */
OUTLINE void model_advance(mpc_integrator *work, const mpc_real *point, const mpc_real *d, const mpc_real *q,
                           mpc_real *next, mpc_real *slopes)
{
    enum { ENTRIES = MPC_MOVING * MPC_WIDTH };
    static const mpc_real ahead[3] = {SUBSTEP / 2, SUBSTEP / 2, SUBSTEP};
    static const mpc_real share[4] = {SUBSTEP / 6, SUBSTEP / 3, SUBSTEP / 3, SUBSTEP / 6};
    mpc_real first[MPC_MOVING], trial[MPC_POINT], rates[MPC_MOVING];
    copy(trial, point, MPC_POINT);
    copy(next, point, MPC_MOVING);
    if (slopes) {
        start_sensitivity(work->sensitivity);
        copy(slopes, work->sensitivity, ENTRIES);
    }
    for (int substep = 0; substep < MPC_SUBSTEPS; substep++) {
        copy(first, next, MPC_MOVING);
        if (slopes) copy(work->first, slopes, ENTRIES);
        for (int stage = 0; stage < 4; stage++) {
            if (slopes) {
                model_rate_slopes(trial, d, q, rates, work->rate_slopes);
                chain_rates(work->chained, work->rate_slopes, work->sensitivity);
                add_times(slopes, share[stage], work->chained, ENTRIES);
                copy(work->sensitivity, stage < 3 ? work->first : slopes, ENTRIES);
                if (stage < 3) add_times(work->sensitivity, ahead[stage], work->chained, ENTRIES);
            } else {
                model_rates(trial, d, q, rates);
            }
            add_times(next, share[stage], rates, MPC_MOVING);
            copy(trial, stage < 3 ? first : next, MPC_MOVING);
            if (stage < 3) add_times(trial, ahead[stage], rates, MPC_MOVING);
        }
    }
}
