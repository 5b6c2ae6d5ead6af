"""The Lagrangian's Hessian in limited memory, and a subproblem solver that is linear in n.

B = D - Wᵀ M⁻¹ W is the compact form of BFGS on a diagonal D (Byrd, Nocedal and Schnabel, 1994).
With the variables on their bounds held, the step lies in the span of B⁻¹ times the few rows of A,
so DAQP sees only a problem of that size. Which variables to hold is found by a primal-dual
active-set iteration, which moves any number of them at once.
"""

from dataclasses import replace

import numpy as np

from ..arrays import NEGLIGIBLE, ROUNDING, TINY, Array, apply, combine, dot, norm
from ..optimality.fritz_john import ACTIVE_WITHIN, SPARE_CONSTRAINTS
from .dense_curvature import damped, eigenpairs
from .subproblem import Steps, Subproblems, solve_dense

MEMORY = 6  # Nocedal and Wright (section 7.2) keep 3 to 20 pairs.
SWEEPS = 10  # The active-set iteration can cycle, so it ends after this many sweeps.
# Cancellation could leave a diagonal entry negative, so it keeps this share of its last value.
LEAST_DIAGONAL_SHARE = 1e-3


class LimitedCurvature:
    """A point's array holds D, then the latest steps s, then their gradient changes y."""

    def __init__(self, n_var: int) -> None:
        self.shape = (1 + 2 * MEMORY, n_var)

    def identity(self, size: Array) -> Array:
        B = np.zeros((len(size), *self.shape))
        B[:, 0] = size[:, None]
        return B

    def scaled(self, B: Array, factor: Array) -> Array:
        is_step = np.r_[False, np.repeat([True, False], MEMORY)]
        return B * np.where(is_step, 1, factor[:, None])[:, :, None]

    def diagonal(self, B: Array) -> Array:
        return B[:, 0]

    def updated(self, B: Array, s: Array, y: Array) -> Array:
        length = norm(s)[:, None]
        s, y = s / length, y / length
        D = B[:, 0]
        y = damped(s, y, _times(D, *compact(B, D), s))
        sy = dot(s, y)[:, None]
        # Gilbert and Lemaréchal's scaled diagonal update (1989) tracks variables of unlike scale.
        D = D * dot(y, y / D)[:, None] / sy
        updated = D + y * y / sy - (D * s) ** 2 / dot(s, D * s)[:, None]
        D = np.maximum(updated, LEAST_DIAGONAL_SHARE * D)
        kept = [D[:, None], B[:, 2 : 1 + MEMORY], s[:, None], B[:, 2 + MEMORY :], y[:, None]]
        new = np.concatenate(kept, axis=1)
        failed = ~(np.isfinite(D.sum(axis=1)) & (sy[:, 0] > 0))
        new[failed] = B[failed]
        return new

    def solve(self, B: Array, ridge: Array, problems: Subproblems, n_obj: int) -> Steps:
        rows = np.arange(len(B))[:, None], _nearest_rows(problems, n_obj)
        near = {
            name: getattr(problems, name)[rows] for name in ("A", "lower", "upper", "violation")
        }
        D = B[:, 0] + ridge[:, None]
        found = _sweep(D, *compact(B, D), replace(problems, **near), n_obj)
        multipliers = np.zeros(problems.upper.shape)
        multipliers[rows] = found.multipliers
        return Steps(found.d, multipliers, found.unmet)


def compact(B: Array, D: Array) -> tuple[Array, Array]:
    S, Y = B[:, 1 : 1 + MEMORY], B[:, 1 + MEMORY :]
    W = np.empty_like(B[:, 1:])
    np.multiply(S, D[:, None], out=W[:, :MEMORY])
    W[:, MEMORY:] = Y
    top = S @ W.transpose(0, 2, 1)
    sy = np.diagonal(top[:, :, MEMORY:], axis1=1, axis2=2)
    L, eye = np.tril(top[:, :, MEMORY:], -1), np.eye(MEMORY)
    # Unused slots get a unit diagonal, which leaves the product as it is.
    first = top[:, :, :MEMORY] * (1 + NEGLIGIBLE * eye) + (sy == 0)[:, None] * eye
    last = -(sy + (sy == 0))[:, None] * eye
    return W, np.block([[first, L], [L.transpose(0, 2, 1), last]])


