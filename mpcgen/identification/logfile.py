"""Logged experiments, read from files as people and historians save them.

All of these are accepted:

- Kind: delimited text, or an `.xlsx` workbook.
- Encoding: UTF-8, UTF-16 and UTF-32, with a byte-order mark or (but UTF-32) without; legacy code pages, chosen so that
  the names match.
- Delimiter: comma, semicolon, tab, bar or spaces.
- Layout: no header, titles above the header, a row of units, empty rows, `#` comments, repeated headers, a closing
  `Total` row, newest row first.
- Historian exports: a time column before each tag; or a row per reading, with columns `Tag` (or `Name`, `Point`),
  `Value` and a time.
- Numbers: decimal point or comma, thousands separators, exponents, `%` or another unit beside every number, negatives
  as `(1.5)` or `1.5-`, true and false, on and off.
- Numeric time: in any unit, which the model keeps. Unix times and spreadsheet dates become seconds. A constant column
  `Ts` or `dt` is the sample time. If no column is named as a time, the first is taken, or a Unix time if the first
  starts at 0 or 1.
- Timestamps: ISO 8601, day or month first, month names, AM and PM, zone offsets, separate date and clock columns, a
  clock alone. The unit is seconds.
- Size: up to 5 million rows and 1 GB.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, permutations
from typing import Any

import numpy as np

from mpcgen.identification.errors import Array, DataError, vector
from mpcgen.identification.grid import LONG_GAP, Rows, experiments, in_order, sample_time, where
from mpcgen.identification.numbers import read_numbers
from mpcgen.identification.readings import repeats, wild
from mpcgen.identification.sampling import NO_TIME, Clock, Timing, read_clock
from mpcgen.identification.table import Column, find, open_table, plain

FEWEST_ROWS = 10  # of an experiment beside others


@dataclass(frozen=True)
class Signal:
    """A logged signal: the name that it was asked for by or else its heading, its unit, and a value per sample."""

    name: str
    unit: str
    values: Array


@dataclass(frozen=True)
class Log:
    """Evenly sampled experiments, end to end between `edges`; `rows` has each sample's row number in its file.

    The last `disturbances` of the inputs are measured, not manipulated. An output is NaN where it was not measured.
    """

    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    dt: float
    time_unit: str
    rows: np.ndarray
    edges: tuple[int, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    disturbances: int = 0
    headings: tuple[str, ...] = ()  #: of all the file's columns

    @property
    def manipulated(self) -> int:
        return len(self.inputs) - self.disturbances


def read_log(
    source: Any,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    time: str | None = None,
    dt: float | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    before: float | Sequence[float] | None = None,
) -> Log:
    """Read the named columns from `start` to `stop`. The other keywords settle what a file leaves open."""
    names = [*inputs, *outputs]
    named_time = [] if time in (None, NO_TIME) else [str(time)]
    table = open_table(source, names, named_time, encoding, sheet)
    indices, notes = [table.index(name) for name in names + named_time], table.notes
    for index in indices:
        if indices.count(index) > 1:
            raise DataError(f'the column "{table.label(index)}" is named twice; each has one role')
    indices = indices[: len(names)]
    columns, clock = read_clock(table, indices, Timing(time, dt, (start, stop), decimal, date_order))
    rows = _usable(columns, clock, len(inputs), table.delimiter, decimal, notes)

    stretches = in_order(rows, notes)
    step, even = sample_time(stretches)
    if dt is not None and even and abs(step - dt) > 0.01 * dt:
        raise DataError(
            f'--dt is {dt:g}, but the column "{clock.label}" steps by {step:g}; '
            f"leave --dt out, or add --time {NO_TIME} to ignore the column"
        )
    step = dt or step
    parts = [part for stretch in stretches for part in experiments(stretch, len(inputs), step, even, notes)]
    if not parts:
        raise DataError("too little data: no two rows in sequence have a value for every input")
    kept = [part for part in parts if len(part) >= min(FEWEST_ROWS, max(map(len, parts)))]
    if short := [part.lines[0] for part in parts if len(part) < min(map(len, kept))]:
        notes.append(f"Left out as too short: the experiment at {where(np.array(short))}.")

    if (earlier := _inputs_before(rows, len(inputs), before, notes)) is not None:
        kept[0] = kept[0].after(earlier, step)

    values, lines = np.vstack([part.values for part in kept]).T.copy(), np.concatenate([part.lines for part in kept])
    signals = tuple(
        Signal(table.signal_name(n), table.units[i], v) for n, i, v in zip(names, indices, values, strict=True)
    )
    edges = tuple(accumulate(map(len, kept), initial=0))
    log = Log(signals[: len(inputs)], signals[len(inputs) :], step, clock.unit, lines, edges, tuple(notes))
    return _measured(replace(log, headings=tuple(table.header)))


def _inputs_before(rows: Rows, inputs: int, given: float | Sequence[float] | None, notes: list[str]) -> Array | None:
    """Return the inputs' values before the first sample: as given, or from a row that the next one supersedes."""
    if given is not None:
        values = vector(np.atleast_1d(given), "--before")
        if len(values) not in (1, inputs):
            raise DataError(f"--before has {len(values)} values, but there are {inputs} inputs and disturbances")
        return np.broadcast_to(values, inputs)
    first, second = rows.values[:2, :inputs] if len(rows) > 1 else np.zeros((2, 1))
    if (
        (first != second).any()
        and np.isfinite([first, second]).all()
        and rows.times[0] == rows.times[1] < rows.times[-1]
    ):
        notes.append(f"Row {rows.lines[0]} was taken for the inputs before a step at the first time.")
        return first
    return None


