"""Options that several commands share."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import mpcgen
from mpcgen.cli import UsageError

if TYPE_CHECKING:
    from mpcgen.problem import Problem, Scenario

BACKENDS = ("native", "acados")
FILE_HELP = "a problem file; FILE:NAME picks a variable other than `problem`"


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json. The command then prints its report with `console.print_json`."""
    parser.add_argument("--json", action="store_true", help="print only a JSON report on stdout")


def add_build_options(parser: argparse.ArgumentParser, *, several_backends: bool = False) -> None:
    """Add --out, --backend, --precision, --portable, --compiler and --flags, for `build_from` and `backends`."""
    group = parser.add_argument_group("how the controller is built")
    group.add_argument("--out", default="generated", metavar="FOLDER", help="where to build (default: generated)")
    if several_backends:
        group.add_argument("--backend", action="append", choices=(*BACKENDS, "both"), help="may be repeated")
    else:
        group.add_argument("--backend", default="native", choices=BACKENDS, help="(default: native)")
    group.add_argument("--precision", default="double", choices=("double", "single"), help="(default: double)")
    group.add_argument("--portable", action="store_true", help="do not tune the code for this processor")
    add_compiler_options(group)
    group = parser.add_argument_group("with --backend acados")
    group.add_argument("--qp-solver", metavar="NAME", help="hpipm (the default), qpoases, or daqp with your own acados")
    group.add_argument("--condensing", metavar="KIND", help="none, partial (the default for hpipm) or full")
    group.add_argument("--acados-source", metavar="FOLDER", help="an acados of your own")


def add_compiler_options(parser: argparse._ActionsContainer) -> None:
    """Add --compiler and --flags; `args.flags` is a list of words."""
    parser.add_argument("--compiler", metavar="COMMAND", help="the C compiler")
    parser.add_argument(
        "--flags", action="extend", type=_words, default=[], help='more compiler flags, such as "-O2 -g"'
    )


def add_scenarios(parser: argparse._ActionsContainer) -> None:
    """Add --scenario, for `scenarios`."""
    parser.add_argument("--scenario", action="append", metavar="NAME", help="run only this one; may be repeated")


def scenarios(args: argparse.Namespace, problems: Sequence[Problem]) -> list[list[Scenario]]:
    """Return each problem's scenarios, or those of them that --scenario names."""
    from mpcgen.simulation import scenarios_of

    declared = [scenarios_of(problem) for problem in problems]
    known = dict.fromkeys(scenario.name for own in declared for scenario in own)
    for name in args.scenario or ():
        if name not in known:
            raise UsageError(f'there is no scenario "{name}"; choose from {", ".join(known)}')
    chosen = [[scenario for scenario in own if scenario.name in (args.scenario or known)] for own in declared]
    for problem, own in zip(problems, chosen, strict=True):
        if not own:
            raise UsageError(f"{problem.name} has none of the scenarios chosen")
    return chosen


def at_least(least: int) -> Callable[[str], int]:
    """Return an argparse type for a whole number."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more, not {text}")
        return int(text)

    return parse


def backends(args: argparse.Namespace) -> list[str]:
    """Return the back ends chosen under `several_backends`, each once."""
    chosen = args.backend or ["native"]
    return list(BACKENDS) if "both" in chosen else list(dict.fromkeys(chosen))


def build_from(args: argparse.Namespace, problem: Problem, backend: str | None = None) -> ModuleType:
    """Build a problem as the options say, if it is stale, and return its module."""
    given = {"qp_solver": args.qp_solver, "condensing": args.condensing, "source": args.acados_source}
    given = {option: value for option, value in given.items() if value is not None}
    if given and "acados" not in ([args.backend] if isinstance(args.backend, str) else backends(args)):
        raise UsageError("--qp-solver, --condensing and --acados-source need --backend acados")
    backend = backend or args.backend
    return mpcgen.build(
        problem,
        out=args.out,
        backend=mpcgen.Acados(**given) if backend == "acados" else backend,
        precision=args.precision,
        portable=args.portable,
        compiler=args.compiler,
        flags=tuple(args.flags),
    )


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{str(error).lower()} in {text}") from None
