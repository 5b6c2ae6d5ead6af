"""The corrector's merit function, and how it accepts trials and sizes steps.

The merit is the largest scaled objective over the reference point, plus the augmentation, plus an
ℓ1 penalty on the constraints.
"""

import numpy as np

from ..arrays import TINY, Array, dot
from ..evaluation.gradients import Gradients
from .tasks import Tasks

ARMIJO = 1e-4  # the share of the expected gain that suffices (Nocedal and Wright, section 3.1)
PLANNED_LOSS = 2  # times an expected loss is still as planned
# A lenient step may lose no more merit than its slack and a little, nor than a multiple of what
# the Lagrangian gains. Their number is limited, since they could cycle.
LENIENT_LOSS, LENIENT_FACTOR, MAX_LENIENT_STEPS = 1e-3, 20, 8
AT_RADIUS, GROWTH = 0.9, 3  # a step this near the trust region's edge was held back, so it grows
# After backtracking the radius is a multiple of the step that worked, but keeps a share of itself.
BACKTRACKED_RADIUS, LEAST_RADIUS_SHARE = 2, 0.1
# The parabola's minimum is kept within these shares of the rejected step, so that it is neither
# tiny nor the same again. An unusable trial gives no parabola.
SHORTEST_BACKTRACK, LONGEST_BACKTRACK, BLIND_BACKTRACK = 0.2, 0.5, 0.3
RETRY_LENGTH = 2  # a second-order correction may need a longer step than the one that it mends
# An ℓ1 penalty is exact only above the multiplier. Where that is 0, a violation still costs a share
# of the objectives' slope. It falls by degrees, or the merit would change too much between steps.
PENALTY_FACTOR, LEAST_PENALTY, PENALTY_DECAY = 1.5, 0.5, 0.2


def merit_gain(gradients: Gradients, tasks: Tasks, Y: Array) -> Array:
    """By how much outputs `Y` are better than the tasks' current ones."""
    outputs = gradients.gateway.outputs
    change = (Y - tasks.Y)[:, : outputs.n_obj] / tasks.scale
    relief = outputs.excess(tasks.Y + tasks.margin) - outputs.excess(Y + tasks.margin)
    loss = (tasks.gaps + change).max(axis=1) + tasks.augmentation * change.sum(axis=1)
    return dot(tasks.penalty, relief) - loss


def merit_error(gradients: Gradients, tasks: Tasks) -> Array:
    error, k = gradients.noise.error(tasks.Y), gradients.gateway.outputs.n_obj
    return (error[:, :k] / tasks.scale).max(axis=1) + dot(tasks.penalty, error[:, k:])


def judge_trials(gradients: Gradients, tasks: Tasks, Y: Array) -> tuple[Array, Array, Array]:
    """Which trials to accept, which to retry with a second-order correction, and their gains."""
    gain = merit_gain(gradients, tasks, Y)
    # A step inside a clipped constraint is expected to lose, as the merit cannot see its depth.
    wanted = np.where(tasks.expected < 0, PLANNED_LOSS, ARMIJO) * tasks.fraction * tasks.expected
    enough = gain >= wanted - merit_error(gradients, tasks)
    # Curvature can spoil the merit of a good step (the Maratos effect), but not its Lagrangian.
    lagrangian_gain = -dot(tasks.multipliers, Y - tasks.Y)
    lenient = ~enough & (
        -gain < np.minimum(tasks.slack + LENIENT_LOSS, LENIENT_FACTOR * lagrangian_gain)
    )
    lenient &= (tasks.lenient_steps < MAX_LENIENT_STEPS) & ~tasks.restoring
    accepted = ~np.isnan(Y[:, 0]) & (enough | lenient | (tasks.age == 0))
    tasks.lenient_steps += lenient
    retry = ~accepted & (lagrangian_gain > 0) & ~tasks.restoring & (tasks.rejections == 0)
    return accepted, retry, gain


def next_penalty(tasks: Tasks, slope: Array, sizes: Array) -> Array:
    """`slope` is the objectives', and `sizes` are the lengths of the constraints' gradients."""
    least = LEAST_PENALTY * slope[:, None] / np.where(sizes > 0, sizes, np.inf)
    needed = PENALTY_FACTOR * abs(tasks.multipliers[:, tasks.reference.shape[1] :])
    return np.maximum(np.maximum(needed, least), PENALTY_DECAY * tasks.penalty)


def next_length(tasks: Tasks, length: Array, accepted: Array, retry: Array, gain: Array) -> Array:
    """Adapt the radius after an accepted step; return the longest next step."""
    grown = np.where(length > AT_RADIUS * tasks.radius, GROWTH * tasks.radius, tasks.radius)
    shrunk = np.maximum(BACKTRACKED_RADIUS * length, LEAST_RADIUS_SHARE * grown)
    after = np.where(tasks.rejections > 0, shrunk, grown)
    tasks.radius = np.where(accepted, after, tasks.radius)
    slope = tasks.fraction * np.maximum(tasks.expected, TINY)
    parabola = np.where(np.isnan(gain), BLIND_BACKTRACK, 0.5 * slope / (slope - gain))
    parabola = parabola.clip(SHORTEST_BACKTRACK, LONGEST_BACKTRACK)
    return np.where(accepted, np.inf, np.where(retry, RETRY_LENGTH, parabola) * length)
