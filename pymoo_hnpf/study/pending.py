"""A search that goes on while points are out, with the user or with workers."""

import time
import warnings
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation

from ..adapter import NOT_ASKED
from ..arrays import Array
from ..checks import MAX_POINTS, check_count, require
from ..evaluation.oracle import NOT_STARTED
from ..evaluation.workers import Catch, Workers
from ..evaluation.workers.dispatcher import Dispatcher
from ..tables.sheets import is_table
from ..trials.log import Asked, Origin
from .asking import to_ask
from .limits import share_of_time
from .outages import forgive_a_failed_start, stop_at_an_outage
from .stored import StoredAlgorithm

# The points proposed ahead are this many times the answers that come during one proposal.
AHEAD = 4  # At 0, eight workers on calls of about 0.5 s are 90% busy in place of 98%.
ALL_HELD = (
    "The rest of the budget is held by {} pending points. If you have told other settings in their"
    " place, give them up with study.withdraw(study.pending)."
)
OWN_EVALUATOR = (
    "workers= and timeout= cannot be used with a subclass of Evaluator, which does the evaluating"
    " itself. Leave out one or the other."
)
RUNNER_UNUSED = (
    "With workers= or timeout=, the problem's elementwise_runner is not used. The number of points"
    " in parallel is set by workers=."
)


