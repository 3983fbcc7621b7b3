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
    from mpcgen.backends import BuildError, build
    from mpcgen.reference import Reference
    from mpcgen_runtime.status import Status

__version__ = "0.1.0"

__all__ = [
    "ODE",
    "PIP",
    "RTI",
    "SQP",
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
    "fractional",
    "load",
    "ramp",
    "sine",
    "step",
    "steps",
]

# Imported on first use, so that declaring a problem loads neither the compiler nor the reference.
_LAZY = {
    "BuildError": "mpcgen.backends",
    "build": "mpcgen.backends",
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
