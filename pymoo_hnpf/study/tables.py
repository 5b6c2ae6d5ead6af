"""A table that is told: which of its rows answer trials, and which have nothing new."""

import warnings
from typing import Any

import numpy as np
from pymoo.core.population import Population

from ..arrays import NEGLIGIBLE, Array
from ..evaluation.gateway import Gateway
from ..evaluation.log import Asked, TrialState
from ..evaluation.populations import make_population
from ..evaluation.records import sheets
from ..evaluation.records.cells import half_last_digit
from ..evaluation.records.entries import enter
from ..evaluation.records.sheets import Sheet

STILL_PENDING = (
    'The table lacks results in {}, so those trials stay pending. Fill them in, or write "failed"'
    ' or "withdrawn" as their state.'
)
CONFLICT = (
    "The table has other values than the study for finished trials, so none of it was taken: {}."
    " Remove those rows, or clear their ids to add them as replicates."
)


def answers_in(gateway: Gateway, table: Any) -> Population:
    """The rows with new results. The others are dealt with here."""
    log, trials = gateway.log, gateway.log.trials
    pending = trials.id[log.pending].tolist()
    sheet, notes = sheets.read(table, gateway.variables, gateway.names, "The table", pending)
    rounding = half_last_digit(sheet.X) * (1 + NEGLIGIBLE)
    rows = _trials_of(gateway, sheet, rounding)
    is_known = _are_known(gateway, sheet, rows)
    sheet, rows = sheet[~is_known], rows[~is_known]
    is_pending = np.isin(rows, log.pending)
    is_blank, has_gaps = np.isnan(sheet.Y).all(axis=1), sheet.gaps != ""
    is_given_up = is_blank & (sheet.state == "withdrawn")
    log.withdraw(rows[is_given_up & is_pending], "withdrawn by the user")
    if (waiting := has_gaps & is_pending & ~is_given_up).any():
        log.hand_over(rows[waiting], Asked.SINGLY)
        notes.append(STILL_PENDING.format(sheets.listed_gaps(sheet[waiting])))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    told, asked = sheet[~has_gaps], trials.X[rows[~has_gaps & is_pending]]
    further = [
        own | ({"reason": reason} if reason and state == "pending" else {})
        for own, reason, state in zip(told.further, told.reason, told.state, strict=True)
    ]
    points = make_population(gateway.variables, gateway.added.own, told.X, told.Y, {}, further)
    for point, reason in zip(points, told.reason, strict=True):
        point.failure, point.rounding = reason, rounding
    for point, x in zip(points[is_pending[~has_gaps]], asked.tolist(), strict=True):
        point.asked_as = x
    if (unasked := has_gaps & ~is_pending & ~is_given_up).any():
        enter(gateway, sheet[unasked], sheet.gaps[unasked], "The table")
    return points


def _trials_of(gateway: Gateway, sheet: Sheet, rounding: Array) -> Array:
    """The log's row for each of the sheet's, or -1. One with gaps and no id may round a pending
    trial; the others are matched when they are told."""
    log, trials = gateway.log, gateway.log.trials
    row_of = dict(zip(trials.id.tolist(), range(len(trials)), strict=True))
    rows = np.array([row_of.get(id, -1) for id in sheet.id.tolist()], dtype=int)
    allowed = rounding * ~gateway.variables.discrete
    for i in np.flatnonzero((rows < 0) & (sheet.gaps != "")):
        free = np.setdiff1d(log.pending, rows)
        free = free[
            (abs(trials.X[free] - sheet.X[i]) <= allowed + NEGLIGIBLE * abs(sheet.X[i])).all(axis=1)
        ]
        rows[i] = free[0] if len(free) else -1
    return rows


def _are_known(gateway: Gateway, sheet: Sheet, rows: Array) -> Array:
    """Which rows repeat finished trials, up to the digits that they show."""
    trials, known = gateway.log.trials, np.zeros(len(rows), dtype=bool)
    places = np.flatnonzero((rows >= 0) & ~np.isin(rows, gateway.log.pending))
    if len(places) == 0:
        return known
    own, logged = sheet[places], trials[rows[places]]
    told = np.column_stack([own.X, own.Y])
    held = np.column_stack([logged.X, gateway.added.own_part(logged.Y)])
    allowed = half_last_digit(np.nan_to_num(told, posinf=0, neginf=0)) + NEGLIGIBLE * abs(held)
    agree = (abs(told - held) <= allowed) | (told == held) | np.isnan(told)
    # A replicate has the id of its trial too, and either may come first.
    known[places] = agree.all(axis=1) | _are_replicates(gateway, told, allowed, ~agree.all(axis=1))
    if (differs := ~known[places] & (logged.state != TrialState.WITHDRAWN)).any():
        raise ValueError(CONFLICT.format(sheets.listed_rows(own.label[differs])))
    return known


def _are_replicates(gateway: Gateway, told: Array, allowed: Array, wanted: Array) -> Array:
    trials = gateway.log.trials
    held, found = np.column_stack([trials.X, gateway.added.own_part(trials.Y)]), wanted.copy()
    for i in np.flatnonzero(wanted):
        found[i] = (abs(held - told[i]) <= allowed[i]).all(axis=1).any()
    return found
