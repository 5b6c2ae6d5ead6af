"""Proposals that try to dominate a point of the front from another branch that passes close by.

A branch can be locally optimal and still lose to the stretch between two points of another, which
no filter can see. So the rival is corrected with the doubtful point as its reference point.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import NEIGHBOURS, TINY, VALUES_PER_BATCH, Array, Rng, dot, norm, one_blas_thread
from ..front.points import Front
from ..front.spacing import SAME_PLACE
from ..optimality.certificate import Status
from .proposals import Kind, PastProposals, Proposals

STEP = 1e-3  # A challenge must hit its point within this share of the spacing.
JUMP = 8  # Neighbours on different branches differ in their variables by this many times the usual.
TURN = 3  # The normal of the front must also turn by this many times what is usual.
# A rival is on another piece if it is this many times as far as it is from dominating the point.
AFAR = 3
FEW_UNFINISHED = 0.01  # A smaller share of unfinished points is not worth a round.


def challenges(front: Front, past: PastProposals, rng: Rng) -> Proposals | None:
    P, k = front.P, len(front.spread)
    ranks = range(2, k + NEIGHBOURS)  # the first is the point itself
    if len(P) <= ranks[-1]:
        return None
    distance, neighbour = cKDTree(P).query(P, ranks)
    spacing = float(np.median(distance[:, :2]))
    pairs = [_unfinished(front), _across_jumps(front, distance, neighbour, spacing)]
    if k > 2:  # on a curve the extensions find the exact ends of the pieces
        pairs.append(_across_gaps(front, spacing, rng))
    point, rival = np.concatenate(pairs, axis=1)
    order = np.argsort((P[rival] - P[point]).max(axis=1), kind="stable")
    order = order[np.unique(point[order], return_index=True)[1]]
    point, rival = point[order], rival[order]
    wanted = Proposals.challenges(P, point, rival, STEP * spacing)
    return wanted[past[past.kind == Kind.CHALLENGE].distance(wanted, front.scale) > 1]


def _unfinished(front: Front) -> Array:
    """Where the corrector mostly succeeds, a point that it left short is its own rival."""
    unfinished = np.isin(front.points.status, (Status.UNCHECKED, Status.NOT_STATIONARY))
    return np.tile(np.flatnonzero(unfinished & (FEW_UNFINISHED < unfinished.mean() < 0.5)), (2, 1))


def _across_jumps(front: Front, distance: Array, neighbour: Array, spacing: float) -> Array:
    """Neighbours in the objectives that are far apart in the variables, with unlike tangents."""
    U, normal = front.space.unit(front.points.X), _normals(front)
    apart = np.column_stack([norm(U - U[column]) for column in neighbour.T])
    stretch = apart / np.maximum(distance, SAME_PLACE * spacing)
    turn = norm(normal[:, None] - normal[neighbour])
    # Towards an objective's own minimum the stretch grows without bound, but by degrees.
    local = stretch.min(axis=1)
    usual = np.maximum(np.median(stretch), np.minimum(local[:, None], local[neighbour]))
    jumps = stretch > JUMP * usual
    point, column = np.nonzero(jumps & (turn > TURN * np.median(turn[:, :2])))
    return np.array([point, neighbour[point, column]])


def _across_gaps(front: Front, spacing: float, rng: Rng) -> Array:
    """A rival that nearly dominates from afar lies under the point's tangent plane, while the
    point lies above the rival's. On one convex or concave piece that cannot happen."""
    P, normal = front.P, _normals(front)
    # Single precision is ample beside the margin, and halves the time.
    shifted, normal = (P - P.min(axis=0)).astype(np.float32), normal.astype(np.float32)
    level = dot(normal, shifted) - SAME_PLACE * spacing
    rivals = rng.permutation(len(P))[: VALUES_PER_BATCH // len(P) + 1]
    with one_blas_thread():
        crossing = normal @ shifted[rivals].T < level[:, None]
        crossing &= shifted @ normal[rivals].T > level[rivals]
    for column in shifted.T:  # Few pairs are near misses, and the rest are not worth listing.
        crossing &= column[rivals] < (column + np.float32(spacing))[:, None]
    point, rival = np.divmod(np.flatnonzero(crossing), len(rivals))
    rival = rivals[rival]
    lag = (P[rival] - P[point]).max(axis=1)
    near_miss = (lag < spacing) & (norm(P[rival] - P[point]) > AFAR * lag + spacing)
    return np.array([point[near_miss], rival[near_miss]])


def _normals(front: Front) -> Array:
    normal = np.nan_to_num(front.points.weights * front.scale)
    return normal / np.maximum(norm(normal), TINY)[:, None]
