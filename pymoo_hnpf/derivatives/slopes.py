"""What the corrector needs of a function, be that the problem or a model of it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import EPS, Array
from ..task import Task
from .noise import Noise


class Slopes(ABC):
    """Jacobians J[point, output, free variable], with the variables measured in widths.

    The defaults are those of a function that is exact and costs nothing.
    """

    exact: Any = None  # This is the source of the problem's own gradients, if it has one.

    def __init__(self, task: Task) -> None:
        self.noise = Noise(np.zeros(task.outputs.size), EPS)
        self.spread = np.full(task.outputs.size, np.inf)  # It is that of a sample, once known.

    @property
    @abstractmethod
    def task(self) -> Task: ...

    @abstractmethod
    def evaluate(self, X: Array) -> tuple[Array, Array | None]:
        """Outputs, with their Jacobians if those come at no further cost."""

    @abstractmethod
    def jacobians(self, X: Array, Y: Array) -> Array:
        """Jacobians at usable points whose outputs are known; NaN beyond the budget."""

    @property
    def difference_step(self) -> float:
        return 0.0

    @property
    def all_exact(self) -> bool:
        """Whether no recent Jacobian came from differences."""
        return True

    def affordable(self, rows: Array) -> Array:
        """As many of the rows as the budget pays a Jacobian and one more evaluation for."""
        return rows

    def clipped_outputs(self) -> Array:
        return np.zeros(self.task.outputs.size, dtype=bool)
