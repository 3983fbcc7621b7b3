"""mpcgen's own entries, and the samples that its estimator gives to every solver."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import mpcgen
from benchmarks.cases import Case
from benchmarks.driver import Driver, ffi, load_driver, pointer
from benchmarks.race import Entry, Pass, python_solver
from benchmarks.standard import QPs, Samples, standard_qps
from mpcgen.lowering.form import Array

SOLVER, STEP, ON_ACADOS, REFERENCE = "mpcgen solver", "mpcgen step", "mpcgen on acados", "reference"


def in_c(case: Case) -> list[Entry]:
    """The native controller's whole step and, for a linear problem, its solver alone."""
    step = Entry(STEP, "c", "", _driver(case, solver_only=False))
    return [Entry(SOLVER, "c", "", _driver(case, solver_only=True)), step] if case.kind == "linear" else [step]


def stepping(case: Case, controller: Any, own_clock: Callable[[], float] | None = None) -> Callable[[float], Pass]:
    """Time a controller's `step` from Python. One that did not make the recordings is told the recorded inputs."""
    follows = not isinstance(controller, case.module.Controller)

    def start(run: int) -> Callable[..., Any]:
        case.recordings[run].start(controller)
        step = controller.step
        return lambda y, r, d: step(y, r, d)  # a peer's two calls need such a wrapper, so this has one too

    def finish(k: int, u: Array) -> Array:
        if follows:
            controller.set_applied(case.u[k])
        return u

    calls = [recording.sample(k) for recording in case.recordings for k in range(len(recording.u))]
    return python_solver(case, start, calls, finish, own_clock=own_clock)


def in_python(case: Case) -> Entry:
    return Entry(STEP, "python", "", stepping(case, case.module.Controller()))


def reference(case: Case, patience: float) -> Entry:
    return Entry(REFERENCE, "python", "", stepping(case, mpcgen.Reference(case.problem)), patience=patience)


def _driver(case: Case, solver_only: bool) -> Driver:
    """Compile the generated C into a driver, where its solver can be reached."""

    def for_this_controller(text: str) -> str:
        text = re.sub(r"\bMPC_", f"{case.name.upper()}_", re.sub(r"\bmpc_", f"{case.name}_", text))
        return text.replace("CONTROLLER", f'"{case.name}.c" /* {case.module._BUILD["fingerprint"]} */')

    arguments = [f"-I{case.cache / 'native' / case.name}", f"-DONE_QP={int(case.kind == 'linear')}"]
    library, runs = load_driver("mpcgen", case.cache, arguments, for_this_controller), case.recordings
    resets = [pointer(run.reset[name]) if name in run.reset else ffi.NULL for run in runs for name in "uyd"]
    fields = {
        "runs": len(runs),
        "starts": pointer(case.starts, "int"),
        "y": pointer(np.concatenate([run.y for run in runs])),
        "r": pointer(np.concatenate([run.r for run in runs])),
        "d": pointer(np.concatenate([np.zeros(1) if run.d is None else run.d for run in runs])),
        "resets": ffi.new("double *[]", resets),
    }
    return Driver(case, library, "bench_calls", fields, [solver_only], case.unscale if solver_only else np.copy, resets)


@cache
def samples_of(case: Case) -> Samples:
    """Replay a case, and collect what the estimator passed on."""
    form, driver = case.form, _driver(case, solver_only=False)
    ahead = (form.horizon if form.preview else 1) * (len(form.outputs) + len(form.disturbances))
    arguments = np.zeros((len(case.u), form.model.size + len(form.inputs) + ahead + 1))
    ends = np.zeros((2, len(case.u), len(form.limits)))
    rows = enumerate(zip(arguments, *ends, strict=True))
    flags = np.array([driver.library.bench_sample(driver.handle, k, *map(pointer, row)) for k, row in rows])
    kinds = ("any", "input", "other") if case.kind == "linear" else ("any",)
    binding = {kind: float(np.mean(flags >> bit & 1)) for bit, kind in enumerate(kinds)}
    low, high = np.where(np.abs(ends) < 1e20, ends, np.copysign(np.inf, ends))
    return Samples(arguments, low, high, binding)


@cache
def qps_of(case: Case, sparse: bool = False) -> QPs:
    return standard_qps(case.form, samples_of(case), sparse)
