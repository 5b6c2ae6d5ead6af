"""The model as a problem: margins on its constraints, a screen, and gradients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..classifier.viability import Viability
from ..derivatives import Gradients
from ..evaluation.oracle import Oracle
from ..task.outputs import Outputs
from .regression.surrogate import Surrogate


@dataclass(frozen=True)
class Landscape:
    """Its outputs are the modelled and the added ones, and after the objectives one more
    inequality if there is a `screen`: that the evaluation is expected to work."""

    oracle: Oracle
    surrogate: Surrogate
    units: Array  # of the problem's constraints
    centres: Array  # the evaluated points from which the search starts
    margin: Array  # added to the problem's outputs, so that most points which look feasible are
    screen: Viability | None = None
    caution: float = 0.0  # the least score that the screen must give

    @cached_property
    def outputs(self) -> Outputs:
        own = replace(self.oracle.added, own=self.oracle.outputs).outputs
        return replace(own, n_ieq=own.n_ieq + (self.screen is not None))

    @property
    def all_units(self) -> Array:
        return np.r_[[1.0] * (self.screen is not None), self.units]

    def __call__(self, X: Array) -> Array:
        Y = self.oracle.added.extended(X, self.surrogate(X) + self.margin)
        if self.screen is None:
            return Y
        return np.insert(Y, self.outputs.n_obj, self.caution - self.screen(X)[0], axis=1)

    def with_jacobians(self, X: Array) -> tuple[Array, Array]:
        (Y, J), added = self.surrogate.with_jacobians(X), self.oracle.added
        Y = added.extended(X, Y + self.margin)
        J = added.extended_slopes(X, J, self.oracle.space.width)
        if self.screen is None:
            return Y, J
        (score, slopes), k = self.screen(X), self.outputs.n_obj
        return np.insert(Y, k, self.caution - score, 1), np.insert(J, k, -slopes, 1)

    def legal(self, X: Array) -> Array:
        """As far as that can be had without the user's repair."""
        X, region = self.oracle.space.snap(X), self.oracle.region
        return X if region is None else region.projected(X)

    def objectives(self, Y: Array) -> Array:
        k = self.outputs.n_obj
        return np.maximum(Y[:, :k], self.surrogate.floor[:k])

    def violation(self, Y: Array) -> Array:
        """One column for each constraint, in its unit."""
        return self.outputs.violation(Y) / self.all_units


class ModelGradients(Gradients):
    """Lets the corrector run on a landscape, at no evaluation."""

    def __init__(self, landscape: Landscape) -> None:
        super().__init__(landscape.oracle.view(landscape.outputs))
        self.landscape, self.obstacle = landscape, None

    def evaluate(self, X: Array) -> tuple[Array, Array]:
        Y, J = self.landscape.with_jacobians(X)
        return Y, self.oracle.space.free_part(J)

    def clipped_outputs(self) -> Array:
        return np.zeros(self.oracle.outputs.size, dtype=bool)
