"""Chooses a source of Jacobians, verifies it, and replaces it when it fails."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import EPS, Array, Rng, running_mean
from ..checks import require
from ..evaluation.oracle import Oracle
from ..evaluation.sampling import FEWEST
from ..task import Task
from ..trials import find_clipped
from . import noise as noise_module
from .differences import Differences
from .noise import measure_noise
from .probe import COST as PROBE_COST
from .probe import ON_BOUND, SLOPE_TOLERANCE, probe
from .slopes import Slopes
from .source import Mode, Obstacle, Unavailable, Unfaithful
from .supplied import Incomplete, Supplied
from .traced import Traced

SOURCES = ("auto", "supplied", "torch", "autograd", "finite-difference")
NO_GRADIENT = "none"  # Saved results tell a noisy run by this name.
PROBES = 5  # These points find gradients that are wrong in half the box in 31 runs out of 32.
EXPENSIVE_ABOVE = 5  # A Jacobian of more evaluations costs about two certificates.
CLEARLY_WRONG = 5 * SLOPE_TOLERANCE  # The differences that judge have errors of their own.
# A difference off a bound that is this many ranges steep has met a root or a jump: √x gives 8,000.
SINGULAR_SLOPE = 100
# Measuring the noise and verifying a source must leave at least half of the budget.
SMALLEST_BUDGET = 2 * (noise_module.COST + PROBES * (3 + PROBE_COST))
USUAL_RUN = 6000  # A smooth problem's default run spends about this many (docs/results.md).
ROUGH_FROM = 20  # With fewer variables, differences replace inexact gradients and certify.
ROUGHEST = 0.1  # A gradient with a larger error is a mistake, and not an approximation.
AUDIT_SHARE = 0.1  # Differences may take this share of the budget to tell the two apart.
ROUGH = (
    "The {} gradient of {} is off by about {:.1%}. It has led the search, but nothing can be"
    ' certified with it. Tighten its solver, or pass gradient="finite-difference" and a larger'
    " budget."
)
HELD = (
    "Among the variables {}, some act only in steps, as if rounded inside the function. Like"
    " discrete ones, those are held in a certificate."
)
UNCHECKABLE = (
    "The {} gradients were not used, as they cannot be checked: the values do not change over short"
    " steps, as in half precision."
)
SINGLE_PRECISION = (
    "{} is computed in float32, whose rounding hides the short steps that test a certificate."
    ' Compute in float64: in JAX with jax.config.update("jax_enable_x64", True), and in torch with'
    " model.double()."
)
MANY_DECADES = "{0!r} spans many decades. If they all matter, declare log=[{0!r}]."


def check_gradient(gradient: Any) -> None:
    is_known = isinstance(gradient, str) and gradient in SOURCES
    require("gradient", gradient, is_known, f"one of {SOURCES}")


class Gradients(Slopes):
    """The problem's own Jacobians. `obstacle` says why there are none, when there are none."""

    def __init__(self, oracle: Oracle, choice: str = "auto") -> None:
        super().__init__(oracle.task)
        self.oracle, self.budget, self.choice = oracle, oracle.budget, choice
        self.differences = Differences(oracle)
        self.exact: Supplied | Traced | None = None
        self.obstacle: Obstacle | None = Obstacle.NOT_DERIVED
        self.found: dict[type, Any] = {}
        self.kink_yield = 1.0  # the share of recent kinks whose sides could be established
        # What the certificates have learned of the problem; see optimality/scrutiny.py.
        self.can_mislead = False  # A ridge or a wrong gradient has shown that a quick look can.
        self.roughness = 0.0  # Supplied gradients that are off by this share only lead the search.
        self.usual_run = USUAL_RUN
        self.kinds_seen: frozenset[bytes] = frozenset()
        self.differenced_share = 0.0  # of recent points, those that the exact source did not serve
        self.notes: tuple[str, ...] = ()

    @property
    def task(self) -> Task:
        return self.oracle.task

    @property
    def mode(self) -> Mode:
        if self.obstacle:
            return Mode.NONE
        return Mode.EXACT if self.exact else Mode.DIFFERENCES

    @property
    def name(self) -> str:
        return NO_GRADIENT if self.task.noisy else (self.exact or self.differences).name

    @property
    def cost(self) -> int:
        """Evaluations for one point's outputs and Jacobian."""
        if isinstance(self.exact, Supplied):
            return 1 if self.exact.takes_one_call else 2
        return 1 if self.exact else 1 + self.differences.cost

    @property
    def expensive(self) -> bool:
        """Whether a Jacobian costs so much that speculative starts do not pay."""
        return self.cost > EXPENSIVE_ABOVE

    @property
    def all_exact(self) -> bool:
        return self.exact is not None and self.differenced_share < EPS

    @property
    def difference_step(self) -> float:
        return self.differences.step

    def affordable(self, rows: Array) -> Array:
        return self.budget.affordable(rows, self.cost + 1)

    def calibrate(self, X: Array, Y: Array, rng: Rng) -> None:
        """Choose the source, given a varied sample of usable points."""
        oracle, space = self.oracle, self.task.space
        if len(space.free) == 0:
            self.obstacle = Obstacle.DISCRETE
            return
        if oracle.budget.remaining < SMALLEST_BUDGET:
            self.obstacle = Obstacle.BUDGET
            return
        inner = self._inner(X)
        low, high = np.quantile(Y, [0.05, 0.95], axis=0)
        self.spread = high - low
        if known := oracle.task.added.known:  # An equality has no spread over points that keep it.
            anywhere = known(space.sample(FEWEST, np.random.default_rng(0)))
            self.spread[oracle.task.added.known_columns] = np.ptp(anywhere, axis=0)
        self.noise = measure_noise(oracle, X[inner], self.spread, rng)
        self.differences = Differences(oracle, self.noise.relative)
        if self.noise.relative > noise_module.USELESS_ABOVE:
            self.obstacle = Obstacle.NOISE
            return
        self._choose_source(X[inner], Y[inner], rng)
        self.obstacle = None
        if oracle.budget.remaining < FEWEST * self.cost:
            self.obstacle = Obstacle.BUDGET
        else:
            self._look_for_steps(X, Y, inner[:2])

    def evaluate(self, X: Array) -> tuple[Array, Array | None]:
        if self.cost > 1 or self.exact is None or len(X) == 0:
            return self.oracle.evaluate(X), None
        if isinstance(self.exact, Supplied):
            Y, J = self.exact.evaluate(X)
            return Y, self._completed(X, Y, J)
        Y = self.oracle.evaluate(X)
        usable = ~np.isnan(Y[:, 0])
        if usable.all():
            return Y, self.jacobians(X, Y)
        J = self._unknown(Y)
        J[usable] = self.jacobians(X[usable], Y[usable])
        return Y, J

    def jacobians(self, X: Array, Y: Array) -> Array:
        try:
            J = self._from_exact_source(X, Y)
        except Unfaithful as failure:
            self._give_up(f"The {self.name} gradients were replaced, as {failure}.")
            J = self._unknown(Y)
        return self._completed(X, Y, J)

    def distrust(self, x: Array, y: Array, J: Array, rng: Rng) -> bool:
        """Go on with finite differences if the suspect `J` at `x` is really wrong.

        Beside a kink, differences are no better.
        """
        if self.exact is None:
            return False
        if self.task.repair or self.budget.remaining < self.differences.cost + PROBE_COST:
            self.exact = None  # gradients of the function alone need not fit the repaired function
            return True
        if self.roughness or self._keeps_a_rough_source(x, y, J, rng):
            return False
        measured = self.differences(x[None], y[None])
        if not measured.any():
            self.notes += (UNCHECKABLE.format(self.name),)
            self.exact = None
        elif mistake := self._mistake(x, y, J, measured, rng):
            at = np.array2string(x, threshold=8, precision=6)
            self._give_up(
                f"The {self.name} gradients disagree with the function and were replaced:"
                f" {mistake} at x = {at}."
            )
        return self.exact is None

    def _keeps_a_rough_source(self, x: Array, y: Array, J: Array, rng: Rng) -> bool:
        """An adjoint that is a little off is a far better guide than differences of many calls."""
        is_dear = isinstance(self.exact, Supplied) and self.differences.cost >= ROUGH_FROM
        if not is_dear or self.budget.remaining < PROBES * PROBE_COST:
            return False
        X, Y, J = (np.array([A] * PROBES) for A in (x, y, J))
        seen = probe(self.oracle, self.noise, X, Y, J, rng)
        is_off = seen.wrong.any(axis=0) & (seen.sound.sum(axis=0) < PROBES / 2)
        errors = np.sqrt((seen.slip**2).mean(axis=0)) * is_off
        if not 0 < errors.max() < ROUGHEST:
            return False
        if self.differences.cost <= AUDIT_SHARE * self.budget.remaining:
            measured = self.differences(x[None], y[None])
            if self._mistake(x, y, J[0], measured, rng, ROUGHEST):  # such as a forgotten entry
                return False
        self.roughness, name = float(errors.max()), self.task.name_of(int(errors.argmax()))
        self.notes += (note := ROUGH.format(self.name, name, self.roughness),)
        warnings.warn(note, stacklevel=2)
        return True

    def on_precision(self) -> list[str]:
        """What to say of points that have no certificate, if float32 or a range may be why."""
        columns, task = self.noise.in_single_precision(self.oracle.evidence.raw()), self.task
        wide = np.intersect1d(task.space.many_decades, task.space.free)[: self.obstacle is None]
        notes = [SINGLE_PRECISION.format(task.name_of(int(i))) for i in columns[:1]]
        return notes + [MANY_DECADES.format(task.names.titles[j]) for j in wide]

    def clipped_outputs(self) -> Array:
        trials, Y = self.oracle.log.trials, self.oracle.evidence.raw()
        return find_clipped(self.task.space, trials.X, Y) & self.task.added.is_own

    def _unknown(self, Y: Array) -> Array:
        return np.full((*Y.shape, len(self.task.space.free)), np.nan)

    def _from_exact_source(self, X: Array, Y: Array) -> Array:
        if isinstance(self.exact, Traced) and len(X):
            self.exact, J = self.exact.jacobians(X, Y)
            return J
        J, count = self._unknown(Y), int(min(len(X), self.budget.remaining))
        if not (isinstance(self.exact, Supplied) and count):
            return J
        if len(rows := np.flatnonzero(~self.task.barred(X[:count]))):
            is_same, J[rows] = self.exact.jacobians(X[rows], Y[rows])
            self.exact = replace(self.exact, is_exact=self.exact.is_exact and is_same)
        return J

    def _completed(self, X: Array, Y: Array, J: Array) -> Array:
        """`J` with differences wherever it is not finite."""
        rows = np.flatnonzero(~np.isfinite(J.sum(axis=(1, 2))) & ~np.isnan(Y[:, 0]))
        missed = np.arange(len(X)) < len(rows)
        self.differenced_share = running_mean(self.differenced_share, missed)
        if isinstance(self.exact, Traced) and self.differenced_share > 0.5:
            self._give_up("Tracing failed at most points during the run; differences took over.")
        rows = self.budget.affordable(rows, max(self.differences.cost, 1))
        if len(rows):
            J[rows] = self.differences(X[rows], Y[rows])
        return J

    def _give_up(self, note: str) -> None:
        """Tracing is our own idea, so unless it was asked for its failure is worth no warning."""
        if isinstance(self.exact, Supplied) or self.choice != "auto":
            warnings.warn(note, stacklevel=2)
        self.exact, self.notes = None, (*self.notes, note)

    def find_sources(self, X: Array, Y: Array) -> bool:
        """Whether an exact source seems to work, for two evaluations at most."""
        row, spread = self._inner(X)[0], np.ptp(Y, axis=0)
        sources = (self._source(kind, X[row], Y[row], spread) for kind in self._kinds())
        source = next((found for found in sources if not isinstance(found, Unavailable)), None)
        # On a plateau even a tape of constants passes its first check.
        return source is not None and (not isinstance(source, Traced) or source.generalises(X, Y))

    def _inner(self, X: Array) -> Array:
        on_bound = np.minimum(*self.task.space.room(X)) <= ON_BOUND
        return np.argsort(on_bound.sum(axis=1), kind="stable")[:PROBES]

    def _kinds(self) -> tuple[type, ...]:
        if self.oracle.runner.has_own_evaluator and self.choice == "auto":
            return ()  # a custom evaluator does the evaluating
        kinds = {"auto": (Supplied, Traced), "autograd": (Traced,), "finite-difference": ()}
        return kinds.get(self.choice, (Supplied,))

    def _source(self, kind: type, x: Array, y: Array, spread: Array) -> Any:
        """The source of that kind or why there is none, remembered so as to pay only once."""
        found = self.found.get(kind)
        retry = isinstance(found, Unavailable) and not found.final and self.noise.level.any()
        if found is None or retry:
            try:
                if kind is Traced:
                    found = Traced.of(self.oracle, self.noise, x, y)
                else:
                    found = Supplied.of(self.oracle, self.noise, spread, x)
            except Unavailable as failure:
                found = failure.with_traceback(None)
            self.found = {**self.found, kind: found}
        return found

    def _choose_source(self, X: Array, Y: Array, rng: Rng) -> None:
        for kind in self._kinds():
            try:
                self._adopt(self._source(kind, X[0], Y[0], self.spread), X, Y, rng)
            except Unavailable as failure:
                self._reject(failure)
            if self.exact:
                return

    def _adopt(self, found: Any, X: Array, Y: Array, rng: Rng) -> None:
        if isinstance(found, Unavailable):
            raise found
        self.exact = replace(found, noise=self.noise)
        if isinstance(self.exact, Supplied):  # The first Jacobians below put that to the test.
            may_join = self.oracle.joint is not None and not self.oracle.runner.has_own_evaluator
            self.exact = replace(self.exact, is_exact=may_join)
        if self.choice == "torch" and self.name != "torch":
            raise Unavailable("the problem is not a TorchProblem")
        J = self._from_exact_source(X, Y)
        finite = np.isfinite(J).all(axis=(1, 2))
        if not finite.any():
            raise (Unfaithful if isinstance(found, Supplied) else Unavailable)(
                "some are not finite"
            )
        X, Y, J = X[finite], Y[finite], J[finite]
        for i in np.flatnonzero(probe(self.oracle, self.noise, X, Y, J, rng).wrong.any(axis=1)):
            self.distrust(X[i], Y[i], J[i], rng)

    def _reject(self, failure: Unavailable) -> None:
        if isinstance(failure, Unfaithful) and (self.exact or self.choice != "auto"):
            name = self.name if self.exact else self.choice
            self._give_up(f"The {name} gradients were not used, as {failure}.")
        elif self.choice != "auto":
            raise ValueError(
                f'gradient="{self.choice}" does not work on this problem: {failure}. Use'
                ' gradient="auto" or "finite-difference".'
            ) from failure
        elif isinstance(failure, Incomplete):
            self.notes += (f"The supplied gradients were not used, as {failure}.",)
        self.exact = None

    def _mistake(
        self, x: Array, y: Array, J: Array, measured: Array, rng: Rng, least: float = CLEARLY_WRONG
    ) -> str | None:
        """The entry of `J` that differences contradict most, if they contradict any."""
        oracle, space = self.oracle, self.task.space
        seen = probe(oracle, self.noise, x[None], y[None], measured, rng)[0]
        # Differences are off by their step times the curvature, and by rounding over their step.
        step = self.differences.step
        truncation = step**self.differences.order * (seen.curvature + 100 * self.spread)
        doubt = 10 * (truncation + self.noise.error(y) / step)
        on_bound = np.minimum(*space.room(x[None])) <= ON_BOUND
        singular = on_bound & (abs(measured[0]) > SINGULAR_SLOPE * self.spread[:, None])
        J, measured = np.where(singular, 0, J), np.where(singular, 0, measured)
        size = np.maximum(abs(J), abs(measured[0])).max(axis=1, keepdims=True)
        error = np.nan_to_num((abs(J - measured[0]) - doubt[:, None]) / size) * seen.sound[:, None]
        error[oracle.task.added.cap_columns] = 0  # They repeat their objectives.
        if error.max() < least:
            return None
        i, j = np.unravel_index(error.argmax(), error.shape)
        sign = -1 if i in oracle.task.added.maximized else 1
        name, width = (
            oracle.task.name_of(int(i)),
            sign * space.widths_at(x[None]).flat[space.free[j]],
        )
        entry = re.sub(r"^([FGH]\[\d+)\]$", rf"d\1, {space.free[j]}]", name)
        entry = entry if entry != name else f"the slope of {name} by x[{space.free[j]}]"
        return (
            f"{entry} is {J[i, j] / width:.6g} where finite"
            f" differences give {measured[0, i, j] / width:.6g}"
        )

    def _look_for_steps(self, X: Array, Y: Array, rows: Array) -> None:
        """Notice variables with no slope that do matter, as under rounding or in a tree model."""
        free = self.task.space.free
        flat = free[(self.jacobians(X[rows], Y[rows]) == 0).all(axis=(0, 1))]
        if len(flat) == 0 or self.budget.remaining < FEWEST * self.cost:
            return
        swapped = np.repeat(X[rows[:1]], min(len(X), PROBES), axis=0)
        swapped[:, flat] = X[-len(swapped) :, flat]
        swapped = self.task.legal(swapped)
        values = self.oracle.evaluate(swapped)
        changed = (abs(values - Y[rows[0]]) > self.noise.error(values)).any(axis=1)
        if not changed.any():
            return
        if self.jacobians(swapped[changed], values[changed])[:, :, np.isin(free, flat)].any():
            return
        if len(flat) == len(free):
            self.obstacle = Obstacle.PLATEAUS
        else:
            self.notes += (HELD.format(np.array2string(flat, threshold=10, separator=", ")),)
