"""Where a front of three or more objectives needs points, whatever its own dimension.

Candidates are the midpoints between neighbours and steps from each point away from a neighbour,
which cross holes and find the edges. Those farthest from all known points are proposed. It takes
several rounds, since fewer leave holes where the front is a curve.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import NEIGHBOURS, VALUES_IN_CACHE, Rng, norm
from ..front.points import Front
from ..front.spacing import (
    LEAST_EXTENT,
    SAME_PLACE,
    curve_order,
    distance_to,
    is_a_curve,
    scatter,
    thin,
)
from .curve import interior
from .proposals import BEYOND_ANY_END, LONG_STEP, Kind, PastProposals, Proposals

# A candidate lies in a hole if it is this share of the spacing away from all points. While points
# are missing, the radius shrinks by the same factor again and again.
HOLE = 0.8
# The spacing is a mean over this many neighbours, since points may come in close pairs.
SPACING_NEIGHBOURS = 3


class Surface:
    def __init__(self, front: Front, past: PastProposals, count: int, rng: Rng) -> None:
        self.past, self.count, self.rng = past, count, rng
        self.scale, self.P = front.scale, front.P
        self.rows = thin(self.P, count)
        self.tree = cKDTree(self.P[self.rows])
        neighbours = min(len(self.rows), self.P.shape[1] - 1 + NEIGHBOURS)
        self.distance, self.neighbour = self.tree.query(self.tree.data, range(1, neighbours + 1))
        self.is_a_curve = is_a_curve(self.P)
        dimension = 1 if self.is_a_curve else self.P.shape[1] - 1
        nearest = self.distance[:, 1 : 1 + min(2 * dimension, SPACING_NEIGHBOURS)]
        typical = np.median(nearest.mean(axis=1)) if neighbours > 1 else LONG_STEP
        self.spacing = max(float(typical), LEAST_EXTENT / count)

    def extremes(self) -> Proposals:
        """One for each objective alone. Steps beyond an edge stop up to a spacing short of it."""
        best, k = self.P.argmin(axis=0), self.P.shape[1]
        origin, steps = self.P[best], np.full(k, self.spacing)
        reference = origin - BEYOND_ANY_END * np.eye(k)
        return Proposals.of(Kind.BEYOND, reference, origin, best, best, np.zeros(k), steps)

    def holes(self, missing: int, coarse: bool) -> Proposals:
        """Candidates in holes and beyond edges; more if the front has too few points."""
        radius, least = HOLE * self.spacing, SAME_PLACE * self.spacing
        wanted = self._candidates(coarse, least if missing > 0 else radius)
        depth = distance_to(wanted.reference, self.P)
        order = np.flatnonzero(depth > (least if missing > 0 else radius))
        order = order[np.argsort(-depth[order], kind="stable")]
        wanted, depth = wanted[order], depth[order]
        novelty = self.past.distance(wanted, self.scale) * wanted.step
        while True:
            rows = np.flatnonzero(np.minimum(depth, novelty) > radius)
            rows = rows[scatter(wanted.reference[rows], radius)]
            if len(rows) >= missing or radius * HOLE < least:
                break
            radius *= HOLE
        needed = int((depth[rows] > HOLE * self.spacing).sum())
        wanted = wanted[rows[: max(missing, min(needed, self.count))]]
        wanted.step[:] = radius
        return wanted

    def _candidates(self, coarse: bool, clearance: float) -> Proposals:
        """Those that their parents' neighbours leave that much room, which is quick to see."""
        P, h, count = self.tree.data, self.spacing, len(self.rows)
        others = self.neighbour[:, 1:]
        if coarse:  # far partners bridge the pieces
            others = np.column_stack([others, self.rng.integers(count, size=count)])
        a, b = np.repeat(np.arange(count), others.shape[1]), others.ravel()
        chosen = self.rng.permutation(len(a))[:VALUES_IN_CACHE]
        a, b = a[chosen], b[chosen]
        length = norm(P[a] - P[b])
        apart = length > SAME_PLACE * h
        a, b, length = a[apart], b[apart], length[apart]
        once = np.sort(np.unique(np.minimum(a, b) * count + np.maximum(a, b), True)[1])
        once = once[length[once] > 2 * clearance]
        halves, steps = np.full(len(once), 0.5), np.full(len(a), h)
        beyond = P[a] + (P[a] - P[b]) * (h / length)[:, None]
        between = Proposals.blends(P, a[once], b[once], halves, steps[once])
        outside = Proposals.of(Kind.BEYOND, beyond, beyond + h, a, b, -h / length, steps)
        along = [self._across_holes()] if self.is_a_curve else []
        wanted = Proposals.join([between, outside, *along])
        clear = np.arange(len(wanted))
        for column in self.neighbour.T[1:]:
            nearby = P.take(column[wanted.parent[clear]], 0)
            clear = clear[norm(wanted.reference.take(clear, 0) - nearby) > clearance]
        wanted = wanted[clear]
        return replace(wanted, parent=self.rows[wanted.parent], other=self.rows[wanted.other])

    def _across_holes(self) -> Proposals:
        """Even steps along a curve's long edges. At their ends, all neighbours lie on one side."""
        P = self.tree.data
        order = curve_order(P)
        parts = np.rint(norm(np.diff(P[order], axis=0)) / self.spacing).astype(int)
        edge, share = interior(parts.clip(1, self.count))
        steps = np.full(len(edge), self.spacing)
        return Proposals.blends(P, order[edge], order[edge + 1], share, steps)
