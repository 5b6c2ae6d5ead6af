"""Where a front of three or more objectives needs points, whatever its own dimension.

Candidates are the midpoints between neighbours and steps from each point away from a neighbour,
which cross holes and find the edges. Those farthest from all known points are proposed.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import norm
from ..front.points import Front
from ..front.spacing import distance_to, scatter, thin
from .proposals import Kind, PastProposals, Proposals

MAX_CANDIDATES = 200_000


class Surface:
    def __init__(
        self, front: Front, past: PastProposals, count: int, rng: np.random.Generator
    ) -> None:
        self.past, self.count, self.rng = past, count, rng
        self.scale, self.P = front.scale, front.P
        self.rows = thin(self.P, count) if len(front) > 1.3 * count else np.arange(len(front))
        self.tree = cKDTree(self.P[self.rows])
        neighbours = min(len(self.rows), self.P.shape[1] + 5)
        self.distance, self.neighbour = self.tree.query(self.tree.data, range(1, neighbours + 1))
        # The third neighbour's distance, since points may come in near pairs.
        typical = np.median(self.distance[:, 1:4].mean(axis=1)) if neighbours > 1 else 0.3
        self.spacing = max(float(typical), 0.1 / count)

    def holes(self, missing: int, coarse: bool) -> Proposals:
        """Candidates in holes and beyond edges; more if the front has too few points."""
        wanted = self._candidates(coarse)
        depth = distance_to(wanted.reference, self.P)
        missing = min(missing + self.count // 30 if missing > 0 else 0, 2 * len(self.P))
        radius, least = 0.8 * self.spacing, 0.3 * self.spacing
        order = np.argsort(-depth, kind="stable")
        order = order[depth[order] > (least if missing > 0 else radius)]
        wanted, depth = wanted[order], depth[order]
        novelty = self.past.distance(wanted, self.scale) * wanted.step
        while True:
            rows = np.flatnonzero(np.minimum(depth, 1.3 * novelty) > radius)
            rows = rows[scatter(wanted.reference[rows], radius)]
            if len(rows) >= missing or radius * 0.8 < least:
                break
            radius *= 0.8
        needed = int((depth[rows] > 0.8 * self.spacing).sum())
        wanted = wanted[rows[: max(missing, min(needed, max(self.count // 3, 20)))]]
        wanted.step[:] = radius
        return wanted

    def _candidates(self, coarse: bool) -> Proposals:
        P, rows, h = self.P, self.rows, self.spacing
        others = self.neighbour[:, 1:]
        if coarse:  # far partners bridge the pieces
            others = np.column_stack([others, self.rng.integers(len(rows), size=len(rows))])
        a, b = np.repeat(rows, others.shape[1]), rows[others.ravel()]
        chosen = self.rng.permutation(len(a))[:MAX_CANDIDATES]
        a, b = a[chosen], b[chosen]
        length = norm(P[a] - P[b])
        a, b, length = a[length > 0.1 * h], b[length > 0.1 * h], length[length > 0.1 * h]
        steps = np.full(len(a), h)
        parts = [Proposals.blends(P, a, b, np.full(len(a), 0.5), steps)]
        beyond = P[a] + (P[a] - P[b]) * (h / length)[:, None]
        parts.append(Proposals.of(Kind.BEYOND, beyond, beyond + h, a, b, -h / length, steps))
        if coarse:
            parts.append(self._towards_corners())
        return Proposals.join(parts)

    def _towards_corners(self) -> Proposals:
        """Long steps along and against each axis, from the point that leads in that direction."""
        k = self.P.shape[1]
        ways = np.concatenate([np.eye(k) - 1 / k, 1 / k - np.eye(k)])
        parent = (self.P @ ways.T).argmax(axis=0)
        reference = self.P[parent] + ways
        return Proposals.of(
            Kind.BEYOND,
            reference,
            reference + 1,
            parent,
            parent,
            np.zeros(2 * k),
            np.full(2 * k, 0.3),
        )
