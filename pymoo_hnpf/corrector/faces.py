"""Tasks that have reached a face of the front where bounds stop an objective.

The scalarisation can gain nothing more there, and would leave the other objectives anywhere above
their best. So the stopped objective leaves it, and its bounds are held while the rest is minimised.
"""

import numpy as np

from ..arrays import NEGLIGIBLE, SINGLE_ROUNDING, Array, dot, norm
from ..optimality.fritz_john import gradient_sizes
from .tasks import Tasks

# A task that expects to gain more than this is still moving, and may yet leave the face.
LITTLE_GAIN = 1e-4
IDLE_WEIGHT = 0.01  # An objective with a smaller weight does not decide the step.
STEEP_SHARE = 0.01  # A variable acts on an objective from this share of its steepest slope on.


def restart_on_faces(tasks: Tasks, kinked: tuple[int, ...]) -> tuple[Array, Tasks] | None:
    """Which tasks are on a face, and those tasks set up afresh; None if there are none."""
    k, on_bound, slow = tasks.reference.shape[1], tasks.outward != 0, tasks.expected < LITTLE_GAIN
    J = tasks.J[:, :k]
    if not on_bound[slow].any() and J[slow].any(axis=2).all():
        return None
    weights = tasks.multipliers[:, :k] * tasks.scale - tasks.augmentation[:, None]
    slopes = norm(J) / tasks.scale
    # An objective is stopped if all its slope lies on the bounds, or if it has none at all.
    stopped = gradient_sizes(J, on_bound) <= SINGLE_ROUNDING * norm(J)
    stopped |= slopes < NEGLIGIBLE * slopes.max(axis=1, keepdims=True)
    if kinked:  # the other sides of a flat one still count
        stopped &= ~(np.isin(np.arange(k), kinked) & (slopes == 0))
    rows = (dot(weights, stopped) > 1 - IDLE_WEIGHT) & slow
    rows &= (~stopped).any(axis=1) & ~tasks.restoring
    if not rows.any():
        return None
    face, stopped, slopes = tasks[rows], stopped[rows], abs(J[rows])
    steep = slopes > STEEP_SHARE * slopes.max(axis=2, keepdims=True)
    deciding = stopped & (weights[rows] > IDLE_WEIGHT)
    face.held |= (steep & deciding[:, :, None]).any(axis=1) & on_bound[rows]
    # A reference point far beyond the face says nothing about where on it to end.
    reference = np.where(face.gaps < -1, face.Y[:, :k], face.reference)
    face.reference = np.where(stopped, np.inf, reference)
    face.idle[:], face.informed[:], face.B[:] = 0, False, 0
    return rows, face
