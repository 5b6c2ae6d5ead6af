"""Reads a table of experiments, as people keep one or as `to_frame` wrote it."""

import re
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from ..arrays import Array
from ..evaluation.populations import BOOKKEEPING
from ..task import Candidates, folded, listed
from ..task.names import Names
from ..task.space import Space
from ..task.task import Task
from ..trials.causes import Cause
from ..trials.log import Origin, TrialState
from . import cells
from .cells import Numbers
from .files import Grid, sheets_of
from .headers import Header, misaligned
from .observations import Observations, TableFile
from .summaries import Labels, summaries

# `to_frame("trials")` has these besides the problem's columns.
LOG_COLUMNS = "id", "state", "origin", "reason", "n_eval"
FRONT_COLUMNS = "certified", "residual"
STATES = {state.name.lower(): state for state in TrialState}
CAUSES = {TrialState.FAILED: Cause.MARKED_FAILED, TrialState.WITHDRAWN: Cause.BY_THE_USER}
LISTED = 8  # This many cells fill about five lines of a message.
UNIT = re.compile(r"[\s(\[]([^\s\d()\[\]][^\s()\[\]]*)[)\]\s]*$")
LOOKS_MEASURED = re.compile(r"\W*\d|failed$|pending$")
PASSED_OVER = "{} has {} in {}, which was passed over. If that is a run, tell it by itself."
DOUBTFUL = (
    "{} has a label that may mark a summary in {}, but the numbers do not show which. Remove a row"
    " that sums up others, and label one that is a run as the others are."
)
STILL_ACTIVE = "{} leaves {!r} empty in {}, where it is active. Fill it in, or correct only_if."
INACTIVE = " If a variable is empty where it has no effect, declare that with only_if=."
AS_UTF_8 = " If their letters look wrong, save the file as UTF-8."
PASS_THE_PATH = " If pandas has misread a file, pass the file's path instead."


