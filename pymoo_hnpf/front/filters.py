"""Stage 2: from the weak front to the strong one."""

from numbers import Real

import moocore
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array

# A gain under this share of the loss in the other objectives is rounding, not a trade-off.
SLIGHT_AUGMENTATION = 1e-6

MOOCORE_COLUMNS = 255  # moocore keeps the number of objectives in one byte.


def pareto_filter(F: ArrayLike) -> Array:
    """Mask of the rows of `F` that no other row dominates, all objectives minimised.

    Of equal rows the first is kept. A row that holds NaN is never kept.
    """
    values = _objective_rows(F)
    keep: Array = np.asarray(~np.isnan(values).any(axis=1))
    rows = np.flatnonzero(keep)
    if len(rows) == 0:
        return keep
    values = values[rows]
    if np.isinf(values).any():  # moocore uses infinities as sentinels; ranks order the same way
        values = np.column_stack([np.unique(f, return_inverse=True)[1] for f in values.T])
    if values.shape[1] == 1:
        keep[rows] = np.arange(len(rows)) == values.argmin()
    elif values.shape[1] <= MOOCORE_COLUMNS:
        keep[rows] = moocore.is_nondominated(values)
    else:
        keep[rows] = _sweep(values)
    return keep


def _sweep(values: Array) -> Array:
    """The same mask for any width. In lexicographic order, only an earlier row can beat a row."""
    keep = np.zeros(len(values), dtype=bool)
    waiting = np.lexsort(values.T)  # stable, so the first of equal rows leads
    while len(waiting):
        keep[waiting[0]] = True
        waiting = waiting[(values[waiting] < values[waiting[0]]).any(axis=1)]
    return keep


def plane_filter(F: ArrayLike, h: float) -> Array:
    """Mask of the rows that the paper's Algorithm 1 keeps. It is not a Pareto filter.

    For each objective in turn, the points are cut into slabs of thickness `h`, and each slab keeps
    only its best point in the next objective. Points in different slabs are never compared, so
    dominated ones survive; with three or more objectives most non-dominated ones are lost.
    """
    values = _objective_rows(F)
    if not (isinstance(h, Real) and 0 < float(h) < np.inf):
        raise ValueError(
            f"h={h!r} is not valid; pass a positive thickness in the objectives' units."
        )
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    lowest = values[rows].min(axis=0, initial=np.inf)
    for i in range(values.shape[1]):
        slab = np.floor((values[rows, i] - lowest[i]) / h)
        order = np.lexsort((rows, values[rows, (i + 1) % values.shape[1]], slab))
        rows = rows[order[np.unique(slab[order], return_index=True)[1]]]
    return np.isin(np.arange(len(values)), rows)


def dominated(F: Array, rivals: Array) -> Array:
    """Which rows of `F` some rival is below in every objective."""
    beaten = np.ones((len(F), len(rivals)), dtype=bool)
    for own, other in zip(F.T, rivals.T, strict=True):
        beaten &= other < own[:, None]
    return np.asarray(beaten.any(axis=1))


def augmented(P: Array, augmentation: float) -> Array:
    """Scaled objectives in which a gain under that share of the loss elsewhere is no gain."""
    return P + augmentation * P.sum(axis=1, keepdims=True)


def pareto_ranks(F: Array) -> Array:
    """Index of each row's non-dominated layer, starting from 0."""
    if F.shape[1] == 1 or len(F) == 0:
        return np.unique(F[:, 0], return_inverse=True)[1]
    ranks = moocore.pareto_rank(F)
    return ranks - ranks.min()


def _objective_rows(F: ArrayLike) -> Array:
    values = np.asarray(F, dtype=float)
    if values.shape == (0,):
        return values.reshape(0, 1)
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(
            f"F has shape {values.shape}; pass one row per point and one column per objective."
        )
    return values
