"""The paper's classifier: three tanh layers of eight units and a two-way softmax.

It is written for the arrays of NumPy and torch alike. The trained weights are kept as a NumPy
array, so that a classifier can be copied, saved and opened on a machine with another device.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays import VALUES_PER_BATCH, Array, Rng
from .devices import PLAIN_CPU, computing_on, is_present, namespace

Layers = list[tuple[Any, Any]]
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
    device: str = PLAIN_CPU
    history: dict[str, list[float]] = field(default_factory=dict)
    space: Any = field(default=None, repr=False)

    def predict_proba(self, X: Any) -> Array:
        """The probability for each point, given in the problem's own units and form."""
        return self.probabilities(self.space.encode(X))

    def probabilities(self, X: Array) -> Array:
        """The same for points that are already float rows."""
        here = self if is_present(self.device) else replace(self, device=PLAIN_CPU)
        parameters = here.tensor(self.parameters)
        parts = np.array_split(X, 1 + X.size // VALUES_PER_BATCH)
        with computing_on(here.device):
            odds = [as_array(here.log_odds(parameters, here.inputs(part))) for part in parts]
        return expit(np.concatenate(odds))

    def tensor(self, values: Array) -> Any:
        """In single precision on the device."""
        values, xp = values.astype(np.float32, order="C"), namespace(self.device)
        return values if xp is np else xp.from_numpy(values).to(self.device)

    def inputs(self, X: Array) -> Any:
        return self.tensor((_logged(X, self.space) - self.mean) / self.deviation)

    def layers(self, parameters: Any) -> Layers:
        return split_layers(parameters, layer_shapes(len(self.mean), self.hidden))

    def log_odds(self, parameters: Any, inputs: Any) -> Any:
        return forward(namespace(self.device), self.layers(parameters), inputs.T)[0]

    def with_slopes(self, X: Array) -> tuple[Array, Array]:
        """The log-odds and their gradients. A search asks for these on many small batches, where
        NumPy is several times quicker than torch, and its double precision is needed."""
        layers = self.layers(self.parameters)
        odds, values = forward(
            np, layers, ((_logged(X, self.space) - self.mean) / self.deviation).T
        )
        first = backward(layers, values, np.ones(len(X)))[0]
        return odds, (layers[0][0] @ first).T / self.deviation

    @classmethod
    def untrained(
        cls, X: Array, space: Any, device: str, rng: Rng, hidden: tuple[int, ...] = HIDDEN
    ) -> "Classifier":
        """Standardised to `X`, with Glorot's uniform weights drawn from `rng`, not from torch's."""
        X, parts = _logged(X, space), []
        for a, b in layer_shapes(X.shape[1], hidden):
            parts += [np.sqrt(6 / (a + b)) * rng.uniform(-1, 1, a * b), rng.uniform(-0.5, 0.5, b)]
        deviation = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
        history: dict[str, list[float]] = {"train": [], "validation": []}
        parameters = np.concatenate(parts)
        return cls(X.mean(axis=0), deviation, parameters, hidden, device, history, space)


def forward(xp: Any, layers: Layers, inputs: Any) -> tuple[Any, list[Any]]:
    """The log-odds, and each layer's inputs. A two-way softmax is the logistic function of the
    difference between its two inputs. Points lie along the columns, which suits vector units."""
    *hidden, (weights, bias) = layers
    values = [inputs]
    for W, b in hidden:
        values.append(xp.tanh(W.T @ values[-1] + b[:, None]))
    return (weights[:, 1] - weights[:, 0]) @ values[-1] + (bias[1] - bias[0]), values


def backward(layers: Layers, values: list[Any], by_odds: Any) -> list[Any]:
    """From the slopes of a loss by the log-odds, those by each hidden layer's sums. On so small a
    network, torch's autograd takes three times as long."""
    weights, adjoints = layers[-1][0], []
    adjoint = (weights[:, 1] - weights[:, 0])[:, None] * by_odds
    for layer in reversed(range(len(layers) - 1)):
        adjoints.append(adjoint * (1 - values[layer + 1] ** 2))
        adjoint = layers[layer][0] @ adjoints[-1] if layer else None
    return adjoints[::-1]


def as_array(values: Any) -> Array:
    return (values if isinstance(values, np.ndarray) else values.cpu().numpy()).astype(float)


def layer_shapes(n_var: int, hidden: tuple[int, ...]) -> list[tuple[int, int]]:
    return list(zip((n_var, *hidden), (*hidden, 2), strict=True))


def split_layers(flat: Any, shapes: list[tuple[int, int]]) -> Layers:
    """Views of each layer's weights and biases in an array or a tensor of parameters."""
    layers, start = [], 0
    for a, b in shapes:
        end = start + a * b
        layers.append((flat[start:end].reshape(a, b), flat[end : end + b]))
        start = end + b
    return layers


def _logged(X: Array, space: Any) -> Array:
    """The network sees a logarithmic variable by its logarithm."""
    if space is None or not space.logarithmic:
        return X
    return np.where(np.isin(np.arange(space.n_var), space.logarithmic), space.position(X), X)
