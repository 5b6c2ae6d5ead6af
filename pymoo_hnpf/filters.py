"""Stage 2: from the weak front to the strong one."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array


def pareto_filter(F: ArrayLike) -> Array:
    """Mask of the rows of `F` that no other row dominates, all objectives minimised.

    Of equal rows the first is kept. A row that holds NaN is never kept.
    """
    values = _objective_rows(F)
    keep = ~np.isnan(values).any(axis=1)
    rows = np.flatnonzero(keep)
    if len(rows) == 0:
        return keep
    values = values[rows]
    if np.isinf(values).any():  # moocore uses infinities as sentinels; ranks order the same way
        values = np.column_stack([np.unique(f, return_inverse=True)[1] for f in values.T])
    if values.shape[1] == 1:
        keep[rows] = np.arange(len(rows)) == values.argmin()
    else:
        keep[rows] = moocore.is_nondominated(values)
    return keep


def tilted(P: Array, tilt: float) -> Array:
    """Scaled objectives in which a gain under `tilt` times the loss elsewhere is no gain."""
    return P + tilt * P.sum(axis=1, keepdims=True)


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
