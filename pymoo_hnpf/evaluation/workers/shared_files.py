"""Notices calls that use one file at the same time, as when each writes a solver's input.txt.

An audit hook in the worker hears what a call opens, and the run compares that between the calls.
"""

import os
import socket
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

LAUNCHES = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"}
LOCKS = {"fcntl.flock", "fcntl.lockf", "msvcrt.locking"}
UNLOCKS = 0, 8  # These are `LK_UNLCK` and `LOCK_UN`.
EVENTS = {"open", "os.chdir", "os.rename", *LAUNCHES, *LOCKS}
CACHES = {"__pycache__", ".cache"}  # Libraries fill these safely from many processes.
# Calls that take turns under a lock of their own still overlap briefly, while the first returns.
BRIEF = 0.1
REMEMBERED = 1024  # This is the most local workers, so the calls of a whole round are compared.
SHARED = (
    "Evaluations that ran at the same time have shared {}, so one may have got"
    " another's values. They were withdrawn. Give each call a folder of its own, as"
    " tempfile.TemporaryDirectory() does, or use workers=1."
    " A log that is only written may be opened with 'a'."
)


class Use(NamedTuple):
    """The time for which a call relied on a file."""

    began: float
    ended: float
    host: str
    inode: int  # It shows whether two hosts mean one file by the path, and is 0 if that is gone.

    def overlap(self, other: "Use") -> float:
        """As a share of the shorter of the two."""
        is_one_file = self.host == other.host or self.inode == other.inode != 0
        common = min(self.ended, other.ended) - max(self.began, other.began)
        shorter = min(self.ended - self.began, other.ended - other.began)
        return common / shorter if is_one_file and common > 0 else 0.0


@dataclass
class Watch:
    """A call relies on a file that it rewrites, and on one that it takes from its own solver.

    It does so until it reads what its last solver has written, or else to its end. With no solver,
    it does so until it has read the file back.
    """

    since: dict[str, float] = field(default_factory=dict)
    read_back: dict[str, float] = field(default_factory=dict)
    logs: set[str] = field(default_factory=set)
    launched: float | None = None
    answered: float | None = None
    latest: str = ""

    def hear(self, event: str, args: tuple[Any, ...]) -> None:
        if event in LAUNCHES:
            self.launched, self.answered = self.launched or time.time(), None
        elif event in LOCKS:
            if args[1] not in UNLOCKS:  # The file that was opened last serves as a lock.
                self.since.pop(self.latest, None)
        elif event == "os.chdir":  # All threads of a process have one current folder.
            self.since.setdefault(f"the current folder of process {os.getpid()}", time.time())
        elif event == "os.rename":
            self._opens(args[1], os.O_TRUNC)
            self._opens(args[0], os.O_RDONLY)
        else:
            self._opens(args[0], args[2])

    def _opens(self, name: Any, flags: int) -> None:
        self.latest = path = os.path.realpath(os.fsdecode(name))
        is_special = os.path.exists(path) and not os.path.isfile(path)
        if is_special or not CACHES.isdisjoint(Path(path).parts):
            return
        if flags & os.O_APPEND:
            self.logs.add(path)
        elif flags & (os.O_TRUNC | os.O_RDWR):
            self.since.setdefault(path, time.time())
            self.read_back.pop(path, None)
        elif not flags & os.O_WRONLY:
            self.read_back[path] = now = time.time()
            if self.launched and self.launched < os.path.getmtime(path) <= now:
                self.since.setdefault(path, self.launched)
                self.answered = self.answered or now

    def uses(self, error: BaseException | None) -> dict[str, Use]:
        """If the call has missed a file, another may have removed that."""
        found, now = {}, time.time()
        if self.launched and isinstance(error, FileNotFoundError) and error.filename:
            self.since.setdefault(os.path.realpath(str(error.filename)), self.launched)
        for path in self.since.keys() - self.logs:
            began, inode = self.since[path], 0
            with suppress(OSError):
                inode = os.stat(path).st_ino
            is_answered = self.answered is not None and self.answered > began
            ended = max(self.answered or 0, self.read_back.get(path, 0)) if is_answered else now
            ended = ended if self.launched else self.read_back.get(path, now)
            found[path] = Use(began, ended, socket.gethostname(), inode)
        return found


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(watch: Watch) -> Iterator[None]:
    _install_hook()
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


@cache
def _install_hook() -> None:
    def hook(event: str, args: tuple[Any, ...]) -> None:
        if event in EVENTS and (watch := _watch.get()):
            with suppress(OSError, TypeError, ValueError):  # It may be a number, or not exist.
                watch.hear(event, args)

    sys.addaudithook(hook)


@dataclass
class SharedFiles:
    recent: deque[tuple[int, dict[str, Use]]] = field(
        default_factory=lambda: deque(maxlen=REMEMBERED)
    )
    spoiled: set[int] = field(default_factory=set)  # These trials may have another's values.
    finding: str = ""

    def check(self, trial: int, uses: dict[str, Use]) -> None:
        """Take in a finished call. If it has shared a file, all calls that did are `spoiled`."""
        if not uses or any(trial == other for other, _ in self.recent):
            return
        self.recent.append((trial, uses))
        for path, use in uses.items():
            users = [(id, own[path]) for id, own in self.recent if path in own]
            least = 0 if self.spoiled else BRIEF
            if any(use.overlap(other) > least for _, other in users[:-1]):
                pairs = permutations(users, 2)
                self.spoiled |= {id for (id, one), (_, other) in pairs if one.overlap(other)}
                self.finding = SHARED.format(path)
                raise RuntimeError(self.finding)
