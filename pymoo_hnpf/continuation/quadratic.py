"""Solves a quadratic program from a guess at its active set, with dense or sparse matrices.

    minimise  g·d + ½ dᵀBd   such that   A d ≤ b  (= b for the equalities),  low ≤ d ≤ high.

Along a front the guess is nearly right, so a primal-dual active-set iteration needs one or two
factorisations. Where that cycles, an interior-point method finds the set. The rows yield slightly
to changes of their multipliers, so that dependent or contradictory ones do no harm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs
from scipy.sparse import csc_array, issparse
from scipy.sparse.linalg import splu

from ..arrays import ROUNDING, Array
from ..optimality.active_constraints import SPARSE_FACTORS

STIFFNESS = 1e7  # A row of unit length resists with this many times the typical curvature.
REFINEMENTS = 2  # Each takes back most of what the rows have yielded, with the same factors.
SWEEPS = 6  # The active-set iteration seldom ends after more.
INTERIOR_STEPS = 40
# The interior-point method ends at this share of its first duality gap. It then tells tight from
# loose down to the root of that, which is the margin that steps keep inside an inequality.
INTERIOR_GAP = 1e-14
TO_THE_BOUNDARY = 0.995  # It goes this share of the way to the boundary (Wright, 1997).

Solver = Callable[[Array, Array], tuple[Array, Array]]


class NotConvex(Exception):
    """The curvature is not positive along the active constraints."""


@dataclass(frozen=True)
class LowRank:
    """The matrix D - Wᵀ M⁻¹ W, where D is diagonal and W has few rows."""

    D: Array
    W: Array
    M: Array

    def diagonal(self) -> Array:
        return self.D

    def __matmul__(self, v: Array) -> Array:
        return np.asarray(self.D * v - (self._inverse @ (self.W @ v)) @ self.W)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.M)


class Solution(NamedTuple):
    d: Array
    y: Array  # These are the rows' multipliers.
    side: Array  # It is -1 or 1 where a variable is held on its lower or upper bound.
    is_exact: bool


@dataclass(frozen=True)
class Program:
    B: Any  # It is an array or a `LowRank`, or else it and `A` are both in coordinate form.
    ridge: float  # It is added to the diagonal of B.
    g: Array
    A: Any
    b: Array
    is_equality: Array
    low: Array
    high: Array
    typical: float  # This is a typical size of the curvature.

    @property
    def stiffness(self) -> float:
        return STIFFNESS * self.typical

    def excess(self, Ad: Array) -> Array:
        """By how much each row is missed."""
        return np.where(self.is_equality, Ad - self.b, np.maximum(Ad - self.b, 0))

    def solved(self, y: Array, side: Array) -> Solution:
        found = self._by_active_sets(y, side)
        if found.is_exact:
            return found
        inner = self._by_interior_points()
        polished = self._by_active_sets(inner.y, inner.side)
        return polished if polished.is_exact else inner

    def _by_active_sets(self, y: Array, side: Array) -> Solution:
        is_active = self.is_equality | (y > 0)
        for _ in range(SWEEPS):
            d = np.where(side < 0, self.low, np.where(side > 0, self.high, 0))
            y, is_free = y * is_active, side == 0
            solve = self._factored(is_free, self.ridge, self.stiffness * is_active)
            for _ in range(1 + REFINEMENTS):
                step, change = solve(-self._gradient(d, y), self.b - self.A @ d)
                d, y = d + step, y + change
            pull, excess = self._gradient(d, y), self.A @ d - self.b
            beyond = (d > self.high + ROUNDING).astype(np.int8) - (d < self.low - ROUNDING)
            new_side = np.where(is_free, beyond, side * (pull * side <= 0))
            now_active = self.is_equality | np.where(is_active, y > 0, excess > ROUNDING)
            if (new_side == side).all() and (now_active == is_active).all():
                return Solution(d, y, side, True)
            side, is_active = new_side, now_active
        return Solution(d, y, side, False)

    def _by_interior_points(self) -> Solution:
        """Mehrotra's method. The slacks are those of the inequalities, then of both bounds."""
        n, rows = len(self.g), np.flatnonzero(~self.is_equality)
        d, y, m = np.zeros(n), np.zeros(len(self.b)), len(rows)
        size = max(abs(self.g).max(), ROUNDING)

        def limited(d: Array, Ad: Array) -> Array:
            return np.concatenate([Ad[rows], d, -d])

        limits = np.concatenate([self.b[rows], self.high, -self.low])
        s = np.maximum(limits, 0.1)
        z = 0.1 * size / s
        first_gap = s @ z
        for _ in range(INTERIOR_STEPS):
            y[rows], Ad = z[:m], self.A @ d
            if s @ z < INTERIOR_GAP * first_gap:
                break
            missed = limited(d, Ad) + s - limits
            pull = self._gradient(d, y) + z[m : m + n] - z[m + n :]
            weight = z / (s + np.r_[z[:m] / self.stiffness, np.zeros(2 * n)])
            stiffness = np.full(len(y), self.stiffness)
            stiffness[rows] = weight[:m]
            diagonal = self.ridge + weight[m : m + n] + weight[m + n :]
            solve = self._factored(np.ones(n, dtype=bool), diagonal, stiffness)
            aim = np.zeros(len(s))
            for is_corrector in False, True:
                shift = missed - s + aim / z
                right, push = self.b - Ad, weight * shift
                right[rows] = -shift[:m]
                step, change = solve(-pull - push[m : m + n] + push[m + n :], right)
                dz = weight * (limited(step, self.A @ step) + shift)
                ds = (aim - s * dz) / z - s
                length = 1 / max(1, -(ds / s).min(), -(dz / z).min())
                if not is_corrector:
                    centring = ((s + length * ds) @ (z + length * dz) / (s @ z)) ** 3
                    aim = centring * (s @ z) / len(s) - ds * dz * length**2
            length *= TO_THE_BOUNDARY
            d, y = d + length * step, y + length * change
            s, z = s + length * ds, z + length * dz
        is_tight = z > size * s
        y[rows] = z[:m] * is_tight[:m]
        side = is_tight[m : m + n].astype(np.int8) - is_tight[m + n :]
        d = np.where(side < 0, self.low, np.where(side > 0, self.high, d.clip(self.low, self.high)))
        return Solution(d, y, side, False)

    def _gradient(self, d: Array, y: Array) -> Array:
        return np.asarray(self.g + self.B @ d + self.ridge * d + self._transposed @ y)

    @cached_property
    def _transposed(self) -> Any:
        return self.A.T

    def _factored(self, is_free: Array, diagonal: Array | float, stiffness: Array) -> Solver:
        """It gives the step and the change of the multipliers, from a force and the rows' gaps."""
        free, rows = np.flatnonzero(is_free), np.flatnonzero(stiffness)
        diagonal = np.broadcast_to(diagonal, len(is_free))[free]
        factor = (
            _sparse if issparse(self.B) else _low_rank if isinstance(self.B, LowRank) else _dense
        )
        solve = factor(self.B, self.A, free, rows, diagonal, stiffness[rows]) if len(free) else None

        def padded(force: Array, gaps: Array) -> tuple[Array, Array]:
            step, change = np.zeros(len(force)), -stiffness * gaps
            if solve:
                step[free], change[rows] = solve(force[free], gaps[rows])
            return step, change

        return padded


