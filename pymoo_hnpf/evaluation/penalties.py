"""Recognises the huge constants that people return in place of a failed evaluation."""

import numpy as np

from ..arrays import Array

SMALLEST_PENALTY = 1e6  # smaller constants are too easily honest values
JUMP = 1e4  # how many times larger than the honest values a penalty is, and than its own scatter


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
