"""Chooses a source of Jacobians, verifies it, and replaces it when it fails."""

import warnings

import numpy as np
from pymoo.core.evaluator import Evaluator

from ..arrays import EPS, Array
from . import noise as noise_module
from .differences import Differences
from .function import Function
from .noise import Noise, measure_noise
from .probe import COST as PROBE_COST
from .probe import ON_BOUND, SLOPE_TOLERANCE, probe
from .supplied import Supplied, Unavailable
from .traced import Traced

SOURCES = ("auto", "supplied", "torch", "autograd", "finite-difference")
PROBES = 5
NUDGE = 1e-12


class Gradients:
    """Jacobians J[point, output, free variable], with the variables measured in widths.

    `obstacle` says why there are none, when there are none.
    """

    def __init__(self, function: Function, choice: str = "auto") -> None:
        self.function, self.choice = function, choice
        self.noise = Noise(np.zeros(function.outputs.size), EPS)
        self.differences = Differences(function)
        self.exact: Supplied | Traced | None = None
        self.obstacle: str | None = "the run ended before gradients were derived"
        self.stepped = False
        self.steep_bounds = np.zeros(len(function.variables.free), dtype=bool)
        self.notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return (self.exact or self.differences).name

    @property
    def cost(self) -> int:
        """Evaluations for one point's outputs and Jacobian."""
        return 1 if self.exact else 1 + self.differences.cost

    @property
    def dear(self) -> bool:
        """Whether a Jacobian costs so much that speculative starts do not pay."""
        return self.cost > 5

    def calibrate(self, X: Array, Y: Array, rng: np.random.Generator) -> None:
        """Choose the source, given a varied sample of usable points."""
        function, variables = self.function, self.function.variables
        if len(variables.free) == 0:
            self.obstacle = "the problem has no continuous variable"
            return
        if function.remaining < 2 * (noise_module.COST + 5 * PROBES):
            self.obstacle = "the budget is too small to derive gradients"
            return
        inner = np.argsort(self._on_bound(X).sum(axis=1), kind="stable")[:PROBES]
        low, high = np.quantile(Y, [0.05, 0.95], axis=0)
        self.spread = high - low
        self.noise = measure_noise(function, X[inner], self.spread, rng)
        self.differences = Differences(function, self.noise.relative)
        if self.noise.drowns_gradients:
            self.obstacle = f"noise of {self.noise.relative:.0e} of the range drowns the gradients"
            return
        self.exact = self._first_sound_source(X[inner], Y[inner], rng)
        self.obstacle = None
        if function.remaining < 10 * self.cost:
            self.obstacle = "the budget is too small for finite differences"
        else:
            self._look_for_steps(X, Y, inner[:2])

    def evaluate(self, X: Array) -> tuple[Array, Array | None]:
        """Outputs, with their Jacobians if those come at no further cost.

        A Jacobian that is not finite, as that of √x at 0, is replaced by the one a hair away.
        """
        if self.exact is None or len(X) == 0:
            return self.function(X), None
        # Where that is known to be needed, it rides along in the same batch.
        steep = np.flatnonzero((self._on_bound(X) & self.steep_bounds).any(axis=1))
        steep = steep[: int(min(len(steep), max(0, self.function.remaining - len(X))))]
        batch = np.concatenate([X, self._nudged(X[steep])]) if len(steep) else X
        try:
            Y, J = self._exact(self.exact, batch)
        except Unavailable as failure:
            return self._after_failed_trace(batch, failure)[: len(X)], None
        J[steep] = np.where(np.isfinite(J[steep]), J[steep], J[len(X) :])
        return Y[: len(X)], self._mend(X, Y[: len(X)], J[: len(X)])

    def jacobians(self, X: Array, Y: Array) -> Array:
        """Jacobians at usable points whose outputs are known; NaN beyond the budget."""
        J = np.full((*Y.shape, len(self.function.variables.free)), np.nan)
        if self.exact and 0 < len(X) <= self.function.remaining:
            exact = self.evaluate(X)[1]
            if exact is not None:
                return exact
        count = int(min(len(X), self.function.remaining / self.differences.cost))
        if count:
            J[:count] = self.differences(X[:count], Y[:count])
        return J

    def distrust(self, x: Array, y: Array, J: Array, rng: np.random.Generator) -> bool:
        """Go on with finite differences if the suspect `J` at `x` is really wrong."""
        if self.exact is None or not self._is_wrong(self.exact, x, y, J, rng):
            return False
        self.exact = None
        return True

    def _first_sound_source(
        self, X: Array, Y: Array, rng: np.random.Generator
    ) -> Supplied | Traced | None:
        kinds = {"auto": (Supplied, Traced), "autograd": (Traced,), "finite-difference": ()}
        for kind in kinds.get(self.choice, (Supplied,)):
            try:
                if type(self.function.evaluator) is not Evaluator and self.choice == "auto":
                    raise Unavailable("a custom evaluator does the evaluating")
                source = kind(self.function)
                if self.choice == "torch" and source.name != "torch":
                    raise Unavailable("the problem is not a TorchProblem")
                if self._verify(source, X, Y, rng):
                    return source
            except Unavailable as failure:
                if self.choice != "auto":
                    raise ValueError(
                        f'gradient="{self.choice}" does not work on this problem: {failure}. Use'
                        ' gradient="auto" or "finite-difference".'
                    ) from failure
        return None

    def _verify(
        self, source: Supplied | Traced, X: Array, Y: Array, rng: np.random.Generator
    ) -> bool:
        values, J = self._exact(source, X)
        absent = (J == np.inf).all(axis=(0, 2))  # how pymoo fills what the problem did not set
        if absent.any():
            key = self.function.outputs.name(int(absent.argmax()))[0]
            if not absent.all():
                self.notes += (f"The supplied gradients were not used, as d{key} is missing.",)
            raise Unavailable(f'it does not set out["d{key}"]')
        if not (abs(values - Y) <= 1e-9 * abs(Y).max(axis=0) + self.noise.error(Y)).all():
            raise Unavailable("its values change when it is differentiated")
        finite = np.isfinite(J).all(axis=(1, 2))
        if not finite.any():
            raise Unavailable("its gradients are not finite")
        X, Y, J = X[finite], Y[finite], J[finite]
        wrong = probe(self.function, self.noise, X, Y, J, rng).wrong.any(axis=1)
        return not any(self._is_wrong(source, X[i], Y[i], J[i], rng) for i in np.flatnonzero(wrong))

    def _exact(self, source: Supplied | Traced, X: Array) -> tuple[Array, Array]:
        Y, J = source(X)
        variables = self.function.variables
        with np.errstate(all="ignore"):
            return Y, variables.free_part(J * variables.width)

    def _on_bound(self, X: Array) -> Array:
        return np.minimum(*self.function.variables.room(X)) <= ON_BOUND

    def _nudged(self, X: Array) -> Array:
        variables = self.function.variables
        below, above = variables.room(X)
        return self.function.legal(variables.move(X, np.where(above > below, NUDGE, -NUDGE)))

    def _mend(self, X: Array, Y: Array, J: Array) -> Array:
        broken = np.flatnonzero(~np.isfinite(J.sum(axis=(1, 2))) & ~np.isnan(Y[:, 0]))
        if self.exact and 0 < len(broken) <= self.function.remaining:
            infinite = np.isinf(J[broken]).any(axis=1) & self._on_bound(X[broken])
            self.steep_bounds = self.steep_bounds | infinite.any(axis=0)
            try:
                J[broken] = self._exact(self.exact, self._nudged(X[broken]))[1]
            except Unavailable:
                return J
            broken = broken[~np.isfinite(J[broken]).all(axis=(1, 2))]
        if 0 < len(broken) * self.differences.cost <= self.function.remaining:
            J[broken] = self.differences(X[broken], Y[broken])
        return J

    def _after_failed_trace(self, X: Array, failure: Unavailable) -> Array:
        """Tell the user's own exceptions from those that only tracing causes."""
        assert self.exact is not None
        suspect = X[failure.row :][:1] if self.function.problem.elementwise else X
        count = int(min(len(X), max(0, self.function.remaining - len(suspect))))
        Y = np.full((len(X), self.function.outputs.size), np.nan)
        Y[:count] = self.function(X[:count])
        try:
            self.exact(suspect)
        except Unavailable:
            self.notes += (f"Tracing failed during the run ({failure}); differences took over.",)
            self.exact = None
            return Y
        raise failure.__cause__ or failure  # it came and went, so the trace did not cause it

    def _is_wrong(
        self, source: Supplied | Traced, x: Array, y: Array, J: Array, rng: np.random.Generator
    ) -> bool:
        """Confirm and report a suspicion. Beside a kink, differences are no better."""
        function, variables = self.function, self.function.variables
        if function.repair is not None or function.remaining < self.differences.cost + PROBE_COST:
            return True  # gradients of the function alone need not fit the repaired function
        measured = self.differences(x[None], y[None])
        seen = probe(function, self.noise, x[None], y[None], measured, rng)[0]
        # Differences are off by their step times the curvature, and by rounding over their step.
        step = self.differences.step
        doubt = 10 * (
            step**self.differences.order * (seen.curvature + 100 * self.spread)
            + self.noise.error(y) / step
        )
        size = np.maximum(abs(J), abs(measured[0])).max(axis=1, keepdims=True)
        error = np.nan_to_num((abs(J - measured[0]) - doubt[:, None]) / size) * seen.sound[:, None]
        if error.max() < 5 * SLOPE_TOLERANCE:
            return False
        i, j = np.unravel_index(error.argmax(), error.shape)
        key, index = function.outputs.name(int(i))
        width = variables.width[variables.free[j]]
        note = (
            f"The {source.name} gradients disagree with the function and were replaced:"
            f" d{key}[{index}, {variables.free[j]}] is {J[i, j] / width:.6g} where finite"
            f" differences give {measured[0, i, j] / width:.6g}."
        )
        self.notes += (note,)
        if isinstance(source, Supplied) or self.choice != "auto":
            at = np.array2string(x, threshold=8, precision=6)
            warnings.warn(f"{note} This is at x = {at}.", stacklevel=2)
        return True

    def _look_for_steps(self, X: Array, Y: Array, rows: Array) -> None:
        """Notice variables with no slope that do matter, as under rounding or in a tree model."""
        free = self.function.variables.free
        flat = free[(self.jacobians(X[rows], Y[rows]) == 0).all(axis=(0, 1))]
        if len(flat) == 0 or self.function.remaining < 10 * self.cost:
            return
        swapped = np.repeat(X[rows[:1]], min(len(X), PROBES), axis=0)
        swapped[:, flat] = X[-len(swapped) :, flat]
        swapped = self.function.legal(swapped)
        values = self.function(swapped)
        changed = (abs(values - Y[rows[0]]) > self.noise.error(values)).any(axis=1)
        if changed.any():
            slopes = self.jacobians(swapped[changed], values[changed])
            self.stepped = bool((slopes[:, :, np.isin(free, flat)] == 0).all())
        if self.stepped and len(flat) == len(free):
            self.obstacle = "the function is made of plateaus, where gradients are zero"
