"""Recognises values that hide the function: huge constants for failures, and clipped zeros."""

import numpy as np

from ..arrays import Array, ranges
from ..task import Space

SMALLEST_PENALTY = 1e6  # Smaller constants are too easily honest values (docs/problems.md).
JUMP = 1e4  # A penalty is this many times the honest values, and this many times its own scatter.
# Rounding makes a smooth minimum flat over 1e-8 widths, and a region is far wider than that.
REGION = 1e-3


def find_ceilings(Y: Array, n_obj: int) -> Array:
    """Per column, the value from which on it is a penalty; infinite where there is none.

    A penalty is a huge value that recurs, with a wide empty gap between it and the honest values.
    Constraints get none: a huge violation already marks its point as infeasible.
    """
    ceilings = np.full(Y.shape[1], np.inf)
    for column in range(n_obj):
        if (Y[:, column] >= SMALLEST_PENALTY).sum() < 2:
            continue
        values = np.sort(Y[~np.isnan(Y[:, column]), column])
        below, first, second = values[:-2], values[1:-1], values[2:]
        honest_size = np.maximum(abs(below), abs(values[0]))
        starts = (first >= SMALLEST_PENALTY) & (first > JUMP * honest_size)
        starts &= (second - first < first / JUMP) & (below > values[0])
        if starts.any():
            ceilings[column] = 0.5 * first[starts.argmax()]
    return ceilings


def find_clipped(space: Space, X: Array, Y: Array) -> Array:
    """Which outputs are clipped at zero, as a constraint that reports only its violation is.

    Such an output is never negative. It is exactly zero over a region, and not just at its minimum.
    """
    clipped = (Y > 0).any(axis=0) & ~(Y < 0).any(axis=0) & ((Y == 0).sum(axis=0) > 1)
    for column in np.flatnonzero(clipped):
        clipped[column] = (ranges(X[Y[:, column] == 0]) > REGION * space.width).any()
    return clipped
