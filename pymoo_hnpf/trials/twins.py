"""When two points are one: if they are equal, or twins that differ in their last digits alone."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import EPS, NEGLIGIBLE, Array

# A spreadsheet keeps 15 digits, which moves a number by up to 23 roundings. The shortest steps of a
# run are seven times as long as this.
LAST_DIGITS = 64 * EPS
COARSEST = 0.05  # Rounding to ten levels moves a setting by this share of its range.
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
    """Compare row by row."""
    return np.asarray(are_same(A, B).all(axis=1))


def are_same(A: Array, B: Array) -> Array:
    """Compare cell by cell. A sum that should be zero is left with a rounding of its terms."""
    size = np.maximum(abs(A), abs(B))
    is_zero = (np.minimum(abs(A), abs(B)) == 0) & (size < LAST_DIGITS)
    is_close = (abs(A - B) <= LAST_DIGITS * size) & np.isfinite(size)
    return np.asarray(is_close | is_zero | (A == B) | (np.isnan(A) & np.isnan(B)))


def merged(X: Array) -> Array:
    """The points with their twins made equal, in the same way for any order of the rows."""
    own = np.unique(X, axis=0)
    pairs = cKDTree(own / _unit(X)).query_pairs(1, np.inf, output_type="ndarray")
    pairs = pairs[are_twins(*own[pairs.T])]
    first = np.arange(len(own))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    place = {key: row for row, key in enumerate(keys_of(own))}
    return own[first[[place[key] for key in keys_of(X)]]]


def _unit(A: Array) -> Array:
    return LAST_DIGITS * np.maximum(abs(A).max(axis=0, initial=0), 1)


def keys_of(X: Array) -> list[bytes]:
    """Equal for equal points. Adding zero makes -0.0 into 0.0."""
    rows = np.ascontiguousarray(X + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()


def may_repeat(X: Array) -> bool:
    """A quick test: rows whose projections on one line all differ cannot be equal."""
    shadows = np.sort((X * np.cos(np.arange(X.shape[1]))).sum(axis=1))
    return bool((shadows[1:] == shadows[:-1]).any())


def distinct(X: Array) -> tuple[Array, Array]:
    """Each point once, in order, and the place of every row among those."""
    if not may_repeat(X):
        return X.copy(), np.arange(len(X))
    place: dict[bytes, int] = {}
    places = np.array([place.setdefault(key, len(place)) for key in keys_of(X)], dtype=int)
    return X[np.unique(places, return_index=True)[1]], places


def half_last_digit(values: Array) -> Array:
    """The most that rounding can have moved each value, if it shows all the digits that it kept."""

    def of(value: float) -> float:
        digits, _, exponent = np.format_float_scientific(value).partition("e")
        return 0.5 * 10.0 ** (int(exponent) - len(digits.partition(".")[2]))

    each = [of(value) if 0 < abs(value) < np.inf else np.inf for value in values.ravel().tolist()]
    return np.reshape(each, values.shape) * (1 + NEGLIGIBLE)


def is_short(values: Array) -> Array:
    """Which values look typed, and not computed."""
    return np.asarray(values == values.round(MOST_DECIMALS))
