"""Keeps jobs in flight, and gives back the outcome of each as soon as it has one."""

import time
import warnings
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ...checks import check_count, check_positive, require
from ...trials import Cause
from .jobs import Aborted, Job, Outcome, Shipped, Simulator

if TYPE_CHECKING:
    from .processes import LocalProcess

MOST_PROCESSES = 1024  # This is well beyond the cores of one machine.
UNKNOWN_SIZE = 4  # This is the size of the model's smallest batch.
POLL_SECONDS = 0.05  # An answer is noticed at once, and a timeout at most this late.
NO_SIZE = (
    f"The Executor does not say how many workers it has, so {UNKNOWN_SIZE} points are kept in"
    " flight. Pass their number as batch_size=."
)
CANNOT_END = (
    "An Executor cannot end an evaluation. One that passes the timeout counts as failed, but it"
    " goes on running, with any solver that it started. Use workers=N, or give the solver a timeout"
    " of its own, as subprocess.run takes."
)
NOT_IN_PICKLE = "A pickle does not hold the Executor. Set algorithm.workers to one, and go on."


@dataclass(frozen=True)
class Flight:
    future: Future
    process: "LocalProcess | None"
    sent: float = field(default_factory=time.perf_counter)


class Workers:
    """`size` jobs can be in flight. With a timeout alone, there is one local process."""

    def __init__(self, workers: Any, timeout: float | None, batch_size: int | None) -> None:
        self.timeout, self.is_asynchronous = timeout, workers is not None
        self.is_local = not isinstance(workers, Executor)
        self.executor = None if self.is_local else workers
        if timeout is not None:
            check_positive("timeout", timeout)
        if self.is_local:
            expected = "a number of processes, or an Executor such as Dask's client.get_executor()"
            require("workers", workers, workers is None or hasattr(workers, "__index__"), expected)
            check_count("workers", 1 if workers is None else workers, MOST_PROCESSES)
            self.size = min(workers or 1, batch_size or MOST_PROCESSES)
        else:
            self.size = batch_size or _size_of(workers)
            if timeout is not None:
                warnings.warn(CANNOT_END, stacklevel=4)
        self.flights: dict[int, Flight] = {}  # by the trial's id
        self._idle: list[LocalProcess] = []
        self._packed: bytes | None = None

    def submit(self, trial: int, job: Job, simulator: Simulator) -> None:
        if not self.is_local:
            if self.executor is None:
                raise ValueError(NOT_IN_PICKLE)
            future = self.executor.submit(Shipped(job, simulator, self.timeout))
            self.flights[trial] = Flight(future, None)
            return
        from .processes import LocalProcess, packed

        self._packed = self._packed or packed(simulator)
        process = self._idle.pop() if self._idle else LocalProcess(self._packed)
        try:
            self.flights[trial] = Flight(process.submit(job), process)
        except BrokenExecutor:  # It died while it was idle, which is no fault of this trial.
            process.end()
            process = LocalProcess(self._packed)
            self.flights[trial] = Flight(process.submit(job), process)

    def outcomes(self, block: bool) -> dict[int, Outcome]:
        """The outcomes of the jobs that are over. Each stays in flight until its `release`."""
        while True:
            found = {trial: self._outcome(flight) for trial, flight in self.flights.items()}
            over = {trial: outcome for trial, outcome in found.items() if outcome is not None}
            if over or not (block and self.flights):
                return over
            wait([flight.future for flight in self.flights.values()], POLL_SECONDS, FIRST_COMPLETED)

    def _outcome(self, flight: Flight) -> Outcome | None:
        future, process = flight.future, flight.process
        if not future.done():
            is_late = process and self.timeout and process.seconds > self.timeout
            return Outcome.timed_out(self.timeout or 0) if is_late else None
        if future.cancelled():
            return Outcome(error=RuntimeError("The Executor cancelled an evaluation."))
        if (error := future.exception()) is None:
            return future.result()
        died = process and process.has_started and isinstance(error, BrokenExecutor)
        if died or type(error).__name__ == "KilledWorker":  # The second is Dask's.
            return Outcome(error=Aborted(Cause.WORKER_DIED.text, Cause.WORKER_DIED))
        error.add_note(
            "This comes from the workers, and not from the problem's function. They must be able to"
            " import pymoo-hnpf and the problem's modules, and to pickle its outputs."
        )
        return Outcome(error=error)

    def release(self, trial: int) -> None:
        """Free the job's place, and end the job if that can be done."""
        future, process = self.flights[trial].future, self.flights[trial].process
        if process is None:
            future.cancel()
        elif future.done() and future.exception() is None:
            self._idle.append(process)
        else:
            process.end()
        del self.flights[trial]

    def close(self) -> None:
        """End the local processes. New ones start if more jobs come."""
        for trial in list(self.flights):
            self.release(trial)
        while self._idle:
            self._idle.pop().end()
        self._packed = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"executor": None, "flights": {}, "_idle": [], "_packed": None}

    def __deepcopy__(self, memo: Any) -> "Workers":
        """`minimize` copies the algorithm, and the copy must have the same executor."""
        twin = Workers.__new__(Workers)
        vars(twin).update(self.__getstate__(), executor=self.executor)
        return twin


def _size_of(executor: Any) -> int:
    """`Executor` has no size, so this tries the standard library's, mpi4py's and Dask's."""
    size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    if not size and hasattr(getattr(executor, "_client", None), "nthreads"):
        size = sum(executor._client.nthreads().values())
    if not size:
        warnings.warn(NO_SIZE, stacklevel=5)
    return size or UNKNOWN_SIZE
