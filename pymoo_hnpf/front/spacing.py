"""Choosing evenly spread subsets of points in scaled objective space."""

from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, norm, ranges

SETTLED = 0.01  # The step along a curve is found once it changes by under this share.
# With this many times too many points, a curve is first sampled at equal steps, which is quicker.
FAR_TOO_MANY = 3
# A curve that never turns back is no longer than the sum of its ranges. One that is longer than
# this many times that sum is a path through a surface.
LONGEST_CURVE = 1.2
# With fewer than this many points for each objective, a path through a surface can be as short.
TELLING_POINTS = 10
# The room around a point that is not preferred counts for this share, so that it goes first.
UNPREFERRED = 0.5
# Up to this share of a surface's points go in one pass. That takes half the time of passes that
# halve the excess. The mean distance stays within 1% of theirs, and the least is up to 15% lower.
FAR_BETWEEN = 0.2
# Even a front of one point has a spacing, which is that of an even front of this extent.
LEAST_EXTENT = 0.1
# Two points that are closer than this share of their spacing stand in the same place.
SAME_PLACE = 0.25


def thin(P: Array, count: int, preferred: Array | None = None) -> Array:
    """Indices of `count` evenly spread rows of a non-dominated set, in order of the first column.

    The most crowded points go first. Of two close points, a `preferred` one stays.
    """
    kept = curve_order(P)
    preferred = np.ones(len(P), dtype=bool) if preferred is None else preferred
    if count == 1 and len(P) > 1:
        return np.array([(P - P.min(axis=0)).max(axis=1).argmin()])
    curve = is_a_curve(P)
    crowded = _crowded_on_curve if curve else _crowded_on_surface
    if curve and len(P) > FAR_TOO_MANY * count:
        kept = kept[_along_curve(P[kept], count)]
    while len(kept) > count:
        excess = len(kept) - count
        # Each removal uncrowds the rest, so half go in a pass, unless all are far between.
        removed = excess if not curve and excess < FAR_BETWEEN * count else -(-excess // 2)
        among = excess if curve else min(2 * removed, len(kept) - 1)
        kept = np.delete(kept, crowded(P[kept], preferred[kept], among)[:removed])
    return kept


def curve_order(P: Array) -> Array:
    """The rows in order of the first column that is not constant."""
    varies = P.shape[1] > 2 and len(P) > 0 and ranges(P) > 0
    return np.argsort(P[:, np.argmax(varies)], kind="stable")


def is_a_curve(P: Array) -> bool:
    """Whether the rows form one in `curve_order`, as also when objectives agree."""
    if P.shape[1] == 2:
        return True
    if len(P) < TELLING_POINTS * P.shape[1] or P.shape[1] == 1:
        return False
    path = norm(np.diff(P[curve_order(P)], axis=0)).sum()
    return bool(path < LONGEST_CURVE * ranges(P).sum())


def _along_curve(P: Array, count: int) -> Array:
    """At least `count` rows: those nearest to equal steps along the curve, and the pieces' ends."""
    edges, step = norm(np.diff(P, axis=0)), np.inf
    while (shorter := np.minimum(edges, step).sum() / (count - 1)) < (1 - SETTLED) * step:
        step = shorter  # a break counts as one step
    arc = np.r_[0, np.cumsum(np.minimum(edges, step))]
    nearest = np.searchsorted((arc[1:] + arc[:-1]) / 2, np.linspace(0, arc[-1], count))
    breaks = np.flatnonzero(edges > step)
    rows = np.unique(np.r_[0, nearest, breaks, breaks + 1, len(P) - 1])
    return rows if len(rows) >= count else np.arange(len(P))


def _crowded_on_curve(P: Array, preferred: Array, excess: int) -> Array:
    """Points, no two adjacent, whose removal opens the smallest gaps; smallest first."""
    edges, gap = norm(P[1:] - P[:-1]), np.full(len(P), np.inf)
    gap[1:-1] = (edges[:-1] + edges[1:]) * np.where(preferred[1:-1], 1, UNPREFERRED)
    small = gap <= np.partition(gap, excess - 1)[excess - 1]
    lowest = small.copy()
    lowest[1:-1] &= (gap[1:-1] <= gap[:-2]) & (gap[1:-1] < gap[2:])
    lowest[[0, -1]] = False
    # On a long slope of small gaps every second point goes, or they would go one a round.
    slope = small[:-4] & small[1:-3] & small[2:-2] & small[3:-1] & small[4:]
    slope &= ~(lowest[1:-3] | lowest[3:-1])
    lowest[2:-2:2] |= slope[::2]
    rows = np.flatnonzero(lowest)
    return rows[np.argsort(gap[rows], kind="stable")]


def _crowded_on_surface(P: Array, preferred: Array, excess: int) -> Array:
    """Of each of the closest mutual pairs, the point nearer to a third; closest pair first."""
    distance, neighbour = cKDTree(P, balanced_tree=False, compact_nodes=False).query(P, k=3)
    own = np.arange(len(P))
    nearest = np.where(neighbour[:, 1] == own, neighbour[:, 0], neighbour[:, 1])
    first, second = distance[:, 1], distance[:, 2] * np.where(preferred, 1, UNPREFERRED)
    second[np.r_[P.argmin(axis=0), P.argmax(axis=0)]] = np.inf  # they set the front's extent
    loses = (second < second[nearest]) | ((second == second[nearest]) & (own > nearest))
    close = first <= np.partition(first, excess)[excess]
    rows = np.flatnonzero((nearest[nearest] == own) & loses & close)
    return rows[np.argsort(first[rows], kind="stable")] if len(rows) else first.argmin()[None]


def scatter(P: Array, radius: float) -> Array:
    """Indices of rows no two of which lie within `radius`, preferring the earlier ones."""
    if len(P) == 0:
        return np.arange(0)
    cells = np.floor((P - P.min(axis=0)) * (np.sqrt(P.shape[1]) / radius)).astype(np.int64)
    mixed = cells @ _hash_factors(P.shape[1])
    rows = np.sort(np.unique(mixed, return_index=True)[1])
    first, second = cKDTree(P[rows]).query_pairs(radius, output_type="ndarray").T
    alive = np.ones(len(rows), dtype=bool)
    while len(first):
        threatened = np.zeros(len(rows), dtype=bool)
        threatened[second] = True
        alive[second[~threatened[first]]] = False
        both = alive[first] & alive[second]
        first, second = first[both], second[both]
    return rows[alive]


@cache
def _hash_factors(count: int) -> Array:
    return np.random.default_rng(0).integers(2**62, size=count)


def may_have_twins(P: Array, radius: float) -> Array:
    """Marks at least the rows that have another within `radius`, by their shadows on one line."""
    direction = np.cos(np.pi * np.sqrt(np.arange(P.shape[1])))  # along a curve; skew to lattices
    shadow = P @ direction / norm(direction)
    order = np.argsort(shadow)
    close, marked = np.diff(shadow[order]) <= radius, np.zeros(len(P), dtype=bool)
    marked[order[:-1][close]] = marked[order[1:][close]] = True
    return marked


def distance_to(P: Array, others: Array, limit: float = np.inf) -> Array:
    """Distance from each row of `P` to the nearest of `others`; infinite beyond `limit`."""
    if len(others) == 0 or len(P) == 0:
        return np.full(len(P), np.inf)
    tree = cKDTree(others, balanced_tree=False, compact_nodes=False)
    return tree.query(P, distance_upper_bound=limit)[0]


def widest_step(P: Array) -> float:
    """The widest step between neighbours on a curve; on a surface, to a nearest neighbour."""
    if len(P) < 2:
        return 0.0
    if P.shape[1] == 2:
        return float(norm(np.diff(P[np.argsort(P[:, 0])], axis=0)).max())
    return float(cKDTree(P).query(P, k=2)[0][:, 1].max())


def spread_out(U: Array, count: int) -> list[int]:
    """The first row, then each time the one farthest from those taken."""
    taken: list[int] = []
    distance = np.full(len(U), np.inf)
    while len(taken) < count and distance.max(initial=0) > 0:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, norm(U - U[taken[-1]]))
    return taken


def span_of(F: Array) -> Array:
    """Each column's range, or 1 where it has none."""
    span = np.ptp(F, axis=0)
    return np.where(span > 0, span, 1)


def even_spacing(count: int, n_obj: int) -> float:
    """About how far apart that many points lie on a front of unit range."""
    return 1 / count ** (1 / max(1, n_obj - 1))
