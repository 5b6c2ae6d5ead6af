"""Which constraints bind at the points of a front."""

import numpy as np

from ..arrays import COMPARED_POINTS, Array
from ..front.spacing import spread_out
from ..storage.contents import ResultData

# A constraint that has a price binds within this share of its size. Where that size comes from
# short steps alone, the corrector's clearance is a few thousandths of it.
WITH_A_PRICE = 0.02
FAR_APART = 20  # Most trials crowd on the front, but most of this many far-flung ones do not.


def typical_sizes(data: ResultData) -> Array:
    """How far each constraint is from its limit when it is not held there."""
    trials, sets = data.history.trials, data.sets
    X, Y = np.concatenate([trials.X, sets.X]), np.concatenate([trials.Y, sets.Y])
    rows = np.flatnonzero(np.isfinite(Y).all(axis=1))
    rows = rows[:: 1 + len(rows) // COMPARED_POINTS]
    if len(C := abs(Y[rows, data.outputs.n_obj :])) == 0:
        return np.zeros(C.shape[1])
    apart = spread_out(data.task.space.unit(X[rows]), min(FAR_APART, len(rows)))
    # A run that only followed the front has left a constraint by short steps alone.
    return np.asarray(np.maximum(np.median(C[apart], axis=0), np.quantile(C, 0.9, axis=0)))


def binding(data: ResultData) -> Array:
    """[point, constraint]: whether it is at its limit."""
    C, verdicts = data.sets.Y[:, data.outputs.n_obj :], data.sets.verdicts
    has_price = (verdicts.multipliers > 0) & verdicts.certified[:, None]
    binds = abs(C) <= np.where(has_price, WITH_A_PRICE, data.tol) * typical_sizes(data)
    # A constraint that reports only its violation is zero wherever it is met.
    known = np.concatenate([data.history.trials.Y[:, data.outputs.n_obj :], C])
    binds &= (known < 0).any(axis=0) | has_price
    binds[:, data.outputs.n_ieq :] = True
    return np.asarray(binds)
