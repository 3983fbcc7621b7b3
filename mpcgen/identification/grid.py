"""From rows at the times that a logger wrote them to experiments on an even grid.

An input keeps its last value until the next is logged. An output is NaN wherever it was not measured.

Two first rows with the same time and different inputs are read as a step at that time.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpcgen.identification.errors import Array, DataError

LONG_GAP = 20  # samples; a quarter of this if an input changed meanwhile
MOST_SAMPLES = 10_000_000


@dataclass(frozen=True)
class Rows:
    """Rows of a log: their times, their `lines` in the file, and a column of `values` per input, then per output."""

    times: Array
    values: Array
    lines: np.ndarray

    def __getitem__(self, kept: np.ndarray | slice) -> "Rows":
        return Rows(self.times[kept], self.values[kept], self.lines[kept])

    def __len__(self) -> int:
        return len(self.times)

    def after(self, inputs: Array, dt: float) -> "Rows":
        """Begin with one more sample, which has these inputs and no measurement."""
        row = np.append(inputs, np.full(self.values.shape[1] - len(inputs), np.nan))
        times, lines = np.append(self.times[0] - dt, self.times), np.append(self.lines[0], self.lines)
        return Rows(times, np.vstack([row, self.values]), lines)

    def cut(self, before: np.ndarray) -> list["Rows"]:
        return [self[first:stop] for first, stop in pairwise([0, *before, len(self)])]


def where(lines: np.ndarray) -> str:
    """Name the first of some rows, and count the others."""
    return f"row {lines[0]}" + (f" and {len(lines) - 1} more" if len(lines) > 1 else "")


def in_order(rows: Rows, notes: list[str]) -> list[Rows]:
    """Return stretches whose times rise: repeats are dropped, strays sorted, and a clock that goes back starts anew."""
    steps = np.diff(rows.times)
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows, steps = rows[::-1], -steps[::-1]
    if np.all(steps > 0):
        return [rows]
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0.0
    stretches = [rows]
    if np.mean(steps < 0) < 0.05:
        before, now, after = rows.times[:-2], rows.times[1:-1], rows.times[2:]
        stray = np.pad((before < after) & (np.abs(now - np.clip(now, before, after)) > 3 * usual), 1)
        if stray.any():
            notes.append(f"Left out for a time that is out of sequence: {where(rows.lines[stray])}.")
        rows = rows[~stray]
        stretches = []
        for part in rows.cut(np.flatnonzero(np.diff(rows.times) < -3 * usual) + 1):
            if stretches and _continues(stretches[-1], part):
                last = stretches.pop()
                part = Rows(
                    *(np.concatenate([getattr(last, k), getattr(part, k)]) for k in ("times", "values", "lines"))
                )
            elif stretches:
                notes.append(f"The time goes back at row {part.lines[0]}, so a separate experiment starts there.")
            stretches.append(part)
    if any(np.any(np.diff(part.times) < 0) for part in stretches):
        notes.append("The rows were sorted by time.")
    return [_merged(part[np.argsort(part.times, kind="stable")], notes) for part in stretches]


def _continues(first: Rows, second: Rows) -> bool:
    """Tell whether two stretches are one test: they hold different tags, or agree wherever their times do."""
    if not (np.isfinite(first.values).any(axis=0) & np.isfinite(second.values).any(axis=0)).any():
        return True
    _, here, there = np.intersect1d(first.times, second.times, return_indices=True)
    apart = second.times.max() < first.times.min()
    return bool(apart or (len(here) and not np.any(np.abs(first.values[here] - second.values[there]) > 0)))


def _merged(rows: Rows, notes: list[str]) -> Rows:
    """Make one row of those with the same time. Of two readings, the later stands."""
    fresh = np.append(True, np.diff(rows.times) > 0)
    if fresh.all():
        return rows
    group = np.cumsum(fresh) - 1
    values = np.full((group[-1] + 1, rows.values.shape[1]), np.nan)
    repeated = np.zeros(len(rows), dtype=bool)
    for column, logged in zip(values.T, rows.values.T, strict=True):
        known = np.flatnonzero(np.isfinite(logged))
        repeated[known[1:][np.diff(group[known]) == 0]] = True
        last = known[np.append(np.diff(group[known]) > 0, True)[: len(known)]]
        column[group[last]] = logged[last]
    if (clash := (np.abs(rows.values - values[group]) > 0).any(axis=1)).mean() > 0.2:
        raise DataError(
            f"{where(rows.lines[clash])}: the time repeats with other values. Log it with more digits, or give "
            "--time none and --dt if the rows are evenly spaced"
        )
    if repeated.any():
        notes.append(f"Of rows with the same time, the last was kept: {where(rows.lines[repeated])}.")
    return Rows(rows.times[fresh], values, rows.lines[fresh])


def sample_time(stretches: list[Rows]) -> tuple[float, bool]:
    """Return the sample time, and whether the rows keep to it, apart from slight jitter and missing rows."""
    steps = np.concatenate([np.diff(part.times) for part in stretches])
    if len(steps) < 2:
        raise DataError("too little data: the time does not advance")
    own = [
        np.concatenate([np.diff(part.times[np.isfinite(part.values[:, index])]) for part in stretches])
        for index in range(stretches[0].values.shape[1])
    ]
    usual = min(np.quantile(each, 0.25, method="lower") for each in [e for e in own if len(e) >= 20] or [steps])
    usual = np.median(near) if len(near := steps[(steps > 0.5 * usual) & (steps < 1.7 * usual)]) else usual
    counts = np.round(steps / usual)
    even = np.mean((np.abs(steps / usual - counts) < 0.3) & (counts > 0) | (counts > LONG_GAP)) > 0.9
    short = counts <= LONG_GAP
    if not even or not counts[short].any():
        return float(f"{usual:.2g}"), False
    # The mean step, with no more digits than the times' own rounding and jitter support.
    step = float(steps[short].sum() / counts[short].sum())
    scatter = np.abs(np.cumsum(steps[short] - step * counts[short])).max()
    slack = 2 * (scatter + np.spacing(np.abs(stretches[0].times).max())) / counts[short].sum()
    slack = min(slack, 0.005 * step)
    return next(rounded for digits in range(17) if abs((rounded := float(f"{step:.{digits}e}")) - step) <= slack), True


def experiments(rows: Rows, inputs: int, dt: float, even: bool, notes: list[str]) -> list[Rows]:
    """Split a stretch at its long gaps, and put each part on the grid."""
    values = rows.values.copy()
    for column in values.T[:inputs]:
        column[:] = column[np.maximum.accumulate(np.where(np.isfinite(column), np.arange(len(column)), 0))]
    known = np.asarray(np.isfinite(values[:, :inputs]).all(axis=1))
    if np.isfinite(values[~known, inputs:]).any():
        notes.append(f"Left out, since an input has no value yet: {where(rows.lines[~known])}.")
    rows = Rows(rows.times, values, rows.lines)[known]
    if len(rows) < 2:
        return []
    steps = np.diff(rows.times) / dt
    if even and np.mean(steps < 1.5) > 0.9:
        moved = (np.diff(rows.values[:, :inputs], axis=0) != 0).any(axis=1)
        gaps = np.flatnonzero(steps > np.where(moved, LONG_GAP / 4, LONG_GAP) + 0.5) + 1
    else:  # logged on change, so a silence may only mean that nothing happened
        gaps = np.flatnonzero(steps > max(LONG_GAP, 10 * np.quantile(steps, 0.95), 0.2 * steps.sum())) + 1
    if len(gaps):
        notes.append(f"A long gap starts a separate experiment at {where(rows.lines[gaps])}.")
    return [_on_grid(part, inputs, dt, even, notes) for part in rows.cut(gaps) if len(part) > 1]


def _on_grid(rows: Rows, inputs: int, dt: float, even: bool, notes: list[str]) -> Rows:
    position = (rows.times - rows.times[0]) / dt
    if position[-1] > MOST_SAMPLES:
        raise DataError(f"more than {MOST_SAMPLES:,} samples of {dt:g}; choose a part with --from and --to")
    slots = np.append(0, np.cumsum(np.round(np.diff(position)))).astype(int)
    if not (counted := even and np.abs(slots - position).max() < 2):
        slots = np.round(position).astype(int)
    grid = np.arange(slots[-1] + 1)
    latest = np.searchsorted(slots, grid, side="right") - 1
    values = rows.values[latest]
    if not counted:
        # An input's mean over each sample keeps the moment of a step.
        ends = np.append(position, position[-1] + 2)
        for column, logged in zip(values.T[:inputs], rows.values.T, strict=False):
            area = np.append(0, np.cumsum((logged - logged[0]) * np.diff(ends)))
            mean = logged[0] + np.diff(np.interp(np.arange(len(grid) + 1), ends, area))
            held = logged[np.searchsorted(position, grid + 1e-6, side="right") - 1]
            column[:] = np.where(np.abs(mean - held) > 1e-5 * np.ptp(logged), mean, held)
    for column, logged in zip(values.T[inputs:], rows.values.T[inputs:], strict=True):
        known = np.flatnonzero(np.isfinite(logged))
        known = known[np.argsort(np.abs(position - slots)[known], kind="stable")]
        filled, nearest = np.unique(slots[known], return_index=True)
        column[:] = np.nan
        column[filled] = logged[known[nearest]]

    if not counted:
        notes.append(f"The rows are unevenly spaced, so each reading went to the nearest multiple of {dt:g}.")
    elif (missing := np.diff(slots) > 1).any():
        count = len(grid) - len(np.unique(slots))
        before = where(rows.lines[1:][missing])
        notes.append(f"Missing samples, over which the inputs were held: {count}, before {before}.")
    if counted and (late := np.abs(np.diff(position - slots)) > 0.1).any():
        notes.append(f"Times were moved to the nearest sample: {where(rows.lines[1:][late])}.")
    return Rows(rows.times[0] + grid * dt, values, rows.lines[latest])
