"""Calls the problem on a batch, so that the points which finish survive whatever ends the call.

pymoo returns a batch whole or not at all. An elementwise problem is therefore run here, point by
point, and pymoo only formats what it has set.
"""

import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem

from ..arrays import Array
from ..error_state import as_caller
from ..task import Outputs
from ..trials import Cause, Further
from .workers.jobs import Catch, Outcome, Simulator, reason_of

Out = dict[str, Any]
EVALUATING = "evaluate", "do", "_evaluate_elementwise"  # pymoo's wrappers replace these.


def is_stock(problem: Problem, *methods: str) -> bool:
    """Whether the problem leaves those methods as pymoo has them."""
    return all(
        name not in vars(problem) and getattr(type(problem), name) is getattr(Problem, name)
        for name in methods
    )


class Part(NamedTuple):
    """The outputs at some places of a batch. They are NaN if there is a `cause` of failure."""

    places: Array
    out: Out
    cause: Cause = Cause.NONE
    note: str = ""
    further: list[Further] | None = None  # Only a subclass of `Evaluator` gives these apart.


@dataclass(eq=False)
class Call:
    """The evaluation of some points together. If `shapes` are given, other shapes are refused."""

    problem: Problem
    X: Array
    points: Array  # This is X in the problem's form.
    keys: list[str]
    kwargs: Out
    shapes: Outputs | None = None
    is_plain: bool = True  # A call that is also asked for gradients is not plain.
    ids: Any = None  # The oracle puts its trials here, and their values into `Y`.
    Y: Any = None
    n_recorded: int = 0  # The oracle has recorded this many of the parts.

    def __post_init__(self) -> None:
        self.parts: list[Part] = []  # These are the outputs so far.
        self.started = np.zeros(len(self.X), dtype=bool)  # These points must be paid for.
        self._each: dict[int, Out] = {}  # These elementwise outputs are in no part yet.

    def run(self, catch: Catch = (), pauses: Callable[[float], bool] | None = None) -> None:
        """An exception to `catch` fails its point, or the whole of a call that cannot be split.

        `pauses` gets each point's seconds. If it says so, this returns early, and can be run again.
        """
        with as_caller():
            if not is_split(self.problem):
                self.started[:] = True
                try:
                    raw = evaluate(self.problem, self.points, self.keys, self.kwargs)
                except catch as error:
                    return self.fail(np.arange(len(self.points)), reason_of(error))
                return self.receive(raw)
            function = self.problem.elementwise_func(self.problem, (), self.kwargs)
            if type(self.problem.elementwise_runner) is LoopedElementwiseEvaluation:
                self._run_in_turn(function, catch, pauses)
            else:
                self._run_on_runner(function, catch)
            self._add_each()

    def receive(self, raw: Out) -> None:
        """Take what `evaluate` gave for the points."""
        everywhere = np.arange(len(self.points))
        if not is_stock(self.problem, *EVALUATING):
            self.parts.append(Part(everywhere, raw))
        elif self.problem.elementwise:
            self._each = {0: raw}
            self._add_each()
        else:
            if self.shapes:
                self.shapes.check(raw, len(everywhere))
            self.add(everywhere, raw)

    def fail(self, places: Array, note: str, cause: Cause = Cause.RAISED) -> None:
        sizes = Outputs.of(self.problem).sizes
        out = {key: np.full((len(places), size), np.nan) for key, size in sizes.items()}
        self.parts.append(Part(places, out, cause, note))

    def salvage(self) -> None:
        """After an exception, add the finished points that have well-formed outputs."""
        added = {place for part in self.parts for place in part.places.tolist()}
        for place in sorted(self._each.keys() - added):
            with suppress(Exception), as_caller():
                Outputs.of(self.problem).check(self._each[place], None)
                self.add(np.array([place]), as_batch([self._each[place]]))

    def add(self, places: Array, raw: Out) -> None:
        """Do the rest of what `Problem.evaluate` does with the outputs that the function set."""
        problem, out = self.problem, {}
        for key, value in problem._format_dict(raw, len(places), self.keys).items():
            out[key] = np.array(value)
            with suppress(TypeError, ValueError):
                out[key] = out[key].astype(float, copy=False)
                if problem.replace_nan_values_by is not None:
                    out[key][np.isnan(out[key])] = problem.replace_nan_values_by
        self.parts.append(Part(places, out))
        if problem.callback is not None:
            problem.callback(self.points[places], out)

    def _add_each(self) -> None:
        if self.shapes:
            for out in self._each.values():
                self.shapes.check(out, None)
        if self._each:
            self.add(np.array(list(self._each)), as_batch(list(self._each.values())))
        self._each = {}

    def _run_in_turn(
        self, function: Callable[[Any], Out], catch: Catch, pauses: Callable[[float], bool] | None
    ) -> None:
        for place in np.flatnonzero(~self.started).tolist():
            self.started[place], began = True, time.perf_counter()
            try:
                self._each[place] = function(self.points[place])
            except catch as error:
                self._add_each()  # The parts stay in the order of their calls.
                self.fail(np.array([place]), reason_of(error))
            if pauses and pauses(time.perf_counter() - began):
                return

    def _run_on_runner(self, function: Callable[[Any], Out], catch: Catch) -> None:
        guarded, names = _Guarded(function, catch), [_name(x) for x in self.points]
        self.started[:], results = True, None
        try:
            results = list(self.problem.elementwise_runner(guarded, self.points))
        finally:
            guarded.stopped = True
            if results is None:  # Only workers that share our memory can still be heard.
                results = [guarded.results.get(name) for name in names]
            else:
                self.started[:] = [result is not None for result in results]
            self._each = {i: out for i, out in enumerate(results) if isinstance(out, dict)}
            for place, result in enumerate(results):
                if isinstance(result, str):
                    self.fail(np.array([place]), result)
        for result in results:
            if isinstance(result, Outcome):
                result.result()


