"""A recorded function, which gives the values and Jacobians of a whole batch in one pass.

Every number that the function computed has a slot, a row of one array with a column for each
point. Slots from 0 on hold the variables and then the results; a negative one is a constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .operations import VANISHING, Operation

# Larger chunks fall out of the processor's cache; smaller ones repeat Python's overhead.
VALUES_PER_CHUNK = 1_500_000


class Note(NamedTuple):
    """An operation as it was recorded: the slots that it read, and the first that it filled."""

    operation: Operation
    operands: tuple[Array, ...]
    start: int
    shape: tuple[int, ...]

    @property
    def slots(self) -> slice:
        return slice(self.start, self.start + prod(self.shape))


@dataclass(frozen=True)
class Operand:
    """Either a `constant`, or the `rows` to read."""

    shape: tuple[int, ...]
    constant: Array | None = None
    rows: slice | Array | None = None
    repeats: bool = False

    def read(self, V: Array) -> Array:
        if self.constant is not None:
            return self.constant
        return V[self.rows].reshape(*self.shape, -1)

    def add_adjoint(self, A: Array, part: Array) -> None:
        if part.shape[1:-1] != self.shape:
            broadcast = tuple(axis + 1 for axis, size in enumerate(self.shape) if size == 1)
            part = part.sum(axis=broadcast)
        part = part.reshape(len(A), -1, A.shape[2])
        if self.repeats:
            np.add.at(A, (slice(None), self.rows), part)  # type: ignore[arg-type]
        else:
            A[:, self.rows] += part


class Step(NamedTuple):
    operation: Operation
    operands: tuple[Operand, ...]
    result: Operand
    outputs: slice  # those of the problem's outputs that have a slope in the result
    sloped: tuple[int, ...]  # the operands that vary, and in which the result has a slope


class Tape:
    def __init__(self, notes: Sequence[Note], constants: Array, n_var: int, outputs: Array) -> None:
        """`outputs` are the slots of Y, and slot -1 - i holds `constants[i]`."""
        needed = _needed(notes, outputs, notes[-1].slots.stop if notes else n_var)
        reads = [outputs, *(a for note, _ in needed for a in note.operands if (a >= 0).any())]
        # A constant needs a row only where it stands in one array with numbers that vary.
        mixed = np.unique(np.concatenate([a[a < 0] for a in reads]))
        filled = (np.arange(note.slots.start, note.slots.stop) for note, _ in needed)
        kept = np.concatenate([mixed, np.arange(n_var), *filled])

        def operand(slots: Array) -> Operand:
            if (slots < 0).all():
                return Operand(slots.shape, constant=constants[~slots][..., None])
            return _rows(np.searchsorted(kept, slots))

        self.size, self.constants = len(kept), constants[~mixed][:, None]
        self.variables = slice(len(mixed), len(mixed) + n_var)
        self.outputs = np.searchsorted(kept, outputs)
        self.steps = []
        for note, dependants in needed:
            operands = tuple(map(operand, note.operands))
            varying = (i for i, a in enumerate(operands) if a.constant is None)
            sloped = tuple(filter(note.operation.has_slope, varying)) if dependants.stop else ()
            result = operand(np.arange(note.slots.start, note.slots.stop).reshape(note.shape))
            self.steps.append(Step(note.operation, operands, result, dependants, sloped))

    def __call__(self, X: Array, careful: bool = False) -> tuple[Array, Array]:
        """Y[point, output] and J[point, output, variable].

        If `careful`, an undefined slope does not spread to outputs that do not depend on it.
        """
        Y = np.empty((len(X), len(self.outputs)))
        J = np.empty((*Y.shape, X.shape[1]))
        chunk = max(1, VALUES_PER_CHUNK // (self.size * (1 + len(self.outputs))))
        with np.errstate(all="ignore"):
            for start in range(0, len(X), chunk):
                rows = slice(start, start + chunk)
                V, operands = self._forward(X[rows])
                Y[rows], J[rows] = V[self.outputs].T, self._backward(V, operands, careful)
        if careful:
            J[abs(J) < np.sqrt(VANISHING)] = 0
        return Y, J

    def _forward(self, X: Array) -> tuple[Array, list[list[Array]]]:
        V, read = np.empty((self.size, len(X))), []
        V[: len(self.constants)], V[self.variables] = self.constants, X.T
        for step in self.steps:
            read.append([operand.read(V) for operand in step.operands])
            step.result.read(V)[...] = step.operation.value(*read[-1])
        return V, read

    def _backward(self, V: Array, read: list[list[Array]], careful: bool) -> Array:
        A = np.zeros((len(self.outputs), *V.shape))
        A[np.arange(len(A)), self.outputs] = 1
        for (operation, operands, result, outputs, sloped), values in zip(
            reversed(self.steps), reversed(read), strict=True
        ):
            if not sloped:
                continue
            pull_back = operation.pull_back_carefully if careful else operation.pull_back
            own, y = A[outputs], result.read(V)
            adjoint = own[:, result.rows].reshape(-1, *y.shape)
            for i in sloped:
                operands[i].add_adjoint(own, pull_back(i, adjoint, y, values))
        return A[:, self.variables].transpose(2, 0, 1)


def _needed(notes: Sequence[Note], outputs: Array, size: int) -> list[tuple[Note, slice]]:
    """The notes that Y depends on, each with the span of the outputs that have a slope in it."""
    used, first, last = np.zeros(size, bool), np.full(size, len(outputs)), np.zeros(size, int)
    for output, slot in enumerate(outputs):
        if slot >= 0:
            used[slot], first[slot], last[slot] = True, min(first[slot], output), output + 1
    needed = []
    for note in reversed(notes):
        if not used[note.slots].any():
            continue
        low, high = int(first[note.slots].min()), int(last[note.slots].max())
        needed.append((note, slice(low, high)))
        for i, operand in enumerate(note.operands):
            read = operand[operand >= 0]
            used[read] = True
            if note.operation.has_slope(i):
                first[read], last[read] = np.minimum(first[read], low), np.maximum(last[read], high)
    return needed[::-1]


def _rows(rows: Array) -> Operand:
    """Evenly spaced rows become a slice, which reads without copying."""
    flat = rows.ravel()
    stride = int(flat[1] - flat[0]) if len(flat) > 1 else 1
    if len(flat) == 1 or (stride > 0 and (np.diff(flat) == stride).all()):
        return Operand(rows.shape, rows=slice(int(flat[0]), int(flat[-1]) + 1, stride))
    return Operand(rows.shape, rows=flat, repeats=len(np.unique(flat)) < len(flat))
