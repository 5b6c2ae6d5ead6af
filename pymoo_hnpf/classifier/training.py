"""Trains the classifier on soft labels with full-batch L-BFGS.

torch computes the loss and its gradient on the device. The iteration is written out here because
building a `torch.optim` optimiser takes longer than the whole training, and SciPy's L-BFGS-B wakes
BLAS threads that fight torch's, which made it ten times slower.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ..arrays import Array
from .devices import training_mode
from .network import VALIDATION_SHARE, Classifier

WEIGHT_DECAY = 1e-5
MEMORY = 10
SUFFICIENT_DECREASE = 1e-4  # Nocedal and Wright's c₁
LEAST_CURVATURE = 1e-12  # a pair with less is rounding in single precision


def train(
    classifier: Classifier,
    X: Array,
    labels: Array,
    steps: int,
    rng: np.random.Generator,
    validation_share: float = VALIDATION_SHARE,
    weight_decay: float = WEIGHT_DECAY,
) -> None:
    """Fit `labels` in [0, 1], holding a share of the points out for the validation loss."""
    import torch
    from torch.nn.functional import binary_cross_entropy_with_logits

    order = rng.permutation(len(X))
    held = int(np.ceil(validation_share * len(X)))
    share = np.zeros((len(X), 2))
    share[held:, 0], share[:held, 1] = 1 / max(1, len(X) - held), 1 / max(1, held)
    latest: list[float] = []

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        flat = classifier.tensor(parameters).requires_grad_()
        odds = classifier.log_odds(flat, inputs)
        losses = binary_cross_entropy_with_logits(odds, targets, reduction="none") @ shares
        gradient = torch.autograd.grad(losses[0], flat)[0].cpu().numpy()
        latest[:] = losses.tolist()
        decay = weight_decay * parameters
        return latest[0] + 0.5 * float(decay @ parameters), gradient + decay

    with training_mode():
        inputs = classifier.inputs(X[order])
        targets, shares = classifier.tensor(labels[order]), classifier.tensor(share)
        for parameters in islice(descend(loss_and_gradient, classifier.parameters), steps):
            classifier.parameters = parameters
            classifier.history["train"].append(latest[0])
            classifier.history["validation"].append(latest[1])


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
            if new_value < value + SUFFICIENT_DECREASE * gradient.dot(direction):
                break
            direction *= 0.3
        else:
            return
        change = new_gradient - gradient
        if (sy := direction.dot(change)) > LEAST_CURVATURE:
            pairs = [*pairs[1 - MEMORY :], (direction, change, sy)]
        x, value, gradient = x + direction, new_value, new_gradient
        yield x
