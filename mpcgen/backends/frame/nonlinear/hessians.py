"""The second derivatives that an economic cost or a curved limit needs, in C, with a stage in each lane of a vector."""

from __future__ import annotations

import casadi as ca

from mpcgen.backends.ctext import Precision
from mpcgen.backends.frame.nonlinear.dynamics import model_arguments
from mpcgen.backends.frame.nonlinear.expressions import Result, function, jacobian
from mpcgen.lowering.form import Lowered
from mpcgen.lowering.nonlinear import NonlinearModel

_LONGEST = 15_000  #: operations, beyond which differences of the Jacobian compile faster and run as fast

_Expansion = tuple[ca.SX, ca.SX, ca.SX]  #: the next state, its Jacobian, and its Hessian times the costates


def exact_hessians(form: Lowered, model: NonlinearModel, precision: Precision) -> str:
    """Write ``model_hessian`` and ``signal_hessian``; or nothing, if the model is implicit or too long."""
    arguments, given = model_arguments(form, model)
    costates = ca.SX.sym("costates", model.states)
    sampled = _sampled(model, arguments, model.dynamics(*given), costates)
    if sampled is None:
        return ""
    following, slopes, hessian = sampled
    results = {"next": Result(following), "jacobian": Result(ca.vec(slopes.T)), "hessian": _lower_triangle(hessian)}
    about = "The next state, its Jacobian, and its Hessian times costates."
    of_model = function("model_hessian", arguments | {"costates": costates}, results, about, precision, lanes=True)
    return "\n".join([of_model, signal_hessian(form, model, precision)])


def signal_hessian(form: Lowered, model: NonlinearModel, precision: Precision) -> str:
    """Write ``signal_hessian``. If only the path limits' curvature counts, it leaves out the other signals."""
    arguments, given = model_arguments(form, model)
    point, signals = arguments["point"], model.signals(*given)
    counted = range(signals.numel())
    if form.iteration and form.iteration.limit_hessian:
        counted = counted[len(form.outputs) :][: len(form.path_limits)]
    prices, priced = ca.SX.sym("prices", signals.numel()), ca.SX(point.numel(), point.numel())
    for i in counted:
        # A signal that does not count at a stage may be NaN there.
        priced += ca.if_else(prices[i] != 0, prices[i] * _hessian(signals[i], point), 0)
    results, about = {"hessian": _lower_triangle(priced)}, "The Hessian of the signals times their prices."
    return function("signal_hessian", arguments | {"prices": prices}, results, about, precision, lanes=True)


def _hessian(value: ca.SX, point: ca.SX) -> ca.SX:
    return ca.tril2symm(ca.tril(jacobian(jacobian(value, point).T, point)))


def _lower_triangle(matrix: ca.SX) -> Result:
    return Result(ca.vertcat(*(matrix[i, : i + 1].T for i in range(matrix.size1()))))


def _sampled(model: NonlinearModel, arguments: dict[str, ca.SX], rates: ca.SX, costates: ca.SX) -> _Expansion | None:
    if model.method == "radau":
        return None
    symbols, point = [*arguments.values(), costates], arguments["point"]
    following, slopes, hessian = rates, jacobian(rates, point), _hessian(ca.dot(costates, rates), point)
    if model.method == "rk4":
        first = ca.Function("first", symbols[:-1], ca.cse([rates, slopes]))
        second = ca.Function("second", symbols, ca.cse([hessian]))
        if 4 * model.substeps * (second.n_instructions() + first.nnz_out() * point.numel()) > _LONGEST:
            return None
        following, slopes, hessian = _runge_kutta(model, first, second, symbols)
    length = ca.Function("whole", symbols, ca.cse([ca.tril(hessian)])).n_instructions()
    return (following, slopes, hessian) if length <= _LONGEST else None


def _runge_kutta(model: NonlinearModel, first: ca.Function, second: ca.Function, symbols: list[ca.SX]) -> _Expansion:
    """Sum the rates' own Hessians, between forward sensitivities and at their adjoints.

    That keeps the symmetry, which halves the work (Quirynen, Houska, Vallerio, Telen, Logist, Van Impe and Diehl,
    "Symmetric algorithmic differentiation based exact Hessian SQP method and software for economic MPC", 2014).
    """
    point, d, q, adjoint = symbols
    n, h, identity = model.states, model.dt / model.substeps, ca.SX.eye(point.numel())
    method = ((0, h / 6), (h / 2, h / 3), (h / 2, h / 3), (h, h / 6))
    x, sensitivity, visited = point[:n], identity[:n, :], []
    for _ in range(model.substeps):
        start, start_sensitivity, rate, slope = x, sensitivity, ca.SX(n, 1), ca.SX(n, point.numel())
        for ahead, share in method:
            there = ca.vertcat(start + ahead * rate, point[n:])
            reach = ca.sparsify(ca.vertcat(start_sensitivity + ahead * slope, identity[n:, :]))
            rate, local = first(there, d, q)
            slope = ca.mtimes(local, reach)
            x, sensitivity = x + share * rate, sensitivity + share * slope
            visited.append((there, reach, local[:, :n]))
    hessian = ca.SX(point.numel(), point.numel())
    for _ in range(model.substeps):
        at_end, through_later = adjoint, ca.SX(n, 1)
        for ahead, share in reversed(method):
            there, reach, local = visited.pop()
            on_rate = share * at_end + through_later
            hessian += ca.mtimes(reach.T, ca.mtimes(second(there, d, q, on_rate), reach))
            on_state = ca.mtimes(local.T, on_rate)
            adjoint, through_later = adjoint + on_state, ahead * on_state
    return x, sensitivity, hessian
