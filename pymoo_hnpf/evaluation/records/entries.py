"""Enters the user's evaluations into the log. Those that the search may not use stay there too."""

import numpy as np

from ...arrays import NEGLIGIBLE, SAMPLED_POINTS, Array
from ..gateway import Gateway
from ..given import GivenPoints
from ..log import BREAKS_KNOWN, OUTSIDE, STALE, Origin, TrialState
from ..populations import further_of, outputs_of
from . import sheets
from .replicates import are_twins, merged, twins
from .sheets import Sheet

# A search goes further into the corners than random points do. So a second pass of the repair may
# move its points by this many times what it moves those.
SECOND_PASS_LEEWAY = 2
TYPED_DECIMALS = 12  # A number with more was computed, and is kept to its last digit.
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
UNFINISHED = "{} rows of evaluated= were still pending, and are not taken over."


def take_in(gateway: Gateway, given: GivenPoints) -> None:
    sheet = _of_points(gateway, given) if given.table is None else _of_table(gateway, given)
    if (
        fractions := (sheet.X != np.rint(sheet.X))[:, gateway.variables.discrete].any(axis=1)
    ).any():
        gateway.report(LEFT_OUT.format(fractions.sum()))
    sheet = sheet[~fractions]
    sheet.X = as_logged(gateway, sheet.X) if given.is_typed else sheet.X
    aside = np.where(sheet.state == "withdrawn", sheet.reason, "")
    inside = np.flatnonzero(
        (gateway.variables.snap(sheet.X) == sheet.X).all(axis=1) & (aside == "")
    )
    if len(rows := inside[~_are_repaired(gateway, sheet.X[inside])]):
        gateway.report(UNREPAIRED.format(len(rows)))
        aside[rows] = "the repair would change this point"
    enter(gateway, sheet, aside, "evaluated=")


def enter(gateway: Gateway, sheet: Sheet, aside: Array, source: str) -> None:
    """As trials that cost nothing. Those with a reason to be set `aside` are withdrawn for it."""
    if (has_gaps := sheet.gaps != "").any():
        gateway.report(INCOMPLETE.format(source, sheets.listed_gaps(sheet[has_gaps])))
        aside = np.where(has_gaps, "it lacks " + sheet.gaps, aside)
    is_new = ~_are_logged(gateway, sheet.X, sheet.Y)
    sheet, aside = sheet[is_new], aside[is_new]
    rows = gateway.take_given(sheet.X, sheet.Y, list(sheet.further))
    for reason in set(aside) - {""}:
        gateway.log.withdraw(rows[aside == reason], reason)
    settle(gateway, rows, sheet.reason, source)


def settle(gateway: Gateway, rows: Array, failures: Array, source: str) -> None:
    """For trials that the user has just finished, with the reasons given for any `failures`."""
    log, trials = gateway.log, gateway.log.trials
    for row, reason in zip(rows, failures, strict=True):
        if reason and trials.state[row] == TrialState.FAILED:
            log.remark(np.array([row]), reason)
    rows = rows[trials.state[rows] != TrialState.WITHDRAWN]
    outside = rows[(gateway.variables.snap(trials.X[rows]) != trials.X[rows]).any(axis=1)]
    if len(outside):
        log.withdraw(outside, OUTSIDE, trials.n_eval[outside])
        gateway.report(BEYOND_BOUNDS.format(len(outside), source))
    if count := np.isin(rows, log.with_reason(BREAKS_KNOWN)).sum():
        gateway.report(BEYOND_KNOWN.format(count, source))
    gateway.review()


def as_logged(gateway: Gateway, X: Array) -> Array:
    """Typed settings with the last digits that the run gives them, so that 0.3 and 3 × 0.1 are one
    point: those of the log, or else of the repair."""
    log, X = gateway.log, X.copy()
    rows = np.flatnonzero((log.find(X) < 0) & (gateway.find_pending(X) < 0))
    if len(rows) == 0:
        return X
    own, known = merged(X[rows]), log.trials.X[np.r_[log.pending, log.archive()]]
    repaired = gateway.repaired(own)
    is_short = (own == own.round(TYPED_DECIMALS)).all(axis=1)
    own = np.where((is_short & are_twins(own, repaired))[:, None], repaired, own)
    found = twins(own, known)
    own[found >= 0] = known[found[found >= 0]]
    X[rows] = own
    return X


def _of_points(gateway: Gateway, given: GivenPoints) -> Sheet:
    assert given.values is not None
    X = gateway.variables.encode(given.X, "evaluated")
    Y = outputs_of(gateway.added.own, given.values, "evaluated")
    further = np.fromiter(further_of(given.values, gateway.evaluator), object)
    state, reason, gaps = (
        np.where(given.stale, A, "").astype(object) for A in ("withdrawn", STALE, "")
    )
    return Sheet(np.arange(len(X)), X, Y, further, np.full(len(X), -1), state, reason, gaps)


def _of_table(gateway: Gateway, given: GivenPoints) -> Sheet:
    """Of the withdrawn trials of an earlier log, those with stale values stay so."""
    sheet, notes = sheets.read(given.table, gateway.variables, gateway.names, "evaluated=")
    is_blank = np.isnan(sheet.Y).all(axis=1)
    if count := (is_blank & (sheet.state == "pending")).sum():
        notes.append(UNFINISHED.format(count))
    for note in notes:
        gateway.report(note)
    sheet = sheet[~(is_blank & np.isin(sheet.state, ["pending", "withdrawn"]))]
    sheet.state[(sheet.state == "withdrawn") & (sheet.reason != STALE)] = ""
    return sheet


def _are_logged(gateway: Gateway, X: Array, Y: Array) -> Array:
    """A script that goes on with a stored study gives the same points again."""
    trials = gateway.log.trials
    trials = trials[(trials.finished > 0) & (trials.origin != Origin.GRADIENT)]
    logged = np.column_stack([trials.X, gateway.added.own_part(trials.Y)])
    return twins(np.column_stack([X, Y]), logged) >= 0


def _are_repaired(gateway: Gateway, X: Array) -> Array:
    """Which points the repair leaves as they are, or all if they seem to be its own output.

    Some repairs move their own output again, as when they clip and then rescale. The points count
    as its output if none moves much farther than that.
    """
    variables = gateway.variables

    def moves(X: Array) -> Array:
        return (abs(gateway.repaired(X) - X) / variables.width).max(axis=1)

    repaired = (moved := moves(X)) <= NEGLIGIBLE
    if repaired.all():
        return repaired
    rng = np.random.default_rng(0)
    own = moves(gateway.repaired(variables.sample(SAMPLED_POINTS, rng))).max()
    return repaired | (moved.max() <= SECOND_PASS_LEEWAY * own)
