"""Notices a problem whose values changed during the run, by evaluating a few points again."""

from dataclasses import replace

import numpy as np

from ..arrays import SINGLE_ROUNDING, Array
from ..derivatives import Gradients
from ..evaluation.oracle import Oracle
from ..front.filters import pareto_filter
from ..front.points import PointSets
from ..optimality.certificate import Verdicts
from ..task import Outputs
from ..trials import Cause, Origin, TrialState

# This share of a budget is set aside for the check, which users see as a cost of half a percent.
SHARE = 0.005
WANTED_SHARE = 0.03  # If evaluations are left over, the check takes up to this share of the run.
FEWEST = 2  # It repeats at least one point of the sample and one of the front.
MOST = 20  # This many points find a change over a seventh of the front in 19 runs out of 20.
SMALLEST_BUDGET = 100  # On a smaller budget, its three evaluations would cost over 3%.
# A difference is put down to noise unless it is this much larger than that between two repeats.
BEYOND_NOISE = 100
CHANGED = "The problem's values changed during the run, so no point is certified."
OUT_OF_DATE = (
    "The budget did not allow evaluating the points again, so their values are out of date."
)
ADVICE = "HNPF needs a fixed problem; solve it as it now stands with HNPF(sampling=res)."
CONTRADICTED = (
    "The problem does not give the values in evaluated=: {}. The search went on"
    " without those {} points, which stay in res.evaluated, marked as stale. Pass points of a"
    " changed problem as sampling=, and values with all their digits."
)


def withdraw_stale(oracle: Oracle) -> None:
    """Leave only the run's own evaluations in the archive, as the given ones are contradicted."""
    contradiction, oracle.contradiction = oracle.contradiction, None
    trials = oracle.log.trials
    rows = np.flatnonzero((trials.origin == Origin.GIVEN) & (trials.state != TrialState.WITHDRAWN))
    oracle.set_aside(rows, Cause.STALE)
    oracle.report(CONTRADICTED.format(contradiction, len(rows)))


def check_cost(budget: float) -> int:
    return 1 + int(np.clip(SHARE * budget, FEWEST, MOST)) if budget >= SMALLEST_BUDGET else 0


def has_changed(gradients: Gradients, sets: PointSets) -> bool:
    oracle, k = gradients.oracle, gradients.task.outputs.n_obj
    wanted = np.clip(WANTED_SHARE * oracle.budget.n_eval, FEWEST, MOST)
    count, failures = int(min(wanted, oracle.budget.remaining - 1)), oracle.evidence.n_unusable
    sample_X, sample_Y = sets.sample
    usable = (sample_Y < oracle.evidence.ceilings).all(axis=1)
    first = np.flatnonzero(usable & (oracle.evidence.origins_of(sample_X) != Origin.GIVEN))[:1]
    own = oracle.evidence.origins_of(sets.X) != Origin.GIVEN
    if count < FEWEST or not own.any():
        return False
    places = np.linspace(0, own.sum() - 1, count - 1).round().astype(int)
    rows = np.flatnonzero(own)[np.unique(places)]
    X = np.concatenate([sample_X[first], sets.X[rows]])
    Y = np.concatenate([sample_Y[first], sets.Y[rows]])
    size = np.ptp(np.concatenate([sample_Y[usable], sets.Y]), axis=0)
    size[:k] = np.ptp(sets.Y[:, :k], axis=0) if len(sets.Y) > 1 else size[:k]
    allowed = SINGLE_ROUNDING * size + 10 * gradients.noise.gap(Y)
    now = oracle.evaluate_afresh(X)
    # A problem that has failed before may well fail at random.
    differences = np.nan_to_num(abs(now - Y), nan=0 if failures else np.inf)
    if not (differences > allowed).any():
        return False
    row = (differences > allowed).sum(axis=1).argmax()
    again = oracle.evaluate_afresh(X[[row]])[0]
    return _is_repeatable(now[row], again, differences[row] - allowed[row])


def _is_repeatable(first: Array, second: Array, excess: Array) -> bool:
    if np.isnan(first[0]) or np.isnan(second[0]):
        return bool(np.isnan(first[0]) and np.isnan(second[0]))
    return bool((excess > BEYOND_NOISE * abs(second - first)).any())


def after_change(gradients: Gradients, sets: PointSets) -> PointSets:
    """The points without their certificates, and with today's values if the budget allows."""
    oracle, outputs = gradients.oracle, gradients.task.outputs
    X, Y, note = sets.X, sets.Y, OUT_OF_DATE
    if len(X) <= oracle.budget.remaining:
        Y, note = oracle.evaluate_afresh(X), "The points were evaluated again at the end."
        rows = np.flatnonzero(outputs.feasible(Y))
        rows = rows[pareto_filter(Y[rows, : outputs.n_obj])]
        rows = rows[np.argsort(Y[rows, 0])] if len(rows) else outputs.least_infeasible(Y)
        X, Y = X[rows], Y[rows]
    return uncertified(replace(sets, X=X, Y=Y), outputs, note)


def uncertified(sets: PointSets, outputs: Outputs, note: str = OUT_OF_DATE) -> PointSets:
    verdicts = Verdicts.unchecked(len(sets.X), outputs.n_obj, outputs.size)
    return replace(sets, verdicts=verdicts, notes=(f"{CHANGED} {note} {ADVICE}",), changed=True)
