"""Turns the fill's proposals into starts, each with a predicted point and inherited curvature.

A surface is predicted linearly, as fitting a quadratic there takes all the time that it saves.
"""

import numpy as np

from ..arrays import TINY, Array, norm
from ..corrector.tasks import MILD_AUGMENTATION, Starts
from ..front.filters import SLIGHT_AUGMENTATION
from ..front.points import Front
from ..front.spacing import SAME_PLACE
from .proposals import LONG_STEP, Kind, Proposals

SLACK = 0.1  # A point may miss its place by this share of its step.
# An augmentation below the weights that a point will have cannot move it, but hastens the task. So
# it is this share of the least weight that the neighbours have.
WEIGHT_SHARE = 0.3
MOST_AUGMENTATION = 3.3  # Between neighbours it is at most this many times the step.
OUTER_FACTOR = 3  # The cubic's outer points must lie one edge away, to within this factor.


def predicted_starts(wanted: Proposals, front: Front) -> Starts:
    points, scale = front.points, front.scale
    between = wanted.kind == Kind.BETWEEN
    # From a certified point the corrector's first step predicts better than a straight line.
    share = np.where(~between & points.certified[wanted.parent], 0, wanted.share)
    start, other = (front.space.position(points.X[rows]) for rows in (wanted.parent, wanted.other))
    shift = share[:, None] * (other - start)
    if len(scale) == 2 and between.any():
        shift[between] += _cubic_term(wanted[between], front)
    X = front.space.at(start + np.where(front.space.unordered, 0, shift))
    weights = np.nan_to_num(points.weights * scale)
    least = weights.min(axis=1) / np.maximum(weights.sum(axis=1), TINY)
    least = np.minimum(least[wanted.parent], np.where(between, least[wanted.other], 1))
    # It must not pull a task far from its place, or stop it short of an end, where a weight is 0.
    most = np.where(between, MOST_AUGMENTATION, SLACK) * wanted.step
    augmentation = np.minimum(WEIGHT_SHARE * least, most).clip(SLIGHT_AUGMENTATION)
    # A challenge starts on the front, and must push every objective that can still fall.
    augmentation[wanted.kind == Kind.CHALLENGE] = MILD_AUGMENTATION
    allowed = SLACK * wanted.step.clip(0, LONG_STEP)
    hessian = points.hessian[wanted.parent]
    return Starts.of(X, wanted.reference * scale, scale, allowed, augmentation, hessian)


def _cubic_term(wanted: Proposals, front: Front) -> Array:
    """What the cubic through four neighbours on a curve adds to the line through the inner two."""
    P, X, space = front.P, front.space.position(front.points.X), front.space.even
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
    has_c, has_d = ((away > 1 / OUTER_FACTOR) & (away < OUTER_FACTOR) for away in (-tc, td - 1))
    both = bend_c + (t - tc) / (td - tc) * (bend_d - bend_c)
    bend = np.where(has_c & has_d, both, np.where(has_c, bend_c, np.where(has_d, bend_d, 0)))
    term = t * (t - 1) * bend * (chord != 0)
    # A larger term shows that the four points do not lie on one smooth branch.
    smooth = norm(term / space.width) < SAME_PLACE * norm(chord / space.width)
    smooth &= front.points.certified[[a, b, c, d]].all(axis=0)
    return np.where(smooth[:, None], term, 0)
