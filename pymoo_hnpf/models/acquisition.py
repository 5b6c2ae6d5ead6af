"""Which of the model's candidates add most to the front."""

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..front.spacing import RESOLVED_POINTS
from .landscape import Landscape

# Where the front is flat a point adds little to it, so this share of the gap that it fills counts
# too, up to a gap of the same share of the front's range.
EVENNESS = 0.1  # Halved or doubled: no clear change.


def chosen(landscape: Landscape, Y: Array, rivals: Array, scale: Array, count: int) -> Array:
    """The feasible rows that add most, then for half of what is left the least infeasible."""
    violation = landscape.violation(Y).sum(axis=1)
    feasible, others = np.flatnonzero(violation == 0), np.flatnonzero(violation > 0)
    rows = greedy(landscape.objectives(Y[feasible]) / scale, rivals / scale, count)
    others = others[violation[others].argsort()][: (count - len(rows) + 1) // 2]
    return np.r_[feasible[rows], others]


def greedy(P: Array, rivals: Array, count: int) -> Array:
    """Each time the row that most reduces the squared shortfalls from all the rows that improve on
    the rivals. When none is left, the one with the largest additive ε."""
    epsilon = (rivals[None] - P[:, None]).max(axis=2).min(axis=1, initial=np.inf)
    targets = P[epsilon > 0][:: 1 + (epsilon > 0).sum() // RESOLVED_POINTS]
    epsilon, rows = epsilon if len(rivals) else -P.sum(axis=1), []
    offered = _cost(P, targets)
    cost = _cost(rivals, targets).min(axis=0) if len(rivals) else offered.max(axis=0, initial=0)
    for _ in range(min(count, len(P))):
        gain = np.maximum(cost - offered, 0).sum(axis=1) * (epsilon > 0)
        rows.append(best := gain.argmax() if gain.any() else epsilon.argmax())
        epsilon = np.minimum(epsilon, (P[best] - P).max(axis=1))
        epsilon[best], cost = -np.inf, np.minimum(cost, offered[best])
    return np.array(rows, dtype=int)


def shortfall(P: Array, targets: Array) -> Array:
    """[row, target]: the distance of IGD+, which counts the objectives in which a row is worse."""
    behind = (np.maximum(p[:, None] - t, 0) for p, t in zip(P.T, targets.T, strict=True))
    return np.sqrt(sum(gap**2 for gap in behind))


def _cost(P: Array, targets: Array) -> Array:
    return (shortfall(P, targets) + EVENNESS * np.minimum(cdist(P, targets), EVENNESS)) ** 2
