"""The one adapter between pymoo's `Algorithm` and a `Study`.

It has pymoo's side of a run: setup, terminations, the display, callbacks, the archive and the
history. All else is the study's.
"""

import copy
import inspect
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import NoRepair
from pymoo.core.result import Result

from .arrays import Array, Rng
from .checks import require
from .derivatives.selection import Gradients
from .display import FrontOutput
from .engines.engine import Engine, Inheritance, Plan
from .error_state import muted
from .evaluation.given import implied_dtype
from .evaluation.oracle import Oracle
from .evaluation.populations import population_of, to_ask
from .evaluation.runner import Runner
from .keywords import INSTEAD, MEANT, check_keywords, check_wrapper
from .result.result import FrontResult
from .storage.contents import ResultData
from .study.limits import Limits, UntilDone
from .study.study import Stage, Study
from .tables.sources import Source
from .task import Declared, InTurn, Outputs, PymooOperator, Space
from .trials.twins import keys_of

KEPT = (
    "The run is kept on this exception: error.algorithm.result() gives the front so far, and"
    " error.algorithm.run() carries on."
)
UNSAVED = "Some trials are only in memory. error.algorithm.save() writes them once that is mended."
NOT_ASKED = "tell() needs the evaluated population from ask(): tell(infills=pop)."
NO_STUDY = "Call setup(problem) first. An entry of the history cannot go on."


