"""Jacobians from tracing the problem's own code with autograd: one evaluation a point."""

import warnings
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.tracer import getval, isbox, new_box, notrace_primitives
from autograd.util import toposort
from pymoo.core.problem import Problem

from ..arrays import Array
from .function import STANDARD_KEYS, Function
from .plain_numpy import as_traced, numpy_is_traceable
from .supplied import Unavailable

Trace = tuple[dict[str, Any], Array]


class _Node(VJPNode):
    """Pickles as nothing, so that a problem which logs its traced values can still be pickled."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple]:
        return type(None), ()


notrace_primitives[_Node] = notrace_primitives[VJPNode]


class Traced:
    name = "autograd"

    def __init__(self, function: Function) -> None:
        problem = function.problem
        if function.variables.declared is not None:
            raise Unavailable("the points of a vars= problem are dicts")
        if type(problem).evaluate is not Problem.evaluate:
            raise Unavailable("the problem overrides evaluate()")
        self.function = function

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Outputs, and their Jacobians by all variables in the problem's units."""
        function, problem = self.function, self.function.problem
        function.count(X)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            out, J = self._each(X) if problem.elementwise else self._batch(X)
        if problem.replace_nan_values_by is not None:
            for key in function.outputs.counts:
                out[key] = np.where(np.isnan(out[key]), problem.replace_nan_values_by, out[key])
        if problem.callback is not None:
            problem.callback(X.copy(), out)
        return function.record(X, out), J

    def _batch(self, X: Array) -> Trace:
        function = self.function
        counts = function.outputs.counts
        try:
            return _trace(lambda X: function.problem.do(X, [*"FGH"], **function.kwargs), X, counts)
        except Exception as error:
            raise Unavailable(f"{type(error).__name__}: {error}") from error

    def _each(self, X: Array) -> Trace:
        problem = self.function.problem
        if type(problem).do is not Problem.do:
            raise Unavailable("the problem overrides do()")
        one = problem.elementwise_func(problem, (), self.function.kwargs)
        traces = list(problem.elementwise_runner(_TraceOne(one, self.function.outputs.counts), X))
        for row, trace in enumerate(traces):
            if isinstance(trace, Exception):
                raise Unavailable(f"{type(trace).__name__}: {trace}", row) from trace
        out = {key: np.array([out.get(key) for out, _ in traces]) for key in traces[0][0]}
        return out, np.array([J for _, J in traces])


class _TraceOne:
    """Runs in the runner's workers. It returns its error, so that every row is still counted."""

    def __init__(self, evaluate: Callable, counts: dict[str, int]) -> None:
        self.evaluate, self.counts = evaluate, counts

    def __call__(self, x: Array) -> Trace | Exception:
        try:
            return _trace(self.evaluate, x, self.counts)
        except Exception as error:
            return error


def _trace(evaluate: Callable, X: Array, counts: dict[str, int]) -> Trace:
    """Points are independent, so one backward pass gives an output's gradient at all of them."""
    batch = X.shape[:-1]
    with numpy_is_traceable():
        # A root of our own, because autograd's global trace counter leaks on an exception.
        raw = evaluate(new_box(X.copy(), 0, _Node.new_root()))
        out = {k: _values(v) for k, v in raw.items() if k not in STANDARD_KEYS}
        J = np.zeros((*batch, sum(counts.values()), X.shape[-1]))
        row = 0
        for key, count in counts.items():
            block = anp.reshape(as_traced(raw[key]), (*batch, count))
            out[key] = np.array(getval(block), dtype=float)
            graph = list(toposort(block._node)) if isbox(block) else []
            for column in range(count if graph else 0):
                seed = np.zeros((*batch, count))
                seed[..., column] = 1
                J[..., row + column, :] = _backward(seed, graph)
            row += count
    return out, J


def _backward(seed: Array, graph: list[VJPNode]) -> Array | float:
    """autograd's backward pass, but it skips the branches that belong to other outputs."""
    pending = {graph[0]: (seed, False)}
    for node in graph[:-1]:
        if node in pending:
            gradient = pending.pop(node)[0]
            for parent, part in zip(node.parents, node.vjp(gradient), strict=True):
                if len(node.parents) == 1 or not isinstance(part, np.ndarray) or part.any():
                    pending[parent] = add_outgrads(pending.get(parent), part)
    return pending.get(graph[-1], (0.0,))[0]


def _values(value: Any) -> Any:
    """An additional entry of `out` with the tracing taken off."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(_values(value.tolist()))
    if isinstance(value, list | tuple):
        return [_values(item) for item in value]
    if isinstance(value, dict):
        return {key: _values(item) for key, item in value.items()}
    return getval(value)
