"""Fingerprints of what a problem or a repair computes: its code, its attributes, and the globals,
modules and files that those name. They only decide whether a call must test the stored values, so
unlike an option's they may change between releases, and may differ where the values do not.
"""

import dis
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from importlib.machinery import PathFinder
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from pymoo.core.problem import Problem

from .fingerprints import ATOMS, digest, parts_of

LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# These attributes of pymoo's say how a problem is run or shown, and not what it computes.
INCIDENTAL = {"callback", "elementwise_runner", "cache", "exclude_from_serialization"}
MOST_BYTES = 2**24  # Of a larger file, the size and this many bytes stand for its content.
MOST_FILES = 2000  # This many names are tried as files, and so many of a package's are read.
ANY_CONTENT = "*"


def code_print(value: Any) -> str:
    return digest(value, _parts)


def problem_prints(problem: Problem, at_first: Sequence[str] = ()) -> list[str]:
    """One for its class, and one for each attribute and file, as some change while it runs.

    A file that has changed since the prints `at_first` is an output, and may have any content.
    """
    names: dict[str, None] = {}

    def parts(value: Any) -> list[Any]:
        each = _parts(value)
        names.update(dict.fromkeys(own for own in each[:MOST_FILES] if type(own) is str))
        return each

    attributes = _attributes(problem)
    prints = [digest(own, parts) for own in (type(problem), set(attributes), *attributes.items())]
    for path in _files_among(list(names)):
        name, content = code_print(path), code_print(_content(Path(path)))
        is_output = at_first and f"{name}={content}" not in at_first
        prints.append(f"{name}={ANY_CONTENT if is_output else content}")
    return prints


def are_among(prints: Sequence[str], known: Sequence[str]) -> bool:
    return all(own in known or f"{own.partition('=')[0]}={ANY_CONTENT}" in known for own in prints)


def _attributes(problem: Problem) -> dict[str, Any]:
    return {name: value for name, value in vars(problem).items() if name not in INCIDENTAL}


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Path):
        return [str(value)]
    if isinstance(value, Problem):
        return [type(value), _attributes(value)]
    if isinstance(value, type) and _is_the_users(value.__module__):
        members = {k: v for k, v in vars(value).items() if not k.startswith("__") or callable(v)}
        return [value.__qualname__, value.__bases__, members]
    if isinstance(value, FunctionType) and _is_the_users(value.__module__):
        return [value.__code__, *parts_of(value), vars(value), *_named_by(value)]
    if isinstance(value, ModuleType) and _is_the_users(value.__name__):
        plain = {k: v for k, v in vars(value).items() if type(v) in (*ATOMS, dict, list, tuple)}
        return [{k: v for k, v in plain.items() if k[:2] != "__"}, _sources(value.__name__)]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, cached_property):
        return [value.func]
    with suppress(Exception):  # A decorator, such as a cache, keeps its function here.
        if callable(value) and "__wrapped__" in vars(value) and type(value) is not FunctionType:
            return [value.__wrapped__]
    return parts_of(value)


def _named_by(function: FunctionType) -> list[Any]:
    """Its globals, what it may take from the user's modules among them, and what it imports."""
    codes = list(_codes(function.__code__))
    names = {name for code in codes for name in code.co_names}
    found, holders = [], [function.__globals__]
    for holder in holders:
        found.append(own := {name: holder[name] for name in sorted(names & holder.keys())})
        for value in own.values():
            is_ours = isinstance(value, ModuleType) and _is_the_users(value.__name__)
            if is_ours and not any(vars(value) is other for other in holders):
                holders.append(vars(value))
    steps = (step for code in codes for step in dis.get_instructions(code))
    imported = {
        step.argval or function.__module__ for step in steps if step.opname == "IMPORT_NAME"
    }
    return [*found, {name: _sources(name) for name in imported}]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes(constant) if isinstance(constant, CodeType) else ()


def _sources(module: str) -> list[Any]:
    """The source of the user's package that has the module, which is not imported for this."""
    spec = PathFinder.find_spec(str(module).partition(".")[0])
    folders = list(spec.submodule_search_locations or ()) if spec else []
    places = folders or ([spec.origin] if spec and spec.origin else [])
    if not places or places[0].startswith(LIBRARIES):
        return []
    files = (file for folder in folders for file in Path(folder).rglob("*.py"))
    return list(map(_content, sorted(islice(files, MOST_FILES)) if folders else map(Path, places)))


def _is_the_users(module: str) -> bool:
    """A script or a notebook may have no file."""
    file = str(getattr(sys.modules.get(module), "__file__", None))
    is_ours = str(module).partition(".")[0] in ("pymoo_hnpf", *sys.stdlib_module_names)
    return not (is_ours or file.startswith(LIBRARIES))


def _files_among(names: list[str]) -> list[str]:
    """The names of files that have content, also if they are joined to a folder among them."""
    names = [name for name in names if name.strip("./")][:MOST_FILES]
    folders = ["", *filter(os.path.isdir, names)]
    paths = (os.path.join(folder, name) for folder in folders for name in names)
    tried = dict.fromkeys(islice(paths, 10 * MOST_FILES))
    return [path for path in tried if os.path.isfile(path) and os.path.getsize(path)]


def _content(path: Path) -> list[Any]:
    with suppress(OSError), path.open("rb") as file:
        return [path.stat().st_size, file.read(MOST_BYTES)]
    return []
