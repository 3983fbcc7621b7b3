"""OSQP: in C its generated code, and the library in CasADi's wheel, which can polish; from Python its own wheel."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import osqp
from scipy import sparse

from benchmarks.cases import Case
from benchmarks.driver import Driver, compile_cached, load_driver
from benchmarks.ours import qps_of
from benchmarks.race import Entry, Ladder, python_solver
from benchmarks.standard import QPs

NAME = "OSQP"
_MOST_ITERATIONS = 20000
_CHECK_EVERY = 5  #: iterations; a warm start often needs far fewer than the default of 25
_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12)
_FLAGS = ("-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-semantic-interposition", "-flto")


def in_c(case: Case) -> Iterator[Ladder]:
    def ladder(form: str, qps: QPs, polish: bool, rho: float) -> Ladder:
        library = _library(case.cache) if polish else _generated(case.cache, qps)
        for tolerance in _TOLERANCES[0 if polish else 3 :]:
            settings = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": polish, "rho": rho}
            label = f"{form}, {'polished' if polish else 'unpolished'}, first rho {rho:g}, tolerance {tolerance:g}"
            driver = Driver.for_qps(case, library, qps, [tolerance, _CHECK_EVERY, polish, rho])
            yield Entry(NAME, "c", label, driver, partial(_from_python, case, label, qps, settings))

    for form in ("condensed", "sparse"):
        qps = replace(qps_of(case, form == "sparse").with_slacks(), simple=0)
        for polish, rho in ((False, 0.1), (False, 3), (True, 0.1)):
            yield ladder(form, qps, polish, rho)


def _set_up(qps: QPs, **settings: Any) -> Any:
    solver = osqp.OSQP()
    hessian, rows = sparse.csc_matrix(np.triu(qps.hessian)), sparse.csc_matrix(qps.rows)
    settings |= {
        "verbose": False,
        "max_iter": _MOST_ITERATIONS,
        "check_dualgap": False,
        "check_termination": _CHECK_EVERY,
    }
    solver.setup(hessian, qps.gradient[0], rows, qps.low[0], qps.high[0], **settings)
    return solver


def _from_python(case: Case, label: str, qps: QPs, settings: dict[str, Any]) -> Entry:
    solver = _set_up(qps, **settings)

    def call(gradient: Any, low: Any, high: Any) -> Any:
        solver.update(q=gradient, l=low, u=high)
        return solver.solve(raise_error=False)

    def start(run: int) -> Callable[..., Any]:
        solver.update_settings(rho=settings["rho"])
        solver.warm_start(x=0 * qps.gradient[0], y=0 * qps.low[0])
        return call

    calls = list(zip(qps.gradient, qps.low, qps.high, strict=True))
    timed = python_solver(case, start, calls, lambda _, found: found.x[: qps.inputs].copy(), scaled=True)
    return Entry(NAME, "python", label, timed)


def _library(cache: Path) -> Any:
    wheel = Path(casadi.__file__).parent
    arguments = [f"-I{wheel / 'include' / 'osqp'}", f"-L{wheel}", f"-Wl,-rpath,{wheel}", "-losqp"]
    return load_driver("osqp", cache, ["-DGENERATED=0", f"-DMOST_ITERATIONS={_MOST_ITERATIONS}", *arguments])


def _generated(cache: Path, qps: QPs) -> Any:
    """Generate the code that can adapt its step size. Its algorithm is compiled once, and each problem's data apart."""
    parts = qps.hessian, qps.rows, qps.gradient[0], qps.low[0], qps.high[0]
    key = hashlib.sha256(b"".join(part.tobytes() for part in parts))
    folder = cache / f"osqp-{osqp.__version__}" / key.hexdigest()[:16]
    if not (folder / "workspace.c").exists():
        _set_up(qps).codegen(str(folder), parameters="matrices", extension_name=None, include_codegen_src=False)
    sources = Path(osqp.__file__).parent / "codegen" / "codegen_src"
    (folder.parent / "osqp_configure.h").write_bytes((folder / "osqp_configure.h").read_bytes())
    includes = [f"-I{path}" for path in (folder.parent, sources / "inc" / "public", sources / "inc" / "private")]
    files = sorted(str(path) for path in (sources / "src").glob("*.c"))
    algorithm = compile_cached("osqp-algorithm", "", cache, [*_FLAGS, *includes, *files])
    return load_driver("osqp", cache, ["-DGENERATED=1", *includes, str(folder / "workspace.c"), str(algorithm)])
