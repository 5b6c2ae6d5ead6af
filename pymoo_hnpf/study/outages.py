"""Tells failures of the setup, such as a lost licence, from failures of the points."""

import numpy as np

from ..arrays import Array
from ..evaluation.oracle import Oracle
from ..evaluation.sampling import common_failure
from ..trials.log import NOT_FINITE, Origin, TrialLog, TrialState

STREAK = 12  # Where half of all points fail, this many fail in a row once in 4,000 trials.


def stop_at_an_outage(oracle: Oracle) -> None:
    """After a streak of failures, try a point that has worked. If that fails too, the streak says
    nothing of its points, and would go on to use up the budget."""
    trials, log = oracle.log.trials, oracle.log
    own = (trials.n_eval > 0) & (trials.origin != Origin.GRADIENT)
    worked = np.flatnonzero(own & (trials.state == TrialState.DONE))
    if len(worked) == 0 or oracle.unreserved < 1:
        return
    last = worked[trials.n_eval[worked].argmax()]
    since, x = trials.n_eval[last], trials.X[[last]]
    if len(_failures(log, since)) < STREAK or not np.isnan(oracle.evaluate_afresh(x)).any():
        return
    rows = _failures(log, since)
    reason = log.reasons[log.trials.id[rows[-1]]]
    _set_aside(log, rows)
    raise RuntimeError(
        f"The last {len(rows)} evaluations failed, even at a point that worked before: {reason}."
        " They were set aside. Mend that, and run again."
    )


def forgive_a_failed_start(oracle: Oracle, is_resumed: bool) -> bool:
    """If nothing has ever worked, whoever runs again has mended the cause. Within one process,
    NaNs alone are taken for a search for the usable region that is still going on."""
    trials = oracle.log.trials
    if (trials.state == TrialState.DONE).any() or not (is_resumed or common_failure(oracle)):
        return False
    rows = np.flatnonzero((trials.state == TrialState.FAILED) & (trials.n_eval > 0))
    _set_aside(oracle.log, rows)
    return len(rows) > 0


def _failures(log: TrialLog, since: int) -> Array:
    """Those after that count of evaluations which gave no values at all."""
    trials = log.trials
    rows = np.flatnonzero((trials.state == TrialState.FAILED) & (trials.n_eval > since))
    return rows[[log.reasons[id] != NOT_FINITE for id in trials.id[rows].tolist()]]


def _set_aside(log: TrialLog, rows: Array) -> None:
    """They keep their reasons, and stay paid for."""
    trials = log.trials
    reasons = {id: log.reasons[id] for id in trials.id[rows].tolist()}
    log.withdraw(rows, "", trials.n_eval[rows])
    log.reasons.update(reasons)
