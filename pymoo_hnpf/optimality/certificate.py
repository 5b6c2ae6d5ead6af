"""Certificates: feasible, stationary within a tolerance, on gradients checked at that point."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..arrays import Array, Rows, running_mean
from ..evaluation.given import confirmed
from ..evaluation.gradients import Gradients, Mode
from ..evaluation.gradients import probe as probes
from .bundle import Bundle
from .kinks import FEWEST_STEPS, Examination, examine_kinks
from .scrutiny import VALUES_PER_BATCH, Candidates, needs_thorough_look, thorough_steps, unexplained
from .singular import with_singular_held
from .stationarity import MULTIPLIER_PRICE, Stationarity, stationarity

COST = probes.COST + 1  # and one step off the bounds
MINOR_SHARE = (
    1e-2  # of the largest weighted gradient; an output with less does not set a point's kind
)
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
    rng: np.random.Generator,
    hints: Array | None = None,
    cheaply: bool = True,
) -> Verdicts:
    """Verdicts on points with known Jacobians, at about `COST` evaluations each where smooth.

    All that goes beyond that is spent only as far as the budget allows. `hints` may hold a point
    across a kink that has been evaluated. See `needs_thorough_look` for `cheaply`.
    """
    outputs, side = gradients.function.outputs, bound_sides(gradients, X)
    hints = np.full(X.shape, np.nan) if hints is None else hints
    points = Candidates(X, Y, J, side, np.zeros(side.shape, dtype=bool), hints)
    verdicts = Verdicts.unchecked(len(X), outputs.n_obj)
    verdicts.status[:] = Status.NOT_SMOOTH
    rows, had_ridges = np.flatnonzero(np.isfinite(J).all(axis=(1, 2))), gradients.has_ridges
    if len(rows):
        verdicts[rows] = _judge(gradients, points[rows], tol, rng, cheaply)
    if gradients.has_ridges and not had_ridges:  # the others may have passed by luck
        rows = np.flatnonzero(verdicts.certified)
        verdicts[rows] = _judge_again(gradients, points[rows], tol, rng, cheaply)
    verdicts.status[~outputs.feasible(Y)] = Status.INFEASIBLE
    return verdicts


def _judge_again(
    gradients: Gradients, points: Candidates, tol: float, rng: np.random.Generator, cheaply: bool
) -> Verdicts:
    verdicts = Verdicts.unchecked(len(points), gradients.function.outputs.n_obj)
    if len(rows := gradients.function.affordable(np.arange(len(points)), COST)):
        verdicts[rows] = _judge(gradients, points[rows], tol, rng, cheaply)
    return verdicts


def _judge(
    gradients: Gradients, points: Candidates, tol: float, rng: np.random.Generator, cheaply: bool
) -> Verdicts:
    """First as smooth points, then against values nearby, and where that fails as kinks."""
    function, k = gradients.function, gradients.function.outputs.n_obj
    seen = probes.probe(function, gradients.noise, points.X, points.Y, points.J, rng)
    with function.sparing(len(points)):
        smooth = stationarity(gradients, points, seen, tol)
    feasible, is_sound = function.outputs.feasible(points.Y), np.asarray(seen.sound.all(axis=1))
    passed = np.flatnonzero((smooth.residual <= tol) & feasible)
    missed, unpaid = np.zeros_like(seen.sound), np.zeros(len(points), dtype=bool)
    missed[passed], unpaid[passed] = _scrutinised(
        gradients, points[passed], smooth[passed], tol, rng, cheaply
    )
    refuted = missed.any(axis=1)

    status = np.where(smooth.residual <= tol, Status.CERTIFIED, Status.NOT_STATIONARY)
    failed = status == Status.NOT_STATIONARY
    lost = Status.NOT_SMOOTH if gradients.noise.level.any() else Status.FLAT
    status[failed & ~smooth.sizes[:, :k].any(axis=1)] = lost
    status[(failed & ~is_sound) | refuted] = Status.NOT_SMOOTH
    status[failed & seen.wrong.any(axis=1)] = Status.WRONG_GRADIENT
    status[unpaid] = Status.UNCHECKED
    verdicts = Verdicts(status.astype(np.int8), smooth.residual, smooth.multipliers[:, :k])

    # A probe that held every variable has confirmed no value.
    doubtful = ~is_sound | refuted | ~seen.offsets.any(axis=(1, 2))
    trusted = confirmed(function, gradients.noise, points.X, points.Y, doubtful)
    verdicts.status[~trusted] = Status.UNCHECKED
    rough = (failed & ~is_sound) | refuted
    rows = np.flatnonzero(rough & feasible & trusted & ~np.isnan(seen.values).any(axis=(1, 2)))
    if gradients.kink_yield < LEAST_KINK_YIELD:
        rows = rows[refuted[rows] | (rng.random(len(rows)) < LEAST_KINK_YIELD)]
    if len(rows) and not points.held.any():
        singular = with_singular_held(gradients, points[rows])
        again = singular.held.any(axis=1)
        verdicts[rows[again]] = _judge_again(gradients, singular[again], tol, rng, cheaply)
        rows = rows[~again]
    if len(rows) and gradients.differences.order == 1:  # under noise no sides can be seen
        on_kinks = _judge_kinks(
            gradients, points[rows], seen[rows], missed[rows], smooth.sizes[rows], tol, rng, cheaply
        )
        known = np.isfinite(on_kinks.residual)
        verdicts[rows[known]] = on_kinks[known]

    rows = rows[refuted[rows] & ~verdicts.certified[rows]]
    gradients.has_ridges |= len(rows) > 0
    # A tie on a bound has misled the corrector too, and differences may do better.
    tied = points.side[rows].any(axis=1) & is_sound[rows] & (gradients.exact is not None)
    verdicts.status[rows[tied]] = Status.WRONG_GRADIENT
    verdicts.residual[~verdicts.certified & (verdicts.residual <= tol)] = np.inf
    return verdicts


def _scrutinised(
    gradients: Gradients,
    points: Candidates,
    smooth: Stationarity,
    tol: float,
    rng: np.random.Generator,
    cheaply: bool,
) -> tuple[Array, Array]:
    """The outputs that miss their linear models, and the points that the budget left untested."""
    function, count = gradients.function, thorough_steps(gradients)
    slack = tol * smooth.slope[:, None] / abs(smooth.multipliers)
    slack[smooth.multipliers == 0] = np.inf
    missed = np.zeros(slack.shape, dtype=bool)
    # The probe has held the variables on a bound, and judged each output by its own whole slope.
    rows = np.flatnonzero(((points.side != 0) & ~points.held).any(axis=1))
    missed[rows] = unexplained(gradients, points[rows], slack[rows], 1, rng)
    rows = np.flatnonzero(~missed.any(axis=1))
    force = abs(smooth.multipliers) * smooth.sizes
    kinds = np.column_stack([points.side, force > MINOR_SHARE * force.max(axis=1, keepdims=True)])
    unpaid = np.zeros(len(points), dtype=bool)
    unpaid[rows] = needs_thorough_look(gradients, kinds[rows], cheaply)
    rows = function.affordable(np.flatnonzero(unpaid), count)
    missed[rows], unpaid[rows] = (
        unexplained(gradients, points[rows], slack[rows], count, rng),
        False,
    )
    return missed, unpaid


def _judge_kinks(
    gradients: Gradients,
    points: Candidates,
    seen: probes.Probe,
    missed: Array,
    sizes: Array,
    tol: float,
    rng: np.random.Generator,
    cheaply: bool,
) -> Verdicts:
    """The residual is infinite where the sides could not be established."""
    rough, each = ~seen.sound | missed, []
    thorough = needs_thorough_look(gradients, np.column_stack([points.side, -1 * rough]), cheaply)
    # A point that one step has refuted may not pass on fewer.
    counts = np.where(
        thorough | (missed & seen.sound).any(axis=1), thorough_steps(gradients), FEWEST_STEPS
    )
    for i, count in enumerate(counts.tolist()):
        bundle = Bundle(gradients, points[[i]], rough[i], sizes[i])
        bundle.see(seen.offsets[i], seen.values[i])
        each.append(Examination(bundle, count, np.full(rough.shape[1], np.nan)))
    examine_kinks(gradients, each, tol, MULTIPLIER_PRICE * tol, rng)
    residual = np.array([one.residual for one in each])
    gradients.kink_yield = running_mean(gradients.kink_yield, np.isfinite(residual), MEMORY)
    gradients.has_ridges |= any(one.bundle.has_ridge for one in each)
    status = np.where(residual <= tol, Status.CERTIFIED, Status.NOT_STATIONARY).astype(np.int8)
    weights = np.array([one.multipliers[: gradients.function.outputs.n_obj] for one in each])
    return Verdicts(status, residual, weights)
