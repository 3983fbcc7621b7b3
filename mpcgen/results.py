"""What the entry points behind the commands have in common: their results, their progress and their refusals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from mpcgen.display import Screen

#: Opens a piece of work with its description and number of steps, and gives the function to call after each step.
Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


class UsageError(ValueError):
    """A request that cannot be carried out, although the problem itself is sound."""


def silent(description: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    """Show no progress."""
    return nullcontext(lambda: None)


class Result:
    """The outcome of a command's work. It prints as the command does, in a terminal and in a notebook."""

    @property
    def passed(self) -> bool:
        """Whether every check held."""
        return bool(self._facts().get("passed", True))

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON report, with its format version. A number that is not finite becomes None."""
        return plain({"format": 1, **self._facts()})

    def to_pandas(self) -> Any:
        """Return the main table as a `pandas.DataFrame`."""
        return data_frame(self._table())

    def __repr__(self) -> str:
        from mpcgen.display import as_text  # Rich is slow to import

        return as_text(self._show)

    def _repr_html_(self) -> str:
        from mpcgen.display import as_html

        return as_html(self._show)

    def _facts(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def _show(self, out: Screen) -> None:
        raise NotImplementedError

    def _table(self) -> Any:
        """Return columns by name, or a list of rows."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Summary(Result):
    """A result that holds nothing but its report."""

    report: Mapping[str, Any]

    def _facts(self) -> Mapping[str, Any]:
        return self.report

    def _show(self, out: Screen) -> None:
        for key, value in self.to_dict().items():
            out.print(f"{key}: {value}")


def data_frame(table: Any) -> Any:
    """Return columns by name, or a list of rows, as a data frame."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas. to_dict() gives plain data without it") from None
    return pandas.DataFrame(table)


def plain(value: Any) -> Any:
    """Return a report in the types of strict JSON."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if value is None or type(value) is str:
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
