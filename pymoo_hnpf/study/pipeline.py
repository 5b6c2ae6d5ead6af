"""Keeps workers busy while the engine proposes, so that none waits for a slow point."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..evaluation.oracle import Oracle
from ..trials import Asked, Cause
from .limits import Limits

# The points proposed ahead are this many times the answers that come during one proposal.
AHEAD = 4  # At 0, eight workers on calls of about 0.5 s are 90% busy in place of 98%.


@dataclass
class Pipeline:
    oracle: Oracle
    limits: Limits
    proposal_seconds: float = 0.0

    def turn(self, propose: Callable[[int], Any], looks_ahead: bool) -> bool:
        """Fill the free workers, and wait for an answer. False if there is none to wait for."""
        oracle, size, start = self.oracle, self.oracle.runner.size, time.perf_counter()
        # If answers come about as quickly as proposals, some points are proposed ahead of need.
        answers = self.proposal_seconds / (self.limits.seconds_per_eval or np.inf)
        ahead = min(size, round(AHEAD * answers)) * looks_ahead
        if len(oracle.log.pending) <= size - (ahead == 0) and self.limits.share_of_time < 1:
            propose(size + ahead - len(oracle.log.pending))
            self.proposal_seconds = time.perf_counter() - start
        self._launch()
        is_busy = bool(oracle.runner.calls)
        oracle.collect()
        self._launch()
        oracle.evidence.find_penalties()
        return is_busy

    def drain(self) -> None:
        """Wait for the points in flight, and give up those that were proposed ahead."""
        while self.oracle.runner.calls:
            self.oracle.collect()
        self.oracle.withdraw(self.oracle.log.pending_as(Asked.NO), Cause.NOT_STARTED)
        self.oracle.evidence.find_penalties()

    def _launch(self) -> None:
        oracle, log, calls = self.oracle, self.oracle.log, self.oracle.runner.calls
        waiting = log.pending[~np.isin(log.trials.id[log.pending], [own.ids[0] for own in calls])]
        rows = waiting[: max(0, oracle.runner.size - len(calls)) * (self.limits.share_of_time < 1)]
        oracle.hand_over(rows, Asked.NO)
        for batch in oracle.runner.batches(rows):
            oracle.launch(batch)
        oracle.save_if_due()
