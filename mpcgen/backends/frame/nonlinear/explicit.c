/* The state after one sample and, unless `slopes` is NULL, its slopes. Those that are always zero are left alone. */
INLINE void model_advance(mpc_integrator *work, const mpc_real *point, const mpc_real *d, const mpc_real *q,
                          mpc_real *next, mpc_real *slopes)
{
    (void)work;
    if (slopes)
        model_step_slopes(point, d, q, next, slopes);
    else
        model_step(point, d, q, next);
}
