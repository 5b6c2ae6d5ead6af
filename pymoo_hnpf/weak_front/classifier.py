"""The paper's classifier: three tanh layers of eight units and a two-way softmax.

torch is imported on first use, and the trained weights are kept as a NumPy array, so that a
classifier can be copied, saved and opened on a machine with another device.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array

HIDDEN = (8, 8, 8)
VALIDATION_SHARE = 0.1
VALUES_PER_BATCH = 4_000_000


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
        import torch

        from .devices import is_present

        device = self.device if is_present(self.device) else "cpu"
        parameters = torch.as_tensor(self.parameters, dtype=torch.float32, device=device)
        parts = np.array_split(X, 1 + X.size // VALUES_PER_BATCH)
        with torch.no_grad():
            scores = [self.logits(parameters, self.inputs(part, device)) for part in parts]
            return torch.cat(scores).softmax(dim=1)[:, 1].cpu().numpy().astype(float)

    def inputs(self, X: Array, device: str) -> Any:
        import torch

        standard = (X - self.mean) / self.deviation
        return torch.as_tensor(standard, dtype=torch.float32, device=device)

    def logits(self, parameters: Any, inputs: Any) -> Any:
        """The network, on one flat tensor of parameters."""
        shapes = layer_shapes(inputs.shape[1], self.hidden)
        pieces = parameters.split([size for a, b in shapes for size in (a * b, b)])
        for layer, shape in enumerate(shapes):
            inputs = pieces[2 * layer + 1].addmm(inputs, pieces[2 * layer].view(shape))
            if layer < len(self.hidden):
                inputs = inputs.tanh()
        return inputs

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
