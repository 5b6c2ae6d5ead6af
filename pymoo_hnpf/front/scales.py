"""The scale of the objectives, before there is a front to take it from."""

import numpy as np

from ..arrays import Array
from .filters import pareto_ranks

NO_RANGE = 1e-6  # a range under this share of a wider one is taken for a constant's rounding
BULK = (0.05, 0.9)  # quantiles; wild values are mostly large ones
# The best layers are those that hold this many points. The front may be some times wider than they.
BEST_POINTS, BEYOND_BEST = 5, 10


def spread_of(F: Array) -> Array:
    """Each objective's range over the bulk of a sample; positive even where it has none."""
    low, high = np.quantile(F, BULK, axis=0)
    spread = np.where(high - low > NO_RANGE * np.ptp(F, axis=0), high - low, np.ptp(F, axis=0))
    return np.where(spread > 0, spread, np.where(high != 0, abs(high), 1))


def spread_of_best(F: Array) -> Array:
    """The same, but no wider than the best few layers suggest: far from the front, objectives can
    be many orders of magnitude larger than on it."""
    layers = pareto_ranks(F)
    best = np.ptp(F[layers <= np.sort(layers)[min(BEST_POINTS, len(F)) - 1]], axis=0)
    spread = spread_of(F)
    return np.where(best > 0, np.minimum(spread, BEYOND_BEST * best), spread)
