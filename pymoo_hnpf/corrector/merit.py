"""The corrector's merit function, and how it accepts trials and sizes steps.

The merit is the largest scaled objective over the reference point, plus the augmentation, plus an
ℓ1 penalty on the constraints.
"""

import numpy as np

from ..arrays import TINY, Array, dot
from ..evaluation.gradients import Gradients
from .tasks import Tasks

MAX_LENIENT_STEPS = 8


def merit_gain(gradients: Gradients, tasks: Tasks, Y: Array) -> Array:
    """By how much outputs `Y` are better than the tasks' current ones."""
    outputs = gradients.function.outputs
    change = (Y - tasks.Y)[:, : outputs.n_obj] / tasks.scale
    relief = outputs.excess(tasks.Y + tasks.margin) - outputs.excess(Y + tasks.margin)
    loss = (tasks.gaps + change).max(axis=1) + tasks.augmentation * change.sum(axis=1)
    return dot(tasks.penalty, relief) - loss


def merit_error(gradients: Gradients, tasks: Tasks) -> Array:
    error, k = gradients.noise.error(tasks.Y), gradients.function.outputs.n_obj
    return (error[:, :k] / tasks.scale).max(axis=1) + dot(tasks.penalty, error[:, k:])


def judge_trials(gradients: Gradients, tasks: Tasks, Y: Array) -> tuple[Array, Array, Array]:
    """Which trials to accept, which to retry with a second-order correction, and their gains."""
    gain = merit_gain(gradients, tasks, Y)
    enough = gain >= 1e-4 * tasks.fraction * tasks.expected - merit_error(gradients, tasks)
    # Curvature can spoil the merit of a good step (the Maratos effect), but not its Lagrangian.
    lagrangian_gain = -dot(tasks.multipliers, Y - tasks.Y)
    lenient = ~enough & (-gain < np.minimum(tasks.slack + 1e-3, 20 * lagrangian_gain))
    lenient &= (tasks.lenient_steps < MAX_LENIENT_STEPS) & ~tasks.restoring
    accepted = ~np.isnan(Y[:, 0]) & (enough | lenient | (tasks.age == 0))
    tasks.lenient_steps += lenient
    retry = ~accepted & (lagrangian_gain > 0) & ~tasks.restoring & (tasks.rejections == 0)
    return accepted, retry, gain


def next_length(tasks: Tasks, length: Array, accepted: Array, retry: Array, gain: Array) -> Array:
    """Adapt the radius after an accepted step; return the longest next step."""
    grown = np.where(length > 0.9 * tasks.radius, 3 * tasks.radius, tasks.radius)
    after = np.where(tasks.rejections > 0, np.maximum(2 * length, 0.1 * grown), grown)
    tasks.radius = np.where(accepted, after, tasks.radius)
    slope = tasks.fraction * np.maximum(tasks.expected, TINY)
    parabola = np.where(np.isnan(gain), 0.3, 0.5 * slope / (slope - gain)).clip(0.2, 0.5)
    return np.where(accepted, np.inf, np.where(retry, 2, parabola) * length)
