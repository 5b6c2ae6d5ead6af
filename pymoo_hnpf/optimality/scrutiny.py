"""Tests a stationary point's linear model against plain values in random directions.

Multipliers that balance the gradients prove nothing where a function has more than one gradient.
A tie on a bound shows in any step into the box, so every point on a bound takes one. A branch that
pays only in a cone of directions, as when two variables must both rise, needs many steps to show.
Those go to the first point of each kind, and to every point once the problem has shown a ridge.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import (
    EPS,
    SINGLE_ROUNDING,
    TINY,
    VALUES_PER_BATCH,
    Array,
    Rng,
    Rows,
    apply,
    dot,
    norm,
)
from ..derivatives import Gradients
from ..derivatives.probe import THIRD_ORDER, rounding_error, step_length
from .fritz_john import KINK_DISTANCE

# A cone that takes an eighth of all directions escapes this many steps in 2 of 1,000 tries.
MOST_STEPS = 48
STEPS_PER_ORTHANT = 4  # This many steps for each orthant miss a given one under 2% of the time.
# Thorough looks at a problem without ridges get this share of the evaluations.
THOROUGH_SHARE = 0.08
POWER_DECAY = 0.93  # Halving x leaves this share of the secant of x to the power 1.1.


@dataclass
class Candidates(Rows):
    """Points to be judged."""

    X: Array
    Y: Array
    J: Array
    outward: Array  # -1 or 1 where a variable is on its lower or upper bound
    held: Array  # the variables that no step moves, since their slopes off the bound are unbounded
    hints: Array  # a point across a kink that has been evaluated, or NaN
    guess: Array  # These are the multipliers that a solver has found, or NaN.

    def __getitem__(self, rows: Any) -> Self:
        """Candidates are never edited, so taking them all need not copy their Jacobians."""
        everyone = np.arange(len(self))
        return self if np.array_equal(everyone[rows], everyone) else super().__getitem__(rows)


@dataclass
class Misses(Rows):
    outputs: Array  # those that a step has shown not to be linear
    offset: Array  # the step on which one fell lowest
    values: Array  # the outputs there
    fell: Array  # whether that was below the linear model
    unsettled: Array  # whether the budget ran out before a step that was due

    @classmethod
    def none(cls, points: Candidates) -> "Misses":
        nowhere = np.zeros(points.Y.shape, dtype=bool)
        fell, unsettled = np.zeros((2, len(points)), dtype=bool)
        return cls(nowhere, np.zeros(points.outward.shape), points.Y.copy(), fell, unsettled)

    @property
    def any(self) -> Array:
        return np.asarray(self.outputs.any(axis=1))


def tolerated_slopes(tol: float, slope: Array | float, multipliers: Array) -> Array:
    """For each output, the slope that adds `tol` times the objectives' `slope` to the residual."""
    return np.where(multipliers == 0, np.inf, tol * slope / abs(multipliers))


def thorough_steps(gradients: Gradients) -> int:
    n_var = len(gradients.task.space.free)
    return min(MOST_STEPS, STEPS_PER_ORTHANT << min(n_var, MOST_STEPS))


def needs_thorough_look(gradients: Gradients, kinds: Array, cheaply: bool) -> Array:
    """Which points get one. A row of `kinds` says which bounds and outputs hold a point in place.

    New kinds are noted as seen. If it must be done `cheaply`, the commonest come first.
    """
    thorough = np.full(len(kinds), gradients.can_mislead)
    if gradients.can_mislead or len(kinds) == 0:
        return thorough
    oracle, keys = gradients.oracle, [row.tobytes() for row in kinds.astype(np.int8)]
    new = [key for key, _ in Counter(keys).most_common() if key not in gradients.kinds_seen]
    allowance = oracle.budget.remaining / 2  # each step may need a shorter one after it
    if cheaply:
        length = min(oracle.budget.limit, max(oracle.budget.spent, gradients.usual_run))
        share = THOROUGH_SHARE * length
        allowance = min(allowance, share - len(gradients.kinds_seen) * thorough_steps(gradients))
    new = new[: int(np.clip(allowance / thorough_steps(gradients), 0, len(new)))]
    gradients.kinds_seen = gradients.kinds_seen.union(new)
    thorough[[keys.index(key) for key in new]] = True
    return thorough


