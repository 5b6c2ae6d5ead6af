"""Evolution on the finished front, for the points that gradients could not settle."""

from dataclasses import replace

import numpy as np

from ...front.points import Points
from .. import budget, screening
from ..admission import spares_certificates
from ..state import Context, State

SETTLED_SHARE = 0.9  # of certified points, from which on the rest are not worth the evaluations
GENERATIONS_PER_ROUND = 10
SPARE = 1.1  # times the points wanted; polishing the others would be wasted
# In scaled objectives. A gain is remembered up to the largest and fades with each generation, so
# polishing ends at most 29 generations after its last one.
LEAST_GAIN, LARGEST_GAIN, FADING = 1e-5, 1e-3, 0.85
EVALUATIONS_PER_POINT = 30  # with no termination, where that exceeds the default total


def pays(context: Context, state: State) -> bool:
    gateway, points = context.gateway, state.front.points
    default = max(budget.DEFAULT_TOTAL, EVALUATIONS_PER_POINT * context.options.n_points)
    left = default - gateway.spent if gateway.budget == float("inf") else gateway.remaining
    unsettled = len(points) > 0 and points.certified.mean() < SETTLED_SHARE
    gaining = state.ledger.polish_gain > LEAST_GAIN
    return bool(unsettled and gaining and left >= state.evolution.polishing_size)


def batch(context: Context, state: State) -> tuple[State, bool]:
    """One generation in which offspring only replace the points that they beat."""
    front, gateway = state.front, context.gateway
    if len(front) > (room := int(SPARE * context.options.n_points)):
        front = front.holding(front.select(room))
    if front.points.certified.all():  # the uncertified points were all spare ones
        return replace(state, front=front), False
    X = np.concatenate(
        [state.evolution.polishing(front, context.rng) for _ in range(screening.spare(state))]
    )
    X = gateway.affordable(X[screening.passing(context, state, X, state.evolution.polishing_size)])
    found = Points.feasible(gateway.outputs, X, gateway.evaluate(X))
    found = found[front.admits(found.F)]
    found = found[spares_certificates(context, front, found.F)]
    lead = front.lead_of(found.F, front.scale)
    found = replace(found, visited=found.visited | True)
    gain = max(FADING * state.ledger.polish_gain, min(lead.max(initial=0), LARGEST_GAIN))
    ledger = replace(state.ledger, polish_gain=gain)
    state = replace(state, front=front.merged(found[lead > 0]), ledger=ledger)
    return state, state.round.batches < GENERATIONS_PER_ROUND and pays(context, state)
