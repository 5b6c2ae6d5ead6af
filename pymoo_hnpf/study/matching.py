"""Which trials of the log the user's rows stand for. Each trial stands for one row at most."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import NEGLIGIBLE, TINY, Array
from ..evaluation.oracle import Oracle
from ..trials.log import Origin
from ..trials.replicates import LAST_DIGITS, are_twins

ROUNDED = 1e-3  # Four digits in a spreadsheet move a point by less than this share of its range.
COARSEST = (
    0.05  # Rounding to ten levels moves it by this share, and anything more is another point.
)


def finished_for(oracle: Oracle, X: Array, Y: Array) -> Array:
    """For each row, a trial that has its settings and its values to the last digits; or -1."""
    trials, found = oracle.log.trials, np.full(len(X), -1)
    rows = np.flatnonzero((trials.finished > 0) & (trials.origin != Origin.GRADIENT))
    if len(rows) == 0 or len(X) == 0:
        return found
    held, told = (
        np.column_stack([trials.X, oracle.added.own_part(trials.Y)]),
        np.column_stack([X, Y]),
    )
    unit = LAST_DIGITS * np.maximum(abs(trials.X[rows]).max(axis=0), 1)
    nearby, is_free = (
        cKDTree(trials.X[rows] / unit).query_ball_point(X / unit, 1, np.inf),
        np.ones(len(held), dtype=bool),
    )
    for i, near in enumerate(nearby):
        own = rows[np.sort(near).astype(int)]
        if len(own := own[is_free[own] & are_twins(held[own], told[[i]])]):
            found[i], is_free[own[0]] = own[0], False
    return found


def pending_for(oracle: Oracle, X: Array, rows: Array, rounding: Array | float = 0) -> Array:
    """The `rows`, with each -1 replaced by the nearest free pending trial that rounds to X."""
    log, space, rows = oracle.log, oracle.space, rows.copy()
    allowed = np.clip(
        rounding * (1 + NEGLIGIBLE),
        *np.outer([ROUNDED, COARSEST * (1 + NEGLIGIBLE)], space.width),
    )
    allowed = np.where(space.discrete, TINY, allowed)
    for i in np.flatnonzero(rows < 0) if len(log.pending) else ():
        free = np.setdiff1d(log.pending, rows)
        distance = (abs(log.trials.X[free] - X[i]) / allowed).max(axis=1)
        if (distance <= 1).any():
            rows[i] = free[distance.argmin()]
    return rows
