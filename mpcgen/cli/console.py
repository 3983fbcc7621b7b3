"""Output shared by the commands: text that is never read as markup, tables, progress and JSON."""

from __future__ import annotations

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

_json_streams: list[TextIO] = []


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints strings as they are. For colour, pass `style=` or a `rich.text.Text`."""
    stream = sys.stderr if stderr else sys.stdout
    # A file or a pipe has no width, and a number cut to fit one would be wrong.
    width = None if stream.isatty() else 240
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def table(*headers: str, labels: int = 1) -> Table:
    """Return an empty table whose first `labels` columns are text and whose others are numbers."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        result.add_column(header, justify="left" if index < labels else "right", overflow="fold")
    return result


@contextlib.contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Show a bar on stderr, if that is a terminal, and yield the function that advances it by one."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    shown = sys.stderr.isatty()
    with Progress(
        *columns, console=console(stderr=True), transient=True, disable=not shown, refresh_per_second=2
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


@contextlib.contextmanager
def only_json_on_stdout() -> Iterator[None]:
    """Send everything but `print_json` to stderr: a problem file may print, too."""
    _json_streams.append(sys.stdout)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _json_streams.pop()


def print_json(report: Mapping[str, Any]) -> None:
    """Print a report as strict JSON, with its format version. A number that is not finite becomes null."""
    stream = _json_streams[-1] if _json_streams else sys.stdout
    print(json.dumps(_plain({"format": 1, **report}), indent=2, allow_nan=False), file=stream)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
