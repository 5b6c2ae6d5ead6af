"""Certificates: feasible, stationary within a tolerance, on gradients checked at that point."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from ..arrays import VALUES_PER_BATCH, Array, Rng, Rows, combine, running_mean
from ..derivatives import Gradients, Mode, Slopes
from ..derivatives import probe as probes
from ..derivatives.supplied import Supplied
from ..task import Added, Task
from . import scrutiny
from .bundle import Bundle
from .fritz_john import ACTIVE_WITHIN
from .given_values import confirmed
from .kinks import FEWEST_STEPS, Examination, examine_kinks
from .scrutiny import Candidates, Misses
from .singular import with_singular_held
from .stationarity import stationarity

COST = probes.COST + 1  # and one step off the bounds
LEAST_KINK_YIELD = 0.1  # If fewer kinks can be certified, only this share of them is examined.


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
    Status.UNCHECKED: "[comes|come] from evolution or blending and [was|were] not checked, because"
    " the budget ran short or gradients did not help there",
    Status.INFEASIBLE: "[is|are] infeasible",
    Status.NOT_STATIONARY: "[is|are] not stationary within tol (a degenerate constraint, an edge"
    " of the usable region or a nearby kink can cause this)",
    Status.NOT_SMOOTH: "[lies|lie] in noise, on a jump or a ridge, or on a kink with too many"
    " sides",
    Status.FLAT: "[lies|lie] on a plateau",
    Status.WRONG_GRADIENT: "[has|have] gradients that disagree with the function",
}
EXPLANATIONS = {
    Status.CERTIFIED: "Certified: to first order, no feasible step improves all objectives.",
    Status.UNCHECKED: "Not checked.",
    Status.INFEASIBLE: "Infeasible.",
    Status.NOT_STATIONARY: "Not certified: it is not stationary within the tolerance.",
    Status.NOT_SMOOTH: "Not certified: it lies in noise, or on a jump, a ridge or a kink.",
    Status.FLAT: "Not certified: it lies on a plateau.",
    Status.WRONG_GRADIENT: "Not certified: its gradients disagree with the function.",
}
ACTIVE_FORCE = 0.01  # An output counts at a point from this share of the largest force on.


@dataclass
class Verdicts(Rows):
    status: Array
    residual: Array
    weights: Array
    multipliers: Array  # of the constraints, in the units that go with the weights
    bound_prices: Array  # A point has None, or the multipliers of its variables' bounds.

    @property
    def certified(self) -> Array:
        return self.status == Status.CERTIFIED

    def verdicts(self) -> "Verdicts":
        """These columns alone, without those that a subclass adds."""
        return Verdicts(*(getattr(self, field.name) for field in fields(Verdicts)))

    def columns(self) -> dict[str, Array]:
        """What users see."""
        own = {"certified": self.certified, "residual": self.residual}
        return own | {"weights": self.weights, "multipliers": self.multipliers}

    def for_the_problem(self, added: Added) -> "Verdicts":
        """Without the multipliers of the added constraints."""
        own = added.is_own[added.own.n_obj :]
        return replace(self.verdicts(), multipliers=self.multipliers[:, own])

    def for_the_search(self, added: Added) -> "Verdicts":
        """The reverse, for stored ones."""
        own = added.is_own[added.own.n_obj :]
        multipliers = np.full((len(self), len(own)), np.nan)
        multipliers[:, own] = self.multipliers
        return replace(self.verdicts(), multipliers=multipliers)

    def bound_multipliers(self, n_var: int) -> Array:
        """[point, variable]: 0 off the bounds, and NaN where it is not known."""
        rows = [np.full(n_var, np.nan) if own is None else own for own in self.bound_prices]
        return np.reshape(rows, (len(self), n_var))

    @classmethod
    def of(
        cls, status: Array, residual: Array, weights: Array, multipliers: Array, of_bounds: Array
    ) -> "Verdicts":
        """The multipliers `of_bounds` may have no columns, if none is known."""
        prices = (own if len(own) else None for own in of_bounds)
        return cls(status, residual, weights, multipliers, np.fromiter(prices, object, len(status)))

    @classmethod
    def unchecked(cls, count: int, n_obj: int, n_outputs: int) -> "Verdicts":
        status = np.full(count, Status.UNCHECKED, dtype=np.int8)
        weights, multipliers = (np.full((count, n), np.nan) for n in (n_obj, n_outputs - n_obj))
        return cls(status, np.full(count, np.inf), weights, multipliers, np.full(count, None))


def outward_signs(gradients: Slopes, X: Array) -> Array:
    """-1 for a variable on its lower bound, 1 for one on its upper bound, and 0 for the rest."""
    below, above = gradients.task.space.room(X)
    return (above <= probes.ON_BOUND).astype(np.int8) - (below <= probes.ON_BOUND)


def _bound_multipliers(task: Task, points: Candidates, multipliers: Array) -> Array:
    """What the weighted objectives gain for each unit by which a variable's bound gives way."""
    space, prices = task.space, np.full(points.X.shape, np.nan)
    pushes = (-points.outward * combine(multipliers, points.J)).clip(0)
    prices[:, space.free] = np.where(points.held, np.nan, pushes)
    total = 1 + multipliers[:, task.added.cap_columns].sum(axis=1, keepdims=True)
    return np.asarray(prices / (total * space.widths_at(points.X)))


