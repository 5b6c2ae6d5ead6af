"""Second derivatives from differences of a tape's gradients, at no evaluation of the problem."""

import numpy as np

from ..arrays import EPS, Array, combine, dot, norm
from .slopes import Slopes
from .source import in_widths
from .traced import Traced

STEP = EPS**0.5  # It balances truncation against rounding (Nocedal and Wright, section 8.1).
# With fewer variables, BFGS has learned the curvature before the tape would pay.
FEWEST_VARIABLES = 4
# The rest of a corrector's step takes about as long as a tape takes for this many values.
VALUES_PER_STEP = 1_000_000
# Making an entry of a Hessian ready for use takes about as long as this many values.
VALUES_PER_ENTRY = 15


def affordable(gradients: Slopes) -> int:
    """How many Hessians a step of the corrector may take."""
    source, n = gradients.exact, len(gradients.task.space.free)
    if not isinstance(source, Traced) or n < FEWEST_VARIABLES:
        return 0
    if (known := gradients.task.added.known) and not known.is_linear:  # The tape lacks those.
        return 0
    return VALUES_PER_STEP // ((source.tapes[0].cost + VALUES_PER_ENTRY * n) * (n + 1))


def hessians(gradients: Slopes, X: Array, J: Array, weights: Array) -> Array:
    """Those of weights·Y; NaN where the first tape is not the one that gave `J`."""
    assert isinstance(gradients.exact, Traced)
    task, n = gradients.task, J.shape[2]
    below, above = task.space.room(X)
    step = np.where(above > below, STEP, -STEP)
    offsets = (np.eye(n + 1, n, -1) * step[:, None]).reshape(-1, n)
    around = task.space.move(X.repeat(n + 1, axis=0), offsets)
    weights, J = task.added.own_weights(weights), task.added.own_part(J)
    slopes = gradients.exact.tapes[0].gradients(around, weights.repeat(n + 1, axis=0))
    slopes = in_widths(task, around, slopes).reshape(len(X), n + 1, n)
    H = (slopes[:, 1:] - slopes[:, :1]) / step[:, :, None]
    H[norm(slopes[:, 0] - combine(weights, J)) > STEP * dot(abs(weights), norm(J))] = np.nan
    return (H + H.transpose(0, 2, 1)) / 2
