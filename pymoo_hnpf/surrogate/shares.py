"""How a batch is divided between the model's front, distant points and evolution's offspring.

Each kind gets a share in proportion to what a point of it is expected to gain: what its latest
points did gain, and a prior. All of it is read from the log, so a resumed study loses nothing.
"""

from functools import reduce

import numpy as np

from ..arrays import Array
from ..front.filters import pareto_filter
from ..task import Outputs
from ..task.task import Task
from ..trials import Origin
from .measurements import constraint_units

# The log tells the three kinds apart by these origins.
KINDS = Origin.MODEL, Origin.SAMPLE, Origin.EVOLUTION
# Distant points are expected to gain this share of the front's range when they have seen each cell
# of the box. So the prior is this over the cells and the points that were tried.
DISTANT_PRIOR = 0.5
# The box has 2ⁿ cells, but no more than this many a variable, as not all the variables matter.
CELLS_PER_VARIABLE = 10
# An offspring is expected to gain this share of the range. That does not fade, since on a rough
# function evolution goes on gaining in rare jumps after the model has stopped. With a fading prior
# and mutations alone, IGD+ on MW2 and WFG4 at 2,000 evaluations is over half as large again.
EVOLUTION_PRIOR = 3e-3
# This share of the latest gains of distant points and offspring is expected again.
PERSISTENCE = 0.5
LEAST_SHARE = 0.03  # Neither has less than this share, so that no find is ruled out for good.
# Together they have at most this share, so that the model keeps about one point of its smallest
# batch, with which to follow a find.
MOST_SHARE = 0.8
FEWEST_RECENT, MOST_RECENT = 24, 100  # Between these counts, the latest quarter are recent.
HORIZON = 200  # The front is filled as urgently as if no more than this many evaluations were left.


def shares(
    origins: Array, task: Task, Y: Array, scale: Array, surprise: float, lacking: float, left: float
) -> Array:
    """The shares of distant points and offspring. Their priors shrink with the model's `surprise`,
    as there is little to find where it predicts them well. `lacking` is the share of the front's
    points that are still to be placed, and `left` the evaluations that the budget has for them."""
    n_var = task.space.n_var
    kinds = (origins == np.array(KINDS)[:, None]) & np.logical_or.accumulate(origins == KINDS[0])
    recent = int(min(max(FEWEST_RECENT, len(Y) / 4), MOST_RECENT, len(Y)))
    gains, latest = _gains(task.outputs, Y, scale, recent), kinds[:, -recent:]
    rates = latest @ gains / (latest.sum(axis=1) + 1) * [1, PERSISTENCE, PERSISTENCE]
    # Filling the front can wait. It grows more urgent as the budget runs out.
    left = min(left, max(len(Y), HORIZON * (left < np.inf)))
    rates[0] += max(lacking, LEAST_SHARE) / max(1, left) if kinds.any() else 1 / len(Y)
    tried = kinds[1].sum() + min(2**n_var, CELLS_PER_VARIABLE * n_var)
    rates[1:] += surprise * np.array([DISTANT_PRIOR / tried, EVOLUTION_PRIOR])
    return np.maximum(rates[1:] / max(rates.sum(), rates[1:].sum() / MOST_SHARE), LEAST_SHARE)


def _gains(outputs: Outputs, Y: Array, scale: Array, count: int) -> Array:
    """By how much each of the last rows advanced or extended the front of those before it, or cut
    their least violation. Filling a gap counts for nothing."""
    usable = ~np.isnan(Y[:, 0])
    units = constraint_units(outputs, Y[usable])
    violation = np.where(usable, outputs.violation(Y) @ (1 / units), np.finfo(float).max)
    least = np.minimum.accumulate(np.r_[violation[0], violation[:-1]])
    gains = 1 - np.divide(violation, least, out=np.ones(len(Y)), where=violation < least)
    P, first = Y[:, : outputs.n_obj] / scale, len(Y) - count
    front = P[:first][violation[:first] == 0]
    front = front[pareto_filter(front)].T
    for i in first + np.flatnonzero(violation[first:] == 0):
        ahead = front - P[i, :, None]
        margins, epsilon = reduce(np.minimum, ahead), ahead.max(axis=0).min(initial=1)
        if front.size:
            gains[i] = min(epsilon, max(margins.max(), ahead.min(axis=1).max()))
        if epsilon > 0:
            front = np.column_stack([front[:, margins < 0], P[i]])
    return gains[first:].clip(0, 1)