def examine(gradients: Gradients, X: Array, tol: float, rng: Rng) -> Verdicts:
    """Verdicts on legal points of which nothing is known; those past the budget stay unchecked."""
    verdicts = Verdicts.unchecked(len(X), gradients.task.outputs.n_obj, gradients.task.outputs.size)
    batch = max(1, VALUES_PER_BATCH // (gradients.task.outputs.size * X.shape[1]))
    todo = np.arange(0 if gradients.mode is Mode.NONE else len(X))
    while count := int(min(len(todo), batch, gradients.budget.remaining / (gradients.cost + COST))):
        rows, todo = todo[:count], todo[count:]
        Y, J = gradients.evaluate(X[rows])
        usable = ~np.isnan(Y[:, 0])
        verdicts.status[rows[~usable]] = Status.INFEASIBLE
        rows, Y = rows[usable], Y[usable]
        J = gradients.jacobians(X[rows], Y) if J is None else J[usable]
        verdicts[rows] = judge(gradients, X[rows], Y, J, tol, rng, cheaply=False)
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
    rng: Rng,
    hints: Array | None = None,
    cheaply: bool = True,
    guess: Array | None = None,
) -> Verdicts:
    """Verdicts on points with known Jacobians, at about `COST` evaluations each where smooth.

    All that goes beyond that is spent only as far as the budget allows. `hints` may hold a point
    across a kink that has been evaluated, and `guess` a solver's multipliers.
    See `needs_thorough_look` for `cheaply`.
    """
    outputs, outward = gradients.task.outputs, outward_signs(gradients, X)
    hints = np.full(X.shape, np.nan) if hints is None else hints
    guess = np.full(Y.shape, np.nan) if guess is None else guess
    points = Candidates(X, Y, J, outward, np.zeros(outward.shape, dtype=bool), hints, guess)
    examiner = _Examiner(gradients, tol, rng, cheaply)
    verdicts = Verdicts.unchecked(len(X), outputs.n_obj, outputs.size)
    if gradients.roughness:
        verdicts.status[:] = np.where(outputs.feasible(Y), Status.WRONG_GRADIENT, Status.INFEASIBLE)
        return verdicts
    is_finite, could_mislead = np.asarray(np.isfinite(J).all(axis=(1, 2))), gradients.can_mislead
    verdicts.status[~is_finite] = Status.NOT_SMOOTH
    near_bounds = is_finite & scrutiny.steps_onto_bounds(gradients, X).any(axis=1)
    paid = is_finite & (np.cumsum(COST * is_finite + near_bounds) <= gradients.budget.remaining)
    with gradients.budget.sparing(int(near_bounds[paid].sum())):
        verdicts[np.flatnonzero(paid)] = examiner.judge(points[paid])
        if gradients.can_mislead and not could_mislead:  # the others may have passed by luck
            rows = np.flatnonzero(verdicts.certified)
            verdicts[rows] = examiner.judge(points[rows])
    rows = np.flatnonzero(verdicts.certified)
    rows = rows[scrutiny.gains_on_bounds(gradients, points[rows], verdicts.weights[rows], tol)]
    verdicts.status[rows], verdicts.residual[rows] = Status.NOT_STATIONARY, np.inf
    verdicts.status[~outputs.feasible(Y)] = Status.INFEASIBLE
    return verdicts


