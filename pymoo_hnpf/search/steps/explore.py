"""Generations of evolution beside the coarse front, to find better basins and missing pieces."""

from dataclasses import replace

import numpy as np

from ...evaluation.log import Origin
from ...front.points import Front
from ...front.spacing import even_spacing, thin
from .. import budget, screening
from ..admission import admit
from ..state import Context, State

# Large broods are quicker; small ones build on gains sooner, as a short budget needs.
GENERATIONS, SMALLEST_BROOD, LARGEST_BROOD = 150, 16, 200
GENERATIONS_AFTER_MODEL = 50  # the quick gains are made by then, and each call may cost
CHECKING_FACTOR = 2.5  # while it has never bettered the corrector, there are no gains to build on
BROOD_VALUES = 250_000  # larger broods fall out of the processor's cache
LONGEST_ROUND = 2000  # so that finds are corrected before they are built on for long
LEAST_ROOM = 100  # for uncertified points on the front, however few points are wanted


def batch(context: Context, state: State) -> tuple[State, bool]:
    state, gateway = _generation(context, state), context.gateway
    spent, patience = gateway.spent - state.round.spent, state.ledger.patience(gateway.budget)
    allowance = min(
        patience - state.ledger.fruitless * bool(len(state.front)),
        LONGEST_ROUND,
        2 * budget.round_allowance(context),
    )
    if spent < allowance and budget.leaves_room_to_explore(context, state):
        return state, True
    before, spacing = state.round.front, even_spacing(state.fill.count, gateway.outputs.n_obj)
    trusted = state.work.reliable and len(before) > 0
    ledger = state.ledger.explored(spent, before, state.front, spacing if trusted else None)
    fill = state.fill.reopened() if ledger.fruitless == 0 else state.fill
    return replace(state, ledger=ledger, fill=fill), False


def _generation(context: Context, state: State) -> State:
    gateway, front = context.gateway, state.front
    generations = GENERATIONS if state.modelling is None else GENERATIONS_AFTER_MODEL
    size = np.clip(gateway.budget / generations, SMALLEST_BROOD, LARGEST_BROOD)
    if state.work.reliable and state.ledger.finds == 0 and len(front):
        size *= CHECKING_FACTOR
    most = max(SMALLEST_BROOD, BROOD_VALUES / gateway.variables.n_var)
    count = int(min(size, most, gateway.remaining))
    brood = state.evolution.offspring(count * screening.spare(state), front.points, context.rng)
    brood = brood[screening.passing(context, state, brood.X, count)]
    Y = gateway.evaluate(brood.X, Origin.EVOLUTION)
    if (penalised := (front.points.Y >= gateway.ceilings).any(axis=1)).any():
        front = front.holding(front.points[~penalised])
    # Where the corrector cannot fill the front, these points must.
    level = max(context.options.n_points * state.work.stalled, state.fill.count)
    front, gains = admit(context, front, brood.X, Y, level)
    evolution = state.evolution.after(brood, Y, gains if len(front) else None)
    room = max(context.options.n_points, LEAST_ROOM)
    return replace(state, front=_bounded(front, room), evolution=evolution)


def _bounded(front: Front, room: int) -> Front:
    """Thin the uncertified points once there are twice too many; by half of the excess only, as
    the rest still gives the last thinning a choice."""
    kept = front.points.certified
    rough, limit = np.flatnonzero(~kept), 2 * room
    if len(rough) <= limit:
        return front
    kept[rough[thin(front.P[rough], (limit + room) // 2)]] = True
    return front.holding(front.points[kept])
