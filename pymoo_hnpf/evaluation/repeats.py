"""The one test of whether the problem still gives the values that are on record.

A point is evaluated again, and once more if its values differ. New values that agree with each
other, and not with the old ones, show a change. Values that all differ show noise, and stay in the
log as repeats.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import ROUNDING, SAMPLED_POINTS, SINGLE_ROUNDING, Array
from ..task import Task, listed
from ..trials import Cause, Evidence
from ..trials.scatter import Scatter, coarse_steps
from .oracle import Oracle

FALSE_ALARM = 1e-3  # Noise alone is taken for a change at most this often.
# A change is at least this many deviations, since the old value may be the luckiest of thousands.
LEAST_DEVIATIONS = 8
# Another machine or batch may move a value by this share of it, 84 roundings in single precision.
SAME_SIZE = 1e-5
SAME_RANGE = 1e-3  # Beside a large offset, that is limited to this share of the output's range.
LISTED = 10  # This many settings fill about two lines of a message.


class ProblemChanged(ValueError):
    """The problem no longer gives the values that a study or a result holds."""


class Change(NamedTuple):
    x: Array
    column: int
    was: float
    now: float  # It is NaN if the point has failed.

    def described(self, task: Task) -> str:
        (x,), titles = task.space.decode(self.x[None]), task.names.titles
        cells = x.values() if task.space.declared else x.tolist()
        texts = (f"{cell:.10g}" if isinstance(cell, float) else repr(cell) for cell in cells)
        at = listed(
            [f"{title} = {text}" for title, text in zip(titles, texts, strict=False)], LISTED
        )
        return f"{task.name_of(self.column)} was {self.was:.10g} and is {self.now:.10g} at {at}"


def find_change(
    oracle: Oracle, X: Array, Y: Array, slack: Array | float = 0, may_fail: bool = False
) -> Change | None:
    """Repeat points whose values were `Y`, give or take the `slack`. It costs one call more if any
    differs. If the problem `may_fail` at random, a failure shows nothing.

    The repeats are saved only once they are judged, or a change could later pass for noise.
    """
    n_opened = oracle.log.n_opened
    with oracle.unsaved():
        try:
            return _compared(oracle, X, Y, slack + _rounding(oracle.evidence, Y), may_fail)
        except BaseException:
            oracle.set_aside_since(n_opened, Cause.INTERRUPTED)
            raise


def _compared(oracle: Oracle, X: Array, Y: Array, slack: Array, may_fail: bool) -> Change | None:
    evidence, is_own = oracle.evidence, oracle.task.added.is_own
    scatter, first = Scatter.of(evidence), oracle.evaluate_afresh(X)
    is_off = ~(abs(first - Y) <= slack + _noise_limit(evidence, scatter)) & is_own
    is_off[np.isnan(first[:, 0]) & may_fail] = False
    if not is_off.any():
        return None
    row = is_off.sum(axis=1).argmax()
    both = np.array([first[row], oracle.evaluate_afresh(X[[row]])[0]])
    scatter = scatter.with_pair(*both)
    limit = slack[row] + _noise_limit(evidence, scatter) if scatter.freedom else np.inf
    is_off = (~(abs(both - Y[row]) <= limit)).all(axis=0) & is_own
    if not is_off.any():
        return None
    column = int(is_off.argmax())
    return Change(X[row], column, Y[row, column], np.fmin(*both)[column])


def _rounding(evidence: Evidence, Y: Array) -> Array:
    """An objective is judged by its spread near the front. A constraint may have none there."""
    rows, k = evidence.archive(), evidence.task.outputs.n_obj
    early, all_along = rows[:SAMPLED_POINTS], rows[:: 1 + len(rows) // SAMPLED_POINTS]
    size = _spread(np.r_[evidence.at(early)[1], Y])
    size[:k] = _spread(np.r_[evidence.at(all_along)[1], Y])[:k]
    by_size = np.minimum(SAME_SIZE * abs(Y), SAME_RANGE * np.where(size > 0, size, np.inf))
    return SINGLE_ROUNDING * size + by_size + ROUNDING * abs(Y)


def _spread(Y: Array) -> Array:
    return np.ptp(np.quantile(Y[~np.isnan(Y[:, 0])], [0.25, 0.75], axis=0), axis=0)


def _noise_limit(evidence: Evidence, scatter: Scatter) -> Array:
    """How far noise can take two values apart, by Student's t."""
    deviation = scatter.deviation
    if evidence.task.noisy or deviation.any():  # A coarse output may have repeated by chance.
        deviation = np.maximum(deviation, coarse_steps(evidence))
    if scatter.freedom == 0:
        return np.zeros(len(deviation))
    t = -stdtrit(scatter.freedom, FALSE_ALARM / 2 / max(1, (deviation > 0).sum()))
    return np.asarray(max(t, LEAST_DEVIATIONS) * np.sqrt(2) * deviation)