class StudyAlgorithm(Algorithm):
    """A subclass says in `_make_engine` which engine to run."""

    archive: Any
    random_state: Rng
    start_time: Any
    study: Study | None = None
    given: Source | None = None
    declared = Declared()
    _snapshot: ResultData | None = None  # An entry of the history has this in place of a study.
    _front: Population | None = None
    _result: FrontResult | None = None

    def __init__(
        self, gradient: str, tol: float, sampling: Any, repair: Any = None, **kwargs: Any
    ) -> None:
        check_keywords(type(self).__name__, kwargs)
        require("repair", repair, repair is None or callable(repair), "a pymoo Repair or None")
        super().__init__(**{"output": FrontOutput(), **kwargs})
        self.gradient, self.tol, self.sampling = gradient, tol, sampling
        self.repair = None if isinstance(repair, NoRepair) else repair

    def _make_engine(self, gradients: Gradients, inheritance: Inheritance) -> Engine:
        raise NotImplementedError

    def _make_study(self, space: Space, own: Outputs, repair: PymooOperator | None) -> Study:
        runner = Runner(self.problem, space, self.evaluator, self)
        plan = Plan(
            space,
            own,
            replace(self.declared, repair=repair),
            self._make_engine,
            self.gradient,
            self.tol,
        )
        return Study(Oracle(plan.task(), runner), plan, Limits(self), self.random_state, None)

    def setup(self, problem: Problem, **kwargs: Any) -> Self:
        own = set(inspect.signature(type(self).__init__).parameters) - {"self", "kwargs"}
        if misplaced := sorted(set(kwargs) & own):
            raise TypeError(
                f"{misplaced[0]!r} is an option of {type(self).__name__}(...); pass it there."
            )
        check_wrapper(self)
        check_keywords("minimize()", set(kwargs) & {*INSTEAD, *MEANT})
        if kwargs.get("termination") is None:
            kwargs["termination"] = self.termination or UntilDone()
        kwargs["verbose"] = kwargs.get("verbose", self.verbose)
        return super().setup(problem, **kwargs)

    @muted()
    def _setup(self, problem: Problem, **kwargs: Any) -> None:
        space, own, self.n_iter = Space.of(problem), Outputs.of(problem), 1
        operator = self.repair
        if space.is_architecture:  # Its own correction comes last.
            operator = InTurn(operator, problem.get_repair()) if operator else problem.get_repair()
        repair = None if operator is None else PymooOperator(operator, problem, self)
        given = self.given.points if self.given else None
        if dtype := implied_dtype(problem, self.sampling, repair, given, self):
            space = Space.of(problem, dtype)
        self.study = self._make_study(space, own, repair)

    @contextmanager
    def _working(self) -> Iterator[Study]:
        if (study := self.study) is None:
            raise ValueError(NO_STUDY)
        self.start_time = time.time() if self.start_time is None else self.start_time
        study.oracle.budget.evaluator = study.oracle.runner.evaluator = self.evaluator
        try:
            with study.working():
                yield study
        except BaseException as error:
            error.algorithm = self  # type: ignore[attr-defined]
            if study.is_unsaved and UNSAVED not in getattr(error, "__notes__", ()):
                error.add_note(UNSAVED)
            raise

    def _caught_up(self) -> Study | None:
        if self.study:
            self.study.catch_up()
        return self.study

    @property
    def opt(self) -> Population | None:
        if self._snapshot and self._front is None:
            self._front = self._snapshot.points()
        return study.population if (study := self._caught_up()) else self._front

    @opt.setter
    def opt(self, _: Any) -> None:
        """pymoo's base class assigns to `pop` and `opt`; here both follow from the study."""

    pop = opt

    def has_next(self) -> bool:
        return (study := self._caught_up()) is not None and study.has_next()

    def run(self) -> Result:
        study = None
        try:
            with self._working() as study:
                study.begin_run()
                while self.has_next():
                    self._end_round(study, self._offspring(study, study.evaluate(is_running=True)))
                study.conclude()
                study.check_for_changes()
                return self.result()
        except BaseException as error:
            if study:  # A run that was refused at the start has no front to offer.
                error.add_note(KEPT)
            raise

    def next(self) -> None:
        with self._working() as study:
            self._end_round(study, self._offspring(study, study.evaluate(is_running=False)))

    def infill(self, count: int | None = None, fixed: Any = None) -> Population:
        with self._working() as study:
            X = study.ask(count, fixed)
            points = to_ask(study.oracle.task, X)
        points.set("n_gen", self.n_iter, "n_iter", self.n_iter)
        return points

    def advance(self, infills: Any = None, **kwargs: Any) -> Any:
        """Takes any pending points in any order, and points that were never asked for, as a
        `Population`, a pandas table or a table's file. A table can also correct trials."""
        with self._working() as study:
            is_unasked = not (study.plan.takes_any_point or study.has_asked)
            if is_unasked or (infills is None and study.stage is not Stage.STEPPING):
                raise ValueError(NOT_ASKED)
            source = Source.told(Population.empty() if infills is None else infills)
            if (X := study.tell(source)) is not None:
                offspring = self._offspring(study, X) if source.is_table else source.data
                self._end_round(study, offspring)
            return self.opt if self.has_next() else self.result()

    def result(self) -> FrontResult:
        study = self._caught_up()
        # After an exception the problem may be in no state to be called.
        if study and study.stage is Stage.AT_REST and study.point_sets.verdicts.certified.any():
            study.check_for_changes()
        if (data := study.data() if study else self._snapshot) is None:
            raise ValueError(NO_STUDY)
        if (res := self._result) is None or res._data is not data:
            res = self._result = FrontResult(data)
            res.problem, res.algorithm, res.data, res.pop = self.problem, self, self.data, self.pop
            res.opt = None if res.X is None else res.pop
        for point in self.archive if self.archive is not None and data.sets.changed else ():
            point.set("certified", False)
        res.start_time, res.end_time = self.start_time, time.time()
        res.exec_time = res.end_time - (self.start_time or res.end_time)
        res.archive, res.history = self.archive, self.history
        return res

    @muted()
    def _offspring(self, study: Study, X: Array) -> Population:
        """The round's points, each with its latest measurement."""
        evidence, trials = study.oracle.evidence, study.oracle.log.trials
        rows = evidence.find(X)
        if evidence.task.noisy:
            latest = dict(zip(keys_of(trials.X[evidence.measured]), evidence.measured, strict=True))
            rows = np.array([latest.get(key, -1) for key in keys_of(X)], dtype=int)
        X, rows = X[rows >= 0], rows[rows >= 0]
        columns = dict.fromkeys(("n_gen", "n_iter"), np.full(len(X), self.n_iter))
        return population_of(evidence, X, evidence.raw(rows), columns, rows)

    def _end_round(self, study: Study, offspring: Population) -> None:
        """pymoo's `advance`, without building the `Population` that it returns."""
        self.off = offspring
        study.advance()
        if study.engine.done:
            self.termination.terminate()
        if self.archive is not None:
            self.archive = self.archive.add(Population.merge(self.opt, offspring))
        self.is_initialized = True
        self.termination.update(self)
        self.display(self)
        if self.save_history:
            self.history.append(self._history_entry(study))
        self.callback(self)
        self.n_iter += 1
        study.rest()
        if not study.has_next():
            self.finalize()

    def _history_entry(self, study: Study) -> Self:
        """pymoo would deep-copy the whole search, and the problem without its worker pool."""
        entry, snapshot = copy.copy(self), study.snapshot()
        entry.evaluator, entry.termination = copy.copy(self.evaluator), copy.copy(self.termination)
        entry.data, entry.history, entry._snapshot = copy.deepcopy(self.data), [], snapshot
        entry.study = entry.callback = entry.display = entry._result = None
        # The snapshot has neither further outputs nor an infeasible point.
        entry._front = self.opt if study.oracle.log.further or not len(snapshot.sets.X) else None
        return entry
