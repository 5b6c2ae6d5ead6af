"""The corrector's quadratic subproblem, solved point by point with DAQP.

    minimise   t + q·d + ½ dᵀBd
    such that  A d - t ≤ upper            for the objectives' rows,
               lower ≤ A d ≤ upper        for the constraints' rows,
               low ≤ d ≤ high.

Where the constraints cannot be met, all violations shrink by the largest common share instead
(Powell's relaxation, as in SLSQP).

This takes about a tenth of a run. So solving a batch together saves under 4%, and a compiled kernel
takes longer to load than a small run does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import daqp
import numpy as np

from ..arrays import NEGLIGIBLE, Array, Rows, dot

FAR = 1e30  # This is DAQP's infinity.
PRECISION = 1e-11  # DAQP's default of 1e-6 would swallow the margins inside the inequalities.
SETTINGS = {"primal_tol": PRECISION, "zero_tol": 1e-14, "sing_tol": 1e-15, "iter_limit": 1000}
FAINT = 1e-6  # DAQP would take a row much smaller than this for zero, as in tiny units.
# Relaxing the constraints costs this many times the bound on t, so that meeting them comes first.
RELAXATION_PRICE = 1e3
T_CURVATURE = 0.01  # The curvature in t is this, over the bound on t.
LEAST_TOTAL_WEIGHT = 0.01  # Weights with a smaller sum are not scaled up.


@dataclass
class Subproblems(Rows):
    A: Array
    lower: Array
    upper: Array
    violation: Array  # by how much d = 0 misses each row
    q: Array
    low: Array
    high: Array
    t_bound: Array  # a rough bound on |t|


@dataclass
class Steps(Rows):
    d: Array
    multipliers: Array
    unmet: Array  # the share of the violations that the step leaves; 1 if there is no step


def in_fair_units(
    solve: Callable[[Subproblems], Steps], problems: Subproblems, n_obj: int
) -> Steps:
    """Have the subproblems solved with their faint constraints scaled up."""
    sizes = abs(problems.A).max(axis=2, initial=0)
    is_faint = (sizes > 0) & (sizes < FAINT) & (np.arange(sizes.shape[1]) >= n_obj)
    if not is_faint.any():
        return solve(problems)
    unit = np.where(is_faint, sizes, 1)
    limits = {name: getattr(problems, name) / unit for name in ("lower", "upper", "violation")}
    steps = solve(replace(problems, A=problems.A / unit[:, :, None], **limits))
    return replace(steps, multipliers=steps.multipliers / unit)


def solve_dense(B: Array, problems: Subproblems, n_obj: int, ridge: Array | float = 0) -> Steps:
    """The `ridge` is added to the diagonal of `B`."""
    count, rows, n = problems.A.shape
    diagonal = np.diagonal(B, axis1=1, axis2=2) + ridge
    # DAQP needs curvature in t too. This little changes no step by much, and no fixed point.
    # Its unit is chosen to make that curvature typical of B, which DAQP's conditioning test wants.
    typical = np.exp(np.log(diagonal).mean(axis=1))
    unit = np.sqrt(typical * problems.t_bound / T_CURVATURE)
    H = np.zeros((count, n + 1, n + 1))
    H[:, :n, :n] = B
    H.reshape(count, (n + 1) ** 2)[:, :: n + 2] = np.column_stack([diagonal, typical])
    A = np.zeros((count, rows, n + 1))
    A[:, :, :n], A[:, :n_obj, n] = problems.A, -unit[:, None]
    q = np.column_stack([problems.q, unit])
    free = np.full(count, FAR)
    upper = np.column_stack([problems.high, free, problems.upper]).clip(-FAR, FAR)
    lower = np.column_stack([problems.low, -free, problems.lower]).clip(-FAR, FAR)

    z, multipliers = np.zeros((count, n + 1)), np.zeros((count, n + 1 + rows))
    unmet = np.zeros(count)
    arrays = map(np.ascontiguousarray, (H, q, A, upper, lower))  # see _daqp
    for i, problem in enumerate(zip(*arrays, strict=True)):
        x, _, flag, info = daqp.solve(*problem, **SETTINGS)
        if flag > 0:
            z[i], multipliers[i] = x, info["lam"]
        else:
            price = RELAXATION_PRICE * problems.t_bound[i]
            violation = problems.violation[i]
            x, flag, info = _relaxed(H[i], q[i], A[i], upper[i], lower[i], violation, price)
            unmet[i] = max(x[-1], NEGLIGIBLE) if flag > 0 else 1
            if flag > 0:
                z[i], multipliers[i, -rows:] = x[:-1], info["lam"][-rows:]
    multipliers = multipliers[:, -rows:]
    # The weights should sum to about 1. Scaling up a far smaller sum would magnify its errors.
    total = multipliers[:, :n_obj].sum(axis=1, keepdims=True)
    multipliers /= np.where(total > LEAST_TOTAL_WEIGHT, total, 1)
    failed = ~np.isfinite(dot(z, z) + dot(multipliers, multipliers))
    z[failed], multipliers[failed], unmet[failed] = 0, 0, 1
    return Steps(z[:, :n].clip(problems.low, problems.high), multipliers, unmet)


def _relaxed(
    H: Array, q: Array, A: Array, upper: Array, lower: Array, violation: Array, price: float
) -> tuple[Array, int, dict]:
    n = len(q)
    wide = np.zeros((n + 1, n + 1))
    wide[:n, :n], wide[n, n] = H, price
    return _daqp(
        wide,
        np.append(q, price),
        np.column_stack([A, -violation]),
        np.concatenate([upper[:n], [1], upper[n:]]),
        np.concatenate([lower[:n], [0], lower[n:]]),
        **{**SETTINGS, "primal_tol": NEGLIGIBLE},
    )


def _daqp(*arrays: Array, **settings: float) -> tuple[Array, int, dict]:
    """DAQP ignores strides, and would read any other layout as a different problem."""
    x, _, flag, info = daqp.solve(*[np.ascontiguousarray(A, float) for A in arrays], **settings)
    return x, flag, info