def is_split(problem: Problem) -> bool:
    """Whether each point of a batch is a call of its own, which we can see."""
    return problem.elementwise and is_stock(problem, *EVALUATING)


def evaluate(problem: Problem, points: Array, keys: list[str], kwargs: Out) -> Out:
    """What the function sets. A problem that `is_split` gets one point."""
    if not is_stock(problem, *EVALUATING):
        return problem.evaluate(points, return_values_of=keys, return_as_dictionary=True, **kwargs)
    if problem.elementwise:
        return problem.elementwise_func(problem, (), kwargs)(points[0])
    out = dict.fromkeys(keys)
    problem._evaluate_vectorized(points, out, **kwargs)
    return out


def evaluate_on_worker(X: Array, keys: list[str], kwargs: Out, simulator: Simulator) -> Out:
    return evaluate(simulator.problem, simulator.space.decode(X), keys, kwargs)


class _Guarded:
    """Returns an exception in place of raising it, as a runner would drop the other results.
    Points that have not begun by then are passed over. One that is caught gives its reason."""

    def __init__(self, function: Callable[[Any], Out], catch: Catch) -> None:
        self.function, self.catch, self.stopped = function, catch, False
        self.results: dict[Any, Out | str] = {}

    def __call__(self, x: Any) -> Out | str | Outcome | None:
        if self.stopped:
            return None
        name = _name(x)  # The function may edit its input.
        try:
            self.results[name] = self.function(x)
        except self.catch as error:
            self.results[name] = reason_of(error)
        except Exception as error:
            self.stopped = True
            return Outcome(error=error, trace=traceback.format_exc())
        return self.results[name]


def _name(x: Any) -> Any:
    return x.tobytes() if isinstance(x, np.ndarray) else id(x)


def as_batch(each: list[Out]) -> Out:
    """What an elementwise problem set for its points. Values of unlike shapes stay objects."""
    batch = {}
    for key in dict.fromkeys(key for out in each for key in out if out[key] is not None):
        values = [out.get(key) for out in each]
        try:
            batch[key] = np.array(values)
        except ValueError:
            batch[key] = np.fromiter(values, dtype=object)
    return batch
