"""Cases I-VII of Singh, Gupta, Lease and Dawson, in plain NumPy with no gradients."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array
from ..checks import check_count, check_positive, require
from ..front.filters import pareto_filter
from ..front.spacing import thin

# The exact front is thinned from a far denser trace, so that its points are evenly spread.
TRACE_POINTS, TRACE_PER_POINT = 100_001, 10
ON_CONSTRAINT = 1e-12  # rounding leaves an exact point of the boundary this far outside


class Case(Problem):
    """`pareto_front(n)` and `pareto_set(n)` give `n` evenly spread exact points."""

    def _candidates(self, t: Array) -> Array:
        """Points that cover the Pareto set, for a parameter from 0 to 1."""
        raise NotImplementedError

    def _exact(self, count: int) -> tuple[Array, Array]:
        """Points of the Pareto set, and their objectives."""
        X = self._candidates(np.linspace(0, 1, max(TRACE_POINTS, TRACE_PER_POINT * count)))
        F, G = self.evaluate(X, return_values_of=["F", "G"])
        rows = np.flatnonzero((G <= ON_CONSTRAINT).all(axis=1))
        rows = rows[pareto_filter(F[rows])]
        rows = rows[thin(F[rows] / np.ptp(F[rows], axis=0), count)]
        return X[rows], F[rows]

    def pareto_front(self, n_pareto_points: int = 2000, **kwargs: Any) -> Array:
        # pymoo's cache would hand back the first size that was asked for.
        return self._exact(n_pareto_points)[1]

    def pareto_set(self, n_pareto_points: int = 2000, **kwargs: Any) -> Array:
        return self._exact(n_pareto_points)[0]


class Case1(Case):
    """Fonseca and Fleming's concave front."""

    def __init__(self) -> None:
        super().__init__(n_var=2, n_obj=2, xl=-np.sqrt(0.5), xu=np.sqrt(0.5))

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        distances = [np.sum((X - corner) ** 2, axis=1) for corner in (self.xu, self.xl)]
        out["F"] = 1 - np.exp(-np.column_stack(distances))

    def _candidates(self, t: Array) -> Array:
        return self.xl + t[:, None] * (self.xu - self.xl)


class Case2(Case):
    """A wavy front with convex and concave stretches."""

    def __init__(self) -> None:
        super().__init__(n_var=2, n_obj=2, xl=np.array([0, -2]), xu=np.array([1, 2]))

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        x1, x2 = X[:, 0], X[:, 1]
        out["F"] = np.column_stack([x1, 1 + x2**2 - x1 - 0.1 * np.sin(3 * np.pi * x1)])

    def _candidates(self, t: Array) -> Array:
        return np.outer(t, [1, 0])


class Case3(Case):
    """Tanaka's problem: the front is the non-dominated part of a rippled circle."""

    n_constraints = 2

    def __init__(self) -> None:
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=self.n_constraints, xl=0, xu=np.pi)

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = X.copy()
        out["G"] = np.column_stack(self._constraints(X))

    def _constraints(self, X: Array) -> list[Array]:
        disc = np.sum((X - 0.5) ** 2, axis=1) - 0.5
        return [disc, _ripple(np.arctan2(X[:, 0], X[:, 1])) - np.sum(X**2, axis=1)]

    def _candidates(self, t: Array) -> Array:
        angle = t * np.pi / 2
        return np.sqrt(_ripple(angle))[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])


class Case4(Case):
    """Three objectives: an eighth of a sphere."""

    def __init__(self) -> None:
        super().__init__(n_var=3, n_obj=3, n_ieq_constr=1, xl=0, xu=2)

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = X.copy()
        out["G"] = np.sum((X - 1) ** 2, axis=1) - 1

    def _exact(self, count: int) -> tuple[Array, Array]:
        # A Fibonacci lattice, which is even on a sphere, and the three corners.
        inner = np.arange(max(0, count - 3))
        height, turn = (inner + 0.5) / len(inner), inner * (np.sqrt(5) - 1) / 2 % 1 * np.pi / 2
        radius = np.sqrt(1 - height**2)
        sphere = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
        X = 1 - np.concatenate([np.eye(3), sphere])[:count]
        return X, X.copy()


