"""The one way to the problem. Counting, the budget, repair, repeats and failures live here.

Every evaluation is a trial in the log: `submit` adds it as pending, and `complete` gives it its
values. In between, either the gateway calls the problem, or the user does after `ask`. Only a step
knows which of its points matter most, so it cuts its own batch to what is `affordable`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseEvaluationFunction, LoopedElementwiseEvaluation, Problem

from ..arrays import COMPARED_POINTS, Array
from ..error_state import as_caller
from .calls import Call, Out, is_stock
from .log import Further, Origin, TrialLog, TrialState, distinct, keys_of
from .outputs import Outputs
from .penalties import find_ceilings
from .populations import further_in, further_of, make_population, outputs_of, side_by_side
from .variables import Variables

# A job beside the search itself, such as the first sample, takes at most this share of the budget.
PREPARATION_SHARE = 0.1


class Gateway:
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
        self.problem, self.repair, self.algorithm = problem, repair, algorithm
        self.evaluator = evaluator or Evaluator()
        self.variables, self.outputs = Variables(problem), Outputs.of(problem)
        self.log = self.empty_log()
        self.budget = np.inf
        self.batch_size: int | None = None
        self.ceilings = np.full(self.outputs.size, np.inf)  # from which on a value is a penalty
        # The rows that the search has asked for. Unlike `n_eval`, this takes in those that the log
        # answered and leaves out interrupted batches, so it can steer a run.
        self.spent = 0
        self.contradiction: str | None = None  # how the problem differs from the given values
        self.notes: tuple[str, ...] = ()
        self.plain_keys: set[str] | None = None  # the entries of `out` that a plain call sets
        self._n_eval_at_ask = 0

    def empty_log(self) -> TrialLog:
        return TrialLog(self.variables.n_var, self.outputs.size)

    def adopt(self, log: TrialLog) -> None:
        """Go on from an earlier run's log, before a search has begun. Its trials count."""
        self.log, self.evaluator.n_eval = log, int(log.trials.n_eval.max(initial=0))
        self.find_penalties()

    @property
    def is_callable(self) -> bool:
        """False if the problem only declares its sizes, and all values come through `tell`."""
        hooks = "_evaluate", "_evaluate_vectorized", "_evaluate_elementwise", "do", "evaluate"
        custom = self.problem.elementwise_func is not ElementwiseEvaluationFunction
        return custom or self.has_own_evaluator or not is_stock(self.problem, *hooks)

    @property
    def has_own_evaluator(self) -> bool:
        """A subclass of pymoo's `Evaluator` may evaluate in any way, so it gets every point."""
        return type(self.evaluator) is not Evaluator

    @property
    def is_exhausted(self) -> bool:
        return self.log.n_points >= self.variables.n_points

    @property
    def n_eval(self) -> int:
        return self.evaluator.n_eval

    @property
    def remaining(self) -> float:
        return max(0, self.budget - self.evaluator.n_eval)

    def affordable(self, rows: Array, cost: int = 1) -> Array:
        """As many of the rows as the budget pays for, at that cost each."""
        return rows[: int(min(len(rows), self.remaining / cost))]

    @contextmanager
    def sparing(self, count: int) -> Iterator[None]:
        """Meanwhile, that many evaluations are kept for what must follow."""
        budget, self.budget = self.budget, self.budget - count
        try:
            yield
        finally:
            self.budget = budget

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

    def evaluate(self, X: Array, origin: Origin = Origin.LOCAL) -> Array:
        """The outputs at legal points. Those that the log holds are not evaluated again."""
        new = self.log.unseen(X)
        if new is X:
            return self.evaluate_afresh(X, origin)
        rows = self.log.find(X)
        Y, known = np.empty((len(X), self.outputs.size)), rows >= 0
        if self.log.further:  # a point that may be returned needs its further outputs back
            known &= [further is not None for further in self.log.further_at(rows)]
        Y[known] = self.log.trials.Y[rows[known]]
        new, places = distinct(X[~known])
        Y[~known] = self.evaluate_afresh(new, origin)[places]
        self.spent += len(X) - len(new)
        return self.usable(Y)

    def evaluate_afresh(self, X: Array, origin: Origin = Origin.LOCAL) -> Array:
        """Evaluate the points, whether the log holds them or not."""
        parts = [self.call(self.submit(batch, origin))[0] for batch in self.batches(X)]
        self.spent += len(X)
        return self.usable(np.concatenate([np.empty((0, self.outputs.size)), *parts]))

    def request(self, X: Array, more: Sequence[str] = ()) -> tuple[Array, Out]:
        """The outputs as returned, and the derivatives that came with them. Asking for `more` than
        a plain call gives may change the values, so those are then kept out of the archive."""
        origin, self.spent = Origin.GRADIENT if more else Origin.LOCAL, self.spent + len(X)
        parts = [self.call(self.submit(batch, origin), more) for batch in self.batches(X)]
        Y, outs = zip(*parts, strict=True)
        keys = [key for key in self.outputs.derivative_keys if all(key in out for out in outs)]
        return np.concatenate(Y), {key: np.concatenate([out[key] for out in outs]) for key in keys}

    def batches(self, X: Array) -> list[Array]:
        """Where we cannot see into a problem that takes its points in turn anyway, as in pymoo's
        wrappers, each point is a batch. Then an exception loses none."""
        problem, size = self.problem, self.batch_size or max(len(X), 1)
        if problem.elementwise and not (self.batch_size or self.has_own_evaluator):
            in_turn = type(problem.elementwise_runner) is LoopedElementwiseEvaluation
            in_turn &= is_stock(problem, "_evaluate_elementwise")
            size = 1 if in_turn and not is_stock(problem, "evaluate", "do") else size
        return [X[start : start + size] for start in range(0, len(X), size)]

    def submit(self, X: Array, origin: Origin) -> Array:
        """Add pending trials to the log, and return their rows."""
        return self.log.append(X, origin)

    def complete(self, rows: Array, Y: Array, further: Sequence[Further] = ()) -> None:
        """Give pending trials their values, and count them."""
        self.log.finish(rows, Y, self._count(len(rows)), further)
        scattered = Origin.SAMPLE, Origin.MODEL, Origin.EVOLUTION
        if len(rows) and self.log.trials.origin[rows[0]] in scattered:
            self.find_penalties()

    def _count(self, count: int) -> Array:
        self.evaluator.n_eval += count
        return np.arange(self.n_eval - count, self.n_eval) + 1

    def call(
        self, rows: Array, more: Sequence[str] = (), shapes: Outputs | None = None
    ) -> tuple[Array, Out]:
        """Have the problem evaluate pending trials. Whatever ends the call, none stays pending."""
        X, before = self.log.trials.X[rows], self.n_eval
        call = self.new_call(X, more)
        try:
            if self.has_own_evaluator and not more:
                call.started[:] = True
                return self._through_evaluator(rows, call.points), {}
            call.run(shapes)
            Y, out = self._complete_part(rows, call.parts[0][1]), call.parts[0][1]
        except BaseException as error:
            self._end_early(rows, call, error, before)
            raise
        self.plain_keys = self.plain_keys if more else set(out)
        self.announce(X, out)
        return Y, out

    def new_call(self, X: Array, more: Sequence[str] = ()) -> Call:
        """pymoo's wrappers expect to be asked for all of F, G and H."""
        keys = list(dict.fromkeys([*"FGH", *self.evaluator.evaluate_values_of, *more]))
        kwargs = {"algorithm": self.algorithm} if self.problem.requires_kwargs else {}
        return Call(self.problem, self.variables.decode(X), keys, kwargs)

    @contextmanager
    def paying(self, X: Array) -> Iterator[Call]:
        """For a call that is not a plain one, which the caller makes meanwhile."""
        rows, call = self.submit(X, Origin.GRADIENT), self.new_call(X)
        self.spent += len(X)
        try:
            with as_caller():
                yield call
        finally:
            self.log.withdraw(rows, "not a plain call", self._count(len(rows)))

    def announce(self, X: Array, out: Out) -> None:
        """Show a batch to the evaluator's callback."""
        if self.evaluator.callback:
            Y, further = self._values(out), further_in(out, len(X), self.evaluator)
            points = make_population(self.variables, self.outputs, X, Y, {}, further)
            with as_caller():
                self.evaluator.callback(points)

    def _values(self, out: Out) -> Array:
        return side_by_side([out[key] for key in self.outputs.counts])

    def _complete_part(self, rows: Array, out: Out) -> Array:
        Y = self._values(out)
        self.complete(rows, Y, further_in(out, len(rows), self.evaluator))
        return Y

    def _through_evaluator(self, rows: Array, points: Array) -> Array:
        population, before = Population.new(X=points), self.n_eval
        with as_caller():
            self.evaluator.eval(self.problem, population, algorithm=self.algorithm)
        Y = outputs_of(self.outputs, population, "The population")
        self.evaluator.n_eval = max(before, self.n_eval - len(rows))  # `complete` counts them
        self.complete(rows, Y, further_of(population, self.evaluator))
        return Y

    def _end_early(self, rows: Array, call: Call, error: BaseException, before: int) -> None:
        """Keep the points that finished. The others say nothing of the problem, so they are
        withdrawn and may be asked for again; those that had started are paid for."""
        state = self.log.trials.state
        self.evaluator.n_eval = before + int((state[rows] != TrialState.PENDING).sum())
        try:
            call.salvage()
            for places, out in call.parts:
                if state[rows[places[0]]] == TrialState.PENDING:
                    self._complete_part(rows[places], out)
        finally:
            paid = rows[(state[rows] == TrialState.PENDING) & call.started]
            self.log.withdraw(paid, _reason(error), self._count(len(paid)))
            self.log.withdraw(self.log.pending, "not started")

    @contextmanager
    def recovering(self) -> Iterator[None]:
        """If the search is interrupted meanwhile, even within a write, the log is left in order."""
        log, spent, first_id = self.log, self.spent, self.log.n_appended
        try:
            yield
        except BaseException:
            self.spent = spent
            log.reindex()
            log.withdraw(log.pending[log.trials.id[log.pending] >= first_id], "not started")
            raise

    def ask(self, X: Array, origin: Origin) -> Array:
        """The pending points, after adding those of `X` that are new and that the budget allows."""
        if len(self.log.pending) == 0:
            self.submit(self.affordable(self.log.unseen(X)), origin)
        self._n_eval_at_ask = self.n_eval
        return self.log.trials.X[self.log.pending]

    def call_pending(self) -> None:
        for batch in self.batches(self.log.pending):
            self.call(batch)

    def tell(self, X: Array, points: Population, origin: Origin) -> None:
        """Take in points that the user has evaluated. Pending ones that are missing are withdrawn.

        They count from the time of asking, whether or not the run's evaluator has counted them.
        """
        Y, log = outputs_of(self.outputs, points, "The population"), self.log
        self.submit(X[_pair_up(X, log.trials.X[log.pending]) < 0], origin)
        rows = log.pending[_pair_up(X, log.trials.X[log.pending])]
        order = rows.argsort()
        self.evaluator.n_eval = max(self._n_eval_at_ask, self.n_eval - len(X))
        self.complete(rows[order], Y[order], further_of(points[order], self.evaluator))
        log.withdraw(log.pending, "not told")

    def take_given(self, X: Array, Y: Array, points: Population, reasons: Array) -> None:
        """Add trials that cost the run nothing. Those with a reason are withdrawn for it."""
        rows = self.submit(X, Origin.GIVEN)
        self.log.finish(rows, Y, 0 * rows, further_of(points, self.evaluator))
        for reason in set(reasons) - {""}:
            self.log.withdraw(rows[reasons == reason], reason)
        self.find_penalties()

    def withdraw_given(self, reason: str) -> int:
        """Returns how many there were."""
        trials = self.log.trials
        is_given = trials.origin == Origin.GIVEN
        rows = np.flatnonzero(is_given & (trials.state != TrialState.WITHDRAWN))
        self.log.withdraw(rows, reason)
        return len(rows)

    def is_given(self, X: Array) -> Array:
        """Which points have their values from `evaluated=`."""
        rows = self.log.find(X)
        given = rows >= 0
        given[given] = self.log.trials.origin[rows[given]] == Origin.GIVEN
        return given

    def find_penalties(self) -> None:
        """Only among scattered points, since an honest value recurs between close ones."""
        Y = self.log.trials.Y[self.log.archive(scattered=True)[-COMPARED_POINTS:]]
        self.ceilings = np.minimum(self.ceilings, find_ceilings(self.usable(Y), self.outputs.n_obj))

    def known(self, scattered: bool = False) -> tuple[Array, Array]:
        """X and the usable Y of the log's archive."""
        trials, rows = self.log.trials, self.log.archive(scattered)
        return trials.X[rows], self.usable(trials.Y[rows])

    def usable(self, Y: Array) -> Array:
        """A copy with NaN in the rows that hold NaN, inf or a penalty."""
        good = (Y < self.ceilings) & (Y > -np.inf)
        return Y.copy() if good.all() else np.where(good.all(axis=1, keepdims=True), Y, np.nan)

    @property
    def n_unusable(self) -> int:
        """Among the plain evaluations that the run has made."""
        trials = self.log.trials
        own = (trials.state != TrialState.WITHDRAWN) & (trials.n_eval > 0)
        Y = trials.Y[own & (trials.origin != Origin.GRADIENT)]
        return int(np.isnan(self.usable(Y)[:, 0]).sum())

    def population(self, X: Array, Y: Array, columns: dict[str, Array]) -> Population:
        """Individuals that carry the given columns and their further outputs."""
        further = self.log.further_at(self.log.find(X)) if self.log.further else ()
        return make_population(self.variables, self.outputs, X, Y, columns, further)


def _pair_up(X: Array, others: Array) -> Array:
    """For each row the place of an equal one among the `others`, each used once; or -1."""
    places: dict[bytes, list[int]] = {}
    for place, key in enumerate(keys_of(others)):
        places.setdefault(key, []).append(place)
    return np.array([(places.get(key) or [-1]).pop(0) for key in keys_of(X)], dtype=int)


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
