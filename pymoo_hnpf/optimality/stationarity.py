"""The Fritz-John residual of points taken as smooth, on gradients that a probe has confirmed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Rows, dot, norm
from ..derivatives import Gradients
from ..derivatives import probe as probes
from .fritz_john import along_constraints, gradient_sizes, residual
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
    value, multipliers = residual(oracle.task.outputs, Y, J, outward, sizes, floor)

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
    if oracle.task.outputs.size > k and len(rows := np.flatnonzero(value <= tol)):
        unbalanced, slope = along_constraints(J[rows], multipliers[rows], outward[rows], k)
        for j in np.flatnonzero(unbalanced > tol * slope):
            look_closer(rows[j], radius, slope[j])
        pull[rows] = np.minimum(pull[rows], slope)
    return Stationarity(value, multipliers, own_sizes * measurable, pull)
