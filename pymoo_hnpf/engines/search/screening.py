"""Keeps the run's knowledge of where the problem fails, and vetoes points by it."""

from dataclasses import replace

import numpy as np

from ...arrays import COMPARED_POINTS, Array
from ...classifier.viability import failed, learned
from .state import Context, State

# Where a smaller share of the recent evaluations fails, a fit would cost more than it saves.
WORTH_SCREENING = 0.02
# This share of the chosen points passes unscreened, so that no region is shut out for good.
UNSCREENED = 0.15
# Beside evolution, the screen is fitted again when the evaluations have grown by this share.
REFIT_GROWTH = 0.15
SPARE = 3  # This many times the points that are needed are drawn for the screen to choose from.


def is_worthwhile(failures: Array) -> bool:
    return bool(failures.sum() > WORTH_SCREENING * len(failures))


def refitted(context: Context, state: State, growth: float = REFIT_GROWTH) -> State:
    """Fit the screen anew if the evaluations have grown by that share."""
    if context.budget.spent < (1 + growth) * state.screened_at:
        return state
    evidence = context.oracle.evidence
    X, Y = evidence.at(evidence.archive()[-COMPARED_POINTS:])
    failures, screen = failed(context.task.outputs, Y), None
    if is_worthwhile(failures):
        screen = learned(context.task.space, X, failures, context.device, context.rng)
    return replace(state, screen=screen, screened_at=context.budget.spent)


def spare(state: State) -> int:
    return 1 if state.screen is None else SPARE


def passing(context: Context, state: State, X: Array, count: int) -> Array:
    """The indices of `count` rows, by preference of those that are expected to work."""
    if state.screen is None:
        return np.arange(min(count, len(X)))
    order = context.rng.permutation(len(X))
    vetoed = (state.screen(X[order])[0] < 0) & (context.rng.random(len(X)) > UNSCREENED / SPARE)
    return np.sort(order[np.argsort(vetoed, kind="stable")[:count]])
