"""`mpcgen verify`: does the compiled controller compute what the reference does, for the model as declared?"""

from __future__ import annotations

import argparse

import mpcgen
from mpcgen.cli import options, target
from mpcgen.cli.console import conclude
from mpcgen.display import progress
from mpcgen.verification import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    options.add_scenarios(parser)
    parser.add_argument(
        "--points",
        type=options.at_least(0),
        default=argparse.SUPPRESS,
        metavar="N",
        help="random points to solve at (default: 100; SQP: 25)",
    )
    parser.add_argument(
        "--seed",
        type=options.at_least(0),
        default=0,
        metavar="N",
        help="of the points and the seeded loop (default: 0)",
    )
    options.add_build_options(parser, several_backends=True)
    target.add_options(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    problem, trial, builds = mpcgen.load(args.file), target.trial(args), options.builds(args)
    if trial:
        from mpcgen.deployment.commands import verify_on_target

        return conclude(verify_on_target(problem, builds, trial, progress=progress), args.json)
    points = getattr(args, "points", None)
    result = verify(problem, builds, scenarios=args.scenario, points=points, seed=args.seed, progress=progress)
    return conclude(result, args.json)
