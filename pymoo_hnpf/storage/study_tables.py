"""The tables of a study's SQLite file, as docs/reference.md lists them.

A change to the format raises `VERSION` and keeps reading every earlier one. The names of the
states and origins are part of it.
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
from ..task.outputs import Outputs
from ..task.space import Space
from ..trials.log import Asked, Further, Origin, TrialLog, Trials, TrialState
from .archive import Refused, expect
from .layout import checked_outputs

FORMAT, VERSION = "pymoo-hnpf study", 1
APPLICATION_ID = int.from_bytes(b"HNPF")  # SQLite's header has this field to name a format.
MOST_COLUMNS = 900  # SQLite may be built for 999 parameters, so further numbers share one blob.
FOREIGN = "is not a study of pymoo-hnpf, and was left as it is. Name another file."
AS_JSON = "outputs", "variables", "implied_vtype", "overrules_vtype", "names", "at_most"
# These facts are missing from the earliest studies.
DEFAULTS = {"noisy": 0, "names": "[]", "at_most": "null", "known_constraints": None}
TABLES = {
    "study": "name TEXT PRIMARY KEY, value",
    "bounds": "variable INTEGER PRIMARY KEY, lower REAL, upper REAL, reach REAL",
    "trials": "id INTEGER PRIMARY KEY, state TEXT, origin TEXT, asked TEXT, n_eval INTEGER,"
    " submitted REAL, finished REAL, reason TEXT",
    "front": "status TEXT, residual REAL",
    "further": "trial INTEGER, name TEXT, value, PRIMARY KEY (trial, name)",
}
# The earliest studies lack this table.
MULTIPLIERS = "CREATE TABLE IF NOT EXISTS multipliers (point INTEGER PRIMARY KEY, prices, checksum)"


@dataclass(frozen=True)
class Study:
    """All that a file holds."""

    facts: dict[str, Any]
    outputs: Outputs
    bounds: Array  # lower, upper and reach, one under the other
    log: TrialLog
    front: Points


def create(db: Connection, space: Space, outputs: Outputs, facts: dict[str, Any]) -> None:
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {VERSION}")
    own = {"f": outputs.n_obj, "g": outputs.n_ieq, "h": outputs.n_eq, "x": space.n_var}
    numbers = {"trials": own, "front": own | {"w": outputs.n_obj}}
    for table, columns in TABLES.items():
        if table in numbers:
            names = [f"{key}{i + 1} REAL" for key, n in numbers[table].items() for i in range(n)]
            columns = ", ".join([columns, "checksum INTEGER, rest BLOB", *names[:MOST_COLUMNS]])
        db.execute(f"CREATE TABLE {table} ({columns})")
    write_facts(db, {"format": FORMAT, **facts})
    write_bounds(db, space)


def write_facts(db: Connection, facts: dict[str, Any]) -> None:
    cells = [json.dumps(value) if name in AS_JSON else value for name, value in facts.items()]
    db.executemany("REPLACE INTO study VALUES (?, ?)", zip(facts, cells, strict=True))


def write_bounds(db: Connection, space: Space) -> None:
    columns = [A.tolist() for A in (space.lower, space.upper, space.reach)]
    _insert(db, "bounds", [range(1, space.n_var + 1), *columns])


def write_trials(db: Connection, log: TrialLog, rows: Array) -> set[str]:
    """Returns the names of the further outputs that a file cannot hold."""
    trials, unwritten = log.trials[rows], set()
    ids = trials.id.tolist()
    kinds = (TrialState, trials.state), (Origin, trials.origin), (Asked, trials.asked)
    finished = np.where(trials.finished > 0, trials.finished, np.nan)
    columns = [ids, *(_names(*kind) for kind in kinds)]
    columns += [A.tolist() for A in (trials.n_eval, trials.submitted, finished)]
    columns.append(list(map(log.reasons.get, ids)))
    _insert(
        db,
        "trials",
        columns
        + _columns(np.column_stack([trials.Y[:, log.own_columns], trials.X]), _marks(trials)),
    )
    for id in ids if log.further else ():
        for name, value in (log.further.get(id) or {}).items():
            try:
                db.execute("REPLACE INTO further VALUES (?, ?, ?)", (id, name, _cell(value)))
            except (ValueError, TypeError, OverflowError, RuntimeError):
                unwritten.add(name)
    return unwritten


def write_front(db: Connection, X: Array, Y: Array, verdicts: Verdicts) -> None:
    db.execute("DELETE FROM front")
    marks = np.column_stack([verdicts.status, verdicts.residual])
    numbers = _columns(np.column_stack([Y, X, verdicts.weights]), marks)
    _insert(db, "front", [_names(Status, verdicts.status), verdicts.residual.tolist(), *numbers])
    db.execute(MULTIPLIERS)
    db.execute("DELETE FROM multipliers")
    rows = verdicts.multipliers.astype("<f8")
    _insert(
        db,
        "multipliers",
        [range(len(rows)), [row.tobytes() for row in rows], _checksums(rows, marks)],
    )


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
    array = np.asarray(value)
    if array.ndim == 0 and array.dtype.kind in "fiU":
        return array.item()
    np.save(stream := io.BytesIO(), array, allow_pickle=False)
    return stream.getvalue()


def check_format(db: Connection) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise Refused(FOREIGN)
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise Refused(
            f"has format version {version}, newer than the {VERSION} that this release reads."
            " Upgrade pymoo-hnpf."
        )
    present = db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    expect(version >= 1 and set(TABLES) <= {name for (name,) in present}, "a table is missing")


def read(db: Connection) -> Study:
    check_format(db)
    verdict = db.execute("PRAGMA quick_check(1)").fetchone()[0]
    expect(verdict == "ok", verdict)
    facts: dict[str, Any] = DEFAULTS | dict(db.execute("SELECT name, value FROM study"))
    facts |= {name: json.loads(facts[name]) for name in AS_JSON}
    pages, size = (db.execute(f"PRAGMA page_{word}").fetchone()[0] for word in ("count", "size"))
    outputs = checked_outputs(facts["outputs"], pages * size)
    rows = db.execute("SELECT lower, upper, reach FROM bounds ORDER BY variable").fetchall()
    bounds = np.array(rows, dtype=float).reshape(-1, 3).T
    log = _read_trials(db, outputs, len(rows))
    expect(len(log) == facts["n_trials"], "some trials are missing")
    return Study(facts, outputs, bounds, log, _read_front(db, outputs, len(rows)))


def _read_trials(db: Connection, outputs: Outputs, n_var: int) -> TrialLog:
    rows = db.execute("SELECT * FROM trials ORDER BY id").fetchall()
    columns, numbers = _split(rows, TABLES["trials"], outputs.size + n_var)
    ids, state, origin, asked, n_eval, submitted, finished, reasons, checksums = columns
    trials = Trials.blank(len(rows), n_var, outputs.size)
    trials.Y[:], trials.X[:] = np.split(numbers, [outputs.size], axis=1)
    trials.id[:], trials.n_eval[:], trials.saved[:] = ids, n_eval, True
    trials.state[:], trials.origin[:] = _codes(TrialState, state), _codes(Origin, origin)
    trials.asked[:], trials.submitted[:] = _codes(Asked, asked), submitted
    trials.finished[:] = np.nan_to_num(np.array(finished, dtype=float))
    expect(_checksums(numbers, _marks(trials)) == list(checksums), "a trial's values have changed")
    expect((trials.id == np.arange(len(rows))).all(), "some trials are missing")
    further: dict[int, Further | None] = {}
    for id, own in _read_further(db):
        further[id] = (further.get(id) or {}) | own
    has_reason = (trials.state > TrialState.DONE) | np.array(reasons, dtype=bool)
    return TrialLog.holding(
        trials, {id: str(reasons[id]) for id in trials.id[has_reason].tolist()}, further
    )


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
    multipliers = np.full((len(X), outputs.size - outputs.n_obj), np.nan)
    verdicts = Verdicts(
        _codes(Status, status), np.array(residual, dtype=float), weights, multipliers
    )
    marks = np.column_stack([verdicts.status, verdicts.residual])
    expect(_checksums(numbers, marks) == list(checksums), "the front's values have changed")
    if db.execute("SELECT name FROM sqlite_master WHERE name = 'multipliers'").fetchone():
        rows = db.execute("SELECT prices, checksum FROM multipliers ORDER BY point").fetchall()
        values = np.frombuffer(b"".join(prices for prices, _ in rows), "<f8")
        multipliers[:] = values.reshape(multipliers.shape)
        expect(_checksums(multipliers, marks) == [row[1] for row in rows], "a price has changed")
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
