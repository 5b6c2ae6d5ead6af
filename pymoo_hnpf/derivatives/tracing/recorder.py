"""Knows which slot of the tape each number in the user's code stands for.

Slots belong to places in memory, not to array objects, so views, aliases and edits in place need
no rules of their own. A number that arrives by a route that cannot be watched, such as a list or
an array made by `np.zeros`, is recognised by its value. A wrong guess does no harm, because the
tape then fails to reproduce the plain calls.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .notes import Note
from .operations import Operation
from .tape import Tape

UNKNOWN = np.iinfo(np.int64).min
MAX_NOTES = 300_000  # More operations would take gigabytes to record and to replay.
MAX_NUMBERS = 20_000_000  # Their values and their adjoints take 320 MB.
MAX_RECOGNISED = 50_000  # A larger array is a table of data, too slow to look up by entry.


class TooLong(Exception):
    pass


class _Shadow(NamedTuple):
    """For each place in an array's memory, its slot and the value that it had then."""

    owner: Array  # held, so that its id is not used again
    slots: Array
    values: Array


class Recorder:
    def __init__(self, x: Array) -> None:
        self.n_var = self.n_slots = x.size
        self.notes: list[Note] = []
        self.constants: list[Array] = [np.empty(0)]
        self.n_constants = 0
        self.shadows: dict[int, _Shadow] = {}
        self.by_value: dict[float, int] = {}
        self.active = True
        self.exported = False  # whether a number was asked for as text, bytes or a Python value
        self.obstacle: str | None = None  # the first thing met that certainly cannot be followed
        self.unfollowed: str | None = None  # the first function met for which no rule worked
        self.assign(x, np.arange(x.size).reshape(x.shape))

    def apply(self, operation: Operation, operands: list[Array], shape: tuple[int, ...]) -> Array:
        """The slots of a new result."""
        start, self.n_slots = self.n_slots, self.n_slots + prod(shape)
        if len(self.notes) > MAX_NOTES or self.n_slots + self.n_constants > MAX_NUMBERS:
            raise TooLong
        if self.n_slots > start:
            self.notes.append(Note(operation, tuple(operands), start, shape))
        return np.arange(start, self.n_slots).reshape(shape)

    def slots(self, value: Any, key: Any = ...) -> Array:
        """The slots of a number, of `value[key]` for an array, or of nested lists of those."""
        if getattr(value, "_recorder", None) is self and not isinstance(value, np.ndarray):
            return np.array(value._slot)
        if isinstance(value, list | tuple):
            return np.array([self.slots(item) for item in value], dtype=np.int64)
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError("complex numbers")
        values = np.array(array[key], dtype=float)
        slots = np.full(values.shape, UNKNOWN)
        if (window := self._window(array, create=False)) is not None:
            known, held = window[0][key], window[1][key]
            slots = np.where((held == values) | (np.isnan(held) & np.isnan(values)), known, UNKNOWN)
        if (unknown := slots == UNKNOWN).any():
            slots[unknown] = self._recognise(values[unknown])
        return slots

    def assign(self, array: Array, slots: Array, key: Any = ...) -> None:
        """Note that `array[key]` now holds the numbers of those slots."""
        window = self._window(array, create=True)
        if window is not None:
            window[0][key], window[1][key] = slots, array[key]
        if array.dtype == float and np.size(array[key]) <= MAX_RECOGNISED:
            values = np.asarray(array[key])
            slots = np.broadcast_to(slots if window is None else window[0][key], values.shape)
            # A round number is too likely to turn up by chance.
            telling = (slots >= 0) & (values != values.astype(np.float32)) & ~np.isnan(values)
            for value, slot in zip(values[telling].tolist(), slots[telling].tolist(), strict=True):
                self.remember(value, slot)

    def remember(self, value: float, slot: int) -> None:
        if self.by_value.get(value, 0) >= 0:  # a constant stays one when a `max` passes it on
            self.by_value[value] = slot

    def tape(self, outputs: Array) -> Tape:
        return Tape(self.notes, np.concatenate(self.constants), self.n_var, outputs)

    def close(self) -> None:
        """Stand-ins that the user kept are plain numbers from here on, and hold on to nothing."""
        self.active = False
        self.notes, self.constants, self.shadows, self.by_value = [], [], {}, {}

    def _recognise(self, values: Array) -> Array:
        """Slots by value; what has none becomes a constant."""
        by_value = self.by_value if len(values) <= MAX_RECOGNISED else None
        slots = np.full(len(values), -1)
        if by_value is not None:
            slots[:] = [by_value.get(value, -1) for value in values.tolist()]
        new = values[slots < 0]
        if len(new):
            slots[slots < 0] = ~np.arange(self.n_constants, self.n_constants + len(new))
            self.constants.append(new)
            self.n_constants += len(new)
        if by_value is not None:
            by_value.update(dict.fromkeys(new.tolist(), -1))
        return slots

    def _window(self, array: Array, create: bool) -> tuple[Array, Array] | None:
        """The part of a shadow that lies behind `array`, in the same layout."""
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if owner.base is not None or owner.dtype != array.dtype or array.size == 0:
            return None
        if id(owner) not in self.shadows:
            if not create:
                return None
            blank = np.full(owner.size, UNKNOWN), np.zeros(owner.size)
            self.shadows[id(owner)] = _Shadow(owner, *blank)
        _, slots, values = self.shadows[id(owner)]
        factor = slots.itemsize / array.itemsize
        offset = int(factor * (_address(array) - _address(owner)))
        strides = [int(factor * stride) for stride in array.strides]
        return (
            np.ndarray(array.shape, slots.dtype, slots, offset, strides),
            np.ndarray(array.shape, values.dtype, values, offset, strides),
        )


def _address(array: Array) -> int:
    return array.__array_interface__["data"][0]
