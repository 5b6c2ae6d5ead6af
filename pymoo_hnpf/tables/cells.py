"""Reads one cell of a table. What cannot be read raises `ValueError` with the cause.

An empty cell of a file is "". One of a pandas table is None, as it may have held a word like "NA".
"""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..task import folded, listed
from ..task.space import Space

NO_VALUE = {"", "none", "na", "n/a", "#n/a", "null", "nan", "<na>", "-", "–", "—"}
TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}
PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,' ’])\d{3}((?P=group)\d{3})*(?P<rest>[.,]\d*)?"
)
# A spreadsheet takes a text that starts so for a formula, and an apostrophe prevents that.
ESCAPED = re.compile(r"^'(?=[-+=@])")
LISTED = 8  # This many options fill about a line of a message.


def as_typed(cell: Any) -> str:
    return ESCAPED.sub("", folded(cell).replace("\u2212", "-"))


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and as_typed(cell) in NO_VALUE)


@dataclass(frozen=True)
class Numbers:
    """How a table writes its numbers, as far as the cells that have only one reading show it."""

    decimal_marks: frozenset[str] = frozenset()
    group_marks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[Any]) -> "Numbers":
        each = (_readings(cell) for cell in {cell for cell in cells if isinstance(cell, str)})
        sure = [readings[0] for readings in each if len(readings) == 1]
        decimal_marks = frozenset(own.decimal for own in sure) - {""}
        return cls(decimal_marks, frozenset(own.group for own in sure))

    def __call__(self, cell: Any) -> float:
        if isinstance(cell, Real | Decimal | np.bool_):
            return float(cell)
        if len(readings := _readings(cell)) < 2:
            if not readings:
                raise ValueError("is not a number")
            return readings[0].value
        small, large = readings
        marks = self.decimal_marks or {"."}  # Unless a table shows otherwise, a point is decimal.
        if marks == {small.decimal} or small.decimal == "." in marks:
            return small.value
        if large.group in self.group_marks - self.decimal_marks:
            return large.value
        raise ValueError(f"could be {small.value:g} or {large.value:g}; write it as one of those")

    def or_nan(self, cell: Any) -> float:
        try:
            return self(cell)
        except ValueError:
            return np.nan


class _Reading(NamedTuple):
    value: float
    decimal: str
    group: str


def _readings(cell: Any) -> list[_Reading]:
    """A text such as 1,140 has two: with a decimal mark, and with one between thousands."""
    text, found = as_typed(cell), []
    if PLAIN.fullmatch(plain := text.replace(",", ".")):
        found.append(_Reading(float(plain), "".join(set(text) & set(".,")), ""))
    if match := GROUPED.fullmatch(text):
        decimal, group = (match["rest"] or "")[:1], match["group"]
        if decimal != group:
            found.append(_Reading(float(text.replace(group, "").replace(",", ".")), decimal, group))
    return found


def setting_reader(space: Space, column: int, numbers: Numbers) -> Callable[[Any], float]:
    """It gives the code of a cell of that variable."""
    if column in space.choices:
        options = space.choices[column].options
        return _Options(list(range(len(options)) if space.is_architecture else options), numbers)

    def read(cell: Any) -> float:
        if is_empty(cell):
            raise ValueError("is empty")
        is_bit = space.unordered[column]
        value = TRUTHS[folded(cell)] if is_bit and folded(cell) in TRUTHS else numbers(cell)
        if not np.isfinite(value):
            raise ValueError("is not finite")
        if is_bit and value not in (0, 1):
            raise ValueError("is neither true nor false")
        if space.whole[column] and value != round(value):
            raise ValueError("is not a whole number")
        return value

    return read


class _Options:
    """Matches go from the strictest to the loosest, so that "a" and "A" can both be options."""

    def __init__(self, options: list[Any], numbers: Numbers) -> None:
        self.options, self.numbers = options, numbers
        self.places: dict[tuple[str, Any], list[int]] = {}
        for place, option in enumerate(options):
            keys = {"same": id(option), "text": str(option), "typed": as_typed(option)}
            keys |= {"number": Numbers().or_nan(option), "empty": is_empty(str(option))}
            for key in keys.items():
                self.places.setdefault(key, []).append(place)

    def __call__(self, cell: Any) -> int:
        typed, number = ("typed", as_typed(cell)), ("number", self.numbers.or_nan(cell))
        is_text = isinstance(cell, str)
        keys = [("text", cell), typed, number] if is_text else [("same", id(cell)), number, typed]
        for key in [("empty", True)] if cell is None else keys:
            if len(found := self.places.get(key, [])) == 1:
                return found[0]
            if found and not is_text:
                raise ValueError("could be several options after pandas; pass the file's path")
        if cell is None or cell == "":
            raise ValueError("is empty")
        raise ValueError(f"is not clearly one of {listed(list(map(repr, self.options)), LISTED)}")


def further_output(cell: Any, numbers: Numbers | None) -> Any:
    """Dates become texts, which a file can hold. A file's text becomes a number if it is one."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell)
    is_a_code = isinstance(cell, str) and re.match(r"\s*0\d|\s*\d{16}", cell)
    if numbers and isinstance(cell, str) and not is_a_code and np.isfinite(numbers.or_nan(cell)):
        return int(cell) if cell.strip().isdecimal() else numbers(cell)
    return float(cell) if isinstance(cell, Decimal) else cell
