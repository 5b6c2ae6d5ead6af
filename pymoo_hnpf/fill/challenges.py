"""Proposals that try to dominate a point of the front from another branch that passes close by.

A branch can be locally optimal and still lose to the stretch between two points of another, which
no filter can see. So the rival is corrected with the doubtful point as its reference point.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Array, dot, norm, one_blas_thread
from ..evaluation.variables import Variables
from ..front.points import Front
from ..optimality.certificate import Status
from .proposals import Kind, PastProposals, Proposals

# A point's usual neighbours are its nearest two, as on a curve. Rivals are sought among this many
# more than there are objectives.
USUAL_NEIGHBOURS, SPARE_NEIGHBOURS = 2, 4
# A challenge's step, in spacings, is small so that it must hit its point. It is made again only
# when that point has moved by many such steps.
STEP, MOVED_STEPS = 1e-3, 30
MOSTLY_CERTIFIED = 0.5  # below this share, correcting a point again would likely fail again
NEGLIGIBLE_SHARE = 0.005  # so few are degenerate ends, or are left out by the thinning
# Neighbours are on different branches when the variables and the normal change by these multiples
# of what is usual.
JUMP, TURN = 8, 3
# In spacings: near twins count as this far apart, and farther points are not neighbours.
TWIN_DISTANCE, NEIGHBOUR_DISTANCE = 0.3, 6
PAIRS, LEAST_RIVALS = 1_000_000, 100  # a sample of rivals bounds the cost on a large front
PLANE_MARGIN = 0.2  # in spacings, since normals are inexact
AFAR = 3  # times what a rival lacks to dominate; a nearer one is an ordinary neighbour


def challenges(
    front: Front, past: PastProposals, variables: Variables, rng: np.random.Generator
) -> Proposals | None:
    P, k = front.P, len(front.spread)
    ranks = range(2, k + SPARE_NEIGHBOURS + 2)  # the first is the point itself
    if len(P) <= ranks[-1]:
        return None
    distance, neighbour = cKDTree(P).query(P, ranks)
    spacing = float(np.median(distance[:, :USUAL_NEIGHBOURS]))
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
    wanted = Proposals.challenges(P, point, rival, STEP * spacing)
    return wanted[past[past.kind == Kind.CHALLENGE].distance(wanted, front.scale) > MOVED_STEPS]


def _unfinished(front: Front) -> Array:
    """Where the corrector mostly succeeds, a point that it left short is its own rival."""
    points = front.points
    unfinished = np.isin(points.status, (Status.UNCHECKED, Status.NOT_STATIONARY))
    pays = points.certified.mean() > MOSTLY_CERTIFIED and unfinished.mean() > NEGLIGIBLE_SHARE
    return np.tile(np.flatnonzero(unfinished & pays), (2, 1))


def _across_jumps(
    front: Front, variables: Variables, distance: Array, neighbour: Array, spacing: float
) -> Array:
    """Neighbours in the objectives that are far apart in the variables, with unlike tangents."""
    U, normal = variables.unit(front.points.X), _normals(front)
    apart = np.column_stack([norm(U - U[column]) for column in neighbour.T])
    stretch = apart / np.maximum(distance, TWIN_DISTANCE * spacing)
    turn = norm(normal[:, None] - normal[neighbour])
    # Towards an objective's own minimum the stretch grows without bound, but by degrees.
    local = stretch.min(axis=1)
    usual = np.maximum(np.median(stretch), np.minimum(local[:, None], local[neighbour]))
    jumps = (stretch > JUMP * usual) & (distance < NEIGHBOUR_DISTANCE * spacing)
    point, column = np.nonzero(jumps & (turn > TURN * np.median(turn[:, :USUAL_NEIGHBOURS])))
    return np.array([point, neighbour[point, column]])


def _across_gaps(front: Front, spacing: float, rng: np.random.Generator) -> Array:
    """A rival that nearly dominates from afar lies under the point's tangent plane, while the
    point lies above the rival's. On one convex or concave piece that cannot happen."""
    P, normal = front.P, _normals(front)
    # Single precision is ample beside the margin, and halves the time.
    shifted, normal = (P - P.min(axis=0)).astype(np.float32), normal.astype(np.float32)
    level = dot(normal, shifted) - PLANE_MARGIN * spacing
    rivals = rng.permutation(len(P))[: max(LEAST_RIVALS, PAIRS // len(P))]
    with one_blas_thread():
        crossing = normal @ shifted[rivals].T < level[:, None]
        crossing &= shifted @ normal[rivals].T > level[rivals]
    point, rival = np.divmod(np.flatnonzero(crossing), len(rivals))
    rival = rivals[rival]
    lead = (P[rival] - P[point]).max(axis=1)
    near_miss = (lead < spacing) & (norm(P[rival] - P[point]) > AFAR * lead + spacing)
    return np.array([point[near_miss], rival[near_miss]])


def _normals(front: Front) -> Array:
    normal = np.nan_to_num(front.points.weights * front.scale)
    return normal / np.maximum(norm(normal), TINY)[:, None]
