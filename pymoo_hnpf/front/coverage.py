"""How well some points stand for others, and the subset that stands best for a surface."""

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import COMPARED_POINTS, Array
from .spacing import curve_order, is_a_curve, thin

# Where the front is flat a point adds little to it, so this share of the gap that it fills counts
# too, up to a gap of the same share of the front's range.
EVENNESS = 0.1
# A preferred point's gain counts this many times. At 1, a third fewer certified points are kept.
PREFERENCE = 1.5


def shortfall(P: Array, targets: Array) -> Array:
    """[row, target]: the distance of IGD+, which counts the objectives in which a row is worse."""
    behind = (np.maximum(p[:, None] - t, 0) for p, t in zip(P.T, targets.T, strict=True))
    return np.sqrt(sum(gap**2 for gap in behind))


def regret(P: Array, targets: Array) -> Array:
    """[row, target]: what it costs to have the row in place of the target."""
    return (shortfall(P, targets) + EVENNESS * np.minimum(cdist(P, targets), EVENNESS)) ** 2


def covering(P: Array, count: int, preferred: Array) -> Array:
    """Like `thin`, for points that no lattice has placed.

    Even steps on a surface spend as many points on its flat flanks as on its knee, so a larger
    pool would give a worse choice. Here each point is the one that most reduces the regret.
    """
    if not P.shape[1] < count < min(len(P), COMPARED_POINTS / 2) or is_a_curve(P):
        return thin(P, count, preferred)
    pool = thin(P, COMPARED_POINTS, preferred)
    offered, rows = regret(P[pool], P[pool]), np.unique(P[pool].argmin(axis=0)).tolist()
    cost, weights = offered[rows].min(axis=0), np.where(preferred[pool], PREFERENCE, 1)
    gains = np.maximum(cost - offered, 0).sum(axis=1)
    while len(rows) < count:
        gains[rows] = -np.inf
        rows.append(best := int((gains * weights).argmax()))
        served = np.flatnonzero(offered[best] < cost)
        own = offered[:, served]
        gains -= (np.maximum(own, cost[served]) - np.maximum(own, own[best])).sum(axis=1)
        cost[served] = own[best]
    return pool[rows][curve_order(P[pool[rows]])]
