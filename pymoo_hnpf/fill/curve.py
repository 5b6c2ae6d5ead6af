"""Where a front of two objectives needs points.

An edge joins two neighbours. It is a break once a point asked for in it failed to appear. Other
edges are divided evenly. From the ends of the front and both sides of each break, a ladder of
doubling steps reaches outwards, and is climbed again from wherever it leads.
"""

import numpy as np

from ..arrays import Array, norm
from ..front.points import Front
from .proposals import BEYOND_ANY_END, LEAST_EXTENT, Kind, PastProposals, Proposals

ALONG = np.array([1.0, -1.0]) / np.sqrt(2)
MOST_PARTS = 100  # a longer edge is filled in stages, since its ends predict its middle poorly
AWAITED_PARTS = 12  # a longer edge waits for the points that are on their way, for the same reason
# A proposal has failed when no point lies within this share of its step. It speaks of an edge only
# if it lies in the circle on that edge, whose radius is widened a little.
MISSED, EDGE_RADIUS = 0.3, 0.55
# An edge this many times the mean one of a coarse front; on a dense one, slow tasks leave such too.
LIKELY_BREAK, COARSE_POINTS = 4, 100
LONG_EDGE = 1.5  # in spacings; from here on two parts are nearer the spacing than one
SHORT_EDGE = 0.2  # in spacings; halving a shorter one would only make near twins
BREAK_PARTS = 4  # few, since most breaks hide nothing
OCCUPIED = 0.05  # in spacings; a point this near a place on the lattice serves for it
REPEATED = 0.2  # in steps; a proposal this near a past one would end as that did
# The first rung is under half the finest spacing, so that an end is found that closely, and is
# short enough to leave a sparse front a ladder.
FIRST_RUNG, LONGEST_FIRST_RUNG = 0.4, 0.25
# Ladders reach half the front's range past its ends, and just over half way across a break.
END_ROOM, BREAK_ROOM = 0.5, 0.6
CLIMBED = 1.2  # first rungs; a ladder that led no farther has found its end, as the second failed
SHORTEST_EDGE = 1e-12  # a front of one point has no edge to extend


