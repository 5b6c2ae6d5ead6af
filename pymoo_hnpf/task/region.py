"""The points that keep the known constraints, and how others are brought to them.

Newton's method finds the nearest such point as if all variables were continuous. Rounding and the
user's repair may undo that, so it is tried again from random points ever farther away. One of the
points that were found at the start is the last resort. A rule with no slope is met by leaving out
the smallest amounts, or by taking the discrete settings of such a point.
"""

from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from ..arrays import NEGLIGIBLE, ROUNDING, SAMPLED_POINTS, TINY, Array, Rng, norm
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
        for search in searches[0 if known.has_slope.all() else 1 :]:
            tried.append(X := search())
            if len(anchors := X[known.hold(X)]):
                return cls(known, anchors)
        broken = known.broken(known(np.concatenate(tried)))
        titles = dict.fromkeys(np.array(known.titles)[broken.any(axis=0)])
        raise ValueError(
            f"No point within the bounds was found that keeps {' and '.join(titles)}. Check their"
            " limits against each other, the bounds, and any steps, repair or fixed settings."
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
        can_hold, is_left_out = space.discrete.any() and len(space.free) > 0, None
        if not known.has_slope.all():
            X, is_left_out = self._thinned(X)
        for step in range(NEWTON_STEPS):
            C = known(X[rows])
            broken = known.broken(C)
            is_broken = broken.any(axis=1) & ~broken[:, ~known.has_slope].any(axis=1)
            if len(rows := rows[is_broken]) == 0:
                break
            held = space.discrete if can_hold and step % 2 else space.coded
            held = held if is_left_out is None else held | is_left_out[rows]
            moved = space.snap(X[rows] + self.steps(X[rows], C[is_broken], held, NEGLIGIBLE))
            goes_on = (moved != X[rows]).any(axis=1) | (can_hold and step % 2 == 0)
            X[rows], rows = moved, rows[goes_on]
        return X

    def _thinned(self, X: Array) -> tuple[Array, Array]:
        """Set the smallest amounts to zero until the rules with no slope hold, as one that counts
        ingredients may. Also returns which variables have to stay zero for that."""
        space, known = self.space, self.known

        def breaks(X: Array) -> Array:
            return np.asarray(known.broken(known(X))[:, ~known.has_slope].any(axis=1))

        if (n_amounts := int((~space.coded).sum())) < 2:
            return X, np.zeros(X.shape, dtype=bool)
        sizes = np.where(space.coded, np.inf, abs(X - space.origin) / space.width)
        places = sizes.argsort(axis=1, kind="stable").argsort(axis=1)

        def without(counts: Array, rows: Array) -> Array:
            return np.where(places[rows] < counts[:, None], space.origin, X[rows])

        # Bisection finds the fewest that must go, in the rows where leaving one amount would do.
        rows = np.flatnonzero(breaks(X))
        rows = rows[~breaks(without(np.full(len(rows), n_amounts - 1), rows))]
        too_few, enough = np.zeros(len(rows), dtype=int), np.full(len(rows), n_amounts - 1)
        while (enough - too_few > 1).any():
            middle = (too_few + enough + 1) // 2
            fails = breaks(without(middle, rows))
            too_few, enough = np.where(fails, middle, too_few), np.where(fails, enough, middle)
        X[rows] = without(enough, rows)
        is_zero = (X == space.origin) & ~space.coded
        return X, is_zero & ~(is_zero | space.coded).all(axis=1, keepdims=True)

    def steps(self, X: Array, C: Array, held: Array, depth: Array | float, reach: int = 1) -> Array:
        """The shortest steps that end `depth` widths inside the linearised inequalities, or on
        them if there is no room. So must `reach` times the step. Zero where there is none."""
        known, space, m = self.known, self.space, self.known.n_ieq
        widths = space.widths_at(X)
        A = known.slopes(X) * (widths * ~held)[..., None, :]
        sizes = np.maximum(norm(A), TINY)
        A, room = A / sizes[..., None], (-C / sizes).clip(-FAR, FAR)
        low, high = ((B - X) / widths / reach for B in (space.lower, space.upper))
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
        return d * widths

    def _searched(self, X: Array, repair: Repair) -> Array:
        space, rng = self.space, np.random.default_rng(0)
        found, rows = X.copy(), np.arange(len(X))
        borrows = len(self.anchors) and space.discrete.any() and not self.known.has_slope.all()
        for kick in 0, *[None] * bool(borrows), *KICKS:
            if kick is None:
                lenders = self.anchors[self._most_alike(X[rows], rng)]
                starts = space.snap(np.where(space.discrete, lenders, X[rows]))
            else:
                shifts = kick * space.even.width * rng.normal(size=X[rows].shape)
                starts = space.snap(space.at(space.position(X[rows]) + shifts) if kick else X[rows])
            found[rows] = repair(self.projected(starts))
            if len(rows := rows[~self.known.hold(found[rows])]) == 0:
                break
        return found

    def _most_alike(self, X: Array, rng: Rng) -> Array:
        """For each point, a random one of the anchors that share most of its discrete settings."""
        own, theirs = (A[:, self.space.discrete] for A in (X, self.anchors))
        differences = cdist(own, theirs, "hamming") * own.shape[1]
        return np.asarray((differences + rng.random(differences.shape)).argmin(axis=1))

    def _by_branching(self, X: Array) -> Array:
        """Few settings of integers may keep the constraints, and rounding need not find them."""
        space, known, x = self.space, self.known, X[:1]
        unit, start = np.ones(space.n_var), np.zeros(space.n_var)
        for j, grid in space.grids.items():
            unit[j], start[j] = grid.step, grid.start
        A = known.slopes(x)[0]
        upper = A @ (x[0] - start) - known(x)[0]
        lower = np.where(np.arange(len(A)) < known.n_ieq, -np.inf, upper)
        bounds = Bounds(*((bound - start) / unit for bound in (space.lower, space.upper)))
        rules = {"bounds": bounds, "constraints": LinearConstraint(A * unit, lower, upper)}
        found = milp(0 * x[0], integrality=space.discrete, options=MILP_LIMIT, **rules)
        return x if found.x is None else space.snap(start + unit * found.x[None])
