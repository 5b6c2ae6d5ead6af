"""Lets the corrector converge on a kink, such as max(0, g) or the larger of two stresses.

For each output that has kinks, a task keeps a tangent plane for each of the few sides that it has
seen. Every side gets its own row in the subproblem, which then models the output as their maximum.
A side that the step leans on is measured again just across the kink, so that the method converges
as it would on the smooth problem with one function for each side.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import TINY, Array, dot, norm
from ...evaluation.gradients import Gradients
from ...evaluation.variables import Variables
from ...optimality.bundle import size_limit
from ...optimality.kinks import ACROSS
from ..subproblem import Steps, Subproblems
from ..tasks import Tasks
from .planes import LINEAR, SAME_SIDE, SLOTS, Planes

RETRIES = 2  # of a step at full length, after it has met another side
# Two gradients are of one side if they differ, as a share of the larger, by no more than rounding
# and a usual curvature over their distance explain. A flat side differs from any other by 1.
CURVATURE, MOST_CHANGE = 10, 0.7
# In differences' steps: how far a point keeps from an objective's kink, so that no stencil
# straddles it.
CLEARANCE = 0.1 * ACROSS
CLEARANCE_COST = 1e-5  # of the front's range; exact gradients can do with less on a steep kink
OUTRUN = 2  # in steps; a plane that moves farther would pass for curvature
# A side counts as linear once its slope has changed by less than this share over this many widths.
LINEAR_WITHIN, LINEAR_OVER = 1e-5, 1e-3
FRESH = 10 * ACROSS  # a task has converged only on planes from this near


@dataclass(frozen=True)
class Sides:
    gradients: Gradients
    columns: tuple[int, ...] = ()  # the outputs with kinks, in the order of their discovery

    @property
    def variables(self) -> Variables:
        return self.gradients.gateway.variables

    def blank(self, count: int) -> Array:
        n = len(self.variables.free)
        return np.zeros((count, len(self.columns), SLOTS, 2 * n + 4))

    def padded(self, tasks: Tasks) -> Tasks:
        """With the outputs that were found to have kinks since these tasks began, and without the
        curvature that those have spoiled."""
        known = tasks.sides.shape[1]
        if known == len(self.columns):
            return tasks
        new = Sides(self.gradients, self.columns[known:])
        sides = new.blank(len(tasks))
        written = new._write(
            sides, tasks.X, tasks.Y, tasks.J, np.zeros(sides.shape[:3], dtype=bool)
        )
        Planes(sides).current[:] = Planes(sides).share[:] = written
        sides = np.concatenate([tasks.sides, sides], axis=1)
        return replace(tasks, sides=sides, B=0 * tasks.B, informed=np.zeros_like(tasks.informed))

    def inherited(self, hessians: Array) -> Array:
        sides = self.blank(len(hessians))
        for own, parent in zip(sides, hessians if self.columns else (), strict=False):
            if parent is not None:
                own[: len(parent.sides)] = parent.sides
        Planes(sides).current[:] = 0
        return sides

    def including(self, kinked: Array) -> "Sides":
        """An equality's kink is no maximum, so it has no sides."""
        outputs = self.gradients.gateway.outputs
        found = np.flatnonzero(kinked[: outputs.n_obj + outputs.n_ieq]).tolist()
        new = [column for column in found if column not in self.columns]
        return replace(self, columns=(*self.columns, *new)) if new else self

    def mean_jacobian(self, tasks: Tasks, J: Array) -> Array:
        """`J` with each kinked output's gradient as the last subproblem blended its sides."""
        if not self.columns:
            return J
        J = J.copy()
        J[:, self.columns] = Planes(tasks.sides).mean_slope
        return J

    def observe(self, tasks: Tasks, accepted: Array, Y: Array, J: Array) -> tuple[Array, Array]:
        """Take in the trials. Returns their `mean_jacobian`, or NaN if its change is not the
        step's doing, and where they crossed a kink."""
        crossed = np.zeros(Y.shape, dtype=bool)
        if not self.columns:
            return J, crossed
        if not self.gradients.all_exact:
            self._unstraddle(Planes(tasks.sides), tasks.trial, Y, J)
        before, was_current = tasks.sides.copy(), Planes(tasks.sides).current > 0
        written = self._write(tasks.sides, tasks.trial, Y, J, np.zeros_like(was_current))
        planes, moved = Planes(tasks.sides), accepted[:, None] & written.any(axis=2)
        crossed[:, self.columns] = (written & ~was_current).any(axis=2)
        planes.current[moved] = written[moved]
        self._measure_again(tasks, np.flatnonzero(accepted), Y)
        mean = self.mean_jacobian(tasks, J)
        mean[self._outran_step(tasks, Planes(before))] = np.nan
        stays = was_current & ~accepted[:, None, None]
        tasks.sides[stays] = before[stays]
        return mean, crossed

    def extended(
        self, tasks: Tasks, problems: Subproblems, margin: Array
    ) -> tuple[Subproblems, Array]:
        """With a row for each side, and the order of the rows: the objectives' come first.

        `margin` is how far inside an inequality each task aims, in widths.
        """
        planes, k, c = Planes(tasks.sides), tasks.scale.shape[1], tasks.Y.shape[1]
        columns = np.array(self.columns)
        is_objective, size = (columns < k)[:, None], norm(planes.slope)
        unit = np.column_stack([tasks.scale, np.ones((len(tasks), c - k))])[:, columns, None]
        jump = norm(planes.slope - tasks.J[:, columns, None])
        clearance = CLEARANCE * self.gradients.differences.step * jump
        if self.gradients.all_exact:
            clearance = np.minimum(clearance, CLEARANCE_COST * unit)
        depth, G = self._depth_after_trial(planes, tasks), tasks.Y[:, columns, None]
        # A point that is nearer already stays so: stepping back would be a loss, and be rejected.
        clearance = np.minimum(clearance, depth.clip(0))
        inside = -G - margin[:, None, None] * size
        # A point that is feasible already need not move in, and at a bound it may not be able to.
        inside = np.where(G <= 0, np.maximum(inside, -depth.clip(0)), inside)
        upper = np.where(is_objective, problems.upper[:, columns, None] - clearance / unit, inside)
        used = planes.others & (is_objective | (size > 0))
        upper = np.where(used, upper + depth / unit, np.inf).reshape(len(tasks), -1)
        A = planes.slope * (used / unit)[..., None] * ~tasks.held[:, None, None]
        owner = np.r_[:c, np.repeat(columns, SLOTS)]
        order = np.argsort(owner >= k, kind="stable")
        rows = {
            "A": A.reshape(*upper.shape, -1),
            "lower": np.full(upper.shape, -np.inf),
            "upper": upper,
            "violation": np.maximum(-upper, 0) * (owner[c:] >= k),
        }
        joined = {
            key: np.concatenate([getattr(problems, key), A], 1)[:, order] for key, A in rows.items()
        }
        return replace(problems, **joined), order

    def n_objective_rows(self, n_obj: int) -> int:
        return n_obj + SLOTS * sum(column < n_obj for column in self.columns)

    def folded(self, tasks: Tasks, steps: Steps, order: Array) -> Steps:
        """With one multiplier an output. Notes each side's share in it."""
        planes, c = Planes(tasks.sides), tasks.Y.shape[1]
        rows = steps.multipliers[:, order.argsort()]
        own, extra = rows[:, :c].copy(), rows[:, c:].reshape(planes.share.shape).clip(0)
        at_current = own[:, self.columns].clip(0)
        objectives = np.array(self.columns) < tasks.scale.shape[1]
        at_current += tasks.augmentation[:, None] * objectives + TINY
        weights = extra + planes.current * at_current[..., None]
        planes.share[:] = weights / np.maximum(weights.sum(axis=2, keepdims=True), TINY)
        own[:, self.columns] += extra.sum(axis=2)
        return replace(steps, multipliers=own)

    def predicted(self, tasks: Tasks, Y: Array) -> Array:
        """The linear prediction `Y` for the whole step, raised to that of any other side."""
        if self.columns:
            planes = Planes(tasks.sides)
            depth = self._depth_after_trial(planes, tasks)
            change = dot(planes.slope, tasks.d[:, None, None]) - depth
            highest = np.where(planes.others, change, -np.inf).max(axis=2)
            Y[:, self.columns] = np.maximum(Y[:, self.columns], tasks.Y[:, self.columns] + highest)
        return Y

    def largest(self, tasks: Tasks, sizes: Array) -> Array:
        """The gradients' `sizes`, with those of the steepest side where an output is flat."""
        if self.columns:
            own = sizes[:, self.columns]
            sizes[:, self.columns] = np.where(
                own > 0, own, norm(Planes(tasks.sides).slope).max(axis=2)
            )
        return sizes

    def along(self, tasks: Tasks, sizes: Array, on_bound: Array) -> Array:
        """The objectives' `sizes` as the certificate counts them on the kinks that are in use."""
        sizes, planes = sizes.copy(), Planes(tasks.sides)
        for i, column in enumerate(self.columns):
            if column < sizes.shape[1]:
                own, used = tasks.J[:, column] * ~on_bound, planes.share[:, i, :, None] > 0
                slopes = np.where(used, planes.slope[:, i] * ~on_bound[:, None], own[:, None])
                sizes[:, column] = np.minimum(sizes[:, column], size_limit(slopes, own))
        return sizes

    def is_stale(self, tasks: Tasks) -> Array:
        planes = Planes(tasks.sides)
        far = norm(planes.offset(self.variables, tasks.X)) > FRESH * self.gradients.differences.step
        return (planes.others & (planes.share > 0) & far).any(axis=(1, 2))

    def across(self, tasks: Tasks) -> Array:
        """For each task, the point across its kinks at which a side was last measured, or NaN."""
        X = np.full(tasks.X.shape, np.nan)
        if self.columns and len(tasks):
            planes = Planes(tasks.sides)
            distance = np.where(planes.others, norm(planes.offset(self.variables, tasks.X)), np.inf)
            distance = distance.reshape(len(tasks), -1)
            rows = np.flatnonzero(distance.min(axis=1) <= FRESH * self.gradients.differences.step)
            at = planes.at.reshape(*distance.shape, -1)[rows, distance[rows].argmin(axis=1)]
            X[rows] = tasks.X[rows]
            X[np.ix_(rows, self.variables.free)] = at
        return X

    def _outran_step(self, tasks: Tasks, before: Planes) -> Array:
        """Whether a plane in use has moved much farther than its task."""
        variables = self.variables
        moved = norm((Planes(tasks.sides).at - before.at) / variables.free_part(variables.width))
        step = norm((tasks.trial - tasks.X) / variables.width)
        return (moved * (before.share > 0)).max(axis=(1, 2)) > OUTRUN * step

    def _depth_after_trial(self, planes: Planes, tasks: Tasks) -> Array:
        """A plane from a rejected trial is taken as it is, even above the output: the next step
        goes there again, so this is its second-order correction."""
        offset, free = planes.offset(self.variables, tasks.X), self.variables.free
        as_it_is = tasks.Y[:, self.columns, None] - planes.value - dot(planes.slope, offset)
        at_trial = (planes.at == tasks.trial[:, None, None, free]).all(axis=3)
        retried = at_trial & ((tasks.rejections > 0) & (tasks.rejections <= RETRIES))[:, None, None]
        return np.where(
            retried, as_it_is, planes.depth(self.variables, tasks.X, tasks.Y[:, self.columns])
        )

    def _unstraddle(self, planes: Planes, X: Array, Y: Array, J: Array) -> None:
        """A hair above zero, differences mix a clipped output's two sides; the known one serves."""
        value = Y[:, self.columns]
        sloped = (planes.filled > 0) & (norm(planes.slope) > 0)
        nearest = np.where(sloped, norm(planes.offset(self.variables, X)), np.inf).argmin(axis=2)
        slope = np.take_along_axis(planes.slope, nearest[..., None, None], axis=2)[:, :, 0]
        straddles = (value > 0) & (value < self.gradients.differences.step * abs(slope).max(axis=2))
        J[:, self.columns] = (
            np.where(straddles[..., None], slope, J[:, self.columns]) * (value != 0)[..., None]
        )

    def _write(self, sides: Array, X: Array, Y: Array, J: Array, kept: Array) -> Array:
        """Put each plane into its side's slot, or else into the least useful one. Returns the slots
        that match; those that are to be `kept` stay as they are."""
        planes, value = Planes(sides), Y[:, self.columns]
        # A stencil may straddle the edge of a flat side, which is known by its exact zero.
        slope = (J[:, self.columns] * (value != 0)[..., None])[:, :, None]
        distance = norm(planes.offset(self.variables, X))
        change = norm(slope - planes.slope) / np.maximum(
            np.maximum(norm(slope), norm(planes.slope)), TINY
        )
        same = (planes.filled > 0) & (
            change <= np.minimum(SAME_SIDE + CURVATURE * distance, MOST_CHANGE)
        )
        # A constraint that is clipped at zero has one other side, however that bends.
        is_constraint = np.array(self.columns) >= self.gradients.gateway.outputs.n_obj
        flat = (planes.filled > 0) & (norm(planes.slope) == 0) & is_constraint[:, None]
        same |= flat.any(axis=2, keepdims=True) & (dot(slope, planes.slope) > 0)
        worth = (planes.filled > 0) * (
            1 + 4 * planes.current + 2 * (planes.share > 0) + 1 / (1 + distance)
        )
        slot = np.where(
            same.any(axis=2), np.where(same, change, np.inf).argmin(axis=2), worth.argmin(axis=2)
        )
        matches = (np.arange(SLOTS) == slot[..., None]) & np.isfinite(
            slope.sum(axis=3) + value[..., None]
        )
        task, column, _ = where = np.nonzero(matches & ~kept)
        planes.at[where] = self.variables.free_part(X)[task]
        planes.slope[where], planes.value[where] = slope[task, column, 0], value[task, column]
        moved = (distance > LINEAR_OVER) | (planes.filled == LINEAR)
        planes.filled[where] = np.where(same & (change < LINEAR_WITHIN) & moved, LINEAR, 1)[where]
        return matches

    def _measure_again(self, tasks: Tasks, rows: Array, Y: Array) -> None:
        """At one point for each task, beyond the stalest side in use of each output."""
        gateway, planes = self.gradients.gateway, Planes(tasks.sides)
        flat_constraint = (np.array(self.columns) >= tasks.scale.shape[1])[:, None] & (
            norm(planes.slope) == 0
        )
        needed = planes.others & (planes.share > 0) & ~flat_constraint
        rows = gateway.affordable(rows[needed[rows].any(axis=(1, 2))], self.gradients.cost + 1)
        if len(rows) == 0:
            return
        sides, X, needed = tasks.sides[rows], tasks.trial[rows], needed[rows]
        planes = Planes(sides)
        age = np.where(needed, norm(planes.offset(self.variables, X)), -1)
        target = needed & (np.arange(SLOTS) == age.argmax(axis=2)[..., None])
        step, reached = planes.step_across(self.gradients, X, Y[rows][:, self.columns], target)
        if not reached.all():  # opposite sides take turns
            stalest = np.arange(len(self.columns)) == age.max(axis=2).argmax(axis=1)[:, None]
            target &= (stalest | reached[:, None])[..., None]
            step = planes.step_across(self.gradients, X, Y[rows][:, self.columns], target)[0]
        beyond = gateway.legal(gateway.variables.move(X, step))
        values, J = self._slopes_at(planes, target, beyond)
        if not self.gradients.all_exact:
            self._unstraddle(planes, beyond, values, J)
        matches = self._write(sides, beyond, values, J, planes.current > 0)
        # A side that was not there is far off, or was another's twin. A trial can find it again.
        sides[target & ~matches] = 0
        tasks.sides[rows] = sides

    def _slopes_at(self, planes: Planes, target: Array, X: Array) -> tuple[Array, Array]:
        """Outputs and Jacobians. Linear `target` sides that explain the outputs need no others."""
        Y, J = self.gradients.evaluate(X)
        if J is not None:
            return Y, J
        offset = planes.offset(self.variables, X)
        miss = abs(Y[:, self.columns, None] - planes.value - dot(planes.slope, offset))
        holds = miss <= LINEAR_WITHIN * norm(planes.slope) * norm(offset)
        unknown = (target & ~(holds & (planes.filled == LINEAR))).any(axis=(1, 2))
        J = np.full((*Y.shape, offset.shape[-1]), np.nan)
        slopes = (planes.slope * target[..., None]).sum(axis=2)
        J[:, self.columns] = np.where(target.any(axis=2, keepdims=True), slopes, np.nan)
        wanted = np.flatnonzero(unknown & ~np.isnan(Y[:, 0]))
        J[wanted] = self.gradients.jacobians(X[wanted], Y[wanted])
        return Y, J
