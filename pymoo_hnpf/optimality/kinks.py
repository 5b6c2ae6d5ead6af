"""Stationarity on a kink, where zero must lie in the convex hull of the gradients from all sides.

This is Goldstein's (1977) version of Clarke's condition: gradients are sampled a few millionths of
the range from the point, and each side is a column of L. A side that passes below the point is
priced like an inactive constraint.

Clarke's condition also holds on a ridge, where a small step gains. So an output counts only if it
is the maximum of its sides: none may pass above a value seen nearby, and together they must
explain those values.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import TINY, Array, dot, norm
from ..evaluation.gradients import Gradients
from ..evaluation.gradients.probe import probe
from ..evaluation.outputs import Outputs
from .fritz_john import LEAST_SIZE, along_constraints, gradient_sizes, residual

# In differences' steps: how far beyond a kink a side is measured, so that its stencil and its probe
# stay on that side; and the probe's own length.
ACROSS, PROBE_LENGTH = 70, 2
FARTHER = 10  # times as far, for a point that is only as near its kink as tol asks
MOST_SAMPLES = 7  # a kink that needs more has too many sides
EXPLAINED = 2e-3  # of a step's length times the slope; curvature stays far below this
PRECISION = 1e-4  # a gradient counts only if its probe resolves this share of it
SCATTER = 0.1  # of a step; keeps it from running along a kink
# A side's gradient counts as at most this many times its part along the kink. The steep parts
# across it cancel, and would hide a slope that is left.
STEEPEST = 3
PARALLEL = 1e-4  # of the largest jump between sides; a smaller one is curvature, and no kink


@dataclass
class _Point:
    """One point under examination. Offsets from it are in widths."""

    x: Array
    y: Array
    J: Array
    side: Array
    rough: Array  # the outputs that are not smooth here
    sizes: Array  # of the smooth outputs' gradients
    offsets: list[Array]  # where values have been seen
    values: list[Array]
    # For each side: its output, its value at x and its slope.
    planes: list[tuple[int, float, Array]] = field(default_factory=list)
    farther: float = 1.0  # how many times the usual distance it is sampled at

    def heights(self, offset: Array) -> Array:
        """The highest plane of each output."""
        highest = np.where(self.rough, -np.inf, self.y + self.J @ offset)
        for column, value, slope in self.planes:
            highest[column] = max(highest[column], value + slope @ offset)
        return highest


def sample_cost(gradients: Gradients) -> int:
    return gradients.cost + 2


def size_limit(slopes: Array, own: Array) -> Array:
    """The most that an objective's gradient counts as, from its sides' `slopes` [..., side, n].

    `own` [..., n] is one of them. Slopes equal to it have no effect, so they can fill empty slots.
    """
    jumps = slopes - own[..., None, :]
    across = np.linalg.pinv(jumps, rtol=PARALLEL) @ (jumps @ own[..., None])
    steepest = norm(slopes).max(axis=-1)
    return np.maximum(STEEPEST * norm(own - across[..., 0]), LEAST_SIZE * steepest)


def examine_kinks(
    gradients: Gradients,
    points: tuple[Array, Array, Array, Array, Array, Array],
    seen: tuple[Array, Array],
    hints: Array,
    tol: float,
    floor: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Residuals and multipliers; infinite and NaN where the sides could not be established.

    `points` holds X, Y, J, the bounds' sides, the rough outputs and the others' sizes. `seen` holds
    offsets and values from their probes, and `hints` a point across the kink, or NaN.
    """
    X, Y, J = points[:3]
    rows = zip(*points, *(map(list, A) for A in seen), strict=True)
    each = [_Point(*row) for row in rows]
    value, multipliers = np.full(len(X), np.inf), np.full(Y.shape, np.nan)
    _add_planes(gradients, each, X, Y, J, rng)
    wanted = {i: hint for i, hint in enumerate(hints) if not np.isnan(hint[0])}
    todo = list(range(len(X)))
    for _ in range(MOST_SAMPLES + 1):
        for i in set(todo) - set(wanted):
            value[i], multipliers[i], direction = _assess(gradients, each[i], tol, floor)
            if direction is not None:
                wanted[i] = _beside(gradients, each[i], direction, rng)
        todo = gradients.function.affordable(
            np.array(sorted(wanted)), sample_cost(gradients)
        ).tolist()
        if not todo:
            break
        _sample(gradients, [each[i] for i in todo], np.array([wanted[i] for i in todo]), rng)
        wanted = {}
    return value, multipliers


def _beside(
    gradients: Gradients, point: _Point, direction: Array, rng: np.random.Generator
) -> Array:
    step = direction / max(norm(direction), TINY)
    step = (step + SCATTER * rng.normal(size=len(step)) / np.sqrt(len(step))) * (point.side == 0)
    length = 2 * ACROSS * gradients.differences.step * point.farther
    return gradients.function.variables.move(point.x[None], length * step[None])[0]


