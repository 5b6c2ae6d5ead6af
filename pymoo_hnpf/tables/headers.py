"""Finds the problem's columns in a table, or the reason why they are not there."""

import re
from typing import Any

from ..task import Names, folded, listed
from .cells import ESCAPED

SEPARATORS = ";\t|, "
TOP_ROWS = 20  # A title and its notes fill less than a screen.
LISTED = 12  # This many names fill about two lines of a message.


def places(header: list[Any], names: Names, rows: list[list[Any]], argument: str) -> list[int]:
    """For each variable and output, the place of its column."""
    found = _matches(header, names)
    # pandas renames the second of two equal headers.
    renamed = {
        folded(re.sub(r"\.\d+$", "", t)) for t in map(str, header) if re.search(r"\.\d+$", t)
    }
    renamed -= {folded(re.sub(r"\.\d+$", "", str(t))) for t in names.titles if "." in str(t)}
    for title, own in zip(names.titles, found, strict=True):
        if len(own) > 1 or (own and folded(header[own[0]]) in renamed):
            raise ValueError(f"{argument} has two columns for {title!r}. Remove or rename one.")
    if missing := [title for title, own in zip(names.titles, found, strict=True) if not own]:
        raise ValueError(
            f"{argument} has no column for {_listed(missing)}. Its columns are {_listed(header)}."
            f" {_remedy(header, names, rows)}"
        )
    return [own[0] for own in found]


def _matches(header: list[Any], names: Names) -> list[list[int]]:
    """Find each column by its name, or else its key. Case counts only to tell two apart."""
    loose, exact = dict[str, list[int]](), dict[str, list[int]]()
    for place, title in enumerate(header):
        loose.setdefault(ESCAPED.sub("", folded(title)), []).append(place)
        exact.setdefault(str(title).strip(), []).append(place)
    titles, found = [folded(title) for title in names.titles], []
    for title, key in zip(names.titles, names.keys, strict=True):
        own = exact.get(str(title).strip(), [])
        if titles.count(folded(title)) == 1:
            own = own if len(own) == 1 else loose.get(folded(title), [])
        found.append(own or ([] if folded(key) in titles else loose.get(folded(key), [])))
    return found


def _remedy(header: list[Any], names: Names, rows: list[list[Any]]) -> str:
    def n_found(cells: list[Any]) -> int:
        return sum(map(bool, _matches(cells, names)))

    lines = [header, *rows[:TOP_ROWS]]
    for number, line in enumerate(lines):
        above = "The names are further down, below a title. Skip the lines above them: skiprows=."
        if number and n_found(line) > max(n_found(header), len(names.keys) / 2):
            return above
        for separator in SEPARATORS:
            parts = [part.strip('"') for cell in line for part in str(cell).split(separator)]
            if n_found(parts) > max(n_found(header), len(names.keys) / 2):
                advice = f"The file has another separator. Read it with sep={separator!r}."
                return f"{advice} {above}" if number else advice
    if any(re.search("[ÃÂ][\x80-\xbf]|\ufffd|\x00|ï»¿", str(title)) for title in header):
        return "The file seems to have another encoding. Read it with encoding=."
    return "Rename its columns, or give theirs as HNPF(names=...)."


def _listed(titles: list[Any]) -> str:
    return listed(list(map(repr, titles)), LISTED)
