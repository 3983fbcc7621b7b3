"""`mpcgen export`: a folder with the controller, its build files and its self-test, for a target without Python."""

from __future__ import annotations

import argparse
from pathlib import Path

import mpcgen
from mpcgen.cli import options, target
from mpcgen.cli.console import console, print_json
from mpcgen.target.destination import write_export
from mpcgen.target.samples import Selection
from mpcgen.target.subject import Subject
from mpcgen.target.tree import SELFTEST_PROOF, export_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=options.FILE_HELP)
    parser.add_argument("--out", default="export", metavar="FOLDER", help="writes FOLDER/<name>/ (default: export)")
    parser.add_argument("--precision", default="double", choices=("double", "single"), help="(default: double)")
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
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    subject = Subject(mpcgen.load(args.file), args.precision)
    runs = target.record_samples(args, subject)
    files, folder = export_files(subject, runs), Path(args.out) / subject.name
    kept = write_export(folder, files, exact=[*subject.files, *SELFTEST_PROOF])
    samples = sum(len(run.calls) for run in runs)
    if args.json:
        facts = {"name": subject.name, "precision": subject.precision, "source": subject.digest}
        print_json({**facts, "folder": str(folder), "files": sorted(files), "kept": kept, "samples": samples})
        return 0
    out = console()
    out.print(f"{folder}: exported in {subject.precision} precision; `make test` there replays {samples} samples")
    for name in kept:
        out.print(f"  kept your edited {name}")
    return 0