class _ScalableCase(Case):
    """x₁ in [0, 1] places a point along the front; the others lie in [-1, 1]."""

    def __init__(self, n_var: int, least: int) -> None:
        check_count("n_var", n_var, 10**6)
        require("n_var", n_var, n_var >= least, f"at least {least}")
        super().__init__(n_var=n_var, n_obj=2, xl=np.r_[0, np.full(n_var - 1, -1)], xu=1)

    def _curve(self, x1: Array) -> Array:
        """The second objective along the Pareto set."""
        raise NotImplementedError

    def _rest(self, x1: Array) -> Array:
        """The other variables along the Pareto set, for a column of x₁."""
        return np.zeros((len(x1), self.n_var - 1))

    def _exact(self, count: int) -> tuple[Array, Array]:
        x1 = np.linspace(0, 1, max(TRACE_POINTS, TRACE_PER_POINT * count)) ** 2
        F = np.column_stack([x1, self._curve(x1)])
        F = F[pareto_filter(F)]
        F = F[thin(F / np.ptp(F, axis=0), count)]
        return np.column_stack([F[:, 0], self._rest(F[:, :1])]), F


class Case5(_ScalableCase):
    """A convex front whose Pareto set winds through all the variables."""

    def __init__(self, n_var: int = 30) -> None:
        super().__init__(n_var, least=3)

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        x1, miss = X[:, 0], (X[:, 1:] - self._rest(X[:, :1])) ** 2
        odd, even = np.mean(miss[:, 1::2], axis=1), np.mean(miss[:, ::2], axis=1)
        out["F"] = np.column_stack([x1 + 2 * odd, self._curve(x1) + 2 * even])

    def _curve(self, x1: Array) -> Array:
        return 1 - np.sqrt(x1)

    def _rest(self, x1: Array) -> Array:
        phase = np.arange(2, self.n_var + 1) * np.pi / self.n_var
        amplitude = 0.3 * x1**2 * np.cos(24 * np.pi * x1 + 4 * phase) + 0.6 * x1
        return amplitude * np.cos(6 * np.pi * x1 + phase)


class Case6(Case3):
    """Case III with a square cut out of the feasible region."""

    n_constraints = 3
    centre, half_side = np.array([0.6, 0.7]), 0.2

    def _constraints(self, X: Array) -> list[Array]:
        square = self.half_side - np.max(np.abs(X - self.centre), axis=1)
        return [*super()._constraints(X), square]

    def _candidates(self, t: Array) -> Array:
        angle = 2 * np.pi * t
        around = np.column_stack([np.cos(angle), np.sin(angle)])
        square = self.centre + self.half_side * around / abs(around).max(axis=1, keepdims=True)
        return np.concatenate([super()._candidates(t), square])


class Case7(_ScalableCase):
    """Five separate pieces. `normalizer` divides the 9 in front of the sum of squares: the paper
    prints `n_var - 1`, the default, and drew its figure with 10,000."""

    def __init__(self, n_var: int = 30, normalizer: float | None = None) -> None:
        super().__init__(n_var, least=2)
        self.normalizer = n_var - 1 if normalizer is None else normalizer
        check_positive("normalizer", self.normalizer)

    def _evaluate(self, X: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        g = 1 + 9 / self.normalizer * np.sum(X[:, 1:] ** 2, axis=1)
        out["F"] = np.column_stack([X[:, 0], self._curve(X[:, 0], g)])

    def _curve(self, x1: Array, g: Array | float = 1) -> Array:
        return g - np.sqrt(x1 * g) - x1 * np.sin(10 * np.pi * x1)


def _ripple(angle: Array) -> Array:
    return 1 + 0.1 * np.cos(16 * angle)
