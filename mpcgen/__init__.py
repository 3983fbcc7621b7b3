"""Compiles a model predictive control problem into a verified C controller."""

import importlib
from typing import TYPE_CHECKING, Any

from mpcgen.problem import (
    ODE,
    PIP,
    RTI,
    SQP,
    Constraint,
    DiscreteModel,
    Distributed,
    Disturbance,
    Input,
    Kalman,
    NeuralNetwork,
    NonMinimal,
    Output,
    OutputBias,
    Parameter,
    PiecewiseLinear,
    Problem,
    ProblemError,
    Scenario,
    State,
    StateSpace,
    Subsystem,
    TransferFunction,
    TransferMatrix,
    TransportDelay,
    Wiener,
    fractional,
    load,
    ramp,
    sine,
    step,
    steps,
)

if TYPE_CHECKING:
    from mpcgen.backends import Acados, BuildError
    from mpcgen.building import build
    from mpcgen.identify.network import fit_neural_network
    from mpcgen.identify.piecewise import fit_piecewise_linear
    from mpcgen.identify.signals import prbs, random_steps
    from mpcgen.identify.transfer import fit_transfer_function
    from mpcgen.operating import linearise, steady_state
    from mpcgen.reference import Reference
    from mpcgen_runtime.status import Status

__version__ = "0.1.0"

__all__ = [
    "ODE",
    "PIP",
    "RTI",
    "SQP",
    "Acados",
    "BuildError",
    "Constraint",
    "DiscreteModel",
    "Distributed",
    "Disturbance",
    "Input",
    "Kalman",
    "NeuralNetwork",
    "NonMinimal",
    "Output",
    "OutputBias",
    "Parameter",
    "PiecewiseLinear",
    "Problem",
    "ProblemError",
    "Reference",
    "Scenario",
    "State",
    "StateSpace",
    "Status",
    "Subsystem",
    "TransferFunction",
    "TransferMatrix",
    "TransportDelay",
    "Wiener",
    "build",
    "fit_neural_network",
    "fit_piecewise_linear",
    "fit_transfer_function",
    "fractional",
    "linearise",
    "load",
    "prbs",
    "ramp",
    "random_steps",
    "sine",
    "steady_state",
    "step",
    "steps",
]

# Imported on first use, so that declaring a problem loads neither the compiler nor the reference.
_LAZY = {
    "Acados": "mpcgen.backends",
    "BuildError": "mpcgen.backends",
    "build": "mpcgen.building",
    "linearise": "mpcgen.operating",
    "steady_state": "mpcgen.operating",
    "fit_neural_network": "mpcgen.identify.network",
    "fit_piecewise_linear": "mpcgen.identify.piecewise",
    "fit_transfer_function": "mpcgen.identify.transfer",
    "prbs": "mpcgen.identify.signals",
    "random_steps": "mpcgen.identify.signals",
    "Reference": "mpcgen.reference",
    "Status": "mpcgen_runtime.status",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mpcgen' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_LAZY[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
