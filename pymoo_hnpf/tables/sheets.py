"""Reads a pandas table of experiments, as people keep one or as `to_frame` wrote it."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from ..arrays import Array
from ..evaluation.populations import BOOKKEEPING
from ..task import Names, Outputs, Space, folded, listed
from ..trials import Cause, Origin, TrialState
from . import cells, headers
from .observations import Observations

# `to_frame("trials")` has these besides the problem's columns.
LOG_COLUMNS = "id", "state", "origin", "reason", "n_eval"
FRONT_COLUMNS = "certified", "residual"
STATES = {state.name.lower(): state for state in TrialState}
CAUSES = {TrialState.FAILED: Cause.MARKED_FAILED, TrialState.WITHDRAWN: Cause.BY_THE_USER}
SUMMARIES = {"total", "totals", "sum", "mean", "average", "median", "min", "max", "sd", "std"}
LISTED = 8  # This many cells fill about five lines of a message.


def is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


def read(
    table: Any, space: Space, names: Names, argument: str, told: bool = False
) -> tuple[Observations, list[str]]:
    """Also returns notes on what was passed over. A cell that cannot be used is an error."""
    labels, header, rows = _contents(table, argument)
    own = headers.places(header, names, _with_index(table, rows), argument)
    log, others = _other_columns(header, own, names, told)
    has_values = np.array([any(row[j] is not None for j in own) for row in rows], dtype=bool)
    remarks = [labels[i] for i in np.flatnonzero(~has_values) if set(map(str, rows[i])) != {"None"}]
    rows, labels = [rows[i] for i in np.flatnonzero(has_values)], labels[has_values]
    readers = _readers(space) + [_result] * names.outputs.size
    X, Y = np.split(_numbers(labels, header, rows, own, readers, argument), [names.n_var], axis=1)
    _refuse_summaries(labels, rows, others, argument)
    if "state" in log and log["state"] not in others:
        _numbers(labels, header, rows, [log["state"]], [_state], argument)
    sheet = Observations.of(labels, X, Y)
    for i, row in enumerate(rows):
        said = {name: row[j] for name, j in log.items() if row[j] is not None}
        _describe(sheet, i, said, {header[j]: row[j] for j in own[names.n_var :]})
        filled = {name: row[j] for j, name in others.items() if row[j] is not None}
        sheet.further[i] |= {name: cells.further_output(cell) for name, cell in filled.items()}
    note = f"{argument} has neither settings nor results in {listed_rows(remarks)}."
    return sheet, [note] * bool(remarks)


def _describe(sheet: Observations, i: int, said: dict[str, Any], results: dict[Any, Any]) -> None:
    """Fill in a row from its cells in the log's own columns, and from those of its results."""
    state, reason = STATES.get(folded(said.get("state", "")), TrialState.DONE), said.get("reason")
    if any(folded(cell) == "failed" for cell in results.values()):
        state = TrialState.FAILED
    if said.get("origin") == Origin.GRADIENT.name.lower() and np.isnan(sheet.Y[i]).all():
        state = TrialState.WITHDRAWN
    sheet.id[i], sheet.state[i] = _id(said.get("id")), state
    if state != TrialState.FAILED:
        sheet.gaps[i] = ", ".join(repr(title) for title, cell in results.items() if cell is None)
    elif np.isfinite(sheet.Y[i]).all():
        sheet.further[i]["as measured"], sheet.Y[i] = sheet.Y[i].copy(), np.nan
    if state in CAUSES:
        sheet.cause[i], sheet.note[i] = CAUSES[state], "" if reason is None else str(reason)
    elif state == TrialState.PENDING and reason is not None:
        sheet.further[i]["reason"] = str(reason)


def _state(cell: Any) -> float:
    if cell is not None and folded(cell) not in STATES:
        raise ValueError(f"is none of {', '.join(sorted(STATES))}")
    return 0


def settings(table: Any, space: Space, names: Names) -> Array:
    """Read only the variables, from every row of the table."""
    labels, header, rows = _contents(table, "X")
    names = Names(names.keys[: names.n_var], names.given[: names.n_var], Outputs(0, 0, 0))
    own = headers.places(header, names, _with_index(table, rows), "X")
    return _numbers(labels, header, rows, own, _readers(space), "X")