def random_steps(gradients: Gradients, points: Candidates, count: int, rng: Rng) -> Array:
    """Steps [point, step, variable] of the probe's length that stay in the box."""
    steps = rng.normal(size=(len(points), count, points.held.shape[1])) * ~points.held[:, None]
    steps *= step_length(gradients.noise) / np.maximum(norm(steps), TINY)[..., None]
    return into_box(gradients, points.X, steps)


def into_box(gradients: Gradients, X: Array, steps: Array) -> Array:
    """The steps [point, step, variable], turned round in each variable that would pass a bound."""
    below, above = gradients.task.space.room(X)
    return np.where((steps < -below[:, None]) | (steps > above[:, None]), -steps, steps)


def values_at(gradients: Gradients, X: Array, steps: Array) -> Array:
    """The outputs after one step from each row of `X`."""
    return gradients.oracle.evaluate(gradients.task.repaired(gradients.task.space.move(X, steps)))


def slope_error(gradients: Gradients, error: Array, sizes: Array, steps: Array) -> Array:
    """A bound on the error of a linear prediction, from those of the values and of the gradient.

    `error` is that of a value, and `sizes` is what each output changes by if no slopes cancel.
    """
    differenced = 0 if gradients.all_exact else abs(steps).sum(axis=-1) / gradients.differences.step
    return error * (1 + np.asarray(differenced)[..., None]) + SINGLE_ROUNDING * sizes