@dataclass
class Sheet:
    """The rows below the header. Those of a file have the numbers that a spreadsheet shows."""

    header: list[Any]
    labels: list[Any]
    rows: list[list[Any]]
    places: list[int]  # These are the columns of the task's names.
    argument: str
    is_a_file: bool

    @classmethod
    def of(cls, table: Any, names: Names, count: int, argument: str) -> "Sheet":
        """The pandas table or `TableFile` must have the first `count` of the names."""
        titles, keys = names.titles[:count], names.keys[:count]
        if is_a_file := isinstance(table, TableFile):
            grid, header = _find_sheet(table, titles, keys)
            labels: list[Any] = list(range(1, len(grid.rows) + 1))
        else:
            grid, labels = _grid_of(table, argument), ["header", *table.index]
            header = Header.best_of(grid.rows, titles, keys)
        places = header.checked_places(titles, argument, AS_UTF_8 if is_a_file else PASS_THE_PATH)
        labels, rows = labels[header.row + 1 :], grid.rows[header.row + 1 :]
        width = header.width_above(rows)
        for fault, is_so in misaligned(header, rows, grid.separator).items():
            if any(is_so):
                raise ValueError(fault.format(argument, listed_rows(compress(labels, is_so))))
        rows = [row[:width] + [""] * (width - len(row)) for row in rows]
        return cls(header.cells[:width], labels, rows, places, argument, is_a_file)

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers.of(row[j] for row in self.rows for j in self.places)

    def each(self, function: Callable[[Any], Any], dtype: type) -> Array:
        """What the function makes of every cell in the task's columns."""
        made = [[function(row[j]) for j in self.places] for row in self.rows]
        return np.array(made, dtype=dtype).reshape(len(self.rows), len(self.places))

    def strip_units(self, is_numeric: Array) -> None:
        """A cell may repeat the unit that its header ends with, as "50 g" does in "Resin (g)"."""
        for j in compress(self.places, is_numeric):
            if unit := UNIT.search(str(self.header[j])):
                repeated = re.compile(rf"(?<=\d)\s*{re.escape(unit[1])}\s*$")
                for row in self.rows:
                    row[j] = repeated.sub("", row[j]) if isinstance(row[j], str) else row[j]

    def keep(self, is_kept: Any) -> list[Any]:
        """Drop the other rows, and return their labels."""
        dropped = list(compress(self.labels, np.logical_not(is_kept)))
        self.labels = list(compress(self.labels, is_kept))
        self.rows = list(compress(self.rows, is_kept))
        return dropped

    def values(self, places: list[int], readers: list[Callable[[Any], float]]) -> Array:
        values, faults = np.empty((len(self.rows), len(places))), []
        for label, row, numbers in zip(self.labels, self.rows, values, strict=True):
            for i, (j, reader) in enumerate(zip(places, readers, strict=True)):
                try:
                    numbers[i] = reader(row[j])
                except ValueError as fault:
                    shown = "" if cells.is_empty(row[j]) else f": {reprlib.repr(row[j])}"
                    faults.append(f"row {label}, column {self.header[j]!r}{shown} {fault}")
        if faults:
            more = f"; and {len(faults) - LISTED} more" if len(faults) > LISTED else ""
            hint = INACTIVE * any(fault.endswith(" is empty") for fault in faults)
            raise ValueError(
                f"{self.argument} has cells that cannot be used, so none of it was taken:"
                f" {'; '.join(faults[:LISTED])}{more}. Correct them, or remove their rows.{hint}"
            )
        return values

    def settings(self, space: Space, n_results: int = 0) -> tuple[Array, Array]:
        """Those of each row, and that many results. An inactive variable may be blank."""
        readers = [cells.setting_reader(space, j, self.numbers) for j in range(space.n_var)]
        for child, _, _ in space.conditions:
            readers[child] = partial(_unless_blank, readers[child])
        values = self.values(self.places, readers + [self.result] * n_results)
        X = space.at_rest(values[:, : space.n_var])
        for j in np.flatnonzero(np.isnan(X).any(axis=0)).tolist():
            rows = listed_rows(compress(self.labels, np.isnan(X[:, j])))
            raise ValueError(STILL_ACTIVE.format(self.argument, self.header[self.places[j]], rows))
        return X, values[:, space.n_var :]

    def result(self, cell: Any) -> float:
        is_a_mark = isinstance(cell, str) and folded(cell) in ("failed", "pending")
        return np.nan if is_a_mark or cells.is_empty(cell) else self.numbers(cell)


def _unless_blank(reader: Callable[[Any], float], cell: Any) -> float:
    try:
        return reader(cell)
    except ValueError:
        if cells.is_empty(cell):
            return np.nan
        raise


def settings(table: Any, task: Task) -> Array:
    """Read only the variables, from every row of the table."""
    return Sheet.of(table, task.names, task.space.n_var, "X").settings(task.space)[0]


def candidates(table: Any, task: Task) -> Candidates:
    """Any results in the table are left out, as only a trial has those."""
    space, names = task.space, task.names
    sheet = Sheet.of(table, names, space.n_var, "candidates=")
    sheet.keep([not all(map(cells.is_empty, row)) for row in sheet.rows])
    results = set(map(folded, [*names.titles[space.n_var :], *names.keys[space.n_var :]]))
    numbers, columns = sheet.numbers if sheet.is_a_file else None, {}
    log, others = _other_columns(sheet.header, sheet.places, names, False)
    others |= (
        {} if "n_eval" in log else {j: f"{name}_" for name, j in log.items() if j not in others}
    )
    for j, name in others.items():
        if folded(name) not in results:
            each = (None if row[j] is None or row[j] == "" else row[j] for row in sheet.rows)
            columns[name] = np.fromiter(
                (cells.further_output(own, numbers) for own in each), object
            )
    return Candidates(sheet.settings(space)[0], columns)


