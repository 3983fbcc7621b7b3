"""From a problem to an imported controller."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence, Set
from pathlib import Path
from types import ModuleType
from typing import Any

from mpcgen import _arguments, _host
from mpcgen.backends import generate, require_choices
from mpcgen.backends.acados import Acados
from mpcgen.building import footprint, upgrades
from mpcgen.building.compiler import find_compiler
from mpcgen.building.folder import MODULE, Folder, require_folder_name
from mpcgen.building.library import BINDING, compile_library
from mpcgen.building.machine import Machine
from mpcgen.building.module import answer_for, describe, import_module, module_text
from mpcgen.problem import Problem, ProblemError, load


def build(
    problem_or_path: Problem | str | os.PathLike[str],
    out: str | os.PathLike[str] = "generated",
    backend: str | Acados = "native",
    precision: str = "double",
    *,
    portable: bool = False,
    compiler: str | None = None,
    flags: Sequence[str] | str = (),
    allow_inexact: bool = False,
) -> ModuleType:
    """Compile a problem into ``out/<name>/``, unless that is up to date, and import it.

    Parameters
    ----------
    problem_or_path
        A `Problem`, or the file that declares it, as for `load`.
    out
        The folder that holds the controllers' folders.
    backend
        ``"native"``, ``"acados"``, or `Acados` with options.
    precision
        ``"double"`` or ``"single"``.
    portable
        Compile for any processor of this kind, instead of tuning for this one.
    compiler, flags
        The C compiler (by default $CC, the system's, or zig from the package ziglang) and more flags for it.
    allow_inexact
        Where single precision cannot hold the problem, warn with the reason instead of refusing.

    Returns
    -------
    module
        The generated module, with its `Controller`.

    Raises
    ------
    ProblemError
        For a mistake in the problem.
    BuildError
        If the compiler is missing or fails. The last good build stays in place.
    """
    out, backend, precision, portable, compiler, flags, allow_inexact = checked_options(
        out, backend, precision, portable, compiler, flags, allow_inexact
    )
    problem = problem_or_path if isinstance(problem_or_path, Problem) else load(problem_or_path)
    if precision == "single":
        from mpcgen.building import single  # it brings in the reference, which other builds do not need
    tool = find_compiler(compiler, flags, portable)
    form, sources = generate(problem, backend, precision)
    name, described = form.name, describe(form)
    files = {
        f"{name}.h": sources.header.encode(),
        f"{name}.c": sources.source.encode(),
        "py.typed": b"",
        **sources.files,
    }
    source = _digest(*files.values(), sources.binding.encode())
    fingerprint = _digest(repr((source, tool.command[1:], tool.flags, tool.identity, sources.arguments)).encode())
    library = f"lib{name}-{fingerprint}{_host.LIBRARY}"
    facts = {
        "format": 1,
        "name": name,
        "backend": "acados" if isinstance(backend, Acados) else backend,
        "precision": precision,
        "compiler": Path(tool.command[0]).name,
        "flags": list(tool.flags),
        "source": source,
        "fingerprint": fingerprint,
        "library": library,
    }
    text = module_text(facts, described)
    files[MODULE] = text.encode()

    require_folder_name(name)
    folder = Folder((Path(out) / name).resolve())
    with folder.locked():
        stale = not (folder.holds(files, library) and footprint.stored(folder.path))
        inexact = folder.inexact()
        stale |= inexact is not None and not allow_inexact
        if stale:
            inexact = single.unresolved(problem, form) if precision == "single" else None
            _require_exact(problem, inexact, allow_inexact)
            machine = Machine.of(tool)
            machine.require_here(tool)
            generated = sources.generated()
            files |= generated
            arguments = [*(path for path in generated if path.endswith(".c")), *sources.arguments]
            folder.require_room({**files, footprint.FOOTPRINT: b""})
            binding = sources.binding + footprint.size_probe(name)
            with folder.scratch({**files, BINDING: binding.encode()}) as scratch:
                binary = compile_library(tool, machine, scratch, library, arguments)
                footprint.store(footprint.measure(name, binary, binary, machine), scratch)
                if precision == "single" and not inexact:
                    double = build(problem, scratch / "double", backend, compiler=compiler, flags=["-O1"])
                    inexact = single.disagreement(problem, import_module(scratch / MODULE, text), double)
                    _require_exact(problem, inexact, allow_inexact)
                if folder.generator() != upgrades.generator():
                    upgrades.keep_controller(folder.path, scratch)
                folder.publish(scratch, [*files, library, footprint.FOOTPRINT], upgrades.generator(), inexact)
        module = import_module(folder.path / MODULE, text)
        for kept in upgrades.kept_modules(folder.path):
            answer_for(folder.path / MODULE, kept, module)
        vars(module).update(_compiled=stale, _footprint=footprint.stored(folder.path))
    stack = (module._footprint or {}).get("stack")
    if stack and _host.STACK and stack > _host.STACK:
        problem._warn(
            f"the controller may need {stack:,} B of stack, and a thread has {_host.STACK:,} B here; call it from a "
            "thread of your own, started after threading.stack_size(...)"
        )
    if inexact:
        problem._warn(f"built as allowed, but {inexact}")
    elif precision == "single":
        single.warn_of_blurred_state(problem)
    return module


def checked_options(
    out: Any, backend: Any, precision: Any, portable: Any, compiler: Any, flags: Any, allow_inexact: Any
) -> tuple[str, str | Acados, str, bool, str | None, Sequence[str] | str, bool]:
    """Return the options of `build` in their order, as plain values, or say which is wrong."""
    require_choices(backend, precision)
    if not isinstance(flags, str):
        words = [] if flags is None else sorted(flags, key=str) if isinstance(flags, Set) else _arguments.listed(flags)
        flags = tuple(_arguments.text("flags", word, 'text such as "-O1 -g", or a list of words') for word in words)
    return (
        _arguments.text("out", out, "the path of a folder"),
        backend if isinstance(backend, Acados) else str(backend),
        str(precision),
        _arguments.flag("portable", portable),
        None if compiler is None else _arguments.text("compiler", compiler, 'a path, or a command such as "zig cc"'),
        flags,
        _arguments.flag("allow_inexact", allow_inexact),
    )


def _require_exact(problem: Problem, reason: str | None, allow_inexact: bool) -> None:
    if reason and not allow_inexact:
        raise ProblemError(f"{reason}. To build it anyway, pass --allow-inexact or allow_inexact=True", problem.where)


def _digest(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(content).digest() for content in contents)).hexdigest()[:16]
