"""The tangent planes found around one point, and the values that they must explain.

Clarke's condition also holds on a ridge, where a small step gains. So an output counts only if it
is the maximum of its planes: none may pass above a value seen nearby, and no value may lie above
them all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import NEGLIGIBLE, TINY, Array, dot, norm
from ..derivatives import Gradients
from ..derivatives.probe import SLOPE_TOLERANCE, rounding_error, step_length
from ..task import Outputs
from .active_constraints import along_constraints
from .fritz_john import gradient_sizes, residual
from .planes import Planes
from .scrutiny import Candidates, slope_error
from .stationarity import MULTIPLIER_PRICE

# Curvature explains at most this share of what an output changes by over a step. That admits a
# slope which doubles within a three-hundredth of the range.
MOST_BEND = 2e-3
BEND_LEEWAY = 4  # The curvature seen is a mean over a few directions, so it counts this many times.
# A side's gradient counts as at most this many times its part along the kink. The steep parts
# across it cancel, and would hide a slope that is left.
STEEPEST = 3


@dataclass
class Samples(Planes):
    """Planes that were taken at offsets from the point under examination."""

    output: Array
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
    across = np.linalg.pinv(jumps, rtol=SLOPE_TOLERANCE) @ (jumps @ own[..., None])
    return np.maximum(STEEPEST * norm(own - across[..., 0]), NEGLIGIBLE * steepest)


class Bundle:
    """Offsets from the point are in widths."""

    def __init__(
        self, gradients: Gradients, point: Candidates, nonsmooth: Array, sizes: Array
    ) -> None:
        """`point` has one row. `sizes` are those of the gradients of the outputs that are not
        `nonsmooth`, which start with their tangent planes at the point."""
        self.gradients, self.point = gradients, point
        self.y, self.outward, self.held = point.Y[0], point.outward[0], point.held[0]
        self.nonsmooth, self.sizes = nonsmooth.copy(), sizes
        smooth = np.flatnonzero(~nonsmooth)
        slope, on_the_point = point.J[0, smooth], np.ones(len(smooth), dtype=bool)
        self.planes = Samples(np.zeros_like(slope), self.y[smooth], slope, smooth, on_the_point)
        self.offsets, self.values = np.empty((0, len(self.outward))), point.Y[:0]
        self.curvature = np.zeros(len(self.y))
        self.has_ridge = False

    def see(self, offsets: Array, values: Array) -> None:
        self.offsets = np.concatenate([self.offsets, offsets])
        self.values = np.concatenate([self.values, values])

    def add(self, offset: Array, y: Array, J: Array, usable: Array) -> None:
        """The planes of the `usable` nonsmooth outputs, taken at that offset."""
        # An exact zero marks a clipped output's flat side, whose edge a stencil may straddle.
        columns = np.flatnonzero(self.nonsmooth & (usable | (y == 0) | ~J.any(axis=1)))
        slope = np.where(self.held, self.point.J[0], np.where(usable[:, None], J, 0))[columns]
        # A stencil that reaches zero may have been clipped there.
        stencil = 2 * self.gradients.differences.step * abs(slope * ~self.held).max(axis=1)
        provisional = (abs(y[columns]) < stencil) | ((offset == 0) & ~self.held).any()
        provisional |= not offset.any()
        new = Samples(np.tile(offset, (len(columns), 1)), y[columns], slope, columns, provisional)
        self.planes = Samples.join([self.planes, new])

    def misses(self, offsets: Array, values: Array) -> Array:
        """How far the values lie above the highest plane of each output."""
        return values - self._highest(self.planes.heights(offsets[:, None]), -np.inf)

    def allowed(self, offsets: Array, slack: Array | None) -> tuple[Array, Array]:
        """How far each output may lie below and above its planes, given a slope of `slack`.

        Without that, only the nonsmooth outputs are tested, and loosely.
        """
        gradients, slopes, length = self.gradients, self.planes.slope * ~self.held, norm(offsets)
        steepest = self._highest(abs(slopes).T, 0).T
        if slack is None:
            slack = np.where(self.nonsmooth, MOST_BEND * norm(steepest), np.inf)
        sizes = abs(offsets) @ steepest.T
        X, Y = self.point.X, self.point.Y
        error = rounding_error(gradients.oracle, gradients.noise, X, Y, steepest[None])
        farthest = norm(self.planes.at).max(initial=step_length(gradients.noise))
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
        distance = norm(planes.at)
        lift = BEND_LEEWAY * self.curvature[planes.output] * distance / 2
        lift = np.minimum(lift, MOST_BEND * norm(planes.slope * ~self.held)) * distance
        ceiling = (self.values + allowed)[:, planes.output] + lift
        return planes.heights(self.offsets[:, None]) > ceiling

    def drop(self, contradictions: Array) -> None:
        contradicted = contradictions.any(axis=0)
        self.has_ridge |= bool((contradicted & ~self.planes.provisional).any())
        self.nonsmooth[self.planes.output[contradicted]] = True
        self.planes = self.planes[~contradicted]

    def note_bend(self, offset: Array, bend: Array) -> None:
        """`bend` is what curvature adds to each output over that offset."""
        self.curvature = np.fmax(self.curvature, 2 * bend / max(offset @ offset, TINY))

    def balance(self, tol: float) -> Balance:
        """That of L with a column for each plane. One that passes below the point is priced like
        an inactive constraint."""
        outputs, outward = self.gradients.task.outputs, self.outward[None]
        k, m = outputs.n_obj, outputs.n_ieq
        planes = self.planes[np.argsort(self.planes.output, kind="stable")]
        owner, J, heights = planes.output, planes.slope, planes.heights(0)
        of_planes = gradient_sizes(J[None], outward != 0)[0]
        sizes = np.where(self.nonsmooth[owner], of_planes, self.sizes[owner])
        # An equality is the maximum of its planes only if they are all the same.
        sizes[(owner >= k + m) & (np.bincount(owner, minlength=outputs.size)[owner] > 1)] = 0
        if not sizes[owner < k].any():
            return Balance(np.inf, np.full(outputs.size, np.nan), np.zeros(J.shape[1]), 0)
        kinds = np.searchsorted([k, k + m], owner, side="right")
        lifted = Outputs(*np.bincount(kinds, minlength=3))
        depth = self.y[owner] - heights
        for column in np.flatnonzero(self.nonsmooth[:k]):
            if (own := (owner == column) & (sizes > 0)).any():
                slopes = J[owner == column] * (outward == 0)
                share = np.minimum(1, size_limit(slopes, slopes[0]).clip(TINY) / sizes[own])
                sizes[own] *= share
                depth[own] *= share  # its price is a distance, which the whole gradient gives
        floor, depth = MULTIPLIER_PRICE * tol, depth[None, owner < k]
        heights, sizes = heights[None], sizes[None]
        value, by_plane = residual(lifted, heights, J[None], outward, sizes, floor, depth)
        slope = dot(by_plane[:, owner < k], sizes[0, owner < k])
        if lifted.size > lifted.n_obj and np.isfinite(value[0]):
            left, along = along_constraints(J[None], by_plane, outward, lifted.n_obj)
            value = np.maximum(value, np.minimum(1, left / np.maximum(along, TINY)))
            slope = np.minimum(slope, along)
        multipliers = np.bincount(owner, by_plane[0], outputs.size)
        return Balance(value[0], multipliers, np.nan_to_num(by_plane[0] @ J), slope[0])

    def _highest(self, by_plane: Array, default: float) -> Array:
        """From a column for each plane to one for each output."""
        highest = np.full((len(self.y), len(by_plane)), float(default))
        np.maximum.at(highest, self.planes.output, by_plane.T)
        return highest.T
