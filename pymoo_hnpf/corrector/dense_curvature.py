"""The Lagrangian's Hessian as one damped BFGS matrix a point."""

import numpy as np

from ..arrays import TINY, Array, apply, dot
from .subproblem import Steps, Subproblems, solve_dense

# Powell's 0.2 would take many steps to unlearn a curvature that is far too large.
DAMPING = 0.05


class DenseCurvature:
    def __init__(self, n_var: int) -> None:
        self.shape = (n_var, n_var)

    def identity(self, size: Array) -> Array:
        return size[:, None, None] * np.eye(self.shape[0])

    def scaled(self, B: Array, factor: Array) -> Array:
        return B * factor[:, None, None]

    def diagonal(self, B: Array) -> Array:
        return np.diagonal(B, axis1=1, axis2=2)

    def updated(self, B: Array, s: Array, y: Array) -> Array:
        Bs = apply(B, s)
        y = damped(s, y, Bs)
        pair = np.stack([y / np.sqrt(dot(s, y))[:, None], Bs / np.sqrt(dot(s, Bs))[:, None]], 2)
        change = (pair * [1, -1]) @ pair.transpose(0, 2, 1)
        change[~np.isfinite(dot(pair[:, :, 0], pair[:, :, 1]))] = 0
        return B + change

    def solve(self, B: Array, ridge: Array, problems: Subproblems, n_obj: int) -> Steps:
        B, index = B.copy(), np.arange(self.shape[0])
        B[:, index, index] = B[:, index, index] * (1 + 1e-10) + ridge[:, None]
        return solve_dense(B, problems, n_obj)


def damped(s: Array, y: Array, Bs: Array) -> Array:
    """`y` moved towards `Bs` until the update keeps the matrix positive definite."""
    sy, sBs = dot(s, y), dot(s, Bs)
    share = np.where(sy < DAMPING * sBs, (1 - DAMPING) * sBs / np.maximum(sBs - sy, TINY), 1)
    return share[:, None] * y + (1 - share[:, None]) * Bs
