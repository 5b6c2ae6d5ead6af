"""A stretch of arithmetic on single numbers, as a loop over time steps gives, as one operation.

Replaying such code is all overhead. In a chain each link costs one call of NumPy on the way out and
one or two on the way back, as the partial derivatives are computed for all links of a kind at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .operations import Elementwise, Operation


class Link(NamedTuple):
    """Rows count the chain's inputs first, and then the results of its links."""

    operation: Elementwise
    operands: tuple[int, ...]
    sloped: tuple[int, ...]  # the positions of the operands that get an adjoint


class Chain(Operation):
    """Its one operand holds the inputs, and its result has a row for each link."""

    def __init__(self, links: Sequence[Link], n_inputs: int) -> None:
        self.n_inputs, self.size = n_inputs, n_inputs + len(links)
        self.calls = [
            (link.operation.function, link.operands[0], (*link.operands, -1)[1], row)
            for row, link in enumerate(links, n_inputs)
        ]
        # An edge leads from a result to an operand, by the slope in that row; by none if it is 1.
        self.edges: list[tuple[int, int, int]] = []
        kinds = defaultdict(list)
        for row, link in reversed(list(enumerate(links, n_inputs))):
            for i in link.sloped:
                slope = -1 if link.operation.passes_on(i) else len(self.edges)
                self.edges.append((row, link.operands[i], slope))
                if slope >= 0:
                    kinds[link.operation, i].append((slope, row, *link.operands))
        self.kinds = {kind: np.array(rows).T for kind, rows in kinds.items()}
        self.extra_cost = len(self.edges)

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
        A, slopes = self._adjoints(adjoint), self._slopes(y, operands[0], careful=False)
        rows = list(A)
        for result, operand, slope in self.edges:
            rows[operand] += rows[result] if slope < 0 else rows[result] * slopes[slope]
        return A[: self.n_inputs].swapaxes(0, 1)

    def pull_back_carefully(
        self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]
    ) -> Array:
        A, slopes = self._adjoints(adjoint), self._slopes(y, operands[0], careful=True)
        for result, operand, slope in self.edges:
            part = A[result]
            if slope >= 0:
                part = np.where((part == 0) | (slopes[slope] == 0), 0, part * slopes[slope])
            A[operand] += part
        return A[: self.n_inputs].swapaxes(0, 1)

    def _adjoints(self, adjoint: Array) -> Array:
        A = np.zeros((self.size, len(adjoint), adjoint.shape[2]))
        A[self.n_inputs :] = adjoint.swapaxes(0, 1)
        return A

    def _slopes(self, y: Array, inputs: Array, careful: bool) -> Array:
        V, slopes = np.concatenate([inputs, y]), np.empty((len(self.edges), y.shape[1]))
        for (operation, i), (edges, results, *operands) in self.kinds.items():
            slopes[edges] = operation.slope(i, V[results], [V[rows] for rows in operands], careful)
        return slopes


def is_link(operation: Operation, shape: tuple[int, ...]) -> bool:
    single = isinstance(operation, Elementwise) and all(size == 1 for size in shape)
    return single and isinstance(operation.function, np.ufunc)  # type: ignore[attr-defined]
