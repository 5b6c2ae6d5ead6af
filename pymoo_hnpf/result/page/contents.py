"""The page's data: a table by columns, what is known of each certificate, and the texts."""

import base64
import zlib
from typing import Any

import numpy as np
from pymoo.core.variable import Binary, Choice

from ...arrays import Array
from ...optimality.certificate import EXPLANATIONS, Status
from ...storage.contents import ResultData
from ...task import unique
from ...trials import TrialState
from ...trials.causes import without_commands
from ..binding import binding
from ..frames import as_cell
from ..progress import believed, hypervolumes, least_so_far
from .rows import Kind, Shown, shown

Json = dict[str, Any]
LONGEST_TEXT = 500  # The details of a point show about ten lines of a reason or a further output.


def contents(data: ResultData, share: float) -> Json:
    rows, front, others = shown(data, share)
    n_front, trials = int((rows.point >= 0).sum()), data.history.trials
    notes = [
        f"{drawn:,} of the {count:,} {what} are shown. res.to_frame({part}) has them all."
        for drawn, count, what, part in (
            (n_front, len(front), "points of the front", ""),
            (len(rows) - n_front, len(others), "other trials", '"trials"'),
        )
        if drawn < count
    ]
    return {
        "message": without_commands(data.message),
        "notes": notes,
        "totals": np.bincount(np.r_[front.kind, others.kind], minlength=len(Kind)).tolist(),
        "pending": int((trials.state == TrialState.PENDING).sum()),
        "columns": _columns(data, rows),
        "certificates": _certificates(data, rows.point[:n_front]),
        "progress": _progress(data),
    }


def _columns(data: ResultData, rows: Shown) -> list[Json]:
    history, names, space = data.history, data.task.names, data.task.space
    ids = np.r_[history.trials.id, -1][rows.trial]
    kinds = [kind.name.lower().replace("_", " ") for kind in Kind]
    declared = list((space.declared or {}).values()) or [None] * space.n_var
    columns, X = list[Json](), np.where(space.active(rows.X), rows.X, np.nan)
    for j, variable in enumerate(declared):
        labels = list(map(str, variable.options)) if isinstance(variable, Choice) else None
        if isinstance(variable, Binary) or (variable is None and space.dtype is bool):
            labels = ["False", "True"]
        bounds = [_finite(A[j]) for A in (space.lower, space.upper)]
        columns.append(_column("variable", X[:, j], labels) | {"bounds": bounds})
    roles = np.repeat(["objective", "inequality", "equality"], list(data.outputs.sizes.values()))
    columns += [_column(str(role), values) for role, values in zip(roles, rows.Y.T, strict=True)]
    for i in data.task.added.maximized:
        columns[space.n_var + i]["maximised"] = True
    # These are not called id and state, or the CSV would pass for answers to those trials.
    others = [("trial", _column("trial", np.where(ids < 0, np.nan, ids)))]
    others += [("status", _column("kind", rows.kind, kinds))]
    further = [history.further.get(id) or {} for id in ids.tolist()]
    reasons = [history.reasons[row] if row >= 0 else None for row in rows.trial.tolist()]
    if any(reasons):  # Those of an earlier release's file may hold command lines.
        others.append(("reason", _of_cells([own and without_commands(own) for own in reasons])))
    for name in sorted({name for own in further for name in own}, key=str):
        others.append((name, _of_cells([own.get(name) for own in further])))
    titles = unique([*map(str, names.titles), *(str(name) for name, _ in others)])
    columns += [column for _, column in others]
    return [column | {"name": title} for column, title in zip(columns, titles, strict=True)]


def _column(role: str, values: Array, labels: list[str] | None = None) -> Json:
    return {"role": role, "values": _packed(values), "labels": labels}


def _of_cells(cells: list[Any]) -> Json:
    """Numbers if they all are, and else texts."""
    cells = list(map(as_cell, cells))
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return _column("further", np.array(cells, dtype=float))
    texts = [None if cell is None else _shortened(str(cell)) for cell in cells]
    labels = sorted(set(texts) - {None}, key=str)
    place = {label: i for i, label in enumerate(labels)}
    codes = np.array(list(map(place.get, texts)), dtype=float)
    return _column("further", codes, list(map(str, labels)))


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "…"


def _packed(values: Array) -> str:
    """Doubles, so that the CSV has every digit."""
    return base64.b64encode(zlib.compress(values.astype("<f8").tobytes(), 1)).decode()


def _certificates(data: ResultData, points: Array) -> Json:
    """Of the first rows, which are the front's. Only the constraints that bind somewhere count."""
    verdicts, binds = data.sets.verdicts[points], binding(data)[points]
    first = data.task.space.n_var + data.outputs.n_obj
    return {
        "status": _column("status", verdicts.status, [EXPLANATIONS[status] for status in Status]),
        "residual": _column("residual", verdicts.residual.astype(np.float32)),
        "weights": [_column("weight", w.astype(np.float32)) for w in verdicts.weights.T],
        "constraints": [
            {
                "column": first + j,
                "binds": _column("binds", binds[:, j]),
                "price": _column("price", verdicts.multipliers[:, j].astype(np.float32)),
            }
            for j in np.flatnonzero(binds.any(axis=0)).tolist()
        ],
    }


def _progress(data: ResultData) -> Json:
    Y, outputs = data.history.evaluations.Y, data.outputs
    if not outputs.feasible(data.sets.Y).any():
        excess = np.where(np.isnan(Y[:, 0]), np.nan, outputs.excess(Y).sum(axis=1))
        name, (counts, values) = "least violation", least_so_far(data, excess)
    elif outputs.n_obj == 1:
        (sign,), (Y, is_eligible) = data.task.added.signs, believed(data)
        name = f"{'least' if sign > 0 else 'most'} {data.task.names.titles[data.task.space.n_var]}"
        counts, values = least_so_far(data, np.where(is_eligible, sign * Y[:, 0], np.nan))
        values = sign * values
    else:
        name, (counts, values) = "hypervolume", hypervolumes(data)
    return {"name": name, "counts": counts.tolist(), "values": list(map(_finite, values))}


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
