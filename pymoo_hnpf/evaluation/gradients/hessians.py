"""Second derivatives from differences of a tape's gradients, at no evaluation of the problem."""

import numpy as np

from ...arrays import Array, combine, dot, norm
from .selection import Gradients
from .source import in_widths
from .traced import Traced

STEP = 1e-8  # in widths; about the root of the gradients' rounding error
FEWEST_VARIABLES = 4  # with fewer, BFGS has learned the curvature before the tape would pay
# Times in units of one of a tape's values: the rest of a corrector's step, replaying an operation
# however few the points, and making an entry of a Hessian ready for use.
VALUES_PER_STEP, VALUES_PER_OPERATION, VALUES_PER_ENTRY = 1_000_000, 2000, 15


def affordable(gradients: Gradients) -> int:
    """How many Hessians a step of the corrector may take."""
    source, n = gradients.exact, len(gradients.gateway.variables.free)
    if not isinstance(source, Traced) or n < FEWEST_VARIABLES:
        return 0
    tape = source.tapes[0]
    allowed = VALUES_PER_STEP + VALUES_PER_OPERATION * tape.n_operations
    return allowed // ((tape.cost + VALUES_PER_ENTRY * n) * (n + 1))


def hessians(gradients: Gradients, X: Array, J: Array, weights: Array) -> Array:
    """Those of weights·Y; NaN where the first tape is not the one that gave `J`."""
    assert isinstance(gradients.exact, Traced)
    gateway, n = gradients.gateway, J.shape[2]
    below, above = gateway.variables.room(X)
    step = np.where(above > below, STEP, -STEP)
    offsets = (np.eye(n + 1, n, -1) * step[:, None]).reshape(-1, n)
    slopes = gradients.exact.tapes[0](gateway.variables.move(X.repeat(n + 1, axis=0), offsets))[1]
    slopes = in_widths(gateway, combine(weights.repeat(n + 1, axis=0), slopes))
    slopes = slopes.reshape(len(X), n + 1, n)
    H = (slopes[:, 1:] - slopes[:, :1]) / step[:, :, None]
    H[norm(slopes[:, 0] - combine(weights, J)) > STEP * dot(abs(weights), norm(J))] = np.nan
    return (H + H.transpose(0, 2, 1)) / 2
