"""The model as a problem: margins on its constraints, a trust region, and gradients."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import TINY, Array
from ..evaluation.function import Function
from ..evaluation.gradients import Gradients
from .surrogate import Surrogate


@dataclass(frozen=True)
class Landscape:
    function: Function
    surrogate: Surrogate
    units: Array  # of the constraints
    centres: Array  # the trust region is the union of the balls around these points
    radius: float  # as a root mean square over the variables, in widths
    margin: Array  # added to the outputs, so that most points which look feasible are

    def __call__(self, X: Array) -> Array:
        return self.surrogate(X) + self.margin

    def objectives(self, Y: Array) -> Array:
        return np.maximum(Y, self.surrogate.floor)[:, : self.function.outputs.n_obj]

    def violation(self, Y: Array) -> Array:
        """One column for each constraint, in its unit."""
        return self.function.outputs.violation(Y) / self.units

    def trusted(self, X: Array) -> Array:
        """The points drawn back into the trust region, and rounded where discrete."""
        variables = self.function.variables
        X = variables.snap(X)
        distance = cdist(variables.unit(X), variables.unit(self.centres)) / np.sqrt(X.shape[1])
        nearest = self.centres[distance.argmin(axis=1)]
        share = (self.radius / np.maximum(distance.min(axis=1), TINY))[:, None]
        # A discrete variable has no short step, so it may always take its whole one.
        return np.where((share >= 1) | variables.discrete, X, nearest + (X - nearest) * share)


class ModelGradients(Gradients):
    """Lets the corrector run on a landscape, at no evaluation."""

    def __init__(self, landscape: Landscape) -> None:
        super().__init__(copy.copy(landscape.function))
        self.landscape, self.obstacle, self.function.repair = landscape, None, None

    def evaluate(self, X: Array) -> tuple[Array, Array]:
        Y, J = self.landscape.surrogate.with_jacobians(X)
        return Y + self.landscape.margin, self.function.variables.free_part(J)
