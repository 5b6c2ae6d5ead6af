"""How a run's findings grew with its evaluations."""

import numpy as np

from ..arrays import COMPARED_POINTS, Array, one_blas_thread
from ..error_state import muted
from ..front.filters import pareto_filter
from ..front.indicators import hypervolume
from ..front.spacing import span_of, thin
from ..storage.contents import ResultData
from ..surrogate.estimates import Estimates
from ..surrogate.model import Model
from ..trials import Cause, Evidence, TrialLog, Trials, TrialState
from ..trials.twins import keys_of

STAGES = 40  # A curve of progress has a point about every ten pixels.


def believed(data: ResultData) -> tuple[Array, Array]:
    """The outputs of each listed trial, and whether it could be returned. Under noise they are
    the last estimates for its design, since lucky measurements are no progress."""
    trials, task = data.history.trials[data.history.listed], data.task
    if not task.noisy:
        return trials.Y, data.is_eligible(data.history.listed)
    Y = task.added.own_part(estimates_at(data, trials.X).cautious(task.outputs).Y)
    return Y, data.outputs.feasible(Y) & _is_sound(trials)


def estimates_at(data: ResultData, X: Array) -> Estimates:
    """By a new model of all the measurements. A design that has none gets NaN."""
    trials = data.history.trials[data.history.listed]
    evidence = Evidence(TrialLog(trials[_is_sound(trials)]), data.task)
    with muted(), one_blas_thread():
        model = Model.of(evidence, None, False, np.random.default_rng(0))
        known = Estimates.of(evidence, model)
    row_of = {key: row for row, key in enumerate(keys_of(known.X))}
    rows = np.array([row_of.get(key, -1) for key in keys_of(X)], dtype=int)
    blank = np.full((1, known.Y.shape[1]), np.nan)
    return Estimates(X, np.r_[known.Y, blank][rows], np.r_[known.deviations, blank][rows])


def doubts(data: ResultData, X: Array, Y: Array) -> Array:
    """Two deviations of the estimates `Y`. The model is fitted anew, and what it makes of the same
    data is part of the doubt."""
    estimates, own_part = estimates_at(data, X), data.task.added.own_part
    return np.asarray(2 * np.hypot(own_part(estimates.deviations), own_part(estimates.Y) - Y))


def _is_sound(trials: Trials) -> Array:
    return np.asarray((trials.state == TrialState.DONE) & (trials.cause == Cause.NONE))


def hypervolumes(data: ResultData) -> tuple[Array, Array]:
    """Counts of evaluations, and the hypervolume up to each in the final front's range."""
    rows, counts, (Y, usable) = data.history.evaluations, _counts(data), believed(data)
    final, F = data.minimised(data.sets.Y), data.minimised(Y)
    usable &= (F <= data.task.added.caps).all(axis=1) | (not data.is_within_caps)
    scale = span_of(final if len(final) > 1 else F[usable] if usable.any() else final)
    P, stage = (F[usable] - final.min(axis=0)) / scale, np.searchsorted(counts, rows.order)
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
