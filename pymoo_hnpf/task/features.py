"""The variables as a learner sees them: in a cube, and perhaps by their logarithms.

Engineering formulas are mostly products of powers, which are linear between logarithms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import NEGLIGIBLE, Array
from .space import Space

# Over a smaller ratio of its bounds, a logarithm stays within 7% of a line.
WORTH_A_LOGARITHM = 1.8
MOST_OPTIONS = 20  # A larger choice is modelled by its index, as each option would add an input.
FLOOR = 0.01  # No logarithm is taken of a value under this share of the lower bound.


@dataclass(frozen=True)
class Features:
    """Maps points into the cube [-1, 1], with a column for each option of a choice."""

    space: Space
    logarithmic: Array

    @classmethod
    def of(cls, space: Space, logarithms: bool) -> "Features":
        # A negligible lower bound, such as 1e-30, only says that the variable is positive.
        low, high = space.low, space.high
        wide = (low > NEGLIGIBLE * abs(high)) & (high > WORTH_A_LOGARITHM * low)
        wide[list(space.logarithmic)] = False  # Their unit cube is logarithmic already.
        return cls(space, wide & ~space.coded & logarithms)

    def __call__(self, X: Array) -> Array:
        U = self.space.unit(X)
        if self.logarithmic.any():
            U[:, self.logarithmic] = np.log(self._positive(X) / self._low) / self._span
        if not self._choices:
            return 2 * U - 1
        options = [X[:, [j]] == np.arange(self.space.upper[j] + 1) for j in self._choices]
        U[:, self._choices] = 0.5
        return np.column_stack([2 * U - 1, *options])

    def slopes(self, X: Array) -> Array:
        """The slope of each variable's own column by that variable, measured in widths."""
        slopes = np.full(X.shape, 2.0)
        width = self.space.width[self.logarithmic]
        slopes[:, self.logarithmic] *= width / self._positive(X) / self._span
        return slopes

    def _positive(self, X: Array) -> Array:
        """A trial from earlier bounds, or of an unbounded variable, may lie at zero or below."""
        return np.maximum(X[:, self.logarithmic], FLOOR * self._low)

    @cached_property
    def _choices(self) -> list[int]:
        counts = self.space.upper + 1
        few = self.space.unordered & (counts > 2) & (counts <= MOST_OPTIONS)
        return np.flatnonzero(few).tolist()

    @property
    def _low(self) -> Array:
        return self.space.low[self.logarithmic]

    @property
    def _span(self) -> Array:
        return np.log(self.space.high[self.logarithmic] / self._low)
