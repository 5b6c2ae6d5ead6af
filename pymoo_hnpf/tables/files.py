"""The cells of a CSV, text or Excel file. Only the task's names tell which reading is right."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # An .xlsx or .ods starts so, and an .xls so.
SEPARATORS = ",;\t| "
# The library ranks the encodings of one group. A later group is for names that need it.
ENCODINGS = (
    ["utf_8"],
    ["utf_16", "utf_16_le", "cp1252", "cp1250", "cp1251", "cp932", "gbk", "mac_roman"],
    ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp949", "cp950", "cp850"],
)


class Grid(NamedTuple):
    rows: list[list[Any]]
    separator: str = ""  # Only a text file has one.


def sheets_of(path: Path, content: bytes) -> dict[str, Iterable[Grid]]:
    """For each sheet of the file, the ways to read it. A text file has one sheet."""
    from python_calamine import CalamineError, CalamineWorkbook

    if not content.startswith(WORKBOOKS):
        texts = (text for group in ENCODINGS for text in _decoded(content, group))
        return {"": (_split(text, mark) for text in texts for mark in SEPARATORS)}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = map(book.get_sheet_by_name, book.sheet_names)
        return {sheet.name: [Grid(sheet.to_python(skip_empty_area=False))] for sheet in sheets}
    except CalamineError as error:
        raise ValueError(f"{path} cannot be opened ({error}). Save it again, or as CSV.") from None


def _decoded(content: bytes, encodings: list[str]) -> Iterable[str]:
    """The likeliest text comes first. Among equals, the commoner encoding does."""
    from charset_normalizer import from_bytes

    found = from_bytes(content, cp_isolation=encodings, threshold=1)
    in_order = (own for name in encodings for own in found if name in own.could_be_from_charset)
    return map(str, sorted(in_order, key=lambda own: own.chaos))


def _split(text: str, separator: str) -> Grid:
    """NumPy writes a header after a #."""
    lines = (
        line.removeprefix("# ").rstrip(" \n") + "\n" for line in io.StringIO(text, newline=None)
    )
    try:
        return Grid(list(csv.reader(lines, delimiter=separator, skipinitialspace=True)), separator)
    except csv.Error:
        return Grid([])
