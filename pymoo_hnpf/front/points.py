"""The best feasible points so far, and the scale of the objectives that follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..arrays import EPS, ROUNDING, SINGLE_ROUNDING, VALUES_IN_CACHE, Array, ranges
from ..optimality.certificate import Status, Verdicts
from ..task import EQUALITY_TOLERANCE, Added, Outputs, Space, Task
from .coverage import covering
from .filters import SLIGHT_AUGMENTATION, augmented, pareto_filter
from .scales import BULK, spread_of_best
from .spacing import may_have_twins, scatter, thin

# A front whose variables span fewer widths than this is one point, which rounding has spread.
ONE_PLACE = EPS**0.5
# A point with no certificate may be a far outlier that survives by a hair in one objective. It must
# gain this share of what it loses in the others.
OUTLIER_AUGMENTATION = 2e-3
OUTLYING = 1e4  # If the front's range is this many times that of its bulk, outliers have set it.
# A point that ties with another in one objective beats it by this share of its mean gain.
TIE_SHARE = 0.1
NEARLY_STATIONARY = 0.01  # A point with a smaller residual is no outlier, even if uncertified.


@dataclass
class Points(Verdicts):
    X: Array
    Y: Array
    hessian: Array
    visited: Array  # whether the corrector has had it

    @classmethod
    def raw(cls, X: Array, Y: Array, n_obj: int) -> "Points":
        verdicts, none = Verdicts.unchecked(len(X), n_obj, Y.shape[1]), np.full(len(X), None)
        return cls(**vars(verdicts), X=X, Y=Y, hessian=none, visited=np.zeros(len(X), dtype=bool))

    @classmethod
    def feasible(cls, outputs: Outputs, X: Array, Y: Array) -> "Points":
        rows = outputs.feasible(Y)
        return cls.raw(X[rows], Y[rows], outputs.n_obj)

    def with_added(self, added: Added) -> "Points":
        """Stored points, with the columns that the search has besides the problem's."""
        return replace(self, Y=added.extended(self.X, self.Y), **vars(self.for_the_search(added)))

    def judged(self, verdicts: Verdicts) -> "Points":
        """Curvature that was learned across a kink is huge, and would freeze the neighbours."""
        hessian = np.where(verdicts.status == Status.NOT_SMOOTH, np.array(None), self.hessian)
        return replace(self, **vars(verdicts), hessian=hessian)

    @property
    def F(self) -> Array:
        return self.Y[:, : self.weights.shape[1]]


