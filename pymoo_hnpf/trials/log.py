"""The trial log: one table of every evaluation that was asked for, made or given.

Trials are appended. A pending one is finished or withdrawn once, and its values never change
afterwards. Only the gateway writes here, and undoing a batch of the search never undoes the log.

A point may have several trials. The *archive* is the view with one trial for each point: the first
that gave finite values, or else the first that failed.
"""

import re
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import repeat
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, Rows

# The table may take this much memory, and so may the further outputs (docs/reference.md).
MOST_BYTES = 2**28
# At a minute each, this many trials take half a week. They keep outputs of any size.
LONG_LOG = 5000
STALE = "the problem no longer gives these values"
NOT_FINITE = "NaN or inf"
NUMBER = re.compile(r"[-+ ]*\d[\d.]*(e[-+]?\d+)? *")
OUTSIDE = "it lies outside today's bounds"
BREAKS_KNOWN = "it breaks a known constraint"  # Of a trial that is done, but never returned.

Further = dict[str, Any]  # a point's entries of `out` besides F, G and H


class TrialState(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2  # it gave NaN or inf, raised what is caught, timed out or killed its worker
    WITHDRAWN = 3  # it was interrupted or never answered, or its given values are not to be used


class Origin(IntEnum):
    """Who asked for a trial. Those before `LOCAL` are scattered enough to learn from."""

    GIVEN = 0  # through evaluated=
    SETUP = 1  # the check of the outputs' shapes, and the search for working ranges
    SAMPLE = 2  # the first points, and the model's distant ones
    MODEL = 3
    EVOLUTION = 4  # also beside the model
    TOLD = 5  # the user told it without having been asked for it
    LOCAL = 6  # the corrector, differences, certificates and repeats
    GRADIENT = 7  # not a plain call, so its values are never used


class Asked(IntEnum):
    """How a trial was handed to the user, if it was."""

    NO = 0
    IN_A_BATCH = 1  # by a bare `ask()`; the next `tell` withdraws those that it leaves out
    SINGLY = 2  # by `ask(n)`; it is pending until it is told or withdrawn


class Store(Protocol):
    """Keeps a log beyond its process."""

    def is_due(self, call_seconds: float) -> bool:
        """Whether to save now, after a call of the problem that took so long."""

    def save(self, log: "TrialLog") -> None:
        """Write the trials that are not `saved`."""


@dataclass
class Trials(Rows):
    id: Array
    X: Array
    Y: Array  # as the problem returned them
    state: Array
    origin: Array
    n_eval: Array  # the count of evaluations with this one; 0 if the run did not pay for it
    submitted: Array  # in seconds since the epoch
    finished: Array
    asked: Array
    saved: Array  # whether the store has it as it is

    @classmethod
    def blank(cls, count: int, n_var: int, n_outputs: int) -> "Trials":
        ids, counts = np.zeros((2, count), dtype=int)
        X, Y = np.empty((count, n_var)), np.empty((count, n_outputs))
        (state, origin, asked), times = np.zeros((3, count), np.int8), np.zeros((2, count))
        return cls(
            ids, X, Y, state, origin, counts, times[0], times[1], asked, np.zeros(count, bool)
        )


class TrialLog:
    """Methods name trials by their rows, which hold until the next `append`. `reasons` and
    `further` are the table's sparse columns, by id. NumPy takes ten times as long over a member of
    an enum as over its `value`."""

    def __init__(self, n_var: int, n_outputs: int) -> None:
        self._table, self._size = Trials.blank(0, n_var, n_outputs), 0
        self._view = self._table, self._table  # `trials` is asked for many times a step
        self.reasons: dict[int, str] = {}
        self.further: dict[int, Further | None] = {}  # None where they were let go
        self.n_appended = self._further_bytes = 0
        # The index holds a second copy of each point, and about as much again as the other columns.
        self._capacity = MOST_BYTES // (8 * (2 * n_var + n_outputs + 20))
        self.store: Store | None = None
        self.own_columns: Array | slice = slice(None)  # those of Y that the problem gave
        self.reindex()

    @classmethod
    def holding(
        cls, trials: Trials, reasons: dict[int, str], further: dict[int, Further | None]
    ) -> "TrialLog":
        log = cls(trials.X.shape[1], trials.Y.shape[1])
        log._table, log._size, log.n_appended = trials, len(trials), len(trials)
        log.reasons, log.further = reasons, further
        log._further_bytes = _bytes_in([own for own in further.values() if own])
        log.reindex()
        return log

    def widen(self, Y: Array, own_columns: Array) -> None:
        """Add the columns that follow from the points and their values."""
        self._table, self.own_columns = replace(self.trials, Y=Y), own_columns
        self.reindex()

    def __len__(self) -> int:
        return self._size

    @property
    def trials(self) -> Trials:
        if self._view[0] is not self._table or len(self._view[1]) != self._size:
            self._view = self._table, self._table[: self._size]
        return self._view[1]

    @property
    def pending(self) -> Array:
        return (self._table.state[: self._size] == TrialState.PENDING.value).nonzero()[0]

    @property
    def finished(self) -> Array:
        """The rows of all plain evaluations and given values that hold, repeats included."""
        state, origin = self._table.state[: self._size], self._table.origin[: self._size]
        has_ended = (state == TrialState.DONE.value) | (state == TrialState.FAILED.value)
        return np.flatnonzero(has_ended & (origin != Origin.GRADIENT.value))

    @property
    def by_the_user(self) -> Array:
        """For each trial, whether its values are the user's to give."""
        trials = self.trials
        return np.isin(trials.origin, [Origin.GIVEN, Origin.TOLD]) | (trials.asked != Asked.NO)

    @property
    def repeated(self) -> Array:
        """The finished rows that are not the archive's."""
        rows = self.finished
        return rows[~self._in_archive[rows]]

    def pending_as(self, asked: Asked) -> Array:
        rows = self.pending
        return rows[self._table.asked[rows] == asked.value]

    def row_of(self, id: int) -> Array:
        """In an array of one."""
        return np.searchsorted(self._table.id[: self._size], [id])

    @property
    def n_points(self) -> int:
        """The size of the archive."""
        return len(self._index)

    def archive(self, scattered: bool = False) -> Array:
        """Its rows, oldest first; or only those of the `scattered` origins."""
        wanted = self._in_archive[: self._size]
        if scattered:
            wanted = wanted & (self._table.origin[: self._size] < Origin.LOCAL.value)
        return np.flatnonzero(wanted)

    def find(self, X: Array) -> Array:
        """The row of each point's trial in the archive, or -1."""
        return np.fromiter(map(self._index.get, keys_of(X), repeat(-1)), int, len(X))

    def find_latest(self, X: Array) -> Array:
        """The row of each point's last finished trial, or -1."""
        rows = self.finished
        get = dict(zip(keys_of(self._table.X[rows]), rows.tolist(), strict=True)).get
        return np.array([get(key, -1) for key in keys_of(X)], dtype=int)

    def unseen(self, X: Array) -> Array:
        """The points that the archive lacks, each once."""
        keys = keys_of(X)
        if self._index.keys().isdisjoint(keys) and len(set(keys)) == len(keys):
            return X
        return X[list({key: i for i, key in enumerate(keys) if key not in self._index}.values())]

    def unasked(self, X: Array) -> Array:
        """The unseen points that are not pending either."""
        X, pending = self.unseen(X), set(keys_of(self._table.X[self.pending]))
        return X[[key not in pending for key in keys_of(X)]] if pending else X

    def further_at(self, rows: Array) -> list[Further | None]:
        """Nothing for a row of -1, and None for a trial whose further outputs were let go."""
        ids = self._table.id
        return [self.further.get(ids[row], {}) if row >= 0 else {} for row in rows.tolist()]

    def commonest_failure(self) -> tuple[str | None, int]:
        """A reason, and how many failed trials have it, whatever numbers it names."""
        trials = self.trials
        ids = trials.id[trials.state == TrialState.FAILED].tolist()
        kinds: dict[str, Counter[str]] = {}
        for reason, count in Counter(self.reasons[id] for id in ids).items():
            kinds.setdefault(NUMBER.sub("", reason), Counter())[reason] = count
        if not kinds:
            return None, 0
        kind = max(kinds.values(), key=Counter.total)
        return kind.most_common(1)[0][0], kind.total()

    def append(self, X: Array, origin: Origin | Array, asked: Asked = Asked.NO) -> Array:
        """Add pending trials, and return their rows."""
        if self._size + len(X) > len(self._table):
            self._make_room(len(X))
        table, rows = self._table, np.arange(self._size, self._size + len(X))
        new = slice(self._size, self._size + len(X))
        table.id[new] = rows + (self.n_appended - self._size)
        table.X[new], table.Y[new], table.origin[new] = X, np.nan, origin
        table.submitted[new], table.asked[new] = time.time(), asked
        self._size, self.n_appended = self._size + len(X), self.n_appended + len(X)
        return rows

    def hand_over(self, rows: Array, asked: Asked = Asked.NO) -> None:
        """By default, the run will evaluate these pending trials itself."""
        self._table.saved[rows], self._table.asked[rows] = False, asked

    def amend(self, rows: Array, X: Array) -> None:
        """The user has made these pending trials with other settings."""
        table = self._table
        table.saved[rows], table.X[rows] = False, X
        table.origin[rows] = np.minimum(table.origin[rows], Origin.TOLD)

    def finish(
        self,
        rows: Array,
        Y: Array,
        n_eval: Array,
        further: Sequence[Further],
        reason: str = NOT_FINITE,
    ) -> None:
        """The `reason` is for the rows that are not finite."""
        table, is_finite = self._table, np.isfinite(Y).all(axis=1)
        table.saved[rows] = False
        table.Y[rows], table.n_eval[rows], table.finished[rows] = Y, n_eval, time.time()
        if any(further):
            self.further.update(zip(table.id[rows].tolist(), further, strict=True))
            self._further_bytes += _bytes_in(further)
        if not is_finite.all():
            self.reasons.update(dict.fromkeys(table.id[rows][~is_finite].tolist(), reason))
        table.state[rows] = np.where(is_finite, TrialState.DONE.value, TrialState.FAILED.value)
        self._add_to_index(rows[table.origin[rows] != Origin.GRADIENT.value])

    def withdraw(self, rows: Array, reason: str, n_eval: Array | int = 0) -> None:
        table = self._table
        table.saved[rows] = False
        self.reasons.update(dict.fromkeys(table.id[rows].tolist(), reason))
        table.n_eval[rows], table.state[rows] = n_eval, TrialState.WITHDRAWN
        if self._in_archive[rows].any():
            self.reindex()

    def remark(self, rows: Array, reason: str | None) -> None:
        """Set or clear the reason of finished trials."""
        for row, id in zip(rows.tolist(), self._table.id[rows].tolist(), strict=True):
            self._table.saved[row] &= self.reasons.pop(id, None) == reason
            self.reasons.update({id: reason} if reason else {})

    def add_further(self, row: int, further: Further) -> None:
        id = int(self._table.id[row])
        own = self.further.get(id) or {}
        if new := {name: value for name, value in further.items() if name not in own}:
            self.further[id], self._table.saved[row] = own | new, False

    def with_reason(self, reason: str) -> Array:
        ids = [id for id, own in self.reasons.items() if own == reason]
        return np.flatnonzero(np.isin(self._table.id[: self._size], ids))

    def reindex(self) -> None:
        """Derive the archive from the table, as is needed after an interruption within a write."""
        self._index: dict[bytes, int] = {}
        self._in_archive = np.zeros(len(self._table), dtype=bool)
        self._add_to_index(self.finished)

    def _add_to_index(self, rows: Array) -> None:
        keys, index, state = keys_of(self._table.X[rows]), self._index, self._table.state
        if index.keys().isdisjoint(keys) and len(set(keys)) == len(keys):
            index.update(zip(keys, rows.tolist(), strict=True))
            self._in_archive[rows] = True
            return
        for key, row in zip(keys, rows.tolist(), strict=True):
            old = index.setdefault(key, row)
            let_go = self.further.get(self._table.id[old], {}) is None
            if old == row or state[row] < state[old] or (let_go and state[row] == state[old]):
                self._in_archive[old], self._in_archive[row], index[key] = False, True, row

    def _make_room(self, count: int) -> None:
        """Past the capacity, every second one of the run's older trials is dropped."""
        trials = self.trials
        if thinned := len(trials) + count > self._capacity and len(trials) > 0:
            kept = (np.arange(len(trials)) % 2 == 0) | (trials.state == TrialState.PENDING)
            kept[-self._capacity // 4 :] = True
            kept |= np.isin(trials.id, [id for id, own in self.further.items() if own])
            kept |= ~trials.saved & (self.store is not None)
            trials = trials[kept | (trials.origin == Origin.GIVEN)]
        needed = len(trials) + count
        room = max(min(4 * needed, self._capacity), needed + needed // 4)
        table = Trials.blank(room, trials.X.shape[1], trials.Y.shape[1])
        table[: len(trials)] = trials
        self._table, self._size = table, len(trials)
        self._in_archive = np.r_[self._in_archive, np.zeros(len(table), dtype=bool)][: len(table)]
        if thinned:
            self.reindex()

    @property
    def is_heavy(self) -> bool:
        """Whether it is time to `let_go`. A trial that has further outputs is never dropped."""
        is_full = self._further_bytes > 0 and len(self) > self._capacity / 2
        return len(self) > LONG_LOG and (is_full or self._further_bytes > MOST_BYTES)

    def let_go(self, X: Array) -> None:
        """Drop the further outputs of the run's own trials, except at the points `X`."""
        trials = self.trials
        needed = (trials.origin == Origin.GIVEN) | (~trials.saved & (self.store is not None))
        kept = set(np.r_[trials.id[self.find(X)], trials.id[needed]])
        self.further = {id: own if id in kept else None for id, own in self.further.items()}
        self._further_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_table": self.trials,
            "_view": (None, None),
            "_index": None,
            "_in_archive": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.reindex()


def states_of(Y: Array) -> Array:
    return np.where(np.isfinite(Y).all(axis=1), TrialState.DONE, TrialState.FAILED)


def _bytes_in(further: Sequence[Further]) -> int:
    return sum(getattr(value, "nbytes", 8) for own in further for value in own.values())


def keys_of(X: Array) -> list[bytes]:
    """Equal for equal points. Adding zero makes -0.0 into 0.0."""
    rows = np.ascontiguousarray(X + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()


def may_repeat(X: Array) -> bool:
    """False only if all rows differ, which their shadows on one line mostly show."""
    shadows = np.sort((X * np.cos(np.arange(X.shape[1]))).sum(axis=1))
    return bool((shadows[1:] == shadows[:-1]).any())


def distinct(X: Array) -> tuple[Array, Array]:
    """Each point once, in order, and the place of every row among those."""
    if not may_repeat(X):
        return X.copy(), np.arange(len(X))
    place: dict[bytes, int] = {}
    places = np.array([place.setdefault(key, len(place)) for key in keys_of(X)], dtype=int)
    return X[np.unique(places, return_index=True)[1]], places
