"""The pymoo face that HNPF and the baselines share. An `Engine` does the numerics."""

import copy
import inspect
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import NoRepair
from pymoo.core.result import Result

from ..arrays import Array
from ..checks import require
from ..error_state import as_caller, muted
from ..evaluation.function import Function
from ..evaluation.given import GivenPoints, implied_dtype, set_aside_stale, take_in
from ..evaluation.gradients import Gradients
from ..evaluation.ranges import find_ranges
from ..evaluation.sampling import FEWEST
from ..evaluation.shapes import check_shapes
from ..evaluation.variables import Variables
from ..front.point_sets import PointSets
from .asking import Answers, to_ask, told
from .changes import after_change, check_cost, has_changed
from .display import FrontOutput
from .engine import Engine, Finished
from .keywords import INSTEAD, check_keywords, check_wrapper
from .termination import (
    UntilDone,
    evaluation_budget,
    share_of_iterations,
    share_of_time,
    warn_if_slow,
)

T = TypeVar("T")
NO_FUNCTION = (
    "The problem has no _evaluate. Give it one, or step HNPF yourself with ask() and tell(), and"
    " set the values of each population in between."
)


class EngineAlgorithm(Algorithm):
    """Subclasses say in `_make_engine` which engine to run."""

    archive: Any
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
        self._seconds_per_eval, self._asked_at, self._counted = 0.0, 0.0, 0
        self._asked: Array | None = None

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
        self.function = Function(
            problem, kwargs.get("evaluator", self.evaluator), self.repair, self
        )
        if kwargs.get("termination") is None:
            kwargs["termination"] = self.termination or UntilDone()
        kwargs["verbose"] = kwargs.get("verbose", self.verbose)
        return super().setup(problem, **kwargs)

    @muted()
    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        self.n_iter = 1
        if dtype := implied_dtype(self.function, self.sampling, self.given):
            self.function.variables = Variables(problem, dtype)
        self.gradients = Gradients(self.function, self.gradient)
        if self.given:
            take_in(self.function, self.given)
        self.engine = self._make_engine(self.gradients)

    @property
    def point_sets(self) -> PointSets:
        if self._sets is None:
            with muted():
                self._sets = self.engine.point_sets()
        return self._sets

    @property
    def opt(self) -> Population | None:
        """The front so far. It is built on demand, as a `Population` costs more than the search."""
        if self._population is None and self._has_points:
            point_sets = self.point_sets
            self._population = self.function.population(
                point_sets.X, point_sets.Y, point_sets.verdicts.columns()
            )
        return self._population

    @opt.setter
    def opt(self, _: Any) -> None:
        """pymoo's base class assigns to `pop` and `opt`; here both follow from the engine."""

    pop = opt

    def run(self) -> Result:
        try:
            while self.has_next():
                self.next()
            if self._has_points:
                self._check_for_changes()
            return self.result()
        except BaseException as error:
            self._at_rest = False
            if self.problem is not None:
                error.algorithm = self  # type: ignore[attr-defined]
                error.add_note(
                    "The run is kept on this exception: error.algorithm.result() gives the front"
                    " so far, and error.algorithm.run() carries on."
                )
            raise

    def has_next(self) -> bool:
        if self.start_time is not None:
            self._set_budget()
        return super().has_next() and not (self.engine.done or self._answers.have_ceased)

    def next(self) -> None:
        self._at_rest = False
        if not self.function.is_callable:
            raise ValueError(NO_FUNCTION)
        infills = self.infill()
        if len(infills):
            start = time.perf_counter()
            try:
                with as_caller():
                    self.evaluator.eval(self.problem, infills, algorithm=self)
            finally:  # pymoo counts nothing of a batch that is interrupted
                self.evaluator.n_eval = max(self.evaluator.n_eval, self._counted + len(infills))
            each = (time.perf_counter() - start) / len(infills)
            if not self._seconds_per_eval:
                warn_if_slow(self, each)
            self._seconds_per_eval = min(each, self._seconds_per_eval or each)
        self._iterate(infills)

    def advance(self, infills: Population | None = None, **kwargs: Any) -> Any:
        if not self._has_points and self.function.is_callable and infills is not None:
            warn_if_slow(self, (time.perf_counter() - self._asked_at) / max(len(infills), 1))
        self._iterate(infills)
        return self.opt if self.has_next() else self.result()

    def _infill(self) -> Population:
        self.function.evaluator = self.evaluator
        self._set_budget()
        if not self._prepared:
            self._atomically(self._prepare)
        if self._mid_iteration:
            return Population.empty()
        if self._asked is None:
            self._asked = self._atomically(lambda: self.engine.ask())
        self._counted, self._asked_at = self.evaluator.n_eval, time.perf_counter()
        return to_ask(self.function.variables, self._asked)

    _initialize_infill = _infill

    def _set_budget(self) -> None:
        budget = evaluation_budget(self, self._seconds_per_eval)
        self.function.budget = budget - check_cost(budget) * self.function.is_callable

    def _prepare(self) -> None:
        function = self.function
        if function.is_callable:
            if function.remaining >= FEWEST:
                check_shapes(function, self.random_state)
            find_ranges(function)
        elif self.needs_function:
            raise ValueError(NO_FUNCTION)
        self._prepared = True

    def _iterate(self, infills: Population | None) -> None:
        """pymoo's `advance`, without building the `Population` that it returns."""
        self.off, self._at_rest = infills, False
        self._set_budget()
        unanswered = False
        if not self._mid_iteration:
            if infills is None or self._asked is None:
                raise ValueError(
                    "tell() needs the evaluated population from ask(): tell(infills=pop)."
                )
            with muted():
                X, Y, n_new = told(self.function, self._asked, infills, self._counted)
            self._answers = self._answers.after_tell(self._asked, X, n_new)
            unanswered = len(self._asked) > 0 and len(X) == 0
            used = max(share_of_time(self), share_of_iterations(self))
            self._atomically(lambda: self.engine.tell(X, Y, used))
            self._asked, self._has_points, self._mid_iteration = None, True, True
        while self._mid_iteration:
            self._mid_iteration = self._atomically(lambda: self.engine.step())
            if len(self.function.contradictions):
                self._start_again()
            if share_of_time(self) >= 1:
                break
        idle = unanswered and self.evaluator.n_eval == self._counted
        self._answers = self._answers.after_round(idle)
        if self.engine.done or self._answers.have_ceased:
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
            self._check_for_changes()
            self.finalize()

    def _start_again(self) -> None:
        """From the run's own evaluations, since all that it has learned rests on stale values."""
        self.gradients = Gradients(self.function, self.gradient)
        self.engine, self._mid_iteration = self._make_engine(self.gradients), False
        with muted():
            set_aside_stale(self.function)
        self._asked = self._atomically(lambda: self.engine.ask())

    def _check_for_changes(self) -> None:
        """Once for each state of the run, out of the evaluations that were set aside for it."""
        if not self._checked and self.function.is_callable:
            self.function.budget = evaluation_budget(self, self._seconds_per_eval)
            with muted():
                self._changed = self._changed or has_changed(self.gradients, self.point_sets)
                if self._changed:
                    self._sets = after_change(self.gradients, self.point_sets)
                    for point in () if self.archive is None else self.archive:
                        point.set("certified", False)
            self._checked, self._population, self._result = True, None, None
            self._set_budget()

    def _atomically(self, action: Callable[[], T]) -> T:
        """Run `action`, or leave the run as it was if it is interrupted.

        The parts replace their attributes and never edit them, so references are snapshot enough.
        """
        parts = self.engine, self.gradients, self.function
        before = [vars(part).copy() for part in parts]
        draws = self.random_state.bit_generator.state
        self._sets = self._population = self._result = None
        self._checked = False
        try:
            with muted():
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
        entry.function, entry.gradients = copy.copy(self.function), copy.copy(self.gradients)
        entry.function.evaluator, entry.gradients.function = entry.evaluator, entry.function
        entry.data, entry.history = copy.deepcopy(self.data), []
        entry.function.forget()
        entry._checked = True
        entry.callback = entry.display = entry._population = entry._result = None
        return entry

    def _check_if_certified(self) -> None:
        """After an exception the problem may be in no state to be called."""
        if self._at_rest and self.point_sets.verdicts.certified.any():
            self._check_for_changes()
