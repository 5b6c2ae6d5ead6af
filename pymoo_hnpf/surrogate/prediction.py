"""Predicts outputs anywhere in the box, with deviations that are tried on held-out data.

The search's model is weighted towards the front, where its points crowd and vouch for each other.
This one weighs all points alike. Its deviations are then widened until they cover the errors at
whole neighbourhoods that were left out, as a new point is seldom beside an old one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import COMPARED_POINTS, SAMPLED_POINTS, TINY, VALUES_IN_CACHE, Array, one_blas_thread
from ..front.spacing import spread_out
from ..task import Outputs, Space, Task
from .belief import Belief
from .model import FEWEST_POINTS, MOST_STEPS, MOST_VARIABLES
from .regression.gaussian_process import Kernel
from .regression.surrogate import Expert, Surrogate, fit

NEIGHBOURHOODS = 8  # Each one that is left out leaves about as much data as in ten-fold validation.
# A polynomial is fitted to about this share of its range, which the deviations do not show.
FINEST = 1e-5
COVERED = 0.95  # Two deviations cover this share of a normal distribution.


@dataclass(frozen=True)
class Predictor:
    belief: Belief
    widening: Array  # It has a row for the surrogate's deviations, and one for the processes'.
    least: Array
    rows: Array  # It has learned mainly from these of the points.

    @classmethod
    def of(cls, task: Task, X: Array, F: Array, is_local: Array) -> "Predictor":
        """Points of `is_local` steps count only if there are few others. NaN marks a gap."""
        space, noisy = task.space, task.noisy
        usable = ~np.isnan(F).all(axis=1)
        usable &= (X > 0).all(axis=1, where=space.low > 0)  # The model may take logarithms.
        fewest = np.isfinite(F[usable]).sum(axis=0).min()
        if fewest < FEWEST_POINTS or space.n_var > MOST_VARIABLES:
            raise ValueError(
                f"predict() needs at least {FEWEST_POINTS} usable evaluations and at most"
                f" {MOST_VARIABLES} variables; the result has {fewest} and {space.n_var}."
            )
        X, F = X[usable], F[usable]
        rows = np.arange(len(X)) if noisy else _apart(space.unit(X), is_local[usable])
        is_many = len(rows) > SAMPLED_POINTS
        own = rows[spread_out(space.unit(X[rows]), SAMPLED_POINTS)] if is_many else rows
        for is_there in np.isfinite(F).T:  # A rare result must not be thinned out.
            if is_there[own].sum() < min(is_there.sum(), SAMPLED_POINTS // 4):
                own = np.union1d(own, np.flatnonzero(is_there)[-SAMPLED_POINTS // 4 :])
        task, kernels = task.for_a_model(Outputs(F.shape[1], 0, 0)), tuple[Kernel, ...]()
        with one_blas_thread():
            for _ in range(MOST_STEPS):
                surrogate, kernels = fit(task, X[own], F[own], np.ones(len(own)), kernels)
            widening = _widening(surrogate, space.unit(X[own]))
            belief = Belief.of(space, surrogate, X[own], F[own], noisy)
            # The surrogate has no doubt of a clipped output wherever it expects it at its floor.
            is_clipped = (surrogate.floor == 0) & (np.arange(F.shape[1]) < len(belief.processes))
            belief = replace(belief, is_smooth=belief.is_smooth & ~is_clipped)
            if len(rows) > len(own) and noisy:  # Only the surrogate can take in so many.
                every = np.ones(F.shape[1], dtype=bool)
                belief = replace(
                    belief, surrogate=surrogate.conditioned(X, F, every), is_smooth=every
                )
        factors = np.array([widening, np.ones(len(widening))])
        for j, process in enumerate(belief.processes):
            factors[1, j] = max(1, np.quantile(abs(np.divide(*process.left_out())), COVERED) / 2)
        spans = np.nanmax(F, axis=0) - np.nanmin(F, axis=0)
        return cls(belief, factors, FINEST * spans, np.flatnonzero(usable)[own])

    @property
    def space(self) -> Space:
        return self.belief.space

    def __call__(self, X: Array) -> tuple[Array, Array]:
        if not (X > 0).all(where=self.space.low > 0):
            raise ValueError(
                "X has a value of zero or less for a variable whose bounds are positive."
            )
        is_pinned = self.space.lower == self.space.upper
        if (X != self.space.lower)[:, is_pinned].any():
            raise ValueError(
                "X moves a variable whose two bounds are equal, so nothing is known there."
            )
        return self.unchecked(X)

    def unchecked(self, X: Array) -> tuple[Array, Array]:
        parts = np.array_split(X, 1 + len(X) * SAMPLED_POINTS // VALUES_IN_CACHE)
        mean, deviation = map(
            np.concatenate, zip(*map(self.belief.with_deviations, parts), strict=True)
        )
        deviation *= np.where(self.belief.by_process(X), *self.widening[::-1])
        return np.maximum(mean, self.belief.floor), np.hypot(deviation, self.least)


def _apart(U: Array, is_local: Array) -> Array:
    """Rows without the clusters of short steps, which teach nothing and hide the model's errors."""
    rows = np.argsort(is_local, kind="stable")[: max((~is_local).sum(), SAMPLED_POINTS)]
    rows = rows[:: 1 + len(rows) // (4 * COMPARED_POINTS)]
    cells = np.round(U[rows] * SAMPLED_POINTS)
    return rows[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def _widening(surrogate: Surrogate, U: Array) -> Array:
    centres = U[spread_out(U, min(NEIGHBOURHOODS, len(U)))]
    nearest, factors = cdist(U, centres).argmin(axis=1), np.ones(len(surrogate.floor))
    for expert in surrogate.experts:
        own = nearest[expert.rows]
        groups = [np.flatnonzero(own == i) for i in np.unique(own)]
        # Each neighbourhood counts alike, however many points crowd in it.
        scores = np.concatenate([_scores(expert, rows) for rows in groups])
        weights = np.concatenate([np.full(len(rows), 1 / len(rows)) for rows in groups])
        worst = np.quantile(scores, COVERED, axis=0, weights=weights, method="inverted_cdf")
        factors[expert.columns] = np.maximum(worst / 2, 1)
    return factors


def _scores(expert: Expert, rows: Array) -> Array:
    """The errors at these points when all of them are left out, in deviations."""
    covariance = np.linalg.pinv(expert.process.precision[np.ix_(rows, rows)], hermitian=True)
    variance = np.outer(covariance.diagonal(), expert.amplitude)
    return abs(covariance @ expert.coefficients[rows]) / np.sqrt(variance + TINY)
