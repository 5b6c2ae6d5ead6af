"""How both kinds of file hold directions, logarithms, steps and conditions, and a study its
candidates. Variables and objectives are named by their columns, and options by their codes."""

import io
import json
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..task import Candidates, Declared, Names, Space, Task
from .archive import Archive

Saved = dict[str, Any]
REMEMBERED = "maximize", "at_least", "log", "steps", "only_if"


def describe(task: Task) -> Saved:
    """It is empty if nothing is declared, as in an earlier release's file."""
    space, conditions = task.space, sorted(task.space.conditions, key=lambda own: own.child)
    saved = {
        "maximize": list(task.added.maximized),
        "at_least": task.added.caps_as_given()["at_least"],
        "log": list(space.logarithmic),
        "steps": [[j, grid.step] for j, grid in sorted(space.grids.items())],
        "only_if": [[j, list(map(list, sorted(own.items()))), rest] for j, own, rest in conditions],
        "offered": list(map(list, sorted(space.offered.items()))),
        "architecture": space.is_architecture,
        "listed": space.is_listed,
    }
    return {name: value for name, value in saved.items() if value}


def recalled(given: Declared, saved: Saved, space: Space, names: Names) -> Declared:
    """The `given` options, with the saved ones in place of those that were not given."""
    titles, objectives = names.titles, names.titles[names.n_var :]

    def values(j: int, codes: list[float]) -> list[Any]:
        return [
            space.choices[j].options[int(code)] if j in space.choices else code for code in codes
        ]

    conditions = saved.get("only_if", [])
    own: Saved = {
        "maximize": [objectives[i] for i in saved.get("maximize", [])],
        "at_least": saved.get("at_least"),
        "log": [titles[j] for j in saved.get("log", [])],
        "steps": {titles[j]: step for j, step in saved.get("steps", [])},
        "only_if": {
            titles[child]: {titles[j]: values(j, codes) for j, codes in parents}
            for child, parents, _ in conditions
        },
    }
    lacking = {name: own[name] for name in REMEMBERED if own[name] and getattr(given, name) is None}
    resting = {child: value for child, _, value in conditions}
    return replace(given, resting=resting or given.resting, **lacking)


def contradiction(saved: Saved, task: Task) -> str | None:
    """What the task declares otherwise. It may add logarithms and steps, as they leave the meaning
    of every trial as it is."""
    now, earlier = describe(task), recalled(Declared(), saved, task.space, task.names)
    for name in "maximize", "log", "steps", "only_if":
        old, new = saved.get(name, []), now.get(name, [])
        if old != new and not (name in ("log", "steps") and all(own in new for own in old)):
            was = getattr(earlier, name)
            return f"has {name}={was!r}" if was else f"was begun without {name}="
    return None


def packed(candidates: Candidates) -> bytes:
    candidates = candidates.whole or candidates
    columns = {name: cells.tolist() for name, cells in candidates.columns.items()}
    text = json.dumps(columns, default=str).encode()
    np.savez(stream := io.BytesIO(), X=candidates.X, columns=np.frombuffer(text, np.uint8))
    return stream.getvalue()


def unpacked(content: bytes, n_var: int) -> Candidates:
    archive = Archive(io.BytesIO(content))
    columns = json.loads(archive["columns"].tobytes())
    cells = {name: np.fromiter(own, object) for name, own in columns.items()}
    return Candidates(archive.array("X", (None, n_var)), cells)


def checksum(candidates: Candidates | None) -> int | None:
    if candidates is None:
        return None
    candidates = candidates.whole or candidates
    cells = repr([(name, own.tolist()) for name, own in candidates.columns.items()])
    return zlib.crc32(cells.encode(), zlib.crc32(candidates.X.tobytes()))
