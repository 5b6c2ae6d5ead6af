"""A recorded function, which gives the values and Jacobians of a whole batch in one pass.

Every number that the function computed has a slot, a row of one array with a column for each
point. Slots from 0 on hold the variables and then the results; a negative one is a constant.
"""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from ...arrays import Array
from .chains import Chain, Link, is_link
from .operations import VANISHING, Elementwise, Operation

# Larger chunks fall out of the processor's cache; smaller ones repeat Python's overhead.
VALUES_PER_CHUNK = 1_500_000
# A shorter chain does not repay its setting up. Its links all carry the adjoints of all its
# outputs, which costs next to nothing for this few.
SHORTEST_CHAIN, FEW_OUTPUTS = 30, 8


class Note(NamedTuple):
    """An operation as it was recorded: the slots that it read, and the first that it filled."""

    operation: Operation
    operands: tuple[Array, ...]
    start: int
    shape: tuple[int, ...]

    @property
    def slots(self) -> slice:
        return slice(self.start, self.start + prod(self.shape))


class Needed(NamedTuple):
    operation: Operation
    operands: tuple[Array, ...]
    result: Array
    dependants: slice  # spans the outputs that have a slope in the result


class Operand(NamedTuple):
    """Either a `constant`, or the `key` of the rows to read. That gives them in their `shape`
    unless they are `flat`. A replay is mostly indexing, so all that is worked out beforehand."""

    shape: tuple[int, ...]
    constant: Array | None = None
    key: tuple[Any, ...] = ()
    flat: bool = False
    gathered: bool = False  # whether reading makes a copy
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
        elif self.gathered:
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
        notes_needed = _needed(notes, outputs, notes[-1].slots.stop if notes else n_var)
        needed = _chained(notes_needed)
        reads = [outputs, *(a for part in needed for a in part.operands if (a >= 0).any())]
        # A constant needs a row only where it stands in one array with numbers that vary.
        mixed = np.unique(np.concatenate([a[a < 0] for a in reads]))
        kept = np.concatenate([mixed, np.arange(n_var), *(part.result.ravel() for part in needed)])

        def operand(slots: Array) -> Operand:
            if (slots < 0).all():
                return Operand(slots.shape, constant=constants[~slots][..., None])
            return _rows(np.searchsorted(kept, slots))

        self.size, self.constants = len(kept), constants[~mixed][:, None]
        self.variables = slice(len(mixed), len(mixed) + n_var)
        self.outputs = np.searchsorted(kept, outputs)
        self.steps = []
        for operation, slots, filled, dependants in needed:
            operands, result = tuple(map(operand, slots)), operand(filled)
            varying = (i for i, a in enumerate(operands) if a.constant is None)
            sloped = tuple(filter(operation.has_slope, varying)) if dependants.stop else ()
            adjoints = tuple((i, (dependants, *operands[i].key)) for i in sloped)
            own = (dependants, *result.key)
            self.steps.append(Step(operation, operands, result, own, adjoints))
        # What a point costs, as a number of elementwise values.
        extra = sum(part.operation.extra_cost for part in needed)
        self.cost = (self.size + extra) * (1 + len(outputs))
        self.length = len(notes_needed)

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
                V, seen = self._forward(X[rows])
                Y[rows], J[rows] = V[self.outputs].T, self._backward(V.shape[1], seen, careful)
        if careful:
            J[abs(J) < np.sqrt(VANISHING)] = 0
        return Y, J

    def _forward(self, X: Array) -> tuple[Array, list[tuple[Array, list[Array]]]]:
        """All values, and each step's result and operands."""
        V, seen = np.empty((self.size, len(X))), []
        V[: len(self.constants)], V[self.variables] = self.constants, X.T
        for operation, operands, result, _, _ in self.steps:
            y, values = result.read(V), [operand.read(V) for operand in operands]
            y[...] = operation.value(*values)
            seen.append((y, values))
        return V, seen

    def _backward(self, count: int, seen: list[tuple[Array, list[Array]]], careful: bool) -> Array:
        A = np.zeros((self.size, len(self.outputs), count)).swapaxes(0, 1)
        A[np.arange(len(A)), self.outputs] = 1
        for (operation, operands, result, own, sloped), (y, values) in zip(
            reversed(self.steps), reversed(seen), strict=True
        ):
            if not sloped:
                continue
            pull_back = operation.pull_back_carefully if careful else operation.pull_back
            adjoint = A[own].reshape(-1, *y.shape) if result.flat else A[own]
            for i, index in sloped:
                operands[i].add_adjoint(A, index, pull_back(i, adjoint, y, values))
        return A[:, self.variables].transpose(2, 0, 1)


