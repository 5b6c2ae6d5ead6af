"""The rows of a table, where only those may be evaluated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import VALUES_PER_BATCH, Array, dot
from .features import Features
from .space import Space


@dataclass(frozen=True, eq=False)
class Candidates:
    X: Array
    columns: dict[str, Array]  # These are the table's other columns, with None for an empty cell.
    whole: "Candidates | None" = None  # This is the list before any rows were left out.

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Array) -> "Candidates":
        return replace(self, X=self.X[rows], columns={k: A[rows] for k, A in self.columns.items()})

    def find(self, X: Array) -> Array:
        """The first row of each point, or -1."""
        (keys, order), wanted = self._sorted, _keys(X)
        rows = order[keys.searchsorted(wanted).clip(0, len(keys) - 1)]
        return np.where((self.X[rows] == X).all(axis=1), rows, -1)

    def distinct(self) -> "Candidates":
        return self[self.find(self.X) == np.arange(len(self))]

    def further_at(self, X: Array) -> list[dict[str, Any]]:
        each = self.columns.items()
        rows = self.find(X).tolist()
        return [{k: A[i] for k, A in each if i >= 0 and A[i] is not None} for i in rows]

    def nearest(self, X: Array, space: Space) -> Array:
        rows, features = self.find(X), Features.of(space, logarithms=False)
        if len(lacking := np.flatnonzero(rows < 0)):
            U = features(self.X).astype(np.float32)
            sizes = dot(U, U) / 2
            for part in np.array_split(lacking, 1 + len(lacking) * len(U) // VALUES_PER_BATCH):
                rows[part] = (sizes - features(X[part]).astype(np.float32) @ U.T).argmin(axis=1)
        return self.X[rows]

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        order = np.argsort(keys := _keys(self.X), kind="stable")
        return keys[order], order


def _keys(X: Array) -> Array:
    rows = np.ascontiguousarray(X + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
