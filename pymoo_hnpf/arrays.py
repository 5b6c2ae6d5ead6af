"""Array helpers, and the tolerances and sizes that every layer shares."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]
Rng = np.random.Generator
FilePath = str | os.PathLike[str]

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # It keeps a divisor positive, and is eight decades above the smallest double.
# Three relative tolerances serve wherever a number only has to tell a value from its error.
ROUNDING = 1e-13  # This is what 450 roundings add up to, as in a long sum.
NEGLIGIBLE = 1e-9  # Linear algebra loses this much at a condition number of 5 million.
SINGLE_ROUNDING = 1e-6  # This is what 8 roundings add up to in single precision.
VALUES_PER_BATCH = 4_000_000  # Work is split so that no array takes over 32 MB.
VALUES_IN_CACHE = 250_000  # These take 2 MB, the size of a core's second-level cache.
# The most points that are compared with each other; all their pairs fit into one batch.
COMPARED_POINTS = 1500
# The points that stand for a larger set; a share measured on them is right within 5% (2 sigma).
SAMPLED_POINTS = 400
MEMORY = 20  # A running mean stands for about this many values, so a share is right within 0.2.
NEIGHBOURS = 6  # In a plane, six points surround a seventh.


class Rows:
    """Base of a dataclass whose fields are arrays with one row per point."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        columns = vars(self).values()
        if isinstance(rows, np.ndarray) and rows.ndim == 1:  # `take` is four times as quick
            rows = rows.nonzero()[0] if rows.dtype == bool else rows
            return type(self)(*[column.take(rows, 0) for column in columns])
        return type(self)(*[column[rows] for column in columns])

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)

    def copy(self) -> Self:
        return type(self)(*[column.copy() for column in vars(self).values()])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        filled = [part for part in parts if len(part)] or [parts[0]]
        if len(filled) == 1:
            return filled[0]
        return cls(*map(np.concatenate, zip(*[vars(p).values() for p in filled], strict=True)))


def norm(A: Array) -> Array:
    """Euclidean length along the last axis."""
    return np.sqrt(dot(A, A))


def dot(A: Array, B: Array) -> Array:
    """Inner product along the last axis."""
    return np.vecdot(A, B)


def ranges(A: Array) -> Array:
    """The range of each column. NumPy is ten times as quick along rows that are long."""
    columns = np.ascontiguousarray(A.T)
    return columns.max(axis=1) - columns.min(axis=1)


def apply(M: Array, v: Array) -> Array:
    """One matrix-vector product per point."""
    return (M @ v[:, :, None])[:, :, 0]


def combine(weights: Array, M: Array) -> Array:
    """One weighted sum of the matrix's rows per point."""
    return (weights[:, None, :] @ M)[:, 0, :]


def running_mean(mean: Any, values: Array) -> Any:
    return (MEMORY * mean + values.sum(axis=0)) / (MEMORY + len(values))


def one_blas_thread() -> AbstractContextManager:
    """On small matrices BLAS's threads only wait for each other, at worst a hundred times as long
    when a simulator keeps the cores busy."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
