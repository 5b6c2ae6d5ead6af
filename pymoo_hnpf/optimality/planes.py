"""Tangent planes of the smooth functions that meet in a kink, which are called its sides.

The corrector steers by such planes, and the certificate tests a point against planes of its own.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Rows, dot


@dataclass
class Planes(Rows):
    """Any number of axes may come first. `at` and `slope` have a last one for the variables."""

    at: Array  # the point at which each was taken
    value: Array  # the output there
    slope: Array  # its gradient there, by the variables in widths

    def offsets(self, x: Array | float, width: Array | float = 1.0) -> Array:
        """From each plane's own point to `x`, in widths."""
        return np.asarray((x - self.at) / width)

    def heights(self, x: Array | float, width: Array | float = 1.0) -> Array:
        return self.value + dot(self.slope, self.offsets(x, width))
