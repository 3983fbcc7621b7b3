"""The inputs that would hold a plant at its setpoints: what ISU measures control effort from."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpcgen.model import defaults, realise_model
from mpcgen.model.plant import plant_model, plant_states
from mpcgen.problem import PiecewiseLinear, Problem, Scenario
from mpcgen.problem.structure import largest_weights, nominals
from mpcgen.simulation.dynamics import NonlinearDynamics
from mpcgen.simulation.plants import Dynamics, Signals
from mpcgen_runtime.loop import Array, Recording


def steady_inputs(problem: Problem, scenario: Scenario, recording: Recording, dynamics: Dynamics) -> Array:
    """Return, per sample, the plant's steady input at that sample's setpoints and measured disturbances.

    Setpoints that cannot all be met are met in least squares, and spare inputs stay near their nominal values.
    """
    setpoints = recording.setpoints[:: recording.substeps]
    weights = (largest_weights(problem)[0] > 0) / defaults(problem).output_scale
    if isinstance(dynamics, NonlinearDynamics):
        return _nonlinear(problem, scenario, recording, setpoints, weights, dynamics)
    return _linear(problem, plant_model(scenario, problem), setpoints, recording.disturbances, weights)


def _linear(problem: Problem, model: Any, setpoints: Array, disturbances: Array, weights: Array) -> Array:
    nu, nd = len(problem.inputs), len(problem.disturbances)
    form = realise_model(model, nu, nd)
    wanted = setpoints - nominals(problem.outputs)
    for i, output in enumerate(problem.outputs):
        if isinstance(gain := getattr(model, "gains", {}).get(output.name), PiecewiseLinear):
            wanted[:, i] = gain.inverse(setpoints[:, i]) - gain.inverse(output.nominal)
    n, scale = len(form.A), defaults(problem).input_scale
    channels = np.eye(nu + nd)[form.source]
    B, D, d = form.B @ channels, form.D @ channels, (disturbances - nominals(problem.disturbances)).T
    # The unknowns are the state and the scaled inputs. Each aim uses the freedom that the earlier ones leave.
    aims = [
        (np.hstack([form.A - (form.dt is not None) * np.eye(n), B[:, :nu] * scale]), -B[:, nu:] @ d),
        (weights[:, None] * np.hstack([form.C, D[:, :nu] * scale]), weights[:, None] * (wanted.T - D[:, nu:] @ d)),
        (np.eye(n + nu)[n:], np.zeros((nu, len(wanted)))),
    ]
    solution, freedom = np.zeros((n + nu, len(wanted))), np.eye(n + nu)
    for matrix, goal in aims:
        if freedom.size:
            U, singular, Vt = np.linalg.svd(matrix @ freedom)
            rank = np.count_nonzero(singular > 1e-12 * np.linalg.norm(matrix))
            freedom = freedom @ Vt.T
            solution += freedom[:, :rank] @ ((U[:, :rank] / singular[:rank]).T @ (goal - matrix @ solution))
            freedom = freedom[:, rank:]
    return nominals(problem.inputs) + solution[n:].T * scale


def _nonlinear(
    problem: Problem,
    scenario: Scenario,
    recording: Recording,
    setpoints: Array,
    weights: Array,
    dynamics: NonlinearDynamics,
) -> Array:
    from scipy.optimize import least_squares

    states = plant_states(scenario, problem)
    n, nominal, scale = len(states), nominals(problem.inputs), defaults(problem).input_scale
    state_scale = np.where(nominals(states) == 0, 1.0, np.abs(nominals(states)))

    def residual(unknowns: Array, setpoint: Array, measured: Array) -> Array:
        x, drive = unknowns[:n], np.concatenate([unknowns[n:], measured, list(recording.parameters.values())])
        signals = Signals(drive, drive[None])
        rest = dynamics.drift(x, signals, problem.dt) / state_scale
        error = weights * (dynamics.outputs(x, signals, 0) - setpoint)
        return np.concatenate([1e3 * rest, error, 1e-5 * (unknowns[n:] - nominal) / scale])

    guess = np.concatenate([nominals(states), nominal])
    found: dict[bytes, Array] = {}
    rows = []
    for setpoint, measured in zip(setpoints, recording.disturbances, strict=True):
        key = setpoint.tobytes() + measured.tobytes()
        if key not in found:
            with np.errstate(all="ignore"):
                try:
                    guess = least_squares(residual, guess, args=(setpoint, measured), method="lm", x_scale="jac").x
                    found[key] = guess[n:]
                except ValueError:  # the model is not finite there
                    found[key] = np.full_like(nominal, np.nan)
        rows.append(found[key])
    return np.array(rows)
