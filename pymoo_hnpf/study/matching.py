"""Which trials the user's rows stand for. Each trial stands for one row at most."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import NEGLIGIBLE, Array
from ..tables import sheets
from ..tables.cells import half_last_digit
from ..tables.observations import Observations
from ..tables.sources import Source
from ..task import Space
from ..trials import Evidence, Origin, TrialLog, TrialState
from ..trials.twins import LAST_DIGITS, MOST_DECIMALS, are_twins, merged, twins

ROUNDED = 1e-3  # Four digits in a spreadsheet move a point by less than this share of its range.
COARSEST = 0.05  # Rounding to ten levels moves it by this share. Anything more is another point.
CONFLICT = (
    "The table has other values than the study for finished trials, so none of it was taken: {}."
    " Remove those rows, or clear their ids to add them as replicates."
)


def trials_of(evidence: Evidence, told: Observations, source: Source) -> Array:
    """For each row, the log's row of the trial that it answers or repeats; or -1 if it is new.

    A row is matched by its name for a trial, then by equal values, and last by its settings alone.
    """
    log, trials, named = evidence.log, evidence.log.trials, np.full(len(told), -1)
    if not source.is_given:  # Given rows may name the trials of another study.
        is_named = np.isin(told.id, trials.id)
        named = np.where(is_named, log.rows_of(told.id), log.find_pending(told.asked_as))
    fits = np.isin(named, log.pending)
    fits |= _agree(log, told, np.where(fits, -1, named))
    # Of the copies of a row, the first with results has the trial, and the rest are replicates.
    order = np.flatnonzero(fits)[np.argsort(told.gaps[fits] != "", kind="stable")]
    first, rows = order[np.unique(named[order], return_index=True)[1]], np.full(len(told), -1)
    rows[first] = named[first]
    if source.is_given or source.is_table:  # Each point of a told `Population` counts.
        twins = _finished_for(log, told.X, told.Y)
        rows = np.where((rows < 0) & ~np.isin(twins, rows) & (twins != named), twins, rows)
    is_lone = (named >= 0) & (rows < 0) & ~np.isin(named, rows)
    is_lone[is_lone] = trials.state[named[is_lone]] != TrialState.WITHDRAWN
    if is_lone.any():
        raise ValueError(CONFLICT.format(sheets.listed_rows(told.label[is_lone])))
    is_open = (named < 0) & (rows < 0) & ~(source.is_given & (told.gaps != ""))
    rounding = half_last_digit(told.X) if source.is_table and len(log.pending) else 0
    free = np.setdiff1d(log.pending, rows)
    nearest = _rounded_from(evidence.task.space, trials.X[free], told.X[is_open], rounding)
    rows[is_open] = np.r_[free, -1][nearest]
    return rows


def as_logged(evidence: Evidence, X: Array) -> Array:
    """Typed settings with the last digits that the run gives them, so that 0.3 and 3 × 0.1 are one
    point. The digits are those of the log, or else of the repair."""
    log, task, X = evidence.log, evidence.task, X.copy()
    rows = np.flatnonzero((evidence.find(X) < 0) & (log.find_pending(X) < 0))
    if len(rows) == 0:
        return X
    own, known = merged(X[rows]), log.trials.X[np.r_[log.pending, evidence.archive()]]
    repaired = task.repaired(own) if task.repair else own
    is_short = (own == own.round(MOST_DECIMALS)).all(axis=1)
    own = np.where((is_short & are_twins(own, repaired))[:, None], repaired, own)
    found = twins(own, known)
    own[found >= 0] = known[found[found >= 0]]
    X[rows] = own
    return X


def _agree(log: TrialLog, told: Observations, named: Array) -> Array:
    """Whether each row has the values of the trial that it names, to the digits that it shows."""
    agree, own = named >= 0, told[named >= 0]
    logged = log.trials[named[agree]]
    said, held = np.column_stack([own.X, own.Y]), np.column_stack([logged.X, logged.Y])
    allowed = half_last_digit(np.nan_to_num(said, posinf=0, neginf=0)) + NEGLIGIBLE * abs(held)
    same = ((abs(said - held) <= allowed) | (said == held) | np.isnan(said)).all(axis=1)
    agree[agree] = same & ~((own.state > TrialState.DONE) & (logged.state == TrialState.DONE))
    return agree


def _finished_for(log: TrialLog, X: Array, Y: Array) -> Array:
    """For each row, a trial that has its settings and its values to the last digits; or -1."""
    trials, found = log.trials, np.full(len(X), -1)
    rows = np.flatnonzero((trials.finished > 0) & (trials.origin != Origin.GRADIENT))
    if len(rows) == 0 or len(X) == 0:
        return found
    held, told = np.column_stack([trials.X, trials.Y]), np.column_stack([X, Y])
    unit = LAST_DIGITS * np.maximum(abs(trials.X[rows]).max(axis=0), 1)
    is_free = np.ones(len(held), dtype=bool)
    for i, near in enumerate(cKDTree(trials.X[rows] / unit).query_ball_point(X / unit, 1, np.inf)):
        own = rows[np.sort(near).astype(int)]
        if len(own := own[is_free[own] & are_twins(held[own], told[[i]])]):
            found[i], is_free[own[0]] = own[0], False
    return found


def _rounded_from(space: Space, asked: Array, X: Array, rounding: Array | float) -> Array:
    """For each point in turn, the nearest free one of those `asked` that rounds to it; or -1."""
    found, is_free = np.full(len(X), -1), np.ones(len(asked), dtype=bool)
    if len(asked) == 0 or len(X) == 0:
        return found
    allowed = np.clip(rounding, ROUNDED * space.width, COARSEST * space.width) * (1 + NEGLIGIBLE)
    allowed = np.where(space.discrete, 0.5, allowed)
    for i, near in enumerate(cKDTree(asked / allowed).query_ball_point(X / allowed, 1, np.inf)):
        if len(own := np.array(sorted(j for j in near if is_free[j]), dtype=int)):
            found[i] = own[(abs(asked[own] - X[i]) / allowed).max(axis=1).argmin()]
            is_free[found[i]] = False
    return found
