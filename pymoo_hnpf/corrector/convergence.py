"""When a task has converged, and when it has stopped making progress."""

import numpy as np

from ..arrays import Array, combine, dot, norm
from ..evaluation.gradients import Gradients
from ..optimality.certificate import bound_sides
from ..optimality.fritz_john import SLACKNESS_DISTANCE, gradient_sizes, residual
from ..optimality.stationarity import MULTIPLIER_PRICE
from .merit import merit_error
from .tasks import Tasks

MAX_IDLE = 10  # a rejected trial counts one towards this, and a negligible gain two
# A gain is negligible under this share of tol², or of the violation that is being restored.
NEGLIGIBLE_GAIN = 1e-2
NO_STEP = 1e-15  # in widths; a shorter step is lost in rounding
# Shares of tol to aim at, as the certificate measures anew. A prediction has had no step's check.
STATIONARY, STATIONARY_PREDICTION = 0.5, 0.3
WORTH_A_BATCH = 50  # for fewer predictions, the residual's fixed cost outweighs their subproblems
INTERIOR_WEIGHT = 1e-2  # with a smaller share of the weights, a point may be only weakly optimal
# Near a solution the gain left is of the order of tol², and a task may leave this many of those.
# An objective of little weight can still be far from its best then, so the gain must also be under
# a share of tol times the least weight, which has a floor so that the test can be met.
SETTLED_GAIN, SETTLED_SHARE, WEIGHT_FLOOR = 10, 0.1, 1e-4
# The share of the merit's error bound that is still worth a step. Exact gradients point the way
# long after the values have stopped showing the gain.
VISIBLE, VISIBLE_IF_EXACT = 1e-2, 1e-6


def count_idle(
    gradients: Gradients, tol: float, tasks: Tasks, accepted: Array, gain: Array
) -> None:
    violation = dot(tasks.penalty, gradients.gateway.outputs.excess(tasks.Y))
    negligible = abs(gain) < NEGLIGIBLE_GAIN * np.maximum(tol**2, violation * tasks.restoring)
    tasks.idle = np.where(accepted, (tasks.idle + 2) * negligible, tasks.idle + 1)


def accept_good_predictions(gradients: Gradients, tol: float, tasks: Tasks, usable: Array) -> None:
    """Between close neighbours a start is often stationary already, and needs no subproblem."""
    outputs = gradients.gateway.outputs
    k = outputs.n_obj
    rows = np.flatnonzero(usable & (tasks.age == 1) & ~tasks.rough & ~tasks.gaps.any(axis=1))
    rows = rows[outputs.feasible(tasks.Y[rows])]
    if len(rows) < WORTH_A_BATCH:
        return
    J, side = tasks.J[rows], bound_sides(gradients, tasks.X[rows])
    sizes = gradient_sizes(J, side != 0)
    value, multipliers = residual(outputs, tasks.Y[rows], J, side, sizes, MULTIPLIER_PRICE * tol)
    weights = multipliers[:, :k] * tasks.scale[rows]
    total = weights.sum(axis=1, keepdims=True)
    good = (value < STATIONARY_PREDICTION * tol) & (weights > INTERIOR_WEIGHT * total).all(axis=1)
    tasks.multipliers[rows[good]] = (multipliers / total)[good]
    tasks.converged[rows[good]] = True


def conclude(
    gradients: Gradients,
    tol: float,
    tasks: Tasks,
    J: Array,
    side: Array,
    pull: Array,
    least_weight: Array,
) -> None:
    outputs = gradients.gateway.outputs
    k = outputs.n_obj
    gradient = combine(tasks.multipliers, J)
    slackness = norm((tasks.multipliers * tasks.Y)[:, k:]) / SLACKNESS_DISTANCE
    unbalanced = np.hypot(
        norm(np.where((gradient * side < 0) | tasks.held, 0, gradient)), slackness
    )
    feasible = outputs.feasible(tasks.Y)
    settled = tasks.expected <= tol * np.minimum(
        SETTLED_GAIN * tol, SETTLED_SHARE * least_weight.clip(WEIGHT_FLOOR)
    )
    visible = merit_error(gradients, tasks) * (VISIBLE_IF_EXACT if gradients.exact else VISIBLE)
    exhausted = (tasks.expected <= visible) & feasible
    stationary = (unbalanced <= STATIONARY * tol * pull) & settled
    exhausted &= ~tasks.bend.any(axis=1)
    tasks.converged = feasible & ~tasks.restoring & (stationary | exhausted)
    tasks.idle[exhausted | (abs(tasks.d).max(axis=1) < NO_STEP)] = MAX_IDLE
