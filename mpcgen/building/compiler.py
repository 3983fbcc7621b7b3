"""Finding and running the C compiler."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mpcgen.backends.errors import BuildError

FLAGS = ("-std=c99", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math")


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    flags: tuple[str, ...]
    identity: str  #: changes when the compiler does, or the processor that it tunes for

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        command = [*self.command, *self.flags, *arguments]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        except OSError as error:
            raise BuildError(f"the C compiler {shlex.join(self.command)} cannot be run: {error.strerror}") from error
        if done.returncode:
            output = "\n".join((done.stderr + done.stdout).strip().splitlines()[:20])
            raise BuildError(f"the C compiler failed (exit {done.returncode}): {shlex.join(command)}\n{output}".strip())


def find_compiler(command: str | None, flags: Sequence[str] | str = (), portable: bool = False) -> Compiler:
    """Choose `command`, or $CC, or the system's compiler. The user's `flags` come last, and so prevail."""
    asked = os.fspath(command) if command else os.environ.get("CC", "").strip()
    words = [asked] if shutil.which(asked) else shlex.split(asked)
    found = next(filter(None, map(shutil.which, words[:1] or ["cc", "gcc", "clang"])), None)
    if found is None:
        remedy = "install gcc or clang (on Debian: apt install build-essential), or name one in CC"
        raise BuildError(
            f'the C compiler "{words[0]}" was not found; {remedy}' if words else f"no C compiler; {remedy}"
        )
    own = tuple(shlex.split(flags) if isinstance(flags, str) else flags)
    chosen = any(flag.startswith(("-march=", "-mcpu=")) for flag in own)
    tuning = () if portable or chosen else _native_flags()
    path, about = Path(found).absolute(), Path(found).stat()
    identity = f"{path.resolve().name} {about.st_size} {about.st_mtime_ns} {_processor() if tuning else ''}"
    return Compiler((str(path), *words[1:]), (*FLAGS, *tuning, *own), identity)


def _native_flags() -> tuple[str, ...]:
    machine = platform.machine().lower()
    return (
        ("-march=native",)
        if machine in ("x86_64", "amd64")
        else ("-mcpu=native",)
        if "64" in machine and "ar" in machine
        else ()
    )


@cache
def _processor() -> str:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return platform.processor()
    return " ".join(line for line in first.splitlines() if line.startswith(("model", "flags", "Features", "CPU part")))
