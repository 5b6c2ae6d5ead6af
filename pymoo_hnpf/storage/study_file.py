"""A study's SQLite file: one writer at a time, a commit when one is due, and any number of readers.

Clusters keep homes on NFS, where WAL mode does not work and locks may not. So the file has a
rollback journal, and each commit checks that no other writer has come in between.
"""

import os
import sqlite3
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..trials.log import TrialLog
from . import study_tables as tables
from .archive import DAMAGE, Refused
from .histories import UNWRITTEN

SLOW_CALL = 0.01  # A call of this many seconds is saved at once; a commit takes about a tenth.
# Quicker ones are saved when this many times the last commit's time has passed, or else a second.
COMMIT_SPACING = 10
CLAIM_SECONDS = 3  # Another process's `ask` or `tell` is over within this; its whole run is not.
BUSY_SECONDS = 20  # A reader of a million trials needs about half as long (docs/performance.md).
IN_MEMORY = "The evaluations are still in memory: the algorithm's result() has them."

More = Callable[[sqlite3.Connection], None] | None


class NoStudy(ValueError):
    """The file is no SQLite database."""


class StudyFile:
    """A writer holds its claim only while it works, so processes can take turns on one study."""

    def __init__(self, path: Any) -> None:
        if (
            not isinstance(path, str | os.PathLike)
            or "://" in str(path)
            or path in ("", ":memory:")
        ):
            raise ValueError(f'storage={path!r} is not valid; pass a path such as "study.db".')
        self.path = Path(path).expanduser().resolve()  # A simulator may change the directory.
        self.saves_every_call = False
        self._db: sqlite3.Connection | None = None
        self._writer, self._revision = uuid.uuid4().hex, ""
        self._saved_at = self._commit_seconds = 0.0
        self._has_failed, self._unwritten = False, set[str]()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"Cannot keep a study in {self.path}: create its folder first.")
        if self.path.is_dir() or (self.path.exists() and not os.access(self.path, os.W_OK)):
            raise PermissionError(f"Cannot write to {self.path}. Name a file that can be written.")
        with _locked(self.path), closing(_connect(self.path, "rwc")) as self._db:
            try:
                yield
            finally:
                self._db = None

    def read(self) -> tables.Study | None:
        """None if there is no study yet."""
        with _reading(self.path, self._db) as db:
            if db.execute("PRAGMA page_count").fetchone()[0] == self.path.stat().st_size == 0:
                return None
            study = tables.read(db)
            self._revision = str(study.facts["revision"])
            return study

    def has_changed(self) -> bool:
        """Whether another writer has been here. Unsaved trials must not be dropped for that."""
        with _reading(self.path, self._db) as db:
            if self._is_as_left(db):
                return False
        if self._has_failed:
            raise self._overtaken()
        return True

    def _is_as_left(self, db: sqlite3.Connection) -> bool:
        if db.execute("PRAGMA application_id").fetchone()[0] != tables.APPLICATION_ID:
            raise FileNotFoundError(f"{self.path} no longer holds the study. {IN_MEMORY}")
        (revision,) = db.execute("SELECT value FROM study WHERE name = 'revision'").fetchone()
        return revision == self._revision or revision.startswith(self._writer)

    def _overtaken(self) -> OSError:
        return OSError(
            f"Another process has written to {self.path} meanwhile. {IN_MEMORY} Pass that as"
            " evaluated= to add them to the study."
        )

    def is_due(self, call_seconds: float) -> bool:
        waited = time.perf_counter() - self._saved_at
        is_time = waited >= min(COMMIT_SPACING * self._commit_seconds, 1)
        return self.saves_every_call or call_seconds >= SLOW_CALL or is_time

    def save(self, log: TrialLog, more: More = None) -> None:
        """A reader that keeps the file locked must not end a run, so its trials wait in memory."""
        try:
            self.write(log, more)
        except TimeoutError as error:
            warnings.warn(f"{error} The run goes on, and will try again.", stacklevel=2)

    def write(self, log: TrialLog, more: More = None) -> None:
        """Commit the unsaved trials, and whatever `more` writes."""
        rows, unwritten = np.flatnonzero(~log.trials.saved), set[str]()
        if len(rows) == 0 and more is None:
            return
        with self.transaction() as db:
            if not self._is_as_left(db):
                raise self._overtaken()
            if len(rows):
                unwritten = tables.write_trials(db, log, rows) - self._unwritten
                tables.write_facts(db, {"state": "running", "n_trials": log.n_appended})
            if more:
                more(db)
        log.trials.saved[rows], self._unwritten = True, self._unwritten | unwritten
        for name in unwritten:
            warnings.warn(UNWRITTEN.format(self.path, name), stacklevel=2)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        assert (db := self._db) is not None
        began, self._has_failed = time.perf_counter(), True
        try:
            db.rollback()  # Ctrl-C may have left one open.
            db.execute("BEGIN IMMEDIATE")
            yield db
            tables.write_facts(db, {"revision": f"{self._writer} {uuid.uuid4().hex}"})
            db.commit()
        except sqlite3.Error as error:
            if _code(error) == sqlite3.SQLITE_BUSY:
                raise TimeoutError(
                    f"Cannot save to {self.path}, as another program keeps it locked. Close that"
                    f" program. {IN_MEMORY}"
                ) from error
            raise OSError(
                f"Cannot save to {self.path}: {error}. {IN_MEMORY} Free some space or mend the"
                " disk, and its run() saves them and goes on."
            ) from error
        finally:
            with suppress(sqlite3.Error):
                db.rollback()
            self._saved_at = time.perf_counter()
            self._commit_seconds = self._saved_at - began
        self._has_failed = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy is a writer of its own, so it notices what the original writes afterwards."""
        return vars(self) | {"_db": None, "_writer": uuid.uuid4().hex, "_saved_at": 0.0}


def read_study(path: str | os.PathLike[str]) -> tables.Study:
    """It needs no claim. It opens for writing only to undo a commit that a kill cut short."""
    path = Path(path)
    if not path.is_file() or path.stat().st_size == 0:
        raise NoStudy
    with closing(_connect(path, "rw")) as connection, _reading(path, connection) as db:
        return tables.read(db)


def _connect(path: Path, mode: str, timeout: float | None = None) -> sqlite3.Connection:
    address, timeout = f"{path.resolve().as_uri()}?mode={mode}", timeout or BUSY_SECONDS
    try:
        return sqlite3.connect(address, timeout, uri=True, isolation_level=None)
    except sqlite3.Error as error:
        raise OSError(f"Cannot open {path}: {error}. Check its folder's permissions.") from error


@contextmanager
def _reading(path: Path, db: sqlite3.Connection | None) -> Iterator[sqlite3.Connection]:
    """One view of the file, however many commits come meanwhile."""
    assert db is not None
    try:
        db.execute("BEGIN")
        with refusing(path):
            yield db
    finally:
        db.rollback()


@contextmanager
def refusing(path: Path) -> Iterator[None]:
    """Turns whatever is wrong with a file's content into an error that names the file."""
    try:
        yield
    except Refused as refusal:
        raise ValueError(f"{path} {refusal}") from None
    except FileNotFoundError:
        raise
    except (sqlite3.Error, MemoryError, AttributeError, *DAMAGE) as error:
        if _code(error) == sqlite3.SQLITE_NOTADB:
            raise NoStudy(f"{path} {tables.FOREIGN}") from None
        if _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR):
            raise OSError(f"Cannot read {path}: {error}. Try again, or read a copy.") from error
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged ({cause}). Restore it from a copy.") from error


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """An empty database beside the study serves as the lock, as SQLite's locks work on every
    system, end with their process, and do not pass to its children."""
    beside, deadline = path.with_name(f"{path.name}-lock"), time.monotonic() + CLAIM_SECONDS
    while True:
        with closing(_connect(beside, "rwc", timeout=0.01)) as lock:
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
                is_held = beside.exists()  # Its last holder may just have removed it.
            except sqlite3.Error as error:
                if _code(error) != sqlite3.SQLITE_BUSY:
                    raise OSError(f"Cannot lock {path}: {error}. Use another folder.") from error
                is_held = False
            if is_held:
                try:
                    yield
                    return
                finally:
                    with suppress(OSError):
                        beside.unlink()
        if time.monotonic() > deadline:
            raise BlockingIOError(
                f"Another run is writing to {path}. Wait for it, or name another file;"
                " load_result() can read this one meanwhile."
            )


def _code(error: BaseException) -> int:
    """SQLite's primary result code, which is the low byte of its extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