class StudyAlgorithm(StoredAlgorithm):
    catch: Catch = ()
    _workers: Workers | None = None
    _is_running = False
    _proposal_seconds = 0.0

    @property
    def workers(self) -> Workers | None:
        return self._workers

    @workers.setter
    def workers(self, executor: Executor) -> None:
        """A pickle of the algorithm does not hold its `Executor`, so that is set again here."""
        if self._workers is None or self._workers.is_local or not isinstance(executor, Executor):
            raise ValueError("Only an Executor can be set again. Pass workers= to HNPF(...).")
        self._workers.executor = executor

    def _fill_log(self) -> None:
        oracle = self.oracle
        oracle.catch = self.catch
        if self._workers:
            if oracle.has_own_evaluator:
                raise ValueError(OWN_EVALUATOR)
            if type(self.problem.elementwise_runner) is not LoopedElementwiseEvaluation:
                warnings.warn(RUNNER_UNUSED, stacklevel=2)
            oracle.dispatcher = Dispatcher(oracle, self._workers)
        super()._fill_log()

    @property
    def pending(self) -> Population:
        """The points that were asked for, and have been neither told nor withdrawn."""
        if self.problem is None:
            return Population.empty()
        if self.file:  # This reads what other processes have asked for and told.
            with suppress(BlockingIOError), self.working():
                pass
        log = self.oracle.log
        return to_ask(self.oracle.space, log.trials.X[log.pending])

    def ask(self, n: int | None = None) -> Population:
        """`n` new points, or as many as the budget has room for. They are pending until told.

        Without `n`, a batch of the search's own size, of which `tell` withdraws what it leaves out.
        """
        if n is None:
            return self.infill()
        check_count("n", n, MAX_POINTS)
        with self.working():
            self._prepare()
            X = self._atomically(lambda: self._hand_out(n, Asked.SINGLY))
        log = self.oracle.log
        if len(X) == 0 and len(log.pending) and (log.trials.origin == Origin.TOLD).any():
            warnings.warn(ALL_HELD.format(len(log.pending)), stacklevel=2)
        points = to_ask(self.oracle.space, X)
        points.set("n_gen", self.n_iter, "n_iter", self.n_iter)
        return points

    def _hand_out(self, count: int, asked: Asked) -> Array:
        oracle, X = self.oracle, self._untold[:0]
        # The first call may only finish the design, and a repair may map several points onto one.
        while len(X) < count and oracle.unreserved >= 1:
            new = oracle.ask(*self.engine.ask(count - len(X)), asked)
            if len(new) == 0:
                break
            X = np.concatenate([X, new])
        return X

    def infill(self) -> Population:
        with self.working():
            return super().infill()

    def advance(self, infills: Any = None, **kwargs: Any) -> Any:
        """Takes any pending points in any order, and points that were never asked for, as a
        `Population` or a pandas table."""
        from .tables import answers_in

        if not (infills is None or isinstance(infills, Population) or is_table(infills)):
            infills = Population.create(*np.ravel(np.array(infills, dtype=object)))
        with self.working():
            if infills is None and not self._mid_iteration:
                raise ValueError(NOT_ASKED)
            self._begin()
            if is_table(infills):
                infills = self._atomically(lambda: answers_in(self.oracle, infills))
                if len(infills) == 0:
                    return self.opt
            if infills is not None and (len(infills) or not self._mid_iteration):
                self._take(infills)
                self.oracle.save_if_due(np.inf)
            if self._asked or self._mid_iteration or len(infills):
                self._prepare()
                self._iterate(infills)
            return self.opt if self.has_next() else self.result()

    def withdraw(self, points: Any) -> None:
        """Give up pending points, which returns their part of the budget."""
        with self.working():
            if isinstance(points, Individual):
                points = Population.create(points)
            X = [point.X for point in points] if isinstance(points, Population) else points
            if len(X) == 0:
                return
            rows = self.oracle.find_pending(self.oracle.space.encode(X, "points"))
            if (rows < 0).any():
                raise ValueError("A point to withdraw is not pending. Pass some of study.pending.")
            self.oracle.log.withdraw(rows, "withdrawn by the user")

    def _prepare(self) -> None:
        self._begin()
        super()._prepare()

    def _begin(self) -> None:
        """From here on the result is this run's own, and no longer the one in the file."""
        self._finished = None
        if self.start_time is None:
            self._initialize()

    def _run(self) -> None:
        is_resumed = self.file is not None and not self._has_points
        if self.has_next() and forgive_a_failed_start(self.oracle, is_resumed):
            self._rebuild()
        self._is_running = True
        try:
            super()._run()
        finally:
            self._is_running = False

    def _iterate(self, infills: Population | None) -> None:
        if self.catch or self._workers:
            self._atomically(lambda: stop_at_an_outage(self.oracle))
        super()._iterate(infills)

    def next(self) -> None:
        with self.working():
            dispatcher = self.oracle.dispatcher
            is_asking = self.engine.is_asking and not self._mid_iteration
            if dispatcher and dispatcher.workers.is_asynchronous and is_asking:
                self._next_on_workers(dispatcher)
            else:
                super().next()

    def _next_on_workers(self, dispatcher: Dispatcher) -> None:
        """An iteration takes as many answers as there are workers, and refills each at once."""
        self._at_rest = False
        self._prepare()
        start, told, size = time.perf_counter(), self._untold[:0], dispatcher.workers.size
        while self.engine.is_asking and len(told) < size:
            is_busy = self._atomically(lambda: self._keep_busy(dispatcher))
            if is_busy and not self._seconds_per_eval:
                self._set_pace((time.perf_counter() - start) / size)
            self._set_budget()
            told = np.concatenate([told, self._tell_engine()])
            if not is_busy:
                break
            # The closing check would otherwise start only when the slowest trial has ended.
            if self.oracle.unreserved < 1 and 0 < len(self.oracle.log.pending) < size:
                self._check_for_changes()
        # Only `run` is sure to come back, and the other phases wait for all their points.
        if not (self._is_running and self.engine.is_asking):
            told = np.concatenate([told, self._drained(dispatcher)])
        self._set_pace(self.mean_seconds_per_eval)
        self._mid_iteration = True
        self._iterate(self._offspring(told))

    def _keep_busy(self, dispatcher: Dispatcher) -> bool:
        """Fill the free workers, and wait for an answer. False if there is none to wait for."""
        oracle, size, start = self.oracle, dispatcher.workers.size, time.perf_counter()
        # If answers come about as quickly as proposals, some points are proposed ahead of need.
        answers = self._proposal_seconds / (self._seconds_per_eval or np.inf)
        ahead = min(size, round(AHEAD * answers)) * self._is_running
        if len(oracle.log.pending) <= size - (ahead == 0) and share_of_time(self) < 1:
            self._hand_out(size + ahead - len(oracle.log.pending), Asked.NO)
            self._proposal_seconds = time.perf_counter() - start
        self._launch(dispatcher)
        is_busy = bool(dispatcher.workers.flights)
        dispatcher.collect()
        self._launch(dispatcher)
        oracle.find_penalties()
        return is_busy

    def _launch(self, dispatcher: Dispatcher) -> None:
        free = dispatcher.workers.size - len(dispatcher.workers.flights)
        if len(rows := dispatcher.waiting[:free]) and share_of_time(self) < 1:
            self.oracle.log.hand_over(rows)
            self._expect(self.oracle.log.trials.X[rows])
            dispatcher.launch(rows)

    def _drained(self, dispatcher: Dispatcher) -> Array:
        """Wait for the points in flight, and give up those that were proposed ahead."""
        log = self.oracle.log
        while dispatcher.workers.flights:
            self._atomically(dispatcher.collect)
        log.withdraw(log.pending_as(Asked.NO), NOT_STARTED)
        self.oracle.find_penalties()
        return self._tell_engine() if len(self._untold) else self._untold

    def _end(self) -> None:
        if self.oracle.dispatcher:
            self._drained(self.oracle.dispatcher)
        super()._end()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_is_running": False}


def checked_catch(catch: Any) -> Catch:
    kinds = tuple(catch) if isinstance(catch, tuple | list | set) else (catch,) * bool(catch)
    valid = all(isinstance(k, type) and issubclass(k, Exception | SystemExit) for k in kinds)
    require("catch", catch, valid, "a type of exception such as RuntimeError, or a tuple of them")
    return kinds
