"""Tasks that have reached a face of the front where bounds stop an objective.

The scalarisation can gain nothing more there, and would leave the other objectives anywhere above
their best. So the stopped objective leaves it, and its bounds are held while the rest is minimised.
"""

import numpy as np

from ..arrays import Array, dot, norm
from ..optimality.fritz_john import gradient_sizes
from .tasks import Tasks


def restart_on_faces(tasks: Tasks, on_bound: Array) -> tuple[Array, Tasks] | None:
    """Which tasks are on a face, and those tasks set up afresh; None if there are none."""
    if not on_bound.any():
        return None
    k = tasks.reference.shape[1]
    J, weights = (
        tasks.J[:, :k],
        tasks.multipliers[:, :k] * tasks.scale - tasks.augmentation[:, None],
    )
    slopes = norm(J) / tasks.scale
    stopped = gradient_sizes(J, on_bound) <= 1e-6 * norm(J)
    stopped |= slopes < 1e-9 * slopes.max(axis=1, keepdims=True)
    rows = (dot(weights, stopped) > 0.999) & (tasks.expected < 1e-4) & ~tasks.restoring
    rows &= (~stopped).any(axis=1)
    if not rows.any():
        return None
    face, stopped, slopes = tasks[rows], stopped[rows], abs(J[rows])
    steep = slopes > 1e-3 * slopes.max(axis=2, keepdims=True)
    deciding = stopped & (weights[rows] > 1e-3)
    face.held |= (steep & deciding[:, :, None]).any(axis=1) & on_bound[rows]
    # A reference point far beyond the face says nothing about where on it to end.
    reference = np.where(face.gaps < -1, face.Y[:, :k], face.reference)
    face.reference = np.where(stopped, np.inf, reference)
    face.idle[:], face.informed[:], face.B[:] = 0, False, 0
    return rows, face