def read(table: Any, task: Task, argument: str, is_told: bool) -> tuple[Observations, list[str]]:
    """The experiments, and notes on what was passed over. An unusable cell is an error."""
    n_var, sheet = task.space.n_var, Sheet.of(table, task.names, len(task.names.keys), argument)
    log, others = _other_columns(sheet.header, sheet.places, task.names, is_told)
    is_numeric = np.r_[~task.space.coded, np.ones(task.added.own.size, dtype=bool)]
    sheet.strip_units(is_numeric)
    dropped = {"neither settings nor results": _drop_texts(sheet, is_numeric, task.space)}
    dropped["a summary of other rows"] = _drop_summaries(sheet, is_numeric, others, log.get("id"))
    notes = [
        PASSED_OVER.format(argument, what, listed_rows(rows)) for what, rows in dropped.items()
    ]
    X, Y = sheet.settings(task.space, task.added.own.size)
    if "state" in log and log["state"] not in others:
        sheet.values([log["state"]], [_state])
    told = Observations.of(np.fromiter(sheet.labels, object), X, Y)
    numbers = sheet.numbers if sheet.is_a_file else None
    for i, row in enumerate(sheet.rows):
        said = {name: row[j] for name, j in log.items() if not cells.is_empty(row[j])}
        _describe(told, i, said, [row[j] for j in sheet.places[n_var:]])
        for j, name in others.items():
            if row[j] is not None and str(row[j]).strip():
                told.further[i][name] = cells.further_output(row[j], numbers)
    return told, list(compress(notes, dropped.values()))


def listed_rows(labels: Any) -> str:
    return listed([f"row {label}" for label in labels], LISTED)


def _find_sheet(file: TableFile, titles: list[Any], keys: Any) -> tuple[Grid, Header]:
    tried: list[tuple[Grid, Header]] = []
    found: dict[str, tuple[Grid, Header]] = {}
    for name, grids in sheets_of(file.path, file.content).items():
        for grid in grids:
            tried.append((grid, header := Header.best_of(grid.rows, titles, keys)))
            if header.n_found == len(titles):
                found |= {name: tried[-1]} if any(map(any, grid.rows[header.row + 1 :])) else {}
                break
    if len(found) > 1:
        raise ValueError(
            f"{file.path} has the columns on several sheets: {listed(list(found), LISTED)}. Pass"
            " one, as pd.read_excel(path, sheet_name=...) gives it."
        )
    nothing: tuple[Grid, Header] = Grid([]), Header.best_of([], titles, keys)
    return max(list(found.values()) or tried, key=lambda own: own[1].n_found, default=nothing)


def _grid_of(table: Any, argument: str) -> Grid:
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    elif table.size and table.iloc[:, -1].isna().all() and table.index.dtype.kind == "f":
        raise ValueError(f"The columns of {argument} seem shifted.{PASS_THE_PATH}")
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return Grid([list(table.columns), *rows])


def _drop_texts(sheet: Sheet, is_numeric: Array, space: Space) -> list[Any]:
    """Drop empty rows, units, repeated headers and remarks. Returns the labels of the remarks."""
    sheet.keep([not all(map(cells.is_empty, row)) for row in sheet.rows])
    is_filled = ~sheet.each(cells.is_empty, bool)
    is_measured = sheet.each(lambda cell: bool(LOOKS_MEASURED.match(folded(cell))), bool)
    is_text = ~is_measured[:, is_numeric].any(axis=1)
    is_heading = (sheet.each(str, str) == [str(sheet.header[j]) for j in sheet.places]).all(axis=1)
    is_heading &= is_text
    has_numbers = np.isfinite(sheet.each(sheet.numbers.or_nan, float)[:1, is_numeric]).any(axis=1)
    is_heading[:1] |= (is_filled & ~is_measured)[:1, is_numeric].any(axis=1) & ~has_numbers
    # If all variables are choices, a row without numbers may be an experiment that has no results.
    needed = np.setdiff1d(np.arange(space.n_var), [own.child for own in space.conditions])
    is_remark = (
        is_text & ~is_heading & (is_numeric[needed].any() | (is_filled.sum(axis=1) < len(needed)))
    )
    remarks = list(compress(sheet.labels, is_remark))
    sheet.keep(~(is_remark | is_heading))
    return remarks


