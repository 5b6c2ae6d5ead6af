"""The tables of a study's SQLite file, as docs/reference/files.md lists them.

A change to the format raises `VERSION` and keeps reading every earlier one. The names of the
states, origins and causes are part of it. A new row of the `study` table needs no new version. If
a release that ignored it would give wrong results, its name must be listed under `needs`.
"""

import io
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from sqlite3 import Connection
from typing import Any

import numpy as np

from ..arrays import Array
from ..front.points import Points
from ..optimality.certificate import Status, Verdicts
from ..task import Outputs, Space, Task
from ..trials import Asked, Cause, Further, Origin, Replaced, TrialLog, Trials, TrialState
from . import version_1
from .archive import Refused, expect
from .histories import with_paths_as_texts
from .layout import checked_outputs

FORMAT, VERSION = "pymoo-hnpf study", 2
APPLICATION_ID = int.from_bytes(b"HNPF")  # SQLite's header has this field to name a format.
MOST_COLUMNS = 900  # SQLite may be built for 999 parameters, so further numbers share one blob.
FOREIGN = "is not a study of pymoo-hnpf, and was left as it is. Name another file."
AS_JSON = (
    "outputs",
    "variables",
    "implied_vtype",
    "overrules_vtype",
    "names",
    "at_most",
    "needs",
    "declared",
)
# Version 1 may lack these facts.
DEFAULTS = {"noisy": 0, "names": "[]", "at_most": "null", "known_constraints": None, "needs": "[]"}
DEFAULTS |= {"declared": "{}", "candidates": None, "candidates_checksum": None}
TRIAL = "state TEXT, origin TEXT, asked TEXT, n_eval INTEGER, submitted REAL, finished REAL"
TABLES = {
    "study": "name TEXT PRIMARY KEY, value",
    "bounds": "variable INTEGER PRIMARY KEY, lower REAL, upper REAL, reach REAL",
    "trials": f"id INTEGER PRIMARY KEY, {TRIAL}, reason TEXT",
    "front": "status TEXT, residual REAL",
    "further": "trial INTEGER, name TEXT, value, PRIMARY KEY (trial, name)",
}
# Version 1 lacks these tables, though its later files have `multipliers`.
LATER_TABLES = {
    "multipliers": "point INTEGER PRIMARY KEY, prices, checksum",
    "replaced": f"id INTEGER, {TRIAL}, reason TEXT",
    "rulings": "trial INTEGER PRIMARY KEY, cause TEXT",
}


@dataclass(frozen=True)
class Stored:
    facts: dict[str, Any]
    outputs: Outputs
    bounds: Array  # It has the lower ones, the upper ones and the reach.
    log: TrialLog
    rulings: dict[int, int]  # They say by id which trials the repair or the known constraints bar.
    front: Points


def create(db: Connection, task: Task, facts: dict[str, Any]) -> None:
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    _create_tables(db, task, TABLES | LATER_TABLES)
    write_facts(db, {"format": FORMAT, "state": "running", "n_trials": 0, "needs": [], **facts})
    write_bounds(db, task.space)


def upgrade(db: Connection, task: Task) -> None:
    """Upgrade a file of version 1. It is read again, as the memory may hold only a part of it."""
    stored = read(db)
    _create_tables(db, task, LATER_TABLES)
    _insert_trials(db, "trials", stored.log.trials, stored.log.trials.reasons(stored.log.notes))
    write_rulings(db, stored.rulings)


def _create_tables(db: Connection, task: Task, tables: dict[str, str]) -> None:
    """Two columns are added last, so that a new file and an upgraded one have the same order."""
    outputs = task.added.own
    own = {"f": outputs.n_obj, "g": outputs.n_ieq, "h": outputs.n_eq, "x": task.space.n_var}
    numbers = {"trials": own, "replaced": own, "front": own | {"w": outputs.n_obj}}
    for table, columns in tables.items():
        if table in numbers:
            names = [f"{key}{i + 1} REAL" for key, n in numbers[table].items() for i in range(n)]
            columns = ", ".join([columns, "checksum INTEGER, rest BLOB", *names[:MOST_COLUMNS]])
        db.execute(f"CREATE TABLE {'IF NOT EXISTS ' * (table == 'multipliers')}{table} ({columns})")
    for table in "trials", "replaced":
        db.execute(f"ALTER TABLE {table} ADD COLUMN sheet INTEGER")
        db.execute(f"ALTER TABLE {table} ADD COLUMN cause TEXT")
    db.execute(f"PRAGMA user_version = {VERSION}")


def write_facts(db: Connection, facts: dict[str, Any]) -> None:
    cells = [json.dumps(value) if name in AS_JSON else value for name, value in facts.items()]
    db.executemany("REPLACE INTO study VALUES (?, ?)", zip(facts, cells, strict=True))


def write_bounds(db: Connection, space: Space) -> None:
    columns = [A.tolist() for A in (space.lower, space.upper, space.reach)]
    _insert(db, "bounds", [range(1, space.n_var + 1), *columns])


