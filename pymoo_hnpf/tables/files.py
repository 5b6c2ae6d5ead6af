"""The cells of a CSV, text or Excel file. Only the task's names tell which reading is right."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

WORKBOOKS = ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"
SEPARATORS = ",;\t| "
# Where two of these fit equally well, the earlier is taken.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le"]
ENCODINGS += ["cp1252", "cp1250", "cp1251", "cp932", "gbk", "mac_roman"]

Grid = list[list[Any]]


def sheets_of(path: Path, content: bytes) -> dict[str, Iterable[Grid]]:
    """For each sheet of the file, the ways to read it. A text file has one sheet."""
    from charset_normalizer import from_bytes
    from python_calamine import CalamineError, CalamineWorkbook

    if path.suffix.lower() not in WORKBOOKS:
        texts = sorted(from_bytes(content, cp_isolation=ENCODINGS, threshold=1), key=_unlikeliness)
        return {"": (_split(str(text), mark) for text in texts for mark in SEPARATORS)}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return {name: [book.get_sheet_by_name(name).to_python(False)] for name in book.sheet_names}
    except CalamineError as error:
        raise ValueError(f"{path} cannot be opened ({error}). Save it again, or as CSV.") from None


def _unlikeliness(text: Any) -> tuple[float, int]:
    return text.chaos, min(map(ENCODINGS.index, text.could_be_from_charset))


def _split(text: str, separator: str) -> Grid:
    lines = io.StringIO(text, newline=None)
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
