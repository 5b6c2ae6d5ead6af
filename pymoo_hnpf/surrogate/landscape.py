"""The model as a problem: margins on its constraints, a screen, and gradients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..classifier.viability import Viability
from ..derivatives import Slopes
from ..task import Outputs, Task
from .regression.surrogate import Surrogate


@dataclass(frozen=True)
class Landscape:
    """Its outputs are the modelled and the added ones, and after the objectives one more
    inequality if there is a `screen`: that the evaluation is expected to work."""

    task: Task
    surrogate: Surrogate
    units: Array  # of the problem's constraints
    centres: Array  # the evaluated points from which the search starts
    margin: Array  # added to the problem's outputs, so that most points which look feasible are
    screen: Viability | None = None
    caution: float = 0.0  # the least score that the screen must give

    @cached_property
    def outputs(self) -> Outputs:
        own = replace(self.task.added, own=self.task.outputs).outputs
        return replace(own, n_ieq=own.n_ieq + (self.screen is not None))

    @property
    def all_units(self) -> Array:
        return np.r_[[1.0] * (self.screen is not None), self.units]

    def __call__(self, X: Array) -> Array:
        Y = self.task.added.extended(X, self.surrogate(X) + self.margin)
        if self.screen is None:
            return Y
        return np.insert(Y, self.outputs.n_obj, self.caution - self.screen(X)[0], axis=1)

    def with_jacobians(self, X: Array) -> tuple[Array, Array]:
        (Y, J), added = self.surrogate.with_jacobians(X), self.task.added
        Y = added.extended(X, Y + self.margin)
        J = added.extended_slopes(X, J, self.task.space.widths_at(X))
        if self.screen is None:
            return Y, J
        (score, slopes), k = self.screen(X), self.outputs.n_obj
        return np.insert(Y, k, self.caution - score, 1), np.insert(J, k, -slopes, 1)

    def projected(self, X: Array) -> Array:
        """A quick step towards the known constraints, for candidates that are yet to be chosen."""
        if self.task.candidates:
            return self.task.legal(X)
        X, region = self.task.space.snap(X), self.task.region
        return X if region is None else region.projected(X)

    def objectives(self, Y: Array) -> Array:
        k = self.outputs.n_obj
        return np.maximum(Y[:, :k], self.surrogate.floor[:k])

    def violation(self, Y: Array) -> Array:
        return self.outputs.violation(Y) / self.all_units


class ModelSlopes(Slopes):
    """Lets the corrector run on a landscape, at no evaluation."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, self._task = landscape, landscape.task.for_a_model(landscape.outputs)
        super().__init__(self._task)

    @property
    def task(self) -> Task:
        return self._task

    def evaluate(self, X: Array) -> tuple[Array, Array]:
        Y, J = self.landscape.with_jacobians(X)
        return Y, self.task.space.free_part(J)

    def jacobians(self, X: Array, Y: Array) -> Array:
        return self.evaluate(X)[1]
