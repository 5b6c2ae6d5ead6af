"""Keeps jobs in flight, and gives back the outcome of each as soon as it has one."""

import copy
import time
import warnings
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ...checks import check_count, check_positive, require
from ...trials import Cause
from .jobs import Aborted, Job, Outcome, Shipped, Simulator

if TYPE_CHECKING:
    from .processes import LocalProcess

MOST_PROCESSES = 1024  # This is well beyond the cores of one machine.
UNKNOWN_SIZE = 4  # This is the size of the model's smallest batch.
POLL_SECONDS = 0.05  # An answer is noticed at once, and a timeout at most this late.
RECOUNT_SECONDS = 0.5  # Asking a cluster for its workers takes a few milliseconds.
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
NO_WORKER = "The cluster has no worker. The run waits until one joins; Ctrl-C ends it."


@dataclass(frozen=True)
class Flight:
    future: Future
    process: "LocalProcess | None"
    again: Shipped | None = None  # If its worker dies, this job is tried once more by itself.
    sent: float = field(default_factory=time.perf_counter)

    @property
    def is_suspended(self) -> bool:
        """Whether it died beside other jobs, any of which may have been the cause."""
        future = self.future
        has_ended = self.again is not None and future.done() and not future.cancelled()
        return has_ended and _is_dasks_death(future.exception())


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
            self._size: int | None = min(workers or 1, batch_size or MOST_PROCESSES)
        else:
            self._size = batch_size or _size_of(workers)
            if timeout is not None:
                warnings.warn(CANNOT_END, stacklevel=4)
        self.flights: dict[int, Flight] = {}  # These are keyed by their trials' ids.
        self._idle: list[LocalProcess] = []
        self._packed: bytes | None = None
        self._n_started = 0
        self._threads: list[int] | None = None  # Each of Dask's workers has this many.
        self._counted_at = 0.0
        self._alone: int | None = None  # This trial is being tried by itself.

    @property
    def size(self) -> int:
        flights = self.flights
        if self._alone in flights or any(flight.is_suspended for flight in flights.values()):
            return 1
        return self._size or max(1, sum(self._dasks_threads()))

    def submit(self, trial: int, job: Job, simulator: Simulator) -> None:
        if not self.is_local:
            if self.executor is None:
                raise ValueError(NOT_IN_PICKLE)
            shipped = Shipped(job, simulator, self.timeout)
            shares = self.size > 1 and max(self._dasks_threads(), default=1) > 1
            self.flights[trial] = Flight(
                self.executor.submit(shipped), None, shipped if shares else None
            )
            return
        process = self._idle.pop() if self._idle else self._new_process(simulator)
        try:
            self.flights[trial] = Flight(process.submit(job), process)
        except BrokenExecutor:  # It died while it was idle, which is no fault of this trial.
            process.end()
            process = self._new_process(simulator)
            self.flights[trial] = Flight(process.submit(job), process)

    def outcomes(self, block: bool) -> dict[int, Outcome]:
        """The outcomes of the jobs that are over. Each stays in flight until its `release`. The
        wait also ends when more workers have joined."""
        size = self.size
        while True:
            found = {trial: self._outcome(flight) for trial, flight in self.flights.items()}
            over = {trial: outcome for trial, outcome in found.items() if outcome is not None}
            if over or not (block and self.flights):
                return over
            self._dasks_threads()
            if self.size > size:
                return over
            running = [own.future for own in self.flights.values() if not own.is_suspended]
            wait(running or [self._try_one_alone()], POLL_SECONDS, FIRST_COMPLETED)

    def _try_one_alone(self) -> Future:
        self._alone, flight = next(iter(self.flights.items()))
        assert self.executor is not None and flight.again is not None
        job = Job(flight.again.job.function, flight.again.job.error_state)  # It gets a new name.
        future = self.executor.submit(replace(flight.again, job=job))
        self.flights[self._alone] = Flight(future, None)
        return future

    def _dasks_threads(self) -> list[int]:
        """A cluster's workers come and go. Another executor has none of these."""
        client: Any = getattr(self.executor, "_client", None)
        is_due = time.monotonic() > self._counted_at + RECOUNT_SECONDS
        if _is_dasks(self.executor) and client.status == "running" and is_due:
            threads = list(client.nthreads().values())
            if not threads and self._threads != []:
                warnings.warn(NO_WORKER, stacklevel=2)
            self._threads, self._counted_at = threads, time.monotonic()
        return self._threads or []

    def _new_process(self, simulator: Simulator) -> "LocalProcess":
        from .processes import LocalProcess, packed

        self._packed, self._n_started = self._packed or packed(simulator), self._n_started + 1
        return LocalProcess(self._packed, self._n_started - 1)

    def _outcome(self, flight: Flight) -> Outcome | None:
        future, process = flight.future, flight.process
        if not future.done():
            is_late = process and self.timeout and process.seconds > self.timeout
            return Outcome.timed_out(self.timeout or 0) if is_late else None
        if flight.is_suspended:
            return None
        if future.cancelled():
            return Outcome(error=RuntimeError("The Executor cancelled an evaluation."))
        if (error := future.exception()) is None:
            return future.result()
        died = process and process.has_started and isinstance(error, BrokenExecutor)
        if died or _is_dasks_death(error):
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
        idle, self._idle, self._packed = self._idle, [], None
        try:
            for process in idle:
                process.dismiss()
            for process in idle:
                process.await_exit()
        finally:
            for process in idle:
                process.end()

    def single(self, executor: Executor) -> "Workers":
        """One worker of the same kind, on that executor if it needs one."""
        twin = copy.deepcopy(self)
        twin._size, twin._threads, twin.executor = 1, None, None if self.is_local else executor
        return twin

    def __getstate__(self) -> dict[str, Any]:
        unsent: dict[str, Any] = {"executor": None, "flights": {}, "_idle": [], "_packed": None}
        return vars(self) | unsent | {"_counted_at": 0.0}

    def __deepcopy__(self, memo: Any) -> "Workers":
        """`minimize` copies the algorithm, and the copy must have the same executor."""
        twin = Workers.__new__(Workers)
        vars(twin).update(self.__getstate__(), executor=self.executor)
        return twin


def _size_of(executor: Any) -> int | None:
    """`Executor` has no size, so this tries the standard library's and mpi4py's. Dask's varies."""
    size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    if size or _is_dasks(executor):
        return size
    warnings.warn(NO_SIZE, stacklevel=5)
    return UNKNOWN_SIZE


def _is_dasks(executor: Any) -> bool:
    return hasattr(getattr(executor, "_client", None), "nthreads")


def _is_dasks_death(error: BaseException | None) -> bool:
    return type(error).__name__ == "KilledWorker"