@dataclass(frozen=True)
class Front:
    """`spread` is each objective's range in a sample, the scale of last resort."""

    points: Points
    spread: Array
    space: Space
    same_place: float  # a front whose variables span fewer widths than this is one point

    @classmethod
    def of_sample(cls, task: Task, X: Array, Y: Array) -> "Front":
        outputs = task.outputs
        F = Y[~np.isnan(Y[:, 0]), : outputs.n_obj]
        spread = spread_of_best(F) if len(F) else np.ones(outputs.n_obj)
        same_place = EQUALITY_TOLERANCE if outputs.n_eq else ONE_PLACE
        empty = cls(Points.feasible(outputs, X[:0], Y[:0]), spread, task.space, same_place)
        return empty.merged(Points.feasible(outputs, X, Y))

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def scale(self) -> Array:
        return _scale(self.points.F, self.spread)

    @cached_property
    def P(self) -> Array:
        """The scaled objectives."""
        return self.points.F / self.scale

    def holding(self, points: Points) -> "Front":
        return replace(self, points=points)

    def admits(self, F: Array) -> Array:
        """Which rows neither the front nor another row dominates."""
        return pareto_filter(np.concatenate([self.points.F, F]))[len(self) :]

    def epsilon_of(self, F: Array, scale: Array) -> Array:
        """For each row, by how much the front fails to cover it: the additive ε-indicator."""
        if len(self) == 0:
            return np.ones(len(F))
        return reduce(np.maximum, self._margins(F, scale)).min(axis=1)

    def dominance_margin(self, F: Array, scale: Array) -> Array:
        """For each row, by how much it beats a point of the front; negative if it beats none."""
        if len(self) == 0:
            return np.ones(len(F))
        margins = self._margins(F, scale)
        least = reduce(np.minimum, margins)
        # A tie in one objective, as on a bound, does not cancel a gain in the others.
        beaten = np.nonzero(least >= 0)
        mean = sum(margin[beaten] for margin in margins) / len(margins)
        least[beaten] = np.maximum(least[beaten], TIE_SHARE * mean)
        return least.max(axis=1)

    def _margins(self, F: Array, scale: Array) -> list[Array]:
        """In each scaled objective, how far each row is ahead of each point, or of a subset."""
        own = self.points.F[:: 1 + len(self) * len(F) // VALUES_IN_CACHE]
        return [own[:, i] / unit - F[:, i, None] / unit for i, unit in enumerate(scale)]

    def merged(self, new: Points) -> "Front":
        """The front of these points and the `new` ones, which must be feasible."""
        if len(new) == 0:
            return self
        both = Points.join([new, self.points])
        rows = np.flatnonzero(pareto_filter(both.F))
        if len(self.space.free) and len(rows) > 1:  # among discrete points all trade-offs count
            stationary = both.residual[rows] < NEARLY_STATIONARY
            trusted = stationary | both.certified[rows]
            rows = rows[_without_outliers(both.F[rows], trusted, self.spread)]
            rows = rows[self._distinct(both, rows, rows < len(new))]
        return self.holding(both[rows])

    def _distinct(self, points: Points, rows: Array, is_new: Array) -> Array:
        """Of twins the older stays, unless only the newer has a certificate."""
        F, certified = points.F[rows], points.certified[rows]
        rank = 2 * ~certified + is_new
        if _is_one_point(F, self.spread) or self._is_one_place(points.X, rows):
            return rank.argmin(keepdims=True)
        P = F / _scale(F, self.spread)
        keep = ~may_have_twins(P, SINGLE_ROUNDING)
        close = np.flatnonzero(~keep)
        close = close[np.argsort(rank[close], kind="stable")]
        keep[close[scatter(P[close], SINGLE_ROUNDING)]] = True
        return np.flatnonzero(keep)

    def _is_one_place(self, X: Array, rows: Array) -> bool:
        def within(some: Array) -> bool:
            return bool((np.ptp(self.space.unit(X[some]), axis=0) < self.same_place).all())

        return within(rows[[0, -1]]) and within(rows)

    def within_noise(self, noise: Array) -> "Front":
        """Without the points at an end that are ahead only by `noise`, and behind in the rest."""
        F, keep = self.points.F, np.ones(len(self), dtype=bool)
        for i in np.flatnonzero(noise[: F.shape[1]] > 0) if F.shape[1] > 1 and len(F) else ():
            tied = np.flatnonzero(keep & (F[:, i] <= F[:, i].min() + noise[i]))
            keep[tied] = pareto_filter(np.delete(F[tied], i, axis=1)) | self.points.certified[tied]
        return self if keep.all() else self.holding(self.points[keep])

    def select(self, count: int, modelled: bool = False) -> Points:
        """At most `count` evenly spread points, in order of the first objective."""
        return self.points[(covering if modelled else thin)(self.P, count, self.points.certified)]


def _is_one_point(F: Array, spread: Array) -> bool:
    return len(F) < 2 or bool((ranges(F) < ROUNDING * (spread + abs(F[0]))).all())


def _scale(F: Array, spread: Array) -> Array:
    """The front's range, but for an objective that is constant on it up to rounding."""
    if _is_one_point(F, spread):
        return spread
    span = ranges(F)
    share = min(1, (span / spread).max())
    return np.where(span > SINGLE_ROUNDING * share * spread, span, share * spread)


def _without_outliers(F: Array, certified: Array, spread: Array) -> Array:
    # The outliers must not set the scale by which they are judged.
    low, rank = F.min(axis=0), max(1, int(BULK * (len(F) - 1)))
    bulk = np.partition(F, rank, axis=0)[rank] - low
    scale = _scale(F, spread)
    is_outlying = (bulk > SINGLE_ROUNDING * spread) & (scale > OUTLYING * bulk)
    P = (F - low) / np.where(is_outlying, bulk, scale)
    keep = np.zeros(len(P), dtype=bool)
    for rows, augmentation in (certified, SLIGHT_AUGMENTATION), (~certified, OUTLIER_AUGMENTATION):
        if rows.any():
            keep |= rows & pareto_filter(augmented(P, augmentation))
    return keep


@dataclass
class PointSets:
    """The non-dominated feasible points, or the least infeasible point if none is feasible."""

    X: Array
    Y: Array
    verdicts: Verdicts
    weak: tuple[Array, Array]  # X and F before the filter
    sample: tuple[Array, Array]  # X and Y
    notes: tuple[str, ...] = ()
    modelled: bool = False  # whether a model of the evaluations proposed points
    checked: bool = False  # whether some were evaluated again, to see if the problem has changed
    changed: bool = False  # whether it has
