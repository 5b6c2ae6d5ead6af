"""What the run can still afford."""

import numpy as np

from ...corrector.tasks import DISTANT_STEPS
from ...corrector.workload import TYPICAL_STEPS
from ...derivatives.selection import SMALLEST_BUDGET
from ...derivatives.traced import Traced
from ...fill.levels import FIRST_LEVEL
from ...optimality import certificate
from ...surrogate.model import MOST_VARIABLES
from .ledger import PATIENCE
from .state import Context, State

# A run with no termination ends about here, under the 90,000 evaluations of the paper's NSGA-II.
DEFAULT_TOTAL = 85_000
FILL_SHARE = 0.3  # Exploring leaves this share of the budget to the fill, if the fill needs it.
# No single piece of work gets more than this share of the budget before the policy decides again.
INSTALMENT = 0.04
# Under this budget, differences could not correct a whole front, so the model is worth its time.
MODEL_BUDGET = 3000
MODEL_BUDGET_PER_VARIABLE = 1000  # Each variable adds this many to them.
EXACT_BUDGET = 1900  # From this budget on, exact gradients need no model before them.
EXACT_SHARE = 0.6  # On a smaller one, the model leaves them this share.
# Under this budget they would certify next to nothing, so they are not looked for.
LEAST_FOR_EXACT = 300
# A batch is this share of the known points, so a tenfold budget takes about fifty more rounds.
BATCH_SHARE = 0.045
SMALLEST_BATCH = 4  # The model proposes at least this many points in a round.
LARGEST_BATCH = 200  # Neither the model nor evolution proposes more than this many points at once.
MODEL_PATIENCE = 30  # The model has stalled after this many evaluations without a notable gain.
# If it has run for long, it gets this share of its evaluations instead.
MODEL_PATIENCE_SHARE = 0.15
# Before differences it gets at least this share of the budget, or of MODEL_BUDGET if that is less.
# That places about twice the points of a front of 100, which the last choice needs.
LEAST_MODEL_SHARE = 0.15
# A full surprise adds this share, since differences would only certify a local front. At 2,000
# evaluations, IGD+ on MW2 is 0.005 with it and 0.03 without (two and three seeds).
SURPRISED_MODEL_SHARE = 0.5
# A model that still gains after this many evaluations only creeps, as on DAS-CMOP5 for over 4,000.
CREEPING = 2500
# From this budget on the model's batches are half as large again, or 2,000 could take 90 rounds.
AMPLE_BUDGET = 1000
FOLLOWED_FROM = 40  # From about this many variables on, following saves both calls and time.


def may_model(context: Context) -> bool:
    oracle = context.oracle
    short = oracle.budget.limit < _most_modelling(context) and context.options.explore
    return (short and oracle.task.space.n_var <= MOST_VARIABLES) or not oracle.is_repeatable


def lacks_the_model(context: Context) -> bool:
    """Whether the run would have used the model, but for its many variables."""
    oracle, is_exact = context.oracle, context.gradients.exact is not None
    is_short = oracle.budget.limit < (EXACT_BUDGET if is_exact else _most_modelling(context))
    is_short &= context.options.explore and not (is_exact and may_follow(context))
    return oracle.task.space.n_var > MOST_VARIABLES and (is_short or not oracle.is_repeatable)


def may_follow(context: Context) -> bool:
    """Whether the front is to be followed, if exact gradients are found.

    By default that needs many variables, and Jacobians that cost a call or equalities to keep to.
    Otherwise the corrector's large batches are the quicker.
    """
    task, gradients = context.task, context.gradients
    if task.outputs.n_obj != 2 or task.space.discrete.any() or len(task.space.free) == 0:
        return False
    is_traced = isinstance(gradients.exact or gradients.found.get(Traced), Traced)
    pays = len(task.space.free) >= FOLLOWED_FROM and (task.outputs.n_eq > 0 or not is_traced)
    return pays or not context.options.explore


def _most_modelling(context: Context) -> int:
    return MODEL_BUDGET + MODEL_BUDGET_PER_VARIABLE * context.task.space.n_var


def may_use_gradients(context: Context) -> bool:
    free = len(context.task.space.free) > 0
    forced = context.options.gradient != "auto"
    is_due = forced or not context.options.explore or may_follow(context)
    least = SMALLEST_BUDGET if is_due else LEAST_FOR_EXACT
    return context.oracle.is_repeatable and free and context.budget.remaining >= least


