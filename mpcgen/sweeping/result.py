"""The outcome of `sweep`, as rows, as text, as a table and as a picture."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mpcgen import _host
from mpcgen.display import Screen, figure, filled
from mpcgen.problem.errors import count
from mpcgen.results import Result, UsageError
from mpcgen.sweeping.figures import Figures, figures_of
from mpcgen.sweeping.journal import Journal
from mpcgen.sweeping.labels import MOST_LEVELS, Labelled, Varied, as_data, varied, words
from mpcgen.sweeping.points import Grid, Points
from mpcgen_runtime.spreadsheet import as_text
from mpcgen_runtime.tables import Table, explanation, faults, number

_WORST, _ERRORS = 10, 5  #: how many are listed
_OWN_COLUMNS = ("point", "scenario", "passed", "fault", "format")


class Sweep(Result):
    """A row for each point, kept on disk until `rows` is asked for."""

    _spared: tuple[Path, ...] = ()

    def __init__(self, name: str, points: Points, journal: Journal, files: Mapping[str, Path]) -> None:
        self._name, self._points, self._journal, self._files = name, points, journal, files

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """Each point's "values", "passed", "runs", "warnings" and "error", in order."""
        return [{"values": self._points[index], **row} for index, row in enumerate(self._journal)]

    @property
    def passed(self) -> bool:
        """Whether every point passed."""
        return bool(self._figures.passed.all())

    def plot(self) -> Any:
        """Draw the envelopes of the outputs and inputs, with a column for each scenario."""
        from mpcgen.sweeping.pictures import draw_envelopes  # Matplotlib is slow to import

        if not self._figures.outcome:
            raise UsageError(f"no point ran, so there is nothing to plot: {next(iter(self._figures.errors))}")
        return draw_envelopes(self._journal.envelopes(), list(self._figures.outcome), figure)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self._name, self._points, self._journal, self._files)

    @cached_property
    def _figures(self) -> Figures:
        return Figures(self._journal, len(self._points))

    @cached_property
    def _labelled(self) -> Points:
        return Labelled(self._points)

    @cached_property
    def _varied(self) -> list[Varied]:
        return varied(self._labelled)

    def _facts(self) -> Mapping[str, Any]:
        return {
            "name": self._name,
            "points": len(self._points),
            "share_passed": self._figures.passed.mean(),
            "not_run": self._figures.not_run,
            "worst": self._figures.worst(_WORST),
            "rows": [{"values": as_data(self._labelled[index]), **row} for index, row in enumerate(self._journal)],
            "passed": self.passed,
            **{kind: str(path) for kind, path in self._files.items()},
        }

    def _records(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each point and scenario; one for a point that did not run."""
        for index, row in enumerate(self._journal):
            given = self._labelled[index].items()
            start = {"point": index} | {name + " (value)" * (name in _OWN_COLUMNS): value for name, value in given}
            if not row["runs"]:
                yield start | {"scenario": None, "passed": False, "fault": row["error"]}
            for run in row["runs"]:
                record = start | {"scenario": run["scenario"], "passed": run["passed"], "fault": faults(run)}
                yield record | {f"{entry['name']} {heading}": value for _, entry, heading, value in figures_of(run)}

    @cached_property
    def _columns(self) -> list[str]:
        """Figures that no run has are left out."""
        names = dict.fromkeys(name for index in range(len(self._points)) for name in self._points[index])
        figures = (f"{signal[2]} {heading}" for signal, own in self._figures.signals.items() for heading in own)
        values = (name + " (value)" * (name in _OWN_COLUMNS) for name in names)
        return ["point", *values, "scenario", "passed", "fault", *dict.fromkeys(figures)]

    def _table(self) -> list[dict[str, Any]]:
        return [{name: record.get(name) for name in self._columns} for record in self._records()]

    def _write(self) -> None:
        """A sweep in which no point ran, as after a slip in the function, leaves earlier reports alone."""
        if not self._figures.outcome:
            self._spared = tuple(path for path in self._files.values() if path.is_file())
            self._files = {kind: path for kind, path in self._files.items() if path not in self._spared}
        if path := self._files.get("csv"):
            with _report(path) as stream:
                writer = csv.writer(stream)
                writer.writerow([*map(as_text, self._columns), "format"])
                writer.writerows([*(_cell(row.get(name)) for name in self._columns), 1] for row in self._records())
        if path := self._files.get("html"):
            from mpcgen.sweeping.report import html_report

            with _report(path) as stream:
                stream.write(html_report(self))

    def _conclusion(self) -> str:
        passing, total = int(self._figures.passed.sum()), len(self._points)
        text = f"{passing:,} of {total:,} point{'s' * (total > 1)} passed ({_percent(passing, total)})."
        if self._figures.not_run:
            text += f" {self._figures.not_run:,} did not run."
        if self._figures.outcome and all(np.isnan(used).all() for used in self._figures.tolerance_used.values()):
            text += " No output declares a tolerance, so a run fails only if it runs away or a sample fails."
        return text

    def _remarks(self) -> Iterator[str]:
        figures = self._figures
        for message, points in figures.errors.most_common(_ERRORS):
            yield f"{count(points, 'point')} did not run, {self._such_as(figures.first_errors[message])}: {message}"
        if others := figures.not_run - sum(points for _, points in figures.errors.most_common(_ERRORS)):
            yield f"{count(others, 'other point')} did not run, for other reasons that the rows give."
        for index, message, points in figures.warnings.values():
            yield f"warning at {count(points, 'point')}, {self._such_as(index)}: {message}"

    def _such_as(self, index: int) -> str:
        values = ", ".join(f"{name}={words(value)}" for name, value in self._labelled[index].items())
        return f"first at point {index} ({values})"

    def _spread_table(self, scenario: str) -> Table:
        rows = [
            [name, unit, heading, *map(number, np.nanquantile(values, [0, 0.5, 1], method="nearest")), missing or ""]
            for (own, _, name, unit), columns in self._figures.signals.items()
            for heading, values in columns.items()
            if own == scenario
            for missing in [f"{(np.isnan(values) & np.isfinite(self._figures.outcome[own])).sum():,}".lstrip("0")]
        ]
        header = ["signal", "unit", "figure", "least", "median", "greatest", "runs without it"]
        width = len(header) - (not any(row[-1] for row in rows))
        return Table(header[:width], [row[:width] for row in rows], labels=3)

    def _worst_table(self) -> Table:
        worst = self._figures.worst(_WORST)
        names = list(dict.fromkeys(name for facts in worst for name in self._points[facts["point"]]))
        headings = {"tolerance_used": "peak error / tolerance", "relative_iae": "IAE / median"}
        headings = {key: text for key, text in headings.items() if not all(np.isnan(facts[key]) for facts in worst)}
        rows = []
        for facts in worst:
            index, scenario = facts["point"], facts["scenario"]
            run = next(run for run in self._journal[index]["runs"] if run["scenario"] == scenario)
            values = (words(self._labelled[index].get(name, "")) for name in names)
            sizes = (number(None if np.isnan(facts[key]) else facts[key]) for key in headings)
            rows.append([scenario, "pass" if run["passed"] else faults(run), str(index), *values, *sizes])
        return Table(["worst runs", "result", "point", *names, *headings.values()], rows, labels=2)

    def _value_table(self) -> Table:
        """Compare the values of each argument that takes only a few, each at several points, as tunings do."""
        figures, rows = self._figures, []
        iae = np.array([figures.relative_iae(scenario) for scenario in figures.outcome])
        iae = iae.reshape(len(figures.outcome), len(self._points))
        drawn = self._points.drawn if isinstance(self._points, Grid) else {}
        for argument in self._varied:
            levels, firsts = np.unique(argument.places, return_index=True)
            if argument.name in drawn or len(levels) > min(MOST_LEVELS, len(self._points) / 2):
                continue
            for level, first in zip(levels, firsts.tolist(), strict=True):
                own = argument.places == level
                passing, total, sizes = int(figures.passed[own].sum()), int(own.sum()), iae[:, own]
                typical = number(np.nanmedian(sizes) if np.isfinite(sizes).any() else None)
                value = words(self._labelled[first].get(argument.name, ""))
                rows.append([argument.name, value, f"{passing:,} of {total:,}", _percent(passing, total), typical])
        return Table(["by value", "", "points passed", "share", "typical IAE / median"], rows, labels=2)

    def _scenario_heading(self, scenario: str) -> str:
        outcome = self._figures.outcome[scenario]
        return f"{scenario}: {(outcome == 0).sum():,} of {np.isfinite(outcome).sum():,} runs passed"

    def _legend(self) -> str:
        return explanation(heading for columns in self._figures.signals.values() for heading in columns)

    def _show(self, out: Screen) -> None:
        for scenario in self._figures.outcome:
            out.print(f"{self._name}, {self._scenario_heading(scenario)}\n", style="bold")
            out.print(filled(self._spread_table(scenario)), "")
        if self._figures.outcome:
            out.print(filled(self._worst_table()), "")
            if (by_value := self._value_table()).rows:
                out.print(filled(by_value), "")
            out.print(self._legend(), end="\n\n", soft_wrap=True)
        for path in self._files.values():
            out.print(f"Wrote {path}", soft_wrap=True)
        for path in self._spared:
            out.print(f"No point ran, so {path} was left as it was.", soft_wrap=True)
        for remark in self._remarks():
            out.print(remark, style="yellow", soft_wrap=True)
        out.print(self._conclusion(), style="green" if self.passed else "bold red", soft_wrap=True)


@contextmanager
def _report(path: Path) -> Iterator[TextIO]:
    """Open a file that takes the last one's place only once it is whole. A pipe is written to as it is."""
    target = nullcontext(path) if path.exists() and not path.is_file() else _host.replacing(path.resolve())
    with target as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        yield stream


def _percent(part: int, whole: int) -> str:
    """Rounding down never shows 100% while a point fails."""
    return f"{1000 * part // whole / 10:g}%"


def _cell(value: Any) -> Any:
    if value is None or type(value) in (float, int, bool):
        return value
    data = as_data(value)
    return as_text(data) if isinstance(data, str) else json.dumps(data)
