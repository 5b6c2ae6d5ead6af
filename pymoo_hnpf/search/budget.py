"""What the run can still afford."""

import numpy as np

from ..evaluation.gradients.selection import SMALLEST_BUDGET
from ..models.proposer import MOST_VARIABLES
from ..optimality import certificate
from .ledger import BASE_PATIENCE
from .state import Context, State

# With no termination: the most for exploring, and about where a run ends that keeps gaining. Both
# stay under the 90,000 evaluations of the paper's NSGA-II.
MOST_EXPLORING, DEFAULT_TOTAL = 60_000, 85_000
# ... unless many points are wanted, each of which may take this many steps or evaluations.
STEPS_PER_POINT = 25
FILL_SHARE = 0.3  # exploring leaves this much, if the fill needs it
SKETCH_SHARE = 0.05  # the corrector leaves this much, if that buys many more points without it
ROUND_SHARE = 0.03  # short rounds let the ledger react
# A model's round takes milliseconds for each point. That pays unless the budget lets differences
# correct a whole front: this much, and this much more for each variable; or exact gradients do.
MODEL_BUDGET, MODEL_BUDGET_PER_VARIABLE, EXACT_BUDGET = 3000, 1000, 1900
# With exact gradients to follow, the model leaves them this share of the budget. Below the least
# budget that would certify next to nothing, so they are not looked for.
EXACT_SHARE, LEAST_FOR_EXACT = 0.6, 300
# A batch is this share of what is known, so a tenfold budget takes about fifty more rounds.
BATCH_SHARE, SMALLEST_BATCH, LARGEST_BATCH = 0.045, 4, 200
EARLY_SHARE = 0.05  # of the budget counts as known from the start: calls cost too, and it has room
# The model has stalled after this many fruitless evaluations, or this share of all its own.
MODEL_PATIENCE, MODEL_PATIENCE_SHARE = 30, 0.15
MODEL_TRIAL = 1000  # evaluations, after which it has also stalled if plain mutations do as well
WORTH_CORRECTING = 30  # points; fewer certificates are not worth the cost of deriving gradients
WARM_STEPS = 3  # from a point that the model has found


def may_model(context: Context) -> bool:
    gateway = context.gateway
    short = gateway.budget < _most_modelling(context)
    return (short and gateway.variables.n_var <= MOST_VARIABLES) or not gateway.is_callable


def _most_modelling(context: Context) -> int:
    return MODEL_BUDGET + MODEL_BUDGET_PER_VARIABLE * context.gateway.variables.n_var


def awaits_timing(context: Context) -> bool:
    """Under a limit on time, the budget is known only once some points have been evaluated."""
    return context.timed and context.gateway.budget == np.inf


def may_use_gradients(context: Context) -> bool:
    gateway = context.gateway
    free = len(gateway.variables.free) > 0
    forced = context.options.gradient != "auto"
    least = SMALLEST_BUDGET if forced else LEAST_FOR_EXACT
    return gateway.is_callable and free and gateway.remaining >= least


def batch_size(context: Context) -> int:
    gateway = context.gateway
    known = max(gateway.log.n_points, EARLY_SHARE * min(gateway.budget, _most_modelling(context)))
    default = np.clip(BATCH_SHARE * known, SMALLEST_BATCH, LARGEST_BATCH)
    return context.options.batch_size or int(default)


def wants_the_model(context: Context, state: State) -> bool:
    """It goes on while it gains, and afterwards takes what the corrector cannot use."""
    gateway, model = context.gateway, state.modelling
    if model is None or model.exhausted or gateway.remaining < 1:
        return False
    stalled = model.fruitless > max(MODEL_PATIENCE, MODEL_PATIENCE_SHARE * model.spent)
    stalled |= model.spent > _most_modelling(context)
    stalled |= model.spent > MODEL_TRIAL and model.proposer.is_outdone
    if not gateway.is_callable:
        return gateway.budget < np.inf or model.fruitless < BASE_PATIENCE
    if state.started:
        return state.cut_at is not None and gateway.budget < np.inf
    if model.exact:
        room = gateway.remaining > max(SMALLEST_BUDGET, EXACT_SHARE * gateway.budget)
        return room and not stalled
    per_point = WARM_STEPS * (len(gateway.variables.free) + 1) + certificate.COST
    return not stalled or gateway.remaining < SMALLEST_BUDGET + WORTH_CORRECTING * per_point


def round_allowance(context: Context) -> float:
    return ROUND_SHARE * min(context.gateway.budget, MOST_EXPLORING)


def for_corrector(context: Context, state: State) -> float:
    gateway, n_points = context.gateway, context.options.n_points
    sketches = context.gradients.expensive and len(state.front) < n_points
    kept = min(n_points, SKETCH_SHARE * gateway.budget) if sketches else 0
    return max(0, gateway.remaining - kept - certificate.COST * state.work.n_ended)


def affordable_size(context: Context, state: State) -> int:
    """The size of front that the corrector can still reach."""
    more = for_corrector(context, state) / state.work.cost_per_point
    return int(min(context.options.n_points, len(state.front) + more))


def total(context: Context) -> float:
    """Where a run with no budget must stop, if its corrector never settles."""
    if context.gateway.budget < np.inf:
        return np.inf
    return DEFAULT_TOTAL + STEPS_PER_POINT * context.options.n_points * context.gradients.cost


def leaves_room_to_explore(context: Context, state: State) -> bool:
    gateway, ledger = context.gateway, state.ledger
    if gateway.budget == np.inf and ledger.exploring.spent >= MOST_EXPLORING:
        return False
    if len(state.front) == 0:
        return gateway.remaining >= 1
    # The coarser levels and the failed starts cost about as much again as the last level.
    needed = 2 * context.options.n_points * state.work.cost_per_point
    kept = min(needed, FILL_SHARE * gateway.budget)
    return gateway.remaining > kept and state.used < 1 - FILL_SHARE


def wants_to_explore(context: Context, state: State) -> bool:
    """The front stays coarse meanwhile, since every better basin would waste a dense one."""
    patient = len(state.front) == 0 or state.ledger.staleness(context.gateway.budget) < 1
    return state.fill.coarse and patient and leaves_room_to_explore(context, state)
