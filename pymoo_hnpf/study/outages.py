"""Tells failures of the setup, such as a lost licence, from failures of the points."""

import numpy as np

from ..arrays import Array
from ..evaluation.oracle import Oracle
from ..evaluation.sampling import common_failure
from ..trials import Cause, Origin, TrialState

STREAK = 12  # Where half of all points fail, this many fail in a row once in 4,000 trials.


def stop_at_an_outage(oracle: Oracle) -> None:
    """After a streak of failures, try a point that has worked. If that fails too, the streak says
    nothing of its points, and would go on to use up the budget."""
    trials = oracle.log.trials
    if oracle.unreserved < 1 or (trials.state == TrialState.FAILED.value).sum() < STREAK:
        return
    worked = oracle.evidence.rows_in(TrialState.DONE)
    worked = worked[(trials.n_eval[worked] > 0) & (trials.origin[worked] != Origin.GRADIENT)]
    if len(worked) == 0:
        return
    last = worked[trials.n_eval[worked].argmax()]
    since, x = trials.n_eval[last], trials.X[[last]]
    if len(_failures(oracle, since)) < STREAK or np.isfinite(oracle.run(x, Origin.LOCAL)[0]).all():
        return
    rows = _failures(oracle, since)
    reason = oracle.log.trials[rows].reasons(oracle.log.notes)[-1]
    oracle.set_aside(rows, Cause.OUTAGE)
    raise RuntimeError(
        f"The last {len(rows)} evaluations failed, even at a point that worked before: {reason}."
        " They were set aside. Mend that, and run again."
    )


def forgive_a_failed_start(oracle: Oracle, is_resumed: bool) -> bool:
    """If nothing has ever worked, whoever runs again has mended the cause. Within one process,
    NaNs alone are taken for a search for the usable region that is still going on."""
    evidence = oracle.evidence
    if len(evidence.rows_in(TrialState.DONE)) or not (is_resumed or common_failure(evidence)):
        return False
    rows = evidence.rows_in(TrialState.FAILED)
    oracle.set_aside(rows := rows[oracle.log.trials.n_eval[rows] > 0], Cause.OUTAGE)
    return len(rows) > 0


def _failures(oracle: Oracle, since: int) -> Array:
    """The trials after that count of evaluations that have failed."""
    trials, rows = oracle.log.trials, oracle.evidence.rows_in(TrialState.FAILED)
    return rows[trials.n_eval[rows] > since]
