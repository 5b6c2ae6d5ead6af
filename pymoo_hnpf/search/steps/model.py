"""Evaluates the few points that a model of the archive expects most of, and learns from them."""

from dataclasses import replace

import numpy as np

from ...arrays import MINOR_SHARE, Array, one_blas_thread
from ...corrector.tasks import DISTANT_STEPS
from ...evaluation.log import keys_of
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


def ask(context: Context, state: State) -> tuple[State, Array]:
    gateway, rng, model = context.gateway, context.rng, _modelling(state)
    count = int(min(budget.batch_size(context), gateway.remaining))
    with one_blas_thread():
        state = screening.refitted(context, state, growth=0)
        proposer, X, gains = model.proposer.propose(gateway, state.front, state.screen, count, rng)
    X = gateway.legal(X)
    expected = dict(zip(keys_of(X), gains, strict=True))
    for attempt in range(TRIES):
        X = gateway.log.unseen(X)
        if len(X) < count:
            more = _plain(context, state, count - len(X), attempt, blind=len(gains) == 0)
            X = np.concatenate([X, more])
    X = gateway.log.unseen(X)[:count]
    model = replace(model, proposer=proposer, expected=expected, exhausted=len(X) == 0)
    return replace(state, modelling=model), X


def _plain(context: Context, state: State, count: int, attempt: int, blind: bool) -> Array:
    """Points that owe nothing to the model. Later attempts draw more, and from farther off."""
    gateway, rng = context.gateway, context.rng
    drawn = count * screening.spare(state) << attempt
    X = _modelling(state).proposer.mutations(gateway, state.front, drawn, rng)
    if attempt == TRIES - 1:
        X = unseen_points(gateway, max(drawn, budget.batch_size(context)) << TRIES, rng)
    elif attempt or blind or state.screen:
        offspring = state.evolution.offspring(drawn, state.front.points, rng).X
        X = rng.permutation(np.concatenate([X, offspring]))
    X = gateway.legal(X)
    X = gateway.log.unseen(X)
    return X[screening.passing(context, state, X, count << attempt)]


def tell(context: Context, state: State, X: Array, Y: Array) -> State:
    gateway, model, front = context.gateway, _modelling(state), state.front
    front = front.holding(front.points[(front.points.Y < gateway.ceilings).all(axis=1)])
    gains, notable = _gains(context, replace(state, front=front), Y)
    expected = np.array([model.expected.get(key, np.nan) for key in keys_of(X)])
    found = Points.feasible(gateway.outputs, X, Y)
    front = bounded(context, merged_sparingly(context, front, found))
    model = replace(
        model,
        proposer=model.proposer.told(gains, expected),
        front=front,
        spent=model.spent + len(X),
        # A notable gain is worth what the corrector would spend on a distant start.
        fruitless=max(0, model.fruitless + len(X) - DISTANT_STEPS * notable),
    )
    return replace(state, front=front, modelling=model, evolution=state.evolution.including(X, Y))


def _gains(context: Context, state: State, Y: Array) -> tuple[Array, int]:
    """By how much each point improves on the front, and how many do so notably."""
    outputs, front = context.gateway.outputs, state.front
    if len(front) == 0:
        known = Evidence.of(context.gateway)[: -len(Y) or None].usable.Y
        old, new = (
            outputs.violation(A) @ (1 / constraint_units(outputs, known)) for A in (known, Y)
        )
        gains = np.nan_to_num(old.min(initial=np.inf) - new)
        return gains, int((gains > MINOR_SHARE * old.min(initial=np.inf)).sum())
    feasible, gains = outputs.feasible(Y), np.zeros(len(Y))
    F = Y[feasible, : outputs.n_obj]
    gains[feasible] = front.epsilon_of(F, front.scale)
    margin = front.dominance_margin(F, front.scale)
    spacing = even_spacing(min(context.options.n_points, RESOLVED_POINTS), outputs.n_obj)
    return gains, int(((gains[feasible] > spacing) | (margin > NOTABLE)).sum())


def _modelling(state: State) -> Modelling:
    assert state.modelling is not None
    return state.modelling
