"""Trains the classifier on soft labels with full-batch L-BFGS.

torch computes the loss and its gradient on the device. The iteration is written out here because
building a `torch.optim` optimiser takes longer than the whole training, and SciPy's L-BFGS-B wakes
BLAS threads that fight torch's, which made it ten times slower.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ..arrays import ROUNDING, Array
from ..corrector.merit import ARMIJO, BACKTRACK
from .devices import one_thread, without_autocast
from .network import VALIDATION_SHARE, Classifier, layer_shapes, split_layers

# Soft labels are ranks, and so are noisy. The weights decay by this much to smooth them.
WEIGHT_DECAY = 1e-5  # Halved or doubled: no clear change.
MEMORY = 10  # SciPy's L-BFGS-B keeps as many pairs.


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
    order = rng.permutation(len(X))
    held = int(np.ceil(validation_share * len(X)))
    share = np.zeros((2, len(X)))
    share[0, held:], share[1, :held] = 1 / max(1, len(X) - held), 1 / max(1, held)
    latest: list[float] = []

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        latest[:], gradient = cross_entropy(parameters)
        decay = weight_decay * parameters
        return latest[0] + 0.5 * float(decay @ parameters), gradient + decay

    with one_thread(), without_autocast():
        cross_entropy = CrossEntropy(classifier, X[order], labels[order], share)
        for parameters in islice(descend(loss_and_gradient, classifier.parameters), steps):
            classifier.parameters = parameters
            classifier.history["train"].append(latest[0])
            classifier.history["validation"].append(latest[1])


class CrossEntropy:
    """The loss under each row of weights in `shares`, and the gradient of the first.

    Backpropagation is written out, since on so small a network torch's autograd takes three times
    as long. Points lie along the columns, which suits the processor's vector units.
    """

    def __init__(self, classifier: Classifier, X: Array, labels: Array, shares: Array) -> None:
        self.inputs = classifier.inputs(X).T.contiguous()
        self.labels, self.shares = classifier.tensor(labels), classifier.tensor(shares)
        self.parameters = classifier.tensor(classifier.parameters)
        self.gradient = self.parameters.clone()
        shapes = layer_shapes(X.shape[1], classifier.hidden)
        self.layers = [(W.T, b[:, None]) for W, b in split_layers(self.parameters, shapes)]
        self.slopes = split_layers(self.gradient, shapes)
        self.signs = classifier.tensor(np.array([-1, 1]))

    def __call__(self, parameters: Array) -> tuple[list[float], Array]:
        import torch

        self.parameters.copy_(torch.from_numpy(parameters))
        values = [self.inputs]
        for W, b in self.layers[:-1]:
            values.append(b.addmm(W, values[-1]).tanh_())
        W, b = self.layers[-1]
        odds = self.signs @ b.addmm(W, values[-1])
        each = torch.nn.functional.softplus(odds).addcmul_(odds, self.labels, value=-1)
        losses = self.shares @ each
        adjoint = self.signs.outer(odds.sigmoid_().sub_(self.labels).mul_(self.shares[0]))
        for layer in reversed(range(len(values))):
            torch.mm(values[layer], adjoint.T, out=self.slopes[layer][0])
            torch.sum(adjoint, dim=1, out=self.slopes[layer][1])
            if layer:
                adjoint = self.layers[layer][0].T.mm(adjoint)
                adjoint.addcmul_(adjoint, values[layer].square_(), value=-1)
        return losses.tolist(), self.gradient.cpu().numpy().astype(float)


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
