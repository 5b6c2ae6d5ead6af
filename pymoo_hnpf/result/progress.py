"""How a run's findings grew with its evaluations."""

import numpy as np

from ..arrays import COMPARED_POINTS, Array
from ..front.filters import pareto_filter
from ..front.indicators import hypervolume
from ..front.spacing import span_of, thin
from ..storage.contents import ResultData

STAGES = 40  # A curve of progress has a point about every ten pixels.


def hypervolumes(data: ResultData) -> tuple[Array, Array]:
    """Counts of evaluations, and the hypervolume up to each in the final front's range."""
    rows, k, counts = data.history.evaluations, data.outputs.n_obj, _counts(data)
    final, usable = data.sets.Y[:, :k], data.is_eligible(data.history.listed)
    usable &= (rows.Y[:, :k] <= data.task.added.caps).all(axis=1) | (not data.is_within_caps)
    scale = span_of(final if len(final) > 1 else rows.Y[usable, :k] if usable.any() else final)
    P, stage = (rows.Y[usable, :k] - final.min(axis=0)) / scale, np.searchsorted(counts, rows.order)
    front, volumes = P[:0], []
    for i in range(len(counts)):
        front = np.concatenate([front, P[stage[usable] == i]])
        front = front[pareto_filter(front)]
        front = front[thin(front, COMPARED_POINTS)]
        volumes.append(hypervolume(front, quickly=True))
    # Thinning can lose a little of what the points had already reached.
    return counts, np.maximum.accumulate(volumes)


def least_so_far(data: ResultData, values: Array) -> tuple[Array, Array]:
    """Counts of evaluations, and the least of the `values` up to each. NaN is passed over."""
    counts, order = _counts(data), data.history.evaluations.order
    return counts, np.array([np.fmin.reduce(values[order <= n], initial=np.nan) for n in counts])


def _counts(data: ResultData) -> Array:
    last = max(int(data.history.evaluations.order.max(initial=0)), 1)
    return np.unique(np.r_[np.geomspace(1, last, STAGES), np.linspace(0, last, STAGES)].round())
