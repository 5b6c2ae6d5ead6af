"""Every point that was evaluated or given, with its outputs as the problem returned them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Rows

# Beyond either limit the older half is thinned out, so that memory stays under about 100 MB.
MOST_POINTS, MOST_NUMBERS = 100_000, 5_000_000
GROWTH = 4  # of the room for rows; what is not yet filled takes no memory
GIVEN = 0
STALE = -1  # given to a run whose own evaluations contradicted what it was given


@dataclass
class Evaluations(Rows):
    X: Array
    Y: Array
    order: Array  # the count of evaluations at which each came in, or else GIVEN or STALE


class Archive:
    """It only grows, and an interrupted batch does not undo it: no paid value is lost."""

    def __init__(self, n_var: int, n_outputs: int) -> None:
        self.capacity = min(MOST_POINTS, MOST_NUMBERS // (n_var + n_outputs))
        self._rows = Evaluations(np.empty((0, n_var)), np.empty((0, n_outputs)), np.empty(0, int))
        self._size = 0
        self._index: dict[bytes, int] = {}

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> Evaluations:
        """A view that later additions leave as it is."""
        return self._rows[: self._size]

    def find(self, keys: list[bytes]) -> Array:
        """The row of each point, or -1."""
        get = self._index.get
        return np.array([get(key, -1) for key in keys], dtype=int)

    def unseen(self, X: Array) -> Array:
        """The indices of the rows that are new, and the first of their kind."""
        return self._unseen(keys_of(X))

    def _unseen(self, keys: list[bytes]) -> Array:
        if self.lacks_all(keys):
            return np.arange(len(keys))
        first = dict(zip(keys[::-1], range(len(keys) - 1, -1, -1), strict=True))
        return np.sort([i for key, i in first.items() if key not in self._index]).astype(int)

    def lacks_all(self, keys: list[bytes]) -> bool:
        """Whether the points are all new and distinct, as they mostly are."""
        return self._index.keys().isdisjoint(keys) and len(set(keys)) == len(keys)

    def add(self, X: Array, Y: Array, order: Array) -> None:
        """Of a point's values the first is kept, unless it failed and a later one did not."""
        keys = keys_of(X)
        new = self._unseen(keys)[-self.capacity :]
        if len(new) == len(X):
            return self._append(Evaluations(X, Y, order), keys)
        self._append(Evaluations(X, Y, order)[new], [keys[i] for i in new])
        rows = self.find(keys)
        mended = (rows >= 0) & np.isfinite(Y).all(axis=1)
        mended[mended] = ~np.isfinite(self._rows.Y[rows[mended]]).all(axis=1)
        self._rows.Y[rows[mended]] = Y[mended]

    def _append(self, new: Evaluations, keys: list[bytes]) -> None:
        if self._size + len(new) > self.capacity:
            # Halving the older rows each time keeps some of every stage of the run.
            room, old = (self.capacity - len(new)) * 3 // 4, self.rows
            recent = np.arange(len(old) - room // 2, len(old))
            early = np.linspace(0, len(old) - room // 2, room // 2, endpoint=False).astype(int)
            self._restore(old[np.r_[early, recent]])
        end = self._size + len(new)
        if end > len(self._rows):
            room = min(GROWTH * end, max(end, self.capacity))
            columns = vars(self._rows).values()
            larger = Evaluations(*[np.empty((room, *A.shape[1:]), A.dtype) for A in columns])
            larger[: self._size], self._rows = self.rows, larger
        self._rows[self._size : end] = new
        self._index.update(zip(keys, range(self._size, end), strict=True))
        self._size = end

    def _restore(self, rows: Evaluations) -> None:
        self._rows, self._size = rows, len(rows)
        self._index = {key: i for i, key in enumerate(keys_of(rows.X))}

    def __getstate__(self) -> Any:
        return self.capacity, self.rows

    def __setstate__(self, state: Any) -> None:
        self.capacity = state[0]
        self._restore(state[1])


def keys_of(X: Array) -> list[bytes]:
    """Equal for equal points. Adding zero makes -0.0 into 0.0."""
    rows = np.ascontiguousarray(X + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()