def write_trials(db: Connection, log: TrialLog, rows: Array) -> set[str]:
    """Returns the names of the further outputs that a file cannot hold."""
    trials, unwritten = log.trials[rows], set()
    _insert_trials(db, "trials", trials, trials.reasons(log.notes))
    (n_written,) = db.execute("SELECT count(*) FROM replaced").fetchone()
    for earlier, reasons in log.replaced:
        if (n_written := n_written - len(earlier)) < 0:
            _insert_trials(db, "replaced", earlier, reasons)
    for id in trials.id.tolist() if log.further else ():
        for name, value in (log.further.get(id) or {}).items():
            try:
                db.execute("REPLACE INTO further VALUES (?, ?, ?)", (id, name, _cell(value)))
            except (ValueError, TypeError, OverflowError, RuntimeError):
                unwritten.add(name)
    return unwritten


def write_rulings(db: Connection, rulings: dict[int, int], ids: Array | None = None) -> None:
    """They replace those of the trials with these `ids`, or else all."""
    if ids is None:
        db.execute("DELETE FROM rulings")
    else:
        db.executemany("DELETE FROM rulings WHERE trial = ?", zip(ids.tolist(), strict=True))
    _insert(db, "rulings", [rulings, _names(Cause, np.array(list(rulings.values())))])


def write_front(db: Connection, front: Points) -> None:
    db.execute("DELETE FROM front")
    marks = np.column_stack([front.status, front.residual])
    numbers = _columns(np.column_stack([front.Y, front.X, front.weights]), marks)
    _insert(db, "front", [_names(Status, front.status), front.residual.tolist(), *numbers])
    db.execute("DELETE FROM multipliers")
    rows = np.c_[front.multipliers, front.bound_multipliers(front.X.shape[1])].astype("<f8")
    prices = [row.tobytes() for row in rows]
    _insert(db, "multipliers", [range(len(rows)), prices, _checksums(rows, marks)])


def _insert_trials(db: Connection, table: str, trials: Trials, reasons: list[str | None]) -> None:
    kinds = (TrialState, trials.state), (Origin, trials.origin), (Asked, trials.asked)
    finished = np.where(trials.finished > 0, trials.finished, np.nan)
    columns = [trials.id.tolist(), *(_names(*kind) for kind in kinds)]
    columns += [A.tolist() for A in (trials.n_eval, trials.submitted, finished)]
    numbers = _columns(np.column_stack([trials.Y, trials.X]), _marks(trials))
    since_version_2 = trials.sheet.tolist(), _names(Cause, trials.cause)
    _insert(db, table, [*columns, reasons, *numbers, *since_version_2])


def _insert(db: Connection, table: str, columns: list[Any]) -> None:
    places = ", ".join("?" * len(columns))
    db.executemany(f"REPLACE INTO {table} VALUES ({places})", zip(*columns, strict=True))


def _names(kind: type[IntEnum], codes: Array) -> list[str]:
    names = {int(member): member.name.lower() for member in kind}
    return [names[code] for code in codes.tolist()]


def _marks(trials: Trials) -> Array:
    return np.column_stack([trials.id, trials.n_eval, trials.state == TrialState.DONE])


def _columns(numbers: Array, marks: Array) -> list[Any]:
    """The checksum, the blob, and a column for each of the first numbers. NaN becomes NULL."""
    rest = [row.tobytes() or None for row in numbers[:, MOST_COLUMNS:].astype("<f8")]
    return [_checksums(numbers, marks), rest, *numbers[:, :MOST_COLUMNS].T.tolist()]


def _checksums(numbers: Array, marks: Array) -> list[int]:
    """SQLite checks the structure of its pages, but not the values in them."""
    A = np.column_stack([numbers, marks])
    A = np.ascontiguousarray(np.where(np.isnan(A), np.nan, A + 0.0), "<f8")
    return list(map(zlib.crc32, A))


def _cell(value: Any) -> Any:
    """A number or a text as it is, and anything else as the bytes of an `.npy` file."""
    array = with_paths_as_texts(value)
    if array.ndim == 0 and array.dtype.kind in "fiU":
        return array.item()
    np.save(stream := io.BytesIO(), array, allow_pickle=False)
    return stream.getvalue()


def _checked_version(db: Connection) -> int:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise Refused(FOREIGN)
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise Refused(
            f"has format version {version}, newer than the {VERSION} that this release reads."
            " Upgrade pymoo-hnpf."
        )
    present = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    wanted = TABLES | (LATER_TABLES if version > 1 else {})
    expect(version >= 1 and set(wanted) <= {name for (name,) in present}, "a table is missing")
    return version


