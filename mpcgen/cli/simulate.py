"""`mpcgen simulate`: run scenarios in closed loop, and report and compare the results."""

from __future__ import annotations

import argparse
import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.text import Text

import mpcgen
from mpcgen.cli import UsageError, options
from mpcgen.cli.console import console, print_json, progress, table
from mpcgen.problem import Problem, Scenario
from mpcgen.simulation import record, sample_count
from mpcgen.simulation.equilibrium import steady_inputs
from mpcgen.simulation.scenarios import has_setpoint
from mpcgen_runtime import tables
from mpcgen_runtime.metrics import Run, Signal, summarise
from mpcgen_runtime.spreadsheet import write_csv
from mpcgen_runtime.timing import time_in_c

_REPEATS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=f"{options.FILE_HELP}; several are compared")
    options.add_scenarios(parser)
    parser.add_argument("--csv", type=Path, metavar="PATH", help="the data (default: OUT/NAME-simulation.csv)")
    parser.add_argument("--html", type=Path, metavar="PATH", help="the report (default: OUT/NAME-simulation.html)")
    parser.add_argument("--no-files", action="store_true", help="write only the files that --csv and --html name")
    options.add_build_options(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    problems = _distinct([mpcgen.load(file) for file in args.files])
    chosen = options.scenarios(args, problems)
    paths = _paths(args, str(problems[0].name))
    runs = [run for problem, own in zip(problems, chosen, strict=True) for run in _simulate(args, problem, own)]
    summary = summarise(runs)
    for kind, path in paths.items():
        path.write_text(_csv(runs) if kind == "csv" else _html(runs, summary), encoding="utf-8", newline="")
    if args.json:
        print_json({**summary, **{kind: str(path) for kind, path in paths.items()}})
    else:
        _show(summary, paths)
    return 0 if summary["passed"] else 1


def _distinct(problems: Sequence[Problem]) -> list[Problem]:
    """Number problems that share a name, as two versions of one file do."""
    named: dict[str, Problem] = {}
    for problem in problems:
        name, count = str(problem.name), 1
        while name in named:
            count += 1
            name = f"{problem.name}_{count}"
        named[name] = replace(problem, name=name) if count > 1 else problem
    return list(named.values())


def _paths(args: argparse.Namespace, name: str) -> dict[str, Path]:
    """Choose the files to write, and refuse before a long run what cannot or must not be written."""
    paths = {}
    for kind, endings in (("csv", (".csv", ".tsv", ".txt")), ("html", (".html", ".htm"))):
        path = getattr(args, kind) or (None if args.no_files else Path(args.out) / f"{name}-simulation.{kind}")
        if path is None:
            continue
        if path.is_dir():
            raise UsageError(f"--{kind} {path} is a folder; name a file")
        # As in `simulate --csv a.py b.py`, where the path was left out.
        if path.is_file() and path.suffix.lower() not in endings:
            raise UsageError(f"--{kind} would overwrite {path}, which is no .{kind} file; choose another name")
        path.parent.mkdir(parents=True, exist_ok=True)
        paths[kind] = path
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise UsageError("--csv and --html name the same file")
    return paths


def _simulate(args: argparse.Namespace, problem: Problem, scenarios: Sequence[Scenario]) -> list[Run]:
    controller = options.build_from(args, problem).Controller()
    inputs = [Signal(s.name, s.unit, s.nominal, s.min, s.max) for s in problem.inputs]
    outputs = [
        Signal(s.name, s.unit, s.nominal, s.min, s.max, s.tolerance, has_setpoint(problem, s)) for s in problem.outputs
    ]
    disturbances = [Signal(s.name, s.unit) for s in problem.disturbances]
    name, runs = str(problem.name), []
    with progress(name, sum(sample_count(problem, scenario) for scenario in scenarios)) as advance:
        for scenario in scenarios:
            recording = record(problem, scenario, controller, advance)
            seconds = time_in_c(controller, recording, _REPEATS)[0].min(axis=0)
            steady = steady_inputs(problem, scenario, recording)
            runs.append(Run(name, scenario.name, inputs, outputs, disturbances, recording, steady, seconds))
    return runs


def _csv(runs: Sequence[Run]) -> str:
    text = io.StringIO(newline="")
    write_csv(runs, text)
    return text.getvalue()


def _html(runs: Sequence[Run], summary: Mapping[str, Any]) -> str:
    from mpcgen_runtime.report import html_report  # Matplotlib is slow to import

    return html_report(runs, summary)


def _show(summary: Mapping[str, Any], paths: Mapping[str, Path]) -> None:
    out = console()
    styles = {"pass": "green", "FAIL": "bold red"}
    for scenario in dict.fromkeys(run["scenario"] for run in summary["runs"]):
        controllers = [run["controller"] for run in summary["runs"] if run["scenario"] == scenario]
        out.print(f"{', '.join(controllers)}: {scenario}\n", style="bold")
        for content in tables.scenario_tables(summary, scenario):
            shown = table(*content.header, labels=content.labels)
            for row in content.rows:
                shown.add_row(*(Text(cell, style=styles.get(cell, "")) for cell in row))
            out.print(shown, "")
        if remarks := tables.remarks(summary, scenario):
            out.print("\n".join(remarks), end="\n\n")
    for path in paths.values():
        out.print(f"Wrote {path}", soft_wrap=True)
    out.print(tables.conclusion(summary), style="green" if summary["passed"] else "bold red")
