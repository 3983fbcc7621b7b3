"""Gathers everything that `mpcgen check` tells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mpcgen.analysis import closed_loop
from mpcgen.analysis.dead_time import dead_time_findings
from mpcgen.analysis.findings import Finding, point
from mpcgen.analysis.linearised import linearised
from mpcgen.analysis.memory import memory
from mpcgen.analysis.noises import noise_findings
from mpcgen.analysis.open_loop import Roots, open_loop_poles, unstable_zeros
from mpcgen.analysis.optimum import flat_cost_findings, unbounded_cost_findings, unreachable_findings
from mpcgen.analysis.parameters import parameter_findings, spare_parameters
from mpcgen.analysis.sensors import sensor_findings
from mpcgen.analysis.steady import offsets_left
from mpcgen.backends import generate
from mpcgen.backends.ctext import Precision
from mpcgen.backends.native.proximal import condense_economic
from mpcgen.backends.operations import most_operations
from mpcgen.lowering import lower
from mpcgen.lowering.form import Lowered
from mpcgen.lowering.pip import PipModel
from mpcgen.model import defaults
from mpcgen.model.classes import classify, is_iterated
from mpcgen.model.defaults import detectability_fault, sizes_of
from mpcgen.model.dimensions import dimensions
from mpcgen.model.nominals import nominal_warnings
from mpcgen.model.offsets import hidden_states, signals_by_kind
from mpcgen.model.restatement import as_declared, as_solved
from mpcgen.problem import PIP, OutputBias, Problem, ProblemError, is_nonlinear, problem_name
from mpcgen.problem.declaration import changed
from mpcgen.problem.sensors import measured_outputs
from mpcgen.problem.structure import has_network, has_transport_delay

_ILL_CONDITIONED = 1e10


@dataclass
class Report:
    """What is known of a problem. A part that could not be worked out is None."""

    name: str
    dt: float
    problem_class: str  #: "QP", "NLP" or "PIP"
    class_reason: str
    linearised: bool  #: whether poles and zeros are those of a linearisation at the nominal point
    sizes: dict[str, int]
    estimator: str
    offsets: list[tuple[str, str]]  #: the kind and name of each signal that has one
    open_loop: Roots
    zeros: Roots | None
    detectable: bool
    memory: dict[str, int] | None = None
    most_operations: int | None = None  #: on real numbers, in any step of the native controller
    closed_loop: Roots | None = None
    estimator_poles: Roots | None = None
    condition: float | None = None
    findings: list[Finding] = field(default_factory=list)
    precision: str = "double"

    @property
    def passed(self) -> bool:
        return all(finding.level != "failure" for finding in self.findings)


def analyse(problem: Problem, precision: str = "double") -> Report:
    """Examine a problem.

    Raises
    ------
    ProblemError
        If the model's functions are at fault. A design that cannot work is a finding instead.
    """
    decided, problem = classify(problem), as_solved(problem)
    chosen, names = defaults(problem), signals_by_kind(problem)
    if is_iterated(problem):
        lower(problem)
    linear, doubts = linearised(problem) if is_nonlinear(problem) else (problem, [])
    if is_iterated(linear):
        linear = changed(linear, parameters=(), constraints=(), costs=(), solver=None)
    plant = (
        changed(linear, scheme="centralised", estimator=OutputBias()) if chosen.scheme == "decentralised" else linear
    )
    fault = detectability_fault(linear)
    # Some motions show only once the plant moves, as a car's heading does in its position.
    unseen = hidden_states(linear, sizes_of(linear)) if fault and is_nonlinear(problem) else ""
    at_rest_only = bool(unseen) and not hidden_states(problem, sizes_of(problem))
    report = Report(
        precision=precision,
        name=problem_name(problem),
        dt=problem.dt,
        problem_class=decided.kind,
        class_reason=decided.reason,
        linearised=is_nonlinear(problem),
        sizes=dimensions(problem),
        estimator=chosen.estimator,
        offsets=[(kind, names[kind][index]) for kind, index in chosen.offsets],
        open_loop=open_loop_poles(plant),
        zeros=unstable_zeros(plant),
        detectable=fault is None or at_rest_only,
    )
    found = [Finding("failure", "undetectable", fault)] if fault else []
    if at_rest_only:
        message = f"no output shows {unseen} at the nominal point, so the filter learns of it only away from there"
        found = [Finding("note", "unseen_at_nominal", message)]
    if fault:
        linear = changed(linear, estimator=OutputBias())
    else:
        found += _estimator_findings(problem, report)
    try:
        if is_iterated(problem) and problem.costs:
            found += _without_loop(problem, linear, report)
        else:
            found += _examine_loop(linear, plant, report)
        if report.estimator_poles and len(poles := report.estimator_poles.values):
            found += noise_findings(problem, linear, abs(poles[0]))
        found += () if fault else unreachable_findings(problem)
    except ProblemError as error:
        found.append(Finding("failure", "unsolvable", error.message))
    if is_nonlinear(problem):
        found = [_qualified(finding, trusted=not doubts) for finding in found]
    if not any(finding.level == "failure" and finding.code in ("undetectable", "unsolvable") for finding in found):
        try:
            sources = generate(problem, precision=precision)[1]
            report.memory = memory(report.name, sources)
            report.most_operations = most_operations(report.name, sources.header, sources.source)
        except ProblemError as error:
            found.append(Finding("failure", "unbuildable", error.message))
    if has_network(problem):
        found.append(Finding("note", "network", "poles and zeros are those of the linear block, without the network"))
    forgotten = [Finding("warning", *told) for told in nominal_warnings(problem, problem.scenarios)]
    found = [*dead_time_findings(as_declared(problem)), *found]
    everything = [*forgotten, *doubts, *found, *parameter_findings(problem), *sensor_findings(problem)]
    report.findings = sorted(everything, key=lambda finding: ("failure", "warning", "note").index(finding.level))
    return report


def _qualified(finding: Finding, trusted: bool) -> Finding:
    """A linearisation proves only instability, and only at a steady state: the rest may be different elsewhere."""
    if finding.code in ("unbounded_cost", "unreachable"):
        return finding
    if finding.level == "note" or (trusted and finding.code in ("unstable_closed_loop", "unstable_estimator")):
        return finding
    return replace(finding, level="warning", message=f"at the nominal point, {finding.message}")


def _estimator_findings(problem: Problem, report: Report) -> Iterator[Finding]:
    forward_path = isinstance(problem.solver, PIP) and problem.solver.form == "forward_path"
    if report.estimator == "bias" or forward_path:
        runs, other = ("the forward path", 'form="feedback"') if forward_path else ("OutputBias", "Kalman()")
        if not forward_path and (has_network(problem) or has_transport_delay(problem)):
            cause = "NeuralNetwork" if has_network(problem) else "TransportDelay"
            runs, other = f"the only estimator for a {cause}", f"a model without the {cause}"
        if len(report.open_loop.unstable(problem.dt)):
            message = f"{runs} runs an unstable model open loop, so the estimate runs away from the plant; use {other}"
            yield Finding("failure", "unstable_estimator", message)
        elif len(report.open_loop.marginal(problem.dt)):
            message = f"{runs} runs an integrating model open loop, so a steady load on an input is not fully rejected"
            yield Finding("note", "integrator_open_loop", f"{message}; {other} rejects it")
    elif report.estimator == "state":
        message = "FullState has no offsets, so an unknown load or a model error can leave a steady error"
        yield Finding("note", "few_offsets", message)
    elif len(report.offsets) + spare_parameters(problem) < (sensors := measured_outputs(problem).sum()):
        message = f"the filter has {len(report.offsets)} offsets for {sensors} outputs"
        yield Finding("note", "few_offsets", f"{message}, so an unknown load or a model error can leave a steady error")


def _without_loop(problem: Problem, linear: Problem, report: Report) -> Iterator[Finding]:
    """Declared costs lead a nonlinear plant away from nominal, so the loop there says nothing."""
    if defaults(linear).estimator == "kalman":
        report.estimator_poles = Roots.of(closed_loop.estimator_loop(lower(linear)), problem.dt)
    message = "the costs decide where the plant runs, so no closed-loop poles are given; simulate shows what it does"
    yield Finding("note", "declared_costs", message)
    yield from unbounded_cost_findings(problem)


def _examine_loop(problem: Problem, plant: Problem, report: Report) -> list[Finding]:
    """Fill in the report's closed-loop parts, and return the findings on them."""
    form, chosen = lower(problem), defaults(problem)
    if isinstance(form.model, PipModel):
        report.closed_loop = Roots.of(closed_loop.pip_loop(form.model), problem.dt)
        return []
    if chosen.estimator == "kalman":
        report.estimator_poles = Roots.of(closed_loop.estimator_loop(form), problem.dt)
    if form.products and condense_economic(form, form.products, Precision("double")).proximal:
        return list(flat_cost_findings(problem))
    law = closed_loop.unconstrained_law(form)
    report.condition = law.condition
    loop = closed_loop.state_feedback_loop(form, law.gain, len(chosen.offsets))
    if chosen.scheme == "decentralised":
        loop = closed_loop.mismatched_loop(form, law.gain, lower(plant), len(defaults(plant).offsets))
    report.closed_loop = Roots.of(loop, problem.dt)

    found = list(_stability(problem, report.closed_loop, report))
    if not len(report.closed_loop.unstable(problem.dt)):
        found += _agreement(form, law, len(chosen.offsets))
        found += () if problem.costs else offsets_left(problem, form, law.gain)  # a cost is meant to leave some
    if law.spread > _ILL_CONDITIONED:
        message = f"the Hessian's condition number is {law.condition:.0e}, so some moves are barely determined"
        found.append(Finding("warning", "ill_conditioned", f"{message}; add move_weight, or use fewer moves"))
    return found


