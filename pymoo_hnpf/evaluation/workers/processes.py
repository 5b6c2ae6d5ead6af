"""One local worker. Each has a loky executor of its own, so its death breaks no other."""

import atexit
import gc
import io
import os
import signal
import subprocess
import sys
import time
import uuid
import warnings
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

import psutil
from loky import ProcessPoolExecutor

from . import copies, guard
from .jobs import Job, Outcome, Simulator

EXIT_SECONDS = 10  # An idle worker gets this long to close its files and run its exit handlers.
# In a worker, the simulator as it was sent, and once it has been unpickled.
_held: dict[str, Any] = {}


def packed(simulator: Simulator) -> bytes:
    """The caller's warning filters go along, unless their category would need an import."""
    filters = [entry for entry in warnings.filters if entry[2].__module__ == "builtins"]
    return copies.packed((simulator, filters))


class LocalProcess:
    """Its `number` counts the run's processes from 0, and sets its random numbers apart."""

    def __init__(self, simulator: bytes, number: int) -> None:
        far_end, self._lifeline = Pipe(duplex=False)
        self._mark = f"PYMOO_HNPF_{uuid.uuid4().hex.upper()}"
        arguments = simulator, number, far_end, self._mark
        self._executor = ProcessPoolExecutor(
            1, initializer=_start, initargs=arguments, env={self._mark: "1"}
        )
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

    def dismiss(self) -> None:
        """Have an idle worker exit as a script would."""
        self._executor.shutdown(wait=False)

    def await_exit(self) -> None:
        with suppress(psutil.Error):
            worker = psutil.Process(self._pid)
            guard.wait_for(lambda: not guard.is_alive(worker), EXIT_SECONDS * self.has_started)

    def end(self) -> None:
        guard.end_worker(self._pid, self._mark)
        self._lifeline.close()
        self._executor.shutdown(kill_workers=True)


class _Ended(BaseException):
    """It unwinds a call through its `finally` blocks, past any `except Exception`."""


def _start(simulator: bytes, number: int, lifeline: Any, mark: str) -> None:
    """In a session of its own, a worker is spared a Ctrl-C at the terminal, which is the run's."""
    _held["packed"], _held["number"] = simulator, number
    if hasattr(os, "setsid"):
        os.setsid()
        command = [sys.executable, "-P", guard.__file__, str(os.getpid()), mark]
        _held["guard"] = subprocess.Popen(command, stdin=lifeline.fileno())


def _prepare() -> int:
    if "copy" not in _held:
        _held["copy"] = copies.Copy(_held["packed"], _held["number"])
        _held["simulator"], filters = _held["copy"].content
        warnings.resetwarnings()
        warnings.filters.extend(filters)  # type: ignore[attr-defined]
    return os.getpid()


def _run(job: Job) -> Outcome:
    _prepare()  # loky replaces a worker whose memory has grown.
    signal.signal(signal.SIGTERM, _unwind)
    try:
        with _held["copy"].calling():
            return job(_held["simulator"])
    except _Ended:  # loky would catch a `SystemExit`, and wait for the next job.
        atexit._run_exitfuncs()
        _flush(*(own for own in gc.get_objects() if issubclass(type(own), io.IOBase)))
        os._exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _flush(sys.stdout, sys.stderr)


def _unwind(*_: Any) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise _Ended


def _flush(*streams: Any) -> None:
    for stream in streams:
        with suppress(
            AttributeError, OSError, RuntimeError, ValueError
        ):  # It may be missing or closed.
            stream.flush()
