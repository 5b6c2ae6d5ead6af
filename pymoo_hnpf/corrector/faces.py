"""Tasks that have reached a face of the front where bounds stop an objective.

The scalarisation can gain nothing more there, and would leave the other objectives anywhere above
their best. So the stopped objective leaves it, and its bounds are held while the rest is minimised.
"""

import numpy as np

from ..arrays import Array, dot, norm
from ..optimality.fritz_john import gradient_sizes
from .tasks import Tasks

# An objective is stopped when only this share of its slope lies off the bounds, or when it is flat
# to rounding beside the steepest objective.
STOPPED, FLAT = 1e-6, 1e-9
MINOR = 1e-3  # a share of the weights, or of the steepest slope, that decides nothing
LITTLE_GAIN = 1e-4  # a task that expects more is still moving, and may yet leave the face


def restart_on_faces(
    tasks: Tasks, on_bound: Array, kinked: tuple[int, ...]
) -> tuple[Array, Tasks] | None:
    """Which tasks are on a face, and those tasks set up afresh; None if there are none."""
    if not on_bound[tasks.expected < LITTLE_GAIN].any():
        return None
    k = tasks.reference.shape[1]
    J, weights = (
        tasks.J[:, :k],
        tasks.multipliers[:, :k] * tasks.scale - tasks.augmentation[:, None],
    )
    slopes = norm(J) / tasks.scale
    stopped = gradient_sizes(J, on_bound) <= STOPPED * norm(J)
    stopped |= slopes < FLAT * slopes.max(axis=1, keepdims=True)
    if kinked:  # the other sides of a flat one still count
        stopped &= ~(np.isin(np.arange(k), kinked) & (slopes == 0))
    rows = (dot(weights, stopped) > 1 - MINOR) & (tasks.expected < LITTLE_GAIN) & ~tasks.restoring
    rows &= (~stopped).any(axis=1)
    if not rows.any():
        return None
    face, stopped, slopes = tasks[rows], stopped[rows], abs(J[rows])
    steep = slopes > MINOR * slopes.max(axis=2, keepdims=True)
    deciding = stopped & (weights[rows] > MINOR)
    face.held |= (steep & deciding[:, :, None]).any(axis=1) & on_bound[rows]
    # A reference point far beyond the face says nothing about where on it to end.
    reference = np.where(face.gaps < -1, face.Y[:, :k], face.reference)
    face.reference = np.where(stopped, np.inf, reference)
    face.idle[:], face.informed[:], face.B[:] = 0, False, 0
    return rows, face
