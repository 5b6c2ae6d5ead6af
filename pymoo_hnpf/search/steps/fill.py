"""Queues what the current level of the front lacks, and moves on to denser levels."""

from dataclasses import replace

import numpy as np

from ...corrector.tasks import FAR_STEPS, FIRM_AUGMENTATION, Starts
from ...evaluation.gradients import Mode
from ...fill.predictor import predicted_starts
from ...front.spacing import thin
from .. import budget
from ..state import Context, State

# So few slow tasks, in number and as a share of the last level, are not worth waiting for.
STRAGGLERS, STRAGGLER_SHARE = 20, 0.02
# While the front is coarse, a third of it corrected is enough to predict the rest from; and with
# this share of it about to move, predictions should wait.
COARSE_SHARE, MOVING_SHARE = 1 / 3, 0.25
ROUNDS_AT_ONCE = 3  # what the corrector may take when exploring no longer waits for its turn
CRAWLING_AGE = 16
LEAPS = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.8])
RESTARTS, RESTART_STEPS = 40, 3  # a round of them, and their cost in units of a start nearby
# A round for each stretch of exploring, within a fixed cost and shares of it and of the budget.
RESTART_EVERY, RESTART_COST, RESTART_SHARE, RESTART_BUDGET = 3000, 1500, 0.15, 0.04


def plan(context: Context, state: State) -> State:
    state = replace(state, planned=True)
    if state.cut_at is not None:
        wanted = len(state.front) < state.fill.count and context.function.remaining >= 1
        return _with_proposals(context, state) if wanted else state
    state = _without_stragglers(state)
    before, exploring = len(state.work), budget.wants_to_explore(context, state)
    # More work on a front that exploring is about to better would be wasted.
    steady = not (exploring and state.ledger.is_gaining(context.function.budget))
    state = _with_raw_points(context, state, exploring, steady)
    moving = len(state.work) - before >= MOVING_SHARE * len(state.front)
    if steady and not (moving and state.fill.coarse):
        rounds = state.fill.rounds
        state = _with_proposals(context, state)
        if rounds == 0 < state.fill.rounds:
            state = _with_leaps(context, state)
    if steady and exploring and _wants_restarts(context, state):
        state = _with_restarts(context, state)
    return replace(state, planned_load=len(state.work)) if len(state.work) > before else state


def densify(context: Context, state: State) -> State:
    fill = state.fill.finer(budget.affordable_size(context, state))
    return replace(state, fill=fill, planned=False)


def _without_stragglers(state: State) -> State:
    fill = state.fill
    few = 0 < len(state.work) < min(STRAGGLER_SHARE * fill.count, STRAGGLERS)
    if not (few and fill.is_last and len(state.front) >= fill.count):
        return state
    return replace(state, work=state.work.without_stragglers(state.front, 1 / fill.count))


def _with_raw_points(context: Context, state: State, exploring: bool, steady: bool) -> State:
    """Queue an even spread of the points that the corrector has not had. On a `steady` front the
    others get no later turn, and a reliable corrector's fill replaces them."""
    front, fill, points = state.front, state.fill, state.front.points
    raw = np.flatnonzero(~points.visited)
    if context.gradients.mode is Mode.NONE or len(raw) == 0:
        return state
    allowance = budget.round_allowance(context) * (1 if exploring else ROUNDS_AT_ONCE)
    affordable = max(len(front.spread), allowance / (FAR_STEPS * context.gradients.cost))
    count = int(min(affordable, COARSE_SHARE * fill.count if fill.coarse else fill.count))
    chosen = raw[thin(front.P[raw], count)]
    work = state.work.with_points(points[chosen], front.scale)
    visited = points.visited | np.isin(np.arange(len(points)), chosen)
    points = replace(points, visited=visited | steady)
    points = points[visited] if steady and work.reliable else points
    return replace(state, work=work, front=front.holding(points))


def _with_proposals(context: Context, state: State) -> State:
    front, work = state.front, state.work
    fill, wanted = state.fill.propose(front, work.pending, context.gradients, context.rng)
    if wanted is not None:
        work = work.with_starts(predicted_starts(wanted, front, front.variables, fill.slack))
    return replace(state, fill=fill, work=work)


def _with_leaps(context: Context, state: State) -> State:
    """Starts beyond the front's extreme points, straight on from its middle.

    Where the Pareto set winds or breaks, landing afresh is quicker than following it.
    """
    crawling = not state.fill.is_last and (state.work.tasks.age > CRAWLING_AGE).any()
    if context.gradients.expensive or not (state.fill.coarse or crawling):
        return state
    X = state.front.points.X
    ends = X[state.front.points.F.argmin(axis=0)]
    X = (ends + LEAPS[:, None, None] * (ends - X.mean(axis=0))).reshape(-1, X.shape[1])
    starts = Starts.free(X, state.front.scale, FIRM_AUGMENTATION)
    return replace(state, work=state.work.with_starts(starts))


def _wants_restarts(context: Context, state: State) -> bool:
    ledger, function = state.ledger, context.function
    in_doubt = function.outputs.n_ieq or ledger.finds or ledger.multimodal
    if not (state.work.reliable and len(state.front) and in_doubt):
        return False
    cost, explored = RESTART_STEPS * RESTARTS * state.work.cost_per_point, ledger.exploring.spent
    allowance = min(RESTART_COST + RESTART_SHARE * explored, RESTART_BUDGET * function.budget)
    return ledger.restarts < min(1 + explored / RESTART_EVERY, allowance // cost)


def _with_restarts(context: Context, state: State) -> State:
    """Points of the front with one variable drawn anew, to be corrected however bad they look.

    This reaches basins that are too thin or too steep for a mutation to land in.
    """
    front, rng = state.front, context.rng
    X = front.points.X[rng.integers(len(front), size=RESTARTS)]
    entries = np.arange(RESTARTS), rng.integers(front.variables.n_var, size=RESTARTS)
    X[entries] = front.variables.sample(RESTARTS, rng)[entries]
    work = state.work.with_starts(Starts.free(X, front.scale, 0.1 * FIRM_AUGMENTATION))
    return replace(
        state, work=work, ledger=replace(state.ledger, restarts=state.ledger.restarts + 1)
    )