def _sample(gradients: Gradients, each: list[_Point], X: Array, rng: np.random.Generator) -> None:
    """Only a value that the known sides do not explain is worth a Jacobian."""
    function, X = gradients.function, gradients.function.legal(X)
    Y, new = function(X), []
    for i, point in enumerate(each):
        offset = function.variables.free_part((X[i] - point.x) / function.variables.width)
        if (abs(Y[i] - point.heights(offset)) > _allowed(gradients, point, offset))[
            point.rough
        ].any():
            new.append(i)
        else:
            point.farther *= FARTHER
        point.offsets.append(offset)
        point.values.append(Y[i])
    if new:
        J = gradients.jacobians(X[new], Y[new])
        _add_planes(gradients, [each[i] for i in new], X[new], Y[new], J, rng)


def _add_planes(
    gradients: Gradients, each: list[_Point], X: Array, Y: Array, J: Array, rng: np.random.Generator
) -> None:
    function, variables = gradients.function, gradients.function.variables
    if function.remaining < 2 * len(X):
        return
    length = PROBE_LENGTH * gradients.differences.step
    seen = probe(function, gradients.noise, X, Y, np.nan_to_num(J), rng, length)
    good = seen.sound & (PRECISION * norm(J) > seen.resolution)
    for point, x, y, slopes, usable in zip(each, X, Y, J, good, strict=True):
        offset = variables.free_part((x - point.x) / variables.width)
        for column in np.flatnonzero(point.rough & (usable | (y == 0) | ~slopes.any(axis=1))):
            slope = slopes[column] * usable[column]  # otherwise the side is flat
            point.planes.append((int(column), y[column] - slope @ offset, slope))


def _allowed(gradients: Gradients, point: _Point, offset: Array) -> Array:
    steepest = np.zeros(len(point.y))
    for column, _, slope in point.planes:
        steepest[column] = max(steepest[column], norm(slope * (point.side == 0)))
    return EXPLAINED * steepest * norm(offset) + gradients.noise.gap(point.y)


def _assess(
    gradients: Gradients, point: _Point, tol: float, floor: float
) -> tuple[float, Array, Array | None]:
    """The residual and the multipliers so far, and in which direction to look next, if any."""
    value, multipliers, gradient = _residual(gradients.function.outputs, point, floor)
    counts = point.rough & (np.isnan(multipliers) | (multipliers != 0) | (value > tol))
    misses = np.array(
        [y - point.heights(s) for s, y in zip(point.offsets, point.values, strict=True)]
    )
    allowed = np.array([_allowed(gradients, point, offset) for offset in point.offsets])
    if (~(misses >= -allowed) & counts).any():  # a ridge, a jump, or an unusable point
        return np.inf, multipliers * np.nan, None
    if point.farther > FARTHER:
        return (value if value > tol else np.inf), multipliers, None
    if value > tol and np.isfinite(value):
        return value, multipliers, -gradient
    unexplained = ((misses > allowed) & counts).any(axis=1)
    if unexplained.any():
        return np.inf, multipliers, point.offsets[unexplained.argmax()]
    return value, multipliers, None


def _residual(outputs: Outputs, point: _Point, floor: float) -> tuple[float, Array, Array]:
    """That of L with a column for each side, the multipliers by output, and what is unbalanced."""
    smooth, k, m = np.flatnonzero(~point.rough), outputs.n_obj, outputs.n_ieq
    planes = [plane for plane in point.planes if plane[0] < k + m]
    owner = np.r_[smooth, [column for column, _, _ in planes]].astype(int)
    values = np.r_[point.y[smooth], [value for _, value, _ in planes]]
    J = np.concatenate([point.J[smooth], *(slope[None] for _, _, slope in planes)])
    sizes = gradient_sizes(J[None], point.side[None] != 0)[0]
    sizes[: len(smooth)] = point.sizes[smooth]
    order = np.argsort(owner, kind="stable")
    owner, values, J, sizes = owner[order], values[order], J[order], sizes[order]
    if not sizes[owner < k].any():
        return np.inf, np.full(outputs.size, np.nan), np.zeros(J.shape[1])
    lifted = Outputs(*np.bincount(np.searchsorted([k, k + m], owner, side="right"), minlength=3))
    depth = point.y[owner] - values
    for column in np.flatnonzero(point.rough[:k]):
        own = (owner == column) & (sizes > 0)
        if own.any():
            slopes = J[owner == column] * (point.side == 0)
            share = np.minimum(1, size_limit(slopes, slopes[0]).clip(TINY) / sizes[own])
            sizes[own] *= share
            depth[own] *= share  # its price is a distance, which the whole gradient gives
    value, by_side = residual(
        lifted, values[None], J[None], point.side[None], sizes[None], floor, depth[None, owner < k]
    )
    if lifted.size > lifted.n_obj and np.isfinite(value[0]):
        left, slope = along_constraints(J[None], by_side, point.side[None], lifted.n_obj)
        value = np.maximum(value, np.minimum(1, left / np.maximum(slope, TINY)))
    multipliers = np.bincount(owner, by_side[0], outputs.size)
    return float(value[0]), multipliers, np.nan_to_num(dot(by_side[0], J.T))
