"""Variables whose values are not evenly spaced in units of one.

Points always hold the user's own numbers. An axis gives each a *position*, in which the search
measures distances and takes its steps. A discrete axis has whole positions.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from ..arrays import NEGLIGIBLE, Array

# A logarithm and its inverse leave a value of this many digits as it was, from 1e-40 to 1e40.
KEPT_DIGITS = 13
FLOOR = 0.01  # An earlier trial at zero or below counts as this share of the lower bound.


@dataclass(frozen=True)
class Grid:
    start: float
    step: float

    def position(self, values: Array) -> Array:
        return (values - self.start) / self.step

    def value(self, positions: Array) -> Array:
        """As a person would type it, so 0.15 and not 3 × 0.05."""
        return np.round(self.start + np.rint(positions) * self.step, self._decimals) + 0.0

    def snap(self, values: Array) -> Array:
        return self.value(self.position(values))

    def last_within(self, bound: float) -> float:
        return float(self.value(np.floor(self.position(np.array(bound)) + NEGLIGIBLE)))

    @cached_property
    def _decimals(self) -> int:
        exponents = (Decimal(repr(own)).as_tuple().exponent for own in (self.start, self.step))
        return -min(0, *map(int, exponents))


@dataclass(frozen=True)
class Logarithm:
    lower: float
    grid: Grid | None

    def position(self, values: Array) -> Array:
        return np.log(np.maximum(values, FLOOR * self.lower))

    def value(self, positions: Array) -> Array:
        if self.grid:
            return self.grid.snap(np.exp(positions))
        unit = 10.0 ** (KEPT_DIGITS - 1 - np.floor(positions / np.log(10) + NEGLIGIBLE))
        return np.asarray(np.rint(np.exp(positions) * unit) / unit)

    def snap(self, values: Array) -> Array:
        return self.grid.snap(values) if self.grid else values


@dataclass(frozen=True, eq=False)
class Levels:
    """A `Choice` whose codes are out of order, or are not all on offer."""

    codes: Array  # These are on offer, in order.
    positions: Array  # Each code has one, also that of an option which a study has dropped.

    @classmethod
    def of(cls, offered: Array, count: int, numbers: Array | None) -> "Levels":
        if numbers is None:
            positions = np.full(count, float(len(offered)))
        else:
            offered = offered[np.argsort(numbers[offered], kind="stable")]
            positions = np.interp(numbers, numbers[offered], np.arange(len(offered)))
        positions[offered] = np.arange(len(offered))
        return cls(offered, positions)

    def position(self, values: Array) -> Array:
        return self.positions[np.rint(values).astype(int).clip(0, len(self.positions) - 1)]

    def value(self, positions: Array) -> Array:
        return 1.0 * self.codes[np.rint(positions).astype(int).clip(0, len(self.codes) - 1)]

    def snap(self, values: Array) -> Array:
        return self.value(self.position(values))


Axis = Grid | Logarithm | Levels
