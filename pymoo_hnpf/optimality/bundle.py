"""The tangent planes found around one point, and the values that they must explain.

Clarke's condition also holds on a ridge, where a small step gains. So an output counts only if it
is the maximum of its planes: none may pass above a value seen nearby, and no value may lie above
them all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, Rows, dot, norm
from ..evaluation.gradients import Gradients
from ..evaluation.gradients.probe import rounding_error, step_length
from ..evaluation.outputs import Outputs
from .fritz_john import LEAST_SIZE, along_constraints, gradient_sizes, residual
from .scrutiny import Candidates, slope_error
from .stationarity import MULTIPLIER_PRICE

# Curvature explains at most this share of what an output changes by over a step. That admits a
# slope which doubles within a three-hundredth of the range.
MOST_BEND = 2e-3
BEND_LEEWAY = 4  # times the curvature seen, since that was along a few directions only
# A side's gradient counts as at most this many times its part along the kink. The steep parts
# across it cancel, and would hide a slope that is left.
STEEPEST = 3
PARALLEL = 1e-4  # of the largest jump between sides; a smaller one is curvature, and no kink


@dataclass
class Planes(Rows):
    output: Array
    value: Array  # at the point under examination
    slope: Array
    distance: Array  # at which it was taken
    # Whether it was taken on a kink or on a bound. There a tie may have given it a slope that no
    # side has, so a value below it disproves the plane and shows no ridge.
    provisional: Array


class Balance(NamedTuple):
    residual: float
    multipliers: Array  # by output
    gradient: Array  # what is left unbalanced
    slope: float  # that of the weighted objectives along the kinks and constraints


def size_limit(slopes: Array, own: Array) -> Array:
    """The most that an objective's gradient counts as, from its sides' `slopes` [..., side, n].

    `own` [..., n] is one of them. Slopes equal to it have no effect, so they can fill empty slots.
    """
    jumps, steepest = slopes - own[..., None, :], norm(slopes).max(axis=-1)
    jumps *= (norm(jumps) > MOST_BEND * steepest[..., None])[..., None]
    across = np.linalg.pinv(jumps, rtol=PARALLEL) @ (jumps @ own[..., None])
    return np.maximum(STEEPEST * norm(own - across[..., 0]), LEAST_SIZE * steepest)


class Bundle:
    """Offsets from the point are in widths."""

    def __init__(self, gradients: Gradients, point: Candidates, rough: Array, sizes: Array) -> None:
        """`point` has one row. `sizes` are those of the gradients of the outputs that are not
        `rough`, which start with their tangent planes at the point."""
        self.gradients, self.point = gradients, point
        self.y, self.side, self.held = point.Y[0], point.side[0], point.held[0]
        self.rough, self.sizes = rough.copy(), sizes
        smooth = np.flatnonzero(~rough)
        here = np.zeros(len(smooth))
        self.planes = Planes(smooth, self.y[smooth], point.J[0, smooth], here, here == 0)
        self.offsets, self.values = np.empty((0, len(self.side))), point.Y[:0]
        self.curvature = np.zeros(len(self.y))
        self.has_ridge = False

    def see(self, offsets: Array, values: Array) -> None:
        self.offsets = np.concatenate([self.offsets, offsets])
        self.values = np.concatenate([self.values, values])

    def add(self, offset: Array, y: Array, J: Array, usable: Array) -> None:
        """The planes of the `usable` rough outputs, taken at that offset."""
        # An exact zero marks a clipped output's flat side, whose edge a stencil may straddle.
        columns = np.flatnonzero(self.rough & (usable | (y == 0) | ~J.any(axis=1)))
        slope = np.where(self.held, self.point.J[0], np.where(usable[:, None], J, 0))[columns]
        value = y[columns] - slope @ offset
        distance = np.full(len(columns), norm(offset))
        # A stencil that reaches zero may have been clipped there.
        stencil = 2 * self.gradients.differences.step * abs(slope * ~self.held).max(axis=1)
        provisional = (abs(y[columns]) < stencil) | ((offset == 0) & ~self.held).any()
        provisional |= not offset.any()
        self.planes = Planes.join(
            [self.planes, Planes(columns, value, slope, distance, provisional)]
        )

    def misses(self, offsets: Array, values: Array) -> Array:
        """How far the values lie above the highest plane of each output."""
        return values - self._highest(self.planes.value + offsets @ self.planes.slope.T, -np.inf)

    def allowed(self, offsets: Array, slack: Array | None) -> tuple[Array, Array]:
        """How far each output may lie below and above its planes, given a slope of `slack`.

        Without that, the test is a rough one, and only of the rough outputs.
        """
        gradients, slopes, length = self.gradients, self.planes.slope * ~self.held, norm(offsets)
        steepest = self._highest(abs(slopes).T, 0).T
        if slack is None:
            slack = np.where(self.rough, MOST_BEND * norm(steepest), np.inf)
        sizes = abs(offsets) @ steepest.T
        error = rounding_error(
            gradients.gateway, gradients.noise, self.point.X, self.point.Y, steepest[None]
        )
        farthest = self.planes.distance.max(initial=step_length(gradients.noise))
        reach = np.maximum(length, farthest)[:, None]
        # A plane is carried from its sample to the point and out again, past three rounded values.
        way = 2 * reach * np.ones_like(offsets)
        allowed = slack * reach + slope_error(gradients, 3 * error, sizes, way)
        bend = BEND_LEEWAY * self.curvature * (2 * reach) ** 2 / 2
        return allowed + np.minimum(bend, MOST_BEND * sizes), allowed + bend

    def contradictions(self, slack: Array | None) -> Array:
        """For each value seen and each plane, whether the plane passes above it."""
        planes, allowed = self.planes, self.allowed(self.offsets, slack)[0]
        # Curvature lifts a plane on its way back to the point.
        lift = BEND_LEEWAY * self.curvature[planes.output] * planes.distance / 2
        lift = np.minimum(lift, MOST_BEND * norm(planes.slope * ~self.held)) * planes.distance
        ceiling = (self.values + allowed)[:, planes.output] + lift
        return planes.value + self.offsets @ planes.slope.T > ceiling

    def drop(self, contradictions: Array) -> None:
        contradicted = contradictions.any(axis=0)
        self.has_ridge |= bool((contradicted & ~self.planes.provisional).any())
        self.rough[self.planes.output[contradicted]] = True
        self.planes = self.planes[~contradicted]

    def note_bend(self, offset: Array, bend: Array) -> None:
        """`bend` is what curvature adds to each output over that offset."""
        self.curvature = np.fmax(self.curvature, 2 * bend / max(offset @ offset, TINY))

    def balance(self, tol: float) -> Balance:
        """That of L with a column for each plane. One that passes below the point is priced like
        an inactive constraint."""
        outputs, side = self.gradients.gateway.outputs, self.side[None]
        k, m = outputs.n_obj, outputs.n_ieq
        planes = self.planes[np.argsort(self.planes.output, kind="stable")]
        owner, J = planes.output, planes.slope
        sizes = np.where(
            self.rough[owner], gradient_sizes(J[None], side != 0)[0], self.sizes[owner]
        )
        # An equality is the maximum of its planes only if they are all the same.
        sizes[(owner >= k + m) & (np.bincount(owner, minlength=outputs.size)[owner] > 1)] = 0
        if not sizes[owner < k].any():
            return Balance(np.inf, np.full(outputs.size, np.nan), np.zeros(J.shape[1]), 0)
        lifted = Outputs(
            *np.bincount(np.searchsorted([k, k + m], owner, side="right"), minlength=3)
        )
        depth = self.y[owner] - planes.value
        for column in np.flatnonzero(self.rough[:k]):
            if (own := (owner == column) & (sizes > 0)).any():
                slopes = J[owner == column] * (side == 0)
                share = np.minimum(1, size_limit(slopes, slopes[0]).clip(TINY) / sizes[own])
                sizes[own] *= share
                depth[own] *= share  # its price is a distance, which the whole gradient gives
        value, by_plane = residual(
            lifted,
            planes.value[None],
            J[None],
            side,
            sizes[None],
            MULTIPLIER_PRICE * tol,
            depth[None, owner < k],
        )
        slope = dot(by_plane[:, owner < k], sizes[owner < k])
        if lifted.size > lifted.n_obj and np.isfinite(value[0]):
            left, along = along_constraints(J[None], by_plane, side, lifted.n_obj)
            value = np.maximum(value, np.minimum(1, left / np.maximum(along, TINY)))
            slope = np.minimum(slope, along)
        multipliers = np.bincount(owner, by_plane[0], outputs.size)
        return Balance(value[0], multipliers, np.nan_to_num(by_plane[0] @ J), slope[0])

    def _highest(self, by_plane: Array, default: float) -> Array:
        """From a column for each plane to one for each output."""
        highest = np.full((len(self.y), len(by_plane)), float(default))
        np.maximum.at(highest, self.planes.output, by_plane.T)
        return highest.T
