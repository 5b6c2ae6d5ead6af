"""Finds the row that has the task's names, and sees that the rows below keep to its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

from ..task.names import folded, listed
from .cells import as_typed

TOP_ROWS = 100  # A title and its notes fill less than two screens.
LISTED = 12  # This many names fill about two lines of a message.
A_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,e+-]*$")
OPEN_QUOTE = "{} has a quotation mark in {} that takes in the rows below it. Remove that mark."
LONG = (
    "{} has more cells than its header in {}. Put quotes around any cell that holds the separator,"
    " as a decimal comma may, or name the column."
)
SHORT = (
    "{} has fewer cells than its header in {}, and spaces do not show which are missing. Write NA"
    " in an empty cell, and put quotes around a name of several words."
)


class Header(NamedTuple):
    cells: list[Any]
    row: int
    places: list[list[int]]  # These are the columns that bear each name.

    @classmethod
    def best_of(cls, grid: list[list[Any]], titles: list[Any], keys: Sequence[Any]) -> "Header":
        """The first of the top rows that has the most names."""
        best = cls([], 0, [[] for _ in titles])
        for row, cells in enumerate(grid[:TOP_ROWS]):
            header = cls(cells, row, _matches(cells, titles, keys))
            best = header if header.n_found > best.n_found or not any(best.cells) else best
            if best.n_found == len(titles):
                break
        return best

    @property
    def n_found(self) -> int:
        return sum(map(bool, self.places))

    def width_above(self, rows: list[list[Any]]) -> int:
        """The number of columns, without those at the end that only trailing separators make."""
        filled = (j for row in (self.cells, *rows) for j, cell in enumerate(row) if str(cell))
        return min(max(filled) + 1, len(self.cells))

    def checked_places(self, titles: list[Any], argument: str, remedy: str) -> list[int]:
        # pandas renames the second of two equal headers.
        texts = set(map(as_typed, self.cells)) - set(map(as_typed, titles))
        for title, own in zip(titles, self.places, strict=True):
            if len(own) > 1 or (own and f"{as_typed(self.cells[own[0]])}.1" in texts):
                raise ValueError(f"{argument} has two columns for {title!r}. Remove or rename one.")
        missing = [repr(title) for title, own in zip(titles, self.places, strict=True) if not own]
        if missing:
            found = listed([repr(str(cell)[:100]) for cell in self.cells], LISTED) or "none"
            raise ValueError(
                f"{argument} has no column for {listed(missing, LISTED)}. Its columns are {found}."
                f" Rename them, or give their names as HNPF(names=...).{remedy}"
            )
        return [own[0] for own in self.places]


def misaligned(header: Header, rows: list[list[Any]], separator: str) -> dict[str, list[bool]]:
    """The rows of a text file whose cells have left their columns, under each fault's message."""
    width, last = len(header.cells), max(map(max, header.places))
    is_run = [any(A_NUMBER.match(str(cell)) for cell in row) for row in rows] if separator else []
    usual = max(width, min(map(len, compress(rows, is_run)), default=0))
    # A number that is split in two pushes a result into the next column, even if that was empty.
    is_long = [
        any(row[width:]) or (len(row) > usual and any(map(A_NUMBER.match, row[last + 1 :])))
        for row in rows
    ]
    is_short = [own and len(row) < width for row, own in zip(rows, is_run, strict=False)]
    cells = re.compile(rf"\n(.*\d{re.escape(separator)}){{{len(header.places) // 2}}}")
    has_rows = [any(map(cells.search, row)) for row in rows] if separator else []
    return {OPEN_QUOTE: has_rows, LONG: is_long, SHORT: is_short * (separator == " ")}


def _matches(header: list[Any], titles: list[Any], keys: Sequence[Any]) -> list[list[int]]:
    """Find each column by its name, or else its key. Case counts only to tell two apart."""
    loose, exact = dict[str, list[int]](), dict[str, list[int]]()
    for place, cell in enumerate(header):
        loose.setdefault(as_typed(cell), []).append(place)
        exact.setdefault(str(cell).strip(), []).append(place)
    uses, found = Counter(map(folded, titles)), []
    for title, key in zip(titles, keys, strict=True):
        own = exact.get(str(title).strip(), [])
        if uses[folded(title)] == 1:
            own = own if len(own) == 1 else loose.get(folded(title), [])
        own = own or ([] if folded(key) in uses else loose.get(folded(key), []))
        found.append(own or next(filter(None, map(loose.get, _in_optuna(title, key))), []))
    return found


def _in_optuna(title: Any, key: Any) -> list[str]:
    """What `trials_dataframe()` may call that column."""
    number = re.fullmatch(r"f(\d+)", str(key))
    own = [f"{kind}_{name}" for kind in ("params", "values", "user_attrs") for name in (title, key)]
    own += [f"values_{int(number[1]) - 1}", "value"][: 1 + (key == "f1")] if number else []
    return list(map(folded, own))
