"""`mpcgen export`: a folder with the controller and its self-test, for a target without Python; or an FMU."""

from __future__ import annotations

import argparse
from pathlib import Path

import mpcgen
from mpcgen import _host
from mpcgen.cli import options, target
from mpcgen.cli.console import conclude
from mpcgen.deployment.commands import export
from mpcgen.deployment.fmu import export_fmu
from mpcgen.deployment.fmu.binaries import WINDOWS
from mpcgen.deployment.samples import Selection
from mpcgen.display import console, progress
from mpcgen.results import Summary, UsageError

_FOR_A_FOLDER = ("scenario", "samples", "points", "search")
_FOR_AN_FMU = ("fmi_version", "no_windows", "compiler", "flags")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    parser.add_argument(
        "--out", default="export", metavar="FOLDER", help="writes FOLDER/<name>/ or FOLDER/<name>.fmu (default: export)"
    )
    options.add_precision(parser)
    parser.add_argument("--backend", choices=options.BACKENDS, help=argparse.SUPPRESS)  # to say why it is no option
    group = parser.add_argument_group("what the self-test holds")
    options.add_scenarios(group)
    target.add_samples(group)
    group.add_argument("--points", type=options.at_least(0), metavar="N", help="random points (default: as verify)")
    group.add_argument(
        "--search",
        type=options.at_least(0),
        default=Selection.search,
        metavar="N",
        help=f"cold starts to try in the search for slow steps (default: {Selection.search})",
    )
    group = parser.add_argument_group("for Simulink and other simulators")
    group.add_argument("--fmu", action="store_true", help="write an FMU for co-simulation instead of the folder")
    group.add_argument("--fmi-version", type=int, choices=(2, 3), help="of the standard (default: 2)")
    group.add_argument("--no-windows", action="store_true", help="do not cross-compile a binary for 64-bit Windows")
    options.add_compiler_options(group)
    options.add_json(parser)
    parser.set_defaults(unset={name: parser.get_default(name) for name in (*_FOR_A_FOLDER, *_FOR_AN_FMU)})


def run(args: argparse.Namespace) -> int:
    _refuse_idle_options(args)
    problem, out = mpcgen.load(args.file), Path(args.out)
    if args.fmu:
        chosen = {"compiler": args.compiler, "flags": args.flags, "allow_inexact": args.allow_inexact}
        result = export_fmu(problem, out, args.precision, args.fmi_version or 2, windows=not args.no_windows, **chosen)
        return conclude(result, args.json, lambda summary: _show_fmu(summary, args.no_windows))
    selection = target.selection(args)
    result = export(problem, out, args.precision, selection, allow_inexact=args.allow_inexact, progress=progress)
    return conclude(result, args.json, _show)


def _refuse_idle_options(args: argparse.Namespace) -> None:
    if args.backend == "acados":
        raise UsageError(
            "only the native back end is exported, since acados needs its own libraries and a heap; leave out --backend"
        )
    idle, reason = (
        (_FOR_A_FOLDER, "is for a self-test, and an FMU has none") if args.fmu else (_FOR_AN_FMU, "needs --fmu")
    )
    for name in idle:
        if getattr(args, name) != args.unset[name]:
            raise UsageError(f"--{name.replace('_', '-')} {reason}")


def _show(summary: Summary) -> None:
    out, report = console(), summary.report
    test = "the CMake project's test" if _host.WINDOWS else "`make test`"
    replay = f"{test} there replays {report['samples']} samples"
    out.print(f"{report['folder']}: exported in {report['precision']} precision; {replay}")
    for name in report["kept"]:
        out.print(f"  kept your edited {name}")


def _show_fmu(summary: Summary, no_windows: bool) -> None:
    out, report = console(), summary.report
    contents = f"C sources, and a binary for {' and one for '.join(report['platforms'])}"
    out.print(f"{report['fmu']}: FMI {report['fmi_version']} in {report['precision']} precision, with {contents}")
    if not no_windows and WINDOWS[report["fmi_version"]] not in report["platforms"]:
        out.print('  for a binary for Windows too, run pip install "mpcgen[compiler]" and export again')
