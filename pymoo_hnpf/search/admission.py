"""Which of evolution's points join the front."""

import numpy as np

from ..arrays import Array
from ..evaluation.gradients import Mode
from ..front.points import Front, Points
from ..front.spacing import distance_to, even_spacing
from .state import Context, State

# A smaller gain on a corrected point is within the corrector's own precision. With differences it
# must keep its stencil clear of a kink.
LEAST_LEAD = {Mode.EXACT: 1e-7, Mode.DIFFERENCES: 3e-5, Mode.NONE: 1e-7}


def admit(context: Context, front: Front, X: Array, Y: Array, level: int) -> tuple[Front, Array]:
    """The front with the points that beat one of it, or lie where a front of `level` points should
    have one and has none; and by how much each point improved on it."""
    outputs = context.gateway.outputs
    rows, k = np.flatnonzero(outputs.feasible(Y)), outputs.n_obj
    rows, gains = rows[front.admits(Y[rows, :k])], np.zeros(len(X))
    if len(rows) == 0:
        return front, gains
    # A front of one point has no scale of its own.
    spacing = even_spacing(level, k) if len(front) > 1 else 0
    apart = distance_to(Y[rows, :k] / front.scale, front.P, spacing) > spacing
    gains[rows] = lead = front.lead_of(Y[rows, :k], front.scale)
    gains[rows[apart]] = front.escape_of(Y[rows[apart], :k], front.scale)
    if context.gradients.mode is not Mode.NONE:
        rows = rows[apart | (lead > LEAST_LEAD[context.gradients.mode])]
    return front.merged(Points.raw(X[rows], Y[rows], k)), gains.clip(0, 1)


def with_the_models_points(context: Context, state: State) -> Front:
    """The front, and the model's points wherever it has none as good."""
    if state.modelling is None or not state.started:
        return state.front
    found = state.modelling.front.points
    return admit(context, state.front, found.X, found.Y, context.options.n_points)[0]


def with_the_archives_points(context: Context, front: Front) -> Front:
    """The front, and the best of all that was evaluated wherever it has none as good."""
    log = context.gateway.log
    X, Y = context.gateway.known()
    if log.further:  # a point that is returned must have them
        Y[[further is None for further in log.further_at(log.archive())]] = np.nan
    return admit(context, front, X, Y, context.options.n_points)[0]


def spares_certificates(context: Context, front: Front, F: Array) -> Array:
    """Which rows would not cost the front a certified point for next to no gain."""
    certified = front.holding(front.points[front.points.certified])
    lead = certified.lead_of(F, front.scale)
    return (lead < 0) | (lead > LEAST_LEAD[context.gradients.mode])
