"""The one way by which the user's evaluations enter the log, whether told or given."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..evaluation.oracle import Oracle
from ..tables import sheets
from ..tables.observations import Observations
from ..tables.sources import Source
from ..trials import Asked, Cause, Origin, TrialState
from ..trials.twins import twins
from .matching import as_logged, trials_of

FAR = 0.25  # No rounding moves a setting by this share of its range, as that leaves three levels.
LEFT_OUT = "{} points of evaluated= were left out, as they have fractions for discrete variables."
UNFINISHED = "{} rows of evaluated= were still pending, and are not taken over."
OBJECTIONS = {
    Cause.OUTSIDE_BOUNDS: "{} points of {} lie outside the bounds.",
    Cause.BREAKS_KNOWN: "{} points of {} break the known constraints.",
    Cause.OFF_REPAIR: "The repair would change {} points that {} has.",
}
INCOMPLETE = (
    "{} lacks results in {}. Those rows are kept in the table of trials, and not used. Fill them"
    ' in, or write "failed" where an experiment has failed.'
)
STILL_PENDING = (
    'The table lacks results in {}, so those trials stay pending. Fill them in, or write "failed"'
    ' or "withdrawn" as their state.'
)
WITHDRAWN = "{} has results in {} whose state is withdrawn. They are kept, and not used."
CHANGED = (
    "The study was given other values at the settings of {} of evaluated=. Both now count, as"
    ' replicates. If that was a correction, mend to_frame("trials") and give it to a new file.'
)
TOLD_BEFORE = (
    "The study already has {}, which was passed over. To add a replicate with equal results, tell"
    " it beside the first."
)
MOVED = "The settings in {} are far from those of the trials that their ids name, and replace them."


class Entry(NamedTuple):
    X: Array  # These points got new results.
    is_as_asked: bool  # No setting was changed, and no point of the batch was left out.


def enter(oracle: Oracle, source: Source) -> Entry:
    """Record what the source says that is new. If it cannot be read, nothing is recorded."""
    log, told = oracle.log, _read(oracle, source)
    rows = trials_of(oracle.evidence, told, source)
    told.X = as_logged(oracle.evidence, told.X) if source.is_typed else told.X
    is_pending, is_new = np.isin(rows, log.pending), rows < 0
    is_known = ~is_pending & ~is_new
    is_result = ~is_known & ~told.is_withdrawn & (told.gaps == "")
    is_waiting = is_pending & ~told.is_withdrawn & ~is_result
    is_aside = ~(is_known | is_result | is_waiting | (is_new & told.is_blank & told.is_withdrawn))
    # A bare `ask()` gives a batch, and the next answer withdraws what it leaves out of that.
    is_singly = np.isin(rows[is_result], log.pending_as(Asked.SINGLY))
    ends_batch = not (source.is_given or is_singly.all()) or not (source.is_table or len(told))
    for note in _doubts(oracle, source, told, rows):
        warnings.warn(note, stacklevel=2)

    oracle.annotate(rows[is_known], list(told.further[is_known]))
    oracle.hand_over(rows[is_waiting], Asked.SINGLY)
    ids, is_opened = np.r_[log.trials.id, -1][rows], is_new & (is_result | is_aside)
    opened = oracle.open(told.X[is_opened], Origin.GIVEN if source.is_given else Origin.TOLD)
    ids[is_opened] = log.trials.id[opened]
    results, aside = (log.rows_of(ids[own]) for own in (is_result, is_aside))
    is_moved = (log.trials.X[results] != told.X[is_result]).any(axis=1)
    _complete(oracle, source, told[is_result], results)
    _set_aside(oracle, source, told[is_aside], aside)
    left = log.pending_as(Asked.IN_A_BATCH)[: None if ends_batch else 0]
    oracle.withdraw(left, Cause.NOT_TOLD)
    oracle.evidence.review()
    for cause, text in OBJECTIONS.items():
        if count := (oracle.evidence.objections[results] == cause).sum():
            oracle.report(f"{text.format(count, source.title)} They are kept, and never returned.")
    return Entry(told.X[is_result], not (is_moved.any() or len(left)))


def _read(oracle: Oracle, source: Source) -> Observations:
    told, notes = source.read(oracle.task, oracle.runner.evaluator)
    has_fraction = (told.X != np.rint(told.X))[:, oracle.task.space.discrete].any(axis=1)
    if not source.is_given:
        if has_fraction.any():
            raise ValueError("infills has a fraction for a discrete variable; tell whole numbers.")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return told
    is_unfinished = told.is_blank & (told.state == TrialState.PENDING)
    counts = (UNFINISHED, is_unfinished.sum()), (LEFT_OUT, has_fraction.sum())
    for note in notes + [text.format(count) for text, count in counts if count]:
        oracle.report(note)
    return told[~(has_fraction | is_unfinished | (told.is_blank & told.is_withdrawn))]


def _doubts(oracle: Oracle, source: Source, told: Observations, rows: Array) -> Iterator[str]:
    """Warnings about the rows of a table that may not do what the user meant."""
    if not source.is_table:
        return
    trials, is_pending = oracle.log.trials, np.isin(rows, oracle.log.pending)
    is_whole = ~told.is_withdrawn & (told.gaps == "")
    if source.is_given:
        was_given = (trials.origin == Origin.GIVEN) & (trials.state == TrialState.DONE)
        gone = np.setdiff1d(np.flatnonzero(was_given), rows)
        if (is_changed := is_whole & (rows < 0) & (twins(told.X, trials.X[gone]) >= 0)).any():
            yield CHANGED.format(sheets.listed_rows(told.label[is_changed]))
        return
    if (is_waiting := is_pending & ~told.is_withdrawn & ~is_whole).any():
        yield STILL_PENDING.format(sheets.listed_gaps(told[is_waiting]))
    if (is_repeated := (rows >= 0) & ~is_pending & (told.id < 0)).any():
        yield TOLD_BEFORE.format(sheets.listed_rows(told.label[is_repeated]))
    moves = abs(told.X - trials.X[rows]) if is_pending.any() else 0 * told.X
    is_far = is_pending & is_whole & (moves > FAR * oracle.task.space.width).any(axis=1)
    if is_far.any():
        yield MOVED.format(sheets.listed_rows(told.label[is_far]))


def _complete(oracle: Oracle, source: Source, told: Observations, rows: Array) -> None:
    """Each told row counts once, whether or not the run's evaluator has counted it."""
    told, rows, trials = told[rows.argsort()], np.sort(rows), oracle.log.trials
    # With other settings than it was asked for, a trial is no longer a short step of the search.
    is_moved = (trials.X[rows] != told.X).any(axis=1)
    origin = np.where(is_moved, np.minimum(trials.origin[rows], Origin.TOLD), trials.origin[rows])
    oracle.budget.refund(0 if source.is_given else len(rows))
    facts = _facts(told) | {"origin": Origin.GIVEN if source.is_given else origin}
    oracle.complete(rows, told.Y, told.cause, paid=not source.is_given, **facts)


def _set_aside(oracle: Oracle, source: Source, told: Observations, rows: Array) -> None:
    """Keep the rows that are marked as withdrawn or lack a result, with their values."""
    is_marked, has_gaps = (told.cause == Cause.BY_THE_USER) & ~told.is_blank, ~told.is_withdrawn
    if is_marked.any():
        oracle.report(WITHDRAWN.format(source.title, sheets.listed_rows(told.label[is_marked])))
    if has_gaps.any():
        oracle.report(INCOMPLETE.format(source.title, sheets.listed_gaps(told[has_gaps])))
    told.cause[has_gaps], told.note[has_gaps] = Cause.INCOMPLETE, "it lacks " + told.gaps[has_gaps]
    oracle.withdraw(rows, told.cause, Y=told.Y, **_facts(told))


def _facts(told: Observations) -> dict[str, Any]:
    return {"X": told.X, "further": list(told.further), "notes": told.note}
