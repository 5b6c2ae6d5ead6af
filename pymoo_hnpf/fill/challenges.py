"""Proposals that try to dominate a point of the front from another branch that passes close by.

A branch can be locally optimal and still lose to the stretch between two points of another, which
no filter can see. So the rival is corrected with the doubtful point as its reference point.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Array, dot, norm
from ..evaluation.variables import Variables
from ..front.points import Front
from ..optimality.certificate import Status
from .proposals import PastProposals, Proposals

PAIRS = 1_000_000
JUMP = 8


def challenges(
    front: Front, past: PastProposals, variables: Variables, rng: np.random.Generator
) -> Proposals | None:
    P, k = front.P, len(front.spread)
    if len(P) <= k + 5:
        return None
    distance, neighbour = cKDTree(P).query(P, range(2, k + 6))
    spacing = float(np.median(distance[:, :2]))
    pairs = [
        _unfinished(front),
        _across_jumps(front, variables, distance, neighbour, spacing),
    ]
    if k > 2:  # on a curve the ladders find the exact ends of the pieces
        pairs.append(_across_gaps(front, spacing, rng))
    point, rival = np.concatenate(pairs, axis=1)
    order = np.argsort((P[rival] - P[point]).max(axis=1), kind="stable")
    order = order[np.unique(point[order], return_index=True)[1]]
    point, rival = point[order], rival[order]
    wanted = Proposals.challenges(P, point, rival, 1e-3 * spacing)
    return wanted[past.distance(wanted, front.scale) > 30]


def _unfinished(front: Front) -> Array:
    """Where the corrector mostly succeeds, a point that it left short is its own rival."""
    points = front.points
    unfinished = np.isin(points.status, (Status.UNCHECKED, Status.NOT_STATIONARY))
    return np.tile(np.flatnonzero(unfinished & (points.certified.mean() > 0.5)), (2, 1))


def _across_jumps(
    front: Front, variables: Variables, distance: Array, neighbour: Array, spacing: float
) -> Array:
    """Neighbours in the objectives that are far apart in the variables, with unlike tangents."""
    U, normal = variables.unit(front.points.X), _normals(front)
    apart = np.column_stack([norm(U - U[column]) for column in neighbour.T])
    stretch = apart / np.maximum(distance, 0.3 * spacing)
    turn = norm(normal[:, None] - normal[neighbour])
    jumps = (stretch > JUMP * np.median(stretch)) & (distance < 6 * spacing)
    point, column = np.nonzero(jumps & (turn > 3 * np.median(turn[:, :2])))
    return np.array([point, neighbour[point, column]])


def _across_gaps(front: Front, spacing: float, rng: np.random.Generator) -> Array:
    """A rival that nearly dominates from afar lies under the point's tangent plane, while the
    point lies above the rival's. On one convex or concave piece that cannot happen."""
    P, normal = front.P, _normals(front)
    level = dot(normal, P)
    rivals = rng.permutation(len(P))[: max(100, PAIRS // len(P))]
    crossing = normal @ P[rivals].T < level[:, None] - 0.2 * spacing
    crossing &= P @ normal[rivals].T > level[rivals] - 0.2 * spacing
    point, rival = np.nonzero(crossing)
    rival = rivals[rival]
    lead = (P[rival] - P[point]).max(axis=1)
    near_miss = (lead < spacing) & (norm(P[rival] - P[point]) > 3 * lead + spacing)
    return np.array([point[near_miss], rival[near_miss]])


def _normals(front: Front) -> Array:
    normal = np.nan_to_num(front.points.weights * front.scale)
    return normal / np.maximum(norm(normal), TINY)[:, None]
