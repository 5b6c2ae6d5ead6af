"""Decides what the search does next.

A run samples, consults the model if evaluations are scarce, and picks the corrector's starts. Then
exploring and correcting take turns on a coarse front for as long as exploring pays. Last, the front
is filled level by level, so that a run which is stopped at any time has a whole front.
Where exact gradients let it follow the front from end to end, it does that first, and the rest only
if the path is lost or exploring finds something.
"""

from ...derivatives import Mode
from . import budget
from .state import Context, Leg, Phase, State
from .steps import switch
from .steps.correct import STRAGGLER_SHARE

# A further level is added if the budget can pay for this many times the points of the last.
WORTH_A_LEVEL = 1.2
# Before any exploring, the corrector gets up to this many evaluations to find a whole front.
OPENING_COST = 7000


def next_phase(context: Context, state: State) -> Phase:
    oracle = context.oracle
    no_new_points = state.modelling is not None and state.modelling.exhausted
    if oracle.evidence.is_exhausted or (no_new_points and len(oracle.task.space.free) == 0):
        return Phase.DONE
    if len(state.design) and oracle.budget.remaining >= 1:
        return Phase.SAMPLE
    if budget.wants_the_model(context, state):
        return Phase.MODEL
    if state.following and state.following.leg not in (Leg.ARRIVED, Leg.LOST):
        return Phase.FOLLOW
    if state.following and state.following.leg is Leg.ARRIVED:
        explores = oracle.task.outputs.n_eq == 0 and budget.wants_to_explore(context, state)
        return Phase.EXPLORE if explores else Phase.DONE
    if not state.started:
        return Phase.START if oracle.is_repeatable and oracle.budget.remaining >= 1 else Phase.DONE
    return _after_the_start(context, state)


def _after_the_start(context: Context, state: State) -> Phase:
    work, fill, wound_up = state.work, state.fill, state.cut_at is not None
    exploring = budget.wants_to_explore(context, state)
    can_correct = budget.can_correct(context, state)
    if exploring and (_is_explorings_turn(context, state) or not can_correct):
        return Phase.EXPLORE
    if not (can_correct or wound_up):
        return Phase.WIND_UP
    if len(work.queue) and (wound_up or context.gradients.mode is Mode.NONE):
        return Phase.SKETCH
    if not (state.planned or _is_busy(context, state)):
        return Phase.FILL
    if wound_up:
        return Phase.DONE
    # Where kinks have too many sides for the corrector, evolution finishes the front.
    can_polish = work.stalled and len(state.front) > 0 and not (exploring or state.ledger.polished)
    can_polish &= context.options.explore
    if _has_work_due(context, state) and not can_polish:
        return Phase.CORRECT
    if switch.pays(context, state):
        return Phase.SWITCH
    if exploring:
        return Phase.EXPLORE
    can_grow = budget.affordable_size(context, state) >= WORTH_A_LEVEL * fill.goal
    if len(state.front) and (can_grow or not fill.is_last):
        return Phase.DENSIFY
    if fill.goal < context.options.n_points:
        return Phase.WIND_UP
    return Phase.POLISH if can_polish else Phase.DONE


def _is_explorings_turn(context: Context, state: State) -> bool:
    """It is while the ledger is in its debt, except during the opening or a busy round."""
    ledger = state.ledger
    opening = min(OPENING_COST, budget.INSTALMENT * context.budget.limit)
    goes_first = ledger.n_explored == 0 and ledger.n_corrected < opening
    # Evolution cannot meet an equality, so it also waits for the changes of discrete variables.
    goes_first |= context.task.outputs.n_eq > 0 and switch.pays(context, state)
    goes_on = state.phase is Phase.CORRECT and _is_busy(context, state)
    # Tasks that creep stay busy for long, and would leave nothing to pay a larger debt with.
    goes_on &= ledger.debt < min(budget.instalment(context), context.budget.remaining)
    return ledger.debt > 0 and (state.work.stalled or not (goes_first or goes_on))


def _is_busy(context: Context, state: State) -> bool:
    """Whether so much of the planned work is left that no more should be added to it."""
    # Cheap tasks that are few beside the front hold up nothing, however few were planned.
    load = max(state.planned_load, 0 if context.gradients.expensive else len(state.front))
    return len(state.work) > STRAGGLER_SHARE * load


def _has_work_due(context: Context, state: State) -> bool:
    """A few tasks wait for later ones, so that the problem gets fewer and larger batches."""
    work = state.work
    cannot_wait = state.fill.is_last or work.queue.distant.any()
    may_wait = 0 if cannot_wait else STRAGGLER_SHARE * len(state.front)
    return len(work) > may_wait or _is_busy(context, state)
