"""The scale of the objectives, before there is a front to take it from."""

import numpy as np

from ..arrays import SINGLE_ROUNDING, Array
from .filters import pareto_ranks

# The bulk of a sample lies below this quantile, since wild values are mostly large ones.
BULK = 0.85
BEST_POINTS = 5  # The best layers of a sample are those that hold this many points.
BEYOND_BEST = 10  # The front is taken to be at most this many times as wide as those layers.


def spread_of(F: Array) -> Array:
    """Each objective's range over the bulk of a sample; positive even where it has none."""
    low, high = np.quantile(F, [0, BULK], axis=0)
    whole = np.ptp(F, axis=0)
    spread = np.where(high - low > SINGLE_ROUNDING * whole, high - low, whole)
    return np.where(spread > 0, spread, np.where(high != 0, abs(high), 1))


def spread_of_best(F: Array) -> Array:
    """The same, but no wider than the best few layers suggest: far from the front, objectives can
    be many orders of magnitude larger than on it."""
    layers = pareto_ranks(F)
    best = np.ptp(F[layers <= np.sort(layers)[min(BEST_POINTS, len(F)) - 1]], axis=0)
    spread = spread_of(F)
    return np.where(best > 0, np.minimum(spread, BEYOND_BEST * best), spread)
