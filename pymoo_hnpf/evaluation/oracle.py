"""The one way to the problem. Counting, the budget, repair, repeats and failures live here.

Every evaluation is a trial in the log: `submit` adds it as pending, and `complete` gives it its
values. In between, the gateway calls the problem, or its workers do, or the user does after `ask`.
Only a step knows which of its points matter most, so it cuts its batch to what is `affordable`.
"""

import copy
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseEvaluationFunction, Problem

from ..arrays import COMPARED_POINTS, Array
from ..error_state import as_caller
from ..task.added import Added, per_objective
from ..task.names import Names
from ..task.outputs import Outputs
from ..task.space import Space
from ..trials.log import (
    BREAKS_KNOWN,
    NOT_FINITE,
    Asked,
    Further,
    Origin,
    TrialLog,
    TrialState,
    distinct,
    keys_of,
    may_repeat,
)
from ..trials.penalties import find_ceilings
from ..trials.replicates import mean, replicates, typed_decimals
from .calls import Call, Out, Part, is_stock
from .populations import further_in, make_population, side_by_side
from .workers import Catch, in_process
from .workers.dispatcher import Dispatcher

# A job beside the search itself, such as the first sample, takes at most this share of the budget.
PREPARATION_SHARE = 0.1
NOT_STARTED = "not started"


