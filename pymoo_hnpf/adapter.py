"""The pymoo face that HNPF and the baselines share. An `Engine` does the numerics."""

import copy
import inspect
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import NoRepair
from pymoo.core.result import Result

from .arrays import Array
from .checks import require
from .derivatives import Gradients
from .derivatives.calibration import prepare
from .display import FrontOutput
from .engines.engine import Engine, Finished
from .error_state import muted
from .evaluation.given import GivenPoints, implied_dtype, withdraw_stale
from .evaluation.oracle import Oracle
from .front.point_sets import PointSets
from .keywords import INSTEAD, check_keywords, check_wrapper
from .study.asking import Answers, take_answers, to_ask, told_points
from .study.changes import after_change, check_cost, has_changed
from .study.intake import take_in
from .study.limits import (
    UntilDone,
    evaluation_budget,
    share_of_iterations,
    share_of_time,
    warn_if_slow,
)
from .task.space import Space
from .trials.log import Asked, Origin, distinct

T = TypeVar("T")
NO_FUNCTION = (
    "The problem has no _evaluate. Give it one, or step HNPF yourself with ask() and tell(), and"
    " set the values of each population in between."
)
KEPT = (
    "The run is kept on this exception: error.algorithm.result() gives the front so far, and"
    " error.algorithm.run() carries on."
)
NOT_ASKED = "tell() needs the evaluated population from ask(): tell(infills=pop)."


