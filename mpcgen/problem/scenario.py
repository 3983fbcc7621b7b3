"""`Scenario`: a closed-loop test of a problem, which `simulate`, `verify`, `bench` and `export` all run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

from mpcgen.problem import values
from mpcgen.problem.declaration import Declaration, declaration
from mpcgen.problem.errors import ProblemError, count, suggestion
from mpcgen.problem.nonlinear import ODE, DiscreteModel
from mpcgen.problem.problem import Problem, as_model
from mpcgen.problem.profiles import Profile, as_profile
from mpcgen.problem.realisation import realise_model
from mpcgen.problem.signals import State, TransportDelay
from mpcgen.problem.structure import names_of
from mpcgen.problem.wiener import NeuralNetwork

MAX_PLANT_STEPS = 5_000_000

_NONE: Any = None  # stored as an empty dictionary


@declaration(eq=False)
class Scenario(Declaration):
    """A closed-loop run. Signals are given by name, in engineering units; the others stay at their nominal values.

    A profile is a number, or is made of `step`, `steps`, `ramp` and `sine`, as in ``2e6 + step(1e4, at=30)``.

    Parameters
    ----------
    name : str
        What reports call it.
    duration : float
        The run has a sample at every multiple of `dt` below this time.
    setpoints, disturbances : dict of profiles
        The values of setpoints and measured disturbances.
    input_disturbances, output_disturbances : dict of profiles
        Added to the plant's inputs and outputs, unknown to the controller.
    parameters : dict of numbers
        Parameter values, for both the controller and the plant.
    plant_parameters : dict of profiles
        Parameter values for the plant alone.
    noise : dict of numbers
        The standard deviation of white noise on each measurement.
    seed : int
        The seed of that noise.
    plant : model, optional
        The plant, if it is not the problem's model. It has the same inputs, disturbances and outputs.
    delays : dict of times or TransportDelay
        The plant's measurement delays, where they are not the outputs' own.
    substeps : int
        Steps of the plant per sample. Profiles are read, and outputs judged, at each.
    initial_state, initial_inputs : dict of numbers
        Where the plant starts. With either, the controller gets a bumpless start from the first measurement.
    """

    name: str
    _: KW_ONLY
    duration: float
    setpoints: Mapping[str, Profile | float] = _NONE
    disturbances: Mapping[str, Profile | float] = _NONE
    input_disturbances: Mapping[str, Profile | float] = _NONE
    output_disturbances: Mapping[str, Profile | float] = _NONE
    parameters: Mapping[str, float] = _NONE
    plant_parameters: Mapping[str, Profile | float] = _NONE
    noise: Mapping[str, float] = _NONE
    seed: int = 0
    plant: Any = None
    delays: Mapping[str, float | TransportDelay] = _NONE
    substeps: int = 1
    initial_state: Mapping[str, float] = _NONE
    initial_inputs: Mapping[str, float] = _NONE

    def __post_init__(self) -> None:
        self._convert("name", values.text)
        if not self.name.strip() or not self.name.isprintable():
            raise ProblemError(f"Scenario: the name must be one line of text, not {self.name!r}", self.where)
        self._convert("duration", values.positive)
        self._convert("seed", _seed)
        self._convert("substeps", values.whole)
        self._convert("plant", as_model, optional=True)
        for field, (_, convert) in _BY_NAME.items():
            if getattr(self, field) is None:
                object.__setattr__(self, field, {})
            self._convert(field, values.mapping, convert)

    def plant_model(self, problem: Problem) -> Any:
        """Return the model that stands for the plant."""
        return problem.model if self.plant is None else as_model(self.plant, problem.dt)

    def plant_states(self, problem: Problem) -> tuple[State, ...]:
        """Return the states of that model."""
        model = self.plant_model(problem)
        if isinstance(model, ODE | DiscreteModel):
            return tuple(model.states)
        return realise_model(model, len(problem.inputs), len(problem.disturbances)).states

    def check(self, problem: Problem) -> None:
        """Raise a ProblemError if this scenario does not fit the problem."""
        if self.duration / problem.dt * self.substeps > MAX_PLANT_STEPS:
            self._refuse(f"it has more than {MAX_PLANT_STEPS:,} steps of the plant; shorten it, or use fewer substeps")
        if self.plant is not None:
            self._check_plant(problem)
        if isinstance(self.plant_model(problem), DiscreteModel) and self.substeps > 1:
            self._refuse("a DiscreteModel has no values between samples, so substeps must be 1")
        for field, (kind, _) in _BY_NAME.items():
            for name in getattr(self, field):
                known = names_of(self.plant_states(problem) if kind == "states" else getattr(problem, kind))
                if name not in known:
                    self._refuse(f'{field}: "{name}" is not one of the {kind}{suggestion(name, known)}')
        flows = names_of((*problem.inputs, *problem.disturbances))
        for delay in self.delays.values():
            if isinstance(delay, TransportDelay) and delay.flow not in flows:
                self._refuse(f'flow "{delay.flow}" is not an input or a disturbance{suggestion(delay.flow, flows)}')
        if self.plant_parameters and not isinstance(self.plant_model(problem), ODE | DiscreteModel):
            self._refuse("plant_parameters would be ignored, because the plant is linear")

    def _check_plant(self, problem: Problem) -> None:
        model, outputs = self.plant_model(problem), names_of(problem.outputs)
        if isinstance(model, ODE | DiscreteModel):
            states = names_of(self.plant_states(problem))
            for name in outputs if model.output is None else ():
                if name not in states:
                    self._refuse(f'the plant has no output= function and no state "{name}"{suggestion(name, states)}')
            return
        form = realise_model(model, len(problem.inputs), len(problem.disturbances))
        if len(form.C) != len(outputs):
            self._refuse(f"the plant has {count(len(form.C), 'output')}, but the problem has {len(outputs)}")
        for name, gain in getattr(model, "gains", {}).items():
            if name not in outputs:
                self._refuse(f'the plant has a gain on "{name}", which is not an output{suggestion(name, outputs)}')
            if isinstance(gain, NeuralNetwork) and (width := gain.weights[0].shape[1]) != len(form.A):
                self._refuse(f"the plant has {count(len(form.A), 'state')}, but its network takes {width}")


def _seed(value: Any) -> int:
    if not values.non_negative(value).is_integer():
        raise ProblemError(f"must be a whole number, not {values.show(value)}")
    return int(value)


def _delay(value: Any) -> float | TransportDelay:
    return value if isinstance(value, TransportDelay) else values.non_negative(value)


# The fields that are dictionaries: whose names their keys are, and what their values must be.
_BY_NAME: dict[str, tuple[str, Any]] = {
    "setpoints": ("outputs", as_profile),
    "disturbances": ("disturbances", as_profile),
    "input_disturbances": ("inputs", as_profile),
    "output_disturbances": ("outputs", as_profile),
    "parameters": ("parameters", values.finite),
    "plant_parameters": ("parameters", as_profile),
    "noise": ("outputs", values.non_negative),
    "delays": ("outputs", _delay),
    "initial_state": ("states", values.finite),
    "initial_inputs": ("inputs", values.finite),
}
