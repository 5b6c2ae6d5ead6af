"""Generations of evolution beside the coarse front, to find better basins and missing pieces."""

from dataclasses import replace

import numpy as np

from ....arrays import VALUES_IN_CACHE
from ....evolution.populations import FINEST_REFINEMENT
from ....evolution.variation import Operator, varied
from ....front.points import Points
from ....front.spacing import even_spacing
from ....trials import Origin
from .. import budget, screening
from ..admission import admit, bounded, merged_sparingly
from ..state import Context, Following, Leg, State

# A budget is split into this many generations. Small ones build on their gains sooner.
GENERATIONS = 150
# After the model the quick gains have been made, and fewer calls of the problem matter more.
GENERATIONS_AFTER_MODEL = 50
SMALLEST_BROOD = 16  # A generation has at least this many offspring.
# A generation is this many times as large until exploring has gains to build on.
CHECKING_FACTOR = 2.5
# A round ends after this many evaluations, so that finds are corrected before they are built on.
LONGEST_ROUND = 2000
# Polishing ends after a round in which no point has gained this share of the front's range.
POLISHED = 1e-4


def batch(context: Context, state: State) -> tuple[State, bool]:
    state, oracle = _generation(context, state), context.oracle
    spent = oracle.budget.spent - state.round.spent
    patience = state.ledger.patience(oracle.budget.limit)
    left = patience - state.ledger.fruitless * bool(len(state.front))
    allowance = min(left, LONGEST_ROUND, budget.instalment(context))
    if spent < allowance and budget.leaves_room_to_explore(context, state):
        return state, True
    before, spacing = state.round.front, even_spacing(state.fill.count, oracle.task.outputs.n_obj)
    trusted = state.work.reliable and len(before) > 0
    ledger = state.ledger.explored(spent, before, state.front, spacing if trusted else None)
    fill = state.fill.reopened() if ledger.fruitless == 0 else state.fill
    if state.following and ledger.fruitless == 0:  # The path has missed something.
        state = replace(state, following=Following(Leg.LOST), cut_at=None)
    return replace(state, ledger=ledger, fill=fill), False


def _generation(context: Context, state: State) -> State:
    oracle, front = context.oracle, state.front
    generations = GENERATIONS if state.modelling is None else GENERATIONS_AFTER_MODEL
    size = np.clip(oracle.budget.limit / generations, SMALLEST_BROOD, budget.LARGEST_BATCH)
    if state.work.reliable and state.ledger.finds == 0 and len(front):
        size *= CHECKING_FACTOR
    most = max(SMALLEST_BROOD, VALUES_IN_CACHE / oracle.task.space.n_var)
    count = int(min(size, most, oracle.budget.remaining))
    brood = state.evolution.offspring(count * screening.spare(state), front.points, context.rng)
    brood = brood[screening.passing(context, state, brood.X, count)]
    Y = oracle.evaluate(brood.X, Origin.EVOLUTION)
    if (penalised := (front.points.Y >= oracle.evidence.ceilings).any(axis=1)).any():
        front = front.holding(front.points[~penalised])
    # Where the corrector cannot fill the front, these points must.
    level = max(context.options.n_points * state.work.stalled, state.fill.count)
    front, gains = admit(context, front, brood.X, Y, level)
    evolution = state.evolution.after(brood, Y, gains if len(front) else None)
    return replace(state, front=bounded(context, front), evolution=evolution)


def polish(context: Context, state: State) -> tuple[State, bool]:
    """A generation on the finished front, whose offspring only replace points that they beat.

    An exchange passes one point's better setting of a variable to another, and moves it no further.
    """
    oracle, rng, state = context.oracle, context.rng, state.without_work()
    front = state.front.holding(state.front.select(context.options.n_points))
    parents, mates = front.points.X[rng.integers(len(front), size=(2, budget.LARGEST_BATCH))]
    X = varied(front.space, Operator.EXCHANGE, parents, mates, rng)
    X[::3] = varied(front.space, Operator.MUTATION, parents[::3], X, rng, FINEST_REFINEMENT)
    X = oracle.budget.affordable(oracle.task.legal(X))
    found = Points.feasible(oracle.task.outputs, X, oracle.evaluate(X, Origin.EVOLUTION))
    found = found[front.dominance_margin(found.F, front.scale) > 0]
    found.visited[:] = True
    state = replace(state, front=merged_sparingly(context, front, found))
    if oracle.budget.spent - state.round.spent < LONGEST_ROUND and oracle.budget.remaining >= 1:
        return state, True
    gain = state.round.front.dominance_margin(state.front.points.F, front.scale).max()
    return replace(state, ledger=replace(state.ledger, polished=gain < POLISHED)), False