def _readers(space: Space) -> list[Any]:
    declared = list((space.declared or {}).values()) or [None] * space.n_var
    return [partial(cells.setting, space, *pair) for pair in enumerate(declared)]


def _contents(table: Any, argument: str) -> tuple[Array, list[Any], list[list[Any]]]:
    """The index, the header and the rows, with None for an empty cell."""
    labels, index = np.fromiter(table.index, object), table.index
    if any(name is not None for name in index.names):
        table = table.reset_index(allow_duplicates=True)
    elif table.size and index.dtype.kind == "f" and table.iloc[:, -1].isna().all():
        raise ValueError(
            f"The columns of {argument} seem shifted, as when each row of a file ends in a"
            " separator. Read it with index_col=False."
        )
    rows, is_empty = table.astype(object).to_numpy().tolist(), table.isna().to_numpy().tolist()
    for row, empty in zip(rows, is_empty, strict=True):
        for j, cell in enumerate(row):
            row[j] = None if empty[j] or (isinstance(cell, str) and not folded(cell)) else cell
    return labels, list(table.columns), rows


def _with_index(table: Any, rows: list[list[Any]]) -> list[list[Any]]:
    """Under a title of one cell, pandas takes the first columns for an index."""
    pairs = zip(table.index[: headers.TOP_ROWS], rows, strict=False)
    return [[*(label if isinstance(label, tuple) else [label]), *row] for label, row in pairs]


def _other_columns(
    header: list[Any], own: list[int], names: Names, told: bool
) -> tuple[dict[str, int], dict[int, str]]:
    """The places of the log's own columns, and the names of the further outputs.

    A sheet may have an ID or a State of its own. So they are the log's only if they are written as
    it writes them, or stand beside its n_eval. Any state can still say that a row has failed.
    """
    rest = {j: str(title).strip() for j, title in enumerate(header) if j not in own}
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


def _numbers(
    labels: Array,
    header: list[Any],
    rows: list[list[Any]],
    places: list[int],
    readers: list[Any],
    argument: str,
) -> Array:
    values, faults = np.empty((len(rows), len(places))), []
    for label, row, numbers in zip(labels, rows, values, strict=True):
        for i, (j, reader) in enumerate(zip(places, readers, strict=True)):
            try:
                numbers[i] = reader(row[j])
            except ValueError as fault:
                shown = "" if row[j] is None else f": {row[j]!r}"
                faults.append(f"row {label}, column {header[j]!r}{shown} {fault}")
    if faults:
        more = f"; and {len(faults) - LISTED} more" if len(faults) > LISTED else ""
        raise ValueError(
            f"{argument} has cells that cannot be used, so none of it was taken:"
            f" {'; '.join(faults[:LISTED])}{more}. Correct them, or remove their rows."
        )
    return values


def _refuse_summaries(labels: Array, rows: list[list[Any]], others: Any, argument: str) -> None:
    """A row of means below the data would pass for an experiment."""
    for words in [list(labels), *([row[j] for row in rows] for j in others)]:
        found = [
            i
            for i, word in enumerate(words)
            if isinstance(word, str) and folded(word).strip(":") in SUMMARIES
        ]
        if 0 < len(found) < len(rows) / 2 and found == list(range(found[0], len(rows))):
            raise ValueError(
                f"{argument} ends with a summary, {words[found[0]]!r} in row {labels[found[0]]}."
                " Remove such rows."
            )


def _result(cell: Any) -> float:
    return np.nan if cell is None or folded(cell) in ("failed", "nan") else cells.number(cell)


def _id(cell: Any) -> int:
    try:
        value = cells.number(cell)
    except ValueError:
        return -1
    return int(value) if value.is_integer() and 0 <= value < 2**53 else -1


def listed_rows(labels: Any, detail: Callable[[int], str] = lambda i: "") -> str:
    return listed([f"row {label}{detail(i)}" for i, label in enumerate(labels)], LISTED)


def listed_gaps(sheet: Observations) -> str:
    return listed_rows(sheet.label, lambda i: f" ({sheet.gaps[i]})")
