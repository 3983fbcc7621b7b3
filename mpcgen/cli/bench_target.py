"""`mpcgen bench` with --runner or --log: the steps as a target's self-test timed them."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

import mpcgen
from mpcgen.cli import UsageError, target
from mpcgen.cli.console import console, table
from mpcgen.cli.times import TIME_UNITS, judge, times_table, verdict
from mpcgen.target.log import Log
from mpcgen.target.reports import timing
from mpcgen_runtime.timing import CAVEAT

_COLUMNS = ("mean", "median", "p99", "worst", "worst_seen")


def measure(args: argparse.Namespace) -> dict[str, Any]:
    problem = mpcgen.load(args.file)
    trial = target.trial(args, target.subject_of(args, problem), points=0, timed=True)
    log, dt = trial.log, problem.dt * TIME_UNITS[args.time_unit]
    hertz = _hertz(log, args.mhz)
    times = timing(log, 1 / hertz if hertz else 1e-9)
    result = {key: value for key, value in trial.report.items() if key not in ("checks", "tolerance")}
    result |= {**times, **judge(times["worst"], dt), "agrees": trial.report["passed"]}
    counts = {key: value for key, value in timing(log, 1).items() if key in ("c", "search", "worst")}
    result["counts"] = {"unit": log.unit, "hertz": hertz, **counts} if hertz else None
    emulated = result["target"]["emulated"]
    return {
        "name": problem.name,
        "unit": "s",
        "dt": dt,
        "scenarios": [run.name for run in log.runs if run.kind == "scenario"],
        "emulated": emulated,
        "backends": [result],
        "passed": result["passed"] and result["agrees"],
        "note": f"{_basis(log.unit, hertz, emulated)}{CAVEAT}",
    }


def _hertz(log: Log, mhz: float | None) -> float | None:
    """Return the rate that turns the log's counts into time, or None if it holds times already."""
    if log.unit == "none":
        raise UsageError("this target's clock hook found no counter, so nothing was timed; see selftest/hooks.h")
    if log.unit == "ns":
        if mhz:
            raise UsageError("--mhz is for a log of cycles or instructions, and this one holds times")
        return None
    if not (mhz or log.hertz):
        raise UsageError(f"the log counts {log.unit}; to judge them against dt, give the target's clock with --mhz")
    return 1e6 * mhz if mhz else log.hertz


def _basis(unit: str, hertz: float | None, emulated: bool) -> str:
    if hertz and unit == "instructions":
        return (
            f"Emulated times assume one instruction per cycle at {hertz / 1e6:g} MHz (--mhz); "
            "a real core needs more cycles than that. "
        )
    if emulated:
        return "Emulated times are the emulator's, not a device's; on a Cortex-M, -icount shift=6 counts instructions. "
    return f"Times are cycles at {hertz / 1e6:g} MHz. " if hertz else ""


def show(report: Mapping[str, Any]) -> None:
    out, [result] = console(), report["backends"]
    label = "emulated" if report["emulated"] else "on the target"
    out.print(f"{report['name']}: {result['c']['samples']} samples of {', '.join(report['scenarios'])}\n", style="bold")
    parts = {"c": "scenarios", **({"search": "search"} if result["search"] else {})}
    if counts := result["counts"]:
        rows = table(counts["unit"], "mean", "median", "99%", "worst", "worst seen")
        for key, name in parts.items():
            rows.add_row(f"{name}, {label}", *(f"{counts[key][c]:,.0f}" if c in counts[key] else "" for c in _COLUMNS))
        out.print(rows, "")
    out.print(times_table((f"{name}, {label}", result[key]) for key, name in parts.items()))
    place, found, iterations = result["worst_at"], result["search"], result["iterations"]
    out.print(f"\nnative, {result['precision']} precision", style="bold")
    out.print(f"  limits bound in {result['binding']:.0%} of the samples")
    out.print(f"  iterations: {iterations['mean']:.2f} on average, {iterations['most']} at most")
    out.print(f"  slowest in the scenarios: sample {place['sample']} of {place['scenario']}")
    if found:
        most = f"{found['most_iterations']} iterations at most"
        out.print(f"  slowest of the {found['steps']} hardest steps of the search: a {found['kind']}; {most}")
    if result["failed"]:
        out.print(f"  {result['failed']} samples of the scenarios ended in a failure status", style="yellow")
    out.print(f"\n{target.describe(result['target'])}", soft_wrap=True)
    out.print(verdict(label, result, report["dt"]), style="green" if result["passed"] else "bold red")
    if not result["agrees"]:
        out.print("FAILED: the target's inputs differ from the reference's; `verify` tells where.", style="bold red")
    out.print(report["note"])
