"""The Fritz-John conditions in matrix form.

A weakly Pareto-optimal point has multipliers δ = (w, μ, ν) with Lδ = 0, where

    L = | ∇F  ∇G       ∇H |        w ≥ 0, μ ≥ 0, ν free.
        | 0   diag(G)  0  |

The paper tests det(LᵀL) = 0, which ignores the signs and changes with the units. The residual is
min ‖Lδ‖ with the signs kept and Σw = 1, on gradients of unit length in variables of unit range.
Bounds count as constraints. It lies between 0, at a stationary point, and 1.
"""

import numpy as np

from ..arrays import NEGLIGIBLE, TINY, Array, apply, combine, dot, norm
from ..task import Outputs

# An inactive constraint this far away, in variable ranges, costs as much as its whole gradient.
SLACKNESS_DISTANCE = 0.1
# A kink of an objective is often steep, so it costs that at this distance. At the default tol a
# point then passes within 3e-7 of the range, which leaves the clearance that differences need.
KINK_DISTANCE = 3e-3
ACTIVE_WITHIN = 1e-3  # A constraint within this many widths is likely to be active.
HIGHEST_PRICE = 1e6  # It only guards against overflow: a price of 1 already fails any point.
# Of the other constraints the nearest are kept, two for each variable but at most this many.
# Leaving one out can only raise the residual.
NEAREST_CONSTRAINTS = 20
SPARE_CONSTRAINTS = 4  # This many are kept besides, which a step may run into.
RIDGE = 1e-14  # These 45 roundings keep the normal equations solvable if gradients are parallel.
LARGEST_ENTRY = 10  # Beside a larger entry of those equations, the ridge is lost in rounding.
# Gradients have unit length, so a larger multiplier shows that the equations have lost six digits.
LARGEST_MULTIPLIER = 1e3


def l_matrix(outputs: Outputs, Y: Array, J: Array) -> Array:
    """L for each point, of shape (n + n_ieq, n_obj + n_ieq + n_eq); J is [point, output, n]."""
    lower = np.zeros((len(Y), outputs.n_ieq, outputs.size))
    index = np.arange(outputs.n_ieq)
    lower[:, index, outputs.n_obj + index] = outputs.split(Y)[1]
    return np.concatenate([J.transpose(0, 2, 1), lower], axis=1)


def determinant(outputs: Outputs, Y: Array, J: Array) -> Array:
    """det(LᵀL), the paper's discriminator."""
    L = l_matrix(outputs, Y, J)
    return np.maximum(np.linalg.det(L.transpose(0, 2, 1) @ L), 0)


def gradient_sizes(J: Array, on_bound: Array) -> Array:
    """Gradient lengths without the variables on a bound, whose steep slopes would hide the rest."""
    if not on_bound.any():
        return norm(J)
    return np.maximum(norm(J * ~on_bound[:, None]), NEGLIGIBLE * norm(J))


def projected(gradient: Array, outward: Array) -> Array:
    """Without the entries that only push a variable against its bound."""
    return np.where(gradient * outward < 0, 0, gradient)


def residual(
    outputs: Outputs,
    Y: Array,
    J: Array,
    outward: Array,
    sizes: Array,
    floor: float = 0.0,
    depth: Array | float = 0.0,
) -> tuple[Array, Array]:
    """The residual and the multipliers in the problem's units, objective weights summing to 1.

    `outward` is -1 or 1 where a variable is on its lower or upper bound. Gradients are divided by
    `sizes`; an output of size 0 takes no part. `floor` is the price of a constraint's multiplier,
    which stops two nearly opposite constraints from explaining any gradient by their difference.
    Where no objective takes part, the residual is infinite and the multipliers are NaN. On
    a kink, `depth` is how far each side of an objective lies below it.
    """
    k, m = outputs.n_obj, outputs.n_ieq
    scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > TINY)
    price = np.zeros_like(Y)
    slackness = abs(Y * scale)[:, k:] / SLACKNESS_DISTANCE
    price[:, k:] = np.hypot(np.minimum(slackness, HIGHEST_PRICE), floor)
    price[:, :k] = np.minimum(abs(depth * scale[:, :k]) / KINK_DISTANCE, HIGHEST_PRICE)
    # An equality enters twice, once with each sign.
    columns = np.r_[: outputs.size, k + m : outputs.size]
    sign = np.where(np.arange(len(columns)) < outputs.size, 1.0, -1.0)
    scale, price = scale[:, columns] * sign, price[:, columns]
    nearest = _nearest_constraints(np.where(scale != 0, price, np.inf), k, J.shape[2])
    rows = np.arange(len(Y))[:, None]
    scale, price = scale[rows, nearest], price[rows, nearest]
    A = J[rows, columns[nearest]] * scale[:, :, None]

    total = np.zeros_like(scale)
    total[:, :k] = scale[:, :k] != 0
    delta = _least_norm(A, price, total, outward)
    with np.errstate(invalid="ignore", divide="ignore"):
        delta /= delta[:, :k].sum(axis=1, keepdims=True)
        gradient = combine(delta, A)
        value = np.hypot(norm(projected(gradient, outward)), norm(delta * price))
        multipliers = np.zeros_like(Y)
        np.add.at(multipliers, (rows, columns[nearest]), delta * scale)
        multipliers /= multipliers[:, :k].sum(axis=1, keepdims=True)
    return np.where(np.isnan(value), np.inf, np.minimum(value, 1)), multipliers


