"""`mpcgen build`: problem files to C controllers."""

from __future__ import annotations

import argparse
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mpcgen
from mpcgen.building.machine import CrossCompilerError
from mpcgen.cli import options, target
from mpcgen.cli.console import console, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    options.add_build_options(parser)
    target.add_options(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    began, tested = time.perf_counter(), target.chosen(args, builds=True)
    problem = mpcgen.load(args.file)
    try:
        report = _for_target(args, problem) if tested else _for_here(args, problem)
    except CrossCompilerError:
        report = _for_target(args, problem)
    report["seconds"] = time.perf_counter() - began
    if args.json:
        print_json(report)
    else:
        _show(report)
    return 0 if report.get("passed", True) else 1


def _for_here(args: argparse.Namespace, problem: mpcgen.Problem) -> dict[str, Any]:
    module = options.build_from(args, problem)
    folder = Path(args.out) / module._BUILD["name"]
    return {**module._BUILD, "folder": str(folder), "compiled": module._compiled, "footprint": module._footprint}


def _for_target(args: argparse.Namespace, problem: mpcgen.Problem) -> dict[str, Any]:
    subject, report = target.subject_of(args, problem), {}
    build = target.cross_build(args, subject) if args.log is None or args.compiler else None
    if build:
        report = {**build.facts, "folder": str(build.folder), "compiled": build.compiled, "footprint": build.footprint}
    if args.runner is not None or args.log is not None:
        report |= target.trial(args, subject, build, search=0).report
    return report


def _show(report: Mapping[str, Any]) -> None:
    out = console()
    if "folder" in report:
        outcome = f"built in {report['seconds']:.1f} s" if report["compiled"] else "up to date"
        heading = f"{report['folder']}: {outcome} ({report['backend']}, {report['precision']} precision)"
        for line in (heading, *target.describe_footprint(report["footprint"], report["backend"])):
            out.print(line, soft_wrap=True)
    if "target" in report:
        compared = sum(check["compared"] for check in report["checks"])
        size = f", worst difference {report['worst']['size']:.1e}" if report["worst"] else ""
        out.print(
            f"{'PASSED' if report['passed'] else 'FAILED'}: the self-test, {compared} samples{size}, tolerance "
            f"{report['tolerance']:.0e}; a controller takes {report['target']['controller_bytes']:,} B of RAM",
            style="green" if report["passed"] else "bold red",
        )
        out.print(f"  {target.describe(report['target'])}", soft_wrap=True)
