"""Enters the user's evaluations into the log. Those that the search may not use stay there too."""

import numpy as np

from ..arrays import NEGLIGIBLE, SAMPLED_POINTS, Array
from ..evaluation.given import GivenPoints
from ..evaluation.oracle import Oracle
from ..evaluation.populations import further_of, outputs_of
from ..tables import sheets
from ..tables.cells import half_last_digit
from ..tables.sheets import Sheet
from ..trials.log import BREAKS_KNOWN, OUTSIDE, STALE, Origin, TrialState
from ..trials.replicates import MOST_DECIMALS, are_twins, merged, twins
from .matching import finished_for, pending_for

# A search goes further into the corners than random points do. So a second pass of the repair may
# move its points by this many times what it moves those.
SECOND_PASS_LEEWAY = 2
LEFT_OUT = "{} points of evaluated= were left out, as they have fractions for discrete variables."
UNREPAIRED = (
    "The repair would change {} points of evaluated=, so the search does not use them. They stay"
    " in res.evaluated."
)
BEYOND_BOUNDS = "{} points of {} lie outside the bounds. They are kept, and never returned."
BEYOND_KNOWN = "{} points of {} break the known constraints. They are kept, and never returned."
INCOMPLETE = (
    "{} lacks results in {}. Those rows are kept in the table of trials, and not used. Fill them"
    ' in, or write "failed" where an experiment has failed.'
)
WITHDRAWN = "{} has results in {} whose state is withdrawn. They are kept, and not used."
CHANGED = (
    "The study was given other values at the settings of {} of evaluated=. Both now count, as"
    ' replicates. If that was a correction, mend to_frame("trials") and give it to a new file.'
)
NOT_REPAIRED = "the repair would change this point"
UNFINISHED = "{} rows of evaluated= were still pending, and are not taken over."


def take_in(oracle: Oracle, given: GivenPoints) -> None:
    sheet = _of_points(oracle, given) if given.table is None else _of_table(oracle, given)
    fractions = (sheet.X != np.rint(sheet.X))[:, oracle.space.discrete].any(axis=1)
    if fractions.any():
        oracle.report(LEFT_OUT.format(fractions.sum()))
    sheet = sheet[~fractions]
    sheet.X = as_logged(oracle, sheet.X) if given.is_typed else sheet.X
    aside = reasons_to_set_aside(sheet)
    is_inside = (oracle.space.snap(sheet.X) == sheet.X).all(axis=1)
    inside = np.flatnonzero(is_inside & (aside == ""))
    if len(rows := inside[~_are_repaired(oracle, sheet.X[inside])]):
        oracle.report(UNREPAIRED.format(len(rows)))
        aside[rows] = NOT_REPAIRED
    # A script that goes on with a stored study gives the same points again.
    is_new = (logged := finished_for(oracle, sheet.X, sheet.Y)) < 0
    if given.table is not None:
        _reconcile(oracle, sheet[is_new & (sheet.gaps == "")], logged)
    enter(oracle, sheet, aside, "evaluated=", is_new)


def reasons_to_set_aside(sheet: Sheet) -> Array:
    reasons = np.where(sheet.reason == "", "withdrawn by the user", sheet.reason)
    return np.where(sheet.state == "withdrawn", reasons, "")


def _reconcile(oracle: Oracle, new: Sheet, logged: Array) -> None:
    """A stored study may have asked for the `new` rows, or hold an earlier version of them."""
    log, trials = oracle.log, oracle.log.trials
    if len(new) == 0:
        return
    rows = pending_for(oracle, new.X, np.full(len(new), -1), half_last_digit(new.X))
    log.withdraw(rows[rows >= 0], "its results came through evaluated=")
    was_given = (trials.origin == Origin.GIVEN) & (trials.state == TrialState.DONE)
    gone = np.setdiff1d(np.flatnonzero(was_given), logged)
    if (is_changed := twins(new.X, trials.X[gone]) >= 0).any():
        oracle.report(CHANGED.format(sheets.listed_rows(new.label[is_changed])))


