"""The one place from which the problem is called, so that every row is counted."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymoo.gradient
from autograd.tracer import getval
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..arrays import Array
from .outputs import Outputs
from .penalties import find_ceilings
from .variables import Variables

REMEMBERED = 1000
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
        self.n_unusable = self.wasted = 0
        self.extras: dict[bytes, dict[str, Any]] = {}

    @property
    def remaining(self) -> float:
        return max(0, self.budget - self.evaluator.n_eval)

    @property
    def spent(self) -> int:
        """The evaluations without those of interrupted batches, which must not steer the run."""
        return self.evaluator.n_eval - self.wasted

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
        return operator(self.problem, operand, algorithm=self.algorithm, random_state=rng)

    def __call__(self, X: Array) -> Array:
        if len(X) == 0:
            return np.empty((0, self.outputs.size))
        if type(self.evaluator) is Evaluator:
            return self.record(X, self.request(X))
        # A subclass may evaluate in its own way, so it gets the Population that it expects.
        points = Population.new(X=self.variables.decode(X))
        with guarded():
            self.evaluator.eval(self.problem, points, algorithm=self.algorithm)
        return self.read(X, points)

    def request(self, X: Array, more: Sequence[str] = ()) -> dict[str, Any]:
        """The problem's `out` dict."""
        self.count(X)
        with guarded():
            return self.problem.evaluate(
                self.variables.decode(X),
                return_values_of=list(dict.fromkeys([*self.values_of, *more])),
                return_as_dictionary=True,
                **self.kwargs,
            )

    def count(self, X: Array) -> None:
        self.evaluator.n_eval += len(X)

    def record(self, X: Array, out: dict[str, Any]) -> Array:
        """Y from the `out` dict of a plain call, whose additional entries are kept."""
        extra = {key: _per_point(out[key], len(X)) for key in self._extra_keys(out)}
        for i, x in enumerate(X if extra else ()):
            self.extras[x.tobytes()] = {key: value[i] for key, value in extra.items()}
        return self.discard_unusable(self.announce(X, out))

    def announce(self, X: Array, out: dict[str, Any]) -> Array:
        """Y from an `out` dict, after showing the batch to the evaluator's callback."""
        Y = _side_by_side([out[key] for key in self.outputs.counts])
        if self.evaluator.callback:
            extra = {key: _per_point(out[key], len(X)) for key in self._extra_keys(out)}
            self.evaluator.callback(self.population(X, Y, extra))
        return Y

    def show(self, X: Array, raw: dict[str, Any]) -> None:
        """Tell the callbacks of a call that did not go through the problem's `evaluate`."""
        if self.problem.callback is None and not self.evaluator.callback:
            return
        formatted = self.problem._format_dict(raw, len(X), self.values_of)
        out = {key: np.array(value) for key, value in formatted.items()}
        if self.problem.callback is not None:
            self.problem.callback(self.variables.decode(X), out)
        self.announce(X, out)

    def _extra_keys(self, keys: Iterable[str]) -> set[str]:
        """Derivatives are large, so they are kept only if the evaluator asks for them."""
        return set(keys) - set("FGH") - (DERIVATIVE_KEYS - set(self.values_of))

    def read(self, X: Array, points: Population) -> Array:
        """Y from a `Population` that was evaluated, and counted, elsewhere."""
        columns = [points.get(key) for key in self.outputs.counts]
        if sum(column.size for column in columns) != len(X) * self.outputs.size:
            raise ValueError(
                "The population has not been evaluated; call"
                " algorithm.evaluator.eval(problem, pop) before tell()."
            )
        for x, point in zip(X, points, strict=True):
            if keys := self._extra_keys(point.evaluated):
                self.extras[x.tobytes()] = {key: point.get(key) for key in keys}
        return self.discard_unusable(_side_by_side(columns))

    def discard_unusable(self, Y: Array) -> Array:
        bad = ~((Y < self.ceilings) & (Y > -np.inf)).all(axis=1)
        self.n_unusable += int(bad.sum())
        Y[bad] = np.nan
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
        """Forget the additional entries of `out` for all other points."""
        keys = (x.tobytes() for x in X)
        self.extras = {key: self.extras[key] for key in keys if key in self.extras}

    def population(self, X: Array, Y: Array, columns: dict[str, Array]) -> Population:
        """Individuals that carry the given columns and any additional entries of `out`."""
        points = make_population(self.outputs, self.variables.decode(X), Y, columns)
        if self.extras:
            for x, point in zip(X, points, strict=True):
                for key, value in self.extras.get(x.tobytes(), {}).items():
                    point.set(key, value)
                    point.evaluated.add(key)
        return points

    def check_shapes(self, X: Array) -> None:
        """Look at what `_evaluate` writes, before pymoo reshapes it. Uses a few rows of `X`."""
        inner = self.problem
        while type(inner).do is not Problem.do and hasattr(inner, "__object__"):
            inner = inner.__object__
        if type(inner).do is not Problem.do or type(inner).evaluate is not Problem.evaluate:
            return
        if type(self.evaluator) is not Evaluator:
            return
        outputs = Outputs.of(inner)
        # A count that equals no declared one tells rows from columns.
        rows = 1 if inner.elementwise else min({2, 3, 4, 5} - set(outputs.counts.values()))
        X = X[np.arange(rows) % len(X)]
        self.count(X)
        out: dict[str, Any] = {}
        with guarded():
            if inner.elementwise:
                one = inner.elementwise_func(inner, (), self.kwargs)
                out = next(iter(inner.elementwise_runner(one, self.variables.decode(X))))
            else:
                out = dict.fromkeys(self.values_of)
                inner._evaluate_vectorized(self.variables.decode(X), out, **self.kwargs)
        outputs.check(out, None if inner.elementwise else rows)
        if inner is self.problem:
            self.show(X, as_batch(out) if inner.elementwise else out)


def as_batch(out: dict[str, Any]) -> dict[str, Any]:
    """What an elementwise problem set for one point, as a batch of one."""
    return {key: np.array([value]) for key, value in out.items() if value is not None}


def _per_point(value: Any, count: int) -> Any:
    """As in a `Population`, a single value stands for every point."""
    return value if np.ndim(value) else [np.asarray(value)[()]] * count


def _side_by_side(blocks: list[Array]) -> Array:
    Y = np.column_stack(blocks)
    if Y.dtype == object:  # pymoo's gradient wrapper can leave its tracers in the outputs
        Y = np.frompyfunc(getval, 1, 1)(Y)
    return Y.astype(float, copy=False)


def make_population(outputs: Outputs, X: Array, Y: Array, columns: dict[str, Array]) -> Population:
    """Evaluated individuals for decoded points, several times faster than `Population.new`."""
    config, Y = Individual.default_config(), Y.copy()
    points = np.empty(len(X), dtype=object)
    for i, row in enumerate(zip(X, *outputs.split(Y), outputs.total_violation(Y), strict=True)):
        point = points[i] = Individual(config)
        point.X, point.F, point.G, point.H, point.CV = row
        point.evaluated = {"F", "G", "H"}
        point.data = {name: column[i] for name, column in columns.items()}
    return points.view(Population)


@contextmanager
def guarded() -> Iterator[None]:
    """Restore pymoo's gradient backend, which its own wrappers leave changed when they raise.

    Floating-point warnings are muted because their results are counted as unusable points.
    """
    backend = pymoo.gradient.active_backend
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        pymoo.gradient.active_backend = backend
