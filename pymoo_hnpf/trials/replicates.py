"""Points that the user gives more than once, perhaps with other last digits."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import EPS, Array
from ..task.space import Space
from .log import Asked, TrialLog, keys_of

# A spreadsheet keeps 15 digits, which moves a number by up to 23 roundings. The shortest steps of a
# run are seven times as long as this.
LAST_DIGITS = 64 * EPS
# The settings of this many trials are all short of a decimal by chance in 1 of 10,000 studies.
CONVINCING = 4
MOST_DECIMALS = 10  # A number with more was computed, and is kept to its last digit.


def twins(A: Array, B: Array) -> Array:
    """For each row of `A`, a row of `B` that differs from it only in the last digits; or -1."""
    if len(A) == 0 or len(B) == 0:
        return np.full(len(A), -1)
    unit = _unit(np.concatenate([A, B]))
    distance, rows = cKDTree(B / unit).query(A / unit, p=np.inf, distance_upper_bound=1)
    is_close = distance < np.inf
    is_close[is_close] = are_twins(A[is_close], B[rows[is_close]])
    return np.where(is_close, rows, -1)


def are_twins(A: Array, B: Array) -> Array:
    """Row by row. A sum that should be zero is left with a rounding of its terms."""
    size = np.maximum(abs(A), abs(B))
    is_zero = (np.minimum(abs(A), abs(B)) == 0) & (size < LAST_DIGITS)
    is_close = (abs(A - B) <= LAST_DIGITS * size) & np.isfinite(size)
    return np.asarray((is_close | is_zero | (A == B) | (np.isnan(A) & np.isnan(B))).all(axis=1))


def merged(X: Array) -> Array:
    """With twins made equal, to the same one in any order of the rows."""
    own = np.unique(X, axis=0)
    pairs = cKDTree(own / _unit(X)).query_pairs(1, np.inf, output_type="ndarray")
    pairs = pairs[are_twins(*own[pairs.T])]
    first = np.arange(len(own))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    place = {key: row for row, key in enumerate(keys_of(own))}
    return own[first[[place[key] for key in keys_of(X)]]]


def _unit(A: Array) -> Array:
    return LAST_DIGITS * np.maximum(abs(A).max(axis=0, initial=0), 1)


def typed_decimals(log: TrialLog, space: Space) -> dict[int, int]:
    """For the variables that the user rounds in every point that was asked for, the decimals."""
    trials, found = log.trials, {}
    X = trials.X[(trials.asked != Asked.NO) & (trials.finished > 0)]
    for j in space.free.tolist() if len(X) >= CONVINCING else ():
        values = X[(X[:, j] > space.lower[j]) & (X[:, j] < space.upper[j]), j]
        fits = [d for d in range(MOST_DECIMALS) if (values == values.round(d)).all()]
        if fits and len(values) >= CONVINCING:
            found[j] = fits[0]
    return found


def replicates(log: TrialLog, is_usable: Array) -> dict[int, Array]:
    """For the archive's rows to which the user has added other values, the rows of them all. The
    run's own repeats are checks, and no replicates."""
    trials, groups = log.trials, dict[int, list[int]]()
    rows = log.repeated
    rows = rows[log.by_the_user[rows] & is_usable[rows]]
    for row, first in zip(rows.tolist(), log.find(trials.X[rows]).tolist(), strict=True):
        groups.setdefault(first, [first] * bool(is_usable[first])).append(row)
    return {
        first: np.array(rows)
        for first, rows in groups.items()
        if (trials.Y[rows] != trials.Y[first]).any()
    }


def mean(Y: Array) -> Array:
    """The same to the last digit in any order, and exact where the rows agree."""
    Y = np.sort(Y, axis=0)
    return Y[0] + (Y - Y[0]).mean(axis=0)
