"""What a run returns when no point is within its caps on the objectives."""

import numpy as np

from ..arrays import Array
from ..task import Added
from .filters import pareto_filter
from .scales import spread_of
from .spacing import scatter, span_of

NEAREST = 10  # These show which caps conflict, and can still be read as a table.
SAME_PLACE = 0.01  # Points within this share of their range tell the user the same.


def nearest_to_caps(added: Added, Y: Array, most: int) -> Array:
    """The rows of the non-dominated feasible points that miss the caps least, the nearest first."""
    rows = np.flatnonzero(added.feasible(Y) & bool(len(added.capped)))
    if len(rows) == 0:
        return rows
    F = Y[rows, : added.own.n_obj]
    misses = ((F - added.caps).clip(0) / spread_of(F)).sum(axis=1)
    best = np.flatnonzero(pareto_filter(F))
    best = best[misses[best].argsort(kind="stable")]
    # The search crowds its points at the nearest place, and one of those is enough.
    apart = scatter(F[best] / span_of(F[best]), SAME_PLACE)
    return rows[best[apart[: min(NEAREST, most)]]]
