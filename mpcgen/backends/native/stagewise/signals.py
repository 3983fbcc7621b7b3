"""The signals of one stage, in C: the outputs, and then what the path limits bound."""

from __future__ import annotations

import casadi as ca
import numpy as np

from mpcgen.backends.ctext import Part, Precision
from mpcgen.backends.frame.nonlinear.dynamics import model_arguments
from mpcgen.backends.frame.nonlinear.expressions import Result, by_rows, function, pattern, slopes
from mpcgen.backends.frame.products import product
from mpcgen.lowering.form import Array, LinearModel, Lowered, Network
from mpcgen.lowering.nonlinear import NonlinearModel, times


def nonlinear_signals(form: Lowered, model: NonlinearModel, precision: Precision) -> Part:
    """Write the signals without offsets, and what the offsets add to them and to the model."""

    def signals(s: ca.SX, u: ca.SX, p: ca.SX) -> ca.SX:
        return ca.vertcat(model.outputs(s, p), model.limited(s, u, p))

    s, u, p = model.symbols()
    by_offsets = ca.evalf(slopes(signals(s, u, p), s)[:, model.states :]).full()
    effects = np.vstack([model.state_offsets, model.input_offsets, np.pad(by_offsets, ((0, 0), (model.states, 0)))])
    arguments, given = model_arguments(form, model)
    return _part(arguments, signals(*given), effects, [], 0, precision)


def network_signals(form: Lowered, model: LinearModel, width: int, precision: Precision) -> Part:
    """Write the linear model, whose offsets are states like any other, and its networks' tangents.

    The coefficients ``q`` are the state where the tangents touch, and then by how much each one's slopes exceed those of
    the linear row.
    """
    n, size, count = len(form.states), model.size, len(model.networks)
    point = size + len(form.inputs)
    lengths = {"point": point, "d": len(form.disturbances), "q": (count + 1) * n}
    arguments = {name: ca.SX.sym(name, length) for name, length in lengths.items()}
    rows, q, state = np.vstack([model.outputs, model.limited]), arguments["q"], ca.SX.sym("state", size)
    signals = times(rows, ca.vertcat(arguments["point"], arguments["d"]))
    tangent, offsets = [state[:n]], []
    for number, network in enumerate(model.networks, 1):
        excess = _evaluate(network, state[:n]) - times(model.outputs[[network.output], :n], state[:n])
        offsets.append(excess)
        tangent.append(ca.gradient(excess, state)[:n])
        # An output enters each signal just as its offset does.
        change = ca.dot(q[number * n : (number + 1) * n], arguments["point"][:n] - q[:n])
        signals += times(rows[:, [n + network.output]], change)

    known = {"offsets": Result(ca.vertcat(*offsets), [n + network.output for network in model.networks])}
    touching = {"tangent": Result(ca.vertcat(*tangent))}
    dynamics, forcing = np.hsplit(model.dynamics, [point])
    code = [
        function(
            "network_tangent", {"state": state}, touching, "The coefficients of the networks' tangents.", precision
        ),
        function("network_offsets", {"state": state}, known, "The networks' excess over the linear rows.", precision),
        precision.table(
            "linear_slopes", np.pad(dynamics, ((0, 0), (0, width - point))), "The next state from a point."
        ),
        precision.table("linear_forcing", forcing, "And from the disturbances."),
    ]
    return _part(arguments, signals, np.zeros((point + len(rows), size)), code, count, precision)


def _evaluate(network: Network, x: ca.SX) -> ca.SX:
    for weights, biases in zip(network.weights[:-1], network.biases[:-1], strict=True):
        x = ca.tanh(times(weights, x) + ca.DM(biases))
    return times(network.weights[-1], x) + ca.DM(network.biases[-1])


def _part(
    arguments: dict[str, ca.SX], signals: ca.SX, effects: Array, code: list[str], networks: int, precision: Precision
) -> Part:
    signal_slopes = slopes(signals, arguments["point"])
    results = {"signals": Result(signals), "slopes": by_rows(signal_slopes)}
    about = "The outputs, and then what the path limits bound."
    code = [
        *code,
        function("model_signals", arguments, {"signals": results["signals"]}, about, precision),
        function("model_signal_slopes", arguments, results, "The same, with their slopes by the point.", precision),
        pattern("signal", signal_slopes, "Those slopes"),
    ]
    if effects.any():
        about = "What the offsets add to the next state, the inputs and the signals"
        code.append(product("offset_effects", effects, about, precision))
    sizes = {"MPC_SIGNAL_SLOPES": signal_slopes.nnz(), "MPC_OFFSETS": int(effects.any()), "MPC_NETWORKS": networks}
    return Part("\n".join(code), sizes=sizes)
