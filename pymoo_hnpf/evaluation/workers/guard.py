"""Ends a worker with all that it has started.

Beside each worker this file also runs as a small program. Its input is a pipe from the run, which
closes however the run ends, even by `kill -9`. A thread of the worker could not do that while a
compiled solver holds the interpreter's lock.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

GRACE = 2  # Before they are killed, `finally` blocks and solvers get this many seconds to clean up.


def end_worker(pid: int | None, mark: str) -> None:
    """The `mark` is a variable in the worker's environment. Its programs inherit that, also if they
    start a session of their own or lose their parent."""
    import psutil

    family = _family(mark)
    for process in family:
        with suppress(psutil.Error):
            process.terminate()
    wait_for(lambda: not any(map(is_alive, family)), GRACE)
    for process in family + _family(mark):
        with suppress(psutil.Error):
            process.kill()
    if pid and hasattr(os, "killpg"):  # The group has the orphans that dropped the mark.
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def wait_for(holds: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.005)


def is_alive(process: Any) -> bool:
    """It does not reap the process, which is its parent's job."""
    import psutil

    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _family(mark: str) -> list[Any]:
    """The oldest comes first, so the worker is told before it sees its solver end."""
    import psutil

    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if mark in process.environ():
                found |= {process, *process.children(recursive=True)}
    return sorted((own for own in found if own.pid != os.getpid()), key=psutil.Process.create_time)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_worker(int(sys.argv[1]), sys.argv[2])