def _usable(
    columns: list[Column], clock: Clock, inputs: int, delimiter: str, decimal: str | None, notes: list[str]
) -> Rows:
    """Return the rows in the chosen range that have a time, and whose inputs are known well enough."""
    lines, values = np.asarray(columns[0].lines), np.column_stack(read_numbers(columns, delimiter, decimal))
    timed = np.isfinite(clock.times)
    if (untimed := ~timed & np.isfinite(values).any(axis=1)).any():
        notes.append(f"Left out for want of a time: {where(lines[untimed])}.")
    kept = (clock.times >= clock.bounds[0]) & (clock.times <= clock.bounds[1])
    if kept.sum() < 3 <= timed.sum():
        first, last = np.nanmin(clock.times), np.nanmax(clock.times)
        raise DataError(
            f"--from and --to leave {kept.sum()} rows; the log runs from {first:g} to {last:g} {clock.unit}".strip()
        )
    if kept.sum() < 3:
        raise DataError(f"too little data: {kept.sum()} rows, the last of them row {lines[-1]}")
    chosen = kept.copy()
    for index, (column, numbers) in enumerate(zip(columns, values.T, strict=True)):
        missing = np.flatnonzero(np.isnan(numbers) & chosen)
        if not len(missing):
            continue
        cells = column.cells()
        bad = np.array([row for row in missing if cells[row].strip()], dtype=int)
        example = f'"{cells[bad[0]][:40]}"' if len(bad) else "an empty cell"
        if len(missing) == chosen.sum():
            raise column.error(bad[0] if len(bad) else missing[0], f"{example} is not a number, nor is any other")
        remedy = "its last value was held" if index < inputs else "the fit leaves those samples out"
        notes.append(f'"{column.label}" has no number in {where(lines[missing])}, such as {example}: {remedy}.')
        if index < inputs:
            # An empty cell means no change, but a run of faults hides what the input did.
            for run in np.split(bad, np.flatnonzero(np.diff(bad) > 1) + 1):
                if len(run) > LONG_GAP // 4:
                    kept[run] = False
                    notes.append(
                        f'Rows {lines[run[0]]} to {lines[run[-1]]} were left out: "{column.label}" is unknown.'
                    )
    return Rows(clock.times, values, lines)[kept & np.isfinite(values).any(axis=1)]


def _measured(log: Log) -> Log:
    """Blank the output readings that are no measurements."""
    notes, warnings = list(log.notes), []
    for signal in log.outputs:
        copies, period = repeats(signal.values)
        if period > 1 and not all(repeats(source.values)[1] % period == 0 for source in log.inputs):
            signal.values[copies] = np.nan
            notes.append(f'"{signal.name}" is renewed only every {period} samples: the fit leaves out the repeats.')
        if (marked := wild(signal.values, [source.values for source in log.inputs])).any():
            jump = f'"{signal.name}" jumps to {signal.values[marked][0]:g} in {where(log.rows[marked])}'
            warnings.append(f"{jump}. That was taken for a bad reading, and left out of the fit.")
            signal.values[marked] = np.nan
    return replace(log, notes=tuple(notes), warnings=tuple(warnings))


def joined(logs: Sequence[Log], names: Sequence[str], asked: Sequence[str]) -> Log:
    """Put the logs of several files end to end, as separate experiments. Their signals were `asked` for so."""
    first = logs[0]
    if len(logs) == 1:
        return first
    for log, name in zip(logs, names, strict=True):
        if abs(log.dt - first.dt) > 0.01 * first.dt or len({log.time_unit, first.time_unit} - {""}) > 1:
            steps = [f"{each.dt:g} {each.time_unit}".strip() for each in (first, log)]
            raise DataError(f"{names[0]} has a sample every {steps[0]}, but {name} every {steps[1]}; fit them apart")
    signals: list[Signal] = []
    warnings = [f"{name}: {text}" for log, name in zip(logs, names, strict=True) for text in log.warnings]
    for column, *parts in zip(asked, *((*log.inputs, *log.outputs) for log in logs), strict=True):
        headed = [(p.name, name, log) for p, name, log in zip(parts, names, logs, strict=True) if p.name != column]
        label = _shared_heading(column, headed, warnings)
        if len(units := sorted({part.unit for part in parts} - {""})) > 1:
            raise DataError(f'"{label}" is in {units[0]} in one file and in {units[1]} in another')
        signals.append(Signal(label, "".join(units), np.concatenate([part.values for part in parts])))
    return replace(
        first,
        inputs=tuple(signals[: len(first.inputs)]),
        outputs=tuple(signals[len(first.inputs) :]),
        rows=np.concatenate([log.rows for log in logs]),
        edges=tuple(accumulate((int(n) for log in logs for n in np.diff(log.edges)), initial=0)),
        notes=tuple(f"{name}: {note}" for log, name in zip(logs, names, strict=True) for note in log.notes),
        warnings=tuple(warnings),
    )


def _shared_heading(column: str, headed: Sequence[tuple[str, str, Log]], warnings: list[str]) -> str:
    """Name a column from its heading in each file where it went by number and has one.

    Numbers are the way to join logs whose tags were renamed, so other headings are a mistake only if they have moved.
    """
    pairs = [(one, other) for one, other in permutations(headed, 2) if plain(one[0]) != plain(other[0])]
    if not pairs:
        return headed[0][0] if headed else column
    moved = [(one, other) for one, other in pairs if find(other[2].headings, one[0])]
    (heading, file, _), (other_heading, other_file, other_log) = (moved or pairs)[0]
    differ = f'{column} is "{heading}" in {file}, but "{other_heading}" in {other_file}'
    if moved:
        place = find(other_log.headings, heading)[0] + 1
        raise DataError(f'column {differ}, where "{heading}" is column {place}; choose the columns by name')
    warnings.append(f"Column {differ}. They were taken for one signal; if they are not, choose the columns by name.")
    return column
