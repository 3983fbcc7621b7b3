"""What users declare, its validation, and the few things that every other package derives from it."""

from mpcgen.problem.defaults import Defaults, defaults, require_detectable
from mpcgen.problem.errors import ProblemError
from mpcgen.problem.evaluate import call_constraint, call_dynamics, call_output, named
from mpcgen.problem.linear import NonMinimal, StateSpace, TransferFunction, TransferMatrix
from mpcgen.problem.loading import load
from mpcgen.problem.nonlinear import ODE, DiscreteModel
from mpcgen.problem.options import PIP, RTI, SQP, Constraint, Distributed, Kalman, OutputBias, Subsystem
from mpcgen.problem.problem import Problem, as_model
from mpcgen.problem.profiles import ramp, sine, step, steps
from mpcgen.problem.realisation import Realisation, model_states, past_layout, realise, realise_model
from mpcgen.problem.scenario import Scenario
from mpcgen.problem.signals import Disturbance, Input, Output, Parameter, State, TransportDelay
from mpcgen.problem.structure import is_nonlinear, problem_name
from mpcgen.problem.weights import Fractional, fractional
from mpcgen.problem.wiener import NeuralNetwork, PiecewiseLinear, Wiener

__all__ = [
    "ODE",
    "PIP",
    "RTI",
    "SQP",
    "Constraint",
    "Defaults",
    "DiscreteModel",
    "Distributed",
    "Disturbance",
    "Fractional",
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
    "Realisation",
    "Scenario",
    "State",
    "StateSpace",
    "Subsystem",
    "TransferFunction",
    "TransferMatrix",
    "TransportDelay",
    "Wiener",
    "as_model",
    "call_constraint",
    "call_dynamics",
    "call_output",
    "defaults",
    "fractional",
    "is_nonlinear",
    "load",
    "model_states",
    "named",
    "past_layout",
    "problem_name",
    "ramp",
    "realise",
    "realise_model",
    "require_detectable",
    "sine",
    "step",
    "steps",
]
