"""The one way by which the user's evaluations enter the log, whether told or given."""

import warnings
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..evaluation.oracle import Oracle
from ..tables.observations import Observations
from ..tables.sheets import LISTED, listed_rows
from ..tables.sources import Source
from ..task import listed
from ..trials.causes import Cause
from ..trials.evidence import Evidence
from ..trials.log import Asked, Origin, Trials, TrialState
from ..wording import agreeing
from .corrections import described, differ, revised
from .matching import as_logged, match

FAR = 0.25  # No rounding moves a setting by this share of its range, as that leaves three levels.
LEFT_OUT = (
    "{} [point|points] of evaluated= [was|were] left out, for fractions in discrete variables."
)
UNFINISHED = "{} [row|rows] of evaluated= [was|were] still pending, and [is|are] not taken over."
OBJECTIONS = {
    Cause.OUTSIDE_BOUNDS: "{} [point|points] of {} [lies|lie] outside the bounds, steps or"
    " options.",
    Cause.BREAKS_KNOWN: "{} [point|points] of {} [breaks|break] the known constraints.",
    Cause.OFF_REPAIR: "The repair would change {} [point|points] that {} has.",
}
ONLY_TEACH = "[It teaches|They teach] the model, and [is|are] never returned."
STILL_PENDING = (
    "{} lacks results in {}, so [that trial stays|those trials stay] pending. Fill in the results,"
    ' or write "failed" or "withdrawn" as the state.'
)
PARTIAL = "{} lacks results in {}. The others teach the model, and no such row is returned."
WITHDRAWN = "{} has results in {} whose state is withdrawn. They are kept, and not used."
TOLD_BEFORE = (
    "{} repeats what the study has in {}, which was passed over. To add a replicate with equal"
    " results, tell it beside the first."
)
REPLICATES = (
    "{} has other values at the settings of earlier trials in {}, which count as replicates. If"
    " they are corrections, tell the earlier trials' ids as withdrawn."
)
MOVED = "{} has settings in {} that are far from those that were asked for, and replace them."
CORRECTED = "{} has corrected {}. The study keeps the earlier values too, and no longer uses them."


class Entry(NamedTuple):
    X: Array  # These points got their first results.
    is_as_asked: bool  # No setting was changed, and no point of the batch was left out.
    corrects: bool  # Values that the engine may hold have changed.


def enter(oracle: Oracle, source: Source) -> Entry:
    """Record what the source says that is new. If it cannot be read, nothing is recorded."""
    log, told = oracle.log, _read(oracle, source)
    rows, may_revive, sheets = match(oracle.evidence, told, source)
    told.X = as_logged(oracle.evidence, told.X) if source.is_typed else told.X
    oracle.annotate(rows[rows >= 0], list(told.further[rows >= 0]))
    is_kept = (rows >= 0) | ~(told.is_blank & told.is_withdrawn)
    told, may_revive, is_new = told[is_kept], may_revive[is_kept], rows[is_kept] < 0
    ids = np.r_[log.trials.id, -1][rows[is_kept]]
    opened = oracle.open(told.X[is_new], Origin.GIVEN if source.is_given else Origin.TOLD)
    ids[is_new] = log.trials.id[opened]  # Opening trials may have moved the log's rows.
    held = log.trials[rows := log.rows_of(ids)]
    new = revised(held, told, may_revive, _ranges(oracle))
    new.state[is_new & (new.state == TrialState.PENDING)] = TrialState.PARTIAL
    was_open, is_changed = held.state == TrialState.PENDING, differ(held, new)
    has_ended = np.isin(new.state, [TrialState.DONE, TrialState.FAILED]) & is_changed
    is_moved = was_open & (new.X != held.X).any(axis=1)
    # With other settings than it was asked for, a trial is no longer a short step of the search.
    new.origin[is_moved] = np.minimum(new.origin[is_moved], Origin.TOLD)
    _record(
        oracle, rows[is_changed], new[is_changed], told[is_changed], sheets[is_kept][is_changed]
    )
    oracle.hand_over(rows[new.state == TrialState.PENDING], Asked.SINGLY)

    # A bare `ask()` gives a batch, and the next answer withdraws what it leaves out of that.
    is_answer = has_ended & (was_open | (held.state == TrialState.PARTIAL))
    is_empty = not (source.is_table or len(told))
    is_for_a_batch = is_empty or (held.asked[is_answer] != Asked.SINGLY).any()
    left = log.pending_as(Asked.IN_A_BATCH)[: None if is_for_a_batch and not source.is_given else 0]
    oracle.withdraw(left, Cause.NOT_TOLD)
    # A partial trial may have been asked for again before its last results came.
    twin = log.find_pending(new.X[is_answer & (held.state == TrialState.PARTIAL)])
    oracle.withdraw(twin[twin >= 0], Cause.NOT_TOLD)
    if candidates := oracle.task.candidates:  # With other settings, a trial is another candidate.
        moved = is_changed & (new.X != held.X).any(axis=1)
        blank = dict.fromkeys(candidates.columns, "")
        oracle.annotate(
            rows[moved], [blank | own for own in candidates.further_at(new.X[moved])], True
        )
    oracle.evidence.review()
    for cause, text in OBJECTIONS.items():
        if count := (oracle.evidence.objections[rows[has_ended]] == cause).sum():
            oracle.report(agreeing(count, f"{text} {ONLY_TEACH}").format(count, source.title))
    for note in _notes(oracle.evidence, source, told, held, new):
        _say(oracle, source, note)
    corrects = (is_changed & ~was_open & ~is_answer).any()
    return Entry(new.X[is_answer], not (is_moved.any() or len(left)), bool(corrects))


