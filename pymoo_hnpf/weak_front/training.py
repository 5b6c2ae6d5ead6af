"""Trains the classifier on soft labels with full-batch L-BFGS.

SciPy drives the iteration and torch computes the loss and its gradient on the device. Building a
`torch.optim` optimiser would take longer than the whole training.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from .classifier import VALIDATION_SHARE, Classifier

WEIGHT_DECAY = 1e-5


def train(
    classifier: Classifier, X: Array, labels: Array, steps: int, rng: np.random.Generator
) -> None:
    """Fit `labels` in [0, 1], holding a tenth of the points out for the validation loss."""
    import torch

    device = classifier.device
    order = rng.permutation(len(X))
    held = max(1, round(VALIDATION_SHARE * len(X)))
    share = np.zeros((len(X), 2))
    share[held:, 0], share[:held, 1] = 1 / max(1, len(X) - held), 1 / held
    latest: list[float] = []

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        flat = torch.tensor(parameters, dtype=torch.float32, device=device, requires_grad=True)
        losses = cross_entropy(classifier.logits(flat, inputs), targets) @ shares
        gradient = torch.autograd.grad(losses[0], flat)[0].cpu().numpy()
        latest[:] = losses.tolist()
        decay = WEIGHT_DECAY * parameters
        return latest[0] + 0.5 * decay @ parameters, gradient + decay

    def record(_: Array) -> None:
        classifier.history["train"].append(latest[0])
        classifier.history["validation"].append(latest[1])

    with torch.inference_mode(False), torch.enable_grad():
        inputs = classifier.inputs(X[order], device)
        targets = torch.as_tensor(labels[order], dtype=torch.float32, device=device)
        shares = torch.as_tensor(share, dtype=torch.float32, device=device)
        classifier.parameters = minimize(
            loss_and_gradient,
            classifier.parameters,
            jac=True,
            method="L-BFGS-B",
            callback=record,
            options={"maxiter": steps, "maxfun": 2 * steps},
        ).x


def cross_entropy(logits: Any, labels: Any) -> Any:
    """Per point. A two-way softmax is the logistic function of the difference of its logits."""
    from torch.nn.functional import binary_cross_entropy_with_logits

    return binary_cross_entropy_with_logits(logits[:, 1] - logits[:, 0], labels, reduction="none")
