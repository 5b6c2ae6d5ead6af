"""Stationarity on a kink, where zero must lie in the convex hull of the gradients from all sides.

This is Goldstein's (1977) version of Clarke's condition: gradients are sampled a few millionths of
the range from the point, and each side is a column of L. Further sides are looked for along the
remaining direction of descent, and wherever a value lies above those that are known.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Rng, norm
from ..derivatives import Gradients
from ..derivatives.probe import COST as PROBE_COST
from ..derivatives.probe import SLOPE_TOLERANCE, probe, rounding_error
from .bundle import Balance, Bundle
from .scrutiny import into_box, random_steps, tolerated_slopes, values_at

# A side is measured this many steps of a difference beyond its kink, which is 1e-6 of the range in
# double precision. Its stencil and its probe then stay on that side.
ACROSS = 70
PROBE_LENGTH = 2  # A probe of this many such steps covers the stencil.
FARTHER = 10  # This many times as far reaches across from any point that tol lets pass.
MOST_SAMPLES = 10  # Three kinks that cross have eight sides, and a sample or two can fail.
USUAL_SAMPLES = 3  # They are the point itself, and both sides of one kink.
SCATTER = 0.1  # This share of a step turns it by 6°, so that it does not run along a kink.
FEWEST_STEPS = 4  # These random steps meet a side that takes half the directions 15 times in 16.


@dataclass
class Examination:
    bundle: Bundle
    n_steps: int  # random steps that are still due
    balance: Balance | None = None  # until the sides are established
    wanted: Array | None = None  # the offset at which to look for a side next
    farther: float = 1.0  # how many times the usual distance that is
    slack: Array | None = None  # for each output, the slope that may go unexplained
    is_first: bool = True

    @property
    def follows_hint(self) -> bool:
        """Whether the next sample is the hint, which the corrector has already paid for."""
        point = self.bundle.point
        moved = self.bundle.gradients.task.space.free_part(point.hints - point.X)[0]
        return self.is_first and not np.isnan(moved[0]) and not moved[self.bundle.held].any()


def examine_kinks(gradients: Gradients, each: list[Examination], tol: float, rng: Rng) -> None:
    """Carry out the examinations together, as far as the budget allows."""
    oracle, space = gradients.oracle, gradients.task.space
    sample_cost = gradients.cost + PROBE_COST + 1
    # A short budget finishes some of them, where it could only begin them all.
    usual_costs = np.cumsum([USUAL_SAMPLES * sample_cost + one.n_steps for one in each])
    if not (each := each[: int((usual_costs <= oracle.budget.remaining).sum())]):
        return
    X, Y, J = (np.concatenate([getattr(e.bundle.point, name) for e in each]) for name in "XYJ")
    _add_planes(gradients, each, np.zeros((len(X), J.shape[2])), X, Y, J, rng)
    for one in each:
        point = one.bundle.point
        hint = space.way(point.X, point.hints)[0]
        suspect = one.bundle.offsets[0]
        one.wanted = hint if one.follows_hint else _beside(gradients, one, suspect, rng)
    for _ in range(MOST_SAMPLES):
        each = [one for one in each if one.wanted is not None]
        each = each[: int(min(len(each), oracle.budget.remaining / sample_cost))]
        if not each:
            break
        _sample(gradients, each, rng)
        for one in each:
            _assess(gradients, one, tol, rng)
        _take_random_steps(gradients, each, tol, rng)


def _take_random_steps(gradients: Gradients, each: list[Examination], tol: float, rng: Rng) -> None:
    """For the points that would pass on what has been seen so far."""
    due = [one for one in each if one.n_steps and one.balance and one.balance.residual <= tol]
    costs = np.cumsum([one.n_steps for one in due])
    for one in due:
        one.balance = None
    if not (due := due[: int((costs <= gradients.budget.remaining).sum())]):
        return
    steps = [random_steps(gradients, one.bundle.point, one.n_steps, rng)[0] for one in due]
    X = np.concatenate([one.bundle.point.X.repeat(one.n_steps, axis=0) for one in due])
    values = np.split(values_at(gradients, X, np.concatenate(steps)), costs[: len(due) - 1])
    for one, offsets, Y in zip(due, steps, values, strict=True):
        one.bundle.see(offsets, Y)
        one.n_steps = 0
        _assess(gradients, one, tol, rng)


def _beside(gradients: Gradients, one: Examination, direction: Array, rng: Rng) -> Array:
    """An offset in about that direction which moves every variable, so that it meets no tie."""
    bundle = one.bundle
    length = 2 * ACROSS * gradients.differences.step * one.farther
    below, above = gradients.task.space.room(bundle.point.X)
    blocked = np.where(direction < 0, below[0], above[0]) < SCATTER * length
    step = np.where(blocked | bundle.held, 0, direction)
    step = step / max(norm(step), TINY) + SCATTER * rng.normal(size=len(step)) / np.sqrt(len(step))
    step *= ~bundle.held * length
    return into_box(gradients, bundle.point.X, step[None, None])[0, 0]


def _sample(gradients: Gradients, each: list[Examination], rng: Rng) -> None:
    """After the first, only a value that the known sides do not explain is worth a Jacobian."""
    oracle, offsets = gradients.oracle, np.array([one.wanted for one in each])
    X = np.concatenate([one.bundle.point.X for one in each])
    moved = oracle.task.repaired(oracle.task.space.move(X, offsets))
    for i, one in enumerate(each):
        if one.follows_hint:  # to the last digit, or the archive would not know it
            moved[i] = one.bundle.point.hints[0]
    Y, new = oracle.evaluate(moved), []
    for i, one in enumerate(each):
        bundle, seen = one.bundle, (offsets[[i]], Y[[i]])
        missed = abs(bundle.misses(*seen)) > bundle.allowed(seen[0], one.slack)[1]
        if (one.is_first or missed.any()) and not np.isnan(Y[i, 0]):
            new.append(i)
            bundle.nonsmooth |= missed[0]
        else:
            one.farther *= FARTHER
        bundle.see(*seen)
        one.is_first = False
    if not new:
        return
    each, X, moved, offsets, Y = [each[i] for i in new], X[new], moved[new], offsets[new], Y[new]
    J = gradients.jacobians(moved, Y)
    if oracle.budget.remaining < (PROBE_COST + 1) * len(each):
        return
    usable = _add_planes(gradients, each, offsets, moved, Y, J, rng)
    # A ray from the point stays on one side, so along it the plane misses only by curvature.
    bend = abs(values_at(gradients, X, 2 * offsets) - Y - (J @ offsets[..., None])[..., 0])
    bend -= rounding_error(oracle, gradients.noise, moved, Y, J)
    for one, own, offset in zip(each, np.where(usable, bend, 0), offsets, strict=True):
        one.bundle.note_bend(offset, own)


def _add_planes(
    gradients: Gradients,
    each: list[Examination],
    offsets: Array,
    X: Array,
    Y: Array,
    J: Array,
    rng: Rng,
) -> Array:
    """Returns the outputs whose gradients a short probe confirms."""
    length = PROBE_LENGTH * gradients.differences.step
    seen = probe(gradients.oracle, gradients.noise, X, Y, np.nan_to_num(J), rng, length)
    usable = seen.sound & (SLOPE_TOLERANCE * norm(J) > seen.resolution)
    for one, *plane in zip(each, offsets, Y, J, usable, strict=True):
        one.bundle.add(*plane)
    return usable


def _assess(gradients: Gradients, one: Examination, tol: float, rng: Rng) -> None:
    """Set the verdict so far, and where to look next, if anywhere."""
    bundle = one.bundle
    while not bundle.has_ridge:
        balance = bundle.balance(tol)
        passes = balance.residual <= tol
        one.slack = tolerated_slopes(tol, balance.slope, balance.multipliers) if passes else None
        contradictions = bundle.contradictions(one.slack)
        if contradictions.any() and passes:
            _measure_curvature(gradients, bundle, contradictions)
            contradictions = bundle.contradictions(one.slack)
        if not contradictions.any():
            break
        bundle.drop(contradictions)
    one.balance = one.wanted = None
    if bundle.has_ridge or np.isnan(bundle.values).any():
        return
    allowed = bundle.allowed(bundle.offsets, one.slack)[1]
    excess = np.nan_to_num(bundle.misses(bundle.offsets, bundle.values) / allowed).max(axis=1)
    if tol < balance.residual < np.inf:
        direction = -balance.gradient
    elif excess.max() > 1:
        direction = bundle.offsets[excess.argmax()]
    else:
        direction = None
    if direction is None or balance.residual > tol:
        one.balance = balance
    if direction is not None and one.farther <= FARTHER:
        one.wanted = _beside(gradients, one, direction, rng)


def _measure_curvature(gradients: Gradients, bundle: Bundle, contradictions: Array) -> None:
    """Along the longest offset with a contradiction, as the samples may have shown far less."""
    if gradients.budget.remaining >= 2:
        row = (norm(bundle.offsets) * contradictions.any(axis=1)).argmax()
        offset, X = bundle.offsets[row], bundle.point.X.repeat(2, axis=0)
        twice, thrice = values_at(gradients, X, np.outer([2, 3], offset))
        bundle.note_bend(offset, abs(bundle.values[row] - 2 * twice + thrice) / 2)
