"""The page's table, by columns."""

import base64
import zlib
from collections import defaultdict
from typing import Any

import numpy as np
from pymoo.core.variable import Binary, Choice

from ...arrays import Array
from ...storage.contents import ResultData
from ...task import listed, unique
from ...task.variables import numbers_of
from ...trials.causes import without_commands
from ...trials.twins import keys_of
from ..frames import as_cell
from ..progress import doubts
from .rows import Kind, Shown

Json = dict[str, Any]
LONGEST_TEXT = 500  # The details of a point show about ten lines of a reason or a further output.
NAMED_BREACHES = 3
NO_DOUBT = 1e-4  # A smaller share of a value lies beyond the five digits that are shown.


def columns(data: ResultData, rows: Shown) -> list[Json]:
    """The variables and the outputs come first, in the problem's order."""
    history, space, titles = data.history, data.task.space, list(map(str, data.task.names.titles))
    X = np.where(space.active(rows.X), rows.X, np.nan)
    own = [_variable(data, j, X[:, j]) for j in range(space.n_var)]
    roles = np.repeat(["objective", "inequality", "equality"], list(data.outputs.sizes.values()))
    own += [column(str(role), values) for role, values in zip(roles, rows.Y.T, strict=True)]
    for i in data.task.added.maximized:
        own[space.n_var + i]["maximised"] = True
    ids = np.r_[history.trials.id, -1][rows.trial]
    kinds = [kind.name.lower().replace("_", " ") for kind in Kind]
    # These are not called id and state, or the CSV would pass for answers to those trials.
    others = [("trial", column("trial", np.where(ids < 0, np.nan, ids)))]
    others += [("status", column("kind", rows.kind, kinds))]
    if any(reasons := _reasons(data, rows)):
        others.append(("reason", _of_cells("reason", reasons)))
    further = [history.further.get(id) or {} for id in ids.tolist()]
    for name in sorted({name for each in further for name in each}, key=str):
        others.append((str(name), _of_cells("further", [each.get(name) for each in further])))
    others += _uncertainties(data, rows) if data.task.noisy else []
    titles = unique([*titles, *(name for name, _ in others)])
    own += [other for _, other in others]
    return [each | {"name": title} for each, title in zip(own, titles, strict=True)]


def column(role: str, values: Array, labels: list[str] | None = None) -> Json:
    """It holds doubles, so that the CSV has every digit."""
    packed = base64.b64encode(zlib.compress(values.astype("<f8").tobytes(), 1)).decode()
    return {"role": role, "values": packed, "labels": labels}


def finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _variable(data: ResultData, j: int, values: Array) -> Json:
    space = data.task.space
    declared = list(space.declared.values())[j] if space.declared else None
    if isinstance(declared, Choice) and (levels := numbers_of(declared)) is not None:
        codes = np.nan_to_num(values, nan=-1).astype(int)
        return column("variable", np.r_[levels, np.nan][codes]) | {
            "levels": sorted(levels.tolist())
        }
    if isinstance(declared, Choice):
        return column("variable", values, list(map(str, declared.options)))
    if isinstance(declared, Binary) or (declared is None and space.dtype is bool):
        return column("variable", values, ["False", "True"])
    bounds = [finite(space.lower[j]), finite(space.upper[j])]
    return column("variable", values) | {"bounds": bounds, "log": j in space.logarithmic}


def _reasons(data: ResultData, rows: Shown) -> list[str | None]:
    """Why each failed, or which constraints it breaks."""
    outputs, names, logged = data.outputs, data.task.names, [*data.history.reasons, None]
    # Those of an earlier release's file may hold command lines.
    reasons = [logged[row] and without_commands(logged[row]) for row in rows.trial.tolist()]
    excess, titles = outputs.excess(rows.Y), names.titles[names.n_var + outputs.n_obj :]
    is_broken = (outputs.violation(rows.Y) > 0) & (rows.kind == Kind.INFEASIBLE)[:, None]
    for row in np.flatnonzero(is_broken.any(axis=1)):
        broken = np.flatnonzero(is_broken[row])
        broken = broken[np.argsort(-excess[row, broken])]
        texts = [f"{titles[j]} by {excess[row, j]:.3g}" for j in broken]
        reasons[row] = f"It breaks {listed(texts, NAMED_BREACHES)}."
    return reasons


def _uncertainties(data: ResultData, rows: Shown) -> list[tuple[str, Json]]:
    """For each noisy output, two deviations of each estimate and the design's own measurements."""
    names, trials, own = data.task.names, data.history.trials, defaultdict(list)
    doubt = doubts(data, rows.X, rows.Y)
    doubt[rows.point < 0] = np.nan
    for key, row in zip(keys_of(trials.X[data.history.listed]), data.history.listed, strict=True):
        own[key].append(row)
    measured = [
        own[key] * (point >= 0)
        for key, point in zip(keys_of(rows.X), rows.point.tolist(), strict=True)
    ]
    found = []
    for j in np.flatnonzero((doubt > NO_DOUBT * abs(rows.Y)).any(axis=0)).tolist():
        each = ([y for y in trials.Y[own_rows, j] if np.isfinite(y)] for own_rows in measured)
        texts = ["; ".join(f"{y:.5g}" for y in values) or None for values in each]
        title, place = names.titles[names.n_var + j], {"of": names.n_var + j}
        found.append((f"{title} ±", column("doubt", doubt[:, j]) | place))
        found.append((f"{title} measured", _of_cells("measured", texts) | place))
    return found


def _of_cells(role: str, cells: list[Any]) -> Json:
    """Numbers if they all are, and else texts."""
    cells = list(map(as_cell, cells))
    if all(cell is None or type(cell) in (int, float) for cell in cells):
        return column(role, np.array(cells, dtype=float))
    texts = [None if cell is None else _shortened(str(cell)) for cell in cells]
    labels = sorted(set(texts) - {None}, key=str)
    place = {label: i for i, label in enumerate(labels)}
    return column(role, np.array(list(map(place.get, texts)), dtype=float), list(map(str, labels)))


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "…"
