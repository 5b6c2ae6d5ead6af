"""A runner has the problem evaluated, and gives back the outcomes. It never writes to the log."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseEvaluationFunction, LoopedElementwiseEvaluation, Problem

from ..arrays import Array
from ..error_state import as_caller
from ..task import Outputs, Space
from ..trials import Further
from .calls import Call, Part, is_split, is_stock
from .populations import further_in, further_of, make_population, outputs_of, side_by_side
from .workers.jobs import Catch, Simulator, reason_of


@dataclass(eq=False)
class Runner:
    """This one works in the run's own process, on one call at a time.

    The oracle has it `start` a call, lets each one that is `ready` `advance`, records what that has
    gained, and has it `release` the call when it is over.
    """

    problem: Problem
    space: Space
    evaluator: Evaluator = field(default_factory=Evaluator)
    algorithm: Any = None
    catch: Catch = ()
    batch_size: int | None = None
    calls: list[Call] = field(default_factory=list)  # These are under way.
    plain_keys: set[str] | None = None  # A plain call sets these entries of `out`.

    is_remote = False
    overlaps = False  # Whether calls go on while the engine proposes.

    @property
    def size(self) -> int:
        """This many calls can be under way."""
        return 1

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

    def batches(self, rows: Array) -> list[Array]:
        """An exception in a vectorised call loses all its points. So each point is a batch if
        exceptions are caught, or if the problem takes its points in turn anyway."""
        problem, size = self.problem, self.batch_size or max(len(rows), 1)
        if self.is_remote or (self.catch and (self.has_own_evaluator or not is_split(problem))):
            size = 1
        elif problem.elementwise and not (self.batch_size or self.has_own_evaluator):
            in_turn = type(problem.elementwise_runner) is LoopedElementwiseEvaluation
            in_turn &= is_stock(problem, "_evaluate_elementwise")
            size = 1 if in_turn and not is_split(problem) else size
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def new_call(self, X: Array, more: Sequence[str] = (), shapes: Outputs | None = None) -> Call:
        """pymoo's wrappers expect to be asked for all of F, G and H."""
        keys = list(dict.fromkeys([*"FGH", *self.evaluator.evaluate_values_of, *more]))
        kwargs = {"algorithm": self._shown_algorithm()} if self.problem.requires_kwargs else {}
        return Call(self.problem, X, self.space.decode(X), keys, kwargs, shapes, not more)

    def start(self, call: Call) -> None:
        self.calls.append(call)

    def ready(self, error: BaseException | None = None) -> list[Call]:
        """Wait for calls that can advance. After an `error`, no further evaluation begins."""
        return [] if error else list(self.calls)

    def advance(self, call: Call, pauses: Callable[[float], bool] | None) -> float:
        """Add outputs to the call, and return the seconds that they took."""
        began = time.perf_counter()
        if self.has_own_evaluator and call.is_plain:
            self._through_evaluator(call)
        else:
            call.run(self.catch, pauses)
        return time.perf_counter() - began

    def release(self, call: Call) -> None:
        self.calls.remove(call)

    def perform(self, function: Callable[[Simulator], Any], meanwhile: Callable[[], None]) -> Any:
        """Make a call that gives no values, such as a recording. A runner that has to wait for a
        free worker calls `meanwhile` until it has one."""
        return function(Simulator(self.problem, self.space, self.catch))

    def take_spoiled(self) -> tuple[list[int], str]:
        """The ids of the trials that have shared a file, each given once, and what to tell."""
        return [], ""

    @property
    def is_guarded(self) -> bool:
        """Whether a call may raise or hang without ending the run."""
        return bool(self.catch)

    @contextmanager
    def at_hand(self) -> Iterator["Runner"]:
        """A runner with the same `catch` and timeout, for a few calls after the run."""
        yield self

    def take_space(self, space: Space) -> None:
        """A study gives the options its own codes, which any processes must get anew."""
        if space.declared is not self.space.declared:
            self.space = space
            self.close()

    def close(self) -> None:
        """End any processes. New ones start if more calls come."""

    def values_in(self, part: Part) -> tuple[Array, list[Further]]:
        Y = side_by_side([part.out[key] for key in Outputs.of(self.problem).counts])
        return Y, part.further or further_in(part.out, len(Y), self.evaluator)

    def announce(self, X: Array, part: Part) -> None:
        """Show the points to the evaluator's callback, unless the evaluator has made them."""
        if self.evaluator.callback and part.further is None:
            (Y, further), own = self.values_in(part), Outputs.of(self.problem)
            points = make_population(self.space, own, X, Y, {}, further)
            with as_caller():
                self.evaluator.callback(points)

    def _shown_algorithm(self) -> Any:
        return self.algorithm

    def _through_evaluator(self, call: Call) -> None:
        """The oracle counts each point, so the evaluator's own count of them is taken back."""
        evaluator, own = self.evaluator, Outputs.of(self.problem)
        everywhere = np.arange(len(call.X))
        points, before, call.started[:] = Population.new(X=call.points), evaluator.n_eval, True
        try:
            with as_caller():
                evaluator.eval(self.problem, points, algorithm=self.algorithm)
        except self.catch as error:
            return call.fail(everywhere, reason_of(error))
        finally:
            evaluator.n_eval = max(before, evaluator.n_eval - len(points))
        out = dict(zip("FGH", own.split(outputs_of(own, points, "The population")), strict=True))
        call.parts.append(Part(everywhere, out, further=further_of(points, evaluator)))
