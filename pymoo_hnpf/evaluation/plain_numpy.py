"""Lets autograd trace code that is written in plain NumPy.

autograd follows ufuncs such as `np.exp` unaided. While a trace runs, its array stand-in also gets
the rest of what ordinary code does to an array. All of it is taken back when the last trace ends.
An imitation that is not faithful shows up when the gradients are verified.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymoo.gradient
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import getval

_stock_ufunc = ArrayBox.__array_ufunc__


def as_traced(value: Any) -> Any:
    """One traced array for a list or object array of traced numbers."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return anp.reshape(anp.array(list(value.ravel())), value.shape)
    if isinstance(value, list | tuple):
        return anp.array([as_traced(item) for item in value])
    return value


def _array_function(self: Any, function: Callable, types: Any, args: Any, kwargs: Any) -> Any:
    name = function.__name__
    if name in ("copy", "cumprod", "flip"):
        return {"copy": _copy, "cumprod": _cumprod, "flip": _flip}[name](*args, **kwargs)
    if name in ("zeros_like", "ones_like", "empty_like", "full_like"):
        maker = np.zeros_like if name == "empty_like" else function
        return maker(getval(args[0]), *args[1:], **kwargs) + 0 * args[0]
    module = anp.linalg if function.__module__.endswith("linalg") else anp
    twin = getattr(module, name, None)
    # A primitive passes on what it does not unwrap, which would lead back here for ever.
    nested = not any(isinstance(arg, ArrayBox) for arg in args)
    if twin is None or (nested and hasattr(twin, "fun")):
        return NotImplemented
    return twin(*args, **kwargs)


def _array_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
    # `a += traced` binds `a` to what is returned, so it need not be written in place.
    if "out" in kwargs and kwargs["out"][0] is inputs[0]:
        del kwargs["out"]
    return _stock_ufunc(self, ufunc, method, *map(as_traced, inputs), **kwargs)


def _copy(self: Any, *args: Any, **kwargs: Any) -> Any:
    return ArrayBox(self._value, self._trace, self._node)


def _cumprod(self: Any, axis: int | None = None) -> Any:
    factors = anp.ravel(self) if axis is None else anp.moveaxis(self, axis, 0)
    return anp.stack(list(accumulate(factors, anp.multiply)), axis or 0)


def _flip(self: Any, axis: Any = None) -> Any:
    return anp.ravel(self)[np.flip(np.arange(self.size).reshape(self.shape), axis)]


def _setitem(self: Any, index: Any, value: Any) -> None:
    value = anp.ravel(as_traced(value) + np.zeros(np.shape(self._value[index])))
    source = np.arange(self.size).reshape(self.shape)
    source[index] = self.size + np.arange(value.size).reshape(np.shape(source[index]))
    updated = anp.concatenate([anp.ravel(_copy(self)), value])[source]
    self._value, self._node = updated._value, updated._node


ADDITIONS = {
    "__array_function__": _array_function,
    "__array_ufunc__": _array_ufunc,
    "__setitem__": _setitem,
    "__pos__": _copy,
    "copy": _copy,
    "cumprod": _cumprod,
    "dot": lambda self, other: anp.dot(self, as_traced(other)),
}


class _Patch:
    """Counts the traces in progress, since a runner may trace in several threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0

    def enter(self) -> None:
        with self.lock:
            if self.users == 0:
                self.backend = pymoo.gradient.active_backend
                self.stock = {k: v for k, v in vars(ArrayBox).items() if k in ADDITIONS}
                pymoo.gradient.activate("autograd")
                for name, method in ADDITIONS.items():
                    setattr(ArrayBox, name, method)
            self.users += 1

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                pymoo.gradient.activate(self.backend)
                for name in ADDITIONS:
                    delattr(ArrayBox, name)
                for name, method in self.stock.items():
                    setattr(ArrayBox, name, method)


_patch = _Patch()


@contextmanager
def numpy_is_traceable() -> Iterator[None]:
    _patch.enter()
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _patch.leave()
