"""A study: it asks its engine for points, has them evaluated, and tells the engine the values."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from pymoo.core.population import Population

from ..arrays import Array, Rng
from ..derivatives.calibration import prepare
from ..derivatives.selection import Gradients
from ..engines.engine import Inheritance, Plan
from ..error_state import muted
from ..evaluation.budget import Budget
from ..evaluation.oracle import Oracle
from ..evaluation.populations import population_of
from ..evaluation.repeats import ProblemChanged
from ..front.points import PointSets
from ..result.message import message, on_counts, on_going_on
from ..storage.contents import ResultData
from ..surrogate.noise import early_repeat
from ..tables.sources import Source
from ..task import Task, fixed_values
from ..trials import Asked, Cause, Evidence, History, Origin, TrialLog
from ..trials.equalities import fitted_to_equalities
from ..trials.twins import distinct, twins
from ..wording import counted
from . import changes
from .limits import SLOW, Limits
from .outages import forgive_a_failed_start, stop_at_an_outage
from .pipeline import Pipeline
from .problem_checks import ProblemChecks

if TYPE_CHECKING:
    from .store import StudyStore

T = TypeVar("T")
# On a budget up to this, even a quick call is saved at once. The model takes longer than a commit.
SMALL_BUDGET = 500
NO_FUNCTION = (
    "The problem has no _evaluate. Give it one, or step HNPF yourself with ask() and tell(), and"
    " set the values of each population in between."
)
ALL_HELD = (
    "The rest of the budget is held by {}. If you have told other settings instead, give up what is"
    " pending with study.withdraw(study.pending)."
)
MOST_EMPTY = 10  # This many empty answers in a row end a run (docs/reference/runs.md).
GLANCE = 0.2  # A reader waits this many seconds for a locked file, which outlasts any commit.
NOTHING_TOLD = (
    f"tell() got no point {MOST_EMPTY} times in a row, so the run ends here, until points are"
    " told again. One that is left out may be asked for again; tell NaN if it cannot be evaluated."
)
REPEATED = (
    "tell() got a point that was evaluated before, in place of one that was asked for. If you"
    " round or adjust the points, pass that step as HNPF(repair=...), and none will be repeated."
)
UNTESTED = "The problem may have changed since these values were stored; the next step tests that."


class Stage(IntEnum):
    """The life cycle. Each round has the last three. A write by another process undoes those."""

    STORED = auto()  # Nothing was added to the file, so a finished one still gives the result.
    OPEN = auto()
    PREPARED = auto()  # The outputs' shapes and the working ranges are known.
    EVALUATING = auto()  # A round is under way or was cut short, so `result()` calls nothing.
    STEPPING = auto()  # The engine has been told the round's points, and has steps left.
    AT_REST = auto()


class Study:
    """The oracle holds the task, the log and the runner. Methods that write need `working()`."""

    _inheritance = Inheritance()
    _is_working = False
    _has_repeated = False  # Whether the user has been warned of repeating a point.
    _n_empty = 0  # Nothing at all was evaluated in this many of the latest rounds.
    _asked_at = 0.0
    _batch: tuple[Array, Origin | Array] | None  # The engine has asked for these points.
    _untold: Array  # It will be told these when they have values.
    _sets: PointSets | None
    _population: Population | None
    _data: ResultData | None

    def __init__(
        self, oracle: Oracle, plan: Plan, limits: Limits, rng: Rng, store: "StudyStore | None"
    ) -> None:
        self.oracle, self.plan, self.limits, self.rng, self.store = oracle, plan, limits, rng, store
        self.stage, self.pipeline = Stage.STORED, Pipeline(oracle, limits)
        self.checks = ProblemChecks(oracle, plan, store)
        with self._claimed(), muted():
            self._load()
            has_budget = oracle.budget.n_eval < limits.most_evaluations
            self.checks.on_opening(has_budget and not self._stored_result)
            self._end_orphans()
            n_records = oracle.log.n_records
            if plan.given:
                from .intake import enter

                enter(oracle, plan.given)
                oracle.go_on_with(fitted_to_equalities(oracle.task, oracle.log.trials))
            self.stage = Stage.STORED if oracle.log.n_records == n_records else Stage.OPEN
            self._save()
        limits.n_eval_at_start = oracle.budget.n_eval
        self._restart_engine()
        self._set_budget()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Claim the file and read what others have added. Afterwards save, whatever happens."""
        if self._is_working:
            yield
            return
        with self._claimed():
            self._read_changes()
            self._is_working, before = True, (self.stage, self.oracle.log.n_records)
            n_eval = self.oracle.budget.n_eval
            try:
                self._end_orphans()
                yield
                if is_over := not self.has_next():
                    self.conclude()
                    self.oracle.runner.close()
                    self.checks.after_the_end(has_evaluated=self.oracle.budget.n_eval > n_eval)
                self._save(with_front=is_over)
            except BaseException as error:
                # A call that was refused must leave the front, and its closing check, as they were.
                is_as_before = before == (self.stage, self.oracle.log.n_records)
                if not (is_as_before and self.stage in (Stage.STORED, Stage.AT_REST)):
                    self._rescue(error)
                raise
            finally:
                self._is_working = False

    def catch_up(self) -> None:
        """Read what others have added, with no claim. A file that cannot be read is left for the
        next write to report, so that the evaluations in memory can always be had."""
        if self.store and not self._is_working:
            with suppress(OSError, ValueError), self.store.file.opened(patience=GLANCE):
                self._read_changes()

    @property
    def is_unsaved(self) -> bool:
        return self.store is not None and self.store.file.n_saved < self.oracle.log.n_records

    @property
    def has_asked(self) -> bool:
        """Whether the engine's own batch, or the rest of a round, waits for a `tell`."""
        return self._batch is not None or self.stage is Stage.STEPPING

    def has_next(self) -> bool:
        self._set_budget()
        is_spent = self.store and self.oracle.budget.n_eval >= self.limits.most_evaluations
        has_ended = self.limits.are_reached or self.engine.done or self._n_empty >= MOST_EMPTY
        return not (is_spent or has_ended or self._stored_result)

    def ask(self, count: int | None = None, fixed: Any = None) -> Array:
        """`count` new points, or the engine's own batch, which stays the same until it is told."""
        task = self.oracle.task
        within = None if fixed is None else task.fixing(fixed_values(fixed, task))
        self._check_the_problem(self.oracle.runner.is_callable, count)
        oracle, log = self.oracle, self.oracle.log
        self._prepare()
        if count:
            X = self._atomically(lambda: self._propose(count, Asked.SINGLY, within))
            if len(X) == 0 and len(log.pending) and (log.trials.origin == Origin.TOLD).any():
                warnings.warn(
                    ALL_HELD.format(counted(len(log.pending), "pending point")), stacklevel=2
                )
            return X
        if self.stage is Stage.STEPPING:
            return log.trials.X[:0]
        if len(rows := log.pending_as(Asked.IN_A_BATCH)):  # They may be an earlier process's.
            self._batch = self._batch or (log.trials.X[rows], log.trials.origin[rows])
        else:
            self._batch = self._batch or self._atomically(self.engine.ask)
            rows = _open_new(oracle, *self._batch, Asked.IN_A_BATCH)
        self._asked_at = time.perf_counter()
        return log.trials.X[rows if len(rows) else log.pending]

    def tell(self, source: Source) -> Array | None:
        """Take in the user's values, and return the points that got their first results.

        An empty answer to a batch still ends a round. None says that no round is to follow.
        """
        from .intake import enter

        self._check_the_problem(goes_on=False)
        oracle, n_records = self.oracle, self.oracle.log.n_records
        if self.stage is Stage.STEPPING and not (source.is_table or len(source.data)):
            return self._untold[:0]
        evidence, n_pending = oracle.evidence, len(oracle.log.pending)
        means, n_repeats = evidence.means, len(evidence.repeated)
        with muted():
            X, is_as_asked, corrects = enter(oracle, source)
        if oracle.log.n_records > n_records:
            self.stage = max(self.stage, Stage.OPEN)
            self._forget_views()
        if self._asked_at and self.stage < Stage.EVALUATING and oracle.runner.is_callable:
            self.limits.warn_if_slow((time.perf_counter() - self._asked_at) / max(len(X), 1))
        self._expect(X)
        # Replicates beyond the number that were asked for are meant.
        n_new = len(X) - (len(evidence.repeated) - n_repeats)
        is_excused = is_as_asked or oracle.task.noisy or self._has_repeated
        if not is_excused and n_new < min(len(X), n_pending):
            self._has_repeated = True
            warnings.warn(REPEATED, stacklevel=2)
        is_steady = all(np.array_equal(means.get(key, ()), Y) for key, Y in evidence.means.items())
        if corrects or not is_steady:
            self._restart_engine()  # The engine holds the earlier values of these points.
        oracle.save_if_due(np.inf)
        return X if len(X) or (self._batch and not source.is_table) else None

    def withdraw(self, X: Array) -> None:
        if ((rows := self.oracle.log.find_pending(X)) < 0).any():
            raise ValueError("A point to withdraw is not pending. Pass some of study.pending.")
        self.oracle.withdraw(rows, Cause.BY_THE_USER)
        self._data = None

    def begin_run(self) -> None:
        """Whoever starts a run expects answers again, and has mended what made all calls fail."""
        self._n_empty = 0
        is_resumed = self.store is not None and self.stage < Stage.EVALUATING
        if self.has_next() and forgive_a_failed_start(self.oracle, is_resumed):
            self._restart_engine()

    def evaluate(self, is_running: bool) -> Array:
        """Have the runner evaluate a round's points and any pending ones, and return them. Only a
        run is sure to come back for more, so only one that `is_running` leaves points in flight."""
        oracle = self.oracle
        self._leave_rest()
        if not oracle.runner.is_callable:
            raise ValueError(NO_FUNCTION)
        self._check_the_problem(goes_on=True)
        if oracle.runner.overlaps and self.engine.is_asking and self.stage is not Stage.STEPPING:
            return self._evaluate_overlapping(is_running)
        self.ask()
        X, start = oracle.log.trials.X[oracle.log.pending], time.perf_counter()
        self._expect(X)
        if len(X):
            self._atomically(oracle.run_pending)
            each = (time.perf_counter() - start) / len(X)
            self.limits.set_pace(min(each, self.limits.seconds_per_eval or each))
        return X

    def advance(self) -> None:
        """Tell the engine what has come in, and let it take the steps of its round."""
        oracle = self.oracle
        self._prepare()
        self._leave_rest()
        if oracle.runner.is_callable:
            self._atomically(lambda: stop_at_an_outage(oracle))
        is_unanswered, before = False, oracle.budget.n_eval
        if self.stage is not Stage.STEPPING:
            was_asked = bool(self._batch and len(self._batch[0]) + len(oracle.log.pending))
            is_unanswered = len(self._tell_engine()) == 0 and was_asked
            self.stage = Stage.STEPPING
        self._learn_of_the_problem()
        while self.stage is Stage.STEPPING:
            self.stage = Stage.STEPPING if self._atomically(self._step) else Stage.EVALUATING
            if oracle.contradiction:  # All that the engine has learned rests on stale values.
                self._restart_engine()
                change, oracle.contradiction = oracle.contradiction, None
                changes.heed(oracle, change)
            if self.limits.share_of_time >= 1:
                break
        self._n_empty = (self._n_empty + 1) * (is_unanswered and oracle.budget.n_eval == before)
        if self._n_empty >= MOST_EMPTY:
            warnings.warn(NOTHING_TOLD, stacklevel=2)

    def rest(self) -> None:
        """End the round, after the user's callbacks have seen it."""
        self.stage = Stage.AT_REST if self.stage is Stage.EVALUATING else self.stage
        if not self.has_next():
            if self.oracle.runner.is_remote:
                self._drain()
            self.check_for_changes()
        if self.store and self.limits.seconds_per_eval >= SLOW and self._is_front_outdated:
            self.store.file.save(self.oracle.evidence, self._front_writer())

    def conclude(self) -> None:
        """If the last run was cut short at its very end, the study is over without a round."""
        if self.store and self.oracle.log.n_eval and not self._stored_result:
            self.stage = max(self.stage, Stage.EVALUATING)

    def check_for_changes(self) -> None:
        """Evaluate a few points of the front again, once for each state of the engine."""
        oracle, gradients = self.oracle, self.engine.gradients
        if self.stage < Stage.EVALUATING or not oracle.is_repeatable or self.point_sets.checked:
            return
        with self.working(), muted():
            oracle.budget.limit, sets = self.limits.budget, self.point_sets
            with oracle.budget.sparing(len(oracle.log.pending)):
                self.checks.has_changed = self.checks.has_changed or changes.has_changed(
                    gradients, sets
                )
                sets = changes.after_change(gradients, sets) if self.checks.has_changed else sets
            self._forget_views()
            self._sets = replace(sets, checked=True)
            if self.checks.heed_repeats(only_early=False):
                self._restart_engine()
            self._set_budget()

    @property
    def can_lend(self) -> bool:
        return not self._is_working

    @contextmanager
    def lending(self, guest: Oracle) -> Iterator[None]:
        """Let another oracle evaluate into the log and the file, past the budget and with no change
        of the front. `pick` does so."""
        oracle, store = self.oracle, self.store
        with self._claimed(), oracle.runner.at_hand() as runner:
            self._read_changes()
            guest.runner, guest.store, guest.budget = runner, oracle.store, Budget(runner.evaluator)
            guest.resume(
                guest.task, oracle.log, oracle.evidence.rulings(np.arange(len(oracle.log)))
            )
            with store.beside_the_search(oracle) if store else nullcontext():
                try:
                    yield
                    self.checks.vouch()
                except ProblemChanged:
                    if store:
                        store.vouch_for([])
                    raise
                finally:
                    oracle.evidence.review()
                    oracle.budget.restart_at(oracle.budget.n_eval)
                    self._data = None
                    if store:
                        store.file.write(oracle.evidence)

    @property
    def point_sets(self) -> PointSets:
        if self._sets is None:
            with muted():
                sets = self.engine.point_sets()
            if self.oracle.evidence.aliases:
                sets = replace(sets, X=self.oracle.evidence.as_evaluated(sets.X))
            self._sets = (
                changes.uncertified(sets, self.oracle.task.outputs)
                if self.checks.has_changed
                else sets
            )
        return self._sets

    @property
    def population(self) -> Population | None:
        """The front so far. It is built on demand, as a `Population` costs more than the search."""
        if stored := self._stored_result:
            return stored.points()
        has_points = self.stage > Stage.PREPARED or self.oracle.evidence.n_points
        if self._population is None and has_points:
            sets = self.point_sets
            columns = sets.verdicts.for_the_problem(self.oracle.task.added).columns()
            self._population = population_of(self.oracle.evidence, sets.X, sets.Y, columns)
        return self._population

    @muted()
    def data(self) -> ResultData:
        """All that a result says of the study as it stands."""
        if self._data is None and not self._stored_result:
            sets, engine, evidence = self._returned_sets(), self.engine, self.oracle.evidence
            ending = engine.done, self.limits.are_reached, not self.plan.insists_on_measurements
            text = message(self.point_sets, engine.gradients, *ending)
            gain = engine.expected_gain() if len(evidence.log) else None
            text += (
                ""
                if gain is None or evidence.is_exhausted
                else on_going_on(gain, not self.has_next())
            )
            text += f" {UNTESTED}" * self.checks.is_edited
            classifier = engine.classifier(sets) if len(sets.X) else None
            run = classifier, engine.gradients.name, text, self.plan.tol
            is_guarded = bool(evidence.task.repair) or self.oracle.runner.is_guarded
            self._data = ResultData.of(
                evidence.task, sets, *run, History.of(evidence), is_guarded, gain
            )
        return self._stored_result or cast(ResultData, self._data)

    def snapshot(self) -> ResultData:
        """The front alone, which is small enough to keep for every round."""
        task, sets, (X, F) = self.oracle.task, self._returned_sets(), self.point_sets.weak
        text = on_counts(sets.verdicts, self.oracle.budget.n_eval)
        history = History.of(Evidence(TrialLog.empty(task), task))
        run = None, self.engine.gradients.name, text, self.plan.tol, history
        return ResultData.of(task, replace(sets, weak=(X[:0].copy(), F[:0].copy())), *run)

    def _returned_sets(self) -> PointSets:
        sets = self.point_sets
        is_feasible = self.oracle.task.added.feasible(sets.Y).any()
        if is_feasible or self.limits.algorithm.return_least_infeasible:
            return sets
        return replace(sets, X=sets.X[:0], Y=sets.Y[:0], verdicts=sets.verdicts[:0])

    @property
    def _stored_result(self) -> ResultData | None:
        store, is_untouched = self.store, self.stage is Stage.STORED
        return store.finished(self.oracle, self.limits) if store and is_untouched else None

    def _prepare(self) -> None:
        self.stage, is_callable = max(self.stage, Stage.OPEN), self.oracle.runner.is_callable
        self._set_budget()
        if self.stage is Stage.OPEN:
            if is_callable:
                self._atomically(lambda: prepare(self.oracle, self.rng, self.plan.sampling))
                with muted():
                    if self.checks.before_using_given_values():
                        self._restart_engine()
            elif not self.plan.takes_any_point:
                raise ValueError(NO_FUNCTION)
            self.stage = Stage.PREPARED

    @muted()
    def _check_the_problem(self, goes_on: bool, count: int | None = None) -> None:
        self._set_budget()
        try:
            self.checks.after_an_edit()
            if goes_on:
                self.checks.before_going_on(count)
        except ProblemChanged:
            if self.store:  # The file keeps its trials, and is tested again before any use.
                self.oracle.resume(self.oracle.task, TrialLog.empty(self.oracle.task))
                self._load()
                if not self.checks.is_edited:
                    self.store.vouch_for([])
                    self._save()
            raise

    @muted()
    def _learn_of_the_problem(self) -> None:
        """Take in what the trials show of the equalities' scales and of noise."""
        oracle = self.oracle
        if (task := fitted_to_equalities(oracle.task, oracle.log.trials)) is not oracle.task:
            oracle.go_on_with(task)
            self._restart_engine()
        self.checks.make_early_repeats(self.engine.is_asking)
        if self.checks.heed_repeats(only_early=self.engine.can_certify):
            self._restart_engine()

    def _leave_rest(self) -> None:
        self.stage = Stage.EVALUATING if self.stage is Stage.AT_REST else self.stage

    def _set_budget(self) -> None:
        budget = self.limits.budget
        self.oracle.budget.limit = budget - changes.check_cost(budget) * self.oracle.is_repeatable

    def _restart_engine(self) -> None:
        """Begin the search anew from the log, which is all that it needs of the past."""
        gradients = Gradients(self.oracle, self.plan.gradient)
        inheritance, own = self._inheritance, self.oracle.task.added.own_part
        if (points := inheritance.certified) is not None:
            holds = ~self.oracle.log.were_corrected(points.X, own(points.Y))
            inheritance = inheritance if holds.all() else Inheritance(points[holds])
        self.engine = self.plan.make_engine(gradients, inheritance)
        self.stage = Stage.EVALUATING if self.stage is Stage.STEPPING else self.stage
        self._batch, self._untold = None, self.oracle.log.trials.X[:0]
        self._forget_views()

    def _forget_views(self) -> None:
        self._sets = self._population = self._data = None

    def _propose(self, count: int, asked: Asked, within: Task | None = None) -> Array:
        oracle, X = self.oracle, self._untold[:0]
        # The first call may only finish the design, and a repair may map several points onto one.
        while len(X) < count and oracle.unreserved >= 1:
            if len(rows := _open_new(oracle, *self.engine.ask(count - len(X), within), asked)) == 0:
                break
            X = np.concatenate([X, oracle.log.trials.X[rows]])
        return X

    def _expect(self, X: Array) -> None:
        self._untold = np.concatenate([self._untold, X])

    def _tell_engine(self) -> Array:
        """Pass on the expected points that have come in, and return them."""
        oracle, X = self.oracle, self._untold
        is_answered = len(oracle.log.pending_as(Asked.IN_A_BATCH)) == 0
        if self._batch and is_answered:
            # After an interruption, the log holds the values of some points that were asked for.
            X = np.concatenate([self._batch[0], X])
        X, used = distinct(X)[0], max(self.limits.share_of_time, self.limits.share_of_rounds)
        told = X[oracle.evidence.find(X) >= 0]
        # The archive holds all of them, so `evaluate` only looks the values up.
        self._atomically(lambda: self.engine.tell(told, oracle.evaluate(told), used))
        self._untold = X[oracle.log.find_pending(X) >= 0]
        self.stage = max(self.stage, Stage.EVALUATING)
        self._batch = None if is_answered else self._batch
        return told

    def _step(self) -> bool:
        """The engine's own calls leave pending points their part of the budget. If that is most of
        it, a plan for the rest would be a poor one, so the step waits."""
        reserved = len(self.oracle.log.pending)
        if reserved > self.oracle.unreserved:
            return False
        with self.oracle.budget.sparing(reserved):
            return self.engine.step()

    def _evaluate_overlapping(self, is_running: bool) -> Array:
        """A round takes as many answers as there are workers, and refills each at once."""
        self._prepare()
        oracle, size, start = self.oracle, self.oracle.runner.size, time.perf_counter()
        self._expect(oracle.log.trials.X[oracle.log.pending])
        told = self._untold[:0]

        def propose(count: int) -> None:
            self._expect(self._propose(count, Asked.NO))

        while self.engine.is_asking and len(told) < size:
            is_busy = self._atomically(lambda: self.pipeline.turn(propose, is_running))
            if is_busy and not self.limits.seconds_per_eval:
                self.limits.set_pace((time.perf_counter() - start) / size)
            self._set_budget()
            told = np.concatenate([told, self._tell_engine()])
            if not is_busy:
                break
            # The closing check would otherwise start only when the slowest trial has ended.
            if oracle.unreserved < 1 and 0 < len(oracle.log.pending) < size:
                self.check_for_changes()
        if not (is_running and self.engine.is_asking):  # Other phases wait for all their points.
            told = np.concatenate([told, self._drain()])
        self.limits.set_pace(self.limits.mean_seconds_per_eval)
        self.stage = Stage.STEPPING
        return told

    def _drain(self) -> Array:
        if len(self.oracle.log.pending_as(Asked.NO)):
            self._atomically(self.pipeline.drain)
        return self._tell_engine() if len(self._untold) else self._untold

    def _atomically(self, action: Callable[[], T]) -> T:
        """Run `action`, or leave the engine as it was if it is interrupted. The log keeps it all.

        The parts replace their attributes and never edit them, so references are snapshot enough.
        """
        parts, budget = (self.engine, self.engine.gradients), self.oracle.budget
        before = [vars(part).copy() for part in parts]
        draws, spent = self.rng.bit_generator.state, budget.spent
        self._forget_views()
        try:
            with muted():
                return action()
        except BaseException:
            for part, attributes in zip(parts, before, strict=True):
                part.__dict__ = attributes
            self.rng.bit_generator.state, budget.spent = draws, spent
            raise

    def _claimed(self) -> AbstractContextManager:
        is_small = self.limits.most_evaluations <= SMALL_BUDGET
        return self.store.file.claimed(saves_every_call=is_small) if self.store else nullcontext()

    @muted()
    def _load(self) -> None:
        if self.store:
            self._inheritance = self.store.load(self.oracle, self.plan, self.limits)
            if n_trials := len(self.oracle.log):  # The same seed would draw the same points again.
                fresh = np.random.default_rng([int(self.rng.integers(2**32)), n_trials])
                self.rng.bit_generator.state = fresh.bit_generator.state

    def _read_changes(self) -> None:
        if self.store and self.store.file.has_changed():
            self._load()
            self._restart_engine()
            is_finished = self.store.finished(self.oracle, self.limits)
            self.stage = Stage.STORED if is_finished else min(self.stage, Stage.PREPARED)

    def _end_orphans(self) -> None:
        """Once the file is ours, a trial that is not with the user has no process left."""
        if self.store:
            self.oracle.withdraw(self.oracle.log.pending_as(Asked.NO), Cause.PROCESS_ENDED)

    def _rescue(self, error: BaseException) -> None:
        self.stage = max(self.stage, Stage.OPEN)
        self._leave_rest()
        try:
            with muted():
                self.oracle.recover(error)
        finally:
            spoiled, finding = self.oracle.runner.take_spoiled()
            if spoiled:
                if finding != str(error):  # The problem's own error may have come of that.
                    error.add_note(finding)
                rows = self.oracle.log.rows_of(np.array(spoiled))
                with muted():
                    self.oracle.set_aside(rows, Cause.SHARED_FILE, Y=np.nan, notes=[""] * len(rows))
                self._restart_engine()
            self._forget_views()
            try:
                self._save()
            except OSError as failure:
                if str(failure) != str(error):
                    error.add_note(str(failure))

    @property
    def _is_front_outdated(self) -> bool:
        """Whether the run may have new certificates, or may have withdrawn some in the file."""
        if self.stage < Stage.EVALUATING or not self.engine.can_certify:
            return False
        has_inherited = self._inheritance.certified is not None
        return has_inherited or bool(self.point_sets.verdicts.certified.any())

    def _save(self, with_front: bool = False) -> None:
        """Write the trials, and the front if it has certificates, which the trials cannot give."""
        if self.store:
            self.store.file.write(self.oracle.evidence)
            if (with_front and self.stage >= Stage.EVALUATING) or self._is_front_outdated:
                self.store.file.write(self.oracle.evidence, self._front_writer())

    def _front_writer(self) -> Callable[[Any], None]:
        assert self.store is not None
        oracle, sets, budget = self.oracle, self.point_sets, self.limits.most_evaluations
        is_over = self.engine.is_finished(sets) or oracle.budget.n_eval >= budget
        state = "finished" if is_over and (sets.checked or not oracle.is_repeatable) else "stopped"
        facts = {"state": state, "budget": float(budget), "seconds": self.limits.elapsed}
        return self.store.front_writer(self.data(), self.plan, facts | self.engine.bookmark())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_working": False}


def _open_new(oracle: Oracle, X: Array, origin: Origin | Array, asked: Asked) -> Array:
    """Open trials for the points that are new and that the budget allows, and return their rows.
    A `LOCAL` point may be meant as a repeat."""
    # A point that the user evaluates is charged once, although the evaluator counts it before it is
    # told. With no point out, all that the evaluator has counted is therefore settled.
    if len(oracle.log.pending) == 0:
        oracle.budget.restart_at(oracle.budget.n_eval)
    origins = np.broadcast_to(origin, len(X))
    is_wanted, is_local = oracle.evidence.find(X) < 0, origins == Origin.LOCAL
    if (is_local & ~is_wanted).any():  # After an interruption, the repeat may have been made.
        is_due = (
            oracle.task.noisy or twins(X, early_repeat(oracle.evidence, oracle.budget.limit)) >= 0
        )
        is_wanted |= is_local & is_due
    rows = np.unique(distinct(X)[1], return_index=True)[1]
    rows = rows[is_wanted[rows] & (oracle.log.find_pending(X[rows]) < 0)]
    rows = rows[: int(min(len(rows), oracle.unreserved))]
    return oracle.open(X[rows], origins[rows], asked)