def _stability(problem: Problem, poles: Roots, report: Report) -> Iterator[Finding]:
    if len(unstable := poles.unstable(problem.dt)):
        remedy = 'lengthen the horizon, or add terminal="lqr"'
        if defaults(problem).scheme != "centralised":
            remedy = 'pair the inputs and outputs differently, add move_weight, or use scheme="centralised"'
        elif report.zeros and len(report.zeros.values):
            zero = report.zeros.values[0]
            if np.abs(report.open_loop.values - zero).min(initial=np.inf) < 0.01 * abs(zero):
                remedy = f"a pole nearly cancels it, so divide the common factor out, or {remedy}"
            remedy = f"the model has an unstable zero at {'z' if report.zeros.dt else 's'} = {point(zero)}; {remedy}"
        message = f"the closed loop is unstable while no limit binds, with a pole at z = {point(unstable[0])}"
        yield Finding("failure", "unstable_closed_loop", f"{message}: {remedy}")
    elif len(marginal := poles.marginal(problem.dt)):
        message = f"the closed loop has a pole at z = {point(marginal[0])}: nothing brings some input or state back"
        yield Finding("note", "marginal_closed_loop", f"{message}, as with a spare input or an unweighted integrator")


def _agreement(form: Lowered, law: closed_loop.Law, offsets: int) -> Iterator[Finding]:
    if not form.rounds or form.rounds.most == 1:
        return
    if law.contraction >= 1:
        message = f"the subsystems' plans do not converge: each round multiplies their error by {law.contraction:.3g}"
        yield Finding("warning", "rounds_diverge", f"{message}; add move_weight, or join strongly coupled loops")
    if form.rounds.tolerance:
        poles = Roots.of(closed_loop.state_feedback_loop(form, law.first_round, offsets), form.dt)
        if len(poles.unstable(form.dt)):
            message = "near rest the rounds stop after one, and with one round the loop is unstable, so it will hunt"
            yield Finding("warning", "hunting", f"{message}; lower the tolerance")
