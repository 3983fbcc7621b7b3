"""qpOASES, hot-started: in C the embedded version that comes with acados, and from Python the one in CasADi."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.cases import Case
from benchmarks.driver import Driver, load_driver
from benchmarks.ours import qps_of
from benchmarks.peers.buffers import Buffered
from benchmarks.race import Entry, Ladder, python_solver
from benchmarks.standard import NO_LIMIT
from mpcgen.backends.acados.installation import find_installation

NAME = "qpOASES"
#: What qpOASES' own setToMPC changes, since CasADi has no switch for it.
_MPC_SETTINGS = {
    "enableRamping": False,
    "enableFarBounds": True,
    "enableFlippingBounds": False,
    "enableNZCTests": False,
    "enableDriftCorrection": 0,
    "enableEqualities": True,
    "terminationTolerance": 1e9 * np.finfo(float).eps,
    "initialStatusBounds": "inactive",
    "numRefinementSteps": 0,
}


def in_c(case: Case) -> Iterator[Ladder]:
    root = find_installation(None).root
    folders = [f"-I{root / 'include'}", f"-L{root / 'lib'}", f"-Wl,-rpath,{root / 'lib'}"]
    library = load_driver("qpoases", case.cache, [*folders, "-lqpOASES_e"])
    qps = qps_of(case).with_slacks().with_all_bounds()
    yield (
        Entry(NAME, "c", f"hot, {label} settings", Driver.for_qps(case, library, qps, [number]))
        for number, label in enumerate(("MPC", "default"))
    )


def in_python(case: Case) -> Iterator[Ladder]:
    yield (_conic(case, label, settings) for label, settings in (("MPC", _MPC_SETTINGS), ("default", {})))


def _conic(case: Case, label: str, settings: dict[str, Any]) -> Entry:
    qps = qps_of(case).with_slacks().with_all_bounds()
    count = qps.simple
    hessian, rows = ca.DM(qps.hessian), ca.DM(qps.rows[count:]) if len(qps.rows) > count else ca.DM(0, count)
    options = {"printLevel": "none", "nWSR": 10000, "error_on_fail": False, **settings}
    low, high = (np.where(np.abs(ends) < NO_LIMIT, ends, ends * np.inf) for ends in (qps.low, qps.high))

    def start(run: int) -> Callable[..., Any]:
        solver = Buffered(ca.conic("qp", "qpoases", {"h": hessian.sparsity(), "a": rows.sparsity()}, options))
        given, x = solver.inputs, solver.outputs["x"]
        given["h"][:], given["a"][:] = hessian.nonzeros(), rows.nonzeros()

        def call(*vectors: Any) -> Any:
            given["g"][:], given["lbx"][:], given["ubx"][:], given["lba"][:], given["uba"][:] = vectors
            solver.run()
            return x

        call(0, *calls[case.starts[run]][1:])  # the first call sets qpOASES up
        return call

    calls = list(zip(qps.gradient, low[:, :count], high[:, :count], low[:, count:], high[:, count:], strict=True))
    solver = python_solver(case, start, calls, lambda _, x: x[: qps.inputs].copy(), scaled=True)
    return Entry(NAME, "python", f"through CasADi, hot, {label} settings", solver)
