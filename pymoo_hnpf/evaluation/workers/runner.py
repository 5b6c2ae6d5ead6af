"""The runner that sends each point to a worker, as a job of its own."""

import copy
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from pymoo.core.problem import LoopedElementwiseEvaluation

from ...error_state import as_caller
from ...task import Outputs
from ..calls import Call, evaluate_on_worker
from ..runner import Runner
from .jobs import Aborted, Job, Outcome, Simulator
from .pool import Workers
from .shared_files import SharedFiles

NO_TRIAL = -1  # This is the key of a job whose caller takes its outcome.
OWN_EVALUATOR = (
    "workers= and timeout= cannot be used with a subclass of Evaluator, which does the evaluating"
    " itself. Leave out one or the other."
)
RUNNER_UNUSED = (
    "With workers= or timeout=, the problem's elementwise_runner is not used. The number of points"
    " in parallel is set by workers=."
)


class WorkerRunner(Runner):
    is_remote = True

    def __init__(self, workers: Workers, *args: Any) -> None:
        super().__init__(*args)
        if self.has_own_evaluator:
            raise ValueError(OWN_EVALUATOR)
        if type(self.problem.elementwise_runner) is not LoopedElementwiseEvaluation:
            warnings.warn(RUNNER_UNUSED, stacklevel=2)
        self.workers, self._outcomes, self._files = workers, dict[int, Outcome](), SharedFiles()
        self.overlaps = workers.is_asynchronous

    @property
    def size(self) -> int:
        return self.workers.size

    def start(self, call: Call) -> None:
        super().start(call)
        self._submit(call.ids[0], partial(evaluate_on_worker, call.X, call.keys, call.kwargs))
        call.started[:] = True

    def ready(self, error: BaseException | None = None) -> list[Call]:
        """After an exception, the evaluations under way are too dear to drop, so they are awaited.
        Ctrl-C also kills the solvers of threads, so after it a failure is false and is not kept."""
        is_patient = error is None or isinstance(error, Exception)
        found = self.workers.outcomes(block=is_patient)
        while error and is_patient and self.workers.flights and not found:
            found = self.workers.outcomes(block=True)
        self._outcomes = {id: own for id, own in found.items() if is_patient or own.error is None}
        if NO_TRIAL in found:
            self.workers.release(NO_TRIAL)
        return [call for call in self.calls if call.ids[0] in self._outcomes]

    def advance(self, call: Call, pauses: Callable[[float], bool] | None) -> float:
        outcome = self._outcomes[call.ids[0]]
        self._files.check(int(call.ids[0]), outcome.files)
        call.shapes = Outputs.of(self.problem) if self.plain_keys is None else None
        if isinstance(outcome.error, Aborted):
            call.fail(np.arange(1), *outcome.error.args)
        elif not call.parts:  # Ctrl-C may have come just after the answer was received.
            with as_caller():
                call.receive(outcome.result())
        return time.perf_counter() - self.workers.flights[call.ids[0]].sent

    def release(self, call: Call) -> None:
        super().release(call)
        if call.ids[0] in self.workers.flights:
            self.workers.release(call.ids[0])

    def perform(self, function: Callable[[Simulator], Any], meanwhile: Callable[[], None]) -> Any:
        """It raises `Aborted` if the call fails as an evaluation could."""
        while len(self.calls) >= self.size:
            meanwhile()
        self._submit(NO_TRIAL, function)
        while NO_TRIAL in self.workers.flights:
            meanwhile()
        return self._outcomes[NO_TRIAL].result()

    @property
    def is_guarded(self) -> bool:
        return bool(self.catch or self.workers.timeout)

    @contextmanager
    def at_hand(self) -> Iterator[Runner]:
        """The user's `Executor` may have been shut down, so a thread takes its place. One call
        runs at a time, as none may share a file with another."""
        runner = copy.copy(self)
        with ThreadPoolExecutor(1) as thread, closing(runner):
            runner.workers = self.workers.single(thread)
            yield runner

    def take_spoiled(self) -> tuple[list[int], str]:
        files, self._files = self._files, SharedFiles()
        return sorted(files.spoiled), files.finding

    def close(self) -> None:
        self.workers.close()

    def _submit(self, id: int, function: Callable[[Simulator], Any]) -> None:
        with as_caller():
            simulator = Simulator(self.problem, self.space, self.catch)
            self.workers.submit(id, Job(function, np.geterr()), simulator)

    def _shown_algorithm(self) -> Any:
        """The algorithm itself would take its whole log along to the worker."""
        n_iter, evaluator = self.algorithm.n_iter, SimpleNamespace(n_eval=self.evaluator.n_eval)
        return SimpleNamespace(n_gen=n_iter, n_iter=n_iter, evaluator=evaluator)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no job in flight, so it sends out its pending trials again."""
        return vars(self) | {"calls": [], "_outcomes": {}}
