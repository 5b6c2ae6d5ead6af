"""The trial log: the facts about every evaluation that was asked for, made or given.

It takes two kinds of record. One opens a trial, and the other says what became of it. `trials` has
each trial as its latest record left it. If a record overwrites anything that was measured or asked
for, the earlier version goes to `replaced`. Undoing a batch of the search never undoes the log.
Past `MOST_BYTES`, some of a run's own trials leave the memory, but never a study's file. The log
holds the user's own numbers and judges none: that is the evidence's job.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Rows
from ..task import Task
from .causes import Cause
from .twins import keys_of

# The table may take this much memory, and so may the further outputs (docs/reference/result.md).
MOST_BYTES = 2**28
# A log of up to this many trials keeps all further outputs. At a minute each, they take days.
LONG_LOG = 5000

Further = dict[str, Any]  # These are a point's entries of `out` besides F, G and H.


class TrialState(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2  # It gave NaN or inf, raised what is caught, timed out or killed its worker.
    WITHDRAWN = 3  # It was interrupted or given up, and any values that it has are not used.
    PARTIAL = 4  # It lacks a result, and nobody has been asked for that.


class Origin(IntEnum):
    """Who asked for a trial. Those before `LOCAL` are scattered enough to learn from."""

    GIVEN = 0  # through evaluated=
    SETUP = 1  # the check of the outputs' shapes, and the search for working ranges
    SAMPLE = 2  # the first points, and the model's distant ones
    MODEL = 3
    EVOLUTION = 4  # also beside the model
    TOLD = 5  # the user, who was not asked for it
    LOCAL = 6  # the corrector, differences, certificates and repeats
    GRADIENT = 7  # It is not a plain call, so its values are never used.


class Asked(IntEnum):
    """How a trial was handed to the user, if it was."""

    NO = 0
    IN_A_BATCH = 1  # A bare `ask()` gave it, so the next `tell` withdraws it if it is left out.
    SINGLY = 2  # `ask(n)` gave it, so it is pending until it is told or withdrawn.


@dataclass
class Trials(Rows):
    id: Array
    X: Array
    Y: Array  # These are the problem's own outputs, with NaN for any that is not there.
    state: Array
    origin: Array
    asked: Array
    cause: Array
    n_eval: Array  # It is the count of evaluations with this one, or 0 if the run did not pay.
    sheet: Array  # It numbers the table that gave its latest values, and is 0 for a correction.
    serial: Array  # It is the number of the trial's latest record.
    submitted: Array  # This is in Unix seconds.
    finished: Array  # This is when its values came, or 0 if none have.

    @classmethod
    def blank(cls, count: int, n_var: int, n_outputs: int) -> "Trials":
        X, Y = np.empty((count, n_var)), np.empty((count, n_outputs))
        (ids, *counts), codes = np.zeros((4, count), dtype=int), np.zeros((4, count), np.int8)
        return cls(ids, X, Y, *codes, *counts, *np.zeros((2, count)))

    @property
    def by_the_user(self) -> Array:
        """Which trials have their values from the user, or will have."""
        return np.isin(self.origin, [Origin.GIVEN, Origin.TOLD]) | (self.asked != Asked.NO)

    def reasons(self, notes: Mapping[int, str]) -> list[str | None]:
        """What people read of each trial's cause."""
        texts = [cause.text for cause in Cause]
        pairs = zip(self.id.tolist(), self.cause.tolist(), strict=True)
        return [notes.get(id) or texts[cause] if cause else None for id, cause in pairs]


class Replaced(NamedTuple):
    """Earlier versions of some trials, with the reasons that they had then."""

    trials: Trials
    reasons: list[str | None]


