"""The Fritz-John residual of points taken as smooth, on gradients that a probe has confirmed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import TINY, Array, Rows, combine, dot, norm
from ..derivatives import Gradients
from ..derivatives import probe as probes
from ..task import Outputs, Space
from .active_constraints import along_constraints, least_squares_guess
from .fritz_john import (
    SLACKNESS_DISTANCE,
    gradient_sizes,
    projected,
    residual,
    residual_with,
)
from .scrutiny import Candidates

# At an objective's own minimum its gradient vanishes, so it is measured against the size that it
# has this far away, in variable ranges.
NEIGHBOURHOOD = 1e-3
# The residual's `floor` is this share of tol. An honest multiplier is under 1,000, and so passes.
MULTIPLIER_PRICE = 1e-3
# Differences are only as precise as the probe, which must resolve this many tol of the gradient.
PRECISION_FACTOR = 2
# It need not resolve less than this share, which is about the length of its own steps.
FINEST_PRECISION = 1e-5
COARSEST_PRECISION = 0.01  # Even an exact gradient must be confirmed to this share.
MANY_EQUALITIES = 30  # From this many on, solving for multipliers with signs takes too long.
LEEWAY = 10  # A length or a slope is clearly larger than another if it is this many times as large.


@dataclass
class Stationarity(Rows):
    residual: Array
    multipliers: Array
    sizes: Array  # of the gradients off the bounds; 0 for one that is too small to be measured
    slope: Array  # that of the weighted objectives along the constraints


def stationarity(
    gradients: Gradients, points: Candidates, seen: probes.Probe, tol: float
) -> Stationarity:
    oracle, noise, k = gradients.oracle, gradients.noise, gradients.task.outputs.n_obj
    X, Y, J, outward = points.X, points.Y, points.J, points.outward
    radius = max(NEIGHBOURHOOD, LEEWAY * probes.step_length(noise))
    own_sizes = gradient_sizes(J, outward != 0)
    sizes = own_sizes.copy()
    sizes[:, :k] = np.maximum(sizes, radius * seen.curvature)[:, :k]
    precision = min(COARSEST_PRECISION, max(PRECISION_FACTOR * tol, FINEST_PRECISION))
    precision = COARSEST_PRECISION if gradients.all_exact else precision
    measurable = precision * np.maximum(norm(J), sizes) > seen.resolution
    sizes *= seen.sound & measurable
    floor = MULTIPLIER_PRICE * tol
    value, multipliers = _residual(oracle.task.outputs, points, sizes, floor, tol)
    # A bound that is a hair away is charged for that, as a constraint is.
    gaps = np.minimum(*oracle.task.space.room(X)) * (outward != 0)
    if (gaps > probes.ON_BOUND).any():
        slackness = norm(combine(multipliers, J) * gaps) / SLACKNESS_DISTANCE
        # A corner has no free slope to compare with, and one steep slope must not hide the gain.
        typical = np.quantile(abs(J[:, :k]), 0.5, axis=2, method="lower") * J.shape[2] ** 0.5
        slackness /= dot(multipliers[:, :k], np.maximum(sizes[:, :k], typical))
        value = np.fmax(value, np.hypot(value, slackness).clip(None, 1))

    def look_closer(i: Any, length: float, slope: float) -> None:
        """Fail the point if a step of that length would leave more than tol of that slope."""
        if oracle.budget.remaining < probes.GROUPS:
            value[i] = np.inf
            return
        point = X[i], Y[i], J[i] * (outward[i] == 0), multipliers[i]
        if (left := probes.slope_beyond_curvature(oracle, noise, *point, length)) > tol * slope:
            value[i] = min(1, left / slope)

    # Where the curvature decided, it was a mean over all variables.
    pull, own_pull = (dot(multipliers[:, :k], size[:, :k]) for size in (sizes, own_sizes))
    for i in np.flatnonzero((value <= tol) & (value * pull > tol * own_pull)):
        look_closer(i, LEEWAY * tol * radius, own_pull[i])
    if len(oracle.task.space.many_decades):
        by_decades = _by_decades(oracle.task.space, points, multipliers, k)
        is_hidden = (value * pull <= tol * own_pull) & (by_decades > LEEWAY * tol)
        value[is_hidden] = by_decades[is_hidden].clip(None, 1)
    if oracle.task.outputs.size > k and len(rows := np.flatnonzero(value <= tol)):
        unbalanced, slope = along_constraints(J[rows], multipliers[rows], outward[rows], k)
        for j in np.flatnonzero(unbalanced > tol * slope):
            look_closer(rows[j], radius, slope[j])
        pull[rows] = np.minimum(pull[rows], slope)
    return Stationarity(value, multipliers, own_sizes * measurable, pull)


def _by_decades(space: Space, points: Candidates, multipliers: Array, k: int) -> Array:
    """The residual if ranges of many decades were logarithmic. Low in such a range, a slope by the
    whole width is so steep that it would hide those of all other variables."""
    columns, shares = space.many_decades, np.ones(points.X.shape)
    lengths = points.X[:, columns] * np.log(space.high[columns] / space.low[columns])
    shares[:, columns] = (lengths / space.width[columns]).clip(None, 1)
    J = points.J * space.free_part(shares)[:, None]
    pull = dot(multipliers[:, :k], gradient_sizes(J, points.outward != 0)[:, :k])
    return np.asarray(norm(projected(combine(multipliers, J), points.outward)) / (pull + TINY))


def _residual(
    outputs: Outputs, points: Candidates, sizes: Array, floor: float, tol: float
) -> tuple[Array, Array]:
    """Guessed multipliers serve if they pass, and under many equalities also if they do not."""
    Y, J, outward, guess = points.Y, points.J, points.outward, points.guess
    is_large = outputs.n_eq >= MANY_EQUALITIES
    if np.isnan(guess).all() and not is_large:
        return residual(outputs, Y, J, outward, sizes, floor)
    is_given = ~np.isnan(guess[:, 0])
    guess = guess if is_given.all() else least_squares_guess(outputs, Y, J, outward, sizes)
    value, multipliers = residual_with(outputs, Y, J, outward, sizes, floor, guess)
    # Where the guess has a wrong sign or leaves one open, the solution may be far better.
    rows = np.flatnonzero((value > tol) & ~(is_given & is_large))
    for i in rows[:, None] if is_large else [rows] * bool(len(rows)):
        value[i], multipliers[i] = residual(outputs, Y[i], J[i], outward[i], sizes[i], floor)
    return value, multipliers
