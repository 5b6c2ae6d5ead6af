"""A problem's variables in the header, and whether another problem declares the same ones.

Points hold a `Choice` as an index, which means the saved option only in the saved list. So each
name and option is written twice: as its repr, from which a literal is rebuilt, and as a
fingerprint, which tells whether a value is the one that was saved. Early files have only reprs.
"""

import ast
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.variable import Binary, Choice, Integer, Real

from ..arrays import Array
from ..task import MAX_VARIABLES, Space
from ..wording import counted
from .archive import Refused, expect
from .fingerprints import agree, fingerprint

KINDS = {"Real": Real, "Integer": Integer, "Binary": Binary, "Choice": Choice}
DTYPES = {"float": float, "int": int, "bool": bool}
NOT_A_LITERAL = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)
ADDRESS = re.compile(r"(?<= at )0x[0-9a-fA-F]+|0x[0-9a-fA-F]{9,}|(?<![\d.])\d{14,15}(?![\d.])")
# In a default repr. It is __main__ in a script, and the script's name once that is imported.
MODULE = re.compile(r"(?<=<)[\w.]+\.|(?<=<class ')[\w.]+\.")

Entry = dict[str, Any]


def describe(space: Space) -> str | list[Entry]:
    """The array's element type, or each declared variable with its name and options."""
    if space.declared is None:
        return space.dtype.__name__
    return [_entry(name, variable) for name, variable in space.declared.items()]


def restore(saved: Any, lower: Array, upper: Array, given: Space | None, options: Entry) -> Space:
    """The `given` variables if they are the saved ones; without any, those rebuilt from a file."""
    _check_description(saved, lower, upper)
    offered = dict(options.get("offered", ()))
    if given is None:
        space = _rebuilt(saved, lower, upper, options.get("architecture") is True)
        expect(space.n_var == len(lower), "two variables have the same name")
        return replace(space, offered=offered)
    if offered and (coded := with_saved_codes(saved, given)).offered == offered:
        given = coded
    if cause := difference(saved, len(lower), given):
        raise Refused(
            f"{cause}. Pass the problem as it was solved, or none if its options are literals."
        )
    return given


@dataclass(frozen=True, repr=False)
class Dropped:
    """Stands for an object that was an option of a study, and that the problem no longer has."""

    text: str
    mark: str

    def __repr__(self) -> str:
        return self.text


def with_saved_codes(saved: Any, space: Space) -> Space:
    """Each `Choice` keeps all its saved options in their places, and its new ones follow those.
    One that shares no option with the file is left as it is, for `difference` to refuse."""
    if space.declared is None or isinstance(saved, str) or len(saved) != space.n_var:
        return space
    declared, offered = dict(space.declared), {}
    for j, (name, entry) in enumerate(zip(space.declared, saved, strict=True)):
        if j not in space.choices or entry["kind"] != "Choice" or space.is_architecture:
            continue
        present, exact = list(space.choices[j].options), "fingerprints" in entry
        was, now = (_marks(own, exact)[1:] for own in (entry, _entry(name, space.choices[j])))
        same, free = agree if exact else str.__eq__, dict(enumerate(was))
        options, codes = list(map(_stand_in, entry["options"], was)), []
        for option, mark in zip(present, now, strict=True):
            code = next((i for i, old in free.items() if same(old, mark)), len(options))
            options[code : code + 1] = [option]
            codes.append(code)
            free.pop(code, None)
        if len(free) < len(was) and codes != list(range(len(options))):
            declared[name], offered[j] = Choice(options=options), codes
    return replace(Space.of_vars(declared), offered=offered) if offered else space


def _stand_in(text: str, mark: str) -> Any:
    with suppress(*NOT_A_LITERAL):
        if fingerprint(value := ast.literal_eval(text)) == mark:
            return value
    return Dropped(text, mark)


def check_points(name: str, X: Array, space: Space) -> None:
    expect(np.isfinite(X).all(), f"{name} is not finite")
    for column, variable in enumerate((space.declared or {}).values()):
        if isinstance(variable, Choice):
            known = np.isin(X[:, column], np.arange(len(variable.options)))
            expect(known.all(), f"{name} refers to an option that does not exist")


def _entry(name: Any, variable: Any) -> Entry:
    options = list(variable.options) if isinstance(variable, Choice) else []
    return {
        "name": _text(name),
        "kind": next(kind for kind, cls in KINDS.items() if isinstance(variable, cls)),
        "options": [_text(option) for option in options],
        "fingerprints": [
            own.mark if isinstance(own, Dropped) else fingerprint(own) for own in (name, *options)
        ],
    }


def _text(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)


def _texts(entry: Entry) -> list[str]:
    return [entry["name"], *entry["options"]]


