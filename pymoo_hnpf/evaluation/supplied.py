"""Jacobians that the problem computes itself, as `dF`, `dG` and `dH`."""

import numpy as np

from ..arrays import Array
from .function import Function


class Unavailable(Exception):
    """A source of gradients does not work on this problem; the message says why."""

    def __init__(self, reason: str, row: int = 0) -> None:
        super().__init__(reason)
        self.row = row


class Supplied:
    def __init__(self, function: Function) -> None:
        self.function = function
        self.name: str = getattr(function.problem, "gradient_name", "supplied")

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Outputs, and their Jacobians by all variables in the problem's units."""
        keys = list(self.function.outputs.counts)
        out = self.function.request(X, [f"d{key}" for key in keys])
        J = np.concatenate([out[f"d{key}"] for key in keys], axis=1)
        return self.function.record(X, out), J
