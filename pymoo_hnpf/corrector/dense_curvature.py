"""The Lagrangian's Hessian as one matrix a point: a tape's, or else damped BFGS."""

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from ..arrays import NEGLIGIBLE, TINY, Array, apply, dot, norm, one_blas_thread
from ..derivatives import Slopes, hessians
from .subproblem import Steps, Subproblems, solve_dense
from .tasks import Tasks

# Powell (1978) damps BFGS at 0.2, which takes many steps to unlearn a curvature that is too large.
DAMPING = 0.05
# A predicted start gets Hessians from this step on. Until then its neighbour's curvature serves.
FIRST_MEASURED = 4
# This share of the slope makes a step on a linear problem end at the trust region.
LEAST_CURVATURE = 1e-2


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

    def measure(self, gradients: Slopes, tasks: Tasks) -> None:
        """Give the oldest tasks that have just moved the Hessian at their new points."""
        due = tasks.age >= np.where(tasks.distant, 2, FIRST_MEASURED)  # after the first multipliers
        rows = np.flatnonzero((tasks.rejections == 0) & due & ~tasks.restoring)
        rows = rows[: hessians.affordable(gradients)]
        if len(rows) == 0:
            return
        H = hessians.hessians(gradients, tasks.X[rows], tasks.J[rows], tasks.multipliers[rows])
        inside = tasks.outward[rows] == 0
        H = np.where(inside[:, None] & inside[:, :, None], H, 0)
        known = np.isfinite(H.sum(axis=(1, 2)))
        rows, k = rows[known], tasks.scale.shape[1]
        J = tasks.J[rows] * inside[known, None]
        least = LEAST_CURVATURE * dot(tasks.multipliers[rows, :k], norm(J[:, :k]))
        H, diagonal = H[known], np.arange(H.shape[1])
        H[:, diagonal, diagonal] += 2 * least[:, None] * ~inside[known]
        tasks.B[rows] = convexified(H, least)
        tasks.informed[rows] = True

    def solve(self, B: Array, ridge: Array, problems: Subproblems, n_obj: int) -> Steps:
        return solve_dense(B, problems, n_obj, NEGLIGIBLE * self.diagonal(B) + ridge[:, None])


def convexified(H: Array, least: Array) -> Array:
    """`H` with its negative eigenvalues turned round, and none under `least`."""
    # Most have no such curvature, or none below zero, and Cholesky's test is ten times as quick.
    floor, B = least[:, None, None] * np.eye(H.shape[1]), H.copy()
    rows = np.flatnonzero(~_definite(H - floor))
    B[rows] += 2 * floor[rows]
    rows = rows[~_definite(H[rows] + floor[rows])]
    if len(rows):
        with one_blas_thread():
            values, vectors = eigenpairs(H[rows])
        values = np.maximum(abs(values), least[rows, None])
        B[rows] = (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)
    return B


def eigenpairs(H: Array) -> tuple[Array, Array]:
    try:
        return np.linalg.eigh(H)
    except np.linalg.LinAlgError:  # Divide and conquer can fail where many eigenvalues are equal.
        values, vectors = zip(*(eigh(matrix, driver="ev") for matrix in H), strict=True)
        return np.array(values), np.array(vectors)


def _definite(H: Array) -> Array:
    return np.array([dpotrf(matrix, clean=False)[1] == 0 for matrix in H], dtype=bool)


def damped(s: Array, y: Array, Bs: Array) -> Array:
    """`y` moved towards `Bs` until the update keeps the matrix positive definite."""
    sy, sBs = dot(s, y), dot(s, Bs)
    share = np.where(sy < DAMPING * sBs, (1 - DAMPING) * sBs / np.maximum(sBs - sy, TINY), 1)
    return share[:, None] * y + (1 - share[:, None]) * Bs
