"""The Lagrangian's Hessian along a path: from a sparse pattern, or else by BFGS.

It is measured anew whenever slow steps have cost as many calls as that does.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from ..arrays import TINY, Array, Rng
from ..corrector.dense_curvature import convexified, damped
from ..corrector.limited_curvature import LimitedCurvature, compact
from ..derivatives import Gradients
from . import pattern as patterns
from .pattern import Pattern, inward_steps, jacobian_beside
from .quadratic import LowRank

SPARSE_FROM = 200  # With fewer variables, dense factors are the quicker.
DENSE_UP_TO = 500  # With more, a full matrix takes longer to factor than its better steps save.
LEAST_CURVATURE = 1e-4  # A measured matrix keeps this share of its typical diagonal.
MOST_SCALING = 4  # From one point to the next, the whole curvature changes by at most this factor.
PATTERN_SHARE = 0.25  # The search for a pattern may take this share of the budget that is left.


class Curvature:
    """The defaults are those of a kind that neither learns nor can be measured."""

    def matrix(self, multipliers: Array) -> Any:
        raise NotImplementedError

    def cost(self, is_free: Array) -> float:
        """The calls that measuring takes."""
        return np.inf

    def measured(
        self, gradients: Gradients, x: Array, J: Array, multipliers: Array, is_free: Array
    ) -> "Curvature":
        return self

    def updated(self, s: Array, change: Array) -> "Curvature":
        """After the step `s`, which has changed the Lagrangian's gradient so."""
        return self

    def moved_on(self, s: Array, change: Array) -> "Curvature":
        """The same for the step to the next point of the front."""
        return self.updated(s, change)

    def times(self, factor: float) -> "Curvature":
        """For multipliers that are that many times as large."""
        return self


def first_curvature(gradients: Gradients, x: Array, J: Array, size: float, rng: Rng) -> Curvature:
    """Unless it has a pattern, it begins as that `size` times the identity."""
    n = J.shape[1]
    pays = patterns.COST < min(n, PATTERN_SHARE * gradients.budget.remaining / gradients.cost)
    if pays and (pattern := patterns.find_pattern(gradients, x, rng)):
        return Patterned(pattern, pattern.measured(gradients, x, J))
    if n <= DENSE_UP_TO:
        return Learned(size * np.eye(n))
    return Limited(LimitedCurvature(n).identity(np.array([size])))


@dataclass(frozen=True)
class Patterned(Curvature):
    """It has each output's second derivatives, and so serves for any multipliers."""

    pattern: Pattern
    values: Array

    def matrix(self, multipliers: Array) -> Any:
        (data, (i, j)), n = self.pattern.hessian(self.values, multipliers), len(self.pattern.colour)
        if n >= SPARSE_FROM:
            return coo_array((data, (i, j)), (n, n))
        return np.bincount(i * n + j, data, n * n).reshape(n, n).astype(float, copy=False)

    def cost(self, is_free: Array) -> float:
        return max(1, self.pattern.cost)

    def measured(
        self, gradients: Gradients, x: Array, J: Array, multipliers: Array, is_free: Array
    ) -> Curvature:
        return replace(self, values=self.pattern.measured(gradients, x, J))


@dataclass(frozen=True)
class Learned(Curvature):
    B: Array

    def matrix(self, multipliers: Array) -> Array:
        return self.B

    def cost(self, is_free: Array) -> float:
        return max(1, int(is_free.sum()))

    def measured(
        self, gradients: Gradients, x: Array, J: Array, multipliers: Array, is_free: Array
    ) -> Curvature:
        """Only the free variables get their columns. The others get a typical diagonal."""
        if len(free := np.flatnonzero(is_free)) == 0:
            return self
        n, steps, slope = len(is_free), inward_steps(gradients, x), multipliers @ J
        each = (jacobian_beside(gradients, x, steps * (np.arange(n) == j)) for j in free)
        H = np.array([(multipliers @ moved - slope)[free] for moved in each]) / steps[free, None]
        if not (np.isfinite(H).all() and H.diagonal().any()):
            return self
        typical = np.median(abs(H.diagonal()[H.diagonal() != 0]), keepdims=True)
        B = typical * np.eye(n)
        B[np.ix_(free, free)] = convexified((H + H.T)[None] / 2, LEAST_CURVATURE * typical)[0]
        return Learned(B)

    def updated(self, s: Array, change: Array) -> Curvature:
        Bs = self.B @ s
        if not s @ Bs > 0:
            return self
        y = damped(s[None], change[None], Bs[None])[0]
        pair = np.array([y / np.sqrt(s @ y), Bs / np.sqrt(s @ Bs)])
        return Learned(self.B + pair.T @ (pair * [[1], [-1]])) if np.isfinite(pair).all() else self

    def moved_on(self, s: Array, change: Array) -> Curvature:
        """The whole curvature grows or shrinks along a front (Oren and Luenberger, 1974)."""
        ratio = s @ change / max(s @ self.B @ s, TINY)
        factor = np.clip(ratio, 1 / MOST_SCALING, MOST_SCALING) if ratio > 0 else 1
        return self.times(factor).updated(s, change)

    def times(self, factor: float) -> Curvature:
        return Learned(factor * self.B)


@dataclass(frozen=True)
class Limited(Curvature):
    """BFGS in the corrector's limited memory."""

    pairs: Array

    def matrix(self, multipliers: Array) -> LowRank:
        W, M = compact(self.pairs, self.pairs[:, 0])
        return LowRank(self.pairs[0, 0], W[0], M[0])

    def updated(self, s: Array, change: Array) -> Curvature:
        return Limited(LimitedCurvature(len(s)).updated(self.pairs, s[None], change[None]))

    def times(self, factor: float) -> Curvature:
        return Limited(LimitedCurvature(self.pairs.shape[2]).scaled(self.pairs, np.array([factor])))
