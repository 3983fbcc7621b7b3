"""The files of an exported folder."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from mpcgen.backends.ctext import Precision
from mpcgen.building.compiler import FLAGS
from mpcgen.building.upgrades import generator
from mpcgen.deployment.samples import Run, standard_of
from mpcgen.deployment.subject import Subject
from mpcgen.verification.examination import is_capped

SELFTEST = tuple(
    f"selftest/{stem}.c" for stem in ("selftest", "samples", "hooks_posix", "hooks_windows", "hooks_cortex_m")
)
SELFTEST_PROOF = ("selftest/selftest.c", "selftest/samples.c")  #: what a log vouches for, beside the controller
BOARD = ("board/startup.c", "board/mps2_clock.c")
LINKER_SCRIPT = "board/mps2.ld"

_FILES = Path(__file__).parent / "files"
_LONGEST_NAME = 200  # characters of an encoded name that a line of the log has room for
#: The targets that CMake or a linker has already, and the keywords of target_link_libraries.
_CMAKE_RESERVED = re.compile(
    "all|clean|help|install|package|package_source|test|preinstall|edit_cache|rebuild_cache|m|ALL_BUILD|ZERO_CHECK|"
    "RUN_TESTS|INSTALL|PACKAGE|debug|optimized|general|PUBLIC|PRIVATE|INTERFACE"
)
#: The headers of C, and common ones of systems, that a controller's would hide if its folder were on the include path.
_SYSTEM_HEADERS = re.compile(
    "assert|complex|ctype|errno|fenv|inttypes|iso646|limits|locale|math|setjmp|signal|std(?:align|arg|atomic|bool|def|"
    "int|io|lib|noreturn)|string|strings|tgmath|threads|time|uchar|wchar|wctype|alloca|dirent|elf|endian|error|fcntl|"
    "features|io|link|malloc|memory|newlib|poll|process|pthread|reent|sched|semaphore|share|unistd|windows",
    re.IGNORECASE,  # as the file systems of Windows and macOS are
)

_SAMPLES = """\
/* Recorded by mpcgen export. Every expected input is the Python reference's. */
#include "samples.h"
{no_reading}
const recorded_facts recorded = {{{facts}}};

const recorded_run recorded_runs[] = {{
    {runs}
}};

const recorded_call recorded_calls[] = {{
    {calls}
}};

const {name}_real recorded_numbers[] = {{
    {numbers}
}};
"""
_NO_READING = """
#ifdef __GNUC__
#define NO_READING (({name}_real)__builtin_nan(""))
#else
#include <math.h>
#define NO_READING (({name}_real)NAN)
#endif
"""


def export_files(subject: Subject, runs: Sequence[Run]) -> dict[str, bytes]:
    """Return the whole folder, by relative path."""
    name, precision = subject.name, Precision(subject.precision)
    calls = [call for run in runs for call in run.calls]
    facts = {
        "name": name,
        "library": f"{name}_controller" if _CMAKE_RESERVED.fullmatch(name) else name,
        "hides_header": _SYSTEM_HEADERS.fullmatch(name),
        "precision": subject.precision,
        "flags": " ".join(FLAGS),
        "compared": sum(call.expected is not None for call in calls),
        "searched": sum(len(run.calls) for run in runs if run.kind == "search"),
    }
    # The example shows a setpoint change, small enough to suit any plant.
    outputs = standard_of(subject).outputs
    words = {
        "mpc_": f"{name}_",
        "MPC_": f"{name.upper()}_",
        "../controller.h": f"../{name}.h",
        "@MEASUREMENT@": ", ".join(precision.literals(outputs.nominal)),
        "@SETPOINT@": ", ".join(precision.literals([float(f"{r:.6g}") for r in outputs.nominal + outputs.size / 100])),
    }
    pattern = re.compile("|".join(map(re.escape, words)))
    texts = {"selftest/samples.c": _samples_source(subject, runs)}
    for path in sorted(filter(Path.is_file, _FILES.rglob("*"))):
        relative, text = path.relative_to(_FILES).as_posix(), path.read_text(encoding="utf-8")
        if path.suffix == ".j2":
            texts[relative.removesuffix(".j2")] = jinja2.Template(text, keep_trailing_newline=True).render(facts)
        else:
            texts[relative] = pattern.sub(lambda found: words[found[0]], text)
    return subject.files | {path: text.encode() for path, text in texts.items()}


class _Pool:
    """All the numbers of a self-test in one array, with each distinct row stored once."""

    def __init__(self, precision: Precision) -> None:
        self.precision, self.size = precision, 0
        self.offsets: dict[str, int] = {}

    def add(self, values: ArrayLike | None) -> int:
        if values is None or not np.size(values):
            return -1
        missing = np.isnan(values := np.ravel(values))
        literals = self.precision.literals(np.where(missing, 0, values))
        row = ", ".join("NO_READING" if gap else literal for gap, literal in zip(missing, literals, strict=True))
        if row not in self.offsets:
            self.offsets[row] = self.size
            self.size += np.size(values)
        return self.offsets[row]


def _samples_source(subject: Subject, runs: Sequence[Run]) -> str:
    precision, standard = Precision(subject.precision), standard_of(subject)
    pool = _Pool(precision)
    facts = [
        f'"{subject.digest} {subject.precision} {subject.name[:_LONGEST_NAME]} {generator()}"',
        precision.literal(standard.tolerance),
        pool.add(standard.inputs.nominal),
        pool.add(standard.inputs.size),
        len(runs),
        int(is_capped(subject.problem)),
    ]
    run_rows: list[list[object]] = []
    call_rows: list[list[int]] = []
    for run in runs:
        start = [*(pool.add(run.reset.get(key)) for key in "xuyd"), pool.add(run.applied), pool.add(run.parameters)]
        label = quote(run.name, safe="")[:_LONGEST_NAME]
        run_rows.append([f'"{label}"', f"RUN_{run.kind.upper()}", *start, len(call_rows), len(run.calls)])
        for call in run.calls:
            arrays = map(pool.add, (call.y, call.r, call.d, call.u, call.expected))
            call_rows.append([*arrays, int(call.status), sum(1 << status for status in call.accepted)])

    def table(rows: Sequence[Sequence[object]]) -> str:
        return ",\n    ".join("{" + ", ".join(map(str, row)) + "}" for row in rows)

    return _SAMPLES.format(
        name=subject.name,
        no_reading=_NO_READING.format(name=subject.name) * any("NO_READING" in row for row in pool.offsets),
        facts=", ".join(map(str, facts)),
        runs=table(run_rows),
        calls=table(call_rows),
        numbers=",\n    ".join(pool.offsets),
    )
