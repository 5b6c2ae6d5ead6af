"""Which constraints bind at the points of a front."""

import numpy as np

from ..arrays import SAMPLED_POINTS, Array
from ..storage.contents import ResultData


def binding(data: ResultData) -> Array:
    """[point, constraint]: whether it is at its limit, within `tol` of its typical size."""
    k, trials = data.outputs.n_obj, data.history.trials
    finite = trials.Y[np.isfinite(trials.Y).all(axis=1)]
    known = np.concatenate([finite[:SAMPLED_POINTS], data.sets.Y])
    if len(known) == 0:
        return np.zeros(data.sets.Y[:, k:].shape, dtype=bool)
    binds = abs(data.sets.Y[:, k:]) <= data.tol * np.median(abs(known[:, k:]), axis=0)
    binds[:, data.outputs.n_ieq :] = True
    # A constraint that reports only its violation is zero wherever it is met.
    is_clipped = (known[:, k:] >= 0).all(axis=0) & (np.arange(binds.shape[1]) < data.outputs.n_ieq)
    return binds & (~is_clipped | (data.sets.verdicts.multipliers > 0))
