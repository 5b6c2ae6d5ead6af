"""The one writer of the log. It answers the search from the evidence, or else from the runner.

Only a step of the search knows which of its points matter most, so the step itself cuts its batch
to what the budget can afford.
"""

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import repeat
from typing import Any, Protocol

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array
from ..error_state import as_caller
from ..task import Outputs, Space, Task
from ..trials import Asked, Cause, Evidence, Further, Origin, TrialLog, TrialState, states_of
from ..trials.twins import distinct, keys_of, may_repeat
from .budget import Budget
from .calls import Call, Out, Part
from .extrapolation import extrapolated
from .runner import Runner
from .workers.jobs import reason_of


class Store(Protocol):
    """Keeps a log beyond its process."""

    n_saved: float  # It has this many of the log's records.

    def is_due(self, call_seconds: float) -> bool:
        """Whether to save now, after a call of the problem that took so long."""

    def save(self, evidence: Evidence) -> None: ...


class Oracle:
    """Maps legal points X to outputs Y = [F | G | H]. An unusable point's row is all NaN."""

    def __init__(self, task: Task, runner: Runner, store: Store | None = None) -> None:
        self.runner, self.store, self.budget = runner, store, Budget(runner.evaluator)
        self.task, self.log = task, TrialLog.empty(task)
        self.evidence = Evidence(self.log, task)
        self.contradiction: Any = None  # A step has found this `Change` from a value on record.
        # These trials' values came with gradients that were asked for. It is None once a plain call
        # has contradicted one, and no more are taken.
        self.joint: set[int] | None = set()
        self.notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem, task: Task | None = None) -> "Oracle":
        """An oracle outside a study, with no limit on its evaluations."""
        task = task or Task.of(Space.of(problem), Outputs.of(problem))
        return cls(task, Runner(problem, task.space))

    def resume(self, task: Task, log: TrialLog, rulings: Mapping[int, int] | None = None) -> None:
        """Go on from an earlier run's log, whose evaluations count."""
        self.task, self.log, self.evidence = task, log, Evidence(log, task, rulings)
        self.runner.take_space(task.space)
        self.budget.restart_at(log.n_eval)

    def focus(self, reach: Array) -> None:
        self.go_on_with(self.task.focused(reach))

    def go_on_with(self, task: Task) -> None:
        """It is the same task, but for what the run has measured: ranges, tolerances or noise."""
        self.task = self.evidence.task = task

    def report(self, note: str) -> None:
        """Warn now, and repeat the note in the result's message."""
        self.notes += (note,) * (note not in self.notes)
        warnings.warn(note, stacklevel=2)

    @property
    def is_repeatable(self) -> bool:
        """Whether the run can call the problem and get its true values, as certificates need."""
        return self.runner.is_callable and not self.task.noisy

    @property
    def unreserved(self) -> float:
        """The evaluations that will remain when the pending trials are in."""
        return max(0, self.budget.remaining - len(self.log.pending))

    def evaluate(self, X: Array, origin: Origin = Origin.LOCAL) -> Array:
        """The outputs at repaired points. Those in the archive are not evaluated again."""
        task, evidence = self.task, self.evidence
        if task.region and (barred := task.barred(X)).any():
            Y = np.empty((len(X), task.outputs.size))
            Y[~barred] = self.evaluate(X[~barred], origin)
            Y[barred] = extrapolated(task, self.budget, self.evaluate, X[barred])
            return evidence.usable(Y)
        rows = evidence.find(X)
        if rows.max(initial=-1) < 0 and not may_repeat(X):
            return self.evaluate_afresh(X, origin)
        Y, known = np.empty((len(X), task.outputs.size)), rows >= 0
        if self.log.further:  # A point that may be returned needs its further outputs back.
            known &= [further is not None for further in self.log.further_at(rows)]
        Y[known] = evidence.values(rows[known])
        new, places = distinct(X[~known])
        Y[~known] = self.evaluate_afresh(new, origin)[places]
        self.budget.spent += len(X) - len(new)
        return evidence.usable(Y)

    def evaluate_afresh(self, X: Array, origin: Origin = Origin.LOCAL) -> Array:
        """Evaluate the points, whether the archive holds them or not."""
        Y = self.run(X, origin)[0]
        self.budget.spent += len(X)
        return self.evidence.usable(Y)

    def request(self, X: Array, more: Sequence[str], origin: Origin) -> tuple[Array, Out]:
        """The outputs as returned, and the derivatives that came with them. Asking for `more` than
        a plain call gives may change the values. The origin `GRADIENT` keeps those out of use."""
        self.budget.spent += len(X)
        n_opened = self.log.n_opened
        try:
            Y, parts = self.run(X, origin, more)
        finally:
            if more and origin is not Origin.GRADIENT and self.joint is not None:
                self.joint.update(range(n_opened, self.log.n_opened))
        worked, out = [part for part in parts if not part.cause], {}
        for name, count in self.task.added.own.counts.items():
            if len(worked) == 1 and len(worked[0].places) == len(X) and f"d{name}" in worked[0].out:
                out[f"d{name}"] = worked[0].out[f"d{name}"]  # A large Jacobian is not copied.
            elif all(f"d{name}" in part.out for part in worked):
                out[f"d{name}"] = slopes = np.full((len(X), count, X.shape[1]), np.inf)
                for part in worked:
                    slopes[part.places] = part.out[f"d{name}"]
        return Y, out

    def run(
        self, X: Array, origin: Origin, more: Sequence[str] = (), shapes: Outputs | None = None
    ) -> tuple[Array, list[Part]]:
        """Open trials and evaluate them. A point outside a known inequality gets NaN, and so does
        one past the budget: a step cannot plan for the calls that stand in for barred points."""
        Y, wanted = np.full((len(X), self.task.outputs.size), np.nan), np.arange(len(X))
        if self.task.region:
            wanted = self.budget.affordable(wanted[~self.task.barred(X)])
        batches, parts = self.runner.batches(wanted), []
        calls = self._evaluated((self.open(X[places], origin) for places in batches), more, shapes)
        for places, call in zip(batches, calls, strict=True):
            Y[places] = call.Y
            parts += [part._replace(places=places[part.places]) for part in call.parts]
        if Origin.SETUP < origin < Origin.LOCAL:
            self.evidence.find_penalties()
        return Y, parts

    def run_pending(self) -> None:
        self.hand_over(self.log.pending, Asked.NO)
        self._evaluated(self.runner.batches(self.log.pending))
        self.evidence.find_penalties()

    @contextmanager
    def paying(self, X: Array) -> Iterator[Call]:
        """Count and log a call that is not a plain one, which the caller makes in this block."""
        rows = self.open(X, Origin.GRADIENT)
        self.budget.spent += len(X)
        try:
            with as_caller():
                yield self.runner.new_call(X)
        finally:
            self._withdraw_paid(rows, Cause.NOT_PLAIN)

    def launch(self, rows: Array, more: Sequence[str] = (), shapes: Outputs | None = None) -> Call:
        """Start the evaluation of pending trials. The runner must have room for them."""
        call = self.runner.new_call(self.log.trials.X[rows], more, shapes)
        call.ids, call.Y = self.log.trials.id[rows], np.empty((len(rows), self.task.outputs.size))
        self.runner.start(call)
        return call

    def collect(self) -> None:
        """Wait for the runner's next outcomes, and record them."""
        self.save_if_due()
        self.save_if_due(max(map(self._advance, self.runner.ready()), default=0))

    def recover(self, error: BaseException) -> None:
        """After an interruption, even within a record, keep every evaluation that has finished and
        leave no trial pending but those that are with the user."""
        self.evidence.make_room()
        self.budget.charge(max(0, self.log.n_eval - self.budget.n_eval))
        try:
            while self.runner.calls and (ready := self.runner.ready(error)):
                for call in ready:
                    with suppress(Exception, SystemExit):  # The first error is the one to report.
                        self._advance(call)
        finally:
            for call in list(self.runner.calls):
                self._abandon(call, error)
            self.runner.close()
            self.withdraw(self.log.pending_as(Asked.NO), Cause.NOT_STARTED)
            self.evidence.review()
            self.evidence.reindex()

    @contextmanager
    def unsaved(self) -> Iterator[None]:
        """Within this block, nothing reaches the store."""
        store, self.store = self.store, None
        try:
            yield
        finally:
            self.store = store

    def save_if_due(self, call_seconds: float = 0) -> None:
        if self.store and self.store.is_due(call_seconds):
            self.store.save(self.evidence)

    def open(
        self, X: Array, origin: Any, asked: Any = Asked.NO, when: Array | None = None
    ) -> Array:
        """Add pending trials to the log, and return their rows."""
        rows = self.log.open(X, origin, asked, time.time() if when is None else when, self._n_saved)
        self.evidence.make_room()
        if self.task.candidates and self.task.candidates.columns:
            self.log.annotate(rows, self.task.candidates.further_at(X))
        return rows

    def hand_over(self, rows: Array, asked: Asked) -> None:
        """Pass pending trials to the user, or with `Asked.NO` to the runner."""
        self.log.record(rows[self.log.trials.asked[rows] != asked], TrialState.PENDING, asked=asked)

    def complete(self, rows: Array, Y: Array, cause: int, **facts: Any) -> None:
        """Record the problem's values. The `cause` is for the rows that are not finite."""
        states = states_of(Y)
        causes = (states == TrialState.FAILED.value) * cause
        counts = self.budget.next_counts(len(rows))
        self.log.record(rows, states, Y=Y, cause=causes, n_eval=counts, **facts)
        self.budget.charge(len(rows))

    def enter(self, rows: Array, states: Array, is_due: Array, **facts: Any) -> None:
        """Record what was measured elsewhere. A trial that `is_due` is charged, but only once."""
        counts = self.log.trials.n_eval[rows]
        unpaid = np.flatnonzero(is_due & (counts == 0))
        self.budget.refund(len(unpaid))
        counts[unpaid[rows[unpaid].argsort()]] = self.budget.next_counts(len(unpaid))
        self.log.record(rows, states, n_eval=counts, **facts)
        self.budget.charge(len(unpaid))

    def withdraw(self, rows: Array, cause: Cause | Array, **facts: Any) -> None:
        self.log.record(rows, TrialState.WITHDRAWN, cause=cause, **facts)

    def set_aside(self, rows: Array, cause: Cause, **facts: Any) -> None:
        """Withdraw trials that have ended. They keep their values, and stay paid for."""
        self.withdraw(rows, cause, **facts)
        self.evidence.review()

    def set_aside_since(self, n_opened: int, cause: Cause) -> None:
        """Set aside what has been evaluated since the log had opened that many trials."""
        rows = self.evidence.measured
        self.set_aside(rows[self.log.trials.id[rows] >= n_opened], cause)

    def are_joint(self, X: Array) -> Array:
        """Which points of the archive have their values from a call that was asked for more."""
        ids = self.log.trials.id[self.evidence.find(X)].tolist()
        return np.array([id in (self.joint or ()) for id in ids], dtype=bool)

    def set_aside_joint(self) -> None:
        joint, self.joint = list(self.joint or ()), None
        self.set_aside(np.flatnonzero(np.isin(self.log.trials.id, joint)), Cause.NOT_PLAIN)

    def annotate(self, rows: Array, further: Sequence[Further], anew: bool = False) -> None:
        self.log.annotate(rows, further, anew)

    def let_go(self, X: Array) -> None:
        """Bound the memory that further outputs take, but keep those at these points."""
        self.log.let_go(self.evidence.find(X), self._n_saved)

    @property
    def _n_saved(self) -> float:
        return self.store.n_saved if self.store else np.inf

    def _evaluated(self, batches: Iterable[Array], *options: Any) -> list[Call]:
        runner, calls = self.runner, []
        try:
            for rows in batches:
                while len(runner.calls) >= runner.size:
                    self.collect()
                calls.append(self.launch(rows, *options))
            while not set(runner.calls).isdisjoint(calls):
                self.collect()
        except BaseException as error:
            self.recover(error)
            raise
        return calls

    def _advance(self, call: Call) -> float:
        try:
            seconds = self.runner.advance(call, self.store.is_due if self.store else None)
            self._record(call)
        except (Exception, SystemExit) as error:
            self._abandon(call, error)
            raise
        if call.started.all():
            self.runner.release(call)
        return seconds

    def _record(self, call: Call, is_announced: bool = True) -> None:
        """Complete the trials of the call's new parts."""
        for part in call.parts[call.n_recorded :]:
            rows = self.log.rows_of(call.ids[part.places])
            if self.log.trials.state[rows[0]] == TrialState.PENDING:
                Y, further = self.runner.values_in(part)
                notes = [part.note] * len(rows) if part.note else ()
                cause = part.cause or Cause.NOT_FINITE
                moved = self._corrected(rows, part) if self.task.space.is_architecture else {}
                self.complete(rows, Y, cause.value, notes=notes, further=further, **moved)
                self.evidence.include(rows)
                call.Y[part.places] = self.evidence.raw(rows)
                if call.is_plain and not part.cause:
                    self.runner.plain_keys = set(part.out)
                if is_announced:
                    self.runner.announce(call.X[part.places], part)
            call.n_recorded += 1

    def _corrected(self, rows: Array, part: Part) -> dict[str, Array]:
        """An architecture problem may correct a design further while it evaluates it."""
        asked = self.log.trials.X[rows]
        X = np.asarray(part.out.get("X", asked), dtype=float).reshape(asked.shape)
        is_moved = (X != asked).any(axis=1)
        self.evidence.aliases.update(
            zip(keys_of(asked[is_moved]), keys_of(X[is_moved]), strict=True)
        )
        return {"X": X}

    def _abandon(self, call: Call, error: BaseException) -> None:
        """Keep the points that finished. The others say nothing of the problem, so they are
        withdrawn and may be asked for again; those that had started are paid for."""
        try:
            call.salvage()
            self._record(call, is_announced=False)
        finally:
            rows = self.log.rows_of(call.ids)
            is_cut = (self.log.trials.state[rows] == TrialState.PENDING) & call.started
            self._withdraw_paid(rows[is_cut], Cause.INTERRUPTED, notes=repeat(reason_of(error)))
            self.runner.release(call)

    def _withdraw_paid(self, rows: Array, cause: Cause, **facts: Any) -> None:
        self.withdraw(rows, cause, n_eval=self.budget.next_counts(len(rows)), **facts)
        self.budget.charge(len(rows))