class Oracle:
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
        self.space = Space(problem)
        self.names = Names.of(self.space, Outputs.of(problem))
        self.decimals: dict[int, int] = {}  # to which a lab rounds, if it has given no repair
        self.constrain()
        self.budget = np.inf
        self.batch_size: int | None = None
        self.noisy = False  # whether the user has said that a point gives other values each time
        self.catch: Catch = ()
        self.dispatcher: Dispatcher | None = None
        self.means: dict[bytes, Array] = {}  # of the points that the user has replicated
        # The rows that the search has asked for. Unlike `n_eval`, this takes in those that the log
        # answered and leaves out interrupted batches, so it can steer a run.
        self.spent = 0
        self.contradiction: str | None = None  # how the problem differs from the given values
        self.notes: tuple[str, ...] = ()
        self.plain_keys: set[str] | None = None  # the entries of `out` that a plain call sets
        self._n_counted = self.n_eval  # The evaluator also counts what the user evaluates with it.

    def constrain(self, known: Sequence[Any] = (), at_most: Any = None) -> None:
        """Before the first trial. From here on, Y has columns for what is `added`."""
        self.added, self.region = Added.none(Outputs.of(self.problem)), None
        if at_most is not None:
            caps = per_objective("at_most", at_most, self.problem.n_obj)
            self.added = replace(self.added, caps=caps)
        if known:
            from ..task.known import KnownConstraints
            from ..task.region import Region

            self.region = Region(KnownConstraints(known, self.space), self.repaired)
            self.added = replace(self.added, known=self.region.known)
        self.outputs = self.added.outputs
        self.log = self.empty_log()
        self.ceilings = np.full(self.outputs.size, np.inf)  # from which on a value is a penalty

    def empty_log(self) -> TrialLog:
        log = TrialLog(self.space.n_var, self.outputs.size)
        log.own_columns = self.added.is_own
        return log

    def name_of(self, column: int) -> str:
        """Of a column of Y that is no cap, for a message."""
        added = self.added
        if added.known and not added.is_own[column]:
            return added.known.titles[int(np.searchsorted(added.known_columns, column))]
        return self.names.in_messages(int(added.is_own[:column].sum()))

    def report(self, note: str) -> None:
        """Now as a warning, and later in the result's message."""
        self.notes += (note,) * (note not in self.notes)
        warnings.warn(note, stacklevel=2)

    def view(self, outputs: Outputs) -> "Oracle":
        """For a model of the problem, which has other outputs and evaluates nothing."""
        view = copy.copy(self)
        view.outputs, view.repair, view.decimals = outputs, None, {}
        return view

    def adopt(self, log: TrialLog) -> None:
        """Go on from an earlier run's log, before a search has begun. Its trials count."""
        self.log, self.evaluator.n_eval = log, int(log.trials.n_eval.max(initial=0))
        self._n_counted = self.n_eval
        log.widen(self.added.extended(log.trials.X, log.trials.Y), self.added.is_own)
        done = np.flatnonzero(log.trials.state == TrialState.DONE)
        breaks = self.added.breaks_known(log.trials.Y[done])
        log.remark(np.intersect1d(log.with_reason(BREAKS_KNOWN), done[~breaks]), None)
        log.remark(done[breaks], BREAKS_KNOWN)
        self.review()

    @property
    def is_callable(self) -> bool:
        """False if the problem only declares its sizes, and all values come through `tell`."""
        hooks = "_evaluate", "_evaluate_vectorized", "_evaluate_elementwise", "do", "evaluate"
        custom = self.problem.elementwise_func is not ElementwiseEvaluationFunction
        return custom or self.has_own_evaluator or not is_stock(self.problem, *hooks)

    @property
    def is_repeatable(self) -> bool:
        """Whether the run can call the problem and get its true values, as certificates need."""
        return self.is_callable and not self.noisy

    @property
    def has_own_evaluator(self) -> bool:
        """A subclass of pymoo's `Evaluator` may evaluate in any way, so it gets every point."""
        return type(self.evaluator) is not Evaluator

    @property
    def is_exhausted(self) -> bool:
        return self.log.n_points >= self.space.n_points and not self.noisy

    @property
    def n_eval(self) -> int:
        return self.evaluator.n_eval

    @property
    def remaining(self) -> float:
        return max(0, self.budget - self.evaluator.n_eval)

    @property
    def unreserved(self) -> float:
        """What will remain when the pending trials are in."""
        return max(0, self.remaining - len(self.log.pending))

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
        """The points repaired, and brought to where the known constraints hold."""
        return self.within_known(self.repaired(X))

    def within_known(self, X: Array) -> Array:
        return X if self.region is None else self.region.nearest(X, self.repaired)

    def barred(self, X: Array) -> Array:
        return np.zeros(len(X), dtype=bool) if self.region is None else self.region.known.bar(X)

    def repaired(self, X: Array) -> Array:
        """The points moved inside the bounds, rounded where discrete, and repaired. That is all for
        the short steps that test a point, which must keep their directions."""
        X = self.space.snap(X)
        for column, decimals in self.decimals.items():
            X[:, column] = (
                X[:, column]
                .round(decimals)
                .clip(self.space.lower[column], self.space.upper[column])
            )
        if self.repair is None or len(X) == 0:
            return X
        points = Population.new(X=self.space.decode(X))
        rng = getattr(self.algorithm, "random_state", None)
        repaired = self.operate(self.repair, points, rng).get("X")
        return self.space.snap(self.space.encode(repaired, "The output of repair"))

    def operate(self, operator: Any, operand: Any, rng: np.random.Generator | None) -> Population:
        """Call a pymoo `Repair` or `Sampling` as pymoo's algorithms do."""
        with as_caller():
            return operator(self.problem, operand, algorithm=self.algorithm, random_state=rng)

    def evaluate(self, X: Array, origin: Origin = Origin.LOCAL) -> Array:
        """The outputs at repaired points. Those that the log holds are not evaluated again."""
        if self.region and (barred := self.barred(X)).any():
            from .extrapolation import extrapolated

            Y = np.empty((len(X), self.outputs.size))
            Y[~barred] = self.evaluate(X[~barred], origin)
            Y[barred] = extrapolated(self, self.region, X[barred])
            return Y
        rows = self.log.find(X)
        if rows.max(initial=-1) < 0 and not may_repeat(X):
            return self.evaluate_afresh(X, origin)
        Y, known = np.empty((len(X), self.outputs.size)), rows >= 0
        if self.log.further:  # a point that may be returned needs its further outputs back
            known &= [further is not None for further in self.log.further_at(rows)]
        Y[known] = self.values(rows[known])
        new, places = distinct(X[~known])
        Y[~known] = self.evaluate_afresh(new, origin)[places]
        self.spent += len(X) - len(new)
        return self.usable(Y)

    def evaluate_afresh(self, X: Array, origin: Origin = Origin.LOCAL) -> Array:
        """Evaluate the points, whether the log holds them or not."""
        Y = self.run(X, origin)[0]
        self.spent += len(X)
        return self.usable(Y)

    def request(self, X: Array, more: Sequence[str] = ()) -> tuple[Array, Out]:
        """The outputs as returned, and the derivatives that came with them. Asking for `more` than
        a plain call gives may change the values, so those are then kept out of the archive."""
        self.spent += len(X)
        Y, parts = self.run(X, Origin.GRADIENT if more else Origin.LOCAL, more)
        worked, out = [part for part in parts if part.reason is None], {}
        for name, count in self.added.own.counts.items():
            if all(f"d{name}" in part.out for part in worked):
                out[f"d{name}"] = slopes = np.full((len(X), count, self.space.n_var), np.inf)
                for part in worked:
                    slopes[part.places] = part.out[f"d{name}"]
        return Y, out

    def run(
        self, X: Array, origin: Origin, more: Sequence[str] = (), shapes: Outputs | None = None
    ) -> tuple[Array, list[Part]]:
        """Submit and call, batch by batch. A point outside a known inequality gets NaN, and so
        does one that was planned for but whose budget has gone to extrapolation."""
        Y, parts, wanted = np.full((len(X), self.outputs.size), np.nan), [], np.arange(len(X))
        if self.region:
            wanted = self.affordable(wanted[~self.barred(X)])
        for places in self._batches(wanted):
            rows = self.submit(X[places], origin)
            own = self._call(rows, more, shapes)
            parts += [part._replace(places=places[part.places]) for part in own]
            Y[places] = self.log.trials.Y[rows]
        if Origin.SETUP < origin < Origin.LOCAL:
            self.find_penalties()
        return Y, parts

    def _batches(self, rows: Array) -> list[Array]:
        return [rows] if self.dispatcher and len(rows) else in_process.batches(self, rows)

    def _call(
        self, rows: Array, more: Sequence[str] = (), shapes: Outputs | None = None
    ) -> list[Part]:
        if self.dispatcher:
            return self.dispatcher.call(rows, more)
        return in_process.evaluate(self, rows, more, shapes)

    def submit(self, X: Array, origin: Origin | Array, asked: Asked = Asked.NO) -> Array:
        """Add pending trials to the log, and return their rows."""
        return self.log.append(X, origin, asked)

    def complete(
        self, rows: Array, Y: Array, further: Sequence[Further] = (), reason: str | None = None
    ) -> None:
        """Give pending trials the problem's own values, and count them."""
        self._finish(rows, Y, self._count(len(rows)), further, reason or NOT_FINITE)

    def _finish(
        self, rows: Array, Y: Array, n_eval: Array, further: Sequence[Further], reason: str
    ) -> None:
        if self.added:
            Y = self.added.extended(self.log.trials.X[rows], Y)
        self.log.finish(rows, Y, n_eval, further, reason)
        if self.region:
            breaks = self.added.breaks_known(Y) & np.isfinite(Y).all(axis=1)
            self.log.remark(rows[breaks], BREAKS_KNOWN)

    def _count(self, count: int) -> Array:
        self.evaluator.n_eval, self._n_counted = self.n_eval + count, self._n_counted + count
        return np.arange(self.n_eval - count, self.n_eval) + 1

    def save_if_due(self, call_seconds: float = 0) -> None:
        if self.log.store and self.log.store.is_due(call_seconds):
            self.log.store.save(self.log)

    def new_call(self, X: Array, more: Sequence[str] = (), shapes: Outputs | None = None) -> Call:
        """pymoo's wrappers expect to be asked for all of F, G and H."""
        keys = list(dict.fromkeys([*"FGH", *self.evaluator.evaluate_values_of, *more]))
        algorithm = self.algorithm
        if self.dispatcher:  # The algorithm itself would take its whole log along to the worker.
            counts = {"n_gen": algorithm.n_iter, "n_iter": algorithm.n_iter}
            algorithm = SimpleNamespace(**counts, evaluator=SimpleNamespace(n_eval=self.n_eval))
        kwargs = {"algorithm": algorithm} if self.problem.requires_kwargs else {}
        return Call(self.problem, self.space.decode(X), keys, kwargs, shapes)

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
            points = make_population(self.space, self.added.own, X, Y, {}, further)
            with as_caller():
                self.evaluator.callback(points)

    def _values(self, out: Out) -> Array:
        return side_by_side([out[key] for key in self.added.own.counts])

    def keep(self, rows: Array, call: Call, announced: bool = True) -> None:
        """Complete the trials of the call's new parts."""
        trials = self.log.trials
        for places, out, reason in call.parts[call.n_kept :]:
            if trials.state[first := rows[places[0]]] == TrialState.PENDING:
                further = further_in(out, len(places), self.evaluator)
                self.complete(rows[places], self._values(out), further, reason)
                if reason is None and trials.origin[first] != Origin.GRADIENT:
                    self.plain_keys = set(out)
                if announced:
                    self.announce(trials.X[rows[places]], out)
            call.n_kept += 1

    def end_early(self, rows: Array, call: Call, reason: str) -> None:
        """Keep the points that finished. The others say nothing of the problem, so they are
        withdrawn and may be asked for again; those that had started are paid for."""
        try:
            call.salvage()
            self.keep(rows, call, announced=False)
        finally:
            unfinished = self.log.trials.state[rows] == TrialState.PENDING
            paid = rows[unfinished & call.started]
            self.log.withdraw(paid, reason, self._count(len(paid)))
            self.log.withdraw(rows[unfinished & ~call.started], NOT_STARTED)

    @contextmanager
    def recovering(self) -> Iterator[None]:
        """If the search is interrupted meanwhile, even within a write, the log is left in order."""
        spent = self.spent
        try:
            yield
        except BaseException as error:
            self.spent = spent
            self.stop(error)
            raise

    def stop(self, error: BaseException) -> None:
        """Leave no trial pending but those that are with the user."""
        try:
            self.log.reindex()
            if self.dispatcher:
                self.dispatcher.stop(error)
        finally:
            self.log.withdraw(self.log.pending_as(Asked.NO), NOT_STARTED)
            self.find_penalties()

    def ask(self, X: Array, origin: Origin | Array, asked: Asked) -> Array:
        """Make those points pending that are new and that the budget allows, and return them.
        Under noise, a `LOCAL` one is meant as a repeat."""
        if len(self.log.pending) == 0:
            self._n_counted = self.n_eval
        origins = np.broadcast_to(origin, len(X))
        wanted = (self.log.find(X) < 0) | (self.noisy & (origins == Origin.LOCAL))
        rows = np.unique(distinct(X)[1], return_index=True)[1]
        rows = rows[wanted[rows] & (self.find_pending(X[rows]) < 0)]
        rows = rows[: int(min(len(rows), self.unreserved))]
        self.submit(X[rows], origins[rows], asked)
        return X[rows]

    def call_pending(self) -> None:
        self.log.hand_over(self.log.pending)
        for batch in self._batches(self.log.pending):
            self._call(batch)
        self.find_penalties()

    def tell(self, X: Array, Y: Array, further: Sequence[Further]) -> Array:
        """Take in points that the user has evaluated, and return their rows. Each counts once,
        whether or not the run's evaluator has counted it."""
        self.submit(X[self.find_pending(X) < 0], Origin.TOLD)
        rows = self.find_pending(X)
        order = rows.argsort()
        self.evaluator.n_eval -= int(np.clip(self.n_eval - self._n_counted, 0, len(X)))
        self.complete(rows[order], Y[order], [further[i] for i in order])
        return rows

    def find_pending(self, X: Array) -> Array:
        """For each point the row of a pending trial there, each used once; or -1."""
        pending, rows = self.log.pending, dict[bytes, list[int]]()
        for row, key in zip(pending.tolist(), keys_of(self.log.trials.X[pending]), strict=True):
            rows.setdefault(key, []).append(row)
        return np.array([(rows.get(key) or [-1]).pop(0) for key in keys_of(X)], dtype=int)

    def take_given(self, X: Array, Y: Array, further: Sequence[Further]) -> Array:
        """Add trials that cost the run nothing, and return their rows."""
        rows = self.submit(X, Origin.GIVEN)
        self._finish(rows, Y, 0 * rows, further, NOT_FINITE)
        return rows

    def find_penalties(self) -> None:
        """Only among scattered points, since an honest value recurs between close ones."""
        Y = self.log.trials.Y[self.log.archive(scattered=True)[-COMPARED_POINTS:]]
        self.ceilings = np.minimum(self.ceilings, find_ceilings(self.usable(Y), self.outputs.n_obj))

    def review(self) -> None:
        """After the user's values have come or gone."""
        self.find_penalties()
        if self.repair is None and not self.is_callable:
            self.decimals = typed_decimals(self.log, self.space)
        trials = self.log.trials
        groups = {} if self.noisy else replicates(self.log, ~np.isnan(self.usable(trials.Y)[:, 0]))
        self.means = {keys_of(trials.X[rows])[0]: mean(trials.Y[rows]) for rows in groups.values()}

    def values(self, rows: Array) -> Array:
        """Y at rows of the archive, with the means of replicates."""
        trials = self.log.trials
        Y = trials.Y[rows]
        for i, key in enumerate(keys_of(trials.X[rows]) if self.means else ()):
            Y[i] = self.means.get(key, Y[i])
        return Y

    def known(self, scattered: bool = False) -> tuple[Array, Array]:
        """X and the usable Y of the log's archive."""
        trials, rows = self.log.trials, self.log.archive(scattered)
        return trials.X[rows], self.usable(self.values(rows))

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

    def population(
        self, X: Array, Y: Array, columns: dict[str, Array], rows: Array | None = None
    ) -> Population:
        """Individuals that carry the given columns, and the further outputs of the log's `rows` or
        else of the archive."""
        log = self.log
        further = log.further_at(log.find(X) if rows is None else rows) if log.further else ()
        Y = self.added.own_part(Y)
        return make_population(self.space, self.added.own, X, Y, columns, further)