def _check_description(saved: Any, lower: Array, upper: Array) -> None:
    expect(1 <= len(lower) <= MAX_VARIABLES, f"it has {len(lower)} variables")
    if isinstance(saved, str):
        expect(saved in DTYPES, "its variables have an unknown type")
        return
    expect(len(saved) == len(lower), "its variables and its bounds differ in number")
    for entry, *bounds in zip(saved, lower, upper, strict=True):
        texts, marks = _texts(entry), entry.get("fingerprints", _texts(entry))
        whole = isinstance(entry["options"], list) and len(marks) == len(texts)
        whole = whole and all(isinstance(text, str) for text in (*texts, *marks))
        expect(whole and entry["kind"] in KINDS, "a variable's description is malformed")
        if entry["kind"] == "Choice":
            expect(bounds == [0, len(entry["options"]) - 1], "options and bounds disagree")


def _rebuilt(saved: Any, lower: Array, upper: Array, is_architecture: bool) -> Space:
    if isinstance(saved, str):
        return Space.of_arrays(lower, upper, DTYPES[saved])
    declared = {}
    for entry, bounds in zip(saved, zip(lower, upper, strict=True), strict=True):
        if (values := _literals(entry)) is None:
            raise Refused(
                f"refers to objects in the variable {entry['name']}, which a file cannot hold. Open"
                " it with load_result(path, problem)."
            )
        kind, (name, *options) = KINDS[entry["kind"]], values
        declared[name] = Choice(options=options) if kind is Choice else kind(bounds=bounds)
    return Space.of_vars(declared, is_architecture)


def _literals(entry: Entry) -> list[Any] | None:
    """The name and the options, unless one is an object, even one whose repr reads as a literal."""
    try:
        values = [ast.literal_eval(text) for text in _texts(entry)]
    except NOT_A_LITERAL:
        return None
    marks = [fingerprint(value) for value in values]
    return values if marks == entry.get("fingerprints", marks) else None


def difference(saved: Any, n_var: int, given: Space, may_grow: bool = False) -> str | None:
    """If the variables `may_grow`, a `Choice` may have further options after the saved ones."""
    if given.n_var != n_var:
        return f"holds points of {counted(n_var, 'variable')}, but the problem has {given.n_var}"
    present = describe(given)
    if isinstance(saved, str) or isinstance(present, str):
        was, now = (f"vtype={d}" if isinstance(d, str) else "named vars" for d in (saved, present))
        return None if was == now else f"was saved with {was}, but the problem has {now}"
    differences = (_entry_difference(*pair, may_grow) for pair in zip(saved, present, strict=True))
    return next(filter(None, differences), None)


def _entry_difference(saved: Entry, present: Entry, may_grow: bool) -> str | None:
    was, now = (_marks(entry, exact="fingerprints" in saved) for entry in (saved, present))
    same = agree if "fingerprints" in saved else str.__eq__
    name = saved["name"]
    if saved["kind"] != present["kind"] or not same(was[0], now[0]):
        other = f"{present['kind']} {present['name']}"
        return f"has the {saved['kind']} {name} where the problem has the {other}"
    if saved["kind"] != "Choice":
        return None
    if len(was) > len(now) or (len(was) < len(now) and not may_grow):
        return (
            f"has {counted(len(was) - 1, 'option')} for {name}, but the problem has {len(now) - 1}"
        )
    for index, (old, new) in enumerate(zip(was[1:], now[1:], strict=False)):
        if not same(old, new):
            return (
                f"has {saved['options'][index]} as option {index} of {name}, and the problem's"
                f" {present['options'][index]} differs from it in type, module or content"
            )
    distinct = set(zip(present["options"], present["fingerprints"][1:], strict=True))
    if len(set(was[1:])) < len(distinct) - (len(now) - len(was)):
        warnings.warn(
            f"The file cannot tell some options of {name} apart, so their order was not checked."
            " Make sure that it is the order with which the problem was solved.",
            stacklevel=2,
        )
    return None


def _marks(entry: Entry, exact: bool) -> list[str]:
    """What identifies the name and each option in any process."""
    return entry["fingerprints"] if exact else [_portable(text) for text in _texts(entry)]


def _portable(text: str) -> str:
    """A repr without what changes from one process to the next."""
    try:
        return fingerprint(ast.literal_eval(text))
    except NOT_A_LITERAL:
        text = MODULE.sub("", ADDRESS.sub("", text))
    # The order within a set follows the hash seed. Odd parts lie inside the innermost braces.
    parts = re.split(r"(?<=\{)([^{}]*)(?=\})", text)
    parts[1::2] = [", ".join(sorted(part.split(", "))) for part in parts[1::2]]
    return "".join(parts)
