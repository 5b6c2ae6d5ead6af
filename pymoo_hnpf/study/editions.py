"""Follows a table that comes again with some cells edited, as a lab's sheet does each morning.

A trial remembers the number of the table that gave its values. A correction by id has none, and
outlasts a table that still shows the old value.
"""

import numpy as np

from ..arrays import Array
from ..tables.observations import Observations
from ..trials.log import TrialLog, Trials, TrialState
from ..trials.twins import are_same


def as_in_sheets(log: TrialLog) -> Trials:
    """The trials as their tables last showed them, which is without the corrections by id."""
    if not log.replaced:
        return log.trials
    shown = log.trials.copy()
    versions = Trials.join([*(own.trials for own in log.replaced), shown])
    versions = versions[(versions.finished > 0) & np.isin(versions.id, shown.id)]
    for id in np.intersect1d(versions.id[versions.sheet > 0], versions.id[versions.sheet == 0]):
        own = versions[versions.id == id]
        first, *later = np.flatnonzero(own.sheet)
        row = own[[first]]
        for i in later:
            for name in "X", "Y", "state", "sheet":
                old, new = getattr(own, name)[i - 1 : i + 1]
                np.copyto(getattr(row, name), new, where=~are_same(old, new))
        shown[log.rows_of(row.id)] = row
    return shown


def keep_corrections(told: Observations, rows: Array, shown: Trials, trials: Trials) -> None:
    """Give the rows their trials' cells and state, wherever the table itself has not changed."""
    own = np.flatnonzero(rows >= 0)
    was, now = shown[rows[own]], trials[rows[own]]
    is_unedited = are_same(told.Y[own], was.Y)
    told.X[own] = np.where(are_same(told.X[own], was.X), now.X, told.X[own])
    is_old_mark = (told.state[own] == was.state) & (now.state != was.state)
    told.state[own[is_old_mark]] = TrialState.DONE
    is_unedited &= (told.state[own] != TrialState.FAILED)[:, None] & ~are_same(was.Y, now.Y)
    told.Y[own] = np.where(is_unedited, now.Y, told.Y[own])
    told.is_missing[own] = np.where(is_unedited, np.isnan(now.Y), told.is_missing[own])


def pair_edited_rows(
    log: TrialLog, shown: Trials, told: Observations, rows: Array, is_given: bool
) -> int:
    """Give new rows the trials that their table had, and has no longer. Returns the table's number.

    A table is an earlier one if it has half of that one's rows. A given one also is if a whole
    column was edited, so that each row has kept its settings and a result, or all its results.
    """
    held, said, n_var = np.c_[shown.X, shown.Y], np.c_[told.X, told.Y], told.X.shape[1]
    is_listed = shown.by_the_user & (shown.finished > 0) & (shown.state != TrialState.PENDING)
    number = int(shown.sheet.max(initial=0)) + 1
    for sheet in np.unique(shown.sheet[is_listed]).tolist():
        own, paired = np.flatnonzero(is_listed & (shown.sheet == sheet)), rows.copy()
        is_familiar = 2 * len(gone := np.setdiff1d(own, rows)) <= len(own)
        if not (is_given or (is_familiar and sheet)):
            continue
        for row in gone:
            new = np.flatnonzero(paired < 0)
            same = are_same(said[new], held[row]) & ~np.isnan(held[row])
            settings, results = same[:, :n_var].all(axis=1), same[:, n_var:]
            is_alike = results.any(axis=1) & (same.mean(axis=1) >= 0.5 if is_familiar else settings)
            fits = is_alike | results.all(axis=1) | (settings & is_familiar)
            if not is_familiar:  # Another date or name of a run shows that it is another run.
                further = log.further.get(shown.id[row]) or {}
                fits[fits] = [_agree(further, other) for other in told.further[new[fits]]]
            if fits.any():
                paired[new[(fits * same.sum(axis=1)).argmax()]] = row
            elif not is_familiar:
                break
        else:
            rows[:], number = paired, sheet or number
    return number


def _agree(first: dict, second: dict) -> bool:
    return all(str(first[name]) == str(second[name]) for name in first.keys() & second.keys())
