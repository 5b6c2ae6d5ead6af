"""Measures how precisely the problem computes, which sets the length of every difference.

Along a very short line a smooth function is a low-order polynomial, so what a fit leaves over is
noise (the idea of Moré and Wild, "Estimating computational noise", 2011). This finds random noise,
single precision and rounded outputs alike.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, SINGLE_ROUNDING, Array, Rng
from ..evaluation.oracle import Oracle

LINES = 3  # Their median ignores one that crosses a kink.
POINTS = 8  # Moré and Wild take 6 to 8 points on a line.
DEGREE = 4  # The fit then leaves three degrees of freedom for the noise.
# A line of this many widths changes a single-precision output by some hundred roundings.
LENGTH = 1e-4
# On a line of this length, a smooth oscillation of up to a million periods a width is a polynomial.
SHORT_LENGTH = 2e-7
COST = 2 * LINES * POINTS
USELESS_ABOVE = 1e-4  # With more noise, central differences keep under three digits.
BEYOND_ROUNDING = 100  # A formula of 10,000 operations gathers about this many rounding errors.
FADED = 0.01  # A scatter that falls to this share on the shorter line was an oscillation.


@dataclass(frozen=True)
class Noise:
    """`level` is each output's noise beyond double rounding, `relative` the worst error of any
    output over its variation across the sample."""

    level: Array
    relative: float

    def error(self, Y: Array) -> Array:
        """A bound on the error of computed outputs."""
        return 4 * (EPS * abs(Y) + self.level)

    def gap(self, Y: Array) -> Array:
        """A bound on the difference between two computations of the same outputs."""
        return 3 * self.error(Y)

    def in_single_precision(self, Y: Array) -> Array:
        """The outputs whose values `Y` all fit a float32, and whose noise is no more than that."""
        fits = (Y.astype(np.float32) == Y).all(axis=0, where=~np.isnan(Y))
        size = abs(Y).max(axis=0, where=~np.isnan(Y), initial=0)
        return np.flatnonzero(fits & (self.level > 0) & (self.level < SINGLE_ROUNDING * size))


def measure_noise(oracle: Oracle, X: Array, spread: Array, rng: Rng) -> Noise:
    """Noise near the points `X`, which lie inside the bounds; `spread` is each output's range."""
    bases = X[np.arange(LINES) % len(X)]
    level, rounding, _ = _along_lines(oracle, bases, LENGTH, rng)
    if level.any():  # fast but smooth oscillation looks like noise until the line is shorter
        shorter, _, varies = _along_lines(oracle, bases, SHORT_LENGTH, rng)
        level = np.where(varies & (shorter < FADED * level), shorter, level)
    error = np.maximum(level, rounding)
    varies = spread > BEYOND_ROUNDING * rounding
    relative = np.divide(error, spread, out=np.zeros_like(error), where=varies)
    return Noise(level, max(EPS, float(relative.max())))


def _along_lines(
    oracle: Oracle, bases: Array, length: float, rng: Rng
) -> tuple[Array, Array, Array]:
    """Each output's noise, its rounding error, and whether it changed at every step."""
    space = oracle.task.space
    below, above = space.room(bases)
    direction = np.where(above > below, 1, -1) * rng.uniform(0.5, 1, below.shape)
    # Uneven spacing, or a linear function would round the same way at every point.
    t = np.linspace(0, 1, POINTS) + rng.uniform(0, 0.5 / POINTS, POINTS)
    steps = (length * direction[:, None] * t[:, None]).reshape(LINES * POINTS, -1)
    Y = oracle.evaluate(oracle.task.repaired(space.move(np.repeat(bases, POINTS, axis=0), steps)))
    Y = Y.reshape(LINES, POINTS, -1)
    usable = ~np.isnan(Y).any(axis=(1, 2))
    Y = Y[usable] if usable.any() else np.zeros_like(Y)
    basis = np.linalg.qr(np.vander(t - 0.5, DEGREE + 1))[0]
    change = Y - Y[:, :1]
    leftover = change - basis @ (basis.T @ change)
    scatter = np.sqrt((leftover**2).sum(axis=1) / (POINTS - DEGREE - 1))
    rounding = EPS * abs(Y).max(axis=1)
    level = np.median(np.where(scatter > BEYOND_ROUNDING * rounding, scatter, 0), axis=0)
    return level, np.median(rounding, axis=0), (np.diff(Y, axis=1) != 0).all(axis=(0, 1))
