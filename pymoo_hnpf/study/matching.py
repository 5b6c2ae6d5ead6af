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
from ..trials.log import Origin, Trials, TrialState
from ..trials.twins import (
    COARSEST,
    LAST_DIGITS,
    are_same,
    are_twins,
    half_last_digit,
    is_short,
    merged,
    twins,
)
from .editions import as_in_sheets, keep_corrections, pair_edited_rows

ROUNDED = 1e-3  # Four digits in a spreadsheet move a point by less than this share of its range.
STRANGERS = (
    "In {}, most settings and results differ from those of the trial that the id names, so none of"
    " the table was taken. Clear the id, or correct the settings and the results in two steps."
)


class Matches(NamedTuple):
    rows: Array  # Each is the log's row of the trial that a row stands for, or -1 if it is new.
    may_revive: Array  # Only a row that is surely a withdrawn trial's own can bring that back.
    sheets: Array  # Each is the number of the row's table, or 0 for a correction by id.


def match(evidence: Evidence, told: Observations, source: Source) -> Matches:
    """A row is matched by its name for a trial, by equal values, by the settings of a trial that
    waits for results, and last as an edit of its table."""
    log, trials, space = evidence.log, evidence.log.trials, evidence.task.space
    rows, named, sheet = np.full(len(told), -1), np.full(len(told), -1), 0
    if source.is_given or source.is_table:  # Each point of a told `Population` counts.
        rows = _twins_in(trials, told, rows)
    if not source.is_given:  # Given rows may name the trials of another study.
        is_named = np.isin(told.id, trials.id)
        named = np.where(is_named, log.rows_of(told.id), log.find_pending(told.asked_as))
        rows = _by_name(trials, told, named, rows)
    is_named, is_twin = (rows == named) & (rows >= 0), rows >= 0
    shown = trials
    if source.is_table:
        _refuse_strangers(space, trials[rows[is_named]], told[is_named])
        shown = as_in_sheets(log)
        rows = _twins_in(shown, told, rows)
    _pair_late_results(trials, told, rows)
    is_open, free = (named < 0) & (rows < 0), np.setdiff1d(log.pending, rows)
    if len(free) and is_open.any():
        rounding = half_last_digit(told.X).min(axis=0) if source.is_table else 0
        found = _rounded_from(space, trials.X[free], told.X[is_open], rounding)
        rows[is_open] = np.r_[free, -1][found]
    if source.is_table:
        sheet = pair_edited_rows(log, shown, told, rows, source.is_given)
        keep_corrections(told, np.where(is_twin, -1, rows), shown, trials)
    # A table can take back only its own mark.
    is_marked = (trials.sheet == sheet) & (trials.cause == Cause.BY_THE_USER) & (sheet > 0)
    is_a_correction = is_named & np.r_[trials.state != TrialState.PENDING, False][rows]
    may_revive = is_named | np.r_[is_marked, False][rows]
    return Matches(rows, may_revive, np.where(is_a_correction, 0, sheet))


def as_logged(evidence: Evidence, X: Array) -> Array:
    """Typed settings with the last digits that the run gives them, so that 0.3 and 3 × 0.1 are one
    point. The digits are those of the log, or else of the repair."""
    log, task, X = evidence.log, evidence.task, X.copy()
    if task.space.grids:
        X = np.where(are_same(X, snapped := task.space.snap(X)), snapped, X)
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


def _refuse_strangers(space: Space, held: Trials, told: Observations) -> None:
    """A sheet that numbers its own rows must not overwrite the trials that have those numbers.

    A correction leaves all settings, all results or half of the cells as they were, if rounded.
    """
    held, told = held[held.finished > 0], told[held.finished > 0]
    old, said, n_var = np.c_[held.X, held.Y], np.c_[told.X, told.Y], space.n_var
    rounding = COARSEST * np.c_[np.broadcast_to(space.width, held.X.shape), abs(held.Y)]
    is_same = are_same(old, said) & ~np.isnan(old)
    is_near = ~is_same & (abs(said - old) <= rounding)
    is_same[is_near] = abs(said - old)[is_near] <= half_last_digit(said[is_near])
    is_known = is_same[:, :n_var].all(axis=1) | is_same[:, n_var:].all(axis=1)
    is_known |= 2 * is_same.sum(axis=1) >= np.isfinite(old + said).sum(axis=1)
    if not is_known.all():
        raise ValueError(STRANGERS.format(listed_rows(told.label[~is_known])))


def _twins_in(trials: Trials, told: Observations, found: Array) -> Array:
    """Give each row that has `found` no trial one with its settings and values, if there is one."""
    found, is_free = found.copy(), ~np.isin(np.arange(len(trials)), found)
    rows = np.flatnonzero((trials.finished > 0) & (trials.origin != Origin.GRADIENT) & is_free)
    if len(rows) == 0 or len(new := np.flatnonzero(found < 0)) == 0:
        return found
    held, said = np.c_[trials.X, trials.Y], np.c_[told.X, told.Y]
    unit = LAST_DIGITS * np.maximum(abs(trials.X[rows]).max(axis=0), 1)
    tree = cKDTree(trials.X[rows] / unit)
    each = tree.query_ball_point(told.X[new] / unit, 1, np.inf, return_sorted=True)
    for i, near in zip(new, each, strict=True):
        own = rows[near]
        if len(own := own[is_free[own] & are_twins(held[own], said[[i]])]):
            found[i] = own[(trials.id[own] == told.id[i]).argmax()]
            is_free[found[i]] = False
    return found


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
    allowed = np.where(space.discrete, 0.5 * space.step, allowed)
    if columns := [j for j in space.logarithmic if not space.discrete[j]]:
        asked, X = asked.copy(), X.copy()
        asked[:, columns], X[:, columns] = (space.position(A)[:, columns] for A in (asked, X))
        allowed[columns] = COARSEST  # Two digits move a number by up to this share of itself.
    for i, near in enumerate(cKDTree(asked / allowed).query_ball_point(X / allowed, 1, np.inf)):
        if len(own := np.array(sorted(j for j in near if is_free[j]), dtype=int)):
            found[i] = own[(abs(asked[own] - X[i]) / allowed).max(axis=1).argmin()]
            is_free[found[i]] = False
    return found
