"""The tangent planes that a task keeps for the sides of its kinks."""

import numpy as np

from ...arrays import TINY, Array, apply, dot, norm
from ...evaluation.gradients import Gradients
from ...evaluation.variables import Variables
from ...optimality.certificate import bound_sides
from ...optimality.kinks import ACROSS

SLOTS = 5  # the sides of two kinks that cross, and one to spare
LINEAR = 2  # in `filled`, where 1 is any other plane and 0 an empty slot
SAME_SIDE = 0.02  # gradients that differ by a smaller share of the larger are parallel
STALENESS = 1.0  # a plane is lowered by this curvature over its distance, lest it block a step
OVERSHOOT = 1.2  # of the distance to the kink, which a stale plane only estimates


class Planes:
    """Views of `Tasks.sides`, each indexed by task, kinked output and slot."""

    def __init__(self, sides: Array) -> None:
        n = (sides.shape[-1] - 4) // 2
        self.at, self.slope = sides[..., :n], sides[..., n : 2 * n]
        self.value, self.share, self.filled, self.current = (sides[..., i] for i in range(-4, 0))

    @property
    def others(self) -> Array:
        return (self.filled > 0) & (self.current == 0)

    @property
    def mean_slope(self) -> Array:
        return (self.share[..., None] * self.slope).sum(axis=2)

    def offset(self, variables: Variables, X: Array) -> Array:
        """From each plane's point to `X`, in widths."""
        width = variables.free_part(variables.width)
        return (variables.free_part(X)[:, None, None] - self.at) / width

    def depth(self, variables: Variables, X: Array, values: Array) -> Array:
        """How far each plane lies below its output, which has those `values` at `X`."""
        offset = self.offset(variables, X)
        below = values[..., None] - self.value - dot(self.slope, offset)
        offset = offset * (self.slope != 0)  # most sides involve only some of the variables
        return below.clip(0) + STALENESS * norm(self.slope) * dot(offset, offset)

    def step_across(
        self, gradients: Gradients, X: Array, values: Array, target: Array
    ) -> tuple[Array, Array]:
        """The shortest step after which each `target` side is the highest, with bounds held, and
        whether there is one."""
        variables = gradients.gateway.variables
        own = (self.slope * self.current[..., None]).sum(axis=2)
        jump = ((self.slope - own[:, :, None]) * target[..., None]).sum(axis=2)
        depth = (self.depth(variables, X, values) * target).sum(axis=2)
        (below, above), free = variables.room(X), bound_sides(gradients, X) == 0
        for _ in range(2):  # the second time without the variables that would pass a bound
            length = np.maximum(norm(jump * free[:, None]), TINY)
            normal = jump * free[:, None] / length[..., None]
            distance = OVERSHOOT * depth / length + ACROSS * gradients.differences.step
            distance *= length > TINY
            step = apply(np.linalg.pinv(normal, rtol=SAME_SIDE), distance)
            if not (outside := (step < -below) | (step > above)).any():
                break
            free &= ~outside
        return step, (OVERSHOOT * apply(normal, step) >= distance).all(axis=1)
