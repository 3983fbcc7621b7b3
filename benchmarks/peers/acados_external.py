"""acados as its own users would give it declared costs: external costs, the exact Hessian, and its own SQP."""

from __future__ import annotations

import itertools
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from benchmarks import ROOT
from benchmarks.cases import Case
from benchmarks.driver import DRIVERS, compile_cached
from benchmarks.ours import samples_of
from benchmarks.race import Entry, Ladder, python_solver
from benchmarks.stage import Stage, stage_of
from benchmarks.store import digest
from mpcgen.backends.acados.installation import find_installation
from mpcgen.lowering.form import Array

REGULARISATIONS = ("no regularisation", "MIRROR", "PROJECT", "CONVEXIFY")
QP_SOLVERS = ("hpipm, no condensing", "hpipm, partial condensing", "hpipm, full condensing", "qpoases")
_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
_ABSENT = 1e4  #: scales; acados 0.2.2 has no bound that is absent
_TEMPLATE_DRIVER = Path(__file__).with_name("acados_template_driver.py")

ffi = cffi.FFI()
ffi.cdef("""
void *peer_open(int regularisation, int qp_solver, int backtracks, double tolerance);
void peer_close(void *solver);
void peer_bound(void *solver, int stage, const char *field, double *values);
void peer_start(void *solver, double *x, double *u);
double peer_solve(void *solver, double *x, double *parameters, int shifts, double *u);
""")


def ladders(case: Case, name: str) -> Iterator[Ladder]:
    """Yield each configuration at ever tighter tolerances; none if an input is held, for which acados has no form."""
    if not case.form.moves.all():
        return
    stage = stage_of(case.form, samples_of(case))
    library, real_time = _build(case, stage), case.kind == "real-time"

    def ladder(regularisation: int, qp_solver: int, backtracks: bool, shifts: bool) -> Ladder:
        for tolerance in (0,) if real_time else _TOLERANCES:
            solver = _Solver(case, stage, library, (regularisation, qp_solver, backtracks, tolerance), shifts)
            label = f"{'own SQP, ' * (not real_time)}{REGULARISATIONS[regularisation]}, {QP_SOLVERS[qp_solver]}"
            label += (
                ", line search" * backtracks + ", shifted" * shifts + f", tolerance {tolerance:g}" * (not real_time)
            )
            calls = [(k,) for k in range(len(case.u))]
            run = python_solver(case, solver.start, calls, lambda _, u: u, scaled=True, own_clock=solver.seconds)
            yield Entry(name, "c", label, run)

    searches = (False,) if real_time else (False, True)
    choices = range(len(REGULARISATIONS)), range(len(QP_SOLVERS)), searches, (True, False)
    yield from itertools.starmap(ladder, itertools.product(*choices))


class _Solver:
    def __init__(self, case: Case, stage: Stage, library: Any, options: tuple[Any, ...], shifts: bool) -> None:
        self.case, self.stage, self.library, self.shifts, self._seconds = case, stage, library, shifts, 0.0
        self.options, self.arguments = options, samples_of(case).arguments
        self.handle: Any = None

    def bound(self, kind: str, low: Array, high: Array, first: int = 0) -> None:
        for k in range(first, len(low)) if low.size else ():
            for side, bounds in (("l", low), ("u", high)):
                values = _pointer(bounds[k].clip(-_ABSENT, _ABSENT))
                self.library.peer_bound(self.handle, k, (side + kind).encode(), values)

    def start(self, run: int) -> Any:
        """Open a new solver: acados 0.2.2 cannot reset one that condenses fully."""
        stage, (boxes, general) = self.stage, _kinds_of_rows(self.stage)
        self.handle = ffi.gc(self.library.peer_open(*self.options), self.library.peer_close)
        self.bound("bu", stage.input_low[:-1], stage.input_high[:-1])
        self.bound("bx", stage.low[:, boxes], stage.high[:, boxes], first=1)
        self.bound("h", stage.low[:, general], stage.high[:, general])
        arguments = self.arguments[self.case.starts[run]]
        last = arguments[self.case.form.model.size :][: len(self.case.form.inputs)]
        self.library.peer_start(self.handle, _pointer(arguments[self.stage.start]), _pointer(last))
        return self.solve

    def solve(self, k: int) -> Array:
        arguments, u = self.arguments[k], np.zeros(len(self.case.form.inputs))
        x, parameters = arguments[self.stage.start], np.c_[arguments[self.stage.given], self.stage.weights]
        self._seconds = self.library.peer_solve(
            self.handle, _pointer(x), _pointer(parameters), self.shifts, _pointer(u)
        )
        return u

    def seconds(self) -> float:
        return self._seconds


def _pointer(values: Array) -> Any:
    return ffi.from_buffer("double[]", np.ascontiguousarray(values))


def _kinds_of_rows(stage: Stage) -> tuple[list[int], list[int]]:
    """The rows that are hard bounds on a state, and the others."""
    boxes = [row for row in stage.boxes if not stage.soft[row]]
    return boxes, [row for row in range(len(stage.soft)) if row not in boxes]


def _build(case: Case, stage: Stage) -> Any:
    """Generate and compile the solver, once, beside the libraries and headers of the acados that comes with mpcgen."""
    installation, (boxes, general) = find_installation(None), _kinds_of_rows(stage)
    wanted = {
        "stage": stage.function.serialize(),
        "horizon": case.form.horizon,
        "real_time": case.kind == "real-time",
        "remembers": bool(stage.start[-1] >= case.form.model.size),
        "boxes": [stage.boxes[row] for row in boxes],
        "general": general,
        "penalties": stage.penalties[general].tolist(),
        "linear_penalties": stage.linear_penalties[general].tolist(),
    }
    folder = case.cache / "acados-external" / f"{case.name}-{digest((wanted, _TEMPLATE_DRIVER.read_text()))}"
    source, libraries = folder / "acados_solver_peer.c", installation.libraries()
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        environment = {"ACADOS_SOURCE_DIR": str(installation.root), "PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"}
        environment["ACADOS_PYTHON_INTERFACE_PATH"] = str(installation.template)
        command = [sys.executable, "-P", _TEMPLATE_DRIVER, installation.template, installation.renderer]
        given = json.dumps(wanted).encode()
        subprocess.run(command, input=given, cwd=folder, env=os.environ | environment, check=True, capture_output=True)
        text = source.read_text().replace("regularization = MIRROR", "regularization = chosen_regularisation")
        text = text.replace("qp_solver = PARTIAL_CONDENSING_HPIPM", "qp_solver = chosen_qp_solver")
        source.write_text(
            re.sub(
                r'.*ocp_nlp_solver_opts_set\(nlp_config, nlp_opts, "qp_.*',
                "    set_qp_options(nlp_config, nlp_opts);",
                text,
            )
        )
        for name, content in libraries.items():
            (folder / name).write_bytes(content)
        (folder / "done").touch()
    called, include = set(re.findall(r"\w+", source.read_text())), installation.root / "include"
    arguments = [f"-I{path}" for path in (folder, include, include / "blasfeo/include", include / "hpipm/include")]
    arguments += ["-DACADOS_WITH_QPOASES"]
    arguments += [str(path) for path in sorted(folder.glob("*/*.c")) if path.stem in called]
    arguments += [f"-Wl,-rpath,{folder}", "-Wl,--no-as-needed", *(str(folder / name) for name in libraries)]
    text = (DRIVERS / "acados.c").read_text()
    return ffi.dlopen(str(compile_cached(f"{case.name}-acados", text, case.cache, arguments)))
