"""Certificates: feasible, stationary within a tolerance, on gradients checked at that point."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..arrays import Array, Rows, dot, norm, running_mean
from ..evaluation.gradients import Gradients, Mode
from ..evaluation.gradients import probe as probes
from .fritz_john import along_constraints, gradient_sizes, residual
from .kinks import examine_kinks

COST = probes.COST + 1  # and one step off the bounds
# At an objective's own minimum its gradient vanishes, so it is measured against the size that it
# has this far away, in variable ranges.
NEIGHBOURHOOD = 1e-3
VALUES_PER_BATCH = 4_000_000  # bounds the memory of the Jacobians
PROBE_STEPS = 10  # the neighbourhood spans at least this many, for its curvature to be measurable
MULTIPLIER_PRICE = 1e-3  # in tol; the `floor` of the residual, too low to fail an honest point
# Differences are only as precise as the probe, which must resolve a multiple of tol, within these
# shares of the gradient. Exact gradients need just be confirmed by it, to the coarser share.
PRECISION_FACTOR, FINEST_PRECISION, COARSEST_PRECISION = 2, 1e-5, 1e-2
LEEWAY = 10  # in tol; the closer looks are one-sided differences, so only a clear excess counts
MEMORY = 20  # points on which the run's yield on kinks rests
LEAST_KINK_YIELD = 0.1  # below this, kinks are examined only at that share of the points


class Status(IntEnum):
    """Saved results hold these numbers."""

    CERTIFIED = 0
    UNCHECKED = 1
    INFEASIBLE = 2
    NOT_STATIONARY = 3
    NOT_SMOOTH = 4
    FLAT = 5
    WRONG_GRADIENT = 6


REASONS = {
    Status.UNCHECKED: "come from evolution or blending and were not checked, because the budget"
    " ran short or gradients did not help there",
    Status.INFEASIBLE: "are infeasible",
    Status.NOT_STATIONARY: "are not stationary within tol (a degenerate constraint, an edge of the"
    " usable region or a nearby kink can cause this)",
    Status.NOT_SMOOTH: "lie in noise, on a jump or a ridge, or on a kink with too many sides",
    Status.FLAT: "lie on a plateau",
    Status.WRONG_GRADIENT: "have gradients that disagree with the function",
}


@dataclass
class Verdicts(Rows):
    status: Array
    residual: Array
    weights: Array

    @property
    def certified(self) -> Array:
        return self.status == Status.CERTIFIED

    def verdicts(self) -> "Verdicts":
        """These columns alone, without those that a subclass adds."""
        return Verdicts(self.status, self.residual, self.weights)

    def columns(self) -> dict[str, Array]:
        """What users see."""
        return {"certified": self.certified, "residual": self.residual, "weights": self.weights}

    @classmethod
    def unchecked(cls, count: int, n_obj: int) -> "Verdicts":
        status = np.full(count, Status.UNCHECKED, dtype=np.int8)
        return cls(status, np.full(count, np.inf), np.full((count, n_obj), np.nan))


def bound_sides(gradients: Gradients, X: Array) -> Array:
    below, above = gradients.function.variables.room(X)
    return (above <= probes.ON_BOUND).astype(float) - (below <= probes.ON_BOUND)


def examine(gradients: Gradients, X: Array, tol: float, rng: np.random.Generator) -> Verdicts:
    """Verdicts on legal points of which nothing is known; those past the budget stay unchecked."""
    function = gradients.function
    verdicts = Verdicts.unchecked(len(X), function.outputs.n_obj)
    batch = max(1, VALUES_PER_BATCH // (function.outputs.size * X.shape[1]))
    todo = np.arange(0 if gradients.mode is Mode.NONE else len(X))
    while count := int(min(len(todo), batch, function.remaining / (gradients.cost + COST))):
        rows, todo = todo[:count], todo[count:]
        Y, J = gradients.evaluate(X[rows])
        usable = ~np.isnan(Y[:, 0])
        verdicts.status[rows[~usable]] = Status.INFEASIBLE
        rows, Y = rows[usable], Y[usable]
        J = gradients.jacobians(X[rows], Y) if J is None else J[usable]
        verdicts[rows] = judge(gradients, X[rows], Y, J, tol, rng)
        wrong = np.flatnonzero(verdicts.status[rows] == Status.WRONG_GRADIENT)
        if len(wrong) and gradients.distrust(X[rows[wrong[0]]], Y[wrong[0]], J[wrong[0]], rng):
            todo = np.r_[rows[wrong], todo]
    return verdicts


def judge(
    gradients: Gradients,
    X: Array,
    Y: Array,
    J: Array,
    tol: float,
    rng: np.random.Generator,
    hints: Array | None = None,
) -> Verdicts:
    """Verdicts on points with known Jacobians, at up to `COST` evaluations each where smooth.

    On a kink it takes a few Jacobians more, as far as the budget allows. `hints` may hold a point
    across it that has been evaluated.
    """
    hints = np.full(X.shape, np.nan) if hints is None else hints
    outputs = gradients.function.outputs
    verdicts = Verdicts.unchecked(len(X), outputs.n_obj)
    verdicts.status[:] = Status.NOT_SMOOTH
    rows = np.flatnonzero(np.isfinite(J).all(axis=(1, 2)))
    if len(rows):
        verdicts[rows] = _judge_finite(gradients, X[rows], Y[rows], J[rows], hints[rows], tol, rng)
    verdicts.status[~outputs.feasible(Y)] = Status.INFEASIBLE
    return verdicts


def _judge_finite(
    gradients: Gradients,
    X: Array,
    Y: Array,
    J: Array,
    hints: Array,
    tol: float,
    rng: np.random.Generator,
) -> Verdicts:
    function, noise = gradients.function, gradients.noise
    k = function.outputs.n_obj
    side = bound_sides(gradients, X)
    seen = probes.probe(function, noise, X, Y, J, rng)
    sizes, whole = gradient_sizes(J, side != 0), norm(J)
    radius, own_sizes = (
        max(NEIGHBOURHOOD, PROBE_STEPS * probes.step_length(noise)),
        sizes[:, :k].copy(),
    )
    sizes[:, :k] = np.maximum(sizes, radius * seen.curvature)[:, :k]
    precision = min(COARSEST_PRECISION, max(PRECISION_FACTOR * tol, FINEST_PRECISION))
    precision = COARSEST_PRECISION if gradients.all_exact else precision
    measurable = precision * np.maximum(whole, sizes) > seen.resolution
    sizes *= seen.sound & measurable
    value, multipliers = residual(function.outputs, Y, J, side, sizes, floor=MULTIPLIER_PRICE * tol)

    def look_closer(i: Any, length: float, slope: float) -> None:
        """Fail the point if a step of that length would leave more than tol of that slope."""
        if function.remaining < probes.GROUPS + len(X):
            value[i] = np.inf
            return
        point = X[i], Y[i], J[i] * (side[i] == 0), multipliers[i]
        if (left := probes.slope_beyond_curvature(function, noise, *point, length)) > tol * slope:
            value[i] = min(1, left / slope)

    # Where the curvature decided, it was a mean over all variables.
    pull, own_pull = (dot(multipliers[:, :k], size) for size in (sizes[:, :k], own_sizes))
    for i in np.flatnonzero((value <= tol) & (value * pull > tol * own_pull)):
        look_closer(i, LEEWAY * tol * radius, own_pull[i])
    if function.outputs.size > k and len(rows := np.flatnonzero(value <= tol)):
        unbalanced, slope = along_constraints(J[rows], multipliers[rows], side[rows], k)
        for j in np.flatnonzero(unbalanced > tol * slope):
            look_closer(rows[j], radius, slope[j])

    rows = _on_kinks(gradients, Y, value > tol, seen, rng)
    if len(rows):
        smooth_sizes = (gradient_sizes(J, side != 0) * measurable)[rows]
        points = X[rows], Y[rows], J[rows], side[rows], ~seen.sound[rows], smooth_sizes
        nearby, floor = (seen.offsets[rows], seen.values[rows]), MULTIPLIER_PRICE * tol
        with gradients.function.sparing(len(X)):
            found, balance = examine_kinks(gradients, points, nearby, hints[rows], tol, floor, rng)
        gradients.kink_yield = running_mean(gradients.kink_yield, np.isfinite(found), MEMORY)
        rows, known = rows[np.isfinite(found)], np.isfinite(found)
        value[rows], multipliers[rows] = found[known], balance[known]
        seen.sound[rows], seen.wrong[rows] = True, False
        whole[rows] = np.maximum(
            whole, abs(seen.values - Y[:, None]).max(axis=1) / probes.step_length(noise)
        )[rows]

    status = np.where(value <= tol, Status.CERTIFIED, Status.NOT_STATIONARY).astype(np.int8)
    # The probe held the variables on a bound; leaving the bounds must really not pay.
    passed = np.flatnonzero(value <= tol)
    slope = dot(multipliers[passed], probes.inward_change(function, noise, X[passed], Y[passed]))
    slack = dot(abs(multipliers), LEEWAY * (tol * whole + seen.resolution))[passed]
    status[passed[slope < -slack]] = Status.WRONG_GRADIENT
    status[passed[np.isnan(slope)]] = Status.NOT_SMOOTH

    failed = status == Status.NOT_STATIONARY
    lost = Status.NOT_SMOOTH if noise.level.any() else Status.FLAT
    status[failed & ~measurable[:, :k].any(axis=1)] = lost
    status[failed & ~seen.sound.all(axis=1)] = Status.NOT_SMOOTH
    status[seen.wrong.any(axis=1) & failed] = Status.WRONG_GRADIENT
    value[(status != Status.CERTIFIED) & (value <= tol)] = np.inf
    return Verdicts(status, value, multipliers[:, :k])


def _on_kinks(
    gradients: Gradients, Y: Array, failed: Array, seen: probes.Probe, rng: np.random.Generator
) -> Array:
    """The rows that are worth a look at their sides. Under noise there are none to be seen."""
    rough = ~seen.sound.all(axis=1) & np.isfinite(seen.values).all(axis=(1, 2))
    rows = np.flatnonzero(failed & rough & gradients.function.outputs.feasible(Y))
    if gradients.differences.order > 1:
        return rows[:0]
    if gradients.kink_yield < LEAST_KINK_YIELD:
        return rows[rng.random(len(rows)) < LEAST_KINK_YIELD]
    return rows
