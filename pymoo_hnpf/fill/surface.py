"""Where a front of three or more objectives needs points, whatever its own dimension.

Candidates are the midpoints between neighbours and steps from each point away from a neighbour,
which cross holes and find the edges. Those farthest from all known points are proposed.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import norm
from ..front.points import Front
from ..front.spacing import curve_order, distance_to, is_a_curve, scatter, thin
from .curve import MOST_PARTS, interior
from .proposals import BEYOND_ANY_END, LEAST_EXTENT, Kind, PastProposals, Proposals

MAX_CANDIDATES = 200_000  # bounds the memory and time of a round
CROWDED = 1.3  # a front with this many times the level's points is thinned to find its spacing
SPARE_NEIGHBOURS = 5  # beyond one an objective, so that they surround a point
SPACING_NEIGHBOURS = 3  # the spacing is a mean over several, since points may come in near pairs
LONG_STEP = 0.3  # in the front's range; the step where no neighbour suggests one
TWINS = 0.1  # in spacings; so close a pair gives no direction
# In spacings, how far from all points a candidate lies in a hole. While points are missing, the
# radius shrinks by a factor down to the smallest.
HOLE, SHRINK, SMALLEST_HOLE = 0.8, 0.8, 0.3
RETRY_FACTOR = 1.3  # a past proposal keeps candidates off a smaller radius than a point does
SPARE_EVERY = 30  # one more than is missing for this many points, since some proposals fail
MOST_PER_POINT = 2  # a few points predict many poorly
# Holes alone get a proposal for every few points of the level, or a fixed number on a small one.
HOLE_EVERY, FEW_HOLES = 3, 20


class Surface:
    def __init__(
        self, front: Front, past: PastProposals, count: int, rng: np.random.Generator
    ) -> None:
        self.past, self.count, self.rng = past, count, rng
        self.scale, self.P = front.scale, front.P
        self.rows = thin(self.P, count) if len(front) > CROWDED * count else np.arange(len(front))
        self.tree = cKDTree(self.P[self.rows])
        neighbours = min(len(self.rows), self.P.shape[1] + SPARE_NEIGHBOURS)
        self.distance, self.neighbour = self.tree.query(self.tree.data, range(1, neighbours + 1))
        self.is_a_curve = is_a_curve(self.P)
        dimension = 1 if self.is_a_curve else self.P.shape[1] - 1
        nearest = self.distance[:, 1 : 1 + min(2 * dimension, SPACING_NEIGHBOURS)]
        typical = np.median(nearest.mean(axis=1)) if neighbours > 1 else LONG_STEP
        # Spare points do not make smaller gaps count as holes, or each round would find more.
        typical *= max(1, len(self.rows) / count) ** (1 / dimension)
        self.spacing = max(float(typical), LEAST_EXTENT / count)

    def extremes(self) -> Proposals:
        """One for each objective alone. Steps beyond an edge stop up to a spacing short of it."""
        best, k = self.P.argmin(axis=0), self.P.shape[1]
        origin, steps = self.P[best], np.full(k, self.spacing)
        reference = origin - BEYOND_ANY_END * np.eye(k)
        return Proposals.of(Kind.BEYOND, reference, origin, best, best, np.zeros(k), steps)

    def holes(self, missing: int, coarse: bool) -> Proposals:
        """Candidates in holes and beyond edges; more if the front has too few points."""
        missing = missing + self.count // SPARE_EVERY if missing > 0 else 0
        missing = min(missing, MOST_PER_POINT * len(self.P))
        radius, least = HOLE * self.spacing, SMALLEST_HOLE * self.spacing
        wanted = self._candidates(coarse, least if missing > 0 else radius)
        depth = distance_to(wanted.reference, self.P)
        order = np.flatnonzero(depth > (least if missing > 0 else radius))
        order = order[np.argsort(-depth[order], kind="stable")]
        wanted, depth = wanted[order], depth[order]
        novelty = self.past.distance(wanted, self.scale) * wanted.step
        while True:
            rows = np.flatnonzero(np.minimum(depth, RETRY_FACTOR * novelty) > radius)
            rows = rows[scatter(wanted.reference[rows], radius)]
            if len(rows) >= missing or radius * SHRINK < least:
                break
            radius *= SHRINK
        needed = int((depth[rows] > HOLE * self.spacing).sum())
        wanted = wanted[rows[: max(missing, min(needed, max(self.count // HOLE_EVERY, FEW_HOLES)))]]
        wanted.step[:] = radius
        return wanted

    def _candidates(self, coarse: bool, clearance: float) -> Proposals:
        """Those that their parents' neighbours leave that much room, which is quick to see."""
        P, h, count = self.tree.data, self.spacing, len(self.rows)
        others = self.neighbour[:, 1:]
        if coarse:  # far partners bridge the pieces
            others = np.column_stack([others, self.rng.integers(count, size=count)])
        a, b = np.repeat(np.arange(count), others.shape[1]), others.ravel()
        chosen = self.rng.permutation(len(a))[:MAX_CANDIDATES]
        a, b = a[chosen], b[chosen]
        length = norm(P[a] - P[b])
        apart = length > TWINS * h
        a, b, length = a[apart], b[apart], length[apart]
        once = np.sort(np.unique(np.minimum(a, b) * count + np.maximum(a, b), True)[1])
        once = once[length[once] > 2 * clearance]
        halves, steps = np.full(len(once), 0.5), np.full(len(a), h)
        beyond = P[a] + (P[a] - P[b]) * (h / length)[:, None]
        wanted = Proposals.join(
            [
                Proposals.blends(P, a[once], b[once], halves, steps[once]),
                Proposals.of(Kind.BEYOND, beyond, beyond + h, a, b, -h / length, steps),
            ]
        )
        wanted = Proposals.join([wanted, self._across_holes()]) if self.is_a_curve else wanted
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
        edge, share = interior(parts.clip(1, MOST_PARTS))
        steps = np.full(len(edge), self.spacing)
        return Proposals.blends(P, order[edge], order[edge + 1], share, steps)