def missed_steps(
    gradients: Gradients, points: Candidates, slack: Array, count: int, rng: Rng
) -> Misses:
    """Where `count` random steps miss the linear model by more than a slope of `slack`."""
    size = max(1, VALUES_PER_BATCH // (count * (points.X.shape[1] + points.Y.shape[1])))
    misses = Misses.none(points)
    for start in range(0, len(points), size):
        part = slice(start, start + size)
        steps = random_steps(gradients, points[part], count, rng)
        misses[part] = misses_along(gradients, points[part], slack[part], steps)
    return misses


def misses_along(gradients: Gradients, points: Candidates, slack: Array, steps: Array) -> Misses:
    """A miss counts unless shorter steps show that it vanishes faster than the step does."""
    oracle, slopes, count = gradients.oracle, points.J.transpose(0, 2, 1), steps.shape[1]
    error = rounding_error(oracle, gradients.noise, points.X, points.Y, points.J, ~points.held)
    allowed = slope_error(gradients, error[:, None], abs(steps) @ abs(slopes), steps)
    allowed += slack[:, None] * step_length(gradients.noise)
    change, owner = steps @ slopes, np.arange(len(points)).repeat(count)
    steps, change, allowed = (A.reshape(len(owner), -1) for A in (steps, change, allowed))

    def miss_at(share: float, rows: Array) -> Array:
        """Scaled up to the whole step, so that a miss by slope is the same for every share."""
        Y = values_at(gradients, points.X[owner[rows]], share * steps[rows])
        return (Y - points.Y[owner[rows]]) / share - change[rows]

    values = values_at(gradients, points.X[owner], steps)
    miss = values - points.Y[owner] - change
    # Where several factors of a product vanish, its value, slope and rounding all do, so no miss
    # would be allowed. A rise that stays zero within the rounding of its range is no kink.
    zero = EPS * np.where(np.isfinite(gradients.spread), gradients.spread, 0)
    stays_zero = (miss >= 0) & (np.maximum(abs(values), abs(points.Y[owner])) < zero)
    missed = ~((abs(miss) <= allowed) | stays_zero)
    if not missed.any():
        return Misses.none(points)
    rows, half = np.flatnonzero(missed.any(axis=1)), np.full(miss.shape, np.nan)
    rows, unpaid = np.split(rows, [len(oracle.budget.affordable(rows))])
    half[rows], missed[unpaid] = miss_at(1 / 2, rows), False
    # Curvature halves the scaled miss, which leaves the slope's error as the rest.
    slip, bend, bound = 2 * half - miss, 2 * (miss - half), allowed + 4 * error[owner]
    missed &= ~(abs(slip) <= bound + THIRD_ORDER * abs(bend))
    # A power such as x¹·⁵ shrinks it by another steady factor. Aitken's limit is then the rest.
    rising = missed & (half > 0) & (half < POWER_DECAY * miss)
    rows = oracle.budget.affordable(np.flatnonzero(rising.any(axis=1)))
    first, second = miss[rows] - half[rows], half[rows] - miss_at(1 / 4, rows)
    slip, steady = miss[rows] - first**2 / (first - second), second < POWER_DECAY * first
    missed[rows] &= ~(rising[rows] & steady & (second > 0) & (abs(slip) <= bound[rows]))

    lowest = np.where(missed, np.nan_to_num(miss / allowed, nan=-np.inf), np.inf).min(axis=1)
    worst = lowest.reshape(-1, count).argmin(axis=1) + count * np.arange(len(points))
    outputs = np.asarray(missed.reshape(len(points), count, -1).any(axis=1))
    unsettled = np.isin(np.arange(len(points)), owner[unpaid])
    return Misses(outputs, steps[worst], values[worst], lowest[worst] < 0, unsettled)


def steps_onto_bounds(gradients: Gradients, X: Array) -> Array:
    """For the variables that lie a hair off a bound; zero for the others."""
    below, above = gradients.task.space.room(X)
    steps = np.where(below < above, -below, above)
    return np.where(abs(steps) < step_length(gradients.noise), steps, 0)


def gains_on_bounds(gradients: Gradients, points: Candidates, weights: Array, tol: float) -> Array:
    """Which points would be feasible on the bounds beside them, and better than their slopes say.

    No slope shows the fixed charge that such a point pays, and the probe's steps are too short.
    """
    oracle, steps = gradients.oracle, steps_onto_bounds(gradients, points.X)
    gains = np.asarray(steps.any(axis=1))
    if len(rows := oracle.budget.affordable(np.flatnonzero(gains))):
        near, steps = points[rows], steps[rows]
        Y = values_at(gradients, near.X, np.sign(steps))  # this overshoots, and so ends exactly
        slopes = norm(near.J * ((steps == 0) & (near.outward == 0))[:, None])
        allowed = apply(abs(near.J), abs(steps)) + tol * KINK_DISTANCE * slopes
        gain = (near.Y - Y - allowed - gradients.noise.gap(Y))[:, : weights.shape[1]]
        gains[rows] = oracle.task.outputs.feasible(Y) & (dot(weights[rows], gain) > 0)
    return gains


def scrutinise(
    gradients: Gradients, points: Candidates, slack: Array, kinds: Array, cheaply: bool, rng: Rng
) -> Misses:
    """Take the steps that are due for stationary points."""
    oracle, misses, count = gradients.oracle, Misses.none(points), thorough_steps(gradients)
    rows = np.flatnonzero(((points.outward != 0) & ~points.held).any(axis=1))
    misses[rows] = missed_steps(gradients, points[rows], slack[rows], 1, rng)
    rows = np.flatnonzero(~misses.any & ~misses.unsettled)
    rows = rows[needs_thorough_look(gradients, kinds[rows], cheaply)]
    misses.unsettled[rows] = True
    rows = oracle.budget.affordable(rows, count)
    misses[rows] = missed_steps(gradients, points[rows], slack[rows], count, rng)
    return misses
