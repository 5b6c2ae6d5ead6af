"""Evaluates the few points that a model of the archive expects most of, and learns from them."""

from dataclasses import replace

import numpy as np

from ....arrays import Array, one_blas_thread
from ....corrector.tasks import DISTANT_STEPS
from ....evaluation.sampling import unseen_points
from ....front.points import Points
from ....front.spacing import even_spacing
from ....surrogate.measurements import Measurements, constraint_units
from ....surrogate.noise import early_repeat
from ....surrogate.proposer import Standing
from ....surrogate.shares import KINDS
from ....trials import Origin
from ....trials.scatter import repeats_in
from ....trials.twins import distinct, twins
from .. import budget, screening
from ..admission import bounded, merged_sparingly
from ..ledger import NOTABLE
from ..state import Context, Modelling, State

TRIES = 5  # The space is exhausted after this many draws with no new point. Each is twice as large.
# Under noise this share of the evaluations are repeats, which tell noise from a rough function.
REPEAT_SHARE = 0.05
FEWEST_REPEATS = 2  # One limits the noise to 16 times what it shows, and two to 4.4 times.
NOTABLE_CUT = 0.01  # Before there is a front, cutting the least violation by this share is a gain.
FINEST_LEVEL = 100  # A point extends the front if it fills a gap in a front of this many.
RISING_AFTER = 100  # After this many evaluations, the least notable gain rises in step with them.


def ask(context: Context, state: State, count: int | None) -> tuple[State, Array, Array]:
    """The points and their origins."""
    oracle, evidence = context.oracle, context.oracle.evidence
    pending = oracle.log.trials.X[oracle.log.pending]
    # Unless the user has set the size, the early repeat comes on top and leaves the search alone.
    is_free = not (count or context.options.batch_size or context.task.noisy)
    on_top = len(_repeats(context, state)) if is_free else 0
    count = int(min((count or budget.model_batch_size(context)) + on_top, oracle.unreserved))
    with one_blas_thread():
        state = _refitted(context, screening.refitted(context, state, growth=0))
        model, n_due = _modelling(state), min(count, _repeats_due(context))
        repeats = _repeats(context, state) if n_due else state.design[:0]
        n_new = count - min(n_due, len(repeats))
        known = context.asked_of, evidence, pending
        standing = Standing(state.front, state.screen, oracle.unreserved)
        proposer, near, distant = model.proposer.propose(*known, n_new, standing, context.rng)
    X = evidence.unasked(context.asked_of.legal(near))
    n_near = len(X)
    X = evidence.unasked(np.concatenate([X, context.asked_of.legal(distant)]))
    n_modelled = len(X)
    for attempt in range(TRIES):
        if len(X) < n_new:
            more = _plain(context, state, n_new - len(X), attempt)
            X = evidence.unasked(np.concatenate([X, more]))[:n_new]
    origins = np.repeat(KINDS, np.diff([0, n_near, n_modelled, len(X)]))
    if len(X) < n_new and not n_due and context.task.noisy:
        repeats = _repeats(context, state)
    X = np.concatenate([X, repeats])[:count]
    origins = np.r_[origins, [Origin.LOCAL] * (len(X) - len(origins))].astype(int)
    model = replace(model, proposer=proposer, exhausted=len(X) == len(pending) == 0)
    return replace(state, modelling=model), X, origins


def _refitted(context: Context, state: State) -> State:
    """Under noise, each new model gives a new front."""
    model, oracle = _modelling(state), context.oracle
    with one_blas_thread():
        proposer = model.proposer.refitted(oracle.evidence, state.screen is not None, context.rng)
    if proposer.estimates is not None and proposer is not model.proposer:
        state = replace(state, front=proposer.estimates.front(oracle.task))
    return replace(state, modelling=replace(model, proposer=proposer))


