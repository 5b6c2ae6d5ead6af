"""Means and deviations that can be trusted, from whichever of two models has earned it.

The surrogate can be exact on a smooth function, but with few data it is too sure of itself. So a
product process speaks for an output, unless the surrogate is clearly better at most of the points
that are left out. It always does for an option that has not been tried.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..task import Space
from .regression.product_process import ProductProcess
from .regression.surrogate import Surrogate

# The surrogate chooses its warps and inputs by those very errors, so they must be this much lower.
CLEARLY_BETTER = 0.6
FEW_DATA = 150  # With more, the product processes take longer than the rest of a round.
MOST_PROCESSES = 6  # Each takes a fit of its own, so further outputs have the surrogate alone.
MOST_FACTORS = 2e6  # So have all outputs if the variables times the pairs of points are more.


@dataclass(frozen=True)
class Belief:
    space: Space
    X: Array
    surrogate: Surrogate
    processes: tuple[ProductProcess, ...]  # They are for the first outputs.
    is_smooth: Array  # The surrogate speaks for these outputs.
    is_noisy: bool  # If it is not, what a model takes for noise is part of its error.

    @classmethod
    def of(
        cls,
        space: Space,
        surrogate: Surrogate,
        X: Array,
        Y: Array,
        noisy: bool,
        earlier: "Belief | None" = None,
    ) -> "Belief":
        """The surrogate has learned from these points. NaN marks a result that is not there."""
        starts = dict(enumerate(own.theta for own in (earlier.processes if earlier else ())))
        count = min(Y.shape[1], MOST_PROCESSES) * (X.size * len(X) <= MOST_FACTORS)
        predicted = surrogate.warp.inverse(surrogate.warp(Y) - surrogate.misses)[0]
        errors = abs(Y - np.maximum(predicted, surrogate.floor))
        processes, is_smooth = [], np.ones(Y.shape[1], dtype=bool)
        for j, rows in enumerate(~np.isnan(Y.T[:count])):
            processes.append(
                own := ProductProcess.fitted(space, X[rows], Y[rows, j], starts.get(j), noisy)
            )
            # This is a sign test at two deviations, which no outlier can sway.
            wins = errors[rows, j] <= CLEARLY_BETTER * abs(own.left_out()[0])
            is_smooth[j] = wins.sum() > len(wins) / 2 + np.sqrt(len(wins))
        return cls(space, X, surrogate, tuple(processes), is_smooth, noisy)

    @property
    def floor(self) -> Array:
        return self.surrogate.floor

    def noise(self, X: Array) -> Array:
        """The deviation of a measurement around the truth."""
        own = np.zeros(len(self.is_smooth))
        own[: len(self.processes)] = [process.nugget**0.5 for process in self.processes]
        return np.where(self.by_process(X), own, self.surrogate.noise(X)) * self.is_noisy

    def with_deviations(self, X: Array) -> tuple[Array, Array]:
        mean, deviation = np.empty((2, len(X), len(self.is_smooth)))
        if self.is_smooth.any():
            mean, deviation = self.surrogate.with_deviations(X)
            deviation = deviation if self.is_noisy else np.hypot(deviation, self.surrogate.noise(X))
        for j, (process, rows) in enumerate(
            zip(self.processes, self.by_process(X).T, strict=False)
        ):
            if rows.any():
                mean[rows, j], variance = process(X[rows])
                deviation[rows, j] = np.sqrt(variance + process.nugget * (not self.is_noisy))
        return mean, deviation

    def by_process(self, X: Array) -> Array:
        """[point, output]: whether the product process speaks for it."""
        is_untried = np.zeros(len(X), dtype=bool)
        for j in np.flatnonzero(self.space.unordered):
            is_untried |= ~np.isin(X[:, j], self.X[:, j])
        has_one = np.arange(len(self.is_smooth)) < len(self.processes)
        return np.asarray((is_untried[:, None] | ~self.is_smooth) & has_one)
