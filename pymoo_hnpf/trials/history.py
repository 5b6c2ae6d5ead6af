"""The trial log as a result keeps it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Rows
from ..evaluation.oracle import Oracle
from ..evaluation.sampling import SAMPLE
from .log import (
    NOT_FINITE,
    OUTSIDE,
    STALE,
    Further,
    Origin,
    Trials,
    TrialState,
    distinct,
    keys_of,
    states_of,
)

STALE_ORDER = -1  # Saved results hold this number.
UNKNOWN_ORIGIN = -1  # Files before version 3 do not say who asked for a trial.


@dataclass
class Evaluations(Rows):
    X: Array
    Y: Array
    order: Array  # the count of evaluations at which each came in, 0 if given, or STALE_ORDER


@dataclass(frozen=True)
class History:
    trials: Trials
    reasons: dict[int, str]  # by id
    further: dict[int, Further | None]
    listed: Array  # the rows of `res.evaluated`

    @classmethod
    def of(cls, oracle: Oracle) -> "History":
        log, trials = oracle.log, oracle.log.trials.copy()
        trials.Y = oracle.added.own_part(trials.Y)
        trials.Y[trials.origin == Origin.GRADIENT] = np.nan  # They need not be a plain call's.
        outside = log.with_reason(OUTSIDE)
        is_unused = (trials.origin == Origin.GIVEN) & (trials.state == TrialState.WITHDRAWN)
        aside = np.union1d(outside, np.flatnonzero(is_unused & np.isfinite(trials.Y).all(axis=1)))
        trials.state[outside] = states_of(trials.Y[outside])
        if oracle.noisy:
            rows = np.union1d(aside, log.finished)
        else:
            aside = aside[log.find(trials.X[aside]) < 0]
            values = np.column_stack([trials.X[aside], trials.Y[aside]])
            aside = aside[np.unique(distinct(values)[1], return_index=True)[1]]
            rows = np.sort(np.r_[aside, log.archive()])
        # Equal rows are listed only beside others at their point, where they weigh in its mean.
        if oracle.means:
            is_averaged = [key in oracle.means for key in keys_of(trials.X[log.finished])]
            rows = np.union1d(rows, log.finished[log.by_the_user[log.finished] & is_averaged])
        return cls(trials, dict(log.reasons), dict(log.further), rows)

    @classmethod
    def listing(cls, rows: Evaluations) -> "History":
        """For a file that has no more of its log than that."""
        trials = Trials.blank(len(rows), rows.X.shape[1], rows.Y.shape[1])
        trials.id, trials.X, trials.Y = np.arange(len(rows)), rows.X, rows.Y
        trials.n_eval, is_stale = rows.order.clip(0), rows.order == STALE_ORDER
        trials.origin[:] = UNKNOWN_ORIGIN
        trials.state[:] = np.where(is_stale, TrialState.WITHDRAWN, states_of(rows.Y))
        reasons = dict.fromkeys(trials.id[trials.state == TrialState.FAILED].tolist(), NOT_FINITE)
        return cls(
            trials, reasons | dict.fromkeys(trials.id[is_stale].tolist(), STALE), {}, trials.id
        )

    @cached_property
    def evaluations(self) -> Evaluations:
        trials = self.trials[self.listed]
        is_stale = np.isin(trials.id, [id for id, own in self.reasons.items() if own == STALE])
        return Evaluations(trials.X, trials.Y, np.where(is_stale, STALE_ORDER, trials.n_eval))

    @cached_property
    def further_listed(self) -> list[Further | None]:
        """Empty if no trial has any."""
        ids = self.trials.id[self.listed].tolist() if self.further else []
        return [self.further.get(id, {}) for id in ids]

    @property
    def lived_on_the_model(self) -> bool:
        """Or is too small to have come to it. Its evaluations must then have been dear."""
        trials = self.trials[self.trials.state != TrialState.PENDING]
        origins = trials.origin[trials.n_eval > 0] if trials.n_eval.any() else trials.origin
        is_scattered = (origins < Origin.LOCAL) & (origins != UNKNOWN_ORIGIN)
        is_dear = (origins == Origin.MODEL).any() or (trials.n_eval > 0).sum() < SAMPLE
        return bool(is_dear and is_scattered.mean() > 0.5)
