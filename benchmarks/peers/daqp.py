"""DAQP: in C, compiled from its source package, and from Python through its wheel."""

from __future__ import annotations

import subprocess
import sys
import tarfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.cases import Case
from benchmarks.driver import Driver, arguments_of, compile_driver
from benchmarks.race import Entry, Ladder
from benchmarks.standard import QPs, standard_qps

VERSION = "0.11.0"
#: Those of its setup.py, less the one that makes it read the clock; and free inlining, as mpcgen's one file has.
FLAGS = ("-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-flto", "-fvisibility=hidden")
TOLERANCES = (1e-6, 1e-8, 1e-10)


def in_c(case: Case) -> Iterator[Ladder]:
    library = _library(case.cache)

    def ladder(label: str, qps: QPs, warm: bool) -> Ladder:
        for tolerance in TOLERANCES:
            driver = Driver.for_qps(case, library, qps, [tolerance, warm])
            yield Entry("DAQP", "c", f"{label}, {'warm' if warm else 'cold'}, tolerance {tolerance:g}", driver)

    for warm in (True, False):
        for label, qps in _forms(case).items():
            yield ladder(label, qps, warm)


def _forms(case: Case) -> dict[str, QPs]:
    qps = standard_qps(case.form, arguments_of(case))
    forms = {"simple bounds": qps, "bounds as rows": replace(qps, simple=0)}
    if qps.softness.any():
        forms = {f"{label}, soft rows": form for label, form in forms.items()}
        forms["simple bounds, slack variables"] = qps.with_slacks()
    return forms


def _library(cache: Path) -> Any:
    archive, source = cache / f"daqp-{VERSION}.tar.gz", cache / f"daqp-{VERSION}" / "csrc"
    if not archive.exists():
        download = ["download", "--quiet", "--no-deps", "--no-binary", "daqp", "--dest", str(cache), f"daqp=={VERSION}"]
        subprocess.run([sys.executable, "-m", "pip", *download], stdout=sys.stderr, check=True)
    if not source.exists():
        with tarfile.open(archive) as package:
            package.extractall(cache, filter="data")
    files = sorted(str(path) for path in (source / "src").glob("*.c"))
    return compile_driver("daqp.c", cache, [*FLAGS, f"-I{source / 'include'}", *files])