def enter(oracle: Oracle, sheet: Sheet, aside: Array, source: str, is_new: Array) -> None:
    """The new rows, as trials that cost nothing. Any that is set `aside` is withdrawn."""
    if (is_marked := (sheet.state == "withdrawn") & (sheet.reason != STALE) & is_new).any():
        oracle.report(WITHDRAWN.format(source, sheets.listed_rows(sheet.label[is_marked])))
    if (has_gaps := (sheet.gaps != "") & (sheet.state != "withdrawn")).any():
        oracle.report(INCOMPLETE.format(source, sheets.listed_gaps(sheet[has_gaps])))
        aside = np.where(has_gaps, "it lacks " + sheet.gaps, aside)
    sheet, aside = sheet[is_new], aside[is_new]
    rows = oracle.take_given(sheet.X, sheet.Y, list(sheet.further))
    for reason in set(aside) - {""}:
        oracle.log.withdraw(rows[aside == reason], reason)
    settle(oracle, rows, sheet.reason, source)


def settle(oracle: Oracle, rows: Array, failures: Array, source: str) -> None:
    """For trials that the user has just finished, with the reasons given for any `failures`."""
    log, trials = oracle.log, oracle.log.trials
    for row, reason in zip(rows, failures, strict=True):
        if reason and trials.state[row] == TrialState.FAILED:
            log.remark(np.array([row]), reason)
    rows = rows[trials.state[rows] != TrialState.WITHDRAWN]
    outside = rows[(oracle.space.snap(trials.X[rows]) != trials.X[rows]).any(axis=1)]
    if len(outside):
        log.withdraw(outside, OUTSIDE, trials.n_eval[outside])
        oracle.report(BEYOND_BOUNDS.format(len(outside), source))
    if count := np.isin(rows, log.with_reason(BREAKS_KNOWN)).sum():
        oracle.report(BEYOND_KNOWN.format(count, source))
    oracle.review()


def as_logged(oracle: Oracle, X: Array) -> Array:
    """Typed settings with the last digits that the run gives them, so that 0.3 and 3 × 0.1 are one
    point: those of the log, or else of the repair."""
    log, X = oracle.log, X.copy()
    rows = np.flatnonzero((log.find(X) < 0) & (oracle.find_pending(X) < 0))
    if len(rows) == 0:
        return X
    own, known = merged(X[rows]), log.trials.X[np.r_[log.pending, log.archive()]]
    repaired = oracle.repaired(own) if oracle.repair else own
    is_short = (own == own.round(MOST_DECIMALS)).all(axis=1)
    own = np.where((is_short & are_twins(own, repaired))[:, None], repaired, own)
    found = twins(own, known)
    own[found >= 0] = known[found[found >= 0]]
    X[rows] = own
    return X


def _of_points(oracle: Oracle, given: GivenPoints) -> Sheet:
    assert given.values is not None
    X = oracle.space.encode(given.X, "evaluated")
    Y = outputs_of(oracle.added.own, given.values, "evaluated")
    sheet = Sheet.blank(np.arange(len(X)), X, Y)
    sheet.further[:] = further_of(given.values, oracle.evaluator)
    sheet.state[given.stale], sheet.reason[given.stale] = "withdrawn", STALE
    return sheet


def _of_table(oracle: Oracle, given: GivenPoints) -> Sheet:
    """Trials that an earlier run set aside for its repair or their gaps are judged anew."""
    sheet, notes = sheets.read(given.table, oracle.space, oracle.names, "evaluated=")
    is_blank = np.isnan(sheet.Y).all(axis=1)
    if count := (is_blank & (sheet.state == "pending")).sum():
        notes.append(UNFINISHED.format(count))
    for note in notes:
        oracle.report(note)
    sheet = sheet[~(is_blank & np.isin(sheet.state, ["pending", "withdrawn"]))]
    is_ours = [reason.startswith((NOT_REPAIRED, "it lacks ")) for reason in sheet.reason]
    sheet.state[(sheet.state == "withdrawn") & np.array(is_ours, dtype=bool)] = ""
    return sheet


def _are_repaired(oracle: Oracle, X: Array) -> Array:
    """Which points the repair leaves as they are, or all if they seem to be its own output.

    Some repairs move their own output again, as when they clip and then rescale. The points count
    as its output if none moves much farther than that.
    """
    space = oracle.space

    def moves(X: Array) -> Array:
        return (abs(oracle.repaired(X) - X) / space.width).max(axis=1)

    repaired = (moved := moves(X)) <= NEGLIGIBLE
    if repaired.all():
        return repaired
    rng = np.random.default_rng(0)
    own = moves(oracle.repaired(space.sample(SAMPLED_POINTS, rng))).max()
    return repaired | (moved.max() <= SECOND_PASS_LEEWAY * own)
