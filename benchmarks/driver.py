"""Compiling the C drivers, and calling them."""

from __future__ import annotations

import hashlib
import os
import re
import weakref
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from benchmarks.cases import Case
from benchmarks.race import Pass
from benchmarks.standard import QPs
from mpcgen.backends.compiler import find_compiler
from mpcgen.lowering.form import Array

DRIVERS = Path(__file__).parent / "drivers"

ffi = cffi.FFI()
ffi.cdef((DRIVERS / "interface.h").read_text() + "void bench_arguments(const bench *b, int k, double *arguments);")


def compile_driver(
    name: str, folder: Path, arguments: Sequence[str], *, text: str | None = None, compiler: str | None = None
) -> Any:
    """Compile drivers/`name`, or `text` in its place, with mpcgen's compiler and flags and then `arguments`; load it."""
    tool = find_compiler(compiler)
    text = (DRIVERS / name).read_text() if text is None else text
    headers = [path.read_text() for path in sorted(DRIVERS.glob("*.h"))]
    key = hashlib.sha256(repr((text, headers, tool, arguments)).encode()).hexdigest()[:16]
    library = folder / "drivers" / f"{Path(name).stem}-{key}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        source, partial = library.with_suffix(Path(name).suffix), library.with_suffix(f".{os.getpid()}")
        source.write_text(text)
        shared = ["-fPIC", "-shared", "-D_POSIX_C_SOURCE=200809L", f"-I{DRIVERS}", "-o", str(partial)]
        tool.run([*shared, str(source), *arguments, "-lm"], folder)
        partial.replace(library)
    return _load(library)


@cache
def _load(library: Path) -> Any:
    return ffi.dlopen(str(library))


def pointer(array: Any, kind: str = "double") -> Any:
    """Point at an array's values, and keep them alive."""
    return ffi.from_buffer(f"{kind}[]", np.ascontiguousarray(array, dtype=np.intc if kind == "int" else float))


class Driver:
    """One solver, set up in C for all the samples of a case."""

    def __init__(
        self,
        case: Case,
        library: Any,
        struct: str,
        fields: dict[str, Any],
        options: Sequence[float],
        unscale: Callable[[Array], Array],
    ) -> None:
        self.library, self.unscale = library, unscale
        self._kept = fields, ffi.new(f"{struct} *", fields)
        self.handle = library.bench_open(self._kept[1], pointer(options))
        if not self.handle:
            raise ValueError("the solver refused the problem")
        weakref.finalize(self, library.bench_close, self.handle)
        self._u = np.zeros_like(case.u)
        self._samples = (self.handle, len(case.recordings), pointer(case.starts, "int"), self._u.shape[1])

    @classmethod
    def for_qps(cls, case: Case, library: Any, qps: QPs, options: Sequence[float]) -> Driver:
        fields = {name: pointer(getattr(qps, name)) for name in ("hessian", "softness", "gradient", "low", "high")}
        fields["rows"] = pointer(qps.rows[qps.simple :])
        sizes = {"variables": len(qps.hessian), "limits": len(qps.rows), "samples": len(qps.gradient)}
        fields |= {**sizes, "simple": qps.simple, "inputs": qps.inputs}
        return cls(case, library, "bench_qps", fields, options, case.unscale)

    def __call__(self, patience: float) -> Pass:
        seconds = np.zeros(len(self._u))
        done = self.library.bench_each(*self._samples, patience, pointer(seconds), pointer(self._u))
        return Pass(seconds[:done], self.unscale(self._u[:done]))

    def whole(self) -> tuple[float, float]:
        """The seconds for all samples in one go: to load and solve them, and to load them alone."""
        both, loading = (self.library.bench_whole(*self._samples, solving, pointer(self._u)) for solving in (1, 0))
        return both, loading


def mpcgen_driver(case: Case, solver_only: bool) -> Driver:
    """The generated controller of a linear problem, compiled into a driver so that its solver can be reached."""
    text = (DRIVERS / "mpcgen.c").read_text().replace("CONTROLLER", f'"{case.name}.c" /* {case.module._BUILD} */')
    text = re.sub(r"\bMPC_", f"{case.name.upper()}_", re.sub(r"\bmpc_", f"{case.name}_", text))
    library = compile_driver("mpcgen.c", case.cache, [f"-I{case.cache / 'native' / case.name}"], text=text)
    runs = case.recordings
    resets = [pointer(run.reset[name]) if name in run.reset else ffi.NULL for run in runs for name in "uyd"]
    fields = {
        "runs": len(runs),
        "starts": pointer(case.starts, "int"),
        "y": pointer(np.concatenate([run.y for run in runs])),
        "r": pointer(np.concatenate([run.r for run in runs])),
        "d": pointer(np.concatenate([np.zeros(1) if run.d is None else run.d for run in runs])),
        "resets": ffi.new("double *[]", resets),
    }
    driver = Driver(case, library, "bench_calls", fields, [solver_only], case.unscale if solver_only else np.copy)
    vars(driver)["_resets"] = resets
    return driver


@cache
def arguments_of(case: Case) -> Array:
    """The scaled ``[state; last input; r; d; 1]`` that the controller's estimator gave its solver, a row per sample."""
    form, driver = case.form, mpcgen_driver(case, solver_only=True)
    ahead = (form.horizon if form.preview else 1) * (len(form.outputs) + len(form.disturbances))
    arguments = np.zeros((len(case.u), form.model.size + len(form.inputs) + ahead + 1))
    for k, row in enumerate(arguments):
        driver.library.bench_arguments(driver.handle, k, pointer(row))
    return arguments
