"""One local worker. Each has a loky executor of its own, so its death breaks no other."""

import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import Future
from multiprocessing import Pipe
from typing import Any

import cloudpickle
from loky import ProcessPoolExecutor

from . import guard
from .jobs import Job, Outcome, Simulator

# In a worker, the simulator as it was sent, and once it has been unpickled.
_held: dict[str, Any] = {}


def packed(simulator: Simulator) -> bytes:
    """The caller's warning filters go along, unless their category would need an import."""
    filters = [entry for entry in warnings.filters if entry[2].__module__ == "builtins"]
    try:
        return cloudpickle.dumps((simulator, filters))
    except Exception as error:
        raise TypeError(
            f"The problem cannot be sent to another process ({error}), as workers= and timeout="
            " need. Open its files, locks and connections inside _evaluate, or pass a"
            " ThreadPoolExecutor as workers=."
        ) from error


class LocalProcess:
    def __init__(self, simulator: bytes) -> None:
        far_end, self._lifeline = Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(1, initializer=_start, initargs=(simulator, far_end))
        self._pid: int | None = None
        self._began: list[float] = []

    @property
    def has_started(self) -> bool:
        return self._pid is not None

    @property
    def seconds(self) -> float:
        """How long the latest job has run. Starting the process and its imports do not count."""
        return time.monotonic() - self._began[0] if self._began else 0.0

    def submit(self, job: Job) -> Future:
        began = self._began = []

        def on_ready(ready: Future) -> None:
            if not ready.cancelled() and ready.exception() is None:
                self._pid = ready.result()
                began.append(time.monotonic())

        self._executor.submit(_prepare).add_done_callback(on_ready)
        return self._executor.submit(_run, job)

    def end(self) -> None:
        if self._pid is not None:
            guard.end_worker(self._pid)
        self._lifeline.close()
        self._executor.shutdown(kill_workers=True)


def _start(simulator: bytes, lifeline: Any) -> None:
    """In a session of its own, a worker is spared a Ctrl-C at the terminal, which is the run's."""
    _held["packed"] = simulator
    if hasattr(os, "setsid"):
        os.setsid()
        command = [sys.executable, "-P", guard.__file__, str(os.getpid())]
        _held["guard"] = subprocess.Popen(command, stdin=lifeline.fileno())


def _prepare() -> int:
    if "simulator" not in _held:
        _held["simulator"], filters = cloudpickle.loads(_held["packed"])
        warnings.resetwarnings()
        warnings.filters.extend(filters)  # type: ignore[attr-defined]
    return os.getpid()


def _run(job: Job) -> Outcome:
    _prepare()  # loky replaces a worker whose memory has grown
    return job(_held["simulator"])
