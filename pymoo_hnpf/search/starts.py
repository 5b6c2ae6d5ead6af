"""Stage 1 of the default pipeline: from a sample to the starts that the corrector gets."""

import numpy as np

from ..arrays import Array
from ..classifier.screening import promise, screen
from ..corrector.tasks import FIRM_AUGMENTATION, Starts
from ..evaluation.gradients import Gradients
from ..evaluation.variables import Variables
from ..front.filters import pareto_filter
from ..front.points import Front
from ..front.scales import spread_of_best
from ..front.spacing import spread_out

LABELLED, LABELLED_VALUES = 400, 100_000
ANYWHERE = 1e9  # a slack that lets a start settle on the nearest part of the front
LEAPS = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.8])
LABEL_SHARE, LABEL_COST = 0.05, 1500
STARTS, START_STEPS = 20, 20
START_SHARE, START_COST = 0.06, 4000


def is_a_front(gradients: Gradients, Y: Array) -> bool:
    """Whether the points are mostly feasible and non-dominated, like an algorithm's result."""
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
) -> Starts:
    """The best of the sample and, given a `device`, the classifier's picks from a large pool."""
    function, variables = gradients.function, gradients.function.variables
    k = function.outputs.n_obj
    affordable = min(START_SHARE * function.remaining, START_COST) / (START_STEPS * gradients.cost)
    count = int(np.clip(affordable, k + 1, max(STARTS // (4 if warm else 1), 2 * k)))
    if np.isnan(Y[:, 0]).sum() > LABELLED:  # an enlarged sample is nearly all unusable
        rows = np.argsort(np.isnan(Y[:, 0]), kind="stable")[:LABELLED]
        X, Y = X[rows], Y[rows]
    J = None
    if not gradients.obstacle and not warm:
        X, Y, J = _with_jacobians(gradients, X, Y, rng)
    labels = promise(gradients, X, Y, J)
    usable = ~np.isnan(Y[:, 0])
    scale = spread_of_best(Y[usable, :k])

    best = np.argsort(-labels, kind="stable")[: min(usable.sum(), max(2 * count, len(X) // 10))]
    ends = X[best[Y[best, :k].argmin(axis=0)]]
    n_picks = (count - k) // 2 if device else 0
    parts = [ends, X[best][spread_out(variables.unit(X[best]), count - k - n_picks)]]
    if device and n_picks:
        parts.append(screen(variables, X, labels, n_picks, device, rng))
    starts = np.concatenate(parts)
    reference = np.full((len(starts), k), np.nan)
    reference[:k] = np.where(np.eye(k, dtype=bool), Y[best, :k].min(axis=0), np.inf)
    return Starts.of(starts, reference, scale, ANYWHERE, FIRM_AUGMENTATION, rough=True)


def leaps(front: Front) -> Starts:
    """Starts beyond the front's extreme points, straight on from its middle.

    Where the Pareto set winds or breaks, landing afresh is quicker than following it.
    """
    X, k = front.points.X, len(front.spread)
    ends = X[front.points.F.argmin(axis=0)]
    starts = (ends + LEAPS[:, None, None] * (ends - X.mean(axis=0))).reshape(-1, X.shape[1])
    reference = np.full((len(starts), k), np.nan)
    return Starts.of(starts, reference, front.scale, ANYWHERE, FIRM_AUGMENTATION, rough=True)


def restarts(front: Front, variables: Variables, count: int, rng: np.random.Generator) -> Starts:
    """Points of the front with one variable drawn anew, to be corrected however bad they look.

    This reaches basins that are too thin or too steep for a mutation to land in.
    """
    X = front.points.X[rng.integers(len(front), size=count)]
    entries = np.arange(count), rng.integers(variables.n_var, size=count)
    X[entries] = variables.sample(count, rng)[entries]
    reference = np.full((count, len(front.spread)), np.nan)
    return Starts.of(X, reference, front.scale, ANYWHERE, 0.1 * FIRM_AUGMENTATION, rough=True)


def _with_jacobians(
    gradients: Gradients, X: Array, Y: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array | None]:
    """The sample with Jacobians, enlarged if they are cheap; without them if they cost much."""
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
