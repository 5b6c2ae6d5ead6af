"""Which trials the user's rows stand for. Each trial stands for one row at most."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import NEGLIGIBLE, Array
from ..tables.observations import Observations
from ..tables.sheets import listed_rows
from ..tables.sources import Source
from ..task.space import Space
from ..trials.causes import Cause
from ..trials.evidence import Evidence
from ..trials.log import Origin, TrialLog, Trials, TrialState
from ..trials.twins import (
    COARSEST,
    LAST_DIGITS,
    are_twins,
    half_last_digit,
    is_short,
    merged,
    twins,
)

ROUNDED = 1e-3  # Four digits in a spreadsheet move a point by less than this share of its range.
STRANGERS = (
    "In {}, neither a setting nor a result is near that of the trial that the id names, so none of"
    " the table was taken. Clear the id of a new experiment, or correct its cells in two steps."
)


class Matches(NamedTuple):
    rows: Array  # Each is the log's row of the trial that a row stands for, or -1 if it is new.
    may_revive: Array  # Only a row that is surely a withdrawn trial's own can bring that back.
    sheet: int  # It is the number of the table, if that came as `evaluated=`.


def match(evidence: Evidence, told: Observations, source: Source) -> Matches:
    """A row is matched by its name for a trial, by equal values, and last by its settings alone."""
    log, trials, space = evidence.log, evidence.log.trials, evidence.task.space
    rows, named, sheet = np.full(len(told), -1), np.full(len(told), -1), 0
    if source.is_given or source.is_table:  # Each point of a told `Population` counts.
        rows = _twins_in(trials, told)
    if not source.is_given:  # Given rows may name the trials of another study.
        is_named = np.isin(told.id, trials.id)
        named = np.where(is_named, log.rows_of(told.id), log.find_pending(told.asked_as))
        rows = _by_name(trials, told, named, rows)
        _refuse_strangers(space, trials, told, rows)
    may_revive = (rows == named) & (rows >= 0)
    if source.is_given and source.is_table:
        _follow_the_told(log, told, rows)
        is_kept = rows >= 0
        sheet = _pair_edited_rows(trials, told, rows)
        is_the_sheets = np.r_[(trials.sheet > 0) & (trials.cause == Cause.BY_THE_USER), False]
        may_revive = np.where(is_kept, is_the_sheets[rows], rows >= 0)
    _pair_late_results(trials, told, rows)
    is_open, free = (named < 0) & (rows < 0), np.setdiff1d(log.pending, rows)
    if len(free) and is_open.any():
        rounding = half_last_digit(told.X).min(axis=0) if source.is_table else 0
        found = _rounded_from(space, trials.X[free], told.X[is_open], rounding)
        rows[is_open] = np.r_[free, -1][found]
    return Matches(rows, may_revive, sheet)


def as_logged(evidence: Evidence, X: Array) -> Array:
    """Typed settings with the last digits that the run gives them, so that 0.3 and 3 × 0.1 are one
    point. The digits are those of the log, or else of the repair."""
    log, task, X = evidence.log, evidence.task, X.copy()
    rows = np.flatnonzero((evidence.find(X) < 0) & (log.find_pending(X) < 0))
    if len(rows) == 0:
        return X
    own, known = merged(X[rows]), log.trials.X[np.r_[log.pending, evidence.archive()]]
    repaired = task.repaired(own) if task.repair else own
    own = np.where((is_short(own).all(axis=1) & are_twins(own, repaired))[:, None], repaired, own)
    found = twins(own, known)
    own[found >= 0] = known[found[found >= 0]]
    X[rows] = own
    return X


def _by_name(trials: Trials, told: Observations, named: Array, twins: Array) -> Array:
    """Of rows with one id, the one most like its trial stands for it. The rest are replicates."""
    rows = np.where(np.isin(twins, named), -1, twins)
    is_pending = np.r_[trials.state == TrialState.PENDING, False][named]
    own = np.flatnonzero((named >= 0) & ((rows < 0) | is_pending))
    said, held = np.c_[told.X, told.Y][own], np.c_[trials.X, trials.Y][named[own]]
    distance = np.nan_to_num(abs(said - held) / (abs(said) + abs(held))).sum(axis=1)
    own = own[np.lexsort((distance * ~is_pending[own], told.is_missing[own].sum(axis=1)))]
    first = own[np.unique(named[own], return_index=True)[1]]
    rows[first] = named[first]
    return rows


def _refuse_strangers(space: Space, trials: Trials, told: Observations, rows: Array) -> None:
    """A sheet that numbers its own rows must not overwrite the trials that have those numbers."""
    own = np.flatnonzero(np.r_[trials.state == TrialState.DONE, False][rows])
    held = trials[rows[own]]
    is_near = (abs(told.X[own] - held.X) <= COARSEST * space.width).any(axis=1)
    is_near |= np.isclose(told.Y[own], held.Y, COARSEST, 0).any(axis=1)
    if not is_near.all():
        raise ValueError(STRANGERS.format(listed_rows(told.label[own[~is_near]])))


def _twins_in(trials: Trials, told: Observations) -> Array:
    """For each row, a trial that has its settings and its values to the last digits; or -1."""
    found, is_free = np.full(len(told), -1), np.ones(len(trials), dtype=bool)
    rows = np.flatnonzero((trials.finished > 0) & (trials.origin != Origin.GRADIENT))
    if len(rows) == 0 or len(told) == 0:
        return found
    held, said = np.c_[trials.X, trials.Y], np.c_[told.X, told.Y]
    unit = LAST_DIGITS * np.maximum(abs(trials.X[rows]).max(axis=0), 1)
    tree = cKDTree(trials.X[rows] / unit)
    for i, near in enumerate(tree.query_ball_point(told.X / unit, 1, np.inf, return_sorted=True)):
        own = rows[near]
        if len(own := own[is_free[own] & are_twins(held[own], said[[i]])]):
            found[i] = own[(trials.id[own] == told.id[i]).argmax()]
            is_free[found[i]] = False
    return found


def _follow_the_told(log: TrialLog, told: Observations, rows: Array) -> None:
    """A row that `tell` has corrected stays so, although the sheet still has it as it was."""
    trials = log.trials
    if not log.replaced or rows.min(initial=0) >= 0:
        return
    earlier = Trials.join([own.trials for own in log.replaced])
    is_free = (trials.sheet == 0) & ~np.isin(np.arange(len(trials)), rows)
    earlier = earlier[np.isin(earlier.id, trials.id[is_free])]
    new = np.flatnonzero(rows < 0)
    ids, first = np.unique(np.r_[earlier.id, -1][_twins_in(earlier, told[new])], return_index=True)
    own, places = log.rows_of(ids[ids >= 0]), new[first[ids >= 0]]
    rows[places], told.is_missing[places], told.Y[places] = own, True, np.nan


def _pair_edited_rows(trials: Trials, told: Observations, rows: Array) -> int:
    """Give new rows the trials that their sheet had, and has no longer. Returns the sheet's number.

    A table is an earlier sheet if it has half of its rows as they were, or else all of them with
    their settings and a result, or with all their results.
    """
    held, said, n_var = np.c_[trials.X, trials.Y], np.c_[told.X, told.Y], told.X.shape[1]
    is_listed = trials.by_the_user & (trials.finished > 0) & (trials.state != TrialState.PENDING)
    number = int(trials.sheet.max(initial=0)) + 1
    for sheet in np.unique(trials.sheet[is_listed]).tolist():
        own, paired = np.flatnonzero(is_listed & (trials.sheet == sheet)), rows.copy()
        is_familiar = 2 * len(gone := np.setdiff1d(own, rows)) <= len(own)
        for row in gone:
            same = np.isclose(said[new := np.flatnonzero(paired < 0)], held[row], LAST_DIGITS, 0)
            settings, results = same[:, :n_var].all(axis=1), same[:, n_var:]
            fits = (settings & results.any(axis=1)) | results.all(axis=1)
            fits |= is_familiar & (settings | (same.mean(axis=1) >= 0.5))
            if fits.any():
                paired[new[(fits * same.sum(axis=1)).argmax()]] = row
            elif not is_familiar:
                break
        else:
            rows[:], number = paired, sheet or number
    return number


def _pair_late_results(trials: Trials, told: Observations, rows: Array) -> None:
    """A new row completes a partial trial if it has its settings, and contradicts no result."""
    partial = np.setdiff1d(np.flatnonzero(trials.state == TrialState.PARTIAL), rows)
    new = np.flatnonzero(rows < 0)
    for i, row in zip(new, np.r_[partial, -1][twins(told.X[new], trials.X[partial])], strict=True):
        if row >= 0 and not (abs(told.Y[i] - trials.Y[row]) > LAST_DIGITS * abs(told.Y[i])).any():
            rows[i] = -1 if row in rows else row


def _rounded_from(space: Space, asked: Array, X: Array, rounding: Array | float) -> Array:
    """For each point in turn, the nearest free one of those `asked` that rounds to it; or -1."""
    found, is_free = np.full(len(X), -1), np.ones(len(asked), dtype=bool)
    allowed = np.clip(rounding, ROUNDED * space.width, COARSEST * space.width) * (1 + NEGLIGIBLE)
    allowed = np.where(space.discrete, 0.5, allowed)
    for i, near in enumerate(cKDTree(asked / allowed).query_ball_point(X / allowed, 1, np.inf)):
        if len(own := np.array(sorted(j for j in near if is_free[j]), dtype=int)):
            found[i] = own[(abs(asked[own] - X[i]) / allowed).max(axis=1).argmin()]
            is_free[found[i]] = False
    return found
