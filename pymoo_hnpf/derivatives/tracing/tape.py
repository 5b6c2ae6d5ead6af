"""A recorded function, which gives the values and Jacobians of a whole batch in one pass.

Every number that the function computed has a slot, a row of one array with a column for each
point. Slots from 0 on hold the variables and then the results; a negative one is a constant.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .notes import Note, chained, pruned
from .operations import VANISHING, Elementwise, Operation

# Larger chunks fall out of the processor's cache; smaller ones repeat Python's overhead.
VALUES_PER_CHUNK = 1_500_000


class Operand(NamedTuple):
    """Either a `constant`, or the `key` of the rows to read. That gives them in their `shape`
    unless they are `flat`. A replay is mostly indexing, so all that is worked out beforehand."""

    shape: tuple[int, ...]
    constant: Array | None = None
    key: tuple[Any, ...] = ()
    flat: bool = False
    copies: bool = False  # whether reading makes a copy
    repeats: bool = False

    def read(self, V: Array) -> Array:
        if self.constant is not None:
            return self.constant
        return V[self.key].reshape(*self.shape, -1) if self.flat else V[self.key]

    def add_adjoint(self, A: Array, index: tuple[Any, ...], part: Array) -> None:
        if part.shape[1:-1] != self.shape:
            broadcast = tuple(axis + 1 for axis, size in enumerate(self.shape) if size == 1)
            part = part.sum(axis=broadcast, keepdims=True)
        if self.repeats:
            np.add.at(A, index, part)
        elif self.copies:
            A[index] += part
        else:
            view = A[index]
            view += part.reshape(view.shape) if self.flat else part


class Step(NamedTuple):
    operation: Operation
    operands: tuple[Operand, ...]
    result: Operand
    # Indices of adjoints, for those of the problem's outputs that have a slope in the result: its
    # own, and by position those of the operands that vary and in which it has a slope.
    adjoint: tuple[Any, ...]
    sloped: tuple[tuple[int, tuple[Any, ...]], ...]


class Tape:
    def __init__(self, notes: Sequence[Note], constants: Array, n_var: int, outputs: Array) -> None:
        """`outputs` are the slots of Y, and slot -1 - i holds `constants[i]`."""
        kept_notes = pruned(notes, outputs, notes[-1].slots.stop if notes else n_var)
        needed = chained(kept_notes, outputs)
        reads = [outputs, *(a for part in needed for a in part.operands if (a >= 0).any())]
        # A constant needs a row only where it stands in one array with numbers that vary.
        mixed = np.unique(np.concatenate([a[a < 0] for a in reads]))
        kept = np.concatenate([mixed, np.arange(n_var), *(part.result.ravel() for part in needed)])

        def operand(slots: Array, operation: Operation) -> Operand:
            if (slots < 0).all():
                # NumPy is twice as quick with a scalar as with an array that it must broadcast.
                scalar = slots.size == 1 and isinstance(operation, Elementwise)
                shape = () if scalar else (*slots.shape, 1)
                return Operand(slots.shape, constant=np.array(constants[~slots]).reshape(shape))
            return _rows(np.searchsorted(kept, slots))

        self.size, self.constants = len(kept), constants[~mixed][:, None]
        self.space = slice(len(mixed), len(mixed) + n_var)
        self.outputs = np.searchsorted(kept, outputs)
        self.steps = []
        for operation, slots, filled, dependants in needed:
            operands = tuple(operand(own, operation) for own in slots)
            result = operand(filled, operation)
            varying = (i for i, a in enumerate(operands) if a.constant is None)
            sloped = tuple(filter(operation.has_slope, varying)) if dependants.stop else ()
            adjoints = tuple((i, (dependants, *operands[i].key)) for i in sloped)
            own = (dependants, *result.key)
            self.steps.append(Step(operation, operands, result, own, adjoints))
        # What a point costs, as a number of elementwise values.
        extra = sum(part.operation.extra_cost for part in needed)
        self.cost = (self.size + extra) * (1 + len(outputs))
        self.has_ties = any(part.operation.has_ties() for part in kept_notes)

    def __call__(self, X: Array, careful: bool = False) -> tuple[Array, Array]:
        """Y[point, output] and J[point, output, variable].

        If `careful`, an undefined slope does not spread to outputs that do not depend on it.
        """
        Y = np.empty((len(X), len(self.outputs)))
        J = np.empty((*Y.shape, X.shape[1]))
        with np.errstate(all="ignore"):
            for rows in self._chunks(len(X), len(self.outputs)):
                V, seen = self._forward(X[rows])
                A = np.zeros((self.size, len(self.outputs), V.shape[1])).swapaxes(0, 1)
                A[np.arange(len(A)), self.outputs] = 1
                Y[rows], J[rows] = V[self.outputs].T, self._backward(self.steps, A, seen, careful)
        if careful:
            J[abs(J) < np.sqrt(VANISHING)] = 0
        return Y, J

    def gradients(self, X: Array, weights: Array) -> Array:
        """Those of weights·Y, at the cost of one output."""
        slopes = np.empty(X.shape)
        with np.errstate(all="ignore"):
            for rows in self._chunks(len(X), 1):
                V, seen = self._forward(X[rows])
                A = np.zeros((1, *V.shape))
                for slot, weight in zip(self.outputs, weights[rows].T, strict=True):
                    A[0, slot] += weight
                slopes[rows] = self._backward(self._steps_of_a_sum, A, seen, False)[:, 0]
        return slopes

    @cached_property
    def _steps_of_a_sum(self) -> list[Step]:
        def merged(index: tuple[Any, ...]) -> tuple[Any, ...]:
            return slice(None), *index[1:]

        return [
            step._replace(
                adjoint=merged(step.adjoint), sloped=tuple((i, merged(a)) for i, a in step.sloped)
            )
            for step in self.steps
        ]

    def _chunks(self, count: int, n_adjoints: int) -> list[slice]:
        size = max(1, VALUES_PER_CHUNK // (self.size * (1 + n_adjoints)))
        return [slice(start, start + size) for start in range(0, count, size)]

    def _forward(self, X: Array) -> tuple[Array, list[tuple[Array, list[Array]]]]:
        """All values, and each step's result and operands."""
        V, seen = np.empty((self.size, len(X))), []
        V[: len(self.constants)], V[self.space] = self.constants, X.T
        for operation, operands, result, _, _ in self.steps:
            y, values = result.read(V), [operand.read(V) for operand in operands]
            y[...] = operation.value(*values)
            seen.append((y, values))
        return V, seen

    def _backward(
        self, steps: list[Step], A: Array, seen: list[tuple[Array, list[Array]]], careful: bool
    ) -> Array:
        """`A` holds the adjoints, by [output, slot, point]."""
        for (operation, operands, result, own, sloped), (y, values) in zip(
            reversed(steps), reversed(seen), strict=True
        ):
            if not sloped:
                continue
            pull_back = operation.pull_back_carefully if careful else operation.pull_back
            adjoint = A[own].reshape(-1, *y.shape) if result.flat else A[own]
            for i, index in sloped:
                operands[i].add_adjoint(A, index, pull_back(i, adjoint, y, values))
        return A[:, self.space].transpose(2, 0, 1)


def _rows(rows: Array) -> Operand:
    """Evenly spaced rows become a slice, which reads without copying."""
    flat = rows.ravel()
    stride = int(flat[1] - flat[0]) if len(flat) > 1 else 1
    if rows.ndim == 0:
        return Operand((), key=(int(rows),))
    if len(flat) > 1 and (stride <= 0 or (np.diff(flat) != stride).any()):
        repeats = len(np.unique(flat)) < len(flat)
        return Operand(rows.shape, key=(rows,), copies=True, repeats=repeats)
    span, longest = slice(int(flat[0]), int(flat[-1]) + 1, stride), int(np.argmax(rows.shape))
    if rows.shape[longest] < len(flat):
        return Operand(rows.shape, key=(span,), flat=True)
    return Operand(rows.shape, key=tuple(span if i == longest else None for i in range(rows.ndim)))
