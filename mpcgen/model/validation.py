"""Checks that a problem fits its model's realisation: its sample time, its states and its feed-through."""

from __future__ import annotations

from typing import Any

from mpcgen.model.algebraic import check_dae
from mpcgen.model.classes import classify
from mpcgen.model.coordinates import spectral_radius, well_conditioned
from mpcgen.model.copies import MARGIN
from mpcgen.model.dimensions import check_size
from mpcgen.model.full_state import check_full_state
from mpcgen.model.parameters import check_estimated
from mpcgen.model.plant import check_scenario
from mpcgen.model.realisation import model_states, realise
from mpcgen.model.restatement import as_solved
from mpcgen.model.stages import check_limit_stages
from mpcgen.model.transfer import whole_multiple
from mpcgen.problem import (
    PIP,
    RTI,
    SQP,
    FullState,
    Kalman,
    NeuralNetwork,
    NonMinimal,
    Problem,
    StateSpace,
    TransportDelay,
)
from mpcgen.problem.dae import dae_of
from mpcgen.problem.errors import count, suggestion
from mpcgen.problem.size import check_states
from mpcgen.problem.structure import gains, is_adaptive, is_nonlinear, linear_block, names_of
from mpcgen.problem.validation import check_matrix_size, check_per_signal
from mpcgen.problem.values import shape_text, show


def validate_model(problem: Problem) -> None:
    """Raise a ProblemError for the first mistake found."""
    if not is_nonlinear(problem):
        _check_sample_time(problem)
        _check_networks(problem)
        _check_forward_path(problem)
    check_dae(problem.model, problem)
    _check_states(problem)
    check_estimated(problem)
    check_size(problem)
    check_limit_stages(problem)
    if isinstance(problem.estimator, FullState):
        check_full_state(as_solved(problem))
    for scenario in problem.scenarios:
        check_scenario(scenario, problem)
    _check_solver(problem)
    if is_adaptive(problem.model):
        as_solved(problem)


def _check_solver(problem: Problem) -> None:
    if isinstance(problem.solver, RTI) and classify(problem).kind == "QP":
        problem.solver._refuse(
            "it is for nonlinear models, costs and constraints; a linear problem is solved exactly in one QP"
        )
    if isinstance(problem.solver, SQP) and problem.solver != SQP() and classify(problem).kind == "QP":
        problem.solver._refuse("its options would be ignored: a linear problem is solved exactly in one QP")


def _check_sample_time(problem: Problem) -> None:
    model = linear_block(problem.model)
    if isinstance(model, StateSpace):
        check_states(len(model.A), model.where)
    dt = realise(problem).dt
    if dt is None:
        return
    ratio = whole_multiple(problem.dt, dt)
    if isinstance(model, NonMinimal) and ratio != 1:
        problem._refuse(f"dt {show(problem.dt)} must equal the NonMinimal model's dt {show(dt)}")
    if not ratio:
        problem._refuse(f"dt {show(problem.dt)} must be a whole multiple of the model's dt {show(dt)}")
    for output in problem.outputs:
        if not isinstance(output.delay, TransportDelay) and whole_multiple(output.delay, dt) is None:
            output._refuse(f"delay {show(output.delay)} must be a whole multiple of the model's dt {show(dt)}")


def _check_networks(problem: Problem) -> None:
    n = len(model_states(problem))
    for output, through in zip(problem.outputs, realise(problem).D, strict=True):
        if not isinstance(gain := gains(problem).get(output.name), NeuralNetwork):
            continue
        if (shape := gain.weights[0].shape)[1] != n:
            gain._refuse(f"weights[0] is {shape_text(shape)}, but must be {shape[0]}x{n} for {count(n, 'state')}")
        if through.any():
            output._refuse("a NeuralNetwork sees only the state, so the output's linear row cannot have feed-through")


def _check_forward_path(problem: Problem) -> None:
    solver = problem.solver
    if not (isinstance(solver, PIP) and solver.form == "forward_path"):
        return
    if spectral_radius(well_conditioned(problem).model.A) > 1 + MARGIN:  # a repeated integrator is split by rounding
        solver._refuse('the forward-path form runs the model open loop, and it is unstable; use form="feedback"')


def _check_states(problem: Problem) -> None:
    """Check all that names states or counts them."""
    states = names_of(model_states(problem))
    known = [*names_of((*problem.inputs, *problem.outputs)), *states]

    def check_names(declared: Any, field: str) -> None:
        for name in getattr(declared, field) or ():
            if name not in known:
                declared._refuse(f'{field}: "{name}" is not an input, an output or a state{suggestion(name, known)}')

    signals = [*known, *names_of((*problem.disturbances, *problem.parameters))]
    summed: Any
    for summed in (*problem.constraints, *problem.costs):
        for name in () if callable(summed.terms) else summed.terms:
            if name not in signals and (dae := dae_of(problem.model)) and name in names_of(dae.variables):
                instead = f"write a function, such as lambda x, u, p: dae.solve(x, u, p).{name}"
                summed._refuse(f'terms: "{name}" is a variable of the DAE; {instead}')
            if name not in signals:
                summed._refuse(f'terms: "{name}" is not a signal or a state{suggestion(name, signals)}')
    if isinstance(problem.estimator, Kalman):
        check_per_signal(problem.estimator, "process_noise", states, "state")
        check_names(problem.estimator, "offsets")
    check_matrix_size(problem, "terminal", len(states), "state")
