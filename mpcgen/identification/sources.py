"""The bytes of a log as delimited text, whether it is a text file, a workbook, or columns in memory."""

import csv
import io
import warnings
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from mpcgen.identification.errors import DataError

MAX_BYTES = 1_000_000_000


def texts(source: Any) -> list[tuple[str, bytes]]:
    """Return each table in a source with its name: a workbook has one per sheet, and all else one without a name."""
    if not isinstance(source, Path):
        return [("", _from_columns(source))]
    try:
        with source.open("rb") as file:
            data = file.read(MAX_BYTES + 1) if source.stat().st_size <= MAX_BYTES else None
    except OSError as error:
        raise DataError(f"cannot read it: {error.strerror}") from None
    if data is None or len(data) > MAX_BYTES:
        raise DataError(f"larger than {MAX_BYTES // 10**6} MB; keep only the rows and columns of the test")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise DataError("this is an old or locked workbook, or an archive; save it as .xlsx or CSV")
    if not data.strip():
        raise DataError("the file is empty")
    return [("", data.removesuffix(b"\x1a"))]


def as_text(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> bytes:
    """Write rows of values as CSV, a line each."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter.replace(" ", ","), lineterminator="\n").writerows(
        map(_cell, row) for row in rows
    )
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if isinstance(value, timedelta | np.timedelta64):
        return str(np.timedelta64(value) / np.timedelta64(1, "s"))
    if value is None or value is np.ma.masked or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    return value.isoformat(" ") if isinstance(value, datetime) else " ".join(str(value).split())


def _sheets(data: bytes) -> list[tuple[str, bytes]]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [(sheet.title, as_text(sheet.iter_rows(values_only=True))) for sheet in book.worksheets]
    except Exception:  # a damaged file raises whatever its zip or XML reader does
        raise DataError("this is an archive or a damaged workbook; save it as .xlsx or CSV") from None
    if not (filled := [(name, text) for name, text in sheets if text.strip(b',"\n')]):
        raise DataError("the workbook is empty")
    return filled


def _from_columns(source: Any) -> bytes:
    """Take a dictionary of columns, or a data frame, whose index counts if it has a name or holds times."""
    try:
        columns = {str(name): list(source[name]) for name in source.keys()}  # noqa: SIM118 (a frame is no dictionary)
    except (AttributeError, TypeError):
        raise DataError("the data must be a path, a data frame or a dictionary of columns") from None
    index = getattr(source, "index", None)
    if index is not None and (index.name or index.dtype.kind in "mM"):
        columns = {str(index.name or "time"): list(index)} | columns
    if len(lengths := {len(column) for column in columns.values()}) != 1:
        raise DataError(f"the columns must have one length, not {sorted(lengths)}")
    return as_text([list(columns), *zip(*columns.values(), strict=True)])
