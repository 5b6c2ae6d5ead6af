"""Stage 1 of the default pipeline: from a sample to the starts that the corrector gets."""

import numpy as np

from .arrays import Array
from .evaluation.gradients import Gradients
from .filters import pareto_filter
from .refine.tasks import FIRM_TILT, Goals
from .weak_front.screening import promise, screen, spread_out

LABELLED, LABELLED_VALUES = 400, 100_000
ANYWHERE = 1e9  # a slack that lets a start settle on the nearest part of the front
LABEL_SHARE, LABEL_COST = 0.05, 3000
STARTS, START_STEPS, START_SHARE = 20, 12, 0.25


def spread_of(F: Array) -> Array:
    """Each objective's range over the bulk of a sample; positive even where it has none."""
    low, high = np.quantile(F, [0.05, 0.9], axis=0)
    spread = np.where(high - low > 1e-6 * np.ptp(F, axis=0), high - low, np.ptp(F, axis=0))
    return np.where(spread > 0, spread, np.where(high != 0, abs(high), 1))


def is_a_front(gradients: Gradients, Y: Array) -> bool:
    """Whether the points are mostly feasible and non-dominated, as another algorithm's result is."""
    outputs = gradients.function.outputs
    F = Y[outputs.feasible(Y), : outputs.n_obj]
    return len(Y) > outputs.n_obj and pareto_filter(F).sum() > 0.7 * len(Y)


def choose_starts(
    gradients: Gradients,
    X: Array,
    Y: Array,
    device: str | None,
    warm: bool,
    rng: np.random.Generator,
) -> Goals:
    """The best of the sample and, given a `device`, the classifier's picks from a large pool."""
    function, variables = gradients.function, gradients.function.variables
    k = function.outputs.n_obj
    affordable = START_SHARE * function.remaining / (START_STEPS * gradients.cost)
    count = int(np.clip(affordable, k, max(STARTS // (4 if warm else 1), 2 * k)))
    J = None
    if not gradients.obstacle and not warm:
        X, Y, J = _with_jacobians(gradients, X, Y, rng)
    labels = promise(gradients, X, Y, J)
    usable = ~np.isnan(Y[:, 0])
    scale = spread_of(Y[usable, :k])

    best = np.argsort(-labels, kind="stable")[: min(usable.sum(), max(2 * count, len(X) // 10))]
    ends = X[best[Y[best, :k].argmin(axis=0)]]
    n_picks = (count - k) // 2 if device else 0
    parts = [ends, X[best][spread_out(variables.unit(X[best]), count - k - n_picks)]]
    if device and n_picks:
        parts.append(screen(variables, X, labels, n_picks, device, rng))
    starts = np.concatenate(parts)
    anchor = np.full((len(starts), k), np.nan)
    anchor[:k] = np.where(np.eye(k, dtype=bool), Y[best, :k].min(axis=0), np.inf)
    return Goals.of(starts, anchor, scale, ANYWHERE, FIRM_TILT, rough=True)


def _with_jacobians(
    gradients: Gradients, X: Array, Y: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array | None]:
    """The sample with Jacobians, enlarged if they are cheap and left without if they are dear."""
    function, variables = gradients.function, gradients.function.variables
    allowance = min(LABEL_COST, LABEL_SHARE * function.remaining) / gradients.cost
    count = int(min(allowance, LABELLED, max(len(X), LABELLED_VALUES // variables.n_var)))
    if count < len(X) or len(X) * Y.shape[1] * variables.n_var > 100 * LABELLED_VALUES:
        return X, Y, None
    more = function.legal(variables.sample(count - len(X), rng))
    more_Y, more_J = gradients.evaluate(more)
    X, Y = np.concatenate([X, more]), np.concatenate([Y, more_Y])
    J = np.zeros((*Y.shape, len(variables.free)))
    lacking = ~np.isnan(Y[:, 0])
    if more_J is not None:
        J[len(J) - len(more) :], lacking[len(J) - len(more) :] = more_J, False
    J[lacking] = gradients.jacobians(X[lacking], Y[lacking])
    return X, Y, J
