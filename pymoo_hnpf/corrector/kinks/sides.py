"""Keeps each task's picture of its kinks up to date, as a bundle method does.

An output such as max(0, g), or the larger of two stresses, is the maximum of a few smooth
functions, its sides. A gradient shows only the side on which it is taken, so plain SQP would zigzag
across the kink for ever. Each task therefore keeps a tangent plane for every side that it has seen
(slots.py), and the subproblem models the output as the maximum of those planes (cuts.py).

This file supplies the planes. Every trial gives one for the side on which it lands. Any other side
with a positive multiplier is then measured again just across the kink. So the task converges as it
would on the smooth problem that has one function for each side.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...derivatives import Slopes
from ...optimality.kinks import ACROSS, FARTHER
from ..tasks import Tasks
from .slots import SLOTS, Slots


@dataclass(frozen=True)
class Sides:
    gradients: Slopes
    columns: tuple[int, ...] = ()  # the outputs with kinks, in the order of their discovery

    def slots(self, table: Array) -> Slots:
        return Slots(self.gradients, table)

    def blank(self, count: int) -> Array:
        return Slots.blank(count, len(self.columns), len(self.gradients.task.space.free))

    @property
    def is_constraint(self) -> Array:
        return np.array(self.columns) >= self.gradients.task.outputs.n_obj

    def including(self, kinked: Array) -> "Sides":
        """With further outputs. An equality is no maximum of sides, so it is left out."""
        outputs = self.gradients.task.outputs
        found = np.flatnonzero(kinked[: outputs.n_obj + outputs.n_ieq]).tolist()
        new = [column for column in found if column not in self.columns]
        return replace(self, columns=(*self.columns, *new)) if new else self

    def inherited(self, parents: Array) -> Array:
        """New tasks begin with the planes of their parents."""
        table = self.blank(len(parents))
        for own, parent in zip(table, parents if self.columns else (), strict=False):
            if parent is not None:
                own[: len(parent.sides)] = parent.sides
        self.slots(table).current[:] = 0
        return table

    def padded(self, tasks: Tasks) -> Tasks:
        """With slots for the kinks that were found after these tasks began. The tasks forget their
        curvature, since they have mistaken those kinks for it."""
        known = tasks.sides.shape[1]
        if known == len(self.columns):
            return tasks
        new = Sides(self.gradients, self.columns[known:])
        table = new.blank(len(tasks))
        slots = self.slots(table)
        slots.current[:] = slots.weight[:] = new._record(slots, tasks.X, tasks.Y, tasks.J)
        table = np.concatenate([tasks.sides, table], axis=1)
        return replace(tasks, sides=table, B=0 * tasks.B, informed=np.zeros_like(tasks.informed))

    def with_subgradients(self, tasks: Tasks, J: Array) -> Array:
        """`J` with each kinked output's sides blended as the last subproblem weighted them."""
        if not self.columns:
            return J
        J = J.copy()
        J[:, self.columns] = self.slots(tasks.sides).subgradient
        return J

    def observe(self, tasks: Tasks, accepted: Array, Y: Array, J: Array) -> tuple[Array, Array]:
        """Write the trials into `tasks.sides`. Returns their Jacobians with subgradients, for BFGS,
        and the outputs in which each trial has crossed to another side."""
        crossed = np.zeros(Y.shape, dtype=bool)
        if not self.columns:
            return J, crossed
        saved = tasks.sides.copy()
        slots, before = self.slots(tasks.sides), self.slots(saved)
        landed = self._record(slots, tasks.trial, Y, J)
        crossed[:, self.columns] = (landed & (before.current == 0)).any(axis=2)
        moved = accepted[:, None] & landed.any(axis=2)
        slots.current[moved] = landed[moved]
        self._measure_across(tasks, np.flatnonzero(accepted), Y)
        blended = self.with_subgradients(tasks, J)
        # A task whose trial was rejected has not moved, and so keeps the plane at its own point.
        stays = (before.current > 0) & ~accepted[:, None, None]
        tasks.sides[stays] = saved[stays]
        return blended, crossed

    def is_stale(self, tasks: Tasks) -> Array:
        """Which tasks give weight to a plane from farther off than the certificate would look."""
        slots = self.slots(tasks.sides)
        far = slots.distances(tasks.X) > self._reach
        return np.asarray((slots.others & (slots.weight > 0) & far).any(axis=(1, 2)))

    def across(self, tasks: Tasks) -> Array:
        """For each task, the nearest evaluated point just across one of its kinks, or NaN."""
        X = np.full(tasks.X.shape, np.nan)
        if self.columns and len(tasks):
            slots = self.slots(tasks.sides)
            distance = np.where(slots.others, slots.distances(tasks.X), np.inf)
            distance = distance.reshape(len(tasks), -1)
            rows = np.flatnonzero(distance.min(axis=1) <= self._reach)
            at = slots.at.reshape(*distance.shape, -1)[rows, distance[rows].argmin(axis=1)]
            positions = slots.space.position(tasks.X[rows])
            positions[:, slots.space.free] = at
            X[rows] = slots.space.at(positions)
        return X

    @property
    def _reach(self) -> float:
        return FARTHER * ACROSS * self.gradients.difference_step

    def _record(
        self, slots: Slots, X: Array, Y: Array, J: Array, keep_current: bool = False
    ) -> Array:
        """Write the planes at `X`, and mark the slots of their sides."""
        values = Y[:, self.columns]
        # An exact zero marks a flat side, even if the differences there reached over its edge.
        slopes = J[:, self.columns] * (values != 0)[..., None]
        places = slots.place_for(X, slopes, self.is_constraint)
        places &= np.isfinite(slopes.sum(axis=2) + values)[..., None]
        slots.write(places & ~(keep_current & (slots.current > 0)), X, values, slopes)
        return places

    def _measure_across(self, tasks: Tasks, rows: Array, Y: Array) -> None:
        """Evaluate one more point for those tasks in which other sides have weight. For each
        output, it aims at the weighted side whose plane was taken farthest off."""
        gradients, task, slots = self.gradients, self.gradients.task, self.slots(tasks.sides)
        # The flat side of a clipped constraint is the same everywhere.
        needed = slots.others & (slots.weight > 0) & ~(slots.is_flat & self.is_constraint[:, None])
        rows = gradients.affordable(rows[needed[rows].any(axis=(1, 2))])
        if len(rows) == 0:
            return
        table, X, values = tasks.sides[rows], tasks.trial[rows], Y[rows][:, self.columns]
        slots = self.slots(table)
        distance = np.where(needed[rows], slots.distances(X), -1)
        target = needed[rows] & (np.arange(SLOTS) == distance.argmax(axis=2)[..., None])
        step, reached = slots.step_across(X, values, target)
        if not reached.all():  # No point lies on two opposite sides, so those take turns.
            stalest = np.arange(len(self.columns)) == distance.max(axis=2).argmax(axis=1)[:, None]
            target &= (stalest | reached[:, None])[..., None]
            step = slots.step_across(X, values, target)[0]
        beyond = task.legal(task.space.move(X, step))
        Y, J = gradients.evaluate(beyond)
        if J is None:
            J = np.full((*Y.shape, step.shape[1]), np.nan)
            # Differences are dear, and a side whose plane still holds out here needs no new ones.
            J[:, self.columns] = slots.slopes_of(target)
            bent = (target & ~slots.hold(beyond, Y[:, self.columns])).any(axis=(1, 2))
            bent &= ~np.isnan(Y[:, 0])
            J[bent] = gradients.jacobians(beyond[bent], Y[bent])
        found = self._record(slots, beyond, Y, J, keep_current=True)
        # A target that was missed is far off, or repeats another slot. A trial can find it again.
        table[target & ~found] = 0
        tasks.sides[rows] = table
