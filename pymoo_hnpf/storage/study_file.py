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

from ..arrays import FilePath
from ..task import Task
from ..trials import Evidence
from . import study_tables
from .archive import DAMAGE, Refused
from .histories import UNWRITTEN
from .study_tables import Stored

SLOW_CALL = 0.01  # A call of this many seconds is saved at once; a commit takes about a tenth.
# Quicker ones are saved when this many times the last commit's time has passed, or else a second.
COMMIT_SPACING = 10
CLAIM_SECONDS = 3  # Another process's `ask` or `tell` is over within this; its whole run is not.
BUSY_SECONDS = 20  # A reader of a million trials needs about half as long (docs/performance.md).
IN_MEMORY = "The evaluations are still in memory: the algorithm's result() has them."

Write = Callable[[sqlite3.Connection], None]


class NoStudy(ValueError):
    """The file is no SQLite database."""


class StudyFile:
    """A writer holds its claim only while it works, so processes can take turns on one study."""

    def __init__(self, path: Any) -> None:
        is_a_path = isinstance(path, str | os.PathLike) and "://" not in str(path)
        if not is_a_path or path in ("", ":memory:"):
            raise ValueError(f'storage={path!r} is not valid; pass a path such as "study.db".')
        self.path = Path(path).expanduser().resolve()  # A simulator may change the directory.
        self.saves_every_call = False
        self._db: sqlite3.Connection | None = None
        self.n_saved: float = 0  # The file has this many of the log's records.
        self.due: list[Write] = []  # These are part of the next write.
        # While a commit is under way, the file may have either of two revisions.
        self._revisions, self._n_commits = set[str](), 0
        self._saved_at = self._commit_seconds = 0.0
        self._has_failed, self._unwritten = False, set[str]()

    @contextmanager
    def claimed(self, saves_every_call: bool) -> Iterator[None]:
        self.saves_every_call = saves_every_call
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"Cannot keep a study in {self.path}: create its folder first.")
        if self.path.is_dir() or (self.path.exists() and not os.access(self.path, os.W_OK)):
            raise PermissionError(f"Cannot write to {self.path}. Name a file that can be written.")
        with _locked(self.path), self.opened("rwc"):
            yield

    @contextmanager
    def opened(self, mode: str = "rw") -> Iterator[None]:
        with closing(_connect(self.path, mode)) as self._db:
            try:
                yield
            finally:
                self._db = None

    def create(self, task: Task, facts: dict[str, Any]) -> None:
        with self.transaction() as db:
            study_tables.create(db, task, facts)

    def read(self) -> Stored | None:
        with _reading(self.path, self._db) as db:
            (n_pages,) = db.execute("PRAGMA page_count").fetchone()
            is_empty = n_pages == self.path.stat().st_size == 0
            return None if is_empty else study_tables.read(db)

    def follow(self, stored: Stored) -> None:
        """From now on, the log that is written is the one that was read."""
        self._revisions = {stored.facts["revision"]}
        self._n_commits = int(stored.facts["n_commits"])
        self.n_saved, self.due = 0, []

    def has_changed(self) -> bool:
        """Whether another writer has been here. No trial in memory may be dropped for that."""
        with _reading(self.path, self._db) as db:
            if self._is_as_left(db):
                return False
            later = db.execute("SELECT value FROM study WHERE name = 'n_commits'").fetchone()
        if self._has_failed or (self._n_commits and (later or [0])[0] <= self._n_commits):
            raise self._overtaken()
        return True

    def _is_as_left(self, db: sqlite3.Connection) -> bool:
        if db.execute("PRAGMA application_id").fetchone()[0] != study_tables.APPLICATION_ID:
            raise FileNotFoundError(f"{self.path} no longer holds the study. {IN_MEMORY}")
        (revision,) = db.execute("SELECT value FROM study WHERE name = 'revision'").fetchone()
        return revision in self._revisions

    def _overtaken(self) -> OSError:
        return OSError(
            f"Another process has written to {self.path} meanwhile, or an older copy has replaced"
            f" it. {IN_MEMORY} Pass that as evaluated= to add them to the study."
        )

    def is_due(self, call_seconds: float) -> bool:
        waited = time.perf_counter() - self._saved_at
        is_time = waited >= min(COMMIT_SPACING * self._commit_seconds, 1)
        return self.saves_every_call or call_seconds >= SLOW_CALL or is_time

    def save(self, evidence: Evidence, more: Write | None = None) -> None:
        """A reader that keeps the file locked must not end a run, so its trials wait in memory."""
        try:
            self.write(evidence, more)
        except TimeoutError as error:
            warnings.warn(f"{error} The run goes on, and will try again.", stacklevel=2)

    def write(self, evidence: Evidence, more: Write | None = None) -> None:
        """In one transaction, commit the unsaved records, what is `due`, and what `more` writes."""
        log, task = evidence.log, evidence.task
        rows, unwritten = np.flatnonzero(log.trials.serial > self.n_saved), set[str]()
        if not (len(rows) or self.due or more):
            return
        with self.transaction() as db:
            if not self._is_as_left(db):
                raise self._overtaken()
            if db.execute("PRAGMA user_version").fetchone()[0] < study_tables.VERSION:
                study_tables.upgrade(db, evidence)
            for write in self.due:
                write(db)
            if len(rows):
                unwritten = study_tables.write_trials(db, log, rows) - self._unwritten
                study_tables.write_facts(db, {"state": "running", "n_trials": log.n_opened})
            if task.region or task.repair:
                study_tables.write_rulings(db, evidence.rulings(rows), log.trials.id[rows])
            if more:
                more(db)
        self.n_saved, self.due, self._unwritten = log.n_records, [], self._unwritten | unwritten
        for name in unwritten:
            warnings.warn(UNWRITTEN.format(self.path, name), stacklevel=2)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        db, revision, began = self._db, uuid.uuid4().hex, time.perf_counter()
        self._has_failed = True
        assert db is not None
        self._revisions.add(revision)
        try:
            db.rollback()  # Ctrl-C may have left one open.
            db.execute("BEGIN IMMEDIATE")
            yield db
            study_tables.write_facts(db, {"revision": revision, "n_commits": self._n_commits + 1})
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
        self._revisions, self._n_commits, self._has_failed = {revision}, self._n_commits + 1, False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_db": None, "_saved_at": 0.0}


def read_study(path: FilePath) -> Stored:
    """It needs no claim. It opens for writing only to undo a commit that a kill cut short."""
    path = Path(path)
    if not path.is_file() or path.stat().st_size == 0:
        raise NoStudy
    with closing(_connect(path, "rw")) as connection, _reading(path, connection) as db:
        return study_tables.read(db)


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
            raise NoStudy(f"{path} {study_tables.FOREIGN}") from None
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