def _needed(notes: Sequence[Note], outputs: Array, size: int) -> list[Needed]:
    """The notes that Y depends on."""
    used, first, last = np.zeros(size, bool), np.full(size, len(outputs)), np.zeros(size, int)
    for output, slot in enumerate(outputs):
        if slot >= 0:
            used[slot], first[slot], last[slot] = True, min(first[slot], output), output + 1
    needed = []
    for note in reversed(notes):
        if not used[note.slots].any():
            continue
        low, high = int(first[note.slots].min()), int(last[note.slots].max())
        filled = np.arange(note.slots.start, note.slots.stop).reshape(note.shape)
        needed.append(Needed(note.operation, note.operands, filled, slice(low, high)))
        for i, operand in enumerate(note.operands):
            read = operand[operand >= 0]
            used[read] = True
            if note.operation.has_slope(i):
                first[read], last[read] = np.minimum(first[read], low), np.maximum(last[read], high)
    return needed[::-1]


def _chained(needed: list[Needed]) -> list[Needed]:
    """With each long stretch of arithmetic on single numbers as one operation."""
    parts: list[Needed] = []
    stretch: list[Needed] = []
    span = slice(0, 0)
    for part in needed:
        link, wider = is_link(part.operation, part.result.shape), _union(span, part.dependants)
        if not link or (wider.stop - wider.start > FEW_OUTPUTS and part.dependants != span):
            parts += _as_chain(stretch, span)
            stretch, wider = [], part.dependants if link else slice(0, 0)
        (stretch if link else parts).append(part)
        span = wider
    return parts + _as_chain(stretch, span)


def _union(a: slice, b: slice) -> slice:
    if a.stop == 0 or b.stop == 0:
        return a if a.stop else b
    return slice(min(a.start, b.start), max(a.stop, b.stop))


def _as_chain(stretch: list[Needed], dependants: slice) -> list[Needed]:
    if len(stretch) < SHORTEST_CHAIN:
        return stretch
    results = [part.result.item() for part in stretch]
    read = [[a.item() for a in part.operands] for part in stretch]
    inputs = sorted({slot for slots in read for slot in slots} - set(results))
    row = {slot: i for i, slot in enumerate(inputs + results)}
    links = []
    for part, slots in zip(stretch, read, strict=True):
        varying = (i for i, slot in enumerate(slots) if slot >= 0 and part.dependants.stop)
        sloped = tuple(filter(part.operation.has_slope, varying))
        links.append(
            Link(cast(Elementwise, part.operation), tuple(map(row.__getitem__, slots)), sloped)
        )
    return [Needed(Chain(links, len(inputs)), (np.array(inputs),), np.array(results), dependants)]


def _rows(rows: Array) -> Operand:
    """Evenly spaced rows become a slice, which reads without copying."""
    flat = rows.ravel()
    stride = int(flat[1] - flat[0]) if len(flat) > 1 else 1
    if rows.ndim == 0:
        return Operand((), key=(int(rows),))
    if len(flat) > 1 and (stride <= 0 or (np.diff(flat) != stride).any()):
        repeats = len(np.unique(flat)) < len(flat)
        return Operand(rows.shape, key=(rows,), gathered=True, repeats=repeats)
    span, longest = slice(int(flat[0]), int(flat[-1]) + 1, stride), int(np.argmax(rows.shape))
    if rows.shape[longest] < len(flat):
        return Operand(rows.shape, key=(span,), flat=True)
    return Operand(rows.shape, key=tuple(span if i == longest else None for i in range(rows.ndim)))
