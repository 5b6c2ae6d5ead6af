"""A state as the policy sees it: plain facts, with no arrays and no problem behind them."""

from dataclasses import dataclass

from ..evaluation.gradients import Mode
from . import budget
from .state import Context, Phase, State

# The corrector gets a first go at a whole front before any exploring, up to this cost and share.
OPENING_COST, OPENING_SHARE = 7000, 0.04
BUSY_SHARE = 0.3  # of the work last planned: until no more is left, nothing is added
# Fewer tasks than this share of the front ride along with later work, if they cost little.
MINOR_SHARE = 0.25
WORTH_A_LEVEL = 1.2  # the growth for which the last level is laid again


@dataclass(frozen=True)
class Situation:
    exhausted: bool = False  # no point is left to evaluate
    sampling: bool = False
    modelling: bool = False
    started: bool = True
    can_start: bool = True  # the problem can be called, and some budget is left
    has_gradients: bool = True
    exploring: bool = False  # exploring still pays, and the budget has room for it
    exploring_is_owed: bool = False
    out_of_budget: bool = False  # the corrector cannot pay for another point
    wound_up: bool = False
    busy: bool = False  # the corrector is in the middle of what was planned
    planned: bool = True
    work_is_due: bool = False
    queued: bool = False
    can_densify: bool = False
    short_of_points: bool = False  # the budget paid for fewer than were asked for
    can_switch: bool = False
    can_polish: bool = False

    @classmethod
    def of(cls, context: Context, state: State, can_switch: bool, can_polish: bool) -> "Situation":
        gateway, front, fill, work = context.gateway, state.front, state.fill, state.work
        minor = MINOR_SHARE * len(front)
        negligible = 0 if context.gradients.expensive else minor
        busy = len(work) > max(BUSY_SHARE * state.planned_load, negligible)
        urgent = fill.is_last or work.queue.rough.any()
        opening = state.ledger.exploring.spent == 0 and state.ledger.correcting.spent < min(
            OPENING_COST, OPENING_SHARE * gateway.budget
        )
        # Evolution cannot meet an equality, so it waits until switching has had its turn.
        opening |= can_switch and gateway.outputs.n_eq > 0
        corrector_goes_on = (
            opening or (busy and state.phase is Phase.CORRECT)
        ) and not work.stalled
        exploring = budget.wants_to_explore(context, state)
        yields = work.stalled and can_polish and not exploring
        stuck = state.modelling is not None and state.modelling.exhausted
        larger = budget.affordable_size(context, state) >= WORTH_A_LEVEL * fill.goal
        return cls(
            exhausted=gateway.is_exhausted or (stuck and len(gateway.variables.free) == 0),
            sampling=len(state.design) > 0 and gateway.remaining >= 1,
            modelling=budget.wants_the_model(context, state),
            started=state.started,
            can_start=gateway.is_callable and gateway.remaining >= 1,
            has_gradients=context.gradients.mode is not Mode.NONE,
            exploring=exploring,
            exploring_is_owed=state.ledger.debt > 0 and not corrector_goes_on,
            out_of_budget=budget.for_corrector(context, state) < work.cost_per_point
            or gateway.spent > budget.total(context),
            wound_up=state.cut_at is not None,
            busy=busy,
            planned=state.planned,
            work_is_due=(busy or len(work) > (0 if urgent else minor)) and not yields,
            queued=len(work.queue) > 0,
            can_densify=len(front) > 0 and (larger or not fill.is_last),
            short_of_points=fill.goal < context.options.n_points,
            can_switch=can_switch,
            can_polish=can_polish,
        )