def _drop_summaries(
    sheet: Sheet, is_numeric: Array, others: dict[int, str], id_place: int | None
) -> list[Any]:
    """Returns their labels. A row with a trial's id is never one."""
    values = np.where(is_numeric, sheet.each(sheet.numbers.or_nan, float), np.nan)
    is_a_word = np.isnan(values) & is_numeric & ~sheet.each(cells.is_empty, bool)
    words = np.where(is_a_word, sheet.each(str, object), "").T.tolist()
    columns = [Labels(own, is_leading=True, is_own=False) for own in (sheet.labels, *words)]
    for j, name in others.items():
        own = [row[j] for row in sheet.rows]
        columns.append(Labels(own, j < min(sheet.places), is_own=not name.startswith("Unnamed")))
    is_free = np.array([id_place is None or _id(row[id_place]) < 0 for row in sheet.rows], bool)
    is_summary, is_doubtful = summaries(values, columns)
    if doubtful := list(compress(sheet.labels, is_doubtful & is_free)):
        raise ValueError(DOUBTFUL.format(sheet.argument, listed_rows(doubtful)))
    return sheet.keep(~(is_summary & is_free))


def _describe(told: Observations, i: int, said: dict[str, Any], results: list[Any]) -> None:
    """Fill in a row from its cells in the log's own columns, and from those of its results."""
    state, reason = STATES.get(_word(said.get("state", "")), TrialState.DONE), said.get("reason")
    if any(folded(cell) == "failed" for cell in results):
        state = TrialState.FAILED
    elif state == TrialState.DONE and any(folded(cell) == "pending" for cell in results):
        state = TrialState.PENDING
    if said.get("origin") == Origin.GRADIENT.name.lower() and np.isnan(told.Y[i]).all():
        state = TrialState.WITHDRAWN
    told.id[i], told.state[i] = _id(said.get("id")), state
    if state != TrialState.FAILED:
        told.is_missing[i] = np.isnan(told.Y[i])
    elif np.isfinite(told.Y[i]).all():
        told.further[i]["as measured"], told.Y[i] = told.Y[i].copy(), np.nan
    if state in CAUSES:
        told.cause[i], told.note[i] = CAUSES[state], "" if reason is None else str(reason)
    elif state == TrialState.PENDING and reason is not None:
        told.further[i]["reason"] = str(reason)


def _word(state: Any) -> str:
    """People also write "fail", or "failed - cracked"."""
    text = folded(state)
    return (
        "failed" if text.startswith("fail") else "withdrawn" if text.startswith("withdr") else text
    )


def _state(cell: Any) -> float:
    if not cells.is_empty(cell) and _word(cell) not in STATES:
        raise ValueError(f"is none of {', '.join(sorted(STATES))}")
    return 0


def _id(cell: Any) -> int:
    value = Numbers(frozenset(".,")).or_nan(cell)
    return int(value) if value.is_integer() and 0 <= value < 2**53 else -1


def _other_columns(
    header: list[Any], own: list[int], names: Names, told: bool
) -> tuple[dict[str, int], dict[int, str]]:
    """The places of the log's own columns, and the names of the further outputs.

    A sheet may have an ID or a State of its own. So they are the log's only if they are written as
    it writes them, or stand beside its n_eval. Any state can still say that a row has failed.
    """
    rest = {
        j: str(title).strip() or f"Unnamed: {j}" for j, title in enumerate(header) if j not in own
    }
    loose = {folded(title).rstrip("_"): j for j, title in reversed(rest.items())}
    exact = {title.rstrip("_") for title in rest.values()}
    is_a_log = "n_eval" in loose or {"id", "state"} <= exact
    ours = list(LOG_COLUMNS) if is_a_log else ["id"] * (told and "id" in exact)
    if set(FRONT_COLUMNS) <= loose.keys():
        ours += [*FRONT_COLUMNS, *(f"w{i + 1}" for i in range(names.outputs.n_obj))]
        ours += map(folded, names.of_multipliers)
    log = {name: loose[name] for name in ours if name in loose}
    others, reserved = {}, {*dir(Individual()), *BOOKKEEPING} - {"rank"}
    for j, title in rest.items():
        while title in reserved:  # pymoo would take a column "CV" for the point's violation
            title += "_"
        if j not in log.values():
            others[j] = title
            reserved.add(title)
    return log | ({"state": loose["state"]} if "state" in loose else {}), others
