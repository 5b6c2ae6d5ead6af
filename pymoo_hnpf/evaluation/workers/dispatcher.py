"""Sends pending trials to the workers, one point a job, and hands each answer to the gateway."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...error_state import as_caller
from ...trials.log import TrialState
from ..calls import Call, Part, evaluate_on_worker
from .jobs import Aborted, Job, Outcome, Simulator, reason_of
from .pool import Workers

if TYPE_CHECKING:
    pass

if TYPE_CHECKING:
    from ..oracle import Oracle

NO_TRIAL = -1  # This is the key of a job whose caller takes its outcome.


class Dispatcher:
    def __init__(self, oracle: "Oracle", workers: Workers) -> None:
        self.oracle, self.workers = oracle, workers
        self._calls: dict[int, tuple[Call, float]] = {}  # with the times at which they went out
        self._outcome = Outcome()

    @property
    def waiting(self) -> Array:
        """The rows of the pending trials that are not in flight."""
        log = self.oracle.log
        return log.pending[~np.isin(log.trials.id[log.pending], list(self.workers.flights))]

    def launch(self, rows: Array, more: Sequence[str] = ()) -> list[Call]:
        """Returns when the last of the trials has found a free worker."""
        oracle, calls = self.oracle, []
        for row in rows.tolist():
            trials = oracle.log.trials
            X, id = trials.X[[row]], int(trials.id[row])
            calls.append(call := oracle.new_call(X, more))
            self._calls[id] = call, time.perf_counter()
            self._submit(id, partial(evaluate_on_worker, X, call.keys, call.kwargs))
        oracle.save_if_due()
        return calls

    def call(self, rows: Array, more: Sequence[str]) -> list[Part]:
        """Evaluate the trials, and wait for them all."""
        calls, ids = self.launch(rows, more), set(self.oracle.log.trials.id[rows].tolist())
        while not ids.isdisjoint(self.workers.flights):
            self.collect()
        return [call.parts[0]._replace(places=np.array([i])) for i, call in enumerate(calls)]

    def run(self, function: Callable[[Simulator], Any]) -> Any:
        """For a call that is not a plain one. It raises `Aborted` if that fails."""
        self._submit(NO_TRIAL, function)
        while NO_TRIAL in self.workers.flights:
            self.collect()
        return self._outcome.result()

    def collect(self) -> None:
        """Finish the trials that are over, or wait for the first."""
        self._finish_all(self.workers.outcomes(block=True))

    def _finish_all(self, outcomes: dict[int, Outcome]) -> None:
        seconds = 0.0
        for id, outcome in outcomes.items():
            if id == NO_TRIAL:
                self._outcome = outcome
                self.workers.release(id)
            else:
                seconds = max(seconds, time.perf_counter() - self._calls[id][1])
                self._finish(id, outcome)
        self.oracle.save_if_due(seconds)

    def stop(self, error: BaseException) -> None:
        """After an exception, the evaluations under way are too dear to drop, so they are awaited.
        After Ctrl-C only the successes are kept, as it reaches the solvers of threads too."""
        oracle, workers, patient = self.oracle, self.workers, isinstance(error, Exception)
        try:
            while found := workers.outcomes(block=patient):
                found = {id: own for id, own in found.items() if patient or own.error is None}
                before = len(workers.flights)
                with suppress(Exception, SystemExit):  # The first error is the one to report.
                    self._finish_all(found)
                if len(workers.flights) == before:
                    break
        finally:
            for id in workers.flights.keys() - {NO_TRIAL}:
                oracle.end_early(oracle.log.row_of(id), self._started(id), reason_of(error))
            workers.close()
            self._calls.clear()

    def _submit(self, id: int, function: Callable[[Simulator], Any]) -> None:
        while self.workers.is_full:
            self.collect()
        oracle = self.oracle
        with as_caller():
            simulator = Simulator(oracle.problem, oracle.space, oracle.catch)
            self.workers.submit(id, Job(function, np.geterr()), simulator)

    def _started(self, id: int) -> Call:
        call = self._calls[id][0]
        call.started[:] = True
        return call

    def _finish(self, id: int, outcome: Outcome) -> None:
        oracle, call = self.oracle, self._started(id)
        rows = oracle.log.row_of(id)
        call.shapes = oracle.added.own if oracle.plain_keys is None else None
        try:
            if oracle.log.trials.state[rows[0]] != TrialState.PENDING:
                pass  # Ctrl-C came just after it was finished.
            elif isinstance(outcome.error, Aborted):
                call.fail(np.arange(1), str(outcome.error))
            else:
                with as_caller():
                    call.receive(outcome.result())
            oracle.keep(rows, call)
        except (Exception, SystemExit) as error:
            oracle.end_early(rows, call, reason_of(error))
            self._release(id)
            raise
        self._release(id)

    def _release(self, id: int) -> None:
        self.workers.release(id)
        del self._calls[id]
