"""The best feasible points so far, and the scale of the objectives that follows from them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..filters import pareto_filter, tilted
from ..weak_front.certificate import Verdicts
from .spacing import distance_to, thin
from .tasks import SLIGHT_TILT

SAME_POINT = 1e-6
# A point with no certificate may be a far outlier that survives by a hair in one objective.
OUTLIER_TILT = 2e-3


@dataclass
class Points(Verdicts):
    X: Array
    Y: Array
    heritage: Array
    visited: Array  # whether the corrector has had it

    @classmethod
    def raw(cls, X: Array, Y: Array, n_obj: int) -> "Points":
        verdicts, none = Verdicts.unchecked(len(X), n_obj), np.full(len(X), None)
        return cls(**vars(verdicts), X=X, Y=Y, heritage=none, visited=np.zeros(len(X), dtype=bool))

    @property
    def F(self) -> Array:
        return self.Y[:, : self.weights.shape[1]]


@dataclass(frozen=True)
class Front:
    """`spread` is each objective's range in a sample, the scale of last resort."""

    points: Points
    spread: Array
    exact: bool = False  # whether every trade-off counts, as among discrete points

    def __len__(self) -> int:
        return len(self.points)

    @property
    def scale(self) -> Array:
        return _scale(self.points.F, self.spread)

    @property
    def P(self) -> Array:
        """The scaled objectives."""
        return self.points.F / self.scale

    def holding(self, points: Points) -> "Front":
        return Front(points, self.spread, self.exact)

    def admits(self, F: Array) -> Array:
        """Which rows neither the front nor another row dominates."""
        return pareto_filter(np.concatenate([self.points.F, F]))[len(self) :]

    def lead_of(self, F: Array, scale: Array) -> tuple[Array, Array]:
        """For each row, by how much the front fails to cover it, and by how much it beats a point.

        Both are additive margins in scaled objectives, against at most a few hundred points.
        """
        if len(self) == 0:
            return np.ones(len(F)), np.ones(len(F))
        own = self.points.F[:: 1 + len(self) // 500] / scale
        lead = own.T[:, None, :] - (F / scale).T[:, :, None]
        return lead.max(axis=0).min(axis=1), lead.min(axis=0).max(axis=1)

    def merged(self, new: Points) -> "Front":
        """The front of these points and the `new` ones, which must be feasible."""
        if len(new) == 0:
            return self
        old, scale = self.points, self.scale
        if len(old) and not self.exact:
            # A twin replaces a point only by bringing a certificate that it lacks.
            good = old.certified
            new = new[distance_to(new.F / scale, old.F[good] / scale, SAME_POINT) > SAME_POINT]
            twins = distance_to(old.F[~good] / scale, new.F[new.certified] / scale, SAME_POINT)
            if (twins <= SAME_POINT).any():
                old = old[
                    np.delete(np.arange(len(old)), np.flatnonzero(~good)[twins <= SAME_POINT])
                ]
        both = Points.join([new, old])
        rows = np.flatnonzero(pareto_filter(both.F))
        if not self.exact:
            rows = rows[_without_outliers(both.F[rows], both.certified[rows], self.spread)]
        return self.holding(both[rows])

    def select(self, count: int) -> Points:
        """At most `count` evenly spread points, in order of the first objective."""
        return self.points[thin(self.P, count, self.points.certified)]


def _scale(F: Array, spread: Array) -> Array:
    if len(F) < 2:
        return spread
    span = np.ptp(F, axis=0)
    share = (span / spread).max()
    if share < 1e-7:
        return spread
    return np.where(span > 1e-6 * share * spread, span, share * spread)


def _without_outliers(F: Array, certified: Array, spread: Array) -> Array:
    P = (F - F.min(axis=0)) / _scale(F, spread)
    keep = pareto_filter(tilted(P, SLIGHT_TILT))
    if not certified.all():
        keep &= certified | pareto_filter(tilted(P, OUTLIER_TILT))
    return keep
