"""Jacobians from finite differences that stay inside the bounds."""

import numpy as np

from ..arrays import EPS, VALUES_PER_BATCH, Array
from ..evaluation.oracle import Oracle

CENTRAL_ABOVE = 1e-12  # With more noise, forward differences keep fewer than six digits.
LEAST_STEP = 64 * EPS  # Rounding changes a step of this share of its variable by under 1%.


class Differences:
    """Forward differences, or second-order ones when the function is too imprecise for them."""

    name = "finite-difference"

    def __init__(self, oracle: Oracle, relative_noise: float = EPS) -> None:
        self.oracle = oracle
        self.order = 2 if relative_noise > CENTRAL_ABOVE else 1
        # The step that balances truncation against rounding (Nocedal and Wright, section 8.1).
        self.step = relative_noise ** (1 / (self.order + 1))
        self.cost = self.order * len(oracle.task.space.free)

    def __call__(self, X: Array, Y: Array) -> Array:
        """Jacobians by the free variables in widths, at points whose outputs are `Y`."""
        chunk = max(1, VALUES_PER_BATCH // (self.cost * (X.shape[1] + Y.shape[1])))
        starts = range(0, len(X), chunk)
        return np.concatenate([self._batch(X[i : i + chunk], Y[i : i + chunk]) for i in starts])

    def _batch(self, X: Array, Y: Array) -> Array:
        space = self.oracle.task.space
        below, above = (room.ravel() for room in space.room(X))
        point, column = np.divmod(np.arange(len(below)), len(space.free))
        column = space.free[column]
        widths = np.broadcast_to(space.widths_at(X), X.shape)[point, column]
        size = np.maximum(self.step, LEAST_STEP * abs(X[point, column]) / widths)
        farthest = 2 * size  # a one-sided difference of second order takes two steps
        first = np.where(above >= farthest, size, -size)
        can_turn = (above >= farthest) & (below >= farthest)

        if self.oracle.task.region:  # A step past a known inequality costs three evaluations.
            ahead = X[point]
            ahead[np.arange(len(ahead)), column] += first * widths
            first[self.oracle.task.barred(space.snap(ahead)) & can_turn] *= -1

        def slopes(rows: Array | slice, step: Array) -> tuple[Array, Array]:
            moved, j = X[point[rows]], column[rows]
            entries = np.arange(len(moved)), j
            before = moved[entries]
            moved[entries] = before + step[rows] * widths[rows]
            taken = (moved[entries] - before) / widths[rows]
            change = self.oracle.evaluate(self.oracle.task.repaired(moved)) - Y[point[rows]]
            return change / taken[:, None], taken[:, None]

        near, a = slopes(slice(None), first)
        if self.order == 2:
            far, b = slopes(slice(None), np.where(can_turn, -first, 2 * first))
            both = (b * near - a * far) / (b - a)
            near = np.where(np.isnan(both), np.where(np.isnan(near), far, near), both)
        else:  # a step into an unusable region is taken again the other way
            again = np.flatnonzero(np.isnan(near[:, 0]) & can_turn)
            if 0 < len(again) <= self.oracle.budget.remaining:
                near[again] = slopes(again, -first)[0]
        return np.ascontiguousarray(near.reshape(len(X), -1, Y.shape[1]).transpose(0, 2, 1))
