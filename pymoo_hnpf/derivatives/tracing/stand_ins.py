"""What the user's code gets during a recording: a real array, and real floats taken from it.

Every result, and every exception, is that of the plain operation on the plain values. The notes
are taken on the side, and whatever goes wrong with them only leaves a result unfollowed.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array
from . import rules
from .operations import ByAutograd
from .recorder import Recorder, TooLong

T = TypeVar("T")


def _array_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
    lead = _lead(self, inputs, kwargs.get("out"))
    slots = _noted(lead, ufunc.__name__, rules.ufunc, ufunc, method, *inputs, **kwargs)
    result = _adopt(lead, getattr(ufunc, method)(*plain(inputs), **plain(kwargs)), slots)
    target, *others = kwargs.get("out", (None,))
    return target if not others and _lead(target) is not None else result


def _array_function(self: Any, function: Callable, types: Any, args: Any, kwargs: Any) -> Any:
    if not all(issubclass(kind, np.ndarray | TracedNumber) for kind in types):
        return NotImplemented
    lead = _lead(self, args)
    # NumPy's own code for the function, with no further dispatch.
    run = partial(np.empty(0).__array_function__, function, ())
    if lead is None:
        return run(plain(args), plain(kwargs))
    if function in rules.RULES and (function is not np.where or len(args) > 1):
        slots = _noted(lead, function.__name__, rules.RULES[function], *args, **kwargs)
        return _adopt(lead, run(plain(args), plain(kwargs)), slots)
    if function in rules.BY_AUTOGRAD:
        return _by_autograd(lead, function, args, kwargs, run(plain(args), plain(kwargs)))
    return _by_numpy(lead, run, args, kwargs)


def _by_numpy(lead: Any, function: Callable, /, *args: Any, **kwargs: Any) -> Any:
    """Run NumPy's own code on the stand-ins. It may end on a plain number, known by its value."""
    recorder = lead._recorder
    before = recorder.exported, recorder.obstacle
    try:
        result = function(*args, **kwargs)
    except Exception:  # perhaps only because NumPy's code does not expect a subclass
        return _adopt(lead, function(*plain(args), **plain(kwargs)), None)
    if recorder.active:
        recorder.exported, recorder.obstacle = before  # that was not the user's doing
    return _adopt(lead, result, None)


def _exporting(name: str, obstacle: str | None = None) -> Callable:
    """A method that hands the numbers out in a form that cannot be followed."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        if _lead(self) is not None:
            self._recorder.exported = True
            self._recorder.obstacle = self._recorder.obstacle or obstacle
        return getattr(plain(self), name)(*args, **kwargs)

    return method


def _standing_in(cls: type[T]) -> type[T]:
    """Adds what both stand-ins share. NumPy takes a float with a second base for an object."""
    exports = "__repr__ __str__ __format__ __reduce__ __reduce_ex__ tolist tobytes item"
    shared: dict[str, Callable] = {
        **{name: _exporting(name) for name in exports.split()},
        **{name: _copied(name) for name in ("copy", "astype", "__copy__", "__deepcopy__")},
        **{name: _inherited(cls.__mro__[1], name) for name in ("mean", "var", "sum", "max", "min")},
        "__float__": _exporting("__float__", "it calls float()"),
    }
    shared["__array_ufunc__"], shared["__array_function__"] = _array_ufunc, _array_function
    for name, method in shared.items():
        setattr(cls, name, method)
    return cls


def _copied(name: str) -> Callable:
    """A method whose result holds the same numbers in the same order."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        lead, result = _lead(self), getattr(plain(self), name)(*args, **kwargs)
        if result.dtype.kind != "f" and result.dtype != self.dtype:
            return result
        return _adopt(lead, result, _noted(lead, name, Recorder.slots, self))

    return method


