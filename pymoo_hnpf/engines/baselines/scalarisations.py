"""Single-objective subproblems, as linear forms in the objectives F and one extra variable t."""

from dataclasses import dataclass

import numpy as np

from ...arrays import TINY, Array, norm

# Keeps a weight of zero from leaving its objective anywhere on a weakly optimal face.
LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Scalarisation:
    """Minimise cost·F - gain t subject to rows F + column t = target."""

    cost: Array
    gain: float
    rows: Array
    column: Array
    target: Array

    @classmethod
    def of(cls, weights: Array, minima: Array, span: Array) -> "Scalarisation":
        """The subproblem for `weights`; row i of `minima` is F where objective i is least."""
        raise NotImplementedError

    def best_t(self, F: Array) -> Array:
        miss = self.target - F @ self.rows.T
        return miss @ self.column / max(self.column @ self.column, TINY)

    def merit(self, F: Array) -> Array:
        """The objective plus a penalty on missing the equalities, to rank points."""
        t = self.best_t(F)
        miss = F @ self.rows.T + t[:, None] * self.column - self.target
        return F @ self.cost - self.gain * t + 10 * norm(miss)


class WeightedSum(Scalarisation):
    @classmethod
    def of(cls, weights: Array, minima: Array, span: Array) -> Scalarisation:
        cost, none = np.maximum(weights, LEAST_WEIGHT) / span, np.empty(0)
        return cls(cost, 0, np.empty((0, len(span))), none, none)


class BoundaryIntersection(Scalarisation):
    """Go as far as possible from a point of the minima's hull along its quasi-normal."""

    @classmethod
    def of(cls, weights: Array, minima: Array, span: Array) -> Scalarisation:
        towards_nadir = (minima - minima.min(axis=0)).sum(axis=0) / span
        normal = towards_nadir if towards_nadir.any() else np.ones(len(span))
        target = weights @ minima / span
        return cls(np.zeros(len(span)), 1, np.diag(1 / span), normal / norm(normal), target)
