"""What may be believed, given the log and the task. It is derived, and changes no trial.

A point may have several trials. The *archive* has one for each point: the first that gave finite
values, or else the first that failed. Its values are the mean of the user's replicates.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ..arrays import COMPARED_POINTS, Array, Rows
from ..task import Task
from .causes import Cause
from .log import Asked, Origin, TrialLog, TrialState
from .penalties import find_ceilings
from .twins import COARSEST, half_last_digit, keys_of

NUMBER = re.compile(r"[-+ ]*\d[\d.]*(e[-+]?\d+)? *")


@dataclass
class Judgements(Rows):
    """What the task makes of each trial, row by row as in the log, with room for more rows."""

    id: Array
    serial: Array  # This record of the trial was judged.
    objection: Array  # It is the `Cause` for which the task rules the trial out, if any.
    known: Array  # These are the values of the known constraints.
    in_archive: Array

    @classmethod
    def blank(cls, count: int, task: Task) -> "Judgements":
        known = np.zeros((count, len(task.added.known_columns)))
        objection, in_archive = np.zeros(count, np.int8), np.zeros(count, bool)
        return cls(np.full(count, -1), np.full(count, -1), objection, known, in_archive)


class Evidence:
    def __init__(self, log: TrialLog, task: Task, rulings: Mapping[int, int] | None = None) -> None:
        """`rulings` are objections by id, which a file keeps in place of its task's rules."""
        self.log, self.task, self._rulings = log, task, rulings or {}
        self.ceilings = np.full(task.outputs.size, np.inf)  # From these on, a value is a penalty.
        self.means: dict[bytes, Array] = {}  # The user has replicated these points.
        self.aliases: dict[bytes, bytes] = {}  # The problem has corrected these points to others.
        self._table, self._index = Judgements.blank(0, task), dict[bytes, int]()
        self._n_dropped = 0
        self.review()

    def make_room(self) -> None:
        """Follow the log after it has opened trials, for which it may have dropped others."""
        log, old = self.log, self._table
        is_thinned = log.n_opened - len(log) != self._n_dropped
        if is_thinned or len(old) < len(log):
            new = Judgements.blank(2 * len(log), self.task)
            _, rows, old_rows = np.intersect1d(log.trials.id, old.id, return_indices=True)
            new[rows] = old[old_rows]
            self._table = new
        if is_thinned:
            self.reindex()
            self._n_dropped = log.n_opened - len(log)

    def include(self, rows: Array) -> None:
        """Take in trials that the run has just evaluated, which are within the bounds."""
        self._judge_known(rows)
        self._add_to_index(rows[self.log.trials.origin[rows] != Origin.GRADIENT.value])
        self._table.serial[rows] = self.log.trials.serial[rows]

    def review(self) -> None:
        """Take in all the records that have not been judged yet."""
        self.make_room()
        trials, table = self.log.trials, self._table
        is_new = trials.serial != table.serial[: len(trials)]
        has_values = (trials.state != TrialState.PENDING) | (trials.finished > 0)
        rows = np.flatnonzero(is_new & has_values)
        self._judge_known(rows)
        if self._rulings:
            ruled = rows[np.isin(trials.id[rows], list(self._rulings))]
            table.objection[ruled] = [self._rulings[id] for id in trials.id[ruled].tolist()]
        self._judge_settings(rows)
        if table.in_archive[rows].any():  # What was taken for a penalty may have been a typo.
            self.ceilings = np.full(self.task.outputs.size, np.inf)
            self.reindex()
        else:
            self._add_to_index(np.intersect1d(rows, self.measured))
        table.serial[rows] = trials.serial[rows]
        self.find_penalties()
        self.means = {} if self.task.noisy else self._means_of_replicates()

    def reindex(self) -> None:
        self._index, self._table.in_archive[:] = {}, False
        self._add_to_index(self.measured)

    def find_penalties(self) -> None:
        """A penalty is a value that recurs. `LOCAL` points are left out, as real values recur too
        between points that are close."""
        Y = self.usable(self.raw(self.archive(scattered=True)[-COMPARED_POINTS:]))
        self.ceilings = np.minimum(self.ceilings, find_ceilings(Y, self.task.outputs.n_obj))

    @property
    def objections(self) -> Array:
        return self._table.objection[: len(self.log)]

    @property
    def is_ruled_out(self) -> Array:
        """A trial that breaks a known constraint counts, if the task can see it as infeasible."""
        tolerated = Cause.NONE if self.task.region is None else Cause.BREAKS_KNOWN
        return (self.objections != Cause.NONE.value) & (self.objections != tolerated.value)

    def rulings(self, rows: Array) -> dict[int, int]:
        """By id, the objections to these trials that rest on the repair or known constraints."""
        rows = rows[np.isin(self.objections[rows], [Cause.OFF_REPAIR, Cause.BREAKS_KNOWN])]
        ids = self.log.trials.id[rows].tolist()
        return dict(zip(ids, self.objections[rows].tolist(), strict=True))

    def rows_in(self, state: TrialState) -> Array:
        return np.flatnonzero((self.log.trials.state == state.value) & ~self.is_ruled_out)

    @property
    def measured(self) -> Array:
        """The rows of all plain evaluations and given values that count, repeats included."""
        state, origin = self.log.trials.state, self.log.trials.origin
        has_ended = (state == TrialState.DONE.value) | (state == TrialState.FAILED.value)
        return np.flatnonzero(has_ended & (origin != Origin.GRADIENT.value) & ~self.is_ruled_out)

    @property
    def instructive(self) -> Array:
        """The rows that teach a model, though they are never returned: those that the task rules
        out, and those that lack a result."""
        trials = self.log.trials
        is_open = (trials.state == TrialState.PENDING) | (trials.state == TrialState.PARTIAL)
        is_done = (trials.state == TrialState.DONE) & (trials.origin < Origin.LOCAL)
        rows = np.flatnonzero(is_open | (is_done & self.is_ruled_out))
        return rows[np.isfinite(trials.Y[rows]).any(axis=1)]

    @property
    def repeated(self) -> Array:
        """The measured rows that are not the archive's."""
        rows = self.measured
        return rows[~self._table.in_archive[rows]]

    @property
    def n_points(self) -> int:
        return len(self._index)

    @property
    def is_exhausted(self) -> bool:
        if (listed := self.task.candidates) and not self.task.noisy:
            return self.n_points >= len(listed) and bool((self.find(listed.X) >= 0).all())
        return self.n_points >= self.task.space.n_points and not self.task.noisy

    @property
    def n_unusable(self) -> int:
        """How many of the run's own plain evaluations gave nothing of use."""
        rows = self.measured
        Y = self.usable(self.raw(rows[self.log.trials.n_eval[rows] > 0]))
        return int(np.isnan(Y[:, 0]).sum())

    def archive(self, scattered: bool = False) -> Array:
        """The archive's rows, oldest first; or only those of the `scattered` origins."""
        wanted = self._table.in_archive[: len(self.log)]
        if scattered:
            wanted = wanted & (self.log.trials.origin < Origin.LOCAL.value)
        return np.flatnonzero(wanted)

    def archived(self, scattered: bool = False) -> tuple[Array, Array]:
        return self.at(self.archive(scattered))

    def at(self, rows: Array) -> tuple[Array, Array]:
        """X and the usable Y at rows of the archive."""
        return self.log.trials.X[rows], self.usable(self.values(rows))

    def find(self, X: Array) -> Array:
        """The row of each point's trial in the archive, or -1."""
        return np.fromiter(map(self._index.get, self._keys(X), repeat(-1)), int, len(X))

    def _keys(self, X: Array) -> list[bytes]:
        keys = keys_of(X)
        return [self.aliases.get(key, key) for key in keys] if self.aliases else keys

    def as_evaluated(self, X: Array) -> Array:
        """The points as the problem has corrected them."""
        rows = self.find(X)
        return np.where(rows[:, None] >= 0, self.log.trials.X[rows], X)

    def origins_of(self, X: Array) -> Array:
        """Who asked for each point, or -1 if the archive lacks it."""
        return np.r_[self.log.trials.origin, -1][self.find(X)]

    def unseen(self, X: Array) -> Array:
        """The points that the archive lacks, each once."""
        keys = self._keys(X)
        if self._index.keys().isdisjoint(keys) and len(set(keys)) == len(keys):
            return X
        return X[list({key: i for i, key in enumerate(keys) if key not in self._index}.values())]

    def unasked(self, X: Array) -> Array:
        """The unseen points that are not pending either."""
        X, pending = self.unseen(X), set(keys_of(self.log.trials.X[self.log.pending]))
        return X[[key not in pending for key in keys_of(X)]] if pending else X

    def raw(self, rows: Array | slice = slice(None)) -> Array:
        """Y as each trial gave it, with the columns that the task adds."""
        added, Y = self.task.added, self.log.trials.Y[rows]
        return added.with_known(Y, self._table.known[: len(self.log)][rows]) if added else Y

    def values(self, rows: Array) -> Array:
        """Y at rows of the archive, with the means of replicates."""
        Y = self.raw(rows)
        for i, key in enumerate(keys_of(self.log.trials.X[rows]) if self.means else ()):
            Y[i] = self.means.get(key, Y[i])
        return Y

    def usable(self, Y: Array) -> Array:
        """A copy with NaN in the rows that hold NaN, inf or a penalty."""
        good = (Y < self.ceilings) & (Y > -np.inf)
        return Y.copy() if good.all() else np.where(good.all(axis=1, keepdims=True), Y, np.nan)

    def commonest_failure(self) -> tuple[Cause, str, int]:
        """A cause, its commonest text, and how many failures have that, but for its numbers."""
        failed = self.log.trials[self.rows_in(TrialState.FAILED)]
        kinds: dict[tuple[int, str], Counter[str]] = {}
        pairs = zip(failed.cause.tolist(), map(str, failed.reasons(self.log.notes)), strict=True)
        for (cause, text), count in Counter(pairs).items():
            kinds.setdefault((cause, NUMBER.sub("", text)), Counter())[text] = count
        if not kinds:
            return Cause.NONE, "", 0
        (cause, _), texts = max(kinds.items(), key=lambda kind: kind[1].total())
        return list(Cause)[cause], texts.most_common(1)[0][0], texts.total()

    def _judge_known(self, rows: Array) -> None:
        trials, table, known = self.log.trials, self._table, self.task.added.known
        table.id[rows], table.objection[rows] = trials.id[rows], Cause.NONE.value
        if known and len(rows):
            table.known[rows] = known(trials.X[rows])
            breaks = self.task.added.breaks_known(self.raw(rows))
            breaks &= trials.state[rows] == TrialState.DONE
            table.objection[rows[breaks]] = Cause.BREAKS_KNOWN

    def _judge_settings(self, rows: Array) -> None:
        """A setting that was asked for is still legal after the user has rounded it."""
        trials, task, objection = self.log.trials, self.task, self._table.objection
        X, asked = trials.X[rows], self.log.as_asked(rows)
        is_excused, moves = np.ones(X.shape, dtype=bool), abs(X - asked)
        is_excused[moves > 0] = moves[moves > 0] <= half_last_digit(X[moves > 0])
        is_excused &= (moves <= COARSEST * task.space.widths_at(asked)) & (
            task.space.snap(asked) == asked
        )
        is_excused[trials.by_the_user[rows] & (trials.asked[rows] == Asked.NO)] = False
        is_excused &= ~(task.space.coded & (moves > 0))
        is_outside = ((task.space.snap(X) != X) & ~is_excused).any(axis=1)
        objection[rows[is_outside]] = Cause.OUTSIDE_BOUNDS
        own = rows[~is_outside & ~is_excused.all(axis=1) & (trials.state[rows] == TrialState.DONE)]
        for moment in np.unique(trials.finished[own]) if task.repair else ():
            together = own[trials.finished[own] == moment]
            objection[together[task.off_repair(trials.X[together])]] = Cause.OFF_REPAIR

    def _add_to_index(self, rows: Array) -> None:
        trials, index, in_archive = self.log.trials, self._index, self._table.in_archive
        keys, state = keys_of(trials.X[rows]), trials.state
        if index.keys().isdisjoint(keys) and len(set(keys)) == len(keys):
            index.update(zip(keys, rows.tolist(), strict=True))
            in_archive[rows] = True
            return
        for key, row in zip(keys, rows.tolist(), strict=True):
            old = index.setdefault(key, row)
            let_go = self.log.further.get(trials.id[old], {}) is None
            if old == row or state[row] < state[old] or (let_go and state[row] == state[old]):
                in_archive[old], in_archive[row], index[key] = False, True, row

    def _means_of_replicates(self) -> dict[bytes, Array]:
        """Only the user's repeats are replicates. The run's own are checks."""
        trials, groups = self.log.trials, dict[int, list[int]]()
        rows = self.repeated
        rows = rows[trials.by_the_user[rows]]
        for row, first in zip(rows.tolist(), self.find(trials.X[rows]).tolist(), strict=True):
            groups.setdefault(first, [first]).append(row)
        means = {}
        for first, group in groups.items():
            Y = self.usable(self.raw(np.array(group)))
            if len(own := np.sort(Y[~np.isnan(Y[:, 0])], axis=0)) and (own != Y[0]).any():
                # Sorted offsets give the same mean in any order, and an exact one where all agree.
                means[keys_of(trials.X[[first]])[0]] = own[0] + (own - own[0]).mean(axis=0)
        return means
