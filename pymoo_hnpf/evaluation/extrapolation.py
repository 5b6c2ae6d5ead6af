"""Values just outside a known inequality, from three points inside.

Differences and certificates step to all sides of a point, also where it lies on a constraint. The
problem must not be called there. But along a line into the region, f(0) = 3f(1) - 3f(2) + f(3) up
to the third order, as exactly as those tests need. Such values never enter the log or the front.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import ROUNDING, TINY, Array, norm
from ..task import Task
from .budget import Budget

WEIGHTS = np.array([3, -3, 1])


def extrapolated(task: Task, budget: Budget, evaluate: Callable[[Array], Array], X: Array) -> Array:
    """A point gets NaN if the region has no room for its line, or the budget for its points."""
    region = task.region
    assert region is not None
    space, known, count = task.space, region.known, len(WEIGHTS)
    C, m = known(X), known.n_ieq
    sizes = norm(space.free_part(known.slopes(X)[:, :m] * space.widths_at(X)[..., None, :]))
    depth = (C[:, :m] / np.maximum(sizes, TINY)).max(axis=1).clip(ROUNDING, 1)
    # A variable stays on its bound if it can, as its slope there may be unbounded.
    on_bound = space.discrete | (X == space.lower) | (X == space.upper)
    steps = region.steps(X, C, on_bound, depth, count)
    again = ~steps.any(axis=1)
    steps[again] = region.steps(X[again], C[again], space.discrete, depth[again], count)
    lines = X[:, None] + np.arange(1, count + 1)[:, None] * steps[:, None]
    lines = task.repaired(lines.reshape(-1, X.shape[1]))
    is_inside = ~known.bar(lines).reshape(-1, count).any(axis=1)
    rows = budget.affordable(np.flatnonzero(is_inside), count)
    Y = np.full((len(X), task.outputs.size), np.nan)
    if len(rows):
        inside = evaluate(lines[(count * rows[:, None] + np.arange(count)).ravel()])
        inside = inside.reshape(len(rows), count, -1)
        # Offsets from the first keep an output that is constant exactly so.
        Y[rows] = inside[:, 0] + WEIGHTS @ (inside - inside[:, :1])
    return task.added.extended(X, task.added.own_part(Y))