@dataclass(frozen=True)
class _Examiner:
    gradients: Gradients
    tol: float
    rng: Rng
    cheaply: bool

    def judge(self, points: Candidates) -> Verdicts:
        """Those past the budget stay unchecked."""
        oracle = self.gradients.oracle
        verdicts = Verdicts.unchecked(len(points), oracle.task.outputs.n_obj, points.Y.shape[1])
        if count := int(min(len(points), oracle.budget.remaining / COST)):
            verdicts[:count] = self._judge(points[:count])
        return verdicts

    def _judge(self, points: Candidates) -> Verdicts:
        """First as smooth points, and where the values nearby say otherwise, as kinks."""
        gradients, oracle = self.gradients, self.gradients.oracle
        seen = probes.probe(oracle, gradients.noise, points.X, points.Y, points.J, self.rng)
        # An error in a few entries may cancel along the one line of a probe.
        gradients.can_mislead |= isinstance(gradients.exact, Supplied) and bool(seen.wrong.any())
        verdicts, misses, sizes = self._as_smooth(points, seen)
        if not self.cheaply:  # A run's own points end exactly on their bounds.
            self._with_near_bounds(points, seen, verdicts)
        is_sound = np.asarray(seen.sound.all(axis=1))
        # A probe that held every variable has confirmed no value.
        doubtful = ~is_sound | misses.any | ~seen.offsets.any(axis=(1, 2))
        trusted = confirmed(oracle, gradients.noise, points.X, points.Y, doubtful)
        verdicts.status[~trusted] = Status.UNCHECKED

        nonsmooth = ((verdicts.residual > self.tol) & ~is_sound) | misses.any
        nonsmooth &= trusted & oracle.task.outputs.feasible(points.Y)
        rows = np.flatnonzero(nonsmooth & ~np.isnan(seen.values).any(axis=(1, 2)))
        if gradients.kink_yield < LEAST_KINK_YIELD:
            rows = rows[misses.any[rows] | (self.rng.random(len(rows)) < LEAST_KINK_YIELD)]
        if len(rows) and not points.held.any():
            singular = with_singular_held(gradients, points[rows])
            again = singular.held.any(axis=1)
            verdicts[rows[again]], rows = self.judge(singular[again]), rows[~again]
        if len(rows) and gradients.differences.order == 1:  # under noise no sides can be seen
            on_kinks = self._as_kinks(points[rows], seen[rows], misses[rows], sizes[rows])
            known = np.isfinite(on_kinks.residual)
            verdicts[rows[known]] = on_kinks[known]
        can_difference = oracle.budget.remaining > gradients.differences.cost + COST
        if gradients.exact and can_difference:
            # A tie on a bound has misled the corrector too, and differences may do better.
            tied = (misses.any & is_sound & points.outward.any(axis=1) & ~verdicts.certified)[rows]
            verdicts.status[rows[tied]] = Status.WRONG_GRADIENT
        verdicts.residual[~verdicts.certified & (verdicts.residual <= self.tol)] = np.inf
        return verdicts

    def _with_near_bounds(self, points: Candidates, seen: probes.Probe, verdicts: Verdicts) -> None:
        """Give points that have failed another try, with the bounds that an interior-point solver
        leaves them a hair from."""
        below, above = self.gradients.task.space.room(points.X)
        near = (above <= ACTIVE_WITHIN).astype(np.int8) - (below <= ACTIVE_WITHIN)
        has_failed = verdicts.status == Status.NOT_STATIONARY
        rows = np.flatnonzero(has_failed & (near != points.outward).any(axis=1))
        if len(rows := self.gradients.budget.affordable(rows, COST)):
            again = self._as_smooth(replace(points[rows], outward=near[rows]), seen[rows])[0]
            is_better = again.certified | (again.residual > self.tol) & (
                again.residual < verdicts.residual[rows]
            )
            verdicts[rows[is_better]] = again[is_better]

    def _as_smooth(self, points: Candidates, seen: probes.Probe) -> tuple[Verdicts, Misses, Array]:
        """The verdicts, what contradicts the linear models, and the sizes of the gradients."""
        gradients, outputs = self.gradients, self.gradients.task.outputs
        with gradients.budget.sparing(len(points)):
            smooth = stationarity(gradients, points, seen, self.tol)
        failed, k = smooth.residual > self.tol, outputs.n_obj
        status = np.where(failed, Status.NOT_STATIONARY, Status.CERTIFIED).astype(np.int8)
        lost = Status.NOT_SMOOTH if gradients.noise.level.any() else Status.FLAT
        status[failed & ~smooth.sizes[:, :k].any(axis=1)] = lost
        status[failed & ~seen.sound.all(axis=1)] = Status.NOT_SMOOTH
        status[failed & seen.wrong.any(axis=1)] = Status.WRONG_GRADIENT

        rows, misses = np.flatnonzero(~failed & outputs.feasible(points.Y)), Misses.none(points)
        passed = smooth[rows]
        force = abs(passed.multipliers) * passed.sizes
        counts = force > ACTIVE_FORCE * force.max(axis=1, keepdims=True)
        kinds = np.column_stack([points.outward[rows], counts])
        slack = scrutiny.tolerated_slopes(self.tol, passed.slope[:, None], passed.multipliers)
        cheaply, rng = self.cheaply, self.rng
        misses[rows] = scrutiny.scrutinise(gradients, points[rows], slack, kinds, cheaply, rng)
        status[misses.unsettled], status[misses.any] = Status.UNCHECKED, Status.NOT_SMOOTH
        prices = gradients.task.added.split_multipliers(smooth.multipliers)
        of_bounds = _bound_multipliers(gradients.task, points, smooth.multipliers)
        return Verdicts.of(status, smooth.residual, *prices, of_bounds), misses, smooth.sizes

    def _as_kinks(
        self, points: Candidates, seen: probes.Probe, misses: Misses, sizes: Array
    ) -> Verdicts:
        """The residual is infinite where the sides could not be established."""
        gradients, nonsmooth, each = self.gradients, ~seen.sound | misses.outputs, []
        # The sign keeps these kinds apart from those of smooth points.
        kinds = np.column_stack([points.outward, -1 * nonsmooth])
        thorough = scrutiny.needs_thorough_look(gradients, kinds, self.cheaply)
        for i in range(len(points)):
            bundle = Bundle(gradients, points[[i]], nonsmooth[i], sizes[i])
            if misses.any[i]:
                bundle.see(misses.offset[[i]], misses.values[[i]])
            bundle.see(seen.offsets[i], seen.values[i])
            steps = scrutiny.thorough_steps(gradients) if thorough[i] else FEWEST_STEPS
            each.append(Examination(bundle, steps))
        examine_kinks(gradients, each, self.tol, self.rng)

        added = gradients.task.added
        verdicts = Verdicts.unchecked(len(points), added.own.n_obj, added.outputs.size)
        for i, one in enumerate(each):
            if one.balance is not None:
                verdicts.residual[i] = one.balance.residual
                prices = added.split_multipliers(one.balance.multipliers[None])
                verdicts.weights[[i]], verdicts.multipliers[[i]] = prices
        passed = verdicts.residual <= self.tol
        gradients.can_mislead |= any(one.bundle.has_ridge for one in each)
        gradients.can_mislead |= bool((misses.fell & ~passed).any())
        verdicts.status[:] = np.where(passed, Status.CERTIFIED, Status.NOT_STATIONARY)
        gradients.kink_yield = running_mean(gradients.kink_yield, np.isfinite(verdicts.residual))
        return verdicts
