"""The trial log among the arrays of an `.npz` file, around those of `res.evaluated`."""

import os
import warnings
from typing import Any

import numpy as np

from ..arrays import Array
from ..task import Space
from ..trials import (
    STALE_ORDER,
    UNKNOWN_ORIGIN,
    Cause,
    Evaluations,
    Further,
    History,
    Origin,
    Trials,
    TrialState,
)
from . import declarations
from .archive import Archive, expect

COUNTS = "id", "state", "origin", "n_eval"
UNWRITTEN = (
    "{} cannot hold the output {!r}, and leaves it out. Make it a number, a text or an array."
)


def packed(history: History, path: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """Entries for the header, and arrays. Further outputs of one name, type and shape share one."""
    trials = history.trials
    arrays = {f"evaluated_{name}": column for name, column in vars(history.evaluations).items()}
    arrays |= {f"trials_{name}": getattr(trials, name) for name in COUNTS}
    arrays["others_X"] = np.delete(trials.X, history.listed, 0)
    arrays["others_Y"] = np.delete(trials.Y, history.listed, 0)
    reasons, groups = dict[str, list[int]](), dict[tuple, dict[int, Array]]()
    for id, reason in zip(trials.id.tolist(), history.reasons, strict=True):
        if reason:
            reasons.setdefault(reason, []).append(id)
    unwritten = set[str]()
    for id, own in history.further.items():
        for name, value in (own or {}).items():
            if (array := _as_array(value)) is not None:
                groups.setdefault((str(name), array.dtype.kind, array.shape), {})[id] = array
            elif value is not None:
                unwritten.add(name)
    for name in unwritten:
        warnings.warn(UNWRITTEN.format(path, name), stacklevel=2)
    for i, group in enumerate(groups.values()):
        arrays[f"further_{i}_id"] = np.array(list(group))
        arrays[f"further_{i}"] = np.array(list(group.values()))
    header = {"reasons": reasons, "further": [name for name, _, _ in groups]}
    return header, arrays | {"evaluated_rows": history.listed}


def with_paths_as_texts(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(own, os.PathLike) for own in array.flat):
        return np.array(list(map(os.fspath, array.flat)), dtype=str).reshape(array.shape)
    return array


def _as_array(value: Any) -> Array | None:
    try:
        array = with_paths_as_texts(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "fiubcU" else None


def unpacked(archive: Archive, header: Any, space: Space, rows: Evaluations) -> History:
    others_X = archive.array("others_X", (None, space.n_var))
    declarations.check_points("others_X", others_X, space)
    others_Y = archive.array("others_Y", (len(others_X), rows.Y.shape[1]))
    listed, count = _integers(archive, "evaluated_rows", len(rows)), len(rows) + len(others_X)
    unlisted = np.setdiff1d(np.arange(count), listed)
    expect(len(unlisted) == len(others_X), "evaluated_rows disagrees with the trials")
    trials, order = Trials.blank(count, 0, 0), np.argsort(np.r_[listed, unlisted])
    trials.X, trials.Y = np.r_[rows.X, others_X][order], np.r_[rows.Y, others_Y][order]
    for name in COUNTS:
        setattr(trials, name, _integers(archive, f"trials_{name}", count))
    expect(np.isin(trials.state, list(TrialState)).all(), "a trial has an unknown state")
    expect(np.isin(trials.origin, [*Origin, UNKNOWN_ORIGIN]).all(), "a trial has an unknown origin")
    expect(isinstance(header["reasons"], dict), "its reasons are malformed")
    reasons = {int(id): reason for reason, ids in header["reasons"].items() for id in ids}
    trials.cause[np.isin(trials.id, list(reasons))] = Cause.UNRECORDED
    trials.cause[listed[rows.order == STALE_ORDER]] = Cause.STALE
    further: dict[int, Further | None] = {}
    for i, name in enumerate(header["further"]):
        expect(type(name) is str, "the name of a further output is no text")
        ids, values = _integers(archive, f"further_{i}_id").tolist(), archive[f"further_{i}"]
        for id, value in zip(ids, values.tolist() if values.ndim == 1 else values, strict=True):
            further[id] = (further.get(id) or {}) | {name: value}
    return History(trials, reasons, further, listed)


def _integers(archive: Archive, name: str, length: int | None = None) -> Array:
    array = archive.array(name, (length,), integers=True)
    expect(array.dtype != float, f"{name} holds {array.dtype}")
    return array
