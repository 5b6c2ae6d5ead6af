"""Puts the sides of kinks into the corrector's subproblem, as cutting planes.

The subproblem has one row for each output, from the gradient at the task's point. Each other side
adds a row that its plane must obey too, so that the output is modelled as the maximum of its sides.
The multipliers of those rows say how much each side counts in the step.
"""

from dataclasses import replace

import numpy as np

from ...arrays import TINY, Array, dot, norm
from ...optimality.bundle import size_limit
from ..subproblem import Steps, Subproblems
from ..tasks import Tasks
from .sides import Sides
from .slots import SLOTS

RETRIES = 2  # A step that has run into another side is tried again at full length this many times.
# A point keeps this many finite-difference steps from an objective's kink, so none crosses it.
CLEARANCE = 7


class Cuts:
    """The cutting planes of the tasks as they stand. There must be a kinked output."""

    def __init__(self, sides: Sides, tasks: Tasks) -> None:
        self.sides, self.tasks, self.slots = sides, tasks, sides.slots(tasks.sides)
        self.columns, self.is_objective = list(sides.columns), ~sides.is_constraint
        self.depth = self._depths()
        n_obj, n_outputs = tasks.scale.shape[1], tasks.Y.shape[1]
        # The solver wants the rows of the objectives first, and those of the constraints after.
        of_constraints = np.r_[:n_outputs, np.repeat(self.columns, SLOTS)] >= n_obj
        self.order = np.argsort(of_constraints, kind="stable")
        self.n_objective_rows = int((~of_constraints).sum())

    def added_to(self, problems: Subproblems, margin: Array) -> Subproblems:
        """`margin` is how far inside an inequality each task aims, in widths."""
        tasks, slots, is_objective = self.tasks, self.slots, self.is_objective[:, None]
        units = np.ones(tasks.Y.shape)
        units[:, : tasks.scale.shape[1]] = tasks.scale
        unit, room = units[:, self.columns, None], self.depth.clip(0)

        # A point that is within the clearance stays there, as a step back would be rejected.
        jump = norm(slots.slope - tasks.J[:, self.columns, None])
        stencil = 0 if self.sides.gradients.all_exact else self.sides.gradients.difference_step
        clearance = np.minimum(CLEARANCE * stencil * jump, room)
        for_objectives = problems.upper[:, self.columns, None] - clearance / unit
        # A point that is feasible need not move into the margin, and on a bound it may not be able.
        G = tasks.Y[:, self.columns, None]
        for_constraints = -G - margin[:, None, None] * norm(slots.slope)
        for_constraints = np.where(G <= 0, np.maximum(for_constraints, -room), for_constraints)

        used = slots.others & (is_objective | ~slots.is_flat)
        upper = np.where(is_objective, for_objectives, for_constraints) + self.depth / unit
        upper = np.where(used, upper, np.inf)
        rows = {
            "A": slots.slope * (used / unit)[..., None] * ~tasks.held[:, None, None],
            "lower": np.full(upper.shape, -np.inf),
            "upper": upper,
            "violation": np.maximum(-upper, 0) * ~is_objective,
        }
        joined = {}
        for key, new in rows.items():
            new = new.reshape(len(tasks), -1, *new.shape[3:])
            joined[key] = np.concatenate([getattr(problems, key), new], axis=1)[:, self.order]
        return replace(problems, **joined)

    def fold_multipliers(self, steps: Steps) -> Steps:
        """With one multiplier for each output again. Each side's share becomes its weight."""
        slots, n_outputs = self.slots, self.tasks.Y.shape[1]
        own, of_cuts = np.hsplit(steps.multipliers[:, self.order.argsort()], [n_outputs])
        of_cuts = of_cuts.reshape(slots.weight.shape).clip(0)
        of_current = own[:, self.columns].clip(0)
        of_current += self.tasks.augmentation[:, None] * self.is_objective + TINY
        weights = of_cuts + slots.current * of_current[..., None]
        slots.weight[:] = weights / np.maximum(weights.sum(axis=2, keepdims=True), TINY)
        own[:, self.columns] += of_cuts.sum(axis=2)
        return replace(steps, multipliers=own.copy())

    def raise_predictions(self, Y: Array) -> None:
        """Raise the linear prediction `Y` for the tasks' steps to that of any other side."""
        tasks, columns = self.tasks, self.columns
        change = dot(self.slots.slope, tasks.d[:, None, None]) - self.depth
        highest = np.where(self.slots.others, change, -np.inf).max(axis=2)
        Y[:, columns] = np.maximum(Y[:, columns], tasks.Y[:, columns] + highest)

    def fill_flat_sizes(self, sizes: Array) -> None:
        """Where an output is flat, its gradient gets the size of that of its steepest side."""
        own, steepest = sizes[:, self.columns], norm(self.slots.slope).max(axis=2)
        sizes[:, self.columns] = np.where(own > 0, own, steepest)

    def cap_sizes_on_kinks(self, sizes: Array, on_bound: Array) -> None:
        """Limit the sizes of the objectives' gradients as the certificate will on their kinks."""
        for i in np.flatnonzero(self.is_objective):
            column, in_use = self.columns[i], self.slots.weight[:, i, :, None] > 0
            own = self.tasks.J[:, column] * ~on_bound
            slopes = np.where(in_use, self.slots.slope[:, i] * ~on_bound[:, None], own[:, None])
            sizes[:, column] = np.minimum(sizes[:, column], size_limit(slopes, own))

    def _depths(self) -> Array:
        """The plane from a trial that was just rejected is not lowered. The next step goes to the
        same place, where that plane is exact, and so it serves as a second-order correction."""
        tasks, slots, values = self.tasks, self.slots, self.tasks.Y[:, self.columns]
        retried = (tasks.rejections > 0) & (tasks.rejections <= RETRIES)
        exact = retried[:, None, None] & (slots.distances(tasks.trial) == 0)
        cautious = slots.cautious_depths(tasks.X, values)
        return np.where(exact, slots.depths(tasks.X, values), cautious)
