"""A simulation's summary as tables of text, the same for the terminal and the HTML report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpcgen_runtime.status import Status


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. The first `labels` columns are words and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int


def number(value: float | None) -> str:
    """Write a figure with four digits, or all of them up to a million; a dash if there is none."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e6 else f"{value:.4g}"


def scenario_tables(summary: Mapping[str, Any], scenario: str) -> list[Table]:
    """Return a scenario's tables: outputs, inputs and, with several controllers, their ratios."""
    runs = [run for run in summary["runs"] if run["scenario"] == scenario]
    several = len(runs) > 1

    def signals(group: str, title: str, columns: Mapping[str, str]) -> Table:
        names = list(dict.fromkeys(entry["name"] for run in runs for entry in run[group]))
        rows = [
            [entry["name"], *[run["controller"]] * several, entry["unit"], *(_cell(entry[k]) for k in columns.values())]
            for run in runs
            for entry in run[group]
        ]
        rows.sort(key=lambda row: names.index(row[0]))
        return Table([title, *["controller"] * several, "unit", *columns], rows, labels=2 + several)

    errors = {"peak error": "peak_error", "IAE": "iae", "IARE": "iare"}
    judged = any(entry["tolerance"] is not None for run in runs for entry in run["outputs"])
    tables = [
        signals("outputs", "output", errors | ({"tolerance": "tolerance", "result": "passed"} if judged else {})),
        signals("inputs", "input", {"min": "min", "max": "max", "peak rate": "peak_rate", "ISU": "isu"}),
    ]
    comparisons = [comparison for comparison in summary["comparisons"] if comparison["scenario"] == scenario]
    return [*tables, _ratios(comparisons)] if comparisons else tables


def _cell(value: float | bool | None) -> str:
    return ("pass" if value else "FAIL") if isinstance(value, bool) else number(value)


def _ratios(comparisons: Sequence[Mapping[str, Any]]) -> Table:
    columns = []
    for comparison in comparisons:
        column = {(title, e["name"]): e[title.lower()] for title in ("IAE", "IARE") for e in comparison["outputs"]}
        column |= {("ISU", entry["name"]): entry["isu"] for entry in comparison["inputs"]}
        columns.append(column)
    keys = dict.fromkeys(key for column in columns for key, value in column.items() if value is not None)
    rows = [[*key, *(number(column.get(key)) for column in columns)] for key in keys]
    rows.append(["combined index", "", *(number(comparison["combined_index"]) for comparison in comparisons)])
    return Table([f"ratio to {comparisons[0]['over']}", "signal", *(c["controller"] for c in comparisons)], rows, 2)


def remarks(summary: Mapping[str, Any], scenario: str) -> list[str]:
    """Return what a scenario's tables leave out: statuses other than OK, and plants that ran away."""
    lines = []
    for run in summary["runs"]:
        if run["scenario"] != scenario:
            continue
        counts = [f"{name} in {count}" for name, count in run["statuses"].items() if name != Status.OK.name]
        if counts:
            lines.append(f"{run['controller']}: {', '.join(counts)} of {run['samples']} samples.")
        if not run["finite"]:
            lines.append(f"{run['controller']}: the plant's outputs did not stay finite.")
    if any(comparison["scenario"] == scenario for comparison in summary["comparisons"]):
        lines.append("A ratio above 1 means that the first controller did better.")
    return lines


def conclusion(summary: Mapping[str, Any]) -> str:
    """Return one sentence on whether every run passed."""
    runs = summary["runs"]
    if failed := [f"{run['controller']} in {run['scenario']}" for run in runs if not run["passed"]]:
        return f"FAILED: {'; '.join(failed)}."
    if any(entry["tolerance"] is not None for run in runs for entry in run["outputs"]):
        return "Passed: every tolerance held, and no sample failed."
    return "No sample failed. No output declares a tolerance to judge it by."
