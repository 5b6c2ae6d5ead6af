"""The one test of whether the problem still gives the values that are on record.

A point is evaluated again, and once more if its values differ. New values that agree with each
other, and not with the old ones, show a change. Values that all differ show noise, and stay in the
log as repeats.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import ROUNDING, SAMPLED_POINTS, SINGLE_ROUNDING, Array
from ..task import Task, listed
from ..trials import Cause, Evidence
from ..trials.scatter import Scatter, coarse_steps
from .oracle import Oracle

# A repeat within this many deviations of its old value agrees with it, which is five of their gap.
PLAUSIBLE = 7
MOST_CALLS = 5  # So many further calls may go to a point that is in doubt.
FAINT = 0.01  # A solver's tolerance may move an output by this share of its spread.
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
        cells, titles = task.space.cells(self.x), task.names.titles
        texts = (f"{cell:.10g}" if isinstance(cell, float) else repr(cell) for cell in cells)
        at = listed(
            [f"{title} = {text}" for title, text in zip(titles, texts, strict=False)], LISTED
        )
        sign = -1 if self.column in task.added.maximized else 1
        was, now = sign * self.was + 0.0, sign * self.now + 0.0
        return f"{task.name_of(self.column)} was {was:.10g} and is {now:.10g} at {at}"


def find_change(
    oracle: Oracle, X: Array, Y: Array, slack: Array | float = 0, may_fail: bool = False
) -> Change | None:
    """Repeat points whose values were `Y`, give or take the `slack`. If the problem `may_fail` at
    random, a failure shows nothing. A run that has no budget left gets the calls that it needs.

    The repeats are saved only once they are judged, or a change could later pass for noise.
    """
    n_opened, left = oracle.log.n_opened, oracle.budget.remaining
    with oracle.unsaved():
        try:
            size, scatter = _sizes(oracle.evidence, Y), Scatter.of(oracle.evidence)
            slack = slack + _rounding(Y, size) + FAINT * size * oracle.task.noisy
            first = oracle.evaluate_afresh(X)
            is_off = ~(abs(first - Y) <= slack + PLAUSIBLE * scatter.deviation)
            is_off[np.isnan(first[:, 0]) & may_fail] = False
            if not (is_off := is_off & oracle.task.added.is_own).any():
                return None
            row = is_off.sum(axis=1).argmax()
            doubt = _Doubt(oracle, X[row], Y[row], slack[row], size, scatter)
            return doubt.settled(first[[row]], min(MOST_CALLS, left - len(X) if left else np.inf))
        except BaseException:
            oracle.set_aside_since(n_opened, Cause.INTERRUPTED)
            raise


@dataclass
class _Doubt:
    """A point whose repeat has differed. One more call settles most cases."""

    oracle: Oracle
    x: Array
    y: Array
    slack: Array
    size: Array
    earlier: Scatter

    def settled(self, new: Array, n_calls: float) -> Change | None:
        oracle, has_looked_away = self.oracle, False
        steps, is_flaky = coarse_steps(oracle.evidence), oracle.evidence.n_unusable > 1
        while n_calls >= 1:
            new, n_calls = np.r_[new, oracle.evaluate_afresh(self.x[None])], n_calls - 1
            if np.isnan(new).all():
                if is_flaky:
                    continue
                break
            gap, deviation, is_off = self._compared(new)
            if (gap <= PLAUSIBLE * deviation).all():
                return None
            # A coarse output may agree with itself by chance, so that takes all the calls.
            is_off &= (gap > 2 * steps) | (deviation > 0)
            if (is_off & (gap > FAINT * self.size)).any() or (is_off.any() and has_looked_away):
                break
            # A solver that starts from its last solution agrees with itself until it has moved on.
            if is_off.any() and n_calls >= 2:
                oracle.evaluate_afresh(self._another_point())
                has_looked_away, n_calls = True, n_calls - 1
        if np.isnan(new).all():
            return Change(self.x, 0, self.y[0], np.nan)
        if not (is_off := self._compared(new)[2]).any():
            return None
        column = int(is_off.argmax())
        return Change(self.x, column, self.y[column], new[~np.isnan(new[:, 0])][0, column])

    def _compared(self, new: Array) -> tuple[Array, Array, Array]:
        """Each output's gap to its old value, its noise, and whether the gap is beyond that."""
        new = new[~np.isnan(new[:, 0])]
        scatter = self.earlier.including(new)
        gap = (abs(new.mean(axis=0) - self.y) - self.slack) * self.oracle.task.added.is_own
        n_noisy = max(1, (scatter.squares > 0).sum())
        t = -stdtrit(max(scatter.freedom, 1), FALSE_ALARM / 2 / n_noisy)
        limit = max(t, LEAST_DEVIATIONS) * np.sqrt(1 + 1 / len(new)) * scatter.deviation
        if self.oracle.task.noisy or scatter.squares.any():
            faint = np.minimum(FAINT * self.size, scatter.deviation / FAINT)
            limit = np.max([limit, faint, 2 * coarse_steps(self.oracle.evidence)], axis=0)
        return gap, scatter.deviation, gap > limit

    def _another_point(self) -> Array:
        evidence, task = self.oracle.evidence, self.oracle.task
        X, Y = evidence.at(evidence.archive()[:SAMPLED_POINTS])
        X = X[
            ~np.isnan(Y[:, 0]) & (X != self.x).any(axis=1) & (task.space.snap(X) == X).all(axis=1)
        ]
        return X[~task.barred(X)][:1]


def _sizes(evidence: Evidence, Y: Array) -> Array:
    """An objective is judged by its spread near the front. A constraint may have none there."""
    rows, k = evidence.archive(), evidence.task.outputs.n_obj
    early, all_along = rows[:SAMPLED_POINTS], rows[:: 1 + len(rows) // SAMPLED_POINTS]
    size = _spread(np.r_[evidence.at(early)[1], Y])
    size[:k] = _spread(np.r_[evidence.at(all_along)[1], Y])[:k]
    return size


def _rounding(Y: Array, size: Array) -> Array:
    by_size = np.minimum(SAME_SIZE * abs(Y), SAME_RANGE * np.where(size > 0, size, np.inf))
    return SINGLE_ROUNDING * size + by_size + ROUNDING * abs(Y)


def _spread(Y: Array) -> Array:
    return np.ptp(np.quantile(Y[~np.isnan(Y[:, 0])], [0.25, 0.75], axis=0), axis=0)
