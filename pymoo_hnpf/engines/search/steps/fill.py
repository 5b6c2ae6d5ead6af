"""Queues what the current level of the front lacks, and moves on to denser levels."""

from dataclasses import replace

import numpy as np

from ....corrector.tasks import DISTANT_STEPS, Starts
from ....derivatives import Mode
from ....evolution.variation import redrawn
from ....fill.predictor import predicted_starts
from ....front.spacing import thin
from .. import budget
from ..state import Context, State

# While the front is coarse, correcting this share of a level's points serves to predict the rest.
COARSE_SHARE = 1 / 3
RESTART_AUGMENTATION = 0.01  # It keeps a restart from ending on a weakly optimal face.


def plan(context: Context, state: State) -> State:
    state = replace(state, planned=True)
    if state.cut_at is not None:
        wanted = len(state.front) < state.fill.count and context.budget.remaining >= 1
        return _with_proposals(context, state) if wanted else state
    before, exploring = len(state.work), budget.wants_to_explore(context, state)
    # More work on a front that exploring is about to better would be wasted.
    steady = not (exploring and state.ledger.is_gaining(context.budget.limit))
    state = _with_raw_points(context, state, steady)
    state = _with_proposals(context, state) if steady else state
    if steady and exploring and context.task.outputs.n_ieq and len(state.front):
        is_due = state.work.reliable and not state.ledger.restarted
        state = _with_restarts(context, state) if is_due else state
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
    allowance = budget.instalment(context)
    affordable = max(len(front.spread), allowance / (DISTANT_STEPS * context.gradients.cost))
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
        work = work.with_starts(predicted_starts(wanted, front))
    return replace(state, fill=fill, work=work)


def _with_restarts(context: Context, state: State) -> State:
    """Once, points of the front with one variable drawn anew are corrected however bad they look.
    That reaches pieces whose feasible ground is too thin for a mutation to land on."""
    front, rng = state.front, context.rng
    affordable = budget.instalment(context) / (DISTANT_STEPS * context.gradients.cost)
    X = front.points.X[rng.integers(len(front), size=int(min(affordable, state.fill.count)))]
    starts = Starts.free(redrawn(front.space, X, rng), front.scale, RESTART_AUGMENTATION)
    ledger = replace(state.ledger, restarted=True)
    return replace(state, work=state.work.with_starts(starts), ledger=ledger)
