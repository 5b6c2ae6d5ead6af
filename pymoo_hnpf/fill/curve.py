"""Where a front of two objectives needs points.

An edge joins two neighbours. It is a break once a point asked for in it failed to appear. Other
edges are divided evenly. From the ends of the front and both sides of each break, doubling steps
reach outwards, and begin again from wherever they lead.
"""

import numpy as np

from ..arrays import ROUNDING, Array, norm
from ..front.points import Front
from ..front.spacing import LEAST_EXTENT, SAME_PLACE
from .proposals import BEYOND_ANY_END, LONG_STEP, Kind, PastProposals, Proposals

ALONG = np.array([1.0, -1.0]) / np.sqrt(2)  # This is the direction of a straight front.
# An edge that is this many times the mean one of a coarse front is more likely a break than not.
LIKELY_BREAK = 4
BREAK_PARTS = 4  # A break is tried in only this many parts, since most breaks hide nothing.
OCCUPIED = 0.05  # A point within this share of the spacing of a place on the lattice serves for it.
# The first step past an end is this share of the final spacing, so that the end is found closely.
FIRST_STEP = 0.4
MOST_EDGES = 100  # A denser curve judges its breaks as if it had this many edges.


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
        self.broken[self._edges_missing(tried[~waiting], SAME_PLACE)] = True
        # A long edge that is still being tried is more likely a break than not.
        mean = self.length[~self.broken].sum() / min(len(self.P), MOST_EDGES)
        long = self.length > LIKELY_BREAK * mean
        self.open = self.broken | (self.busy & long)
        extent = self.length[~self.open].sum()
        self.spacing = max(extent / max(count - 1 - self.open.sum(), 1), LEAST_EXTENT / count)

    def repairs(self) -> Proposals:
        """Points for the long edges, and a few for each break, which may hide a piece."""
        parts = np.rint(self.length / self.spacing).clip(1)
        parts = np.where(self.broken, np.minimum(parts, BREAK_PARTS), parts).astype(int)
        return self._untried(self._divided(parts))

    def additions(self, missing: int) -> Proposals:
        """Midpoints of the longest edges."""
        parts = np.ones(len(self.length), dtype=int)
        parts[np.argsort(-np.where(self.broken | self.busy, 0, self.length))[:missing]] = 2
        parts[self.broken | (self.length < SAME_PLACE * self.spacing)] = 1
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
        # The ends of a busy edge predicted its middle poorly, so it is repaired afterwards.
        vacant &= ~self.busy[edge]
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
        return edge[norm(reference - middle) <= self.length[edge] / 2]

    def _divided(self, parts: Array) -> Proposals:
        edge, share = interior(np.where(self.busy, 1, parts))
        return self._blends(edge, share, self.length[edge] / parts[edge])

    def _blends(self, edge: Array, share: Array, step: Array) -> Proposals:
        return Proposals.blends(self.P, self.order[edge], self.order[edge + 1], share, step)

    def _untried(self, wanted: Proposals) -> Proposals:
        return wanted[self.past.distance(wanted, self.scale) > SAME_PLACE]

    def extensions(self, finest: int, sparse: bool) -> Proposals:
        """Doubling steps outwards from the ends of the pieces, for `finest` points.

        They reach half the front's range past its ends, and half way across a break. A last one
        at each end of the front minimises that objective alone. Where a point costs many
        evaluations, `sparse` skips every second doubling.
        """
        first = min(FIRST_STEP * self.spacing * self.count / finest, LONG_STEP)
        last, cuts = len(self.order) - 1, np.flatnonzero(self.broken)
        ends = np.r_[0, last, cuts, cuts + 1]
        way = np.r_[-1, 1, np.ones_like(cuts), -np.ones_like(cuts)]
        room = np.r_[1, 1, np.tile(self.length[cuts], 2)] / 2
        lengths = first * 2 ** np.arange(0, 1 - np.log2(first), 1 + sparse)
        end, doubling = np.nonzero(lengths <= room[:, None])
        end, step = np.r_[0, 1, end], np.r_[BEYOND_ANY_END, BEYOND_ANY_END, lengths[doubling]]
        ends, way = ends[end], way[end]
        parent, other = self.order[ends], self.order[(ends - way).clip(0, last)]
        origin = self.P[parent]
        reference = origin + (way * step)[:, None] * ALONG
        share = -step.clip(0, 1) / np.maximum(norm(origin - self.P[other]), ROUNDING)
        step = step.clip(0, room[0])  # so the last one is tried again when its end has moved
        wanted = Proposals.of(Kind.BEYOND, reference, origin, parent, other, share, step)
        moved = self.past[self.past.kind == Kind.BEYOND].distance(wanted, self.scale)
        # An end that has moved by only the first step has been found, as the second step failed.
        return wanted[(moved > SAME_PLACE) & (moved * step > (1 + SAME_PLACE) * first)]


def interior(parts: Array) -> tuple[Array, Array]:
    """The index and the relative position of each inner point, for intervals cut into `parts`."""
    index = np.repeat(np.arange(len(parts)), parts - 1)
    first = np.cumsum(parts - 1) - (parts - 1)
    return index, (np.arange(len(index)) - first[index] + 1) / parts[index]
