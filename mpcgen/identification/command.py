"""The work of `identify`: from a log to a model, its plot and a problem file."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mpcgen import _host
from mpcgen._arguments import file, flag, listed, wrong
from mpcgen.display import Screen, figure, progress
from mpcgen.identification import view
from mpcgen.identification.errors import DataError
from mpcgen.identification.experiment import Identified, identify_log
from mpcgen.identification.logfile import Log, joined, read_log
from mpcgen.identification.plots import FORMATS, draw, picture, printable
from mpcgen.identification.problem_file import signal_names
from mpcgen.identification.report import report
from mpcgen.identification.sampling import NO_TIME
from mpcgen.identification.table import find
from mpcgen.identification.timestamps import ORDERS
from mpcgen.problem import Problem
from mpcgen.problem.values import is_number
from mpcgen.results import Result, UsageError

Names = str | int | Sequence[str | int]


@dataclass(frozen=True, repr=False)
class Identification(Result):
    """A model that was fitted to a log. It has not `passed` if a problem file was asked for and none works."""

    _model: Identified
    _source: str
    _problem_file: Path | None = None
    _plot_file: Path | None = None
    _refusal: str | None = None

    @cached_property
    def problem(self) -> Problem:
        """The problem that `out` would hold. Raises `ValueError`, with the cause, if none works."""
        from mpcgen.identification.trial import working_problem

        return working_problem(self._model, self._source)[1]

    def plot(self) -> Any:
        """Draw the step responses, and the model's outputs beside the log."""
        return draw(self._model, figure)

    def _show(self, out: Screen) -> None:
        self._show_model(out)
        self._show_doubts(out)

    def _show_model(self, out: Screen) -> None:
        view.show(self._model, self._plot_file, self._problem_file, out)

    def _show_doubts(self, out: Screen) -> None:
        view.show_doubts(self._model, self._refusal, out)

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"output": output["name"], **path, "held_out_r2": output["held_out_r2"]}
            for output in self.to_dict()["outputs"]
            for path in filter(None, output["paths"])
        ]

    def _facts(self) -> Mapping[str, Any]:
        paths = {"problem_file": self._problem_file, "plot": self._plot_file}
        files = {key: path and str(path) for key, path in paths.items()}
        outcome = {"passed": self._refusal is None, "refusal": self._refusal}
        return report(self._model, signal_names(self._model.log)) | files | outcome