def batch_size(context: Context) -> int:
    """A large budget starts with larger batches, as if an instalment of it were known already."""
    instalment = INSTALMENT * min(context.budget.limit, _most_modelling(context))
    known = max(context.oracle.evidence.n_points, instalment)
    default = np.clip(BATCH_SHARE * known, SMALLEST_BATCH, LARGEST_BATCH)
    return context.options.batch_size or int(default)


def model_batch_size(context: Context) -> int:
    is_ample = AMPLE_BUDGET <= context.budget.limit < np.inf and not context.options.batch_size
    return min(3 * batch_size(context) // 2, LARGEST_BATCH) if is_ample else batch_size(context)


def wants_the_model(context: Context, state: State) -> bool:
    """The model goes on while it gains, and afterwards takes what the corrector cannot use."""
    oracle, model = context.oracle, state.modelling
    if model is None or model.exhausted or oracle.budget.remaining < 1:
        return False
    stalled = model.fruitless > max(MODEL_PATIENCE, MODEL_PATIENCE_SHARE * model.spent)
    stalled |= model.spent > _most_modelling(context)
    if not oracle.is_repeatable:
        return oracle.budget.limit < np.inf or model.fruitless < PATIENCE
    if state.started:
        return state.cut_at is not None and oracle.budget.limit < np.inf
    if model.exact:
        room = oracle.budget.remaining > max(SMALLEST_BUDGET, EXACT_SHARE * oracle.budget.limit)
        return room and not stalled
    per_point = TYPICAL_STEPS * (len(oracle.task.space.free) + 1) + certificate.COST
    # Only the model can follow the edge of a region of failures.
    stalled |= model.spent > CREEPING and state.screen is None
    if fitted := model.proposer.model:
        share = LEAST_MODEL_SHARE + SURPRISED_MODEL_SHARE * fitted.surprise
        stalled &= oracle.budget.n_eval >= share * min(oracle.budget.limit, MODEL_BUDGET)
    return not stalled or oracle.budget.remaining < SMALLEST_BUDGET + FIRST_LEVEL * per_point


def instalment(context: Context) -> float:
    return INSTALMENT * min(context.budget.limit, DEFAULT_TOTAL)


def for_corrector(context: Context, state: State) -> float:
    """The evaluations that it may use. If they buy few points, some are kept for sketches."""
    oracle, n_points = context.oracle, context.options.n_points
    sketches = context.gradients.expensive and len(state.front) < n_points
    kept = min(n_points, INSTALMENT * oracle.budget.limit) if sketches else 0
    return max(0, oracle.budget.remaining - kept - certificate.COST * state.work.n_ended)


def affordable_size(context: Context, state: State) -> int:
    """The size of front that the corrector can still reach."""
    more = for_corrector(context, state) / state.work.cost_per_point
    return int(min(context.options.n_points, len(state.front) + more))


def can_correct(context: Context, state: State) -> bool:
    """Whether the corrector can pay for another point.

    A run with no budget must end even if the corrector never settles. It gets the default total,
    and for each point that is wanted the steps of a distant start.
    """
    total = DEFAULT_TOTAL + DISTANT_STEPS * context.options.n_points * context.gradients.cost
    is_over = context.budget.limit == np.inf and context.budget.spent > total
    return not is_over and for_corrector(context, state) >= state.work.cost_per_point


def has_explored_its_share(context: Context, state: State) -> bool:
    """Points that the log answers cost nothing, so a budget alone might never end exploring."""
    budget = context.budget.limit if context.budget.limit < np.inf else 0
    return state.ledger.n_explored >= budget + (1 - FILL_SHARE) * DEFAULT_TOTAL


def leaves_room_to_explore(context: Context, state: State) -> bool:
    if has_explored_its_share(context, state):
        return False
    if len(state.front) == 0:
        return context.budget.remaining >= 1
    # The coarser levels and the failed starts cost about as much again as the last level.
    needed = 2 * context.options.n_points * state.work.cost_per_point
    kept = min(needed, FILL_SHARE * context.budget.limit)
    return context.budget.remaining > kept and state.used < 1 - FILL_SHARE


def wants_to_explore(context: Context, state: State) -> bool:
    """The front stays coarse meanwhile, since every better basin would waste a dense one."""
    patient = len(state.front) == 0 or state.ledger.staleness(context.budget.limit) < 1
    return (
        context.options.explore
        and state.fill.coarse
        and patient
        and leaves_room_to_explore(context, state)
    )
