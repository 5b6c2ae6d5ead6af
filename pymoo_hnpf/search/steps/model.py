"""Evaluates the few points that a model of the archive expects most of, and learns from them."""

from dataclasses import replace

import numpy as np

from ...arrays import MINOR_SHARE, Array, one_blas_thread
from ...corrector.tasks import DISTANT_STEPS
from ...evaluation.sampling import unseen_points
from ...front.points import Points
from ...front.spacing import RESOLVED_POINTS, even_spacing
from ...models.evidence import Evidence, constraint_units
from .. import budget, screening
from ..admission import bounded, merged_sparingly
from ..ledger import NOTABLE
from ..state import Context, Modelling, State

# The space is exhausted after this many draws with no new point. Each is twice as large.
TRIES = 5
# This share of a batch is plain mutations, which find pieces where the model sees none.
PLAIN_SHARE = 0.25  # Halved or doubled: no clear change.
# Beside a screen they have this share, since its daring rounds explore too.
SCREENED_SHARE = 0.08  # Halved or doubled: no clear change.


def ask(context: Context, state: State, count: int | None) -> tuple[State, Array]:
    gateway, rng, model = context.gateway, context.rng, _modelling(state)
    count = int(min(count or budget.batch_size(context), gateway.unreserved))
    with one_blas_thread():
        state = screening.refitted(context, state, growth=0)
        modelled = count - rng.binomial(count, SCREENED_SHARE if state.screen else PLAIN_SHARE)
        proposer, X = model.proposer.propose(gateway, state.front, state.screen, modelled, rng)
    X, blind = gateway.legal(X), len(X) == 0
    for attempt in range(TRIES):
        X = gateway.log.unasked(X)
        if len(X) < count:
            more = _plain(context, state, count - len(X), attempt, blind)
            X = np.concatenate([X, more])
    X = gateway.log.unasked(X)[:count]
    exhausted = len(X) == len(gateway.log.pending) == 0
    model = replace(model, proposer=proposer, exhausted=exhausted)
    return replace(state, modelling=model), X


def _plain(context: Context, state: State, count: int, attempt: int, blind: bool) -> Array:
    """Points that owe nothing to the model. Each attempt draws more, the last from anywhere."""
    gateway, rng = context.gateway, context.rng
    drawn = count * screening.spare(state) << attempt
    X = _modelling(state).proposer.mutations(gateway, state.front, drawn, rng)
    if attempt == TRIES - 1:
        X = unseen_points(gateway, max(drawn, budget.batch_size(context)) << TRIES, rng)
    elif attempt or blind or state.screen:
        offspring = state.evolution.offspring(drawn, state.front.points, rng).X
        X = rng.permutation(np.concatenate([X, offspring]))
    X = gateway.log.unasked(gateway.legal(X))
    return X[screening.passing(context, state, X, count << attempt)]


def tell(context: Context, state: State, X: Array, Y: Array) -> State:
    gateway, model, front = context.gateway, _modelling(state), state.front
    front = front.holding(front.points[(front.points.Y < gateway.ceilings).all(axis=1)])
    notable = _notable(context, replace(state, front=front), Y)
    found = Points.feasible(gateway.outputs, X, Y)
    front = bounded(context, merged_sparingly(context, front, found))
    model = replace(
        model,
        front=front,
        spent=model.spent + len(X),
        # A notable gain is worth what the corrector would spend on a distant start.
        fruitless=max(0, model.fruitless + len(X) - DISTANT_STEPS * notable),
    )
    return replace(state, front=front, modelling=model, evolution=state.evolution.including(X, Y))


def _notable(context: Context, state: State, Y: Array) -> int:
    """How many of the points improve notably on the front, or else on the least violation."""
    outputs, front = context.gateway.outputs, state.front
    if len(front) == 0:
        known = Evidence.of(context.gateway)[: -len(Y) or None].usable.Y
        weights = 1 / constraint_units(outputs, known)
        least = (outputs.violation(known) @ weights).min(initial=np.inf)
        return int((outputs.violation(Y) @ weights < (1 - MINOR_SHARE) * least).sum())
    F = Y[outputs.feasible(Y), : outputs.n_obj]
    spacing = even_spacing(min(context.options.n_points, RESOLVED_POINTS), outputs.n_obj)
    extends = front.epsilon_of(F, front.scale) > spacing
    return int((extends | (front.dominance_margin(F, front.scale) > NOTABLE)).sum())


def _modelling(state: State) -> Modelling:
    assert state.modelling is not None
    return state.modelling
