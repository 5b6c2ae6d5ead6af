"""When a task has converged, and when it has stopped making progress."""

import numpy as np

from ..arrays import EPS, Array, combine, dot, norm
from ..derivatives import Slopes
from ..optimality.fritz_john import SLACKNESS_DISTANCE, projected
from .merit import merit_error
from .tasks import Tasks

# A task ends at this count, to which a rejected trial adds one and a negligible gain two.
MAX_IDLE = 10
# A task aims at this share of tol, because the certificate measures the residual anew.
STATIONARY = 0.4
# Near a solution the gain that is left is of the order of tol². A task may leave this many of them.
SETTLED_GAIN = 10
# A step is worth trying while it should gain this share of the bound on the merit's error.
VISIBLE = 1e-4
IDLE_GAIN = 0.01  # A step is idle if it gains under this share of what would matter.


def count_idle(gradients: Slopes, tol: float, tasks: Tasks, accepted: Array, gain: Array) -> None:
    violation = dot(tasks.penalty, gradients.task.outputs.excess(tasks.Y))
    negligible = abs(gain) < IDLE_GAIN * np.maximum(tol**2, violation * tasks.restoring)
    tasks.idle = np.where(accepted, (tasks.idle + 2) * negligible, tasks.idle + 1)


def conclude(gradients: Slopes, tol: float, tasks: Tasks, J: Array, pull: Array) -> None:
    outputs = gradients.task.outputs
    k = outputs.n_obj
    gradient = combine(tasks.multipliers, J)
    slackness = norm((tasks.multipliers * tasks.Y)[:, k:]) / SLACKNESS_DISTANCE
    unbalanced = np.hypot(norm(projected(gradient, tasks.outward) * ~tasks.held), slackness)
    feasible = outputs.feasible(tasks.Y)
    settled = tasks.expected <= SETTLED_GAIN * tol**2
    visible = merit_error(gradients, tasks) * VISIBLE
    exhausted = (tasks.expected <= visible) & feasible
    stationary = (unbalanced <= STATIONARY * tol * pull) & settled
    exhausted &= ~tasks.bend.any(axis=1)
    tasks.converged = feasible & ~tasks.restoring & (stationary | exhausted)
    tasks.idle[exhausted | (abs(tasks.d).max(axis=1) < EPS)] = MAX_IDLE
