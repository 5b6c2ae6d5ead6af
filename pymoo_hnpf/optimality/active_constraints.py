"""Least squares on the gradients of the active constraints, by sparse factors where that pays."""

from typing import Any

import numpy as np

from ..arrays import ROUNDING, TINY, Array, combine, dot, norm, one_blas_thread
from ..task import Outputs
from .fritz_john import ACTIVE_WITHIN, RIDGE, projected

# The objectives' slope counts as at most this many times its part along the constraints, so a
# certified point has at most that many tol left along them.
STEEPEST_CONSTRAINT = 10
# In a corner it has no such part, so this share stays. At the default tol that allows 1e-7 of the
# slope, which is just above the error of forward differences.
LEAST_ALONG = 1e-3
FIRM_FORCE = 0.01  # A constraint is firm if its force is this share of the objectives' pull.
SPARSE_FROM = 150  # With fewer active constraints, dense factors are the quicker.
SPARSE_SHARE = 0.05  # So they are if more than this share of the slopes are not zero.
# SuperLU's supernodes only cost time on matrices with a few entries a row.
SPARSE_FACTORS: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "relax": 1, "panel_size": 1}


def least_squares_guess(
    outputs: Outputs, Y: Array, J: Array, outward: Array, sizes: Array
) -> Array:
    """Multipliers of the active constraints with no regard to signs, by sparse normal equations.
    Under many equalities, that is far quicker than `residual`. They are NaN where it fails."""
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import splu

    guess, k = np.zeros(Y.shape), outputs.n_obj
    for i in range(len(Y)):
        is_near = (abs(Y[i]) <= ACTIVE_WITHIN * sizes[i]) | (np.arange(outputs.size) < k)
        rows = np.flatnonzero(is_near & (sizes[i] > TINY))
        total = (rows < k).astype(float)
        A = csr_array(np.c_[J[i][rows][:, outward[i] == 0] / sizes[i, rows, None], total])
        try:
            factors = splu((A @ A.T + RIDGE * eye_array(len(rows))).tocsc())
            guess[i, rows] = factors.solve(total) / sizes[i, rows]
        except RuntimeError:
            guess[i] = np.nan
    return guess


def along_constraints(
    J: Array, multipliers: Array, outward: Array, n_obj: int
) -> tuple[Array, Array]:
    """The unbalanced gradient along the active constraints, and the slope to measure it against.

    The residual alone would miss it where they cancel a far steeper slope, such as a penalty's.
    """
    is_free, gradient = outward == 0, projected(combine(multipliers, J), outward)
    vectors = np.concatenate([gradient[:, None], J[:, :n_obj] * is_free[:, None]], axis=1)
    pull = (abs(multipliers[:, :n_obj]) * norm(vectors[:, 1:])).sum(axis=1)
    is_large = np.count_nonzero(multipliers[0]) >= SPARSE_FROM
    is_sparse = is_large and np.count_nonzero(J[0] != 0) <= SPARSE_SHARE * J[0].size
    # A constraint is firm if its gradient is longer than this.
    with np.errstate(divide="ignore", invalid="ignore"):
        least = FIRM_FORCE * pull[:, None] / abs(multipliers[:, n_obj:])
    each = J[:, n_obj:], is_free, least, vectors
    with one_blas_thread():
        left = norm(np.array(list(map(_sparse_rest, *each))) if is_sparse else _dense_rest(*each))
    along = STEEPEST_CONSTRAINT * dot(multipliers[:, :n_obj], left[:, 1:])
    return left[:, 0], np.maximum(along, LEAST_ALONG * pull)


def _dense_rest(J: Array, is_free: Array, least: Array, vectors: Array) -> Array:
    """The `vectors` without their parts along the firm constraints' gradients, for all points."""
    inner = J * is_free[:, None]
    sizes = norm(inner)
    is_firm = sizes > least
    count = int(is_firm.sum(axis=1).max(initial=0))
    chosen = np.arange(len(J))[:, None], np.argsort(~is_firm, axis=1, kind="stable")[:, :count]
    normals = inner[chosen] * (is_firm[chosen] / np.maximum(sizes[chosen], TINY))[..., None]
    gram = normals @ normals.transpose(0, 2, 1) + ROUNDING * np.eye(count)
    parts = np.linalg.solve(gram, normals @ vectors.transpose(0, 2, 1))
    return np.asarray(vectors - parts.transpose(0, 2, 1) @ normals)


def _sparse_rest(J: Array, is_free: Array, least: Array, vectors: Array) -> Array:
    """The same for one point, from the augmented system, which a dense column does not fill."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    m, n = J.shape
    row, column = np.divmod(np.flatnonzero(J != 0), n)
    values = J[row, column] * is_free[column]
    sizes = np.sqrt(np.bincount(row, values**2, m))
    values *= ((sizes > least) / np.maximum(sizes, TINY))[row]
    diagonal = np.arange(n + m)
    values = np.concatenate([values, values, np.where(diagonal < n, 1, -ROUNDING)])
    places = (
        np.concatenate([n + row, column, diagonal]),
        np.concatenate([column, n + row, diagonal]),
    )
    factors = splu(csc_array((values, places), (n + m, n + m)), **SPARSE_FACTORS)
    return np.asarray(factors.solve(np.concatenate([vectors.T, np.zeros((m, len(vectors)))]))[:n].T)
