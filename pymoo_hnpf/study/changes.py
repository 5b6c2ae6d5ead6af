"""When a study repeats points to see that the problem is still the same, and what follows if not.

It does so before it builds on stored or given values, and at the end of a run.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..derivatives import Gradients
from ..evaluation.oracle import Oracle
from ..evaluation.repeats import Change, ProblemChanged, find_change
from ..front.filters import pareto_filter
from ..front.points import PointSets
from ..optimality.certificate import Verdicts
from ..result.message import CHANGED
from ..surrogate.noise import good_row
from ..task import Outputs
from ..trials import Cause, Origin, TrialState
from ..trials.scatter import repeats_in
from ..trials.twins import half_last_digit
from ..wording import agreeing

# This share of a budget is set aside for the closing check.
SHARE = 0.005
WANTED_SHARE = 0.03  # If evaluations are left over, the check takes up to this share of the run.
FEWEST = 2  # It repeats at least one point of the sample and one of the front.
MOST = 20  # This many points find a change over a seventh of the front in 19 runs out of 20.
SMALLEST_BUDGET = 100  # On a smaller budget, its three evaluations would cost over 3%.
SHORT_RUN = 50  # A run that has ended so soon, as in a small space, repeats one point.
TYPED = 0.005  # A typed value has three digits or more, and so is right to this share.
OUT_OF_DATE = (
    "The budget did not allow evaluating the points again, so their values are out of date."
)
ADVICE = "HNPF needs a fixed problem; solve it as it now stands with HNPF(sampling=res)."
CONTRADICTED = (
    "The problem does not give the values in evaluated=: {}. The search went on"
    " without {} [point|points], which res.evaluated keeps and marks as stale. Pass points of a"
    " changed problem as sampling=, and values with all their digits."
)
REFUSED = (
    "{} has the values of a problem that has changed since: {}. Nothing was added to it. Undo the"
    " change, or start a new study from the old designs with HNPF(sampling={}). If the values only"
    " vary from call to call, pass noisy=True."
)
FAILS_NOW = (
    "The problem keeps failing at a point that worked before: {}. The reason was: {}. Mend that"
    " and run again. If the problem has changed, start anew with the old designs as sampling=."
)


def confirm_stored(oracle: Oracle, path: object = None, before: float = np.inf) -> bool:
    """Repeat a good trial of the study from `before` that id, by preference one that HNPF evaluated
    itself. Returns whether there was one to repeat. Raises if the problem has changed, with the new
    trials set aside and not saved."""
    trials, rows = oracle.log.trials, oracle.evidence.measured
    rows = rows[(trials.origin[rows] != Origin.GIVEN) & (trials.id[rows] < before)]
    own = rows[~trials.by_the_user[rows]]
    n_opened = oracle.log.n_opened
    if change := _repeat_one(oracle, own if len(own) else rows):
        oracle.set_aside_since(n_opened, Cause.CHANGED)
        owner, old = (path, "load_result(path)") if path else ("The run", "res")
        raise ProblemChanged(REFUSED.format(owner, change.described(oracle.task), old))
    return oracle.log.n_opened > n_opened


def confirm_given(oracle: Oracle) -> bool:
    """Repeat a good point of those that were given since the last such repeat, and set them all
    aside if it shows a change. Returns whether they stand."""
    trials, evidence = oracle.log.trials, oracle.evidence
    repeats = repeats_in(evidence)
    last = repeats[evidence.origins_of(trials.X[repeats]) == Origin.GIVEN].max(initial=-1)
    rows = last + 1 + np.flatnonzero(trials.origin[last + 1 :] == Origin.GIVEN)
    ids = trials.id[rows]
    if change := _repeat_one(oracle, np.intersect1d(rows, evidence.archive())):
        withdraw_stale(oracle, change, oracle.log.rows_of(ids))
    return change is None


def _repeat_one(oracle: Oracle, rows: Array) -> Change | None:
    """The values of a person's table may lack their last digits."""
    evidence, trials, n_opened = oracle.evidence, oracle.log.trials, oracle.log.n_opened
    if len(row := good_row(evidence, rows)) == 0:
        return None
    Y, slack = evidence.values(row), np.zeros(1)
    if trials.by_the_user[row].all():
        sizes = np.fmax(abs(Y), np.nanmedian(abs(evidence.usable(evidence.raw(rows))), axis=0))
        slack = np.minimum(half_last_digit(Y), TYPED * sizes)
    change = find_change(oracle, trials.X[row], Y, slack)
    if change and np.isnan(change.now):
        reason = oracle.log.trials[-1:].reasons(oracle.log.notes)[0] or "a penalty"
        oracle.set_aside_since(n_opened, Cause.OUTAGE)
        raise RuntimeError(FAILS_NOW.format(change.described(oracle.task), reason))
    return change


