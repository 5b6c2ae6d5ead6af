"""A short text that equal values share in every process, and different values do not.

A repr may hold an address or hide the content, and a pickle depends on the hash seed. Saved files
hold these texts, so what goes into one is part of the format.
"""

import hashlib
import random
from collections.abc import Callable
from enum import Enum
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

ATOMS = (type(None), bool, int, float, str, bytes)
# Their state moves during a run. An option reaches the problem as a bound method or a closure.
RESTLESS = (Problem, random.Random, np.random.RandomState, np.random.Generator)
# What a script's classes and functions call their module, until another script imports them.
SCRIPTS = {"__main__", "__mp_main__"}
MAX_DEPTH = 50  # Deep enough for a nested model, and well within Python's recursion limit.
DIGEST_BYTES = 8  # Two options collide once in 1e19. This guards against accidents only.
PICKLE_PROTOCOL = 4  # Saved fingerprints depend on it, so it must not follow Python's default.


def fingerprint(value: Any) -> str:
    """The value's module, if it names one, and a digest of its type and content."""
    module = getattr(value, "__module__", None)
    return f"{module if isinstance(module, str) else ''}:{digest(value, parts_of)}"


def agree(first: str, second: str) -> bool:
    (a, _, own), (b, _, other) = first.rpartition(":"), second.rpartition(":")
    return own == other and (a == b or bool(SCRIPTS & {a, b}))


def digest(value: Any, parts: Callable[[Any], list[Any]]) -> str:
    """`parts` gives what tells a value from others of its type."""
    # It ends cycles, and holds each object so that its id is not given to another.
    seen: dict[int, tuple[Any, str]] = {}

    def of(value: Any, depth: int) -> str:
        if isinstance(value, np.generic) and value.dtype.kind in "biufcSU":
            value = value.item()
        if type(value) is complex:
            return _hash(repr(value + 0j).encode())  # A repr loses the sign of a zero part.
        if type(value) in ATOMS:
            return _hash(repr(value).encode())
        if id(value) not in seen:
            seen[id(value)] = value, "cycle"
            each = [of(part, depth + 1) for part in parts(value) if depth < MAX_DEPTH]
            if type(value) in (set, frozenset, dict):
                each.sort()
            seen[id(value)] = value, _hash(" ".join([type(value).__name__, *each]).encode())
        return seen[id(value)][1]

    return of(value, 0)


def _hash(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=DIGEST_BYTES).hexdigest()


def parts_of(value: Any) -> list[Any]:
    if type(value) in (tuple, list, set, frozenset):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if type(value) is np.ndarray:
        content = value.tolist() if value.dtype.hasobject else _hash(value.tobytes())
        return [str(value.dtype), value.shape, content]
    if isinstance(value, type | ModuleType | np.ufunc):
        return [getattr(value, "__qualname__", value.__name__)]
    if isinstance(value, Enum):
        return [value.name, value.value]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    try:
        return [] if isinstance(value, RESTLESS) else _state(value)
    except Exception:  # a lock, an open file or the like must not stop a result from being saved
        return []


def _state(value: Any) -> list[Any]:
    if isinstance(value, FunctionType):
        # Bytecode changes with Python's version, so it is used only where there is no name.
        name = value.__code__ if value.__name__ == "<lambda>" else value.__name__
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [name, value.__defaults__, value.__kwdefaults__, captured]
    if hasattr(value, "__torch_function__"):  # a tensor pickles with its address
        return [str(value.dtype), value.detach().cpu().double().numpy()]
    recipe = value.__reduce_ex__(PICKLE_PROTOCOL)
    if isinstance(recipe, str):
        return [recipe]
    _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if type(state) is dict:
        state = {key: part for key, part in state.items() if not _is_cache(value, key)} or None
    if isinstance(value, set | frozenset):
        arguments = set(value)
    return [arguments, state, list(items or ()), list(pairs or ())]


def _is_cache(value: Any, key: Any) -> bool:
    return isinstance(getattr(type(value), str(key), None), cached_property)