def _rearranged(name: str) -> Callable:
    """A method that gives a view where the layout allows one, and else a copy."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        rearrange = operator.methodcaller(name, *plain(args), **plain(kwargs))
        lead, result, slots = _lead(self), rearrange(plain(self)), None
        if not np.may_share_memory(result, plain(self)):
            slots = _noted(lead, name, lambda recorder: rearrange(recorder.slots(self)))
        return _adopt(lead, result, slots)

    return method


def _inherited(base: type, name: str) -> Callable:
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        if _lead(self) is None:
            return getattr(plain(self), name)(*args, **kwargs)
        return _by_numpy(self, getattr(base, name), self, *args, **kwargs)

    return method


def _by_rule(name: str, rule: Callable[..., Array]) -> Callable:
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        lead = _lead(self, args)
        slots = _noted(lead, name, rule, self, *args, **kwargs)
        return _adopt(lead, getattr(plain(self), name)(*plain(args), **plain(kwargs)), slots)

    return method


def _deferring(name: str) -> Callable:
    """Python lets a subclass such as `np.matrix` go first against a plain array, but not ours."""

    def method(self: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray) and type(other) not in (np.ndarray, TracedArray):
            return getattr(operator, name)(plain(self), other)
        return getattr(np.ndarray, f"__{name}__")(self, other)

    return method


@_standing_in
class TracedArray(np.ndarray):
    _recorder: Recorder | None
    # Shared by all the stand-ins of a recording, so it outlives the call only if one is kept.
    _token: object

    def __array_finalize__(self, source: Any) -> None:
        self._recorder = getattr(source, "_recorder", None)
        self._token = getattr(source, "_token", None)

    def __getitem__(self, key: Any) -> Any:
        lead, array, key = _lead(self), plain(self), plain(key)
        result = array[key]
        is_view = isinstance(result, np.ndarray) and np.may_share_memory(result, array)
        slots = None if is_view else _noted(lead, "indexing", Recorder.slots, array, key)
        return _adopt(lead, result, slots)

    def __setitem__(self, key: Any, value: Any) -> None:
        lead, array = _lead(self, value), plain(self)
        change = _noted(lead, "assignment", rules.assigned, array, plain(key), value)
        array[plain(key)] = plain(value)
        if change is not None:
            _noted(lead, "assignment", Recorder.assign, array, change[1], change[0])

    def std(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        variance = self.var(*args, **kwargs)
        return np.sqrt(variance, out=variance if isinstance(variance, np.ndarray) else None)

    __add__, __sub__, __mul__ = map(_deferring, ("add", "sub", "mul"))
    __truediv__, __pow__, __mod__ = map(_deferring, ("truediv", "pow", "mod"))
    trace = _inherited(np.ndarray, "trace")
    dot = _by_rule("dot", rules.RULES[np.dot])
    ravel, reshape = map(_rearranged, ("ravel", "reshape"))
    flatten = _by_rule("flatten", partial(rules.moved, np.ravel))
    take, repeat = (_by_rule(f.__name__, rules.RULES[f]) for f in (np.take, np.repeat))


def _arithmetic(name: str, function: Callable, reflected: bool = False) -> Callable:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if reflected else operands
        lead = _lead(*operands)
        slots = _noted(lead, name, rules.call, name, *operands)
        return _adopt(lead, function(*plain(operands)), slots)

    return method


def _both_ways(name: str, function: Callable) -> tuple[Callable, Callable]:
    return _arithmetic(name, function), _arithmetic(name, function, reflected=True)


@_standing_in
class TracedNumber(np.float64):  # type: ignore[misc]
    _recorder: Recorder | None = None
    _token: object
    _slot: int

    __add__, __radd__ = _both_ways("add", operator.add)
    __sub__, __rsub__ = _both_ways("subtract", operator.sub)
    __mul__, __rmul__ = _both_ways("multiply", operator.mul)
    __truediv__, __rtruediv__ = _both_ways("divide", operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways("floor_divide", operator.floordiv)
    __mod__, __rmod__ = _both_ways("remainder", operator.mod)
    __pow__, __rpow__ = _both_ways("power", operator.pow)
    __neg__ = _arithmetic("negative", operator.neg)
    __pos__ = _arithmetic("positive", operator.pos)
    __abs__ = _arithmetic("absolute", operator.abs)


STAND_INS = (TracedArray, TracedNumber)


def stand_in(x: Array, recorder: Recorder, token: object) -> TracedArray:
    array = x.view(TracedArray)
    array._recorder, array._token = recorder, token
    return array


def plain(value: Any) -> Any:
    """The same value with every stand-in replaced by its plain self."""
    if isinstance(value, TracedArray):
        return np.ndarray.view(value, np.ndarray)
    if isinstance(value, TracedNumber):
        return np.float64(float.__float__(value))
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if type(value) is dict:
        return {key: plain(item) for key, item in value.items()}
    return value


def _lead(*values: Any) -> Any:
    """The first stand-in among these whose recording is still going on, or None."""
    for value in values:
        if isinstance(value, STAND_INS) and value._recorder and value._recorder.active:
            return value
        if type(value) in (list, tuple) and (inner := _lead(*value)) is not None:
            return inner
    return None


def _noted(lead: Any, name: str, rule: Callable, /, *args: Any, **kwargs: Any) -> Any:
    """What the rule returns, or None if there is no recording or the rule fails."""
    if lead is None:
        return None
    recorder = lead._recorder
    try:
        with np.errstate(all="ignore"):
            return rule(recorder, *args, **kwargs)
    except TooLong:
        recorder.obstacle = "it has too many operations to record"
        recorder.close()
    except Exception:
        recorder.unfollowed = recorder.unfollowed or name
    return None


def _adopt(lead: Any, result: Any, slots: Array | None) -> Any:
    """The plain `result` as a stand-in. With no `slots`, its place or its value must tell them."""
    if lead is None:
        return result
    if type(result) in (list, tuple):
        return type(result)(_adopt(lead, item, None) for item in result)
    is_number = type(result) is np.float64
    if not (is_number or (type(result) is np.ndarray and result.dtype.kind in "fiub")):
        return result
    if not is_number:
        if slots is not None:
            _noted(lead, "its result", _place, result, slots)
        return stand_in(result, lead._recorder, lead._token)
    slot = _noted(lead, "its result", _identify, result, slots)
    if slot is None:
        return result
    number = TracedNumber(result)
    number._recorder, number._token, number._slot = lead._recorder, lead._token, slot
    return number


def _place(recorder: Recorder, array: Array, slots: Array) -> None:
    recorder.assign(array, slots.reshape(array.shape) if slots.size == array.size else slots)


def _identify(recorder: Recorder, number: np.float64, slots: Array | None) -> int:
    slot = int((recorder.slots(number) if slots is None else slots).item())
    if slot >= 0 and number != np.float32(number):
        recorder.remember(float(number), slot)
    return slot


def _by_autograd(lead: Any, function: Callable, args: Any, kwargs: Any, result: Any) -> Any:
    name, count = function.__name__, rules.BY_AUTOGRAD[function]
    path = ("linalg", name) if "linalg" in function.__module__ else (name,)

    def rule(recorder: Recorder, part: Array, item: int | None) -> Array:
        operation = ByAutograd(path, plain(args[count:]), plain(kwargs), item)
        return recorder.apply(operation, [recorder.slots(a) for a in args[:count]], part.shape)

    if not isinstance(result, tuple):
        return _adopt(lead, result, _noted(lead, name, rule, result, None))
    parts = [_adopt(lead, part, _noted(lead, name, rule, part, i)) for i, part in enumerate(result)]
    return tuple.__new__(type(result), parts)