def read(db: Connection) -> Stored:
    version = _checked_version(db)
    verdict = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    expect(verdict == "ok", verdict)
    facts: dict[str, Any] = DEFAULTS | dict(db.execute("SELECT name, value FROM study"))
    facts |= {name: json.loads(facts[name]) for name in AS_JSON}
    if facts["needs"]:
        raise Refused(f"needs {facts['needs']}, which this release lacks. Upgrade pymoo-hnpf.")
    pages, size = (db.execute(f"PRAGMA page_{word}").fetchone()[0] for word in ("count", "size"))
    outputs = checked_outputs(facts["outputs"], pages * size)
    rows = db.execute("SELECT lower, upper, reach FROM bounds ORDER BY variable").fetchall()
    bounds = np.array(rows, dtype=float).reshape(-1, 3).T
    trials, reasons = _read_trials(db, "trials", outputs, len(rows), version)
    expect(np.array_equal(trials.id, np.arange(facts["n_trials"])), "some trials are missing")
    if version == 1:
        rulings, replaced = version_1.add_causes(trials, reasons), []
    else:
        pairs = db.execute("SELECT trial, cause FROM rulings").fetchall()
        rulings = {id: Cause[name.upper()].value for id, name in pairs}
        replaced = [Replaced(*_read_trials(db, "replaced", outputs, len(rows), version))]
    notes = {id: str(reasons[id]) for id in np.flatnonzero(trials.cause).tolist()}
    further: dict[int, Further | None] = {}
    for id, own in _read_further(db):
        further[id] = (further.get(id) or {}) | own
    log, front = TrialLog(trials, notes, further, replaced), _read_front(db, outputs, len(rows))
    return Stored(facts, outputs, bounds, log, rulings, front)


def _read_trials(
    db: Connection, table: str, outputs: Outputs, n_var: int, version: int
) -> tuple[Trials, list[Any]]:
    rows = db.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()
    columns, numbers = _split(rows, TABLES["trials"], outputs.size + n_var)
    ids, state, origin, asked, n_eval, submitted, finished, reasons, checksums = columns
    trials = Trials.blank(len(rows), n_var, outputs.size)
    trials.Y[:], trials.X[:] = np.split(numbers, [outputs.size], axis=1)
    trials.id[:], trials.n_eval[:] = ids, n_eval
    trials.state[:], trials.origin[:] = _codes(TrialState, state), _codes(Origin, origin)
    trials.asked[:], trials.submitted[:] = _codes(Asked, asked), submitted
    trials.finished[:] = np.nan_to_num(np.array(finished, dtype=float))
    if version > 1:
        trials.sheet[:] = [row[-2] for row in rows]
        trials.cause[:] = _codes(Cause, [row[-1] for row in rows])
    expect(_checksums(numbers, _marks(trials)) == list(checksums), "a trial's values have changed")
    return trials, reasons


def _read_further(db: Connection) -> Iterator[tuple[int, Further]]:
    for id, name, value in db.execute("SELECT trial, name, value FROM further"):
        if isinstance(value, bytes):
            value = np.lib.format.read_array(io.BytesIO(value), allow_pickle=False)[()]
        yield id, {name: np.nan if value is None else value}


def _read_front(db: Connection, outputs: Outputs, n_var: int) -> Points:
    rows = db.execute("SELECT * FROM front ORDER BY rowid").fetchall()
    width = outputs.size + n_var
    (status, residual, checksums), numbers = _split(rows, TABLES["front"], width + outputs.n_obj)
    Y, X, weights = np.split(numbers, [outputs.size, width], axis=1)
    codes, residual, m = (
        _codes(Status, status),
        np.array(residual, float),
        Y.shape[1] - outputs.n_obj,
    )
    marks, prices = np.column_stack([codes, residual]), np.full((len(X), m), np.nan)
    expect(_checksums(numbers, marks) == list(checksums), "the front's values have changed")
    if db.execute("SELECT name FROM sqlite_master WHERE name = 'multipliers'").fetchone():
        rows = db.execute("SELECT prices, checksum FROM multipliers ORDER BY point").fetchall()
        values = np.frombuffer(b"".join(own for own, _ in rows), "<f8").copy()
        # Those of the bounds follow those of the constraints, except in earlier files.
        prices = values.reshape(len(X), m if len(values) == prices.size else m + n_var)
        expect(_checksums(prices, marks) == [row[1] for row in rows], "a price has changed")
    verdicts = Verdicts.of(codes, residual, weights, prices[:, :m], prices[:, m:])
    return Points.raw(X, Y, outputs.n_obj).judged(verdicts)


def _split(rows: list[Any], declared: str, width: int) -> tuple[list[Any], Array]:
    """The declared columns with the checksum, and the numbers."""
    first, wide = declared.count(",") + 3, min(width, MOST_COLUMNS)
    numbers = np.array([row[first : first + wide] for row in rows], dtype=float)
    rest = np.frombuffer(b"".join(row[first - 1] or b"" for row in rows), "<f8")
    blocks = numbers.reshape(len(rows), wide), rest.reshape(len(rows), width - wide)
    return [[row[i] for row in rows] for i in range(first - 1)], np.column_stack(blocks)


def _codes(kind: type[IntEnum], names: list[str]) -> Array:
    codes = {member.name.lower(): int(member) for member in kind}
    return np.array([codes[name] for name in names], dtype=np.int8)
