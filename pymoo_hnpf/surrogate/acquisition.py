"""Which of the model's candidates add most to the front."""

import numpy as np

from ..arrays import Array
from ..front.coverage import regret
from .landscape import Landscape

CURVE_POINTS = 100  # This many points show the shape of a curve.
# A surface needs more candidates than a curve. With 100, IGD+ on a patch of DTLZ2 is 5% larger.
SURFACE_POINTS = 200


def resolution(n_obj: int) -> int:
    """How many points stand for the model's front."""
    return CURVE_POINTS if n_obj <= 2 else SURFACE_POINTS


def chosen(landscape: Landscape, Y: Array, rivals: Array, scale: Array, count: int) -> Array:
    """The feasible rows that add most, then for half of what is left the least infeasible."""
    violation = landscape.violation(Y).sum(axis=1)
    feasible, others = np.flatnonzero(violation == 0), np.flatnonzero(violation > 0)
    rows = greedy(landscape.objectives(Y[feasible]) / scale, rivals / scale, count)
    others = others[violation[others].argsort()][: (count - len(rows) + 1) // 2]
    return np.r_[feasible[rows], others]


def greedy(P: Array, rivals: Array, count: int) -> Array:
    """Each time the row that most reduces the regret over all the rows that improve on the
    rivals. When none is left, the one with the largest additive ε."""
    epsilon = (rivals[None] - P[:, None]).max(axis=2).min(axis=1, initial=np.inf)
    targets = P[epsilon > 0][:: 1 + (epsilon > 0).sum() // resolution(P.shape[1])]
    offered, rows = regret(P, targets), []
    cost = regret(rivals, targets).min(axis=0) if len(rivals) else offered.max(axis=0, initial=0)
    for _ in range(min(count, len(P))):
        gain = np.maximum(cost - offered, 0).sum(axis=1) * (epsilon > 0)
        rows.append(best := gain.argmax() if gain.any() else epsilon.argmax())
        epsilon = np.minimum(epsilon, (P[best] - P).max(axis=1))
        epsilon[best], cost = -np.inf, np.minimum(cost, offered[best])
    return np.array(rows, dtype=int)
