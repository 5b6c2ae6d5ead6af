"""Keeps the run's knowledge of where the problem fails, and vetoes points by it."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..classifier.viability import failed, learned
from .state import Context, State

RECENT = 3000  # evaluations that are looked at, to bound the time
WORTH_SCREENING = 0.02  # the share of failures below which a fit would save less than it costs
UNSCREENED = 0.15  # of the points pass unseen, so that no region is shut out for good
SPARE = 3  # times as many points are drawn as are needed


def is_worthwhile(failures: Array) -> bool:
    return bool(failures.sum() > WORTH_SCREENING * len(failures))


def refitted(context: Context, state: State, growth: float = 0) -> State:
    """With a screen for the latest evaluations, if they have grown by that share."""
    gateway = context.gateway
    if gateway.spent < (1 + growth) * state.screened_at:
        return state
    trials, rows = gateway.log.trials, gateway.log.archive()[-RECENT:]
    failures = failed(gateway, gateway.usable(trials.Y[rows]))
    screen = None
    if is_worthwhile(failures):
        screen = learned(
            gateway.variables, trials.X[rows], failures, state.screen, context.device, context.rng
        )
    return replace(state, screen=screen, screened_at=gateway.spent)


def spare(state: State) -> int:
    return 1 if state.screen is None else SPARE


def passing(context: Context, state: State, X: Array, count: int) -> Array:
    """The indices of `count` rows, by preference of those that are expected to work."""
    if state.screen is None:
        return np.arange(min(count, len(X)))
    order = context.rng.permutation(len(X))
    vetoed = (state.screen(X[order])[0] < 0) & (context.rng.random(len(X)) > UNSCREENED / SPARE)
    return np.sort(order[np.argsort(vetoed, kind="stable")[:count]])


def repaired(state: State, X: Array, safe: Array) -> Array:
    """Points that are expected to fail, moved to the edge on their way to the `safe` ones."""
    if state.screen is None or len(X) == 0:
        return X
    shares = np.linspace(0, 1, 9)[:, None, None]
    way = X + shares * (safe - X)
    works = state.screen(way.reshape(-1, X.shape[1]))[0].reshape(len(way), -1) >= 0
    return way[works.argmax(axis=0), np.arange(len(X))]
