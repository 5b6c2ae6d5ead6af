"""The paper's training: AdaMax on mini-batches, stopped early on the validation loss.

Each batch holds the two classes in equal numbers. The weak front is often under 1% of the sample,
and with plain batches the network learns to accept nothing.
"""

import numpy as np

from ...arrays import Array, Rng
from ...classifier.devices import training_mode
from ...classifier.network import Classifier
from .options import PaperOptions

PROGRESS = 0.02  # An epoch must lower the validation loss by this share to count as progress.


def train_in_epochs(
    classifier: Classifier, X: Array, accepted: Array, options: PaperOptions, rng: Rng
) -> None:
    import torch
    from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

    classes = [rng.permutation(np.flatnonzero(accepted == label)) for label in (False, True)]
    classes = [rows for rows in classes if len(rows)]
    cuts = [max(1, round(options.validation_share * len(rows))) for rows in classes]
    held = [rows[:cut] for rows, cut in zip(classes, cuts, strict=True)]
    used = [rows[min(cut, len(rows) - 1) :] for rows, cut in zip(classes, cuts, strict=True)]
    size = (options.steps_per_epoch, max(1, options.batch_size // len(used)))

    with training_mode():
        inputs, targets = classifier.inputs(X), classifier.tensor(accepted)
        parameters = classifier.tensor(classifier.parameters).requires_grad_()
        optimiser = torch.optim.Adamax([parameters], lr=options.learning_rate)

        def loss(rows: Array) -> torch.Tensor:
            return cross_entropy(classifier.log_odds(parameters, inputs[rows]), targets[rows])

        best, stale = np.inf, 0
        for _ in range(options.max_epochs):
            for batch in np.hstack([rng.choice(rows, size) for rows in used]):
                optimiser.zero_grad()
                loss(batch).backward()
                optimiser.step()
            for name, part in (("train", used), ("validation", held)):
                losses = [loss(rows).item() for rows in part]
                classifier.history[name].append(float(np.mean(losses)))
            latest = classifier.history["validation"][-1]
            stale = 0 if latest < (1 - PROGRESS) * best else stale + 1
            if latest < best:
                best = latest
                classifier.parameters = parameters.detach().cpu().numpy().astype(float)
            if stale >= options.patience:
                break
