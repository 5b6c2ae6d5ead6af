"""Turns the fill's proposals into starts, each with a predicted point and inherited curvature."""

import numpy as np

from ..arrays import TINY, Array, norm
from ..corrector.tasks import MILD_AUGMENTATION, Starts
from ..evaluation.variables import Variables
from ..front.filters import SLIGHT_AUGMENTATION
from ..front.points import Front
from .proposals import Kind, Proposals

# An augmentation below the weights that a point will have cannot move it, but hastens it. So it is
# a share of its neighbours' least weight, and within a multiple of its step, which is small beyond
# an end, where a weight falls to zero.
WEIGHT_SHARE, AUGMENTATION_BETWEEN, AUGMENTATION_BEYOND = 0.3, 3, 0.1
# A step beyond an end may miss by this share. Long steps get no more slack than one of this length.
SLACK_BEYOND, LONG_STEP = 0.1, 0.2
CUBIC_POINTS = 4
# The cubic's outer points lie between these many edges away: near twins would magnify their errors,
# and far points say little of this edge.
NEAREST_OUTER, FARTHEST_OUTER = 0.4, 4
LARGEST_TERM = 0.3  # of the chord; more means that the four do not lie on one smooth branch


def predicted_starts(wanted: Proposals, front: Front, variables: Variables, slack: float) -> Starts:
    """`slack` is the share of its step by which a point may miss its place."""
    points, scale = front.points, front.scale
    between = wanted.kind == Kind.BETWEEN
    # From a certified point the corrector's first step predicts better than a straight line.
    share = np.where(~between & points.certified[wanted.parent], 0, wanted.share)
    start = points.X[wanted.parent]
    shift = share[:, None] * (points.X[wanted.other] - start)
    if len(scale) == 2 and len(front) >= CUBIC_POINTS and between.any():
        shift[between] += _cubic_term(wanted[between], front, variables)
    X = start + np.where(variables.unordered, 0, shift)

    weights = np.nan_to_num(points.weights * scale)
    least = weights.min(axis=1) / np.maximum(weights.sum(axis=1), TINY)
    least = np.minimum(least[wanted.parent], np.where(between, least[wanted.other], 1))
    most = np.where(between, AUGMENTATION_BETWEEN, AUGMENTATION_BEYOND) * wanted.step
    augmentation = np.minimum(WEIGHT_SHARE * least, most).clip(SLIGHT_AUGMENTATION)
    # A challenge starts on the front, and must push every objective that can still fall.
    augmentation[wanted.kind == Kind.CHALLENGE] = MILD_AUGMENTATION
    allowed = np.where(between, slack, SLACK_BEYOND) * wanted.step.clip(0, LONG_STEP)
    return Starts.of(
        X, wanted.reference * scale, scale, allowed, augmentation, points.hessian[wanted.parent]
    )


def _cubic_term(wanted: Proposals, front: Front, variables: Variables) -> Array:
    """What the cubic through four neighbours on a curve adds to the line through the inner two."""
    P, X = front.P, front.points.X
    s = P[:, 0] - P[:, 1]
    order = np.argsort(s)
    a, b = wanted.parent, wanted.other
    width = s[b] - s[a]
    # The outer two are the first that lie at least half an edge away.
    rightward = width > 0
    c = order[(np.searchsorted(s[order], s[a] - width / 2) - rightward).clip(0, len(s) - 1)]
    d = order[(np.searchsorted(s[order], s[b] + width / 2) - ~rightward).clip(0, len(s) - 1)]
    t = wanted.share[:, None]
    tc, td = ((s[[c, d]] - s[a]) / width)[:, :, None]
    chord = X[b] - X[a]
    bend_c, bend_d = ((X[p] - X[a] - u * chord) / (u * (u - 1)) for p, u in ((c, tc), (d, td)))
    has_c, has_d = ((away > NEAREST_OUTER) & (away < FARTHEST_OUTER) for away in (-tc, td - 1))
    both = bend_c + (t - tc) / (td - tc) * (bend_d - bend_c)
    bend = np.where(has_c & has_d, both, np.where(has_c, bend_c, np.where(has_d, bend_d, 0)))
    term = t * (t - 1) * bend * (chord != 0)
    smooth = norm(term / variables.width) < LARGEST_TERM * norm(chord / variables.width)
    smooth &= front.points.certified[[a, b, c, d]].all(axis=0)
    return np.where(smooth[:, None], term, 0)
