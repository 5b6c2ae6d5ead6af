"""A fingerprint of what a problem or a repair computes: its code, its attributes and the globals
that the code names. It only decides whether a call must test the stored values, so unlike that of
an option it may change between releases, and it may differ where the values do not.
"""

import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from pymoo.core.problem import Problem

from .fingerprints import digest, parts_of

LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# These attributes of pymoo's say how a problem is run or shown, and not what it computes.
INCIDENTAL = {"callback", "elementwise_runner", "cache", "exclude_from_serialization"}
MOST_BYTES = 2**24  # Of a larger file, the size and this many bytes stand for its content.


def code_print(value: Any) -> str:
    return digest(value, _parts)


def problem_prints(problem: Problem) -> list[str]:
    """One for its class, and one for each attribute, as some of those may change while it runs."""
    attributes = _attributes(problem)
    return [code_print(part) for part in (type(problem), set(attributes), *attributes.items())]


def _attributes(problem: Problem) -> dict[str, Any]:
    return {name: value for name, value in vars(problem).items() if name not in INCIDENTAL}


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Path):
        return [str(value), *_content(value)]
    if isinstance(value, Problem):
        return [type(value), _attributes(value)]
    if isinstance(value, type) and _is_the_users(value.__module__):
        members = {k: v for k, v in vars(value).items() if not k.startswith("__") or callable(v)}
        return [value.__qualname__, value.__bases__, members]
    if isinstance(value, FunctionType) and _is_the_users(value.__module__):
        return [value.__code__, *parts_of(value), _globals_of(value)]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, cached_property):
        return [value.func]
    with suppress(
        Exception
    ):  # A decorator, such as a cache or a compiler, keeps its function here.
        if callable(value) and "__wrapped__" in vars(value) and type(value) is not FunctionType:
            return [value.__wrapped__]
    return parts_of(value)


def _globals_of(function: FunctionType) -> dict[str, Any]:
    """Of the user's own modules, it has the attributes that the function names."""
    names = set(_names(function.__code__))
    found = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, value in list(found.items()):
        if isinstance(value, ModuleType) and _is_the_users(value.__name__):
            found[name] = {key: vars(value)[key] for key in names & vars(value).keys()}
    return found


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, CodeType) else ()


def _is_the_users(module: str) -> bool:
    """A script or a notebook may have no file."""
    file = str(getattr(sys.modules.get(module), "__file__", None))
    is_ours = str(module).partition(".")[0] in ("pymoo_hnpf", *sys.stdlib_module_names)
    return not (is_ours or file.startswith(LIBRARIES))


def _content(path: Path) -> list[Any]:
    """A missing file counts as an empty one."""
    with suppress(OSError):
        if path.is_file() and (size := os.path.getsize(path)):
            with path.open("rb") as file:
                return [size, file.read(MOST_BYTES)]
    return []