def _times(D: Array, W: Array, M: Array, v: Array) -> Array:
    return D * v - combine(_solve(M, apply(W, v)[:, :, None])[:, :, 0], W)


def _solve(M: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(M, right)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(M)) @ right


def _nearest_rows(problems: Subproblems, n_obj: int) -> Array:
    """The objectives' rows, the violated or active constraints, and the next nearest ones."""
    room = np.minimum(problems.upper, -problems.lower)
    distance = (room / np.maximum(norm(problems.A), TINY))[:, n_obj:]
    keep = int((distance < ACTIVE_WITHIN).sum(axis=1).max()) + SPARE_CONSTRAINTS
    nearest = np.argsort(distance, axis=1, kind="stable")[:, :keep] + n_obj
    return np.column_stack([np.broadcast_to(np.arange(n_obj), (len(room), n_obj)), nearest])


def _sweep(D: Array, W: Array, M: Array, p: Subproblems, n_obj: int) -> Steps:
    outward = (p.high <= 0).astype(float) - (p.low >= 0)
    result = Steps(np.zeros_like(D), np.zeros_like(p.upper), np.zeros(len(D)))
    todo = np.arange(len(D))
    for sweep in range(SWEEPS):
        found = _with_held(D, W, M, p, outward, n_obj)
        result[todo] = Steps(found.d.clip(p.low, p.high), found.multipliers, found.unmet)
        beyond = (found.d > p.high + ROUNDING).astype(float) - (found.d < p.low - ROUNDING)
        new = np.where(outward == 0, beyond, outward)
        if 2 * sweep < SWEEPS and outward.any():  # holding only ends any cycle
            pull = p.q + _times(D, W, M, found.d) + combine(found.multipliers, p.A)
            new[pull * outward > 0] = 0
        changed = (new != outward).any(axis=1)
        if not changed.any():
            break
        outward = new[changed]
        if not changed.all():
            todo, D, W, M, p = todo[changed], D[changed], W[changed], M[changed], p[changed]
    return result


def _with_held(D: Array, W: Array, M: Array, p: Subproblems, outward: Array, n_obj: int) -> Steps:
    """The solution when the variables with a `outward` stay on that bound and the rest are free."""
    held = np.where(outward < 0, p.low, np.where(outward > 0, p.high, 0))
    q = p.q + _times(D, W, M, held) if held.any() else p.q
    E = ((outward == 0) / D)[:, None]
    WE, V = W * E, np.concatenate([p.A, q[:, None]], axis=1)
    inner = _solve(M - WE @ W.transpose(0, 2, 1), WE @ V.transpose(0, 2, 1))
    HV = V * E + inner.transpose(0, 2, 1) @ WE
    HA, start = HV[:, :-1], held - HV[:, -1]

    # Factor A B⁻¹ Aᵀ = R Rᵀ; with d = start + B⁻¹ Aᵀ R⁻ᵀ z the curvature in z is the identity.
    gram = np.nan_to_num(p.A @ HA.transpose(0, 2, 1))
    size = np.sqrt(np.maximum(np.diagonal(gram, axis1=1, axis2=2), TINY))[:, :, None]
    values, vectors = eigenpairs(gram / size / size.transpose(0, 2, 1))
    root = np.sqrt(np.where(values > ROUNDING, values, 0))[:, None]
    shift, zeros = apply(p.A, start), np.zeros_like(p.upper)
    lower, upper = p.lower - shift, p.upper - shift
    violation = np.minimum(-lower, 0) + np.maximum(-upper, 0)
    violation[:, :n_obj] = 0
    R = size * vectors * root
    unbounded = zeros - np.inf, zeros + np.inf
    small = Subproblems(R, lower, upper, violation, zeros, *unbounded, p.t_bound)
    found = solve_dense(np.broadcast_to(np.eye(R.shape[1]), R.shape), small, n_obj)
    back = np.divide(vectors / size, root, out=np.zeros_like(R), where=root > 0)
    d = np.nan_to_num(start + combine(apply(back, found.d), HA))
    return Steps(d, found.multipliers, found.unmet)
