"""The points that keep the known constraints, and how others are brought to them.

Newton's method finds the nearest such point as if all variables were continuous. Rounding and the
user's repair may undo that, so it is tried again from random points ever farther away. One of the
points that were found at the start is the last resort.
"""

from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from ..arrays import NEGLIGIBLE, ROUNDING, SAMPLED_POINTS, TINY, Array, norm
from .known import KnownConstraints
from .space import Space

Repair = Callable[[Array], Array]
NEWTON_STEPS = 12  # From ten radii away, these bring a point onto a sphere to nine digits.
# The random steps, in widths. Five are between a half and twice any step of rounding, and each of
# those mends a mixture of five parts at about even odds.
KICKS = np.geomspace(1e-3, 1, 25)
FAR = 1e30  # This is DAQP's infinity.
MILP_LIMIT = {"node_limit": 10_000}  # They take about a second.


@dataclass(frozen=True, eq=False)
class Region:
    known: KnownConstraints
    anchors: Array  # These points keep the constraints.

    @property
    def space(self) -> Space:
        return self.known.space

    @classmethod
    def of(cls, known: KnownConstraints, repair: Repair) -> "Region":
        """Refuses constraints that no point keeps."""
        starts = known.space.sample(SAMPLED_POINTS, np.random.default_rng(0))
        empty = cls(known, starts[:0])
        searches = (
            lambda: empty._searched(starts[: len(KICKS)], repair),
            lambda: repair(empty.projected(starts)),
            lambda: empty._searched(empty._by_branching(starts), repair),
        )
        tried = []
        for search in searches:
            tried.append(X := search())
            if len(anchors := X[known.hold(X)]):
                return cls(known, anchors)
        broken = known.broken(known(np.concatenate(tried)))
        titles = dict.fromkeys(np.array(known.titles)[broken.any(axis=0)])
        raise ValueError(
            f"No point within the bounds was found that keeps {' and '.join(titles)}. Check their"
            " limits against each other, the bounds and any repair."
        )

    def nearest(self, X: Array, repair: Repair) -> Array:
        """Bring repaired points into the region. Those that are in it stay as they are."""
        if len(rows := np.flatnonzero(~self.known.hold(X))) == 0:
            return X
        X, found = X.copy(), self._searched(X[rows], repair)
        if (lost := ~self.known.hold(found)).any():
            distances = cdist(*map(self.space.unit, (X[rows[lost]], self.anchors)))
            found[lost] = self.anchors[distances.argmin(axis=1)]
        X[rows] = found
        return X

    def projected(self, X: Array) -> Array:
        """Newton's method alone, which may fail. Once the discrete variables are rounded, the
        others make up for that in every second step."""
        known, space, X, rows = self.known, self.space, X.copy(), np.arange(len(X))
        can_hold = space.discrete.any() and len(space.free) > 0
        for step in range(NEWTON_STEPS):
            C = known(X[rows])
            is_broken = known.broken(C).any(axis=1)
            if len(rows := rows[is_broken]) == 0:
                break
            held = space.discrete if can_hold and step % 2 else space.unordered
            moved = space.snap(X[rows] + self.steps(X[rows], C[is_broken], held, NEGLIGIBLE))
            goes_on = (moved != X[rows]).any(axis=1) | (can_hold and step % 2 == 0)
            X[rows], rows = moved, rows[goes_on]
        return X

    def steps(self, X: Array, C: Array, held: Array, depth: Array | float, reach: int = 1) -> Array:
        """The shortest steps that end `depth` widths inside the linearised inequalities, or on
        them if there is no room. So must `reach` times the step. Zero where there is none."""
        known, space, m = self.known, self.space, self.known.n_ieq
        A = known.slopes(X) * space.width * ~held[..., None, :]
        sizes = np.maximum(norm(A), TINY)
        A, room = A / sizes[..., None], (-C / sizes).clip(-FAR, FAR)
        low, high = ((B - X) / space.width / reach for B in (space.lower, space.upper))
        low, high, d = low.clip(-FAR), high.clip(None, FAR), np.zeros_like(X)
        if reach > 1:  # These steps only find values nearby, for which an equality may be left.
            A, room = A[:, :m], room[:, :m]
        eye, depths = np.eye(X.shape[1]), np.broadcast_to(depth, len(X))
        for i in range(len(X)):
            for margin in depths[i], 0:
                inside = room[i, :m] - margin
                upper = np.r_[high[i], np.minimum(inside, inside / reach), room[i, m:]]
                lower = np.r_[low[i], np.full(m, -FAR), room[i, m:]]
                problem = eye, np.zeros(len(eye)), np.ascontiguousarray(A[i]), upper, lower
                step, _, flag, _ = daqp.solve(*problem, primal_tol=ROUNDING)
                if flag > 0:
                    d[i] = step
                    break
        return d * space.width

    def _searched(self, X: Array, repair: Repair) -> Array:
        space, rng = self.space, np.random.default_rng(0)
        found, rows = X.copy(), np.arange(len(X))
        for kick in 0, *KICKS:
            starts = space.snap(X[rows] + kick * space.width * rng.normal(size=X[rows].shape))
            found[rows] = repair(self.projected(starts))
            if len(rows := rows[~self.known.hold(found[rows])]) == 0:
                break
        return found

    def _by_branching(self, X: Array) -> Array:
        """Few settings of integers may keep the constraints, and rounding need not find them."""
        space, known, x = self.space, self.known, X[:1]
        A = known.slopes(x)[0]
        upper = A @ x[0] - known(x)[0]
        rows = LinearConstraint(A, np.where(np.arange(len(A)) < known.n_ieq, -np.inf, upper), upper)
        rules = {"bounds": Bounds(space.lower, space.upper), "constraints": rows}
        found = milp(0 * x[0], integrality=space.discrete, options=MILP_LIMIT, **rules)
        return x if found.x is None else space.snap(found.x[None])
