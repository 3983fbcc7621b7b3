"""`mpcgen build`: problem files to C controllers."""

from __future__ import annotations

import argparse

import mpcgen
from mpcgen.cli import options, target
from mpcgen.cli.console import conclude
from mpcgen.deployment.anywhere import build_anywhere
from mpcgen.display import console, progress
from mpcgen.results import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    options.add_build_options(parser)
    target.add_options(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    trial, problem, [build] = target.trial(args, builds=True), mpcgen.load(args.file), options.builds(args)
    return conclude(build_anywhere(problem, build, trial, progress=progress), args.json, _show)


def _show(summary: Summary) -> None:
    out, report = console(), summary.report
    if "folder" in report:
        outcome = f"built in {report['seconds']:.1f} s" if report["compiled"] else "up to date"
        heading = f"{report['folder']}: {outcome} ({report['backend']}, {report['precision']} precision)"
        for line in (heading, *target.describe_footprint(report["footprint"], report["backend"])):
            out.print(line, soft_wrap=True)
        if report["most_operations"]:
            out.print(f"  any step takes at most {report['most_operations']:,} arithmetic operations")
    if "target" in report:
        from mpcgen.verification.result import describe_target

        compared = sum(check["compared"] for check in report["checks"])
        size = f", worst difference {report['worst']['size']:.1e}" if report["worst"] else ""
        out.print(
            f"{'PASSED' if report['passed'] else 'FAILED'}: the self-test, {compared} samples{size}, tolerance "
            f"{report['tolerance']:.0e}; a controller takes {report['target']['controller_bytes']:,} B of RAM",
            style="green" if report["passed"] else "bold red",
        )
        out.print(f"  {describe_target(report['target'])}", soft_wrap=True)