def _repeats(context: Context, state: State) -> Array:
    """The designs that could be measured again, those most worth it first."""
    oracle, estimates = context.oracle, _modelling(state).proposer.estimates
    if estimates is None:
        is_wanted = context.options.noisy is None and oracle.is_repeatable
        X = early_repeat(oracle.evidence, oracle.budget.limit if is_wanted else 0)
    else:
        X = estimates.in_doubt(oracle.task.outputs, context.rng)
    is_inside = context.asked_of.admits(X)  # A lab may round past a bound.
    return X[(oracle.log.find_pending(X) < 0) & is_inside]


def _repeats_due(context: Context) -> int:
    log = context.oracle.log
    if not context.task.noisy:
        return 1  # It looks for noise, unless that has been done.
    X = log.trials.X[np.r_[context.oracle.evidence.measured, log.pending]]
    made = len(X) - len(distinct(X)[0])
    return max(0, max(FEWEST_REPEATS, int(REPEAT_SHARE * len(X))) - made)


def _plain(context: Context, state: State, count: int, attempt: int) -> Array:
    """Points that owe nothing to the model. Each attempt draws more, the last from anywhere.

    Half are mutations of the front, which reach the next basin. The others are evolution's, which
    also recombine what the points have found.
    """
    oracle, rng = context.oracle, context.rng
    drawn = count * screening.spare(state) << attempt
    if attempt < TRIES - 1:
        mutants = _modelling(state).proposer.mutations(oracle.evidence, state.front, drawn, rng)
        offspring = state.evolution.offspring(drawn, state.front.points, rng).X
        X = rng.permutation(np.concatenate([mutants, offspring]))
    else:
        X = unseen_points(
            oracle, max(drawn, budget.batch_size(context)) << TRIES, rng, context.within
        )
    X = oracle.evidence.unasked(context.asked_of.legal(X))
    return X[screening.passing(context, state, X, count << attempt)]


def tell(context: Context, state: State, X: Array, Y: Array) -> State:
    oracle, model, front = context.oracle, _modelling(state), state.front
    if oracle.task.noisy:  # Every gain may be luck, so none prolongs a run.
        state = _refitted(context, state)
        model = replace(_modelling(state), fruitless=model.fruitless + len(X))
        return replace(state, modelling=model, evolution=state.evolution.including(X, Y))
    is_new = twins(X, oracle.log.trials.X[repeats_in(oracle.evidence)]) < 0
    X, Y = X[is_new], Y[is_new]
    front = front.holding(front.points[(front.points.Y < oracle.evidence.ceilings).all(axis=1)])
    notable = _notable(context, replace(state, front=front), Y)
    found = Points.feasible(oracle.task.outputs, X, Y)
    front = bounded(context, merged_sparingly(context, front, found))
    # A notable gain is worth what the corrector would spend on a distant start.
    fruitless = max(0, model.fruitless + len(X) - DISTANT_STEPS * notable)
    model = replace(model, front=front, spent=model.spent + len(X), fruitless=fruitless)
    return replace(state, front=front, modelling=model, evolution=state.evolution.including(X, Y))


def _notable(context: Context, state: State, Y: Array) -> int:
    """How many of the points improve notably on the front, or else on the least violation."""
    outputs, front = context.task.outputs, state.front
    if len(front) == 0:
        known = Measurements.of(context.oracle.evidence)[: -len(Y) or None].usable.Y
        weights = 1 / constraint_units(outputs, known)
        least = (outputs.violation(known) @ weights).min(initial=np.inf)
        return int((outputs.violation(Y) @ weights < (1 - NOTABLE_CUT) * least).sum())
    F = Y[outputs.feasible(Y), : outputs.n_obj]
    spacing = even_spacing(min(context.options.n_points, FINEST_LEVEL), outputs.n_obj)
    extends = front.epsilon_of(F, front.scale) > spacing
    # Small gains never end, so the model must find larger ones the more it has spent. Only along
    # the edge of a region of failures could nothing else find them.
    least = NOTABLE * (1 if state.screen else max(1, _modelling(state).spent / RISING_AFTER))
    return int((extends | (front.dominance_margin(F, front.scale) > least)).sum())


def _modelling(state: State) -> Modelling:
    assert state.modelling is not None
    return state.modelling
