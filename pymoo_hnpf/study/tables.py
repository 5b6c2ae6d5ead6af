"""A table that is told: which of its rows answer trials, and which have nothing new."""

import warnings
from typing import Any

import numpy as np
from pymoo.core.population import Population

from ..arrays import NEGLIGIBLE, Array
from ..evaluation.oracle import Oracle
from ..evaluation.populations import make_population
from ..tables import sheets
from ..tables.cells import half_last_digit
from ..tables.sheets import Sheet
from ..trials.log import Asked, TrialState
from .intake import enter, reasons_to_set_aside
from .matching import finished_for, pending_for

FAR = 0.25  # No rounding moves a setting by this share of its range, as that leaves three levels.
STILL_PENDING = (
    'The table lacks results in {}, so those trials stay pending. Fill them in, or write "failed"'
    ' or "withdrawn" as their state.'
)
CONFLICT = (
    "The table has other values than the study for finished trials, so none of it was taken: {}."
    " Remove those rows, or clear their ids to add them as replicates."
)
TOLD_BEFORE = (
    "The study already has {}, which was passed over. To add a replicate with equal results, tell"
    " it beside the first."
)
MOVED = "The settings in {} are far from those of the trials that their ids name, and replace them."


def answers_in(oracle: Oracle, table: Any) -> Population:
    """The rows with new results. The others are dealt with here."""
    log, trials = oracle.log, oracle.log.trials
    sheet, notes = sheets.read(table, oracle.space, oracle.names, "The table", told=True)
    rows = _trials_of(oracle, sheet)
    is_pending, is_blank = np.isin(rows, log.pending), np.isnan(sheet.Y).all(axis=1)
    is_known, is_withdrawn = (rows >= 0) & ~is_pending, sheet.state == "withdrawn"
    is_result = ~is_known & ~is_withdrawn & (sheet.gaps == "")
    is_waiting = is_pending & ~is_withdrawn & ~is_result
    for row, further in zip(rows[is_known], sheet.further[is_known], strict=True):
        log.add_further(row, further)
    for row, reason in zip(rows[is_pending], reasons_to_set_aside(sheet)[is_pending], strict=True):
        if reason:
            log.withdraw(np.array([row]), reason)
    log.hand_over(rows[is_waiting], Asked.SINGLY)

    asked, answers = trials.X[rows[is_result & is_pending]], sheet[is_result & is_pending]
    is_far = (abs(answers.X - asked) > FAR * oracle.space.width).any(axis=1)
    notes += [STILL_PENDING.format(sheets.listed_gaps(sheet[is_waiting]))] * bool(is_waiting.any())
    for text, labels in (
        (TOLD_BEFORE, sheet.label[is_known & (sheet.id < 0)]),
        (MOVED, answers.label[is_far]),
    ):
        notes += [text.format(sheets.listed_rows(labels))] * bool(len(labels))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    unused = sheet[~(is_known | is_result | is_waiting | (is_blank & is_withdrawn))]
    enter(
        oracle, unused, reasons_to_set_aside(unused), "The table", np.ones(len(unused), dtype=bool)
    )

    told = sheet[is_result]
    points = make_population(oracle.space, oracle.added.own, told.X, told.Y, {}, list(told.further))
    for point, reason in zip(points, told.reason, strict=True):
        point.failure = reason
    for point, x in zip(points[is_pending[is_result]], asked.tolist(), strict=True):
        point.asked_as = x
    return points


def _trials_of(oracle: Oracle, sheet: Sheet) -> Array:
    """For each row the log's row that it answers or repeats, or -1 if it is new."""
    log, trials = oracle.log, oracle.log.trials
    row_of = dict(zip(trials.id.tolist(), range(len(trials)), strict=True))
    named = np.array([row_of.get(id, -1) for id in sheet.id.tolist()], dtype=int)
    # Of the copies of a row, the first with results has the trial, and the rest are replicates.
    fits = np.isin(named, log.pending)
    fits |= _agree(oracle, sheet, np.where(fits, -1, named))
    rows = np.full(len(sheet), -1)
    for i in np.argsort(sheet.gaps != "", kind="stable"):
        rows[i] = named[i] if fits[i] and named[i] not in rows else -1
    twins = finished_for(oracle, sheet.X, sheet.Y)
    rows = np.where((rows < 0) & ~np.isin(twins, rows) & (twins != named), twins, rows)
    is_lone = (named >= 0) & (rows < 0) & ~np.isin(named, rows)
    is_lone[is_lone] = trials.state[named[is_lone]] != TrialState.WITHDRAWN
    if is_lone.any():
        raise ValueError(CONFLICT.format(sheets.listed_rows(sheet.label[is_lone])))
    unnamed = named < 0
    others = pending_for(
        oracle, np.where(unnamed[:, None], sheet.X, np.inf), rows, half_last_digit(sheet.X)
    )
    return np.where(unnamed, others, rows)


def _agree(oracle: Oracle, sheet: Sheet, named: Array) -> Array:
    """Whether each row has the values of the trial that it names, to the digits that it shows."""
    agree, own = named >= 0, sheet[named >= 0]
    logged = oracle.log.trials[named[agree]]
    told = np.column_stack([own.X, own.Y])
    held = np.column_stack([logged.X, oracle.added.own_part(logged.Y)])
    allowed = half_last_digit(np.nan_to_num(told, posinf=0, neginf=0)) + NEGLIGIBLE * abs(held)
    same = ((abs(told - held) <= allowed) | (told == held) | np.isnan(told)).all(axis=1)
    is_disowned = np.isin(own.state, ["failed", "withdrawn"]) & (logged.state == TrialState.DONE)
    agree[agree] = same & ~is_disowned
    return agree
