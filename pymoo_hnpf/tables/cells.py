"""One cell of a table as a number. What cannot be one raises `ValueError` with the cause."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from pymoo.core.variable import Choice

from ..arrays import Array
from ..task import Space, folded

READ_AS_EMPTY = {"", "None", "NA", "N/A", "n/a", "null", "NULL", "nan", "NaN"}  # by pandas
TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
WITH_COMMA = re.compile(r"[-+]?[\d. ]*\d,[\d,.]+(e[-+]?\d+)?")
COMMA = 'has a comma; read the file with decimal="," or thousands=",", whichever it means'
# A spreadsheet takes a text that starts so for a formula, and an apostrophe prevents that.
ESCAPED = re.compile(r"^'(?=[-+=@])")


def number(cell: Any) -> float:
    if isinstance(cell, Real | Decimal | np.bool_):
        return float(cell)
    text = ESCAPED.sub("", folded(cell).replace("\u2212", "-"))
    if NUMBER.fullmatch(text):
        return float(text)
    raise ValueError(COMMA if WITH_COMMA.fullmatch(text) else "is not a number")


def setting(space: Space, column: int, declared: Any, cell: Any) -> float:
    """A variable's code. An empty cell is None."""
    if isinstance(declared, Choice):
        return _option(list(declared.options), cell)
    if cell is None:
        raise ValueError("is empty")
    is_bit = space.unordered[column]
    value = TRUTHS[folded(cell)] if is_bit and folded(cell) in TRUTHS else number(cell)
    if not np.isfinite(value):
        raise ValueError("is not finite")
    if is_bit and value not in (0, 1):
        raise ValueError("is neither true nor false")
    if space.discrete[column] and value != round(value):
        raise ValueError("is not a whole number")
    return value


def _option(options: list[Any], cell: Any) -> int:
    """From the strictest match to the loosest, so that "a" and "A" can both be options. A cell that
    pandas has made a number or empty no longer shows how it was written."""
    if cell is None:
        found = [i for i, option in enumerate(options) if str(option) in READ_AS_EMPTY]
        if len(found) == 1:
            return found[0]
        raise ValueError("is empty" + "; read the file with keep_default_na=False" * bool(found))
    keys = (str, _as_typed, _as_number) if isinstance(cell, str) else (id, _as_number, _as_typed)
    for key in keys:
        found = [i for i, option in enumerate(options) if key(option) == key(cell)]
        if len(found) == 1:
            return found[0]
        if len(found) > 1 and key is _as_number:
            raise ValueError("could be several options; read that column with dtype=str")
    raise ValueError(f"is not clearly one of {options}")


def _as_typed(value: Any) -> str:
    return ESCAPED.sub("", folded(value))


def _as_number(value: Any) -> float:
    """NaN, which equals nothing, if it is none."""
    try:
        return number(value)
    except ValueError:
        return np.nan


def further_output(cell: Any) -> Any:
    """Dates and durations become texts, which a file can hold."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell)
    return float(cell) if isinstance(cell, Decimal) else cell


def half_last_digit(values: Array) -> Array:
    """For each column, the most that rounding to its decimals can have moved a value."""
    texts = [map(np.format_float_positional, column) for column in values.T]
    decimals = [max((len(text.partition(".")[2]) for text in own), default=0) for own in texts]
    return 0.5 * 10.0 ** -np.array(decimals, dtype=float)
