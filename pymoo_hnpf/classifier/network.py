"""The paper's classifier: three tanh layers of eight units and a two-way softmax.

torch is imported on first use, and the trained weights are kept as a NumPy array, so that a
classifier can be copied, saved and opened on a machine with another device.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays import VALUES_PER_BATCH, Array
from .devices import is_present, one_thread, without_autocast

HIDDEN = (8, 8, 8)  # These are the paper's layers.
VALIDATION_SHARE = 0.1  # The paper holds out the same share.


@dataclass
class Classifier:
    """Estimates whether a point lies on the weak Pareto front.

    `history["train"]` and `history["validation"]` hold the cross-entropy along the training.
    """

    mean: Array
    deviation: Array
    parameters: Array
    hidden: tuple[int, ...] = HIDDEN
    device: str = "cpu"
    history: dict[str, list[float]] = field(default_factory=dict)
    variables: Any = field(default=None, repr=False)

    def predict_proba(self, X: Any) -> Array:
        """The probability for each point, given in the problem's own units and form."""
        return self.probabilities(self.variables.encode(X))

    def probabilities(self, X: Array) -> Array:
        """The same for points that are already float rows."""
        here = self if is_present(self.device) else replace(self, device="cpu")
        parameters = here.tensor(self.parameters)
        parts = np.array_split(X, 1 + X.size // VALUES_PER_BATCH)
        with one_thread(), without_autocast():
            odds = [here.log_odds(parameters, here.inputs(part)).cpu().numpy() for part in parts]
        return expit(np.concatenate(odds), dtype=float)

    def tensor(self, values: Array) -> Any:
        import torch

        return torch.from_numpy(values.astype(np.float32, order="C")).to(self.device)

    def inputs(self, X: Array) -> Any:
        return self.tensor((X - self.mean) / self.deviation)

    def log_odds(self, parameters: Any, inputs: Any) -> Any:
        """The network, on one flat tensor of parameters.

        A two-way softmax is the logistic function of the difference between its two inputs.
        """
        shapes = layer_shapes(inputs.shape[1], self.hidden)
        *hidden, (weights, bias) = split_layers(parameters, shapes)
        for W, b in hidden:
            inputs = b.addmm(inputs, W).tanh()
        return bias.addmm(inputs, weights).diff(dim=1).squeeze(1)

    def with_slopes(self, X: Array) -> tuple[Array, Array]:
        """The log-odds and their gradients. A search asks for these on many small batches, where
        NumPy is several times quicker than torch, and its double precision is needed."""
        shapes = layer_shapes(len(self.mean), self.hidden)
        *hidden, (weights, bias) = split_layers(self.parameters, shapes)
        values = [(X - self.mean) / self.deviation]
        for W, b in hidden:
            values.append(np.tanh(values[-1] @ W + b))
        slopes = last = weights[:, 1] - weights[:, 0]
        for (W, _), value in zip(hidden[::-1], values[::-1], strict=False):
            slopes = (slopes * (1 - value**2)) @ W.T
        return values[-1] @ last + bias[1] - bias[0], slopes / self.deviation

    @classmethod
    def untrained(
        cls,
        X: Array,
        variables: Any,
        device: str,
        rng: np.random.Generator,
        hidden: tuple[int, ...] = HIDDEN,
    ) -> "Classifier":
        """Standardised to `X`, with Glorot's uniform weights drawn from `rng`, not from torch's."""
        parts = []
        for a, b in layer_shapes(X.shape[1], hidden):
            parts += [np.sqrt(6 / (a + b)) * rng.uniform(-1, 1, a * b), rng.uniform(-0.5, 0.5, b)]
        deviation = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
        history: dict[str, list[float]] = {"train": [], "validation": []}
        parameters = np.concatenate(parts)
        return cls(X.mean(axis=0), deviation, parameters, hidden, device, history, variables)


def layer_shapes(n_var: int, hidden: tuple[int, ...]) -> list[tuple[int, int]]:
    return list(zip((n_var, *hidden), (*hidden, 2), strict=True))


def split_layers(flat: Any, shapes: list[tuple[int, int]]) -> list[tuple[Any, Any]]:
    """Views of each layer's weights and biases in an array or a tensor of parameters."""
    layers, start = [], 0
    for a, b in shapes:
        end = start + a * b
        layers.append((flat[start:end].reshape(a, b), flat[end : end + b]))
        start = end + b
    return layers
