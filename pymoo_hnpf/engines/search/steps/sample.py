"""The first points: a small even design if a model is to follow, else a larger random sample."""

from dataclasses import replace

import numpy as np

from ....arrays import SAMPLED_POINTS, Array
from ....classifier.viability import failed
from ....evaluation import sampling
from ....evaluation.given import GivenPoints, are_few
from ....evolution.populations import Evolution
from ....evolution.variation import Operator, varied
from ....front.points import Front, Points
from ....surrogate.measurements import Measurements
from ....surrogate.model import FEWEST_POINTS, MOST_VARIABLES
from ....surrogate.proposer import Proposer
from ....task import scattered
from ....trials import SMALLEST_PENALTY, Origin, find_clipped
from .. import budget, screening
from ..admission import ROOM
from ..state import Context, Modelling, State

SPARE_POINTS = 6  # The model's design has a point for each variable's slope, and this many more.
FEWEST_SCREENED = 5  # This many points give each output a rough mean and spread.
DESIGN_SHARE = 1 / 3  # It takes at most this share of the budget.


def begin(context: Context, state: State) -> State:
    """Start from what the log holds, and plan the other points."""
    oracle = context.oracle
    trials, rows = oracle.log.trials, oracle.evidence.archive()
    inherited = rows[trials.origin[rows] != Origin.SETUP]
    some = inherited[:: 1 + len(inherited) // SAMPLED_POINTS]
    given = Measurements(*oracle.evidence.at(some))
    state = replace(state, sample=(given.X, given.Y), n_inherited=len(inherited))
    own = context.options.sampling
    # Under a limit on time, the budget is known only once some points have been evaluated.
    is_timed = context.timed and context.budget.limit == np.inf and context.options.explore
    if budget.may_model(context) or is_timed:
        count = _lacking_in_the_design(context)
        drawn = oracle.task.space.latin_hypercube(count, context.rng)
    else:
        count = max(0, _sample_size(context) - len(given))
        is_drawn = own is None or (are_few(own) and context.options.explore)
        drawn = oracle.task.space.sample(count, context.rng) if is_drawn else given.X[:0]
    if not isinstance(own, GivenPoints):
        if own is not None and count:
            return _planned(context, state, sampling.first_points(oracle, own, count, context.rng))
        return _planned(context, state, scattered(oracle.task, drawn, context.rng))
    X = oracle.task.space.encode(own.X, "sampling")
    known = oracle.evidence.find(oracle.task.legal(X) if are_few(own) else X)  # The log has some.
    is_new = np.r_[trials.origin, Origin.SETUP][known] == Origin.SETUP
    own = replace(own, X=[own.X[i] for i in np.flatnonzero(is_new)])
    first = sampling.first_points(oracle, own, count, context.rng) if len(own.X) else drawn[:0]
    checked = first[oracle.evidence.find(first) >= 0]  # They have served to check the shapes.
    sample = map(
        np.concatenate, zip(state.sample, (checked, oracle.evaluate(checked)), strict=True)
    )
    # A front that can be followed needs no sample, so that waits until the gradients are known.
    more = drawn[: 0 if budget.may_follow(context) else max(0, len(drawn) - len(first))]
    design = np.concatenate([first, scattered(oracle.task, more, context.rng)])
    return _planned(context, replace(state, sample=(next(sample), next(sample))), design)


def _lacking_in_the_design(context: Context) -> int:
    oracle = context.oracle
    space = oracle.task.space
    # Discrete settings are chosen by expected gain, which explores better than a design does.
    wanted = space.n_var + SPARE_POINTS if len(space.free) else max(space.n_var, FEWEST_SCREENED)
    wanted = int(min(wanted, DESIGN_SHARE * oracle.budget.remaining))
    planned = len(oracle.evidence.archive()) + len(oracle.log.pending)
    count = int(np.clip(wanted - planned, planned == 0, None))
    size = context.options.batch_size or 1  # A batch costs the same whether it is full or not.
    return count + -count % size


def with_the_log(context: Context, state: State) -> State:
    """A state that gives a result from the log alone, before the search has begun."""
    X, Y = context.oracle.evidence.archived()
    some = slice(None, None, 1 + len(X) // SAMPLED_POINTS)
    return _informed(context, replace(state, sample=(X[some], Y[some])))


def is_over(context: Context, state: State, count: int | None) -> bool:
    """The rest of a design is dropped if its batch would mostly be filled with random points."""
    n_left, n_known = len(state.design), len(state.sample[0])
    is_dropped = (
        2 * n_left < (count or 0) and n_known > 4 * n_left and context.options.sampling is None
    )
    return n_left == 0 or is_dropped


def ask(context: Context, state: State, count: int | None) -> tuple[State, Array]:
    """The next batch of the design, or `count` points, with random ones where the design ends."""
    oracle, design = context.oracle, context.oracle.evidence.unasked(state.design)
    X = design[: int(min(count or context.options.batch_size or len(design), oracle.unreserved))]
    state = replace(state, design=design[len(X) :])
    X = oracle.evidence.unasked(context.within.legal(X)) if context.within else X
    # Failures come back soonest, and would use up the budget before the first success is in.
    if count and len(X) < count and not sampling.common_failure(oracle.evidence):
        more = sampling.unseen_points(oracle, count - len(X), context.rng, context.within)
        X = np.concatenate([X, more])
    return state, X


def tell(context: Context, state: State, X: Array, Y: Array) -> State:
    X, Y = map(np.concatenate, zip(state.sample, (X, Y), strict=True))
    return _planned(context, replace(state, sample=(X, Y)), state.design)


def _planned(context: Context, state: State, design: Array) -> State:
    """The state with the points still to evaluate. The search goes on without those that are
    pending, once a few others have worked."""
    oracle, log, evidence = context.oracle, context.oracle.log, context.oracle.evidence
    with oracle.budget.sparing(len(log.pending)):
        design = oracle.budget.affordable(evidence.unasked(design))
        if len(design) == 0 and len(Measurements.of(evidence).usable) < FEWEST_POINTS:
            design = evidence.unseen(log.trials.X[log.pending])
        if len(design):
            return _informed(context, replace(state, design=design))
        return _after_the_design(context, state, design)


def _after_the_design(context: Context, state: State, design: Array) -> State:
    """Plan more points if the sample will not do, and else get ready for the next phase."""
    oracle = context.oracle
    sampling.require_success(oracle)
    X, Y = oracle.evidence.archived()
    # Where evaluations fail, the front may run along their edge, which only the model can follow.
    can_model = oracle.task.space.n_var <= MOST_VARIABLES and context.options.explore
    fails = can_model and screening.is_worthwhile(failed(oracle.task.outputs, Y))
    # A clipped output hides its slope from differences wherever it is met, and a model has it.
    hides = can_model and find_clipped(oracle.task.space, X, oracle.task.added.own_part(Y)).any()
    if context.fill is not None or not (budget.may_model(context) or fails or hides):
        return _for_stage_one(context, replace(state, design=design))
    count = int(min(sampling.worth_adding(oracle, Y, FEWEST_POINTS), budget.batch_size(context)))
    if count and len(more := _further(context, X, Y, count)):
        return _informed(context, replace(state, design=more))
    sampling.require_usable(Y)
    state, usable = _informed(context, replace(state, design=design)), ~np.isnan(Y[:, 0])
    X, gradients = X[usable], context.gradients
    exact = not fails and budget.may_use_gradients(context) and gradients.find_sources(X, Y[usable])
    if exact and (oracle.budget.limit >= budget.EXACT_BUDGET or budget.may_follow(context)):
        return _for_stage_one(context, state)
    has_waited = isinstance(context.options.sampling, GivenPoints) and budget.may_follow(context)
    if has_waited and (count := _lacking_in_the_design(context)):
        more = scattered(
            oracle.task, oracle.task.space.latin_hypercube(count, context.rng), context.rng
        )
        if len(more := oracle.evidence.unasked(more)):
            return replace(state, design=more)
    proposer = Proposer(X[:0], (ROOM + 1) * context.options.n_points)
    return replace(state, modelling=Modelling(proposer, state.front, exact))


def _for_stage_one(context: Context, state: State) -> State:
    """Bring a sample that began small up to the size that Stage 1 needs."""
    oracle, (X, Y) = context.oracle, state.sample
    if context.options.sampling is None:
        lacking = max(0, _sample_size(context) - len(X))
        more = sampling.unseen_points(oracle, lacking, context.rng)
        X, Y = np.concatenate([X, more]), np.concatenate([Y, oracle.evaluate(more, Origin.SAMPLE)])
    if len(X) == 0:  # All that was planned had been evaluated before.
        X, Y = oracle.evidence.archived()
    sample = sampling.usable_sample(oracle, X, Y, context.rng)
    return _informed(context, replace(state, sample=sample))


def _sample_size(context: Context) -> int:
    size = sampling.sample_size(context.oracle)
    return size if context.options.explore else min(size, sampling.FEWEST)


def _further(context: Context, X: Array, Y: Array, count: int) -> Array:
    """More of the sample. Once some points work, half are drawn near those."""
    oracle, space, rng = context.oracle, context.task.space, context.rng
    working = X[(Y[:, : oracle.task.outputs.n_obj] < SMALLEST_PENALTY).all(axis=1)]
    near = working[rng.integers(max(1, len(working)), size=count // 2 * bool(len(working)))]
    near = oracle.task.legal(varied(space, Operator.MUTATION, near, near, rng))
    X = np.concatenate([near, sampling.unseen_points(oracle, count - len(near), rng)])
    return oracle.budget.affordable(oracle.evidence.unasked(X))


def _informed(context: Context, state: State) -> State:
    """Build the front and the population from all that is known."""
    oracle, (X, Y) = context.oracle, state.sample
    known = Measurements(*oracle.evidence.archived()).usable
    Y = oracle.evidence.usable(Y)
    if np.isnan(Y).all():
        X, Y = (known.X, known.Y) if len(known) else (X, Y)
    if np.isnan(Y).all():
        return state
    front = Front.of_sample(oracle.task, X, Y)
    front = front.merged(Points.feasible(oracle.task.outputs, known.X, known.Y))
    best = known.bounded(oracle.task.outputs)
    evolution = Evolution.of(oracle.task, oracle.budget.limit, best.X, best.Y)
    return replace(state, sample=(X, Y), front=front, evolution=evolution)