def identify(
    data: Any,
    inputs: Names,
    outputs: Names,
    *,
    disturbances: Names | None = (),
    out: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    force: bool = False,
    order: int | None = None,
    delays: Sequence[int] | int | None = None,
    terms: Sequence[int] | int | None = None,
    integrating: Names | bool | None = None,
    holdout: float = 0.3,
    time: str | int | None = None,
    dt: float | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    before: float | Sequence[float] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Identification:
    """Fit a model to logged data, as `mpcgen identify` does, and write the files asked for.

    Parameters
    ----------
    data
        A path, a data frame or a dictionary of columns; or a list of these, for separate experiments.
    inputs, outputs, disturbances
        Columns, by name or by number from 1.
    integrating
        The outputs that integrate; True for all, and False for none.
    start, stop
        The command's `--from` and `--to`. All other keywords are named as its options are.
    decimal
        "." or ",".

    Raises
    ------
    ValueError
        If the data cannot be read, or cannot determine a model.
    """
    given = list(data) if isinstance(data, list | tuple | Iterator) else [data]
    sources = [Path(source) if isinstance(source, str | os.PathLike) else source for source in given]
    moved, responding = _names("inputs", inputs), _names("outputs", outputs)
    measured = [] if disturbances is None else _names("disturbances", disturbances)
    if not (sources and moved and responding):
        raise UsageError("identify needs data, at least one input and at least one output")
    if isinstance(integrating, bool | np.bool_):
        integrating = responding if integrating else ()
    integrators = None if integrating is None else _names("integrating", integrating)
    problem_path, plot_path, force = file("out", out), file("plot", plot), flag("force", force)
    _check_destinations([source for source in sources if isinstance(source, Path)], problem_path, plot_path, force)
    timing, layout = _timing(time, dt, start, stop, before), _layout(sheet, decimal, date_order, encoding)

    labels = [str(s) if isinstance(s, Path) else f"table {k}" for k, s in enumerate(sources, 1)]
    with progress("identifying", len(sources) + len(responding)) as advance:
        logs: list[Log] = []
        for source, label in zip(sources, labels, strict=True):
            with _blaming(label):
                logs.append(read_log(source, moved + measured, responding, **timing, **layout))
            advance()
        with _blaming(", ".join(labels)):
            log = replace(joined(logs, labels, moved + measured + responding), disturbances=len(measured))
            levels = None if integrators is None else _integrators(integrators, responding, log)
            model = identify_log(
                log, order=order, delays=delays, terms=terms, integrating=levels, holdout=holdout, advance=advance
            )
    origin, refusal = ", ".join(Path(label).name for label in labels), None
    if plot_path:
        _write(plot_path, picture(model, plot_path.suffix[1:].lower()))
    if problem_path:
        from mpcgen.identification.trial import working_problem

        try:
            text, _ = working_problem(model, origin)
        except DataError as error:
            problem_path, refusal = None, f"{problem_path} was not written: {error}."
        else:
            _write(problem_path, text.encode())
    return Identification(model, origin, problem_path, plot_path, refusal)


def _names(option: str, given: Names) -> list[str]:
    names = listed(given)
    if not all(isinstance(name, str) or is_number(name) for name in names):
        raise wrong(option, "the name or the number of a column, or a list of these", given)
    return list(map(str, names))


def _integrators(names: list[str], asked: list[str], log: Log) -> list[str]:
    """Return the log's names for some outputs. Each may be given as it was `asked` for, or by its heading."""
    own = [signal.name for signal in log.outputs]
    found = []
    for name in names:
        if len(places := find(asked, name) or find(own, name)) == 1:
            found.append(own[places[0]])
        elif names != ["none"]:
            raise UsageError(printable(f'--integrating: "{name}" is not among the outputs, {", ".join(own)}'))
    return found


def _timing(time: Any, dt: Any, start: Any, stop: Any, before: Any) -> dict[str, Any]:
    if not (time is None or isinstance(time, str) or is_number(time)):
        raise wrong("time", f'the name or the number of a column, or "{NO_TIME}"', time)
    if dt is not None and not (is_number(dt) and 0 < dt < math.inf):
        raise wrong("dt", "a positive number", dt)
    if before is not None and not all(map(is_number, before := listed(before))):
        raise wrong("before", "a number for each input and disturbance, or one for all", before)
    bounds = {"start": _moment("start", start), "stop": _moment("stop", stop)}
    dt = dt and float(str(dt) if isinstance(dt, np.floating) else dt)  # a single-precision 0.1 stays 0.1
    return {"time": None if time is None else str(time), "dt": dt, "before": before, **bounds}


def _moment(option: str, value: Any) -> Any:
    """A date is read as a log's own would be. A duration is refused, since the log's unit of time may be unknown."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.date | datetime.time):
        return str(value)
    if isinstance(value, np.timedelta64) or not (value is None or isinstance(value, str) or is_number(value)):
        raise wrong(option, "a number on the log's time scale, or a date and time", value)
    return value


def _layout(sheet: Any, decimal: Any, date_order: Any, encoding: Any) -> dict[str, Any]:
    for option, value, choices in (("decimal", decimal, (".", ",")), ("date_order", date_order, tuple(ORDERS))):
        if value is not None and not (isinstance(value, str) and value in choices):
            raise wrong(option, " or ".join(map(repr, choices)), value)
    for option, value, wanted in (("sheet", sheet, "a sheet's name"), ("encoding", encoding, 'a name like "cp1250"')):
        if not isinstance(value, str | None):
            raise wrong(option, wanted, value)
    return {"sheet": sheet, "decimal": decimal, "date_order": date_order, "encoding": encoding}


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise UsageError(printable(f"{source}: {error}")) from None


def _check_destinations(data: Sequence[Path], out: Path | None, plot: Path | None, force: bool) -> None:
    if force and not (out or plot):
        raise UsageError("--force needs --out or --plot")
    for option, path, suffixes in (("--out", out, ("py",)), ("--plot", plot, FORMATS)):
        if path is None:
            continue
        if path.exists() and any(log.exists() and path.samefile(log) for log in data):
            raise UsageError(f"{option} {path} is the data file; choose another name")
        if path.suffix[1:].lower() not in suffixes or path.is_dir():
            raise UsageError(f"{option} {path} must name a file that ends in .{' or .'.join(suffixes)}")
        if os.path.lexists(path) and not force:
            raise UsageError(f"{path} exists; choose another name, or give --force to replace it")


def _write(path: Path, content: bytes) -> None:
    try:
        _host.write_whole(path, content)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
