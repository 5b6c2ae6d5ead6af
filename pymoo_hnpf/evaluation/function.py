"""The one place from which the problem is called, so that every row is counted and kept."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseEvaluationFunction, Problem

from ..arrays import Array
from ..error_state import as_caller
from .archive import GIVEN, Archive, Evaluations, keys_of
from .outputs import Outputs
from .penalties import find_ceilings
from .populations import make_population, outputs_of, per_point, side_by_side, with_extras
from .variables import Variables

REMEMBERED = 1000  # varied points among which penalties are looked for
MOST_EXTRAS = 5000  # points whose additional outputs are all kept, as those can be large
HOOKS = ("_evaluate", "_evaluate_vectorized", "_evaluate_elementwise", "do", "evaluate")
DERIVATIVE_KEYS = {"dF", "dG", "dH"}


class Function:
    """Maps legal points X to outputs Y = [F | G | H]. An unusable point's row is all NaN."""

    def __init__(
        self,
        problem: Problem,
        evaluator: Evaluator | None = None,
        repair: Any = None,
        algorithm: Any = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a pymoo Problem; got {type(problem).__name__}.")
        self.problem = problem
        self.evaluator = evaluator or Evaluator()
        self.repair = repair
        self.algorithm = algorithm
        self.variables = Variables(problem)
        self.outputs = Outputs.of(problem)
        self.budget = np.inf
        self.ceilings = np.full(self.outputs.size, np.inf)
        self.varied = np.empty((0, self.outputs.size))
        self.batch_size: int | None = None
        self.archive = Archive(self.variables.n_var, self.outputs.size)
        # Given rows that the result keeps and the search does not use, and the run's own
        # evaluations that have contradicted given ones. See given.py.
        self.set_aside = self.contradictions = self.archive.rows
        self.notes: tuple[str, ...] = ()
        # All the rows asked for. Unlike the evaluator's count, this takes in those that the archive
        # answered and leaves out interrupted batches, so it can steer a run.
        self.spent = 0
        self.n_unusable, self.forgot_extras = 0, False
        self.keys: set[str] | None = None  # those that a plain call sets
        self.extras: dict[bytes, dict[str, Any]] = {}

    @property
    def remaining(self) -> float:
        return max(0, self.budget - self.evaluator.n_eval)

    @property
    def evaluations(self) -> Evaluations:
        """All that was given or evaluated, with one row for each point."""
        aside = self.set_aside
        return Evaluations.join([aside[self.archive.unseen(aside.X)], self.archive.rows])

    @property
    def is_exhausted(self) -> bool:
        return len(self.archive) >= self.variables.n_points

    @property
    def is_callable(self) -> bool:
        """False if the problem only declares its sizes, and all values come through `tell`."""
        problem = self.problem
        own = (
            name in vars(problem) or getattr(type(problem), name) is not getattr(Problem, name)
            for name in HOOKS
        )
        custom = problem.elementwise_func is not ElementwiseEvaluationFunction
        return any(own) or custom or type(self.evaluator) is not Evaluator

    @contextmanager
    def sparing(self, count: int) -> Iterator[None]:
        """Meanwhile, that many evaluations are kept for what must follow."""
        budget, self.budget = self.budget, self.budget - count
        try:
            yield
        finally:
            self.budget = budget

    def affordable(self, rows: Array, cost: int = 1) -> Array:
        """As many of the rows as the budget pays for, at that cost each."""
        return rows[: int(min(len(rows), self.remaining / cost))]

    @property
    def kwargs(self) -> dict[str, Any]:
        return {"algorithm": self.algorithm} if self.problem.requires_kwargs else {}

    @property
    def values_of(self) -> list[str]:
        """What the problem is asked for. pymoo's wrappers expect all of F, G and H."""
        return list(dict.fromkeys([*"FGH", *self.evaluator.evaluate_values_of]))

    def legal(self, X: Array) -> Array:
        """The points moved inside the bounds, rounded where discrete, and repaired."""
        X = self.variables.snap(X)
        if self.repair is None or len(X) == 0:
            return X
        points = Population.new(X=self.variables.decode(X))
        rng = getattr(self.algorithm, "random_state", None)
        repaired = self.operate(self.repair, points, rng).get("X")
        return self.variables.snap(self.variables.encode(repaired, "The output of repair"))

    def operate(self, operator: Any, operand: Any, rng: np.random.Generator | None) -> Population:
        """Call a pymoo `Repair` or `Sampling` as pymoo's algorithms do."""
        with as_caller():
            return operator(self.problem, operand, algorithm=self.algorithm, random_state=rng)

    def __call__(self, X: Array) -> Array:
        """Only the points that the archive lacks are evaluated."""
        keys = keys_of(X)
        if self.archive.lacks_all(keys):
            return self.anew(X)
        rows = self.archive.find(keys)
        if self.forgot_extras:  # a point that may be returned needs them back, unless it was given
            own = np.r_[self.archive.rows.order, 0][rows] > 0
            rows[own & [key not in self.extras for key in keys]] = -1
        missing = np.flatnonzero(rows < 0)
        distinct = dict(zip([keys[i] for i in missing], missing.tolist(), strict=True))
        Y = np.empty((len(X), self.outputs.size))
        Y[rows >= 0] = self.usable(self.archive.rows.Y[rows[rows >= 0]])
        new = list(distinct.values())
        Y[new] = self.anew(X[new])
        Y[missing] = Y[[distinct[keys[i]] for i in missing]]
        self.spent += len(X) - len(new)
        return Y

    def is_given(self, X: Array) -> Array:
        """Which points have their values from `evaluated=`."""
        rows = self.archive.find(keys_of(X))
        given = rows >= 0
        given[given] = self.archive.rows.order[rows[given]] == GIVEN
        return given

    def forget(self) -> None:
        self.archive = Archive(self.variables.n_var, self.outputs.size)

    def anew(self, X: Array) -> Array:
        """Evaluate the points, whether they are known or not."""
        size = self.batch_size or max(len(X), 1)
        parts = [self._batch(X[start : start + size]) for start in range(0, len(X), size)]
        return np.concatenate([np.empty((0, self.outputs.size)), *parts])

    def _batch(self, X: Array) -> Array:
        if type(self.evaluator) is Evaluator:
            return self.record(X, self.request(X))
        # A subclass may evaluate in its own way, so it gets the Population that it expects.
        points = Population.new(X=self.variables.decode(X))
        with as_caller():
            self.evaluator.eval(self.problem, points, algorithm=self.algorithm)
        return self.read(X, points, outputs_of(self.outputs, points, "The population"))

    def request(self, X: Array, more: Sequence[str] = ()) -> dict[str, Any]:
        """The problem's `out` dict."""
        self.count(X)
        with as_caller():
            return self.problem.evaluate(
                self.variables.decode(X),
                return_values_of=list(dict.fromkeys([*self.values_of, *more])),
                return_as_dictionary=True,
                **self.kwargs,
            )

    def count(self, X: Array) -> None:
        self.evaluator.n_eval += len(X)
        self.spent += len(X)

    def record(self, X: Array, out: dict[str, Any]) -> Array:
        """Y from the `out` dict of a plain call, whose additional entries are kept."""
        self.keys = set(out)
        extra = {key: per_point(out[key], len(X)) for key in self._extra_keys(out)}
        for i, point in enumerate(keys_of(X) if extra else ()):
            self.extras[point] = {key: value[i] for key, value in extra.items()}
        return self._archived(X, self.announce(X, out))

    def read(self, X: Array, points: Population, Y: Array) -> Array:
        """Take in a `Population` that was evaluated elsewhere, whose outputs are `Y`."""
        self.keep_extras(X, points)
        self.spent += len(X)
        return self._archived(X, Y)

    def keep_extras(self, X: Array, points: Population) -> None:
        for key, point in zip(keys_of(X), points, strict=True):
            if names := self._extra_keys(point.evaluated):
                self.extras[key] = {name: point.get(name) for name in names}

    def announce(self, X: Array, out: dict[str, Any]) -> Array:
        """Y from an `out` dict, after showing the batch to the evaluator's callback."""
        Y = side_by_side([out[key] for key in self.outputs.counts])
        if self.evaluator.callback:
            extra = {key: per_point(out[key], len(X)) for key in self._extra_keys(out)}
            points = self.population(X, Y, extra)
            with as_caller():
                self.evaluator.callback(points)
        return Y

    def formatted(self, X: Array, raw: dict[str, Any]) -> dict[str, Any]:
        """What the problem's `evaluate` makes of a call's outputs, its callback included."""
        problem = self.problem
        shaped = problem._format_dict(raw, len(X), self.values_of)
        out = {key: np.array(value) for key, value in shaped.items()}
        for key in "FGH":
            out[key] = out[key].astype(float)
            if problem.replace_nan_values_by is not None:
                out[key][np.isnan(out[key])] = problem.replace_nan_values_by
        if problem.callback is not None:
            with as_caller():
                problem.callback(self.variables.decode(X), out)
        return out

    def _extra_keys(self, keys: Iterable[str]) -> set[str]:
        """Derivatives are large, so they are kept only if the evaluator asks for them."""
        return set(keys) - set("FGH") - (DERIVATIVE_KEYS - set(self.values_of))

    def _archived(self, X: Array, Y: Array) -> Array:
        self.archive.add(X, Y, np.arange(len(X)) + max(1, self.evaluator.n_eval - len(X) + 1))
        return self.discard_unusable(Y)

    def usable(self, Y: Array) -> Array:
        """A copy with NaN in the rows that hold NaN, inf or a penalty."""
        good = (Y < self.ceilings) & (Y > -np.inf)
        return Y.copy() if good.all() else np.where(good.all(axis=1, keepdims=True), Y, np.nan)

    def discard_unusable(self, Y: Array) -> Array:
        Y = self.usable(Y)
        self.n_unusable += int(np.isnan(Y[:, 0]).sum())
        return Y

    def learn_penalties(self, Y: Array) -> Array:
        """Find penalty values among these varied points and earlier ones; return `Y` without."""
        usable = ~np.isnan(Y[:, 0])
        self.varied = np.concatenate([Y[usable], self.varied[:REMEMBERED]])
        self.ceilings = np.minimum(self.ceilings, find_ceilings(self.varied, self.outputs.n_obj))
        Y = Y.copy()
        Y[usable] = self.discard_unusable(Y[usable])
        return Y

    def keep_extras_of(self, X: Array) -> None:
        """Forget the additional entries of `out` for all other points, if there are many."""
        if len(self.extras) > MOST_EXTRAS + len(X):
            self.extras = {key: self.extras[key] for key in keys_of(X) if key in self.extras}
            self.forgot_extras = True

    def population(self, X: Array, Y: Array, columns: dict[str, Array]) -> Population:
        """Individuals that carry the given columns and any additional entries of `out`."""
        points = make_population(self.variables, self.outputs, X, Y, columns)
        return with_extras(points, X, self.extras)
