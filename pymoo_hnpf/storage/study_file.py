"""A study's SQLite file: one writer at a time, a commit when one is due, and any number of readers.

Clusters keep homes on NFS, where WAL mode does not work and locks may not. So the file has a
rollback journal, and each commit checks that no other writer has come in between.
"""

import os
import shutil
import sqlite3
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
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
BUSY_SECONDS = 5  # After this long, the commits go to a spare copy beside the file.
LOCKED = (
    "Another program keeps {} locked. Until it lets go, the study is kept in {} beside it, which"
    " pymoo-hnpf reads in its place."
)

Write = Callable[[sqlite3.Connection], None]


class NoStudy(ValueError):
    """The file is no SQLite database."""


class StudyFile:
    """A writer holds its claim only while it works, so processes can take turns on one study."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.saves_every_call = False
        self.keeps_state = False  # Whether new trials leave a finished study and its front valid.
        self._db: sqlite3.Connection | None = None
        self.n_saved: float = 0  # The file has this many of the log's records.
        self.due: list[Write] = []  # These are part of the next write.
        self.incidental: dict[str, Any] = {}  # These facts go with any write, and cause none.
        # While a commit is under way, the file may have either of two revisions.
        self._revisions: set[str] = set()
        self._saved_at = self._commit_seconds = 0.0
        self._unwritten: set[str] = set()

    @contextmanager
    def claimed(self, saves_every_call: bool) -> Iterator[None]:
        self.saves_every_call = saves_every_call
        if (self._revisions or _spare(self.path).exists()) and not self.path.exists():
            raise self._moved()
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"Cannot keep a study in {self.path}: create its folder first.")
        if self.path.is_dir() or (self.path.exists() and not os.access(self.path, os.W_OK)):
            raise PermissionError(f"Cannot write to {self.path}. Name a file that can be written.")
        with _locked(self.path), self.opened("rwc"):
            yield

    @contextmanager
    def opened(self, mode: str = "rw", patience: float | None = None) -> Iterator[None]:
        self._db = _connect(_latest(self.path), mode, patience)
        try:
            yield
        finally:
            self._db.close()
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
        self.n_saved, self.due = 0, []

    def has_changed(self) -> bool:
        """Whether another writer has been here, or another copy has taken the file's place."""
        with _reading(self.path, self._db) as db:
            return not self._is_as_left(db)

    def _is_as_left(self, db: sqlite3.Connection) -> bool:
        if db.execute("PRAGMA application_id").fetchone()[0] != study_tables.APPLICATION_ID:
            raise self._moved()
        (revision,) = db.execute("SELECT value FROM study WHERE name = 'revision'").fetchone()
        return revision in self._revisions

    def _moved(self) -> OSError:
        if not self._revisions:
            return FileNotFoundError(
                f"{_spare(self.path)} holds a study whose file is gone. Rename it to that file, or"
                " delete it."
            )
        return FileNotFoundError(f"{self.path} was moved or deleted. Put it back, and try again.")

    def _overtaken(self) -> OSError:
        return OSError(f"Another process has written to {self.path} meanwhile. Let that end.")

    def is_due(self, call_seconds: float) -> bool:
        waited = time.perf_counter() - self._saved_at
        is_time = waited >= min(COMMIT_SPACING * self._commit_seconds, 1)
        return self.saves_every_call or call_seconds >= SLOW_CALL or is_time

    def save(self, evidence: Evidence, more: Write | None = None) -> None:
        """If a program keeps even readers out, the run goes on and its trials wait in memory."""
        try:
            self.write(evidence, more)
        except TimeoutError as error:
            warnings.warn(f"{error} The run goes on, and will try again.", stacklevel=2)

    def write(self, evidence: Evidence, more: Write | None = None) -> None:
        """Commit the unsaved records, what is `due`, and what `more` writes.

        SQLite cannot commit while a reader keeps its cursor open. A run may end meanwhile, so its
        commits then go to a copy, which takes the file's place as soon as it can.
        """
        if (spare := _spare(self.path)).exists() and self._switch(self.path):
            spare.unlink()
        try:
            self._commit(evidence, more)
        except TimeoutError:
            if spare.exists() or not self._switch(spare):
                raise
            self._commit(evidence, more)
            warnings.warn(LOCKED.format(self.path, spare.name), stacklevel=2)

    def _switch(self, path: Path) -> bool:
        """Copy the study to that file and go on there, unless either is locked."""

        def give_up(status: int, *_: int) -> None:
            if status == sqlite3.SQLITE_BUSY:
                raise sqlite3.OperationalError("locked")

        assert self._db is not None
        # A spare copy gets its name only when it is whole.
        target = path if path == self.path else path.with_name(f"{path.name}-part")
        try:
            with closing(_connect(target, "rwc", timeout=0.01)) as copy:
                copy.executescript("BEGIN EXCLUSIVE; ROLLBACK")
                self._db.backup(copy, progress=give_up)
        except sqlite3.Error:
            return False
        shutil.copymode(self.path, target)
        target.replace(path)
        self._db.close()
        self._db = _connect(path, "rw")
        return True

    def _commit(self, evidence: Evidence, more: Write | None) -> None:
        log, task = evidence.log, evidence.task
        rows, unwritten = np.flatnonzero(log.trials.serial > self.n_saved), set[str]()
        if not (len(rows) or self.due or more):
            return
        with self.transaction() as db:
            if not self._is_as_left(db):
                raise self._overtaken()
            if db.execute("PRAGMA user_version").fetchone()[0] < study_tables.VERSION:
                study_tables.upgrade(db, task)
            study_tables.write_facts(db, self.incidental)
            for write in self.due:
                write(db)
            if len(rows):
                unwritten = study_tables.write_trials(db, log, rows) - self._unwritten
                state = {} if self.keeps_state else {"state": "running"}
                study_tables.write_facts(db, state | {"n_trials": log.n_opened})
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
        assert db is not None
        self._revisions.add(revision)
        try:
            db.rollback()  # Ctrl-C may have left one open.
            db.execute("BEGIN IMMEDIATE")
            yield db
            study_tables.write_facts(db, {"revision": revision})
            db.commit()
        except sqlite3.Error as error:
            if not self.path.exists():
                raise self._moved() from error
            if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY_DBMOVED:
                raise self._overtaken() from error
            if _code(error) == sqlite3.SQLITE_BUSY:
                raise TimeoutError(
                    f"Cannot save to {self.path}, as another program keeps it locked. Close that"
                    " program."
                ) from error
            raise OSError(
                f"Cannot save to {self.path}: {error}. Free some space or mend the disk."
            ) from error
        finally:
            with suppress(sqlite3.Error):
                db.rollback()
            self._saved_at = time.perf_counter()
            self._commit_seconds = self._saved_at - began
        self._revisions = {revision}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_db": None, "_saved_at": 0.0}


def read_study(path: FilePath) -> Stored:
    """It needs no claim. It opens for writing only to undo a commit that a kill cut short."""
    path = Path(path)
    if not path.is_file() or path.stat().st_size == 0:
        raise NoStudy
    with closing(_connect(_latest(path), "rw")) as connection, _reading(path, connection) as db:
        return study_tables.read(db)


def as_uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so that of a network drive goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _spare(path: Path) -> Path:
    return path.with_name(f"{path.name}-spare")


def _latest(path: Path) -> Path:
    return _spare(path) if _spare(path).exists() and path.exists() else path


def _connect(path: Path, mode: str, timeout: float | None = None) -> sqlite3.Connection:
    address, timeout = f"{as_uri(path.resolve())}?mode={mode}", timeout or BUSY_SECONDS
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
        with suppress(OSError):
            os.close(os.open(beside, os.O_CREAT | os.O_EXCL, 0o666))
        inode = _inode(beside)
        with closing(_connect(beside, "rwc", timeout=0.01)) as lock:
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
                # Its last holder may just have removed it, and may have made another since.
                is_held = inode is not None and inode == _inode(beside)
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


def _inode(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_ino
    return None


def _code(error: BaseException) -> int:
    """SQLite's primary result code, which is the low byte of its extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