class Curve:
    def __init__(self, front: Front, past: PastProposals, count: int, pending: Array) -> None:
        self.past, self.count = past, count
        self.scale, self.P = front.scale, front.P
        self.order = np.argsort(self.P[:, 0], kind="stable")
        self.length = norm(np.diff(self.P[self.order], axis=0))
        self.along = self.P[self.order] @ ALONG
        # An edge is not judged, nor divided again, while a point for it is on its way.
        self.busy = np.zeros(len(self.length), dtype=bool)
        tried = past[past.kind == Kind.BETWEEN]
        waiting = np.isin(tried.reference[:, 0], pending[:, 0])
        self.busy[self._edges_missing(tried[waiting], 0)] = True
        self.broken = np.zeros(len(self.length), dtype=bool)
        self.broken[self._edges_missing(tried[~waiting], MISSED)] = True
        # A long edge that is still being tried is more likely a break than not.
        mean = self.length[~self.broken].sum() / min(len(self.P), COARSE_POINTS)
        long = self.length > LIKELY_BREAK * mean
        self.open = self.broken | (self.busy & long)
        extent = self.length[~self.open].sum()
        self.spacing = max(extent / max(count - 1 - self.open.sum(), 1), LEAST_EXTENT / count)

    def repairs(self) -> Proposals:
        """Points for the long edges, and a few for each break, which may hide a piece."""
        parts = np.where(
            self.length > LONG_EDGE * self.spacing, np.rint(self.length / self.spacing), 1
        )
        parts = np.where(parts > MOST_PARTS, np.sqrt(parts), parts)
        parts = np.where(self.broken, np.minimum(parts, BREAK_PARTS), parts).astype(int)
        return self._untried(self._divided(parts))

    def additions(self, missing: int) -> Proposals:
        """Midpoints of the longest edges."""
        parts = np.ones(len(self.length), dtype=int)
        parts[np.argsort(-np.where(self.broken | self.busy, 0, self.length))[:missing]] = 2
        parts[self.broken | (self.length < SHORT_EDGE * self.spacing)] = 1
        return self._untried(self._divided(parts))

    def lattice(self) -> Proposals:
        """Points at equal distances along every piece, wherever none is yet."""
        arc = np.r_[0, np.cumsum(self.length)]
        cuts = np.flatnonzero(self.open)
        start, end = arc[np.r_[0, cuts + 1]], arc[np.r_[cuts, len(arc) - 1]]
        exact = (end - start) / self.spacing
        parts = np.diff(np.rint(np.r_[0, np.cumsum(exact)])).astype(int).clip(1)
        piece, share = interior(parts)
        position = start[piece] + share * (end - start)[piece]
        edge = np.searchsorted(arc, position, side="right") - 1
        into = position - arc[edge]
        vacant = np.minimum(into, self.length[edge] - into) > OCCUPIED * self.spacing
        longest = np.where(self.busy[edge], AWAITED_PARTS, MOST_PARTS) * self.spacing
        vacant &= self.length[edge] <= longest
        edge, into = edge[vacant], into[vacant]
        return self._blends(edge, into / self.length[edge], np.full(len(edge), self.spacing))

    def _edges_missing(self, tried: PastProposals, share: float) -> Array:
        """The edges that hold a proposal more than `share` of its step from both their ends."""
        if len(self.length) == 0:
            return np.arange(0)
        reference, along = tried.reference / self.scale, self.along
        s = reference @ ALONG
        edge = (np.searchsorted(along, s) - 1).clip(0, len(self.length) - 1)
        missed = np.minimum(s - along[edge], along[edge + 1] - s) > share * tried.step
        edge, reference = edge[missed], reference[missed]
        # A proposal for a front that has since been bettered says nothing about this one.
        middle = (self.P[self.order[edge]] + self.P[self.order[edge + 1]]) / 2
        return edge[norm(reference - middle) <= EDGE_RADIUS * self.length[edge]]

    def _divided(self, parts: Array) -> Proposals:
        edge, share = interior(np.where(self.busy, 1, parts))
        return self._blends(edge, share, self.length[edge] / parts[edge])

    def _blends(self, edge: Array, share: Array, step: Array) -> Proposals:
        return Proposals.blends(self.P, self.order[edge], self.order[edge + 1], share, step)

    def _untried(self, wanted: Proposals) -> Proposals:
        return wanted[self.past.distance(wanted, self.scale) > REPEATED] if len(wanted) else wanted

    def ladders(self, finest: int, ratio: float) -> Proposals:
        """Steps that grow by `ratio` from a first one that suits a front of `finest` points."""
        first = min(FIRST_RUNG * self.spacing * self.count / finest, LONGEST_FIRST_RUNG)
        last, cuts = len(self.order) - 1, np.flatnonzero(self.broken)
        foot = np.r_[0, last, cuts, cuts + 1]
        way = np.r_[-1, 1, np.ones_like(cuts), -np.ones_like(cuts)]
        room = np.r_[END_ROOM, END_ROOM, np.tile(BREAK_ROOM * self.length[cuts], 2)]
        rungs = first * ratio ** np.arange(1 + np.log(1 / first) / np.log(ratio))
        ladder, rung = np.nonzero(rungs <= room[:, None])
        ladder, step = np.r_[0, 1, ladder], np.r_[BEYOND_ANY_END, BEYOND_ANY_END, rungs[rung]]
        foot, way = foot[ladder], way[ladder]
        parent, other = self.order[foot], self.order[(foot - way).clip(0, last)]
        origin = self.P[parent]
        behind = np.maximum(norm(origin - self.P[other]), SHORTEST_EDGE)
        reference = origin + (way * step)[:, None] * ALONG
        # The farthest rung counts as new whenever its foot has moved noticeably.
        share = -step.clip(0, 1) / behind
        step = step.clip(0, END_ROOM)
        wanted = Proposals.of(Kind.BEYOND, reference, origin, parent, other, share, step)
        moved = self.past[self.past.kind == Kind.BEYOND].distance(wanted, self.scale)
        return wanted[(moved > REPEATED) & (moved * step > CLIMBED * first)]


def interior(parts: Array) -> tuple[Array, Array]:
    """The index and the relative position of each inner point, for intervals cut into `parts`."""
    index = np.repeat(np.arange(len(parts)), parts - 1)
    first = np.cumsum(parts - 1) - (parts - 1)
    return index, (np.arange(len(index)) - first[index] + 1) / parts[index]
