"""Finds the working range of variables whose bounds are missing or only stand in for infinity.

Such a variable is moved away from zero one decade at a time. Its range ends at the first decade
whose points are plainly worse than others already seen. A variable that really lives on a large
scale never gets there, and keeps its bounds.
"""

import numpy as np

from ..arrays import Array
from ..task import WIDE, Outputs
from ..trials import Origin
from .budget import PREPARATION_SHARE
from .oracle import Oracle

DECADES = 13  # Farther out, a double keeps fewer than three digits of a step of one unit.
SEPARATELY_UP_TO = 20  # These cost up to 520 evaluations, so more variables move together.
OFF_CENTRE = 0.47  # At exactly 0.5, symmetric formulas tend to divide by zero.
WORTH_NARROWING = 100  # Within this factor, a sample of 100 still has a point in the range.
EXPLOSIVE = 1e3  # A cubic grows this much in a decade. Faster growth may overflow in the next.
FALLING = 0.999  # A violation is still falling if it is under this share of that at the base point.
GROWN = 2  # At twice that violation, a step has clearly gone the wrong way.


def find_ranges(oracle: Oracle) -> None:
    space = oracle.task.space
    extent = space.upper - space.lower
    wide = (extent >= WIDE) & (abs(space.origin) <= extent / WIDE) & ~space.coded
    wide[list(space.axes)] = False  # The user has said on what scale they live.
    columns = np.flatnonzero(wide)
    affordable = PREPARATION_SHARE * oracle.budget.remaining / (2 * DECADES)
    if len(columns) == 0 or affordable < 1:
        return
    separately = len(columns) <= min(SEPARATELY_UP_TO, affordable)
    groups = np.arange(len(wide)) == columns[:, None] if separately else wide[None]
    base = np.where(wide, space.origin, space.low + OFF_CENTRE * space.width)
    found = _ascend(oracle, base, groups)
    reach = space.reach.copy()
    for group, distance in zip(groups, found, strict=True):
        reach[group & (distance < extent / WORTH_NARROWING)] = distance
    oracle.focus(reach)


def _ascend(oracle: Oracle, base: Array, groups: Array) -> Array:
    """For each group of variables, the distance from `base` at which points turn bad."""
    space = oracle.task.space
    unit = np.maximum(1, abs(base) * groups).max(axis=1)
    extent = np.where(groups, space.upper - space.lower, 0).max(axis=1)
    seen = oracle.evaluate(oracle.task.legal(base[None]), Origin.SETUP)
    reach, rising = np.full(len(groups), np.inf), np.ones(len(groups), dtype=bool)
    last_change = np.full(len(groups), np.inf)
    for decade in range(DECADES):
        distance = unit * 10.0**decade
        rising &= distance < extent
        active = np.flatnonzero(rising)
        if len(active) == 0:
            break
        steps = groups[active] * distance[active, None]
        X = oracle.task.legal(np.concatenate([base + steps, base - steps]))
        Y = oracle.evaluate(X, Origin.SETUP)
        seen = np.concatenate([seen, Y])
        if np.isnan(seen).all():
            continue
        moved = (X != base).any(axis=1)
        bad = (_plainly_worse(oracle.task.outputs, Y, seen) | ~moved).reshape(2, -1).all(axis=0)
        change = np.nan_to_num(abs(Y - seen[0])).max(axis=1).reshape(2, -1).max(axis=0)
        ended = (bad & (decade > 0)) | (change > EXPLOSIVE * last_change[active])
        last_change[active] = np.where(change > 0, change, np.inf)
        reach[active[ended]] = distance[active[ended]]
        rising[active[ended]] = False
    return reach


def _plainly_worse(outputs: Outputs, Y: Array, seen: Array) -> Array:
    """Rows that are unusable, newly infeasible, or far behind the non-dominated points seen."""
    seen, k = seen[~np.isnan(seen[:, 0])], outputs.n_obj
    seen_violation = outputs.violation(seen).sum(axis=1)
    best = seen[seen_violation == seen_violation.min(), :k]
    beats = (best[:, None] <= best).all(axis=2) & (best[:, None] < best).any(axis=2)
    best = best[~beats.any(axis=0)]
    loss = Y[:, None, :k] - best
    behind = ((loss >= 0).all(axis=2) & (loss > np.ptp(best, axis=0)).any(axis=2)).any(axis=1)
    violation = outputs.violation(Y).sum(axis=1)
    # While nothing is feasible, or the violation still falls, the objectives do not count.
    behind &= (seen_violation.min() == 0) & (violation >= FALLING * seen_violation[0])
    return np.isnan(Y[:, 0]) | (violation > GROWN * seen_violation[0]) | behind
