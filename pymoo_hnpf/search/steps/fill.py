"""Queues what the current level of the front lacks, and moves on to denser levels."""

from dataclasses import replace

import numpy as np

from ...corrector.tasks import FAR_STEPS, FIRM_AUGMENTATION, Starts
from ...evaluation.gradients import Mode
from ...fill.predictor import predicted_starts
from ...front.spacing import thin
from .. import budget, screening
from ..state import Context, State

COARSE_SHARE = 1 / 3  # while the front is coarse, this much of it corrected predicts the rest
RESTARTS, RESTART_STEPS = 40, 3  # a full round, and the cost of each in starts nearby
# A round for each stretch of exploring, within a fixed cost and shares of it and of the budget.
RESTART_EVERY, RESTART_COST, RESTART_SHARE, RESTART_BUDGET = 3000, 1500, 0.15, 0.04


def plan(context: Context, state: State) -> State:
    state = replace(state, planned=True)
    if state.cut_at is not None:
        wanted = len(state.front) < state.fill.count and context.gateway.remaining >= 1
        return _with_proposals(context, state) if wanted else state
    before, exploring = len(state.work), budget.wants_to_explore(context, state)
    # More work on a front that exploring is about to better would be wasted.
    steady = not (exploring and state.ledger.is_gaining(context.gateway.budget))
    state = _with_raw_points(context, state, steady)
    state = _with_proposals(context, state) if steady else state
    if steady and exploring and (count := _restarts_due(context, state)):
        state = _with_restarts(context, state, count)
    return replace(state, planned_load=len(state.work)) if len(state.work) > before else state


def densify(context: Context, state: State) -> State:
    fill = state.fill.finer(budget.affordable_size(context, state))
    return replace(state, fill=fill, planned=False)


def _with_raw_points(context: Context, state: State, steady: bool) -> State:
    """Queue an even spread of the points that the corrector has not had. On a `steady` front the
    others get no later turn, and a reliable corrector's fill replaces them."""
    front, fill, points = state.front, state.fill, state.front.points
    raw = np.flatnonzero(~points.visited)
    if context.gradients.mode is Mode.NONE or len(raw) == 0:
        return state
    allowance = budget.round_allowance(context)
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
        starts = predicted_starts(wanted, front, front.variables, fill.slack)
        X = screening.repaired(state, starts.X, front.points.X[wanted.parent])
        work = work.with_starts(replace(starts, X=X))
    return replace(state, fill=fill, work=work)


def _restarts_due(context: Context, state: State) -> int:
    ledger, gateway = state.ledger, context.gateway
    in_doubt = gateway.outputs.n_ieq or ledger.finds or ledger.multimodal
    if not (state.work.reliable and len(state.front) and in_doubt):
        return 0
    explored = ledger.exploring.spent
    allowance = min(RESTART_COST + RESTART_SHARE * explored, RESTART_BUDGET * gateway.budget)
    affordable = allowance / (RESTART_STEPS * state.work.cost_per_point) - ledger.restarts
    is_time = ledger.restarts < RESTARTS * explored / RESTART_EVERY + 1
    return int(min(RESTARTS, affordable)) if is_time and affordable >= RESTARTS / 2 else 0


def _with_restarts(context: Context, state: State, count: int) -> State:
    """Points of the front with one variable drawn anew, to be corrected however bad they look.

    This reaches basins that are too thin or too steep for a mutation to land in.
    """
    front, rng = state.front, context.rng
    X = front.points.X[rng.integers(len(front), size=count)]
    entries = np.arange(count), rng.integers(front.variables.n_var, size=count)
    X[entries] = front.variables.sample(count, rng)[entries]
    work = state.work.with_starts(Starts.free(X, front.scale, 0.1 * FIRM_AUGMENTATION))
    return replace(
        state, work=work, ledger=replace(state.ledger, restarts=state.ledger.restarts + count)
    )
