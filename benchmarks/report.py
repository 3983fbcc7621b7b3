"""What the commands share: their options, and the report that they print."""

from __future__ import annotations

import argparse
import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Collection
from importlib import metadata
from pathlib import Path

from benchmarks import ROOT, tables, verdicts
from benchmarks.verdicts import Record
from mpcgen.building.compiler import find_compiler
from mpcgen_runtime.timing import machine

FORMAT = 2
SECONDS = 0.5  #: for which each solver is timed, though it always gets three turns


def add_options(parser: argparse.ArgumentParser) -> argparse._MutuallyExclusiveGroup:
    """Add the common options, and return the group of those that choose the output."""
    parser.add_argument("--seconds", type=float, help=f"for which each solver is timed (default {SECONDS})")
    parser.add_argument("--cache", type=Path, help="the folder for builds and downloads (default build/benchmarks)")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the report as JSON, with times in seconds")
    output.add_argument("--markdown", action="store_true", help="print the tables as Markdown")
    return output


def check_options(parser: argparse.ArgumentParser, args: argparse.Namespace, problems: Collection[str]) -> None:
    if unknown := [name for name in args.problems if name not in problems]:
        parser.error(f"there is no problem {unknown[0]!r} here; choose from {', '.join(problems)}")
    if args.seconds is not None and not 0 < args.seconds < 1e4:
        parser.error("--seconds must be between 0 and 10000")


def cache_of(args: argparse.Namespace) -> Path:
    cache = (args.cache or ROOT / "build" / "benchmarks").resolve()
    cache.mkdir(parents=True, exist_ok=True)
    return cache


def progress() -> Callable[[str], None]:
    """Return a function that says what is being done, and how long after this call."""
    began = time.monotonic()
    return lambda doing: print(f"{time.monotonic() - began:4.0f} s  {doing}", file=sys.stderr)


def compose(problems: list[Record], steps: list[Record]) -> Record:
    compiler, versions = find_compiler(None), {}
    for package in ("daqp", "osqp", "casadi"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    version = subprocess.run([*compiler.command, "--version"], capture_output=True, text=True, check=False).stdout
    return {
        "format": FORMAT,
        "machine": machine(),
        "compiler": version.partition("\n")[0],
        "flags": list(compiler.flags),
        "versions": versions,
        "steps": steps,
        "problems": problems,
    }


def read(path: Path) -> Record:
    """Read a saved report. Format 1 has no whole steps on DAQP, and its times of the solver alone are left out."""
    report = json.loads(path.read_bytes())
    known = isinstance(report, dict) and report.get("format") in (1, FORMAT)
    if not (known and {"problems", "versions"} <= report.keys()):
        raise ValueError(f"it is not a report of this command, in a format up to {FORMAT}")
    if report["format"] == 1:
        for problem in report["problems"]:
            kept = [result for result in problem["results"] if result["solver"] != "mpcgen solver"]
            problem["results"] = [{**result, "ratio": result["ratio_to_step"]} for result in kept]
            problem["binding"] = problem["binding"]["any"]
        report |= {"format": FORMAT, "steps": []}
    return report


def publish(report: Record, args: argparse.Namespace) -> int:
    """Print a report, and then what casts doubt on it. Return 1 if anything does."""
    if args.json:
        print(json.dumps(report, indent=1))
    elif args.markdown:
        print(tables.markdown(report))
    else:
        tables.show(report)
    faults = [f"{problem['name']}: {fault}" for problem in report["problems"] for fault in verdicts.faults(problem)]
    for row in report["steps"]:
        faults += [f"{row['name']}, {row['machine']}, {row['loop']}: {fault}" for fault in verdicts.step_faults(row)]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0
