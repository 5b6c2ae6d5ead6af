"""Ends a worker with all that it has started.

Beside each worker this file also runs as a small program. Its input is a pipe from the run, which
closes however the run ends, even by `kill -9`. A thread of the worker could not do that while a
compiled solver holds the interpreter's lock.
"""

import os
import signal
import sys
from contextlib import suppress


def end_worker(pid: int) -> None:
    """The tree has the solvers that left the worker's group, and the group has its orphans."""
    import psutil

    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            if child.pid != os.getpid():
                with suppress(psutil.Error):
                    child.kill()
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_worker(int(sys.argv[1]))
