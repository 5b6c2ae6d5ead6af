"""The slots in which a task keeps one tangent plane for each side of its kinks."""

import numpy as np

from ...arrays import TINY, Array, apply, dot, norm
from ...derivatives import Slopes
from ...optimality.certificate import outward_signs
from ...optimality.kinks import ACROSS
from ...optimality.planes import Planes

SLOTS = 5  # Two kinks that cross have four sides, and one slot is spare.
# Two gradients are of one side if they differ by less than this share of the larger one.
SAME_SIDE = 0.02
CURVATURE = 10  # Curvature may add this much to that share for each width between their points.
# The sum is capped below 1, which is the share by which a zero gradient differs from any other.
MOST_CHANGE = 0.7
# An old plane only estimates where its kink is, so a step across goes this many times as far.
OVERSHOOT = 1.2
# A side counts as linear if its mean slope has changed by less than this share.
LINEAR_WITHIN = 1e-5


class Slots(Planes):
    """Views into an array such as `Tasks.sides`, each indexed by task, kinked output and slot. Its
    last axis holds `at`, `slope`, `value`, `weight`, `filled` and `current`, in that order."""

    def __init__(self, gradients: Slopes, table: Array) -> None:
        self.gradients, self.space = gradients, gradients.task.space
        n = len(self.space.free)
        super().__init__(table[..., :n], table[..., 2 * n], table[..., n : 2 * n])
        self.weight = table[..., -3]  # the side's share of its output's multiplier
        self.filled = table[..., -2]  # 1 if the slot holds a plane
        self.current = table[..., -1]  # 1 for the side on which the task stands

    @staticmethod
    def blank(n_tasks: int, n_outputs: int, n_var: int) -> Array:
        return np.zeros((n_tasks, n_outputs, SLOTS, 2 * n_var + 4))

    @property
    def others(self) -> Array:
        """The sides on which the task does not stand."""
        return (self.filled > 0) & (self.current == 0)

    @property
    def is_flat(self) -> Array:
        return (self.filled > 0) & (norm(self.slope) == 0)

    @property
    def subgradient(self) -> Array:
        """Of each output: the mean of its sides' slopes, by their weights."""
        return (self.weight[..., None] * self.slope).sum(axis=2)

    def distances(self, X: Array) -> Array:
        """From each plane's point to its task's row of `X`, in widths."""
        return norm(self.offsets(*self._located(X)))

    def depths(self, X: Array, values: Array) -> Array:
        """How far each plane passes below its output, which has those `values` at `X`."""
        return values[..., None] - self.heights(*self._located(X))

    def hold(self, X: Array, values: Array) -> Array:
        """Which planes still give their outputs' `values` at `X`, as those of linear sides do."""
        return abs(self.depths(X, values)) <= LINEAR_WITHIN * norm(self.slope) * self.distances(X)

    def slopes_of(self, chosen: Array) -> Array:
        """For each output the slope in its `chosen` slot, or NaN if none is chosen."""
        slopes = (self.slope * chosen[..., None]).sum(axis=2)
        return np.where(chosen.any(axis=2, keepdims=True), slopes, np.nan)

    def cautious_depths(self, X: Array, values: Array) -> Array:
        """The same with each plane lowered, the more the farther off it was taken, so that an old
        plane cannot block a step. This is the locality measure of bundle methods (Kiwiel, 1985)."""
        # Most sides depend on only some of the variables, and a move in the others ages nothing.
        offsets = self.offsets(*self._located(X)) * (self.slope != 0)
        return self.depths(X, values).clip(0) + norm(self.slope) * dot(offsets, offsets)

    def place_for(self, X: Array, slopes: Array, is_constraint: Array) -> Array:
        """Marks the slot for each new plane: that of its own side, or else the least useful one."""
        new, distance, filled = slopes[:, :, None], self.distances(X), self.filled > 0
        change = norm(new - self.slope) / np.maximum(norm(new), norm(self.slope)).clip(TINY)
        same = filled & (change <= np.minimum(SAME_SIDE + CURVATURE * distance, MOST_CHANGE))
        # A constraint that is clipped at zero has only one other side, however that bends.
        is_clipped = self.is_flat.any(axis=2) & is_constraint
        same |= is_clipped[..., None] & (dot(new, self.slope) > 0)
        # An empty slot is taken first. Then comes the farthest plane that has no weight.
        least_useful = np.lexsort((-distance, self.weight > 0, self.current, filled))[..., 0]
        slot = np.where(same.any(axis=2), np.where(same, change, np.inf).argmin(2), least_useful)
        return np.arange(SLOTS) == slot[..., None]

    def write(self, mask: Array, X: Array, values: Array, slopes: Array) -> None:
        task, output, _ = where = np.nonzero(mask)
        self.at[where], self.filled[where] = self._located(X)[0][task, 0, 0], 1
        self.value[where], self.slope[where] = values[task, output], slopes[task, output]

    def step_across(self, X: Array, values: Array, target: Array) -> tuple[Array, Array]:
        """The shortest step after which each `target` side is the highest, and whether there is
        one. Variables on a bound stay there."""
        own = (self.slope * self.current[..., None]).sum(axis=2)
        jump = ((self.slope - own[:, :, None]) * target[..., None]).sum(axis=2)
        depth = (self.cautious_depths(X, values) * target).sum(axis=2)
        (below, above), free = self.space.room(X), outward_signs(self.gradients, X) == 0
        for _ in range(2):  # The second pass holds the variables that would have passed a bound.
            length = np.maximum(norm(jump * free[:, None]), TINY)
            normal = jump * free[:, None] / length[..., None]
            distance = OVERSHOOT * depth / length + ACROSS * self.gradients.difference_step
            distance *= length > TINY
            step = apply(np.linalg.pinv(normal, rtol=SAME_SIDE), distance)
            if not (outside := (step < -below) | (step > above)).any():
                break
            free &= ~outside
        return step, (OVERSHOOT * apply(normal, step) >= distance).all(axis=1)

    def _located(self, X: Array) -> tuple[Array, Array]:
        space = self.space
        return space.free_part(space.position(X))[:, None, None], space.free_part(space.even.width)
