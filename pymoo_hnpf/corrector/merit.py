"""The corrector's merit function, and how it accepts trials and sizes steps.

The merit is the largest scaled objective over the reference point, plus the augmentation, plus an
ℓ1 penalty on the constraints. It must fall but for watchdog steps: a non-monotone rule saves no
steps in a winding valley, and costs a third more elsewhere.
"""

import numpy as np

from ..arrays import Array, dot
from ..derivatives import Slopes
from .tasks import Tasks

ARMIJO = 1e-4  # This share of the expected gain suffices (Nocedal and Wright, section 3.1).
# A step that lowers the Lagrangian may lose this much merit beyond its slack (a watchdog step).
WATCHDOG_LOSS = 1e-3
# Such steps could cycle. Nocedal and Wright allow 5 or 8 of them (section 15.6).
MOST_WATCHDOG_STEPS = 8
PLANNED_LOSS = 2  # A step that is expected to lose may lose this many times as much.
# After a step that was accepted at once, the trust radius is at least this many times its length.
RADIUS_GROWTH = 3
GROWTH = 2  # After any other, the next step may double, as in Nocedal and Wright's algorithm 4.1.
BACKTRACK = 0.3  # Dennis and Schnabel (section 6.3) shorten a rejected step to 0.1 to 0.5 of it.
# An ℓ1 penalty is exact only above the multiplier (Nocedal and Wright, theorem 17.3). It falls by
# at most the same factor in a step, as in Powell (1978), so that the merit changes slowly.
PENALTY_FACTOR = 2


def merit_gain(gradients: Slopes, tasks: Tasks, Y: Array) -> Array:
    """By how much outputs `Y` are better than the tasks' current ones."""
    outputs = gradients.task.outputs
    change = (Y - tasks.Y)[:, : outputs.n_obj] / tasks.scale
    relief = outputs.excess(tasks.Y + tasks.margin) - outputs.excess(Y + tasks.margin)
    loss = (tasks.gaps + change).max(axis=1) + tasks.augmentation * change.sum(axis=1)
    return dot(tasks.penalty, relief) - loss


def merit_error(gradients: Slopes, tasks: Tasks) -> Array:
    error, k = gradients.noise.error(tasks.Y), gradients.task.outputs.n_obj
    return (error[:, :k] / tasks.scale).max(axis=1) + dot(tasks.penalty, error[:, k:])


def judge_trials(gradients: Slopes, tasks: Tasks, Y: Array) -> tuple[Array, Array, Array]:
    """Which trials to accept, which to retry with a second-order correction, and their gains."""
    gain = merit_gain(gradients, tasks, Y)
    # A step inside a clipped constraint is expected to lose, as the merit cannot see its depth.
    # One that cannot meet the constraints may not, or it could wander for ever.
    share = np.where(tasks.expected < 0, PLANNED_LOSS * ~tasks.restoring, ARMIJO)
    wanted = share * tasks.fraction * tasks.expected
    enough = gain >= wanted - merit_error(gradients, tasks)
    # Curvature can spoil the merit of a good step (the Maratos effect), but not its Lagrangian.
    lagrangian_gain = -dot(tasks.multipliers, Y - tasks.Y)
    lenient = ~enough & (lagrangian_gain > 0) & (-gain < tasks.slack + WATCHDOG_LOSS)
    lenient &= (tasks.watchdog_steps < MOST_WATCHDOG_STEPS) & ~tasks.restoring
    accepted = ~np.isnan(Y[:, 0]) & (enough | lenient | (tasks.age == 0))
    tasks.watchdog_steps += lenient
    retry = ~accepted & (lagrangian_gain > 0) & ~tasks.restoring & (tasks.rejections == 0)
    return accepted, retry, gain


def next_penalty(tasks: Tasks, slope: Array, sizes: Array) -> Array:
    """`slope` is the objectives', and `sizes` are the lengths of the constraints' gradients."""
    least = slope[:, None] / np.where(sizes > 0, sizes, np.inf)  # for a multiplier of zero
    needed = PENALTY_FACTOR * abs(tasks.multipliers[:, tasks.reference.shape[1] :])
    return np.maximum(needed, np.maximum(least, tasks.penalty) / PENALTY_FACTOR)


def next_length(tasks: Tasks, length: Array, accepted: Array, retry: Array) -> Array:
    """Adapt the radius after an accepted step; return the longest next step."""
    grown = np.maximum(RADIUS_GROWTH * length, tasks.radius)
    shrunk = np.maximum(GROWTH * length, BACKTRACK**2 * tasks.radius)
    tasks.radius = np.where(accepted, np.where(tasks.rejections > 0, shrunk, grown), tasks.radius)
    # A second-order correction may need a longer step than the one that it mends.
    return np.where(accepted, np.inf, np.where(retry, GROWTH, BACKTRACK) * length)
