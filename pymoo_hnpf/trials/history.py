"""The trial log as a result keeps it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Rows
from .causes import Cause
from .evidence import Evidence
from .log import Further, Origin, Trials, TrialState, states_of
from .twins import distinct, keys_of

STALE_ORDER = -1  # Saved results hold this number.
FEW_EVALUATIONS = 100  # After a run with fewer, `pick` evaluates nothing.
UNKNOWN_ORIGIN = -1  # Files before version 3 do not say who asked for a trial.


@dataclass
class Evaluations(Rows):
    X: Array
    Y: Array
    order: Array  # It is the count of evaluations when each came in, 0 if given, or STALE_ORDER.


@dataclass(frozen=True)
class History:
    """A trial that has no cause of its own shows the evidence's objection to it, if any."""

    trials: Trials
    notes: dict[int, str]
    further: dict[int, Further | None]
    listed: Array  # These are the rows of `res.evaluated`.

    @classmethod
    def of(cls, evidence: Evidence) -> "History":
        log, trials, measured = evidence.log, evidence.log.trials.copy(), evidence.measured
        is_plain = trials.origin != Origin.GRADIENT
        is_withdrawn = trials.state == TrialState.WITHDRAWN
        trials.Y[~is_plain] = np.nan
        trials.cause = np.where(trials.cause == Cause.NONE, evidence.objections, trials.cause)
        is_unused = np.where(is_withdrawn, np.isfinite(trials.Y).all(axis=1), evidence.is_ruled_out)
        has_ended = ~np.isin(trials.state, [TrialState.PENDING, TrialState.PARTIAL])
        aside = np.flatnonzero(is_unused & is_plain & has_ended)
        if evidence.task.noisy:
            rows = np.union1d(aside, measured)
        else:
            aside = aside[evidence.find(trials.X[aside]) < 0]
            values = np.column_stack([trials.X[aside], trials.Y[aside]])
            aside = aside[np.unique(distinct(values)[1], return_index=True)[1]]
            rows = np.sort(np.r_[aside, evidence.archive()])
        # Equal rows are listed only beside others at their point, where they weigh in its mean.
        if evidence.means:
            is_averaged = [key in evidence.means for key in keys_of(trials.X[measured])]
            rows = np.union1d(rows, measured[trials.by_the_user[measured] & is_averaged])
        return cls(trials, dict(log.notes), dict(log.further), rows)

    @classmethod
    def listing(cls, rows: Evaluations) -> "History":
        """The history of a file that holds only these evaluations."""
        trials = Trials.blank(len(rows), rows.X.shape[1], rows.Y.shape[1])
        trials.id, trials.X, trials.Y = np.arange(len(rows)), rows.X, rows.Y
        trials.n_eval, is_stale = rows.order.clip(0), rows.order == STALE_ORDER
        trials.origin[:] = UNKNOWN_ORIGIN
        trials.state[:] = np.where(is_stale, TrialState.WITHDRAWN, states_of(rows.Y))
        trials.cause[trials.state == TrialState.FAILED] = Cause.NOT_FINITE
        trials.cause[is_stale] = Cause.STALE
        return cls(trials, {}, {}, trials.id)

    def followed_by(self, later: "History") -> "History":
        """With the trials of another log, whose ids and counts begin anew."""
        new, first = later.trials.copy(), int(self.trials.id.max(initial=-1)) + 1
        new.id, new.n_eval = new.id + first, new.n_eval + self.trials.n_eval.max(initial=0)
        notes = self.notes | {id + first: note for id, note in later.notes.items()}
        further = self.further | {id + first: own for id, own in later.further.items()}
        known = set(keys_of(self.evaluations.X))
        is_new = np.array([key not in known for key in keys_of(later.evaluations.X)], dtype=bool)
        listed = np.r_[self.listed, len(self.trials) + later.listed[is_new]]
        return History(Trials.join([self.trials, new]), notes, further, listed)

    @cached_property
    def partial(self) -> Array:
        """The rows that have some of their results."""
        is_open = np.isin(self.trials.state, [TrialState.PENDING, TrialState.PARTIAL])
        return np.flatnonzero(is_open & np.isfinite(self.trials.Y).any(axis=1))

    @cached_property
    def reasons(self) -> list[str | None]:
        return self.trials.reasons(self.notes)

    @cached_property
    def evaluations(self) -> Evaluations:
        trials = self.trials[self.listed]
        order = np.where(trials.cause == Cause.STALE, STALE_ORDER, trials.n_eval)
        return Evaluations(trials.X, trials.Y, order)

    @cached_property
    def further_listed(self) -> list[Further | None]:
        """The further outputs of each listed trial, or an empty list if no trial has any."""
        ids = self.trials.id[self.listed].tolist() if self.further else []
        return [self.further.get(id, {}) for id in ids]

    @property
    def lived_on_the_model(self) -> bool:
        """Whether the model had most evaluations, or there were few. They must have been dear."""
        trials = self.trials[self.trials.state != TrialState.PENDING]
        origins = trials.origin[trials.n_eval > 0] if trials.n_eval.any() else trials.origin
        is_scattered = (origins < Origin.LOCAL) & (origins != UNKNOWN_ORIGIN)
        is_dear = (origins == Origin.MODEL).any() or (trials.n_eval > 0).sum() < FEW_EVALUATIONS
        return bool(is_dear and is_scattered.mean() > 0.5)
