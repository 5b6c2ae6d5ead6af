"""Tells rows of means, sums and the like from experiments, in whatever words they are labelled.

The numbers decide. A label that is unlike those of the runs only lowers the evidence needed.
"""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NEGLIGIBLE, Array
from ..task import folded
from ..trials.twins import half_last_digit

WORDS = ["total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "sd", "std"]
# A run may match a statistic by this chance at most, without a mark and with one. The first allows
# for the dozens of rows and statistics that are tried in a table.
CHANCE = 2e-5, 0.05
QUARTILES = 0.25, 0.5, 0.75
MOST_ODD = 200  # A column with more unusual cells holds remarks, and no labels.
LAST_ROWS = 12  # A summary with no label is looked for in this many of the last rows.


class Labels(NamedTuple):
    """A column in which a summary's label may stand."""

    cells: list[Any]
    is_leading: bool  # It stands before the numbers.
    is_own: bool  # A person has filled it in, so it is no mere count of the rows.


class _Marks(NamedTuple):
    is_odd: Array  # The label is unlike those of the runs.
    is_usual: Array  # The label is one of a series, such as R1, R2, …
    is_suspect: Array  # The label alone makes it unsafe to take the row for a run.


def summaries(values: Array, columns: list[Labels]) -> tuple[Array, Array]:
    """Which rows are summaries, and which are in doubt. `values` has the task's numbers."""
    is_summary, start = np.zeros(len(values), dtype=bool), 0
    if len(values) == 0:
        return is_summary, is_summary
    is_odd, is_usual, is_suspect = np.any([_marks(column) for column in columns], axis=0)
    is_tried = is_odd | (~is_usual & (np.arange(len(values)) >= len(values) - LAST_ROWS))
    digits = half_last_digit(values[-LAST_ROWS * 10 :] if is_tried.any() else values[:0])
    for row in np.flatnonzero(is_tried).tolist():
        above = np.flatnonzero(~is_summary[:row])
        groups = above, above[above >= start], *[np.flatnonzero(~is_odd)] * bool(is_odd[row])
        for runs in (values[own] for own in groups):
            is_marked = bool(is_odd[row] or is_summary[row - 1])
            is_marked |= any(
                _sums_up(own, runs, digits, False) for own in values[row + 1 : row + 2]
            )
            is_summary[row] |= _sums_up(values[row], runs, digits, is_marked)
        if is_summary[row] and not is_odd[row + 1 : row + 2].any():
            start = row + 1
        elif is_summary[row - 1] and not is_summary[row] and (is_odd | is_summary)[row:].all():
            is_suspect[row] = True  # It ends the table among summaries, with a label like theirs.
    return is_summary, is_suspect & ~is_summary


def _marks(column: Labels) -> _Marks:
    texts = np.array([_text(cell) for cell in column.cells])
    shapes = np.array([re.sub(r"\d+", "0", text) for text in texts])  # A1 and A2 have one shape.
    counts = Counter(shapes.tolist())
    is_rare = np.array([counts[shape] <= max(1, len(shapes) / 4) for shape in shapes])
    is_rare = is_rare if 2 * is_rare.sum() <= len(shapes) else shapes != counts.most_common(1)[0][0]
    usual, is_named = texts[~is_rare], np.isin(shapes, WORDS)
    is_a_series = len(set(usual) - {""}) == len(usual) > 1
    names_runs = column.is_leading or is_a_series or len(set(texts) - {""}) == len(texts)
    is_odd = is_rare & (names_runs and is_rare.sum() <= min(len(usual), MOST_ODD))
    is_suspect = is_named & names_runs
    if is_a_series and all(map(str.isdecimal, usual)) and (np.diff(usual.astype(float)) == 1).all():
        is_suspect |= is_odd & (texts != "") & (np.char.find(shapes, "0") < 0)
    return _Marks(is_odd | is_named, ~is_rare & (is_a_series and column.is_own), is_suspect)


def _text(cell: Any) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer()
    return folded("" if cell is None else int(cell) if is_whole else cell).strip(":")


def _sums_up(row: Array, runs: Array, digits: Array, is_marked: bool) -> bool:
    """Whether the row rounds a statistic of the runs, and would hardly do so by chance.

    `digits` has half the last digit of some cells of each column.
    """
    is_filled = np.isfinite(row) & (np.isfinite(runs).sum(axis=0) >= (2 if is_marked else 3))
    if not is_filled.any():
        return False
    row, A = row[is_filled], np.where(np.isfinite(runs), runs, np.nan)[:, is_filled]
    count, mean, sd = np.isfinite(A).sum(axis=0), np.nanmean(A, axis=0), np.nanstd(A, 0, ddof=1)
    low, high = np.nanmin(A, axis=0), np.nanmax(A, axis=0)
    each = [mean * count, sd, sd**2, sd / count**0.5, np.nanstd(A, axis=0)]
    # A design may end on its centre, or repeat a run at its corner.
    is_centre = 2 * np.isclose(mean, (low + high) / 2)[low < high].sum() >= (low < high).sum()
    each += [mean] * bool(is_marked or not is_centre)
    each += [low, high] * bool(is_marked or not (A == row).all(axis=1).any())
    if is_marked:
        each += [high - low, count, sd / mean, 100 * sd / mean, *np.nanquantile(A, QUARTILES, 0)]
    misses = abs(np.array(each) - row)
    misses = misses[(misses <= half_last_digit(row) + NEGLIGIBLE * abs(row)).all(axis=1)]
    window = 2 * np.maximum(misses, np.minimum(digits.min(axis=0)[is_filled], half_last_digit(row)))
    chances = np.fmin(1, window / np.maximum(high - low, abs(row - mean)))
    chances[:, ((A == row).sum(axis=0) > 1) & (not is_marked)] = 1  # It is a level of a design.
    return bool((chances.prod(axis=1) <= CHANCE[is_marked]).any())
