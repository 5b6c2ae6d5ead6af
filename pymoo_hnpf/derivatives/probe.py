"""Checks Jacobians against the function with two evaluations a point, whatever its size.

Along a random direction u, let r(s) = f(x + su) - f(x) - s∇f·u. If f is smooth and ∇f is right,
r(s) = ½κs². Measuring at s = h and s = -2h separates

    bend = (2 r(h) + r(-2h)) / 6 = ½κh²   from   slip = (4 r(h) - r(-2h)) / 6,

the error of the slope over one step. A wrong gradient gives slip without bend. A kink or noise
gives both in similar size, which equal steps would hide. A plateau gives neither.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, NEGLIGIBLE, TINY, Array, Rng, Rows, apply, dot, norm
from ..evaluation.oracle import Oracle
from .noise import Noise

COST = 2  # A probe evaluates the two steps above.
GROUPS = 12  # The closer look at curvature costs an evaluation for each group of variables.
# A gradient may be off by this share. That is the default tol, and 6,000 times the error of
# forward differences on a function of unit curvature.
SLOPE_TOLERANCE = 1e-4
ON_BOUND = NEGLIGIBLE  # With less room, in widths, a step to both sides shows only rounding.
LEAST_ROOM_SHARE = 0.01  # Near a bound, a step takes this share of the room.
# Noise needs longer steps, up to this share, which leaves room for a second of twice the length.
MOST_ROOM_SHARE = 0.4
# A smooth function may show this share of its bend as slip. For √x it is under 0.01.
THIRD_ORDER = 0.05
CLEAR_BEND = 4  # A bend sums four values, so rounding alone gives up to this many errors.
CLEAR_SLIP = 10  # A kink slips by about its bend, so ten times that is a wrong gradient.


@dataclass
class Probe(Rows):
    """One entry per point and output."""

    sound: Array  # smooth here, and the gradient is right
    wrong: Array  # smooth here, and the gradient is not right
    curvature: Array  # mean second derivative, or 0 where it is negative or lost in rounding
    resolution: Array  # the smallest slope that could be told from rounding
    slip: Array  # This is the error of the slope, as a share of its length.
    offsets: Array  # the two steps of each point, in widths
    values: Array  # the outputs there


def step_length(noise: Noise) -> float:
    return noise.relative ** (1 / 3)


def rounding_error(
    oracle: Oracle, noise: Noise, X: Array, Y: Array, J: Array, moves: Array | bool = True
) -> Array:
    """Rounding a variable that `moves` changes the outputs too, and so does cancellation inside."""
    position = oracle.task.space.free_part(abs(X) / oracle.task.space.widths_at(X)) + 1
    return noise.error(Y) + 4 * EPS * apply(abs(J), position * moves)


def probe(
    oracle: Oracle,
    noise: Noise,
    X: Array,
    Y: Array,
    J: Array,
    rng: Rng,
    length: float | None = None,
) -> Probe:
    """Variables on a bound are held."""
    space = oracle.task.space
    room = np.minimum(*space.room(X))
    # Steps shrink near a bound, where functions such as √x lose their smoothness.
    h = length or step_length(noise)
    share = np.clip(h / LEAST_ROOM_SHARE, LEAST_ROOM_SHARE, MOST_ROOM_SHARE)
    size = np.where(room > ON_BOUND, np.minimum(h, room * share), 0)
    direction = rng.uniform(-0.5, 0.5, room.shape)
    step = size * (direction + np.copysign(0.5, direction))
    moving = (size > 0).any(axis=1)
    ends = np.concatenate([space.move(X, s)[moving] for s in (step, -2 * step)])
    change = np.zeros((2, *Y.shape))
    values = oracle.evaluate(oracle.task.repaired(ends))
    change[:, moving] = values.reshape(2, -1, Y.shape[1]) - Y[moving]
    predicted = apply(J, step)
    ahead, behind = change[0] - predicted, change[1] + 2 * predicted
    slip, bend = abs(4 * ahead - behind) / 6, (2 * ahead + behind) / 6

    error = rounding_error(oracle, noise, X, Y, J, size > 0)
    reach = np.sqrt(np.einsum("pij,pij,pj->pi", J, J, size**2))
    allowed = SLOPE_TOLERANCE * reach + error
    sound = slip <= allowed + THIRD_ORDER * abs(bend)
    length2 = np.maximum(dot(step, step), TINY)[:, None]
    curvature = np.where(sound & (bend > CLEAR_BEND * error), 2 * bend / length2, 0)
    wrong, offsets = slip > CLEAR_SLIP * (allowed + abs(bend)), np.stack([step, -2 * step], axis=1)
    share = slip / np.maximum(reach, TINY)
    return Probe(
        sound, wrong, curvature, error / h, share, offsets, (Y + change).transpose(1, 0, 2)
    )


def slope_beyond_curvature(
    oracle: Oracle, noise: Noise, x: Array, y: Array, J: Array, weights: Array, length: float
) -> float:
    """The part of the gradient of weights·Y that a step of length `length` would not cancel.

    Variables are tested in groups of like slope, so that a stiff one cannot vouch for a soft one.
    `J` must be zero for the variables on a bound.
    """
    space, gradient = oracle.task.space, weights @ J
    order = np.argsort(abs(gradient))[np.count_nonzero(gradient == 0) :]
    parts = np.zeros((min(GROUPS, len(order)), len(gradient)))
    if len(parts) == 0:
        return 0.0
    for part, group in zip(parts, np.array_split(order, len(parts)), strict=True):
        part[group] = gradient[group]
    start, slopes = np.tile(x, (len(parts), 1)), norm(parts)
    ends = oracle.task.repaired(space.move(start, -step_length(noise) * parts / slopes[:, None]))
    steps = space.way(start, ends)
    bend = (oracle.evaluate(ends) - y) @ weights - steps @ gradient
    curvature = np.nan_to_num(2 * bend / dot(steps, steps)).clip(0)
    return float(norm(np.maximum(slopes - length * curvature, 0)))