def residual_with(
    outputs: Outputs, Y: Array, J: Array, outward: Array, sizes: Array, floor: float, guess: Array
) -> tuple[Array, Array]:
    """Like `residual`, for multipliers that are guessed and not solved for. It is never smaller."""
    k, is_signed = outputs.n_obj, np.arange(outputs.size) < outputs.size - outputs.n_eq
    multipliers = np.where(is_signed, guess.clip(0), guess) * (sizes > TINY)
    pull = dot(multipliers[:, :k], sizes[:, :k])
    price = multipliers[:, k:] * np.hypot(Y[:, k:] / SLACKNESS_DISTANCE, floor * sizes[:, k:])
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.hypot(norm(projected(combine(multipliers, J), outward)), norm(price)) / pull
        multipliers = multipliers / multipliers[:, :k].sum(axis=1, keepdims=True)
    return np.where(np.isnan(value), np.inf, np.minimum(value, 1)), multipliers


def _nearest_constraints(price: Array, n_obj: int, n_var: int) -> Array:
    """Columns of the objectives and of the constraints that are near enough to matter."""
    active = int((price[:, n_obj:] < ACTIVE_WITHIN / SLACKNESS_DISTANCE).sum(axis=1).max(initial=0))
    keep = max(active, min(2 * n_var, NEAREST_CONSTRAINTS) + SPARE_CONSTRAINTS)
    order = np.argsort(price[:, n_obj:], axis=1, kind="stable")[:, :keep] + n_obj
    return np.column_stack([np.broadcast_to(np.arange(n_obj), (len(price), n_obj)), order])


def _least_norm(A: Array, price: Array, total: Array, outward: Array) -> Array:
    """Minimise ‖Aᵀδ‖² + ‖price δ‖² + (total·δ - 1)² over δ ≥ 0, with bounds taking what they can.

    The problem is homogeneous, so its solution is a multiple of the one with total·δ = 1.
    """
    width = total.shape[1]
    inner = (A * (outward == 0)[:, None]).transpose(0, 2, 1)
    if inner.shape[1] > 2 * width:
        inner = np.linalg.qr(inner, mode="r")
    M = np.concatenate([total[:, None], inner, price[:, None] * np.eye(width)], axis=1)
    target = np.zeros(M.shape[1])
    target[0] = 1
    is_near = price < ACTIVE_WITHIN / SLACKNESS_DISTANCE
    delta, solved = _on_likely_support(M, is_near & (A.any(axis=2) | (total > 0)))
    for i in np.flatnonzero(~solved):
        delta[i] = _solve(M[i], target)
    for i in np.flatnonzero((combine(delta, A) * outward > 0).any(axis=1)):
        delta[i] = _with_bounds(M[i], (A[i] * outward[i]).T, delta[i])
    return delta


def _on_likely_support(M: Array, support: Array) -> tuple[Array, Array]:
    """Plain least squares for all points at once, and where that is optimal."""
    gram, right, eye = M.transpose(0, 2, 1) @ M, M[:, 0], np.eye(M.shape[2])
    system = np.where(support[:, None] & support[:, :, None], gram, eye) + RIDGE * eye
    steep = system.max(axis=(1, 2)) > LARGEST_ENTRY
    system[steep] = eye
    delta = np.linalg.solve(system, (right * support)[:, :, None])[:, :, 0]
    slope = apply(gram, delta) - right
    optimal = np.where(support, (delta >= 0) & (delta < LARGEST_MULTIPLIER), slope >= 0)
    return delta, np.asarray(optimal.all(axis=1) & ~steep)


def _with_bounds(M: Array, pushes: Array, delta: Array) -> Array:
    """Add the bounds whose multipliers came out negative, each with a slack, until none is left."""
    included = np.zeros(len(pushes), dtype=bool)
    while (added := (pushes @ delta > 0) & ~included).any():
        included |= added
        count = int(included.sum())
        system = np.block([[M, np.zeros((len(M), count))], [pushes[included], np.eye(count)]])
        delta = _solve(system, np.eye(1, len(system))[0])[: len(delta)]
    return delta


def _solve(M: Array, target: Array) -> Array:
    from scipy.optimize import nnls

    try:
        return nnls(M, target)[0]
    except RuntimeError:  # its iteration limit; no multipliers means no certificate
        return np.zeros(M.shape[1])
