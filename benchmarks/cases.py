"""The problems that are measured, each with the closed-loop samples that every solver is given."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

import mpcgen
from benchmarks import ROOT
from benchmarks.masses import masses
from mpcgen.lowering import lower
from mpcgen.lowering.form import Array, Lowered
from mpcgen.simulation.scenarios import record, scenarios_of
from mpcgen_runtime.loop import Recording

#: Each problem's kind, and its place in problems/ or its masses and horizon. The kind says which solvers do the same
#: work: one QP, a nonlinear program to convergence, one iteration of it ("real-time"), a QP linearised anew at each
#: sample ("network"), or something that no other solver does.
PROBLEMS: dict[str, tuple[str, str | tuple[int, int]]] = {
    "cart": ("linear", "cart.py"),
    "gasifier": ("linear", "gasifier.py"),
    "gasifier_preview": ("linear", "gasifier.py:preview"),
    "steam_centralised": ("linear", "steam_loop.py:centralised"),
    "tank_epsac": ("linear", "heated_tank.py:epsac"),
    "cstr_wiener": ("linear", "cstr.py"),
    "quadrotor": ("linear", "quadrotor.py"),
    "masses_4": ("linear", (4, 10)),
    "masses_6": ("linear", (6, 20)),
    "masses_12": ("linear", (12, 30)),
    "cartpole": ("real-time", "cartpole.py"),
    "cartpole_converged": ("nonlinear", "cartpole.py:converged"),
    "tank_nepsac": ("nonlinear", "heated_tank.py"),
    "cstr_nonlinear": ("nonlinear", "cstr.py:hot_nonlinear"),
    "fed_batch": ("nonlinear", "fed_batch.py"),
    "building": ("nonlinear", "building.py"),  # a QP, but its peers are those that take declared costs
    "racing_car": ("real-time", "racing_car.py"),
    "gasifier_wiener": ("network", "gasifier_wiener.py"),
    "steam_distributed": ("other", "steam_loop.py"),
    "gasifier_pip": ("other", "gasifier_pip.py"),
}


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, its native controller, and what that did in each scenario. Samples are numbered through them all."""

    name: str
    kind: str
    problem: mpcgen.Problem
    recordings: tuple[Recording, ...]
    cache: Path

    @cached_property
    def module(self) -> ModuleType:
        return mpcgen.build(self.problem, out=self.cache / "native")

    @cached_property
    def form(self) -> Lowered:
        return lower(self.problem)

    @cached_property
    def starts(self) -> NDArray[np.intc]:
        """The first sample of each scenario, and then the number of samples."""
        return np.cumsum([0, *(len(recording.u) for recording in self.recordings)]).astype(np.intc)

    @cached_property
    def u(self) -> Array:
        return np.vstack([recording.u for recording in self.recordings])

    def unscale(self, u: Array) -> Array:
        """Turn inputs from the lowered form's scaled deviations into engineering units."""
        return u * [signal.scale for signal in self.form.inputs] + [signal.centre for signal in self.form.inputs]

    def errors(self, u: Array) -> Array:
        """How far each row of `u` is from the recorded input, at most, as a share of each input's range."""
        levels = self.form.limits[: len(self.form.inputs)]
        ranges = [limit.high - limit.low if np.isfinite(limit.high - limit.low) else limit.scale for limit in levels]
        return np.nan_to_num(np.abs(u - self.u[: len(u)]) / ranges, nan=np.inf, posinf=np.inf).max(axis=1)

    def error(self, u: Array) -> float:
        return float(self.errors(u).max())

    def mean_error(self, u: Array) -> float:
        return float(self.errors(u).mean())

    @property
    def has_own_step(self) -> bool:
        """Whether each solver's answer is its own: an economic real-time step depends on how it is regularised."""
        return self.kind == "real-time" and bool(self.problem.costs)


def load_problem(name: str) -> mpcgen.Problem:
    source = PROBLEMS[name][1]
    problem = mpcgen.load(f"{ROOT / 'problems' / source}") if isinstance(source, str) else masses(*source)
    return replace(problem, name=name)


def source_of(name: str) -> str:
    """The text that declares a problem."""
    source = PROBLEMS[name][1]
    if isinstance(source, str):
        return (ROOT / "problems" / source.partition(":")[0]).read_text(encoding="utf-8")
    return inspect.getsource(masses)


def load_case(name: str, cache: Path) -> Case:
    """Build one of `PROBLEMS` and run its scenarios."""
    return case_of(load_problem(name), PROBLEMS[name][0], cache)


def case_of(problem: mpcgen.Problem, kind: str, cache: Path) -> Case:
    module = mpcgen.build(problem, out=cache / "native")
    recordings = tuple(record(problem, scenario, module.Controller()) for scenario in scenarios_of(problem))
    return Case(problem.name, kind, problem, recordings, cache)