class TrialLog:
    """Methods name trials by their rows, which hold until the log is thinned. Ids hold for good.

    The hot paths compare with an enum's `value`, as NumPy takes ten times as long over a member.
    """

    def __init__(
        self, trials: Trials, notes: Any = (), further: Any = (), replaced: Sequence[Replaced] = ()
    ) -> None:
        self._table, self.trials = trials, trials
        self.notes, self.replaced = dict[int, str](notes), list(replaced)
        self.further = dict[int, Further | None](further)  # None marks those that were let go.
        self.n_opened, self.n_records = len(trials), 0
        self.dropped = np.zeros(len(TrialState), int)  # It counts by state what left the memory.
        self._further_bytes = _bytes_in([own for own in self.further.values() if own])
        # The evidence's index has a second copy of each point. All else takes about 20 numbers.
        self._capacity = MOST_BYTES // (8 * (2 * trials.X.shape[1] + trials.Y.shape[1] + 20))

    @classmethod
    def empty(cls, task: Task) -> "TrialLog":
        return cls(Trials.blank(0, task.space.n_var, task.added.own.size))

    def __len__(self) -> int:
        return len(self.trials.id)

    @property
    def n_eval(self) -> int:
        return int(self.trials.n_eval.max(initial=0, where=self.trials.state != TrialState.PENDING))

    @property
    def pending(self) -> Array:
        return (self.trials.state == TrialState.PENDING.value).nonzero()[0]

    def pending_as(self, asked: Asked) -> Array:
        rows = self.pending
        return rows[self.trials.asked[rows] == asked.value]

    def find_pending(self, X: Array) -> Array:
        """For each point the row of a pending trial there, each used once; or -1."""
        pending, rows = self.pending, dict[bytes, list[int]]()
        for row, key in zip(pending.tolist(), keys_of(self.trials.X[pending]), strict=True):
            rows.setdefault(key, []).append(row)
        return np.array([(rows.get(key) or [-1]).pop(0) for key in keys_of(X)], dtype=int)

    def rows_of(self, ids: Array) -> Array:
        return ids if self.n_opened == len(self) else np.searchsorted(self.trials.id, ids)

    def as_asked(self, rows: Array) -> Array:
        """The settings that these trials had when they were opened."""
        X, ids = self.trials.X[rows], self.trials.id[rows]
        if self.replaced and len(rows):
            earlier = Trials.join([own.trials for own in self.replaced])
            _, places, first = np.intersect1d(ids, earlier.id, return_indices=True)
            X[places] = earlier.X[first]
        return X

    def were_corrected(self, X: Array, Y: Array) -> Array:
        """Which of these points and values a trial has had, until a later record replaced them."""
        earlier = (own.trials[own.trials.state == TrialState.DONE] for own in self.replaced)
        keys = {key for own in earlier for key in keys_of(np.c_[own.X, own.Y])}
        return np.array([key in keys for key in keys_of(np.c_[X, Y])], dtype=bool)

    def further_at(self, rows: Array) -> list[Further | None]:
        """A row of -1 has an empty dict, and one whose further outputs were let go has None."""
        ids = self.trials.id
        return [self.further.get(ids[row], {}) if row >= 0 else {} for row in rows.tolist()]

    def open(self, X: Array, origin: Any, asked: Any, when: Any, n_saved: float) -> Array:
        """Add pending trials, and return their rows. Records after `n_saved` are never dropped."""
        if len(X) == 0:
            return np.arange(0)
        if len(self) + len(X) > len(self._table):
            self._make_room(len(X), n_saved)
        table, new = self._table, slice(len(self), len(self) + len(X))
        self.n_records += 1
        table.id[new], table.serial[new] = self.n_opened + np.arange(len(X)), self.n_records
        table.X[new], table.Y[new], table.origin[new] = X, np.nan, origin
        table.submitted[new], table.asked[new] = when, asked
        self.trials, self.n_opened = table[: new.stop], self.n_opened + len(X)
        return np.arange(new.start, new.stop)

    def record(
        self, rows: Array, state: Any, notes: Iterable[str] = (), further: Any = (), **columns: Any
    ) -> None:
        """Say what became of trials. The `columns` are fields of `Trials`, and others stay."""
        if len(rows) == 0:
            return
        trials, self.n_records = self.trials, self.n_records + 1
        trials.serial[rows] = self.n_records
        has_facts = (trials.state[rows] != TrialState.PENDING.value) | (trials.finished[rows] > 0)
        if "X" in columns:
            has_facts |= (trials.X[rows] != columns["X"]).any(axis=1)
        if has_facts.any():
            earlier = trials[rows[has_facts]]
            self.replaced.append(Replaced(earlier, earlier.reasons(self.notes)))
        columns |= {"finished": time.time()} if "Y" in columns else {}
        for name, values in columns.items():
            getattr(trials, name)[rows] = values
        for note, row in zip(notes, rows, strict=False):
            self.notes[int(trials.id[row])] = note
        if any(further):
            self.annotate(rows, further)
        trials.state[rows] = state  # This comes last, so an interrupted record can be made again.

    def annotate(self, rows: Array, further: Sequence[Further], anew: bool = False) -> None:
        """Add further outputs. Those of the same names stay, unless they are given `anew`."""
        for row, id, new in zip(rows.tolist(), self.trials.id[rows].tolist(), further, strict=True):
            if not new.keys() <= (own := self.further.get(id) or {}).keys() or anew:
                self.n_records += 1
                self.further[id] = own | new if anew else new | own
                self.trials.serial[row] = self.n_records
        self._further_bytes += _bytes_in(further)

    def _make_room(self, count: int, n_saved: float) -> None:
        """Past the capacity, every second one of the run's older trials leaves the memory."""
        trials = self.trials
        if len(trials) + count > self._capacity and len(trials) > 0:
            kept = (np.arange(len(trials)) % 2 == 0) | (trials.state == TrialState.PENDING)
            kept[-self._capacity // 4 :] = True
            kept |= np.isin(trials.id, [id for id, own in self.further.items() if own])
            kept |= (trials.serial > n_saved) | trials.by_the_user
            self.dropped += np.bincount(trials.state[~kept], minlength=len(TrialState))
            trials = trials[kept]
        needed = len(trials) + count
        room = max(min(4 * needed, self._capacity), needed + needed // 4)
        table = Trials.blank(room, trials.X.shape[1], trials.Y.shape[1])
        table[: len(trials)] = trials
        self._table, self.trials = table, table[: len(trials)]

    @property
    def is_heavy(self) -> bool:
        """Whether it is time to `let_go`. A trial that has further outputs is never dropped."""
        is_full = self._further_bytes > 0 and len(self) > self._capacity / 2
        return len(self) > LONG_LOG and (is_full or self._further_bytes > MOST_BYTES)

    def let_go(self, rows: Array, n_saved: float) -> None:
        """Drop from the memory the further outputs of the run's own trials, but for those rows."""
        trials = self.trials
        needed = trials.by_the_user | (trials.serial > n_saved)
        kept = set(np.r_[trials.id[rows], trials.id[needed]])
        self.further = {id: own if id in kept else None for id, own in self.further.items()}
        self._further_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_table": self.trials}


def states_of(Y: Array) -> Array:
    return np.where(np.isfinite(Y).all(axis=1), TrialState.DONE.value, TrialState.FAILED.value)


def _bytes_in(further: Sequence[Further]) -> int:
    return sum(getattr(value, "nbytes", 8) for own in further for value in own.values())
