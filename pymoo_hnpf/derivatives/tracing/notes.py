"""The operations as they were recorded, and what is left of them for a tape to replay."""

from collections import Counter
from collections.abc import Sequence
from math import prod
from typing import NamedTuple, cast

import numpy as np

from ...arrays import Array
from .chains import Chain, Link, is_link
from .operations import Elementwise, Operation

SHORTEST_CHAIN = 30  # A shorter chain does not repay the time of setting it up.
# Each link carries the adjoints of all the chain's outputs. This many fill one cache line.
FEW_OUTPUTS = 8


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


def pruned(notes: Sequence[Note], outputs: Array, size: int) -> list[Needed]:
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


def chained(needed: list[Needed], outputs: Array) -> list[Needed]:
    """With each long stretch of arithmetic on single numbers as one operation."""
    parts: list[Needed] = []
    stretch: list[Needed] = []
    span = slice(0, 0)
    reads = np.concatenate([outputs, *(a.ravel() for part in needed for a in part.operands)])
    n_reads = np.bincount(reads[reads >= 0])
    for part in needed:
        link, wider = is_link(part.operation, part.result.shape), _union(span, part.dependants)
        if not link or (wider.stop - wider.start > FEW_OUTPUTS and part.dependants != span):
            parts += _as_chain(stretch, span, n_reads)
            stretch, wider = [], part.dependants if link else slice(0, 0)
        (stretch if link else parts).append(part)
        span = wider
    return parts + _as_chain(stretch, span, n_reads)


def _union(a: slice, b: slice) -> slice:
    if a.stop == 0 or b.stop == 0:
        return a if a.stop else b
    return slice(min(a.start, b.start), max(a.stop, b.stop))


def _as_chain(stretch: list[Needed], dependants: slice, n_reads: Array) -> list[Needed]:
    """`n_reads` says how often the whole function reads each slot."""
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
        operands = tuple(map(row.__getitem__, slots))
        links.append(Link(cast(Elementwise, part.operation), operands, sloped))
    own_reads = Counter(slot for slots in read for slot in slots)
    exported = {row[slot] for slot in results if n_reads[slot] > own_reads[slot]}
    chain = Chain(links, len(inputs), exported)
    return [Needed(chain, (np.array(inputs),), np.array(results), dependants)]
