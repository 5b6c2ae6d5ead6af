"""What the run can still afford."""

import numpy as np

from ..optimality import certificate
from .state import Context, State

# With no termination: the most for exploring, and about where a run ends that keeps gaining. Both
# stay under the 90,000 evaluations of the paper's NSGA-II.
MOST_EXPLORING, DEFAULT_TOTAL = 60_000, 85_000
# ... unless many points are wanted, each of which may take this many steps or evaluations.
STEPS_PER_POINT = 25
FILL_SHARE = 0.3  # exploring leaves this much, if the fill needs it
SKETCH_SHARE = 0.05  # the corrector leaves this much, if that buys many more points without it
ROUND_SHARE = 0.03  # short rounds let the ledger react


def round_allowance(context: Context) -> float:
    return ROUND_SHARE * min(context.function.budget, MOST_EXPLORING)


def for_corrector(context: Context, state: State) -> float:
    function, n_points = context.function, context.options.n_points
    sketches = context.gradients.expensive and len(state.front) < n_points
    kept = min(n_points, SKETCH_SHARE * function.budget) if sketches else 0
    return max(0, function.remaining - kept - certificate.COST * state.work.n_ended)


def affordable_size(context: Context, state: State) -> int:
    """The size of front that the corrector can still reach."""
    more = for_corrector(context, state) / state.work.cost_per_point
    return int(min(context.options.n_points, len(state.front) + more))


def total(context: Context) -> float:
    """The budget, or else where a run must stop whose corrector or polish never settles."""
    if context.function.budget < np.inf:
        return context.function.budget
    return DEFAULT_TOTAL + STEPS_PER_POINT * context.options.n_points * context.gradients.cost


def leaves_room_to_explore(context: Context, state: State) -> bool:
    function, ledger = context.function, state.ledger
    if function.budget == np.inf and ledger.exploring.spent >= MOST_EXPLORING:
        return False
    if len(state.front) == 0:
        return function.remaining >= 1
    # The coarser levels and the failed starts cost about as much again as the last level.
    needed = 2 * context.options.n_points * state.work.cost_per_point
    kept = min(needed, FILL_SHARE * function.budget)
    return function.remaining > kept and state.used < 1 - FILL_SHARE


def wants_to_explore(context: Context, state: State) -> bool:
    """The front stays coarse meanwhile, since every better basin would waste a dense one."""
    patient = len(state.front) == 0 or state.ledger.staleness(context.function.budget) < 1
    return state.fill.coarse and patient and leaves_room_to_explore(context, state)
