/* ---- Integration ----------------------------------------------------------------------------------------------------
 * A sensitivity has a row for each entry of the point (x, u): its slopes by the point at the start of the sample. */

static void start_sensitivity(mpc_real *sensitivity)
{
    fill(sensitivity, 0, MPC_POINT * MPC_WIDTH);
    for (int i = 0; i < MPC_POINT; i++) sensitivity[i * MPC_WIDTH + i] = 1;
}

/* The slopes of the rates by the first point, from their slopes by the present one. */
static void chain_rates(mpc_real *to, const mpc_real *rate_slopes, const mpc_real *sensitivity)
{
    for (int i = 0; i < MPC_MOVING; i++) {
        mpc_real row[MPC_WIDTH] = {0};
        for (int t = rate_start[i]; t < rate_start[i + 1]; t++)
            add_times(row, rate_slopes[t], sensitivity + rate_column[t] * MPC_WIDTH, MPC_WIDTH);
        copy(to + i * MPC_WIDTH, row, MPC_WIDTH);
    }
}
