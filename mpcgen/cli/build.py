"""`mpcgen build`: problem files to C controllers."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import mpcgen
from mpcgen.cli import options
from mpcgen.cli.console import console, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    options.add_build_options(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    began = time.perf_counter()
    module = options.build_from(args, mpcgen.load(args.file))
    seconds = time.perf_counter() - began
    build = module._BUILD
    folder = Path(args.out) / build["name"]
    if args.json:
        print_json({**build, "folder": str(folder), "compiled": module._compiled, "seconds": seconds})
        return 0
    outcome = f"built in {seconds:.1f} s" if module._compiled else "up to date"
    console().print(f"{folder}: {outcome} ({build['backend']}, {build['precision']} precision)", soft_wrap=True)
    return 0
