"""Trains the classifier on soft labels with full-batch L-BFGS.

The loss and its gradient are computed on the device. The iteration is written out here because
building a `torch.optim` optimiser takes longer than the whole training, and SciPy's L-BFGS-B wakes
BLAS threads that fight torch's, which made it ten times slower.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ..arrays import ROUNDING, Array, Rng
from ..corrector.merit import ARMIJO, BACKTRACK
from .devices import computing_on, namespace
from .network import VALIDATION_SHARE, Classifier, as_array, backward, forward

# Soft labels are ranks, and so are noisy. The weights decay by this much to smooth them.
WEIGHT_DECAY = 1e-5
SATURATED = 30  # Larger log-odds change no digit of the loss, and would give slow denormal numbers.
MEMORY = 10  # SciPy's L-BFGS-B keeps as many pairs.


def train(
    classifier: Classifier,
    X: Array,
    labels: Array,
    steps: int,
    rng: Rng,
    validation_share: float = VALIDATION_SHARE,
    weight_decay: float = WEIGHT_DECAY,
) -> None:
    """Fit `labels` in [0, 1], holding a share of the points out for the validation loss."""
    order = rng.permutation(len(X))
    held = int(np.ceil(validation_share * len(X)))
    share = np.zeros((2, len(X)))
    share[0, held:], share[1, :held] = 1 / max(1, len(X) - held), 1 / max(1, held)
    latest: list[float] = []

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        latest[:], gradient = cross_entropy(parameters)
        decay = weight_decay * parameters
        return latest[0] + 0.5 * float(decay @ parameters), gradient + decay

    with computing_on(classifier.device):
        cross_entropy = CrossEntropy(classifier, X[order], labels[order], share)
        for parameters in islice(descend(loss_and_gradient, classifier.parameters), steps):
            classifier.parameters = parameters
            classifier.history["train"].append(latest[0])
            classifier.history["validation"].append(latest[1])


class CrossEntropy:
    """The loss under each row of weights in `shares`, and the gradient of the first."""

    def __init__(self, classifier: Classifier, X: Array, labels: Array, shares: Array) -> None:
        self.classifier, self.xp = classifier, namespace(classifier.device)
        self.inputs = classifier.tensor(((X - classifier.mean) / classifier.deviation).T)
        self.labels, self.shares = classifier.tensor(labels), classifier.tensor(shares)
        self.signs = classifier.tensor(np.array([[-1], [1]]))

    def __call__(self, parameters: Array) -> tuple[list[float], Array]:
        xp, layers = self.xp, self.classifier.layers(self.classifier.tensor(parameters))
        odds, values = forward(xp, layers, self.inputs)
        each = xp.log1p(xp.exp(-abs(odds).clip(0, SATURATED))) + odds.clip(0) - odds * self.labels
        by_odds = (0.5 + 0.5 * xp.tanh(0.5 * odds) - self.labels) * self.shares[0]
        adjoints = [*backward(layers, values, by_odds), self.signs * by_odds]
        parts = [((own @ A.T).ravel(), A.sum(1)) for own, A in zip(values, adjoints, strict=True)]
        gradient = xp.concatenate([part for pair in parts for part in pair])
        return (self.shares @ each).tolist(), as_array(gradient)


def descend(objective: Callable[[Array], tuple[float, Array]], x: Array) -> Iterator[Array]:
    """The iterates of L-BFGS with backtracking (Nocedal and Wright, algorithm 7.4)."""
    value, gradient = objective(x)
    pairs: list[tuple[Array, Array, float]] = []
    while True:
        direction, alphas = -gradient, []
        for s, y, sy in reversed(pairs):
            alphas.append(s.dot(direction) / sy)
            direction -= alphas[-1] * y
        if pairs:
            direction *= pairs[-1][2] / pairs[-1][1].dot(pairs[-1][1])
        for (s, y, sy), alpha in zip(pairs, reversed(alphas), strict=True):
            direction += (alpha - y.dot(direction) / sy) * s
        for _ in range(10):
            new_value, new_gradient = objective(x + direction)
            if new_value < value + ARMIJO * gradient.dot(direction):
                break
            direction *= BACKTRACK
        else:
            return
        change = new_gradient - gradient
        if (sy := direction.dot(change)) > ROUNDING:
            pairs = [*pairs[1 - MEMORY :], (direction, change, sy)]
        x, value, gradient = x + direction, new_value, new_gradient
        yield x
