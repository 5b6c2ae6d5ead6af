"""What the search does next: the first row of the table that is wanted.

The front stays coarse while exploring pays. Then it is filled level by level, so that a run which
is stopped at any time has a whole front.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array
from .situation import Situation
from .state import Context, Phase, State
from .steps import correct, explore, fill, model, polish, sample, sketch, start, switch


class Rule(NamedTuple):
    """A step does one `batch` of evaluations and says whether its round has more; or it leaves the
    evaluating to the caller, between `ask` and `tell`; or it changes the `plan` at no cost."""

    phase: Phase
    wanted: Callable[[Situation], bool]
    batch: Callable[[Context, State], tuple[State, bool]] | None = None
    plan: Callable[[Context, State], State] | None = None
    ask: Callable[[Context, State], tuple[State, Array]] | None = None
    tell: Callable[[Context, State, Array, Array], State] | None = None


def _explores_first(now: Situation) -> bool:
    return now.exploring and (now.exploring_is_owed or now.out_of_budget)


def _sketches(now: Situation) -> bool:
    return now.queued and (now.wound_up or not now.has_gradients)


POLICY = (
    Rule(Phase.DONE, lambda now: now.exhausted),
    Rule(Phase.SAMPLE, lambda now: now.sampling, ask=sample.ask, tell=sample.tell),
    Rule(Phase.MODEL, lambda now: now.modelling, ask=model.ask, tell=model.tell),
    Rule(Phase.DONE, lambda now: not (now.started or now.can_start)),
    Rule(Phase.START, lambda now: not now.started, start.batch),
    Rule(Phase.EXPLORE, _explores_first, explore.batch),
    Rule(Phase.WIND_UP, lambda now: now.out_of_budget and not now.wound_up, plan=sketch.wind_up),
    Rule(Phase.SKETCH, _sketches, sketch.batch),
    Rule(Phase.FILL, lambda now: not (now.planned or now.busy), plan=fill.plan),
    Rule(Phase.DONE, lambda now: now.wound_up),
    Rule(Phase.CORRECT, lambda now: now.work_is_due, correct.batch),
    Rule(Phase.SWITCH, lambda now: now.can_switch, plan=switch.plan),
    Rule(Phase.EXPLORE, lambda now: now.exploring, explore.batch),
    Rule(Phase.DENSIFY, lambda now: now.can_densify, plan=fill.densify),
    Rule(Phase.WIND_UP, lambda now: now.short_of_points, plan=sketch.wind_up),
    Rule(Phase.POLISH, lambda now: now.can_polish, polish.batch),
    Rule(Phase.DONE, lambda now: True),
)


def choose(now: Situation) -> Rule:
    return next(rule for rule in POLICY if rule.wanted(now))
