"""Stage 1: the classifier learns which samples are promising, and picks from a large pool."""

import numpy as np

from ..arrays import TINY, VALUES_IN_CACHE, Array, Rng
from ..derivatives import Gradients
from ..front.filters import pareto_ranks
from ..front.spacing import spread_out
from ..optimality.certificate import outward_signs
from ..optimality.fritz_john import gradient_sizes, residual
from ..task import Space
from .network import Classifier
from .training import train

POOL = 5000  # The classifier screens up to this many random points.
# It is trained for this many steps of L-BFGS, as its picks only have to be better than chance.
SCREENING_STEPS = 25
LABEL_DECAY = 0.15  # A label falls to 1/e over this share of the ranks.
BEST_SHARE = 0.01  # The picks come from this best share of the pool.


def promise(gradients: Gradients, X: Array, Y: Array, J: Array | None) -> Array:
    """Soft labels in (0, 1] that fall with a point's rank by residual, violation and dominance.

    Ranks, because almost no sample meets a fixed threshold. Dominance, because the residual is
    small on dominated pieces of the weak front too.
    """
    outputs = gradients.task.outputs
    usable = ~np.isnan(Y[:, 0])
    Y, violation = Y[usable], outputs.violation(Y[usable])
    violation = (violation / np.maximum(violation.mean(axis=0), TINY)).sum(axis=1)
    layer = pareto_ranks(np.column_stack([Y[:, : outputs.n_obj], violation]))
    score = _rank(np.where(violation > 0, len(Y) + violation, layer))
    if J is not None:
        J = np.nan_to_num(J[usable], posinf=0, neginf=0)
        outward = outward_signs(gradients, X[usable])
        score = score + _rank(residual(outputs, Y, J, outward, gradient_sizes(J, outward != 0))[0])
    labels = np.zeros(len(X))
    labels[usable] = np.exp(-_rank(score) / LABEL_DECAY)
    return labels


def screen(space: Space, X: Array, labels: Array, count: int, device: str, rng: Rng) -> Array:
    """Train on the labelled sample; return `count` well-spread picks from the best of a pool."""
    classifier = Classifier.untrained(X, space, device, rng)
    train(classifier, X, labels, SCREENING_STEPS, rng)
    pool = space.sample(max(min(POOL, VALUES_IN_CACHE // space.n_var), 8 * count), rng)
    order = np.argsort(-classifier.probabilities(pool))
    best = order[: max(int(BEST_SHARE * len(pool)), 2 * count)]
    return pool[best][spread_out(space.unit(pool[best]), count)]


def _rank(values: Array) -> Array:
    """The share of values that are smaller."""
    return np.searchsorted(np.sort(values), values) / len(values)