def _dense(B: Array, A: Array, free: Array, rows: Array, diagonal: Array, k: Array) -> Solver:
    A = A[rows][:, free]
    M = B[free][:, free] + (A.T * k) @ A
    M.flat[:: len(free) + 1] += diagonal
    factors, failure = dpotrf(M, clean=False, overwrite_a=True)
    if failure:
        raise NotConvex

    def solve(force: Array, gaps: Array) -> tuple[Array, Array]:
        step = dpotrs(factors, force + (k * gaps) @ A)[0]
        return step, k * (A @ step - gaps)

    return solve


def _low_rank(B: LowRank, A: Array, free: Array, rows: Array, diagonal: Array, k: Array) -> Solver:
    """By Woodbury's identity."""
    U, D, rank = np.concatenate([B.W, A[rows]])[:, free], B.D[free] + diagonal, len(B.W)
    inner = (U / D) @ U.T + np.diag(np.append(np.zeros(rank), 1 / k))
    inner[:rank, :rank] -= B.M
    factors, pivots, _ = dgetrf(inner)

    def solve(force: Array, gaps: Array) -> tuple[Array, Array]:
        right = U @ (force / D)
        right[rank:] -= gaps
        z = dgetrs(factors, pivots, right)[0]
        return (force - z @ U) / D, z[rank:]

    return solve


def _sparse(B: Any, A: Any, free: Array, rows: Array, diagonal: Array, k: Array) -> Solver:
    """The KKT matrix is factored without pivoting, so the pivots' signs give its inertia."""
    n, size = len(free), len(free) + len(rows)
    column, row = np.full(A.shape[1], -1), np.full(A.shape[0], -1)
    column[free], row[rows] = np.arange(n), np.arange(n, size)
    i = np.concatenate([column[B.row], row[A.row], column[A.col], np.arange(size)])
    j = np.concatenate([column[B.col], column[A.col], row[A.row], np.arange(size)])
    values, kept = np.concatenate([B.data, A.data, A.data, diagonal, -1 / k]), (i >= 0) & (j >= 0)
    K = csc_array((values[kept], (i[kept], j[kept])), (size, size))
    try:
        factors = splu(K, diag_pivot_thresh=0, options={"SymmetricMode": True}, **SPARSE_FACTORS)
    except RuntimeError:  # A pivot is zero.
        raise NotConvex from None
    if (factors.U.diagonal() > 0).sum() < n:
        raise NotConvex

    def solve(force: Array, gaps: Array) -> tuple[Array, Array]:
        both = factors.solve(np.concatenate([force, gaps]))
        return both[:n], both[n:]

    return solve
