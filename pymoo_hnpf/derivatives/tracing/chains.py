"""A stretch of arithmetic on single numbers, as a loop over time steps gives, as one operation.

Replaying such code is all overhead. In a chain each link costs one call of NumPy on the way out.
On the way back only *junctions* have adjoints: the inputs, and the results that are read twice or
from outside. The slopes along the paths between them are multiplied for all paths at once.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Array
from .operations import Elementwise, Operation

UNIT = 0  # This row of the slopes holds 1.
LONGEST_PATH = 8  # Each slope of a path takes a pass, however few paths are that long.


class Link(NamedTuple):
    """Rows count the chain's inputs first, and then the results of its links."""

    operation: Elementwise
    operands: tuple[int, ...]
    sloped: tuple[int, ...]  # the positions of the operands that get an adjoint


class Path(NamedTuple):
    start: int  # a junction
    slope: int  # the row that holds the product of the slopes so far
    length: int  # how many those are


class Chain(Operation):
    """Its one operand holds the inputs, and its result has a row for each link. Only the
    `exported` rows are read from outside."""

    def __init__(self, links: Sequence[Link], n_inputs: int, exported: Collection[int]) -> None:
        self.n_inputs, self.size = n_inputs, n_inputs + len(links)
        self.calls = [
            (link.operation.function, link.operands[0], (*link.operands, -1)[1], row)
            for row, link in enumerate(links, n_inputs)
        ]
        self._find_paths(links, exported)
        self.extra_cost = self.n_slopes

    def _find_paths(self, links: Sequence[Link], exported: Collection[int]) -> None:
        readers = Counter(link.operands[i] for link in links for i in link.sloped)
        junctions = {row: row for row in range(self.n_inputs)}
        kinds, levels = defaultdict(list), defaultdict(list)
        ends: list[tuple[Path, int]] = []
        into: dict[int, Path] = {}
        self.n_slopes = 1
        for row, link in reversed(list(enumerate(links, self.n_inputs))):
            path = into.get(row) or Path(junctions.setdefault(row, len(junctions)), UNIT, 0)
            for i in link.sloped:
                onward, operand = path, link.operands[i]
                if not link.operation.passes_on(i):
                    onward = Path(path.start, self.n_slopes, path.length + 1)
                    kinds[link.operation, i].append((onward.slope, row, *link.operands))
                    levels[path.length].append((onward.slope, path.slope))
                    self.n_slopes += 1
                inner = operand >= self.n_inputs and operand not in exported
                if inner and readers[operand] == 1 and onward.length < LONGEST_PATH:
                    into[operand] = onward
                else:
                    ends.append((onward, junctions.setdefault(operand, len(junctions))))
        self.kinds = {kind: np.array(rows).T for kind, rows in kinds.items()}
        self.levels = [np.array(levels[length]).T for length in range(1, len(levels))]
        self.junctions = np.array(list(junctions))
        # A junction's adjoint is whole once those of all later rows have been passed on.
        ends.sort(key=lambda end: -self.junctions[end[0].start])
        paths = [(path.start, end, path.slope) for path, end in ends]
        self.inner = [path for path in paths if path[1] >= self.n_inputs]
        self.inner_slopes = np.array([slope for *_, slope in self.inner], int)
        self.to_inputs = np.array([p for p in paths if p[1] < self.n_inputs], int).reshape(-1, 3).T
        self.input_sums = csr_array(
            (np.ones(count := self.to_inputs.shape[1]), (self.to_inputs[1], np.arange(count))),
            shape=(self.n_inputs, count),
        )

    def value(self, *operands: Array) -> Array:
        V = np.empty((self.size, operands[0].shape[1]))
        V[: self.n_inputs] = operands[0]
        rows = list(V)
        for function, a, b, result in self.calls:
            if b < 0:
                function(rows[a], out=rows[result])
            else:
                function(rows[a], rows[b], out=rows[result])
        return V[self.n_inputs :]

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        return self._pulled_back(adjoint, self._slopes(y, operands[0], False), np.multiply)

    def pull_back_carefully(
        self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]
    ) -> Array:
        return self._pulled_back(adjoint, self._slopes(y, operands[0], True), _careful_product)

    def _pulled_back(
        self, adjoint: Array, slopes: Array, times: Callable[[Array, Array], Array]
    ) -> Array:
        for onward, so_far in self.levels:
            slopes[onward] = times(slopes[onward], slopes[so_far])
        n, shape = self.n_inputs, (len(adjoint), adjoint.shape[2])
        A = np.zeros((len(self.junctions), *shape))
        A[n:] = adjoint.swapaxes(0, 1)[self.junctions[n:] - n]
        # NumPy takes three times as long over a short row if it has to broadcast.
        rows, factors = list(A.reshape(len(A), -1)), np.tile(slopes[self.inner_slopes], shape[0])
        for (start, end, slope), factor in zip(self.inner, factors, strict=True):
            rows[end] += rows[start] if slope == UNIT else times(rows[start], factor)
        starts, _, last = self.to_inputs
        parts = times(A[starts], slopes[last, None]).reshape(len(starts), prod(shape))
        return (self.input_sums @ parts).reshape(n, *shape).swapaxes(0, 1)

    def _slopes(self, y: Array, inputs: Array, careful: bool) -> Array:
        V, slopes = np.concatenate([inputs, y]), np.empty((self.n_slopes, y.shape[1]))
        slopes[UNIT] = 1
        for (operation, i), (rows, results, *operands) in self.kinds.items():
            slopes[rows] = operation.slope(i, V[results], [V[read] for read in operands], careful)
        return slopes


def _careful_product(a: Array, b: Array) -> Array:
    """Zero times an undefined slope is zero."""
    return np.where((a == 0) | (b == 0), 0, a * b)


def is_link(operation: Operation, shape: tuple[int, ...]) -> bool:
    single = isinstance(operation, Elementwise) and all(size == 1 for size in shape)
    return single and isinstance(operation.function, np.ufunc)  # type: ignore[attr-defined]
