"""`mpcgen bench`: how long a step takes, and whether the worst one fits in a sample."""

from __future__ import annotations

import argparse

import mpcgen
from mpcgen.cli import bench_target, options, target
from mpcgen.cli.console import conclude
from mpcgen.display import progress
from mpcgen.simulation.benchmark import REPEATS, TIME_UNITS, bench


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    options.add_scenarios(parser)
    parser.add_argument(
        "--repeats",
        type=options.at_least(1),
        metavar="N",
        help=f"times to run each sample (default: {REPEATS}, or 1 on bare metal)",
    )
    parser.add_argument(
        "--search",
        type=options.at_least(0),
        default=1000,
        metavar="N",
        help="cold starts to try, each with three jumps after it, in the search for slow steps (default: 1000)",
    )
    parser.add_argument("--time-unit", choices=TIME_UNITS, default="s", help="the unit of dt (default: s)")
    options.add_build_options(parser, several_backends=True)
    target.add_options(parser, timed=True)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    trial, problem, builds = target.trial(args), mpcgen.load(args.file), options.builds(args)
    if trial:
        from mpcgen.deployment.commands import bench_on_target

        result = bench_on_target(problem, builds, trial, time_unit=args.time_unit, mhz=args.mhz, progress=progress)
        return conclude(result, args.json, bench_target.show)
    effort = {"repeats": args.repeats or REPEATS, "episodes": args.search}
    timing = bench(problem, builds, scenarios=args.scenario, time_unit=args.time_unit, progress=progress, **effort)
    return conclude(timing, args.json)
