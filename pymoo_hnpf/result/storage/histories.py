"""The trial log among the arrays of an `.npz` file, from version 3 on."""

import warnings
from typing import Any

import numpy as np

from ...arrays import Array
from ...evaluation.log import Further, Origin, Trials, TrialState
from ...evaluation.outputs import Outputs
from ...evaluation.variables import Variables
from ..history import UNKNOWN_ORIGIN, History
from . import declarations
from .archive import Archive, expect

COUNTS = "id", "state", "origin", "n_eval"
UNWRITTEN = (
    "{} cannot hold the output {!r}, and leaves it out. Make it a number, a text or an array."
)


def packed(history: History, path: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """Entries for the header, and arrays. Further outputs of one name, type and shape share one."""
    arrays = {f"trials_{name}": getattr(history.trials, name) for name in ("X", "Y", *COUNTS)}
    reasons, groups = dict[str, list[int]](), dict[tuple, dict[int, Array]]()
    for id, reason in history.reasons.items():
        reasons.setdefault(reason, []).append(int(id))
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
    return header, arrays | {"evaluated": history.listed}


def _as_array(value: Any) -> Array | None:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "fiubcU" else None


def unpacked(archive: Archive, header: Any, variables: Variables, outputs: Outputs) -> History:
    X = archive.array("trials_X", (None, variables.n_var))
    declarations.check_points("trials_X", X, variables)
    Y, trials = archive.array("trials_Y", (len(X), outputs.size)), Trials.blank(len(X), 0, 0)
    trials.X, trials.Y = X, Y
    for name in COUNTS:
        setattr(trials, name, _integers(archive, f"trials_{name}", len(X)))
    expect(np.isin(trials.state, list(TrialState)).all(), "a trial has an unknown state")
    expect(np.isin(trials.origin, [*Origin, UNKNOWN_ORIGIN]).all(), "a trial has an unknown origin")
    listed = _integers(archive, "evaluated")
    expect(np.isin(listed, np.arange(len(X))).all(), "evaluated names a trial that is missing")
    expect(isinstance(header["reasons"], dict), "its reasons are malformed")
    reasons = {int(id): reason for reason, ids in header["reasons"].items() for id in ids}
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
