"""Calls the problem on a batch, so that the points which finish survive whatever ends the call.

pymoo returns a batch whole or not at all. An elementwise problem is therefore run here, point by
point, and pymoo only formats what it has set.
"""

import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem

from ..arrays import Array
from ..error_state import as_caller
from .outputs import Outputs

Out = dict[str, Any]


def is_stock(problem: Problem, *methods: str) -> bool:
    """Whether the problem leaves those methods as pymoo has them."""
    return all(
        name not in vars(problem) and getattr(type(problem), name) is getattr(Problem, name)
        for name in methods
    )


class Call:
    """`parts` holds the outputs so far, each with its places in the batch. `started` marks the
    points that the problem has been given, which are the ones to pay for."""

    def __init__(self, problem: Problem, points: Array, keys: list[str], kwargs: Out) -> None:
        self.problem, self.points, self.keys, self.kwargs = problem, points, keys, kwargs
        self.parts: list[tuple[Array, Out]] = []
        self.started = np.zeros(len(points), dtype=bool)
        self._each: dict[int, Out] = {}

    def run(self, shapes: Outputs | None = None) -> None:
        """If `shapes` are given, a problem that sets others is refused."""
        problem, everywhere = self.problem, np.arange(len(self.points))
        with as_caller():
            if not is_stock(problem, "evaluate", "do", "_evaluate_elementwise"):
                self.started[:] = True
                options = {"return_values_of": self.keys, "return_as_dictionary": True}
                out = problem.evaluate(self.points, **options, **self.kwargs)
                self.parts.append((everywhere, out))
            elif problem.elementwise:
                self._run_each()
                each = [self._each[i] for i in everywhere.tolist()]
                for out in each if shapes else ():
                    shapes.check(out, None)  # type: ignore[union-attr]
                self.add(everywhere, as_batch(each))
            else:
                self.started[:], out = True, dict.fromkeys(self.keys)
                problem._evaluate_vectorized(self.points, out, **self.kwargs)
                if shapes:
                    shapes.check(out, len(everywhere))
                self.add(everywhere, out)

    def salvage(self) -> None:
        """After an exception, add the finished points that have well-formed outputs."""
        for place, out in () if self.parts else list(self._each.items()):
            with suppress(Exception), as_caller():
                Outputs.of(self.problem).check(out, None)
                self.add(np.array([place]), as_batch([out]))

    def add(self, places: Array, raw: Out) -> None:
        """Do the rest of what `Problem.evaluate` does with the outputs that the function set."""
        problem, out = self.problem, {}
        for key, value in problem._format_dict(raw, len(places), self.keys).items():
            out[key] = np.array(value)
            with suppress(TypeError, ValueError):
                out[key] = out[key].astype(float, copy=False)
                if problem.replace_nan_values_by is not None:
                    out[key][np.isnan(out[key])] = problem.replace_nan_values_by
        self.parts.append((places, out))
        if problem.callback is not None:
            problem.callback(self.points[places], out)

    def _run_each(self) -> None:
        problem = self.problem
        function = problem.elementwise_func(problem, (), self.kwargs)
        if type(problem.elementwise_runner) is LoopedElementwiseEvaluation:
            for place, x in enumerate(self.points):
                self.started[place] = True
                self._each[place] = function(x)
            return
        guarded, names = _Guarded(function), [_name(x) for x in self.points]
        self.started[:], results = True, None
        try:
            results = list(problem.elementwise_runner(guarded, self.points))
        finally:
            guarded.stopped = True
            if results is None:  # only workers that share our memory can still be heard
                results = [guarded.results.get(name) for name in names]
            else:
                self.started[:] = [result is not None for result in results]
            self._each = {i: out for i, out in enumerate(results) if isinstance(out, dict)}
        for error, text in (result for result in results if isinstance(result, tuple)):
            if error.__traceback__ is None:
                error.add_note(f"In the worker:\n{text}")
            raise error


class _Guarded:
    """Returns an exception in place of raising it, as a runner would drop the other results.
    Points that have not begun by then are passed over."""

    def __init__(self, function: Callable[[Any], Out]) -> None:
        self.function, self.stopped = function, False
        self.results: dict[Any, Out] = {}

    def __call__(self, x: Any) -> Out | tuple[Exception, str] | None:
        if self.stopped:
            return None
        try:
            name = _name(x)  # the function may edit its input
            self.results[name] = out = self.function(x)
        except Exception as error:
            self.stopped = True
            return error, traceback.format_exc()
        return out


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