class EngineAlgorithm(Algorithm):
    """Subclasses say in `_make_engine` which engine to run."""

    archive: Any
    random_state: np.random.Generator
    start_time: float
    _untold: Array  # points that the engine has yet to be told of
    needs_function = True  # False if all values may come through `tell`
    given: GivenPoints | None = None
    _answers = Answers()

    def __init__(
        self, gradient: str, tol: float, sampling: Any, repair: Any = None, **kwargs: Any
    ) -> None:
        check_keywords(type(self).__name__, kwargs)
        require("repair", repair, repair is None or callable(repair), "a pymoo Repair or None")
        self._sets: PointSets | None = None
        self._population: Population | None = None
        self._result: Any = None
        super().__init__(**{"output": FrontOutput(), **kwargs})
        self.gradient, self.tol, self.sampling = gradient, tol, sampling
        self.repair = None if isinstance(repair, NoRepair) else repair
        self._prepared = self._has_points = self._mid_iteration = False
        self._checked = self._changed = self._at_rest = False
        self._seconds_per_eval, self._asked_at = 0.0, 0.0
        self._asked: tuple[Array, Origin | Array] | None = None

    def _make_engine(self, gradients: Gradients) -> Engine:
        raise NotImplementedError

    def setup(self, problem: Problem, **kwargs: Any) -> "EngineAlgorithm":
        own = set(inspect.signature(type(self).__init__).parameters) - {"self", "kwargs"}
        if misplaced := sorted(set(kwargs) & own):
            raise TypeError(
                f"{misplaced[0]!r} is an option of {type(self).__name__}(...); pass it there."
            )
        check_wrapper(self)
        check_keywords("minimize()", set(kwargs) & set(INSTEAD))
        self.oracle = Oracle(problem, kwargs.get("evaluator", self.evaluator), self.repair, self)
        if kwargs.get("termination") is None:
            kwargs["termination"] = self.termination or UntilDone()
        kwargs["verbose"] = kwargs.get("verbose", self.verbose)
        return super().setup(problem, **kwargs)

    @muted()
    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        self.n_iter = 1
        if dtype := implied_dtype(self.oracle, self.sampling, self.given):
            self.oracle.space = Space(problem, dtype)
        self._fill_log()
        self._n_eval_at_start = self.oracle.n_eval
        self._rebuild()
        self._set_budget()  # A reopened study's result may be read before any step.

    def _fill_log(self) -> None:
        if self.given:
            take_in(self.oracle, self.given)

    @property
    def has_evaluations(self) -> bool:
        return self._has_points or (self.problem is not None and self.oracle.log.n_points > 0)

    @property
    def point_sets(self) -> PointSets:
        if self._sets is None:
            with muted():
                self._sets = self.engine.point_sets()
        return self._sets

    @property
    def opt(self) -> Population | None:
        """The front so far. It is built on demand, as a `Population` costs more than the search."""
        if self._population is None and self.has_evaluations:
            sets = self.point_sets
            columns = sets.verdicts.for_the_problem(self.oracle.added).columns()
            self._population = self.oracle.population(sets.X, sets.Y, columns)
        return self._population

    @opt.setter
    def opt(self, _: Any) -> None:
        """pymoo's base class assigns to `pop` and `opt`; here both follow from the engine."""

    pop = opt

    def run(self) -> Result:
        self._answers = replace(self._answers, empty=0)
        try:
            self._run()
            return self.result()
        except BaseException as error:
            self._at_rest = False
            if self.problem is not None:
                error.algorithm = self  # type: ignore[attr-defined]
                error.add_note(KEPT)
            raise

    def _run(self) -> None:
        while self.has_next():
            self.next()
        if self._has_points:
            self._check_for_changes()

    def has_next(self) -> bool:
        if self.start_time is not None:
            self._set_budget()
        return super().has_next() and not (self.engine.done or self._answers.have_ceased)

    def next(self) -> None:
        self._at_rest = False
        if not self.oracle.is_callable:
            raise ValueError(NO_FUNCTION)
        self.infill()  # This asks the engine for points, and makes them pending.
        oracle, start = self.oracle, time.perf_counter()
        X = oracle.log.trials.X[oracle.log.pending]
        self._expect(X)
        if len(X):
            self._atomically(oracle.call_pending)
            each = (time.perf_counter() - start) / len(X)
            self._set_pace(min(each, self._seconds_per_eval or each))
        self._iterate(self._offspring(X))

    @property
    def mean_seconds_per_eval(self) -> float:
        """By the clock, over the evaluations since this run began."""
        elapsed = time.time() - self.start_time
        return elapsed / max(1, self.oracle.n_eval - self._n_eval_at_start)

    def _set_pace(self, seconds_per_eval: float) -> None:
        if not self._seconds_per_eval:
            warn_if_slow(self, seconds_per_eval)
        self._seconds_per_eval = seconds_per_eval

    @muted()
    def _offspring(self, X: Array) -> Population:
        log, marks = self.oracle.log, ("n_gen", "n_iter")
        columns = dict.fromkeys(marks, np.full(len(X), self.n_iter))
        rows = log.find_latest(X) if self.oracle.noisy else log.find(X)
        return self.oracle.population(X, log.trials.Y[rows], columns, rows)

    def advance(self, infills: Population | None = None, **kwargs: Any) -> Any:
        if not self._mid_iteration:
            if infills is None or self._asked is None:
                raise ValueError(NOT_ASKED)
            self._take(infills)
        self._iterate(infills)
        return self.opt if self.has_next() else self.result()

    def _take(self, infills: Population) -> None:
        if self._asked_at and not self._has_points and self.oracle.is_callable:
            warn_if_slow(self, (time.perf_counter() - self._asked_at) / max(len(infills), 1))
        oracle, means = self.oracle, self.oracle.means
        with muted():
            X = told_points(oracle, infills)
        n_new = len(oracle.log.unseen(X))  # Replicates beyond those asked for are meant.
        repeats = not oracle.noisy and n_new < min(len(X), len(oracle.log.pending))
        self._expect(X)
        if self._atomically(lambda: take_answers(oracle, X, infills)) and repeats:
            self._answers = self._answers.after_repeat()
        if not all(np.array_equal(means.get(key, ()), Y) for key, Y in oracle.means.items()):
            self._rebuild()  # The search holds the earlier values of these points.

    def _expect(self, X: Array) -> None:
        """The engine will be told these points when the log has their values."""
        self._untold = np.concatenate([self._untold, X])

    def _infill(self) -> Population:
        oracle, log = self.oracle, self.oracle.log
        self._prepare()
        if self._mid_iteration:
            return Population.empty()
        if len(rows := log.pending_as(Asked.IN_A_BATCH)):  # They may be an earlier process's.
            self._asked = self._asked or (log.trials.X[rows], log.trials.origin[rows])
        else:
            self._asked = self._asked or self._atomically(self.engine.ask)
            oracle.ask(*self._asked, Asked.IN_A_BATCH)
            rows = log.pending_as(Asked.IN_A_BATCH)
        self._asked_at = time.perf_counter()
        return to_ask(oracle.space, log.trials.X[rows if len(rows) else log.pending])

    def _prepare(self) -> None:
        oracle = self.oracle
        oracle.evaluator = self.evaluator
        self._set_budget()
        if not self._prepared:
            if self.needs_function and not oracle.is_callable:
                raise ValueError(NO_FUNCTION)
            if oracle.is_callable:
                self._atomically(lambda: prepare(oracle, self.random_state))
            self._prepared = True

    _initialize_infill = _infill

    def _set_budget(self) -> None:
        budget = evaluation_budget(self, self._seconds_per_eval)
        self.oracle.budget = budget - check_cost(budget) * self.oracle.is_repeatable

    def _iterate(self, infills: Population | None) -> None:
        """pymoo's `advance`, without building the `Population` that it returns."""
        self.off, self._at_rest, oracle = infills, False, self.oracle
        self._set_budget()
        unanswered, before = False, oracle.n_eval
        if not self._mid_iteration:
            was_asked = bool(self._asked and len(self._asked[0]) + len(oracle.log.pending))
            unanswered = len(self._tell_engine()) == 0 and was_asked
            self._mid_iteration = True
        while self._mid_iteration:
            self._mid_iteration = self._atomically(self._step)
            if oracle.contradiction:  # all that the search has learned rests on stale values
                self._rebuild()
                withdraw_stale(oracle)
            if share_of_time(self) >= 1:
                break
        self._answers = self._answers.after_round(unanswered and oracle.n_eval == before)
        if self.engine.done:
            self.termination.terminate()
        if self.archive is not None:
            self.archive = self.archive.add(Population.merge(self.opt, infills))
        self.is_initialized = True
        self.termination.update(self)
        self.display(self)
        if self.save_history:
            self.history.append(self._history_entry())
        self.callback(self)
        self.n_iter += 1
        self._at_rest = True
        if not self.has_next():
            self._end()

    def _end(self) -> None:
        self._check_for_changes()
        self.finalize()

    def _tell_engine(self) -> Array:
        """Pass on the expected points that have come in, and return them."""
        oracle, X = self.oracle, self._untold
        is_answered = len(oracle.log.pending_as(Asked.IN_A_BATCH)) == 0
        if self._asked and is_answered:
            # After an interruption, the log holds the values of some points that were asked for.
            X = np.concatenate([self._asked[0], X])
        X, used = distinct(X)[0], max(share_of_time(self), share_of_iterations(self))
        told = X[oracle.log.find(X) >= 0]
        # The log holds all of them, so `evaluate` only looks the values up.
        self._atomically(lambda: self.engine.tell(told, oracle.evaluate(told), used))
        self._untold, self._has_points = X[oracle.find_pending(X) >= 0], True
        self._asked = None if is_answered else self._asked
        return told

    def _step(self) -> bool:
        """The engine's own calls leave pending points their part of the budget. If that is most of
        it, a plan for the rest would be a poor one, so the step waits."""
        reserved = len(self.oracle.log.pending)
        if reserved > self.oracle.unreserved:
            return False
        with self.oracle.sparing(reserved):
            return self.engine.step()

    def _rebuild(self) -> None:
        """Begin the search anew from the log, which is all that it needs of the past."""
        self.gradients = Gradients(self.oracle, self.gradient)
        self.engine = self._make_engine(self.gradients)
        self._asked, self._mid_iteration = None, False
        self._untold = np.empty((0, self.oracle.space.n_var))

    def _check_for_changes(self) -> None:
        """Once for each state of the run, out of the evaluations that were set aside for it."""
        self._checked |= self.oracle.noisy  # Its values change with every call.
        if not self._checked and self.oracle.is_repeatable:
            self.oracle.budget = evaluation_budget(self, self._seconds_per_eval)
            with muted(), self.oracle.sparing(len(self.oracle.log.pending)):
                self._changed = self._changed or has_changed(self.gradients, self.point_sets)
                if self._changed:
                    self._sets = after_change(self.gradients, self.point_sets)
                    for point in () if self.archive is None else self.archive:
                        point.set("certified", False)
            self._checked, self._population, self._result = True, None, None
            self._set_budget()

    def _atomically(self, action: Callable[[], T]) -> T:
        """Run `action`, or leave the search as it was if it is interrupted. The log keeps it all.

        The parts replace their attributes and never edit them, so references are snapshot enough.
        """
        parts = self.engine, self.gradients
        before = [vars(part).copy() for part in parts]
        draws = self.random_state.bit_generator.state
        self._sets = self._population = self._result = None
        self._checked = False
        try:
            with muted(), self.oracle.recovering():
                return action()
        except BaseException:
            for part, attributes in zip(parts, before, strict=True):
                part.__dict__ = attributes
            self.random_state.bit_generator.state = draws
            raise

    def _history_entry(self) -> "EngineAlgorithm":
        """pymoo would deep-copy the whole search, and the problem without its worker pool."""
        entry, (X, F) = copy.copy(self), self.point_sets.weak
        entry._sets = replace(self.point_sets, weak=(X[:0].copy(), F[:0].copy()))
        entry.engine = cast(Engine, Finished(entry._sets, self.engine.phase))
        entry.evaluator, entry.termination = copy.copy(self.evaluator), copy.copy(self.termination)
        entry.oracle, entry.gradients = copy.copy(self.oracle), copy.copy(self.gradients)
        entry.oracle.evaluator, entry.gradients.oracle = entry.evaluator, entry.oracle
        entry.data, entry.history = copy.deepcopy(self.data), []
        entry.oracle.log = self.oracle.empty_log()
        entry._checked = True
        entry.callback = entry.display = entry._result = None
        entry._population = self.opt if self.oracle.log.further else None
        return entry

    def _check_if_certified(self) -> None:
        """After an exception the problem may be in no state to be called."""
        if self._at_rest and self.point_sets.verdicts.certified.any():
            self._check_for_changes()
