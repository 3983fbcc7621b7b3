"""The `mpcgen` command. Each subcommand is a module here, with `add_arguments(parser)` and `run(args)`."""

from __future__ import annotations

import argparse
import contextlib
import difflib
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from importlib import metadata

COMMANDS = {
    "build": "compile a problem file into a C controller and its Python module",
    "check": "tell sizes, poles and likely trouble, without compiling",
    "verify": "compare the compiled controller with the Python reference",
    "bench": "time the compiled controller",
    "simulate": "run scenarios in closed loop and report the results",
    "sweep": "run scenarios over a grid of values, or over random draws",
    "identify": "fit a model to logged data",
    "export": "write a folder for a target that has no Python",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0 fine, 1 a check failed, 2 bad input."""
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return int(stop.code or 0)

    from mpcgen import BuildError, ProblemError, _host
    from mpcgen.cli.console import accept_any_text, only_json_on_stdout
    from mpcgen.results import UsageError

    if argv is None:  # the process is ours, and searching all that it has imported for garbage slows its exit
        gc.freeze()
    accept_any_text()
    try:
        with only_json_on_stdout() if getattr(args, "json", False) else contextlib.nullcontext():
            return int(args.run(args))
    except (ProblemError, BuildError, UsageError, OSError) as error:
        if isinstance(error, OSError) and _host.is_broken_pipe(error):
            # The reader has gone, as in `mpcgen ... | head`. This keeps Python's last flush quiet.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        names_file = isinstance(error, OSError) and error.filename is not None
        message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and names_file else error
        print(f"mpcgen: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mpcgen: interrupted", file=sys.stderr)
        return 130


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="mpcgen", description="Compile a model predictive control problem into a C controller.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=_version() if "--version" in argv else "")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    chosen, known = parser, list(COMMANDS)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv[:1] == [name]:
            module = importlib.import_module(f"mpcgen.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
            chosen, known = command, [word.strip("[]()") for word in command.format_usage().split() if "--" in word]
    if chosen is parser and argv and not argv[0].startswith("-"):
        parser.error(f"unknown command {argv[0]}{_nearest(argv[0], known)}")
    args, unknown = parser.parse_known_args(_join_flags(argv))
    if unknown:
        chosen.error(f"unknown argument {unknown[0]}{_nearest(unknown[0].partition('=')[0], known)}")
    return args


def _join_flags(argv: list[str]) -> list[str]:
    """Turn `--flags -O2` into `--flags=-O2`, since argparse takes a value with a leading dash for an option."""
    words = iter(argv)
    return [f"{word}={value}" if word == "--flags" and (value := next(words, None)) else word for word in words]


def _nearest(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def _version() -> str:
    try:
        return f"mpcgen {metadata.version('mpcgen')}"
    except metadata.PackageNotFoundError:
        return "mpcgen (not installed)"
