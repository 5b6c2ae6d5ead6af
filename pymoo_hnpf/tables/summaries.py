"""Tells rows of means, sums and the like from experiments, in whatever words they are labelled."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from ..arrays import NEGLIGIBLE, Array
from ..task import folded
from ..trials.twins import COARSEST, half_last_digit

WORDS = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "sd", "std"}
FEWEST_RUNS = 3
CHANCE = 0.006  # Two decimals of a unit range are this near, and one run in 7,000 in two columns.
MOST_ODD = 200  # A column with more unusual cells holds remarks, and no labels.
LAST_ROWS = 12  # A summary with no label is looked for in this many of the last rows.


def summaries(values: Array, labels: list[list[Any]]) -> tuple[Array, Array]:
    """Which rows are summaries, and which have a word where all runs have their number.

    `values` has the numbers in the task's columns. `labels` has columns in which a label may stand.
    """
    is_odd, is_named, is_doubtful = np.zeros((3, len(values)), dtype=bool)
    for column in labels:
        shapes = [_shape(cell) for cell in column]
        usual, count = Counter(shapes).most_common(1)[0] if shapes else ("", 0)
        if len(shapes) - count <= min(count, MOST_ODD):
            is_odd |= (odd := np.array([shape not in (usual, "") for shape in shapes], dtype=bool))
            is_named |= odd & np.isin(shapes, list(WORDS))
            if usual == "0" and _counts_up(compress(column, np.equal(shapes, usual))):
                is_doubtful |= odd & np.array(["0" not in shape for shape in shapes], dtype=bool)
    is_summary, start = is_named.copy(), 0
    for row in np.union1d(np.flatnonzero(is_odd), np.arange(len(values))[-LAST_ROWS:]).tolist():
        above = np.flatnonzero(~is_summary[:row])
        groups = above, above[above >= start], *[np.flatnonzero(~is_odd)] * bool(is_odd[row])
        is_marked = is_odd[row] or is_summary[row - 1]
        is_summary[row] |= any(_sums_up(values[row], values[own], is_marked) for own in groups)
        if is_summary[row] and not (row + 1 < len(values) and is_odd[row + 1]):
            start = row + 1
    return is_summary, is_doubtful & ~is_summary


def _counts_up(cells: Iterable[Any]) -> bool:
    return bool((np.diff([float(folded(cell)) for cell in cells]) == 1).all())


def _shape(cell: Any) -> str:
    """It is the same for all of A1, A2, …, and is 0 for a whole number."""
    is_whole = isinstance(cell, float) and cell.is_integer()
    text = folded("" if cell is None else int(cell) if is_whole else cell).strip(":")
    return re.sub(r"\d+", "0", text)


def _sums_up(row: Array, runs: Array, is_marked: bool) -> bool:
    """A design may end on its centre or a corner, so those pass as runs unless they are marked."""
    is_filled = np.isfinite(row) & (np.isfinite(runs).sum(axis=0) >= FEWEST_RUNS)
    if is_filled.sum() < (1 if is_marked else 2):
        return False
    row, A = row[is_filled], np.ma.masked_invalid(runs[:, is_filled])
    sd, count = A.std(axis=0, ddof=1), A.count(axis=0)
    spreads = sd, sd**2, sd / count**0.5, A.std(axis=0)
    mean, low, high = A.mean(axis=0), A.min(axis=0), A.max(axis=0)
    is_centre = 2 * np.isclose(mean, (low + high) / 2)[low < high].sum() >= (low < high).sum()
    each = [*spreads, A.sum(axis=0), *[mean] * bool(is_marked or not is_centre)]
    if is_marked:
        quartiles = np.nanquantile(A.filled(np.nan), [0.25, 0.5, 0.75], axis=0)
        each += [low, high, high - low, count, *quartiles]
    # Among coarse values, a run could equal a statistic by chance if it had only to round to it.
    slack = np.minimum(half_last_digit(row), (COARSEST if is_marked else CHANCE) * (high - low))
    return bool((abs(np.array(each) - row) <= slack + NEGLIGIBLE * abs(row)).all(axis=1).any())