def heed(oracle: Oracle, contradiction: Change) -> None:
    """Set aside all values that came in the same way as the one that a step has found wrong."""
    if oracle.are_joint(contradiction.x[None])[0]:
        return oracle.set_aside_joint()
    withdraw_stale(oracle, contradiction, np.flatnonzero(oracle.log.trials.origin == Origin.GIVEN))


def withdraw_stale(oracle: Oracle, change: Change, rows: Array) -> None:
    trials = oracle.log.trials
    oracle.set_aside(rows := rows[trials.state[rows] != TrialState.WITHDRAWN], Cause.STALE)
    oracle.report(
        agreeing(len(rows), CONTRADICTED).format(change.described(oracle.task), len(rows))
    )


def check_cost(budget: float) -> int:
    return 1 + int(np.clip(SHARE * budget, FEWEST, MOST)) if budget >= SMALLEST_BUDGET else 0


def has_changed(gradients: Gradients, sets: PointSets) -> bool:
    """The closing check, on one point of the first sample and some along the front."""
    oracle, n_opened = gradients.oracle, gradients.oracle.log.n_opened
    wanted = np.clip(WANTED_SHARE * oracle.budget.n_eval, FEWEST, MOST)
    count, may_fail = int(min(wanted, oracle.budget.remaining - 1)), oracle.evidence.n_unusable > 0
    sample_X, sample_Y = sets.sample
    usable = (sample_Y < oracle.evidence.ceilings).all(axis=1)
    first = np.flatnonzero(usable & (oracle.evidence.origins_of(sample_X) != Origin.GIVEN))[:1]
    own = oracle.evidence.origins_of(sets.X) != Origin.GIVEN
    if count < FEWEST or not own.any():
        return False
    places = np.linspace(0, own.sum() - 1, count - 1).round().astype(int)
    rows = np.flatnonzero(own)[np.unique(places)]
    if oracle.budget.n_eval < SHORT_RUN:  # The oldest point of the front does for both.
        first, rows = first[:0], np.flatnonzero(own)[[oracle.evidence.find(sets.X[own]).argmin()]]
    X = np.concatenate([sample_X[first], sets.X[rows]])
    Y = np.concatenate([sample_Y[first], sets.Y[rows]])
    if change := find_change(oracle, X, Y, 10 * gradients.noise.gap(Y), may_fail):
        oracle.set_aside_since(n_opened, Cause.CHANGED)
    return change is not None


def after_change(gradients: Gradients, sets: PointSets) -> PointSets:
    """The points without their certificates, and with today's values if the budget allows."""
    oracle, outputs = gradients.oracle, gradients.task.outputs
    X, Y, note = sets.X, sets.Y, OUT_OF_DATE
    if len(X) <= oracle.budget.remaining:
        n_opened, note = oracle.log.n_opened, "The points were evaluated again at the end."
        Y = oracle.evaluate_afresh(X)
        oracle.set_aside_since(n_opened, Cause.CHANGED)  # They are no replicates of the old values.
        rows = np.flatnonzero(outputs.feasible(Y))
        rows = rows[pareto_filter(Y[rows, : outputs.n_obj])]
        rows = rows[np.argsort(Y[rows, 0])] if len(rows) else outputs.least_infeasible(Y)
        X, Y = X[rows], Y[rows]
    return uncertified(replace(sets, X=X, Y=Y), outputs, note)


def uncertified(sets: PointSets, outputs: Outputs, note: str = OUT_OF_DATE) -> PointSets:
    verdicts = Verdicts.unchecked(len(sets.X), outputs.n_obj, outputs.size)
    return replace(sets, verdicts=verdicts, notes=(f"{CHANGED} {note} {ADVICE}",), changed=True)
