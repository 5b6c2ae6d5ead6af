"""Finds the scale of each equality in the trials, as its tolerance must be small beside that.

Values that are all tiny may be in small units. They may also be what rounding leaves of an equality
that every point meets, as under a repair, and those say nothing of its scale.
"""

import numpy as np
from scipy.special import fdtrc

from ..arrays import ROUNDING, SAMPLED_POINTS, TINY, Array
from ..task import EQUALITY_TOLERANCE, Task, tolerances_for
from .log import Origin, Trials, TrialState

CHANCE = 1e-4  # Rounding errors pass for a linear function of the variables this rarely.


def fitted_to_equalities(task: Task, trials: Trials) -> Task:
    """The task with the tolerances that the trials call for, and the same one if it has those."""
    if (own := task.added.own).n_eq == 0:
        return task
    rows = np.flatnonzero((trials.state == TrialState.DONE) & (trials.origin != Origin.GRADIENT))
    scales = abs(own.split(trials.Y)[2][rows]).max(axis=0, initial=0)
    if len(tiny := np.flatnonzero((scales > 0) & (scales <= EQUALITY_TOLERANCE))):
        some = trials[rows[trials.origin[rows] < Origin.LOCAL][:SAMPLED_POINTS]]
        some = some[np.unique(some.X, axis=0, return_index=True)[1]]
        for j in tiny:
            h = own.split(some.Y)[2][:, j]
            drawn = h[~np.isin(some.origin, [Origin.GIVEN, Origin.TOLD])]
            # Rounding errors recur, but the true values of freely drawn points do not.
            is_free = len(np.unique(abs(drawn[drawn != 0]))) == len(drawn) > 0
            is_free &= task.repair is None and task.outputs.n_eq == own.n_eq
            scales[j] = max(scales[j] * is_free, _linear_range(task.space.unit(some.X), h))
    tolerances = tolerances_for(scales)
    return task if np.array_equal(tolerances, own.tolerance) else task.with_tolerances(tolerances)


def _linear_range(U: Array, h: Array) -> float:
    """The range over the unit box of the plane through the values, or 0 if none explains them."""
    if len(h) < 3 or np.ptp(h) == 0:
        return 0.0
    U, h = U - U.mean(axis=0), h - h.mean()
    slopes, _, rank, _ = np.linalg.lstsq(U, h, rcond=ROUNDING)
    explained, freedom = U @ slopes, len(h) - rank - 1
    if rank == 0 or freedom < 1:
        return 0.0
    ratio = (explained**2).sum() / rank / max(((h - explained) ** 2).sum() / freedom, TINY)
    return float(abs(slopes).sum()) if fdtrc(rank, freedom, ratio) < CHANCE else 0.0
