/* ---- A linear model with networks on its outputs: one program for each sample, along their tangents ---------------*/

static mpc_status optimise(mpc_controller *c, const mpc_sample *sample, mpc_guess *guess)
{
    mpc_optimiser *o = &c->optimiser;
    network_tangent(sample->state, o->tangent);
    take_sample(c, sample);
    guess_rest(c, sample, guess);
    linearise(c, sample, guess);
    factorise(c, GAUSS_NEWTON);
    bound_moves(c, sample->last);
    const mpc_status status = solve_program(c, sample, guess);
    add_times(guess->path.at, 1, o->step.at, PATH_LENGTH);
    c->iterations = o->qp.iterations;
    return conclude(c, guess, status);
}
