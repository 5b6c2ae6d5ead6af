"""Takes the fill's predictions as they are, at one evaluation each and with no certificate.

That is all there is without gradients, and the best use of what cannot pay for a corrected point.
"""

from dataclasses import replace

from ....fill.levels import Fill
from ....front.points import Points
from ..admission import with_the_archives_points, with_the_models_points
from ..state import Context, State


def wind_up(context: Context, state: State) -> State:
    """Stop the corrector, and size the last level to what is left."""
    state, oracle = state.without_work(), context.oracle
    state = replace(state, front=with_the_models_points(context, state))
    mostly_raw = state.front.points.certified.sum() <= len(state.front) / 2
    if mostly_raw and len(state.front) < context.options.n_points:
        state = replace(state, front=with_the_archives_points(context, state.front))
    count = int(min(context.options.n_points, len(state.front) + oracle.budget.remaining))
    # Where certificates are cheap, a few more points are not worth going without them.
    if len(state.front) <= 1 or (context.gradients.cost == 1 and state.work.reliable):
        count = 0
    fill = Fill(count, count, state.fill.past[:0], coarse=False, latticed=True)
    return replace(state, fill=fill, planned=False, cut_at=oracle.budget.limit)


def batch(context: Context, state: State) -> tuple[State, bool]:
    X = context.budget.affordable(state.work.queue.X)
    front = state.front.merged(Points.feasible(context.task.outputs, X, context.oracle.evaluate(X)))
    ledger = state.ledger
    if state.fill.coarse:
        ledger = ledger.corrected(len(X), 1)
    return replace(state, front=front, work=state.work.cleared(), ledger=ledger), False
