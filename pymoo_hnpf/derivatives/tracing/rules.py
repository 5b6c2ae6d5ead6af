"""NumPy's functions as operations of a tape.

A rule takes the recorder and the function's own arguments, and returns the slots of the result. It
may raise whatever it likes: that result is then just not followed. A function with no rule runs
NumPy's own Python code on the stand-ins, which comes down to ufuncs and indexing.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ...arrays import Array
from . import products
from .operations import CumulativeSum, Elementwise, Interpolation, Reduction, Solve, Sort
from .partials import PARTIALS
from .recorder import Recorder

# The tape holds truth values as 0 and 1.
ON_TRUTH_VALUES = {
    **{f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")},
    "invert": "logical_not",
}
REDUCTIONS = {
    **{name: name for name in ("add", "multiply", "maximum", "minimum")},
    "logical_or": "maximum",
    "logical_and": "minimum",
}


def elementwise(recorder: Recorder, name: str, *operands: Array) -> Array:
    name = ON_TRUTH_VALUES.get(name, name)
    if name not in PARTIALS:
        raise LookupError(name)
    shape = np.broadcast_shapes(*(a.shape for a in operands))
    padded = [a.reshape((1,) * (len(shape) - a.ndim) + a.shape) for a in operands]
    return recorder.apply(Elementwise(name), padded, shape)


def call(recorder: Recorder, name: str, *inputs: Any) -> Array:
    if name == "matmul":
        return products.matmul(recorder, *inputs)
    if name == "vecdot":
        return products.einsum(recorder, "...i,...i", *inputs)
    if name == "power" and type(inputs[1]) in (int, float) and inputs[1] == 2:
        name, inputs = "square", inputs[:1]
    return elementwise(recorder, name, *map(recorder.slots, inputs))


def reduction(recorder: Recorder, name: str, a: Array, axis: Any) -> Array:
    axes = tuple(range(a.ndim)) if axis is None or a.ndim == 0 else axis
    axes = normalize_axis_tuple(axes, a.ndim)
    a = np.moveaxis(a, axes, range(len(axes)))
    shape = a.shape[len(axes) :]
    a = a.reshape(-1, *shape)
    return a[0] if len(a) == 1 else recorder.apply(Reduction(REDUCTIONS[name]), [a], shape)


def ufunc(recorder: Recorder, function: np.ufunc, method: str, *inputs: Any, **kw: Any) -> Array:
    name, axis, where = function.__name__, kw.get("axis", 0), kw.get("where", True)
    if method == "__call__":
        result = call(recorder, name, *inputs)
        if where is True:
            return result
        mask, before = recorder.slots(where), recorder.slots(kw["out"][0])
        return elementwise(recorder, "where", mask, result, before)
    a = recorder.slots(inputs[0])
    if method == "outer":
        b = recorder.slots(inputs[1])
        return elementwise(recorder, name, a.reshape(a.shape + (1,) * b.ndim), b)
    if method == "accumulate":
        a = np.moveaxis(a, axis, 0)
        if name == "add":
            return np.moveaxis(recorder.apply(CumulativeSum(), [a], a.shape), 0, axis)
        return np.stack(list(accumulate(a, partial(elementwise, recorder, name))), axis)
    if method != "reduce" or where is not True:
        raise LookupError(method)
    result = reduction(recorder, name, a, axis)
    if np.isscalar(kw.get("initial")):
        return elementwise(recorder, name, result, recorder.slots(kw["initial"]))
    return result


def assigned(recorder: Recorder, target: Array, key: Any, value: Any) -> tuple[Any, Array]:
    """Where `target[key] = value` writes, and the slots that it puts there."""
    is_mask = isinstance(key, np.ndarray) and key.dtype == bool
    if is_mask and np.ndim(value) == 0:  # a selection, which holds whatever the mask turns out as
        mask = recorder.slots(key).reshape(key.shape + (1,) * (target.ndim - key.ndim))
        if (mask >= 0).any():
            either = recorder.slots(value), recorder.slots(target)
            return ..., elementwise(recorder, "where", mask, *either)
    return key, recorder.slots(value)


def moved(function: Callable, recorder: Recorder, source: Any, *args: Any, **kw: Any) -> Array:
    """A function that only rearranges its first argument does the same to the slots."""
    kw = {name: value for name, value in kw.items() if name not in ("out", "dtype", "casting")}
    if function in JOINS and not isinstance(source, np.ndarray):
        return function([recorder.slots(part) for part in source], *args, **kw)
    return function(recorder.slots(source), *args, **kw)


def _norm(recorder: Recorder, x: Any, ord: Any = None, axis: Any = None, **_: Any) -> Array:
    a = recorder.slots(x)
    of_vectors = isinstance(axis, int) or a.ndim == 1
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        total = reduction(recorder, "add", elementwise(recorder, "square", a), axis)
        return elementwise(recorder, "sqrt", total)
    sizes = elementwise(recorder, "absolute", a)
    if not of_vectors:
        raise LookupError(ord)
    if ord in (1, np.inf):
        return reduction(recorder, "add" if ord == 1 else "maximum", sizes, axis)
    powers = elementwise(recorder, "power", sizes, recorder.slots(ord))
    total = reduction(recorder, "add", powers, axis)
    return elementwise(recorder, "power", total, recorder.slots(1 / ord))


def _solve(recorder: Recorder, a: Any, b: Any) -> Array:
    A, B = recorder.slots(a), recorder.slots(b)
    B = B[:, None] if B.ndim == 1 else B
    stack = np.broadcast_shapes(A.shape[:-2], B.shape[:-2])
    A, B = (np.broadcast_to(M, stack + M.shape[-2:]) for M in (A, B))
    return recorder.apply(Solve(), [A, B], B.shape)


def _sort(recorder: Recorder, a: Any, axis: int | None = -1, *_: Any, **__: Any) -> Array:
    slots = recorder.slots(a).ravel() if axis is None else np.moveaxis(recorder.slots(a), axis, 0)
    return np.moveaxis(recorder.apply(Sort(), [slots], slots.shape), 0, axis or 0)


def _interp(recorder: Recorder, x: Any, xp: Sequence[float], fp: Sequence[float]) -> Array:
    table, slots = Interpolation(np.array(xp, float), np.array(fp, float)), recorder.slots(x)
    return recorder.apply(table, [slots], slots.shape)


def _where(recorder: Recorder, condition: Any, *either: Any) -> Array:
    return call(recorder, "where", condition, *either)


def _append(recorder: Recorder, arr: Any, values: Any, axis: int | None = None) -> Array:
    return np.append(recorder.slots(arr), recorder.slots(values), axis)


JOINS = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack)
MOVES = (np.copy, np.roll, np.tile, np.repeat, np.take, np.take_along_axis, np.delete)

RULES: dict[Callable, Callable[..., Array]] = {
    **{function: partial(moved, function) for function in (*JOINS, *MOVES)},
    np.append: _append,
    np.where: _where,
    np.sort: _sort,
    np.interp: _interp,
    np.dot: products.dot,
    np.inner: lambda recorder, a, b: products.tensordot(recorder, a, b, (-1, -1)),
    np.outer: lambda recorder, a, b: products.tensordot(recorder, a, b, 0),
    np.vdot: lambda recorder, a, b: products.tensordot(recorder, a, b, np.ndim(a)),
    np.tensordot: products.tensordot,
    np.einsum: products.einsum,
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda recorder, a: _solve(recorder, a, np.eye(np.shape(a)[-1])),
}

# The functions that are left to autograd, and how many of their first arguments are arrays.
BY_AUTOGRAD = {
    **dict.fromkeys((np.linalg.det, np.linalg.slogdet, np.linalg.cholesky, np.linalg.pinv), 1),
    **dict.fromkeys((np.linalg.eig, np.linalg.eigh, np.linalg.svd, np.gradient), 1),
    np.cross: 2,
}