def _read(oracle: Oracle, source: Source) -> Observations:
    told, notes = source.read(oracle.task, oracle.runner.evaluator)
    if source.is_given and (candidates := oracle.task.candidates):  # It may list them for later.
        is_listed = told.is_missing.all(axis=1) & ~told.is_withdrawn
        told = told[~(is_listed & (candidates.find(told.X) >= 0))]
    has_fraction = (told.X != np.rint(told.X))[:, oracle.task.space.whole].any(axis=1)
    if has_fraction.any() and not source.is_given:
        raise ValueError("infills has a fraction for a discrete variable; tell whole numbers.")
    is_unfinished = told.is_blank & (told.state == TrialState.PENDING) & source.is_given
    counts = (UNFINISHED, is_unfinished.sum()), (LEFT_OUT, has_fraction.sum())
    for note in notes + [agreeing(count, text).format(count) for text, count in counts if count]:
        _say(oracle, source, note)
    return told[~(has_fraction | is_unfinished)]


def _ranges(oracle: Oracle) -> Array:
    """The range of each variable and each output."""
    Y = oracle.log.trials.Y
    spans = np.ma.masked_invalid(Y).ptp(axis=0).filled(0) if len(Y) else np.zeros(Y.shape[1])
    return np.r_[oracle.task.space.width, spans]


def _record(oracle: Oracle, rows: Array, new: Trials, told: Observations, sheets: Array) -> None:
    is_due = np.isin(new.state, [TrialState.DONE, TrialState.FAILED]) & (new.origin != Origin.GIVEN)
    columns = {"X": new.X, "Y": new.Y, "cause": new.cause, "origin": new.origin, "sheet": sheets}
    oracle.enter(rows, new.state, is_due, notes=told.note, further=list(told.further), **columns)


def _notes(
    evidence: Evidence, source: Source, told: Observations, held: Trials, new: Trials
) -> list[str]:
    """What the user should know of the rows that were more than plain answers."""
    task, is_changed = evidence.task, differ(held, new)
    firsts = np.r_[evidence.log.trials.id, -1][evidence.find(new.X)]
    is_a_lone_replicate = is_changed & (firsts >= 0) & ~np.isin(firsts, new.id)
    was_asked = (held.state == TrialState.PENDING) & (held.asked != Asked.NO)
    is_given_up = is_changed & (new.cause == Cause.BY_THE_USER)
    is_far = (abs(new.X - held.X) > FAR * task.space.widths_at(held.X)).any(axis=1)
    is_repeated = ~is_changed & (told.id < 0) & (held.state == TrialState.DONE)
    kinds = {
        STILL_PENDING: new.state == TrialState.PENDING,
        PARTIAL: is_changed & (new.state == TrialState.PARTIAL),
        WITHDRAWN: is_given_up & ~told.is_blank & (held.state != TrialState.DONE),
        TOLD_BEFORE: is_repeated & (not source.is_given),
        REPLICATES: is_a_lone_replicate & ~was_asked & (held.finished == 0) & source.is_table,
        MOVED: was_asked & is_far & source.is_table,
    }
    titles, notes = np.array(list(map(repr, task.names.titles[task.space.n_var :]))), []
    for text, is_so in kinds.items():
        lacks = np.isnan(new.Y) & (text in (STILL_PENDING, PARTIAL))
        pairs = zip(told.label[is_so], lacks[is_so], strict=True)
        named = [(label, listed(titles[gaps].tolist(), LISTED)) for label, gaps in pairs]
        rows = [f"{label} ({lacking})" if lacking else label for label, lacking in named]
        notes += [agreeing(len(rows), text).format(source.title, listed_rows(rows))] * bool(rows)
    changes = described(task, held[is_changed], new[is_changed])
    return notes + [CORRECTED.format(source.title, changes)] * bool(changes)


def _say(oracle: Oracle, source: Source, note: str) -> None:
    """What concerns `evaluated=` concerns the whole run, so its message repeats that."""
    if source.is_given:
        oracle.report(note)
    else:
        warnings.warn(note, stacklevel=2)
