"""The first points: a small even design if a model is to follow, else a larger random sample."""

from dataclasses import replace

import numpy as np

from ...arrays import SAMPLED_POINTS, Array
from ...classifier.viability import failed
from ...evaluation import sampling
from ...evaluation.given import GivenPoints
from ...evaluation.log import Origin
from ...evaluation.penalties import SMALLEST_PENALTY, find_clipped
from ...evolution.populations import Evolution
from ...evolution.variation import Operator, varied
from ...front.points import Front, Points
from ...models.evidence import Evidence
from ...models.model import FEWEST_POINTS, MOST_VARIABLES
from ...models.proposer import Proposer
from .. import budget, screening
from ..admission import ROOM
from ..state import Context, Modelling, State

# The model's design has a point for each variable's slope, and this many more.
SPARE_POINTS = 6
# It takes at most this share of the budget.
DESIGN_SHARE = 1 / 3


def begin(context: Context, state: State) -> State:
    """Start from what the log holds, and plan the other points."""
    gateway = context.gateway
    trials, rows = gateway.log.trials, gateway.log.archive()
    inherited = rows[trials.origin[rows] != Origin.SETUP]
    some = inherited[:: 1 + len(inherited) // SAMPLED_POINTS]
    given = Evidence(trials.X[some], gateway.usable(gateway.values(some)))
    state = replace(state, sample=(given.X, given.Y), n_inherited=len(inherited))
    own = context.options.sampling
    if budget.may_model(context) or budget.awaits_timing(context):
        wanted = min(gateway.variables.n_var + SPARE_POINTS, DESIGN_SHARE * gateway.remaining)
        planned = len(rows) + len(gateway.log.pending)
        count = int(np.clip(wanted - planned, planned == 0, None))
        if context.options.batch_size:  # a batch costs the same whether it is full or not
            count += -count % context.options.batch_size
        drawn = gateway.variables.latin_hypercube(count, context.rng)
    else:
        count = max(0, sampling.sample_size(gateway) - len(given))
        drawn = gateway.variables.sample(count, context.rng) if own is None else given.X[:0]
    if isinstance(own, GivenPoints) and len(inherited):  # The log may hold some of them.
        known = gateway.log.find(gateway.variables.encode(own.X, "sampling")) >= 0
        if known.all():
            return _planned(context, state, given.X[:0])
        if known.any():
            own = replace(
                own, X=[x for x, is_known in zip(own.X, known, strict=True) if not is_known]
            )
    if isinstance(own, GivenPoints) or (own is not None and count):
        drawn = sampling.first_points(gateway, own, count, context.rng)
        return _planned(context, state, drawn)
    return _planned(context, state, sampling.scattered(gateway, drawn, context.rng))


def with_the_log(context: Context, state: State) -> State:
    """For a result before the search has begun."""
    X, Y = context.gateway.known()
    some = slice(None, None, 1 + len(X) // SAMPLED_POINTS)
    return _informed(context, replace(state, sample=(X[some], Y[some])))


def ask(context: Context, state: State, count: int | None) -> tuple[State, Array]:
    """The next batch of the design, or `count` points, with random ones where the design ends."""
    gateway, design = context.gateway, context.gateway.log.unasked(state.design)
    X = design[: int(min(count or context.options.batch_size or len(design), gateway.unreserved))]
    state = replace(state, design=design[len(X) :])
    # Failures come back soonest, and would use up the budget before the first success is in.
    if count and len(X) < count and not sampling.common_failure(gateway):
        X = np.concatenate([X, sampling.unseen_points(gateway, count - len(X), context.rng)])
    return state, X


def tell(context: Context, state: State, X: Array, Y: Array) -> State:
    X, Y = map(np.concatenate, zip(state.sample, (X, Y), strict=True))
    return _planned(context, replace(state, sample=(X, Y)), state.design)


def _planned(context: Context, state: State, design: Array) -> State:
    """The state with the points still to evaluate. The search goes on without those that are
    pending, once a few others have worked."""
    gateway, log = context.gateway, context.gateway.log
    with gateway.sparing(len(log.pending)):
        design = gateway.affordable(log.unasked(design))
        if len(design) == 0 and len(Evidence.of(gateway).usable) < FEWEST_POINTS:
            design = log.unseen(log.trials.X[log.pending])
        if len(design):
            return _informed(context, replace(state, design=design))
        return _after_the_design(context, state, design)


def _after_the_design(context: Context, state: State, design: Array) -> State:
    """With more points if the sample will not do, and else ready for the next phase."""
    gateway = context.gateway
    sampling.require_success(gateway)
    X, Y = gateway.known()
    # Where evaluations fail, the front may run along their edge, which only the model can follow.
    can_model = gateway.variables.n_var <= MOST_VARIABLES
    fails = can_model and screening.is_worthwhile(failed(gateway, Y))
    # A clipped output hides its slope from differences wherever it is met, and a model has it.
    hides = can_model and find_clipped(gateway.variables, X, gateway.added.own_part(Y)).any()
    if context.fill is not None or not (budget.may_model(context) or fails or hides):
        return _for_stage_one(context, replace(state, design=design))
    count = int(min(sampling.worth_adding(gateway, Y, FEWEST_POINTS), budget.batch_size(context)))
    if count and len(more := _further(context, X, Y, count)):
        return _informed(context, replace(state, design=more))
    sampling.require_usable(Y)
    state, usable = _informed(context, replace(state, design=design)), ~np.isnan(Y[:, 0])
    X, gradients = X[usable], context.gradients
    exact = not fails and budget.may_use_gradients(context) and gradients.find_sources(X, Y[usable])
    if exact and gateway.budget >= budget.EXACT_BUDGET:
        return _for_stage_one(context, state)
    proposer = Proposer(X[:0], (ROOM + 1) * context.options.n_points)
    return replace(state, modelling=Modelling(proposer, state.front, exact))


def _for_stage_one(context: Context, state: State) -> State:
    """Bring a sample that began small up to the size that Stage 1 needs."""
    gateway, (X, Y) = context.gateway, state.sample
    if context.options.sampling is None:
        lacking = max(0, sampling.sample_size(gateway) - len(X))
        more = sampling.unseen_points(gateway, lacking, context.rng)
        X, Y = np.concatenate([X, more]), np.concatenate([Y, gateway.evaluate(more, Origin.SAMPLE)])
    if len(X) == 0:  # all that was planned had been evaluated before
        X, Y = gateway.known()
    sample = sampling.usable_sample(gateway, X, Y, context.rng)
    return _informed(context, replace(state, sample=sample))


def _further(context: Context, X: Array, Y: Array, count: int) -> Array:
    """More of the sample. Once some points work, half are drawn near those."""
    gateway, variables, rng = context.gateway, context.gateway.variables, context.rng
    working = X[(Y[:, : gateway.outputs.n_obj] < SMALLEST_PENALTY).all(axis=1)]
    near = working[rng.integers(max(1, len(working)), size=count // 2 * bool(len(working)))]
    near = gateway.legal(varied(variables, Operator.MUTATION, near, near, rng))
    X = np.concatenate([near, sampling.unseen_points(gateway, count - len(near), rng)])
    return gateway.affordable(gateway.log.unasked(X))


def _informed(context: Context, state: State) -> State:
    """With the front and the population of all that is known."""
    gateway, (X, Y) = context.gateway, state.sample
    known = Evidence(*gateway.known()).usable
    Y = gateway.usable(Y)
    if np.isnan(Y).all():
        X, Y = (known.X, known.Y) if len(known) else (X, Y)
    if np.isnan(Y).all():
        return state
    front = Front.of_sample(gateway, X, Y)
    front = front.merged(Points.feasible(gateway.outputs, known.X, known.Y))
    best = known.bounded(gateway.outputs)
    evolution = Evolution.of(gateway, best.X, best.Y)
    return replace(state, sample=(X, Y), front=front, evolution=evolution)
