"""Which of evolution's points join the front."""

import numpy as np

from ...arrays import Array
from ...derivatives import Mode
from ...front.points import Front, Points
from ...front.spacing import distance_to, even_spacing, thin
from .state import Context, State

# A smaller gain on a corrected point, in the front's range, is within the corrector's precision.
LEAST_MARGIN = 1e-7
# With differences, the corrector stays this far from the best, to keep its stencil clear of a kink.
LEAST_MARGIN_BY_DIFFERENCES = 3e-5
# A front keeps this many times the points that are wanted, so that the last thinning has a choice.
ROOM = 2
FEWEST_WANTED = 100  # However few points are to be returned, the search keeps room for this many.


def admit(context: Context, front: Front, X: Array, Y: Array, level: int) -> tuple[Front, Array]:
    """The front with the points that beat one of it, or lie where a front of `level` points should
    have one and has none; and by how much each point improved on it."""
    outputs = context.task.outputs
    rows, k = np.flatnonzero(outputs.feasible(Y)), outputs.n_obj
    rows, gains = rows[front.admits(Y[rows, :k])], np.zeros(len(X))
    if len(rows) == 0:
        return front, gains
    apart = _are_apart(front, Y[rows, :k], level)
    gains[rows] = margin = front.dominance_margin(Y[rows, :k], front.scale)
    gains[rows[apart]] = front.epsilon_of(Y[rows[apart], :k], front.scale)
    if context.gradients.mode is not Mode.NONE:
        rows = rows[apart | (margin > _least_margin(context))]
    return front.merged(Points.raw(X[rows], Y[rows], k)), gains.clip(0, 1)


def with_the_models_points(context: Context, state: State) -> Front:
    """The front, and the model's points wherever it has none as good."""
    if state.modelling is None or not state.started:
        return state.front
    found, level = state.modelling.front.points, context.options.n_points
    if (k := len(state.front.scale)) > 2:  # On a surface the last choice needs points to spare.
        level *= ROOM ** (k - 1)
    return admit(context, state.front, found.X, found.Y, level)[0]


def with_the_archives_points(context: Context, front: Front) -> Front:
    """The front, and the best of all that was evaluated wherever it has none as good."""
    evidence, log = context.oracle.evidence, context.oracle.log
    X, Y = evidence.archived()
    if log.further:  # A point that is returned must have them.
        Y[[further is None for further in log.further_at(evidence.archive())]] = np.nan
    return admit(context, front, X, Y, context.options.n_points)[0]


def with_earlier_certificates(context: Context, front: Front) -> Front:
    """The certified points of this run and of an earlier one, and of the others those that beat
    them or lie between them."""
    # A ridge that shows now may have been missed by the earlier run.
    if context.inherited is None or context.gradients.can_mislead:
        return front
    points, others = front.points, front.points[~front.points.certified]
    front = front.holding(points[points.certified]).merged(context.inherited)
    apart = _are_apart(front, others.F, context.options.n_points)
    ahead = front.dominance_margin(others.F, front.scale) > LEAST_MARGIN_BY_DIFFERENCES
    return front.merged(others[apart | ahead])


def bounded(context: Context, front: Front) -> Front:
    """Thins the uncertified points only once they exceed their room by the number wanted."""
    wanted, kept = max(context.options.n_points, FEWEST_WANTED), front.points.certified
    uncertified = np.flatnonzero(~kept)
    if len(uncertified) <= (ROOM + 1) * wanted:
        return front
    kept[uncertified[thin(front.P[uncertified], ROOM * wanted)]] = True
    return front.holding(front.points[kept])


def merged_sparingly(context: Context, front: Front, new: Points) -> Front:
    """Merge the new points, but let none oust a certified one for next to no gain."""
    certified = front.holding(front.points[front.points.certified])
    margin = certified.dominance_margin(new.F, front.scale)
    return front.merged(new[(margin < 0) | (margin > _least_margin(context))])


def _are_apart(front: Front, F: Array, level: int) -> Array:
    # A front of one point has no scale of its own.
    spacing = even_spacing(level, len(front.scale)) if len(front) > 1 else 0
    return distance_to(F / front.scale, front.P, spacing) > spacing


def _least_margin(context: Context) -> float:
    differenced = context.gradients.mode is Mode.DIFFERENCES
    return LEAST_MARGIN_BY_DIFFERENCES if differenced else LEAST_MARGIN


def uncertified(points: Points) -> Points:
    """Certificates from before a quick look was found to mislead are withdrawn, and earned anew."""
    rows, points = np.flatnonzero(points.certified), points[np.arange(len(points))]
    points[rows] = Points.raw(points.X[rows], points.Y[rows], points.F.shape[1])
    return points
