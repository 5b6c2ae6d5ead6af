"""The user's names for variables and outputs, and the titles that stand in for missing ones."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..checks import require
from .outputs import Outputs
from .space import Space

LISTED = 12  # This many names fill about two lines of a message.


def checked_names(names: Any) -> dict[Any, str] | None:
    if names is None:
        return None
    values = names.values() if isinstance(names, Mapping) else [None]
    texts = all(isinstance(name, str) and name.strip() for name in values)
    require("names", names, texts, 'a dict of texts such as {"x1": "Resin (g)", "f1": "Cost"}')
    return {key: str(name) for key, name in names.items()}


def folded(text: Any) -> str:
    """The text without what differs between two typings: letter case, spaces and encoding."""
    plain = unicodedata.normalize("NFKC", str(text)).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(plain.casefold().split())


@dataclass(frozen=True)
class Names:
    """There is an entry for each variable, and then for each of the problem's outputs."""

    keys: tuple[Any, ...]  # "x1" or the name in `vars`; "f1", "g1" and "h1"
    given: tuple[str | None, ...]
    outputs: Outputs

    @classmethod
    def of(cls, space: Space, outputs: Outputs, names: Any = None) -> "Names":
        keys = list(space.declared or (f"x{j + 1}" for j in range(space.n_var)))
        for symbol, count in outputs.sizes.items():
            keys += [f"{symbol.lower()}{i + 1}" for i in range(count)]
        # A variable that is declared as "f1" keeps that name, and the output gives way.
        keys = unique(keys)
        names = names or {}
        if unknown := [key for key in names if key not in keys]:
            some = keys if len(keys) < 12 else [*keys[:5], "…", *keys[-5:]]
            raise ValueError(f"names has the key {unknown[0]!r}; the problem has {some}.")
        own = cls(tuple(keys), tuple(names.get(key) for key in keys), outputs)
        titles = [folded(title) for title in own.titles] if names else []
        for name in names.values():
            if titles.count(folded(name)) > 1:
                raise ValueError(f"names gives {name!r} to two columns. Make each name differ.")
        return own

    @property
    def titles(self) -> list[Any]:
        return [name or key for key, name in zip(self.keys, self.given, strict=True)]

    @property
    def n_var(self) -> int:
        return len(self.keys) - self.outputs.size

    @property
    def of_multipliers(self) -> list[str]:
        return [f"price of {title}" for title in self.titles[self.n_var + self.outputs.n_obj :]]

    def place_of(self, option: str, label: Any, of_objectives: bool = False) -> int:
        """Of a variable among the variables, or of an objective, by its name or else its key."""
        n, noun = self.n_var, "objective" if of_objectives else "variable"
        own = slice(n, n + self.outputs.n_obj) if of_objectives else slice(n)
        for labels in self.titles[own], self.keys[own]:
            for same in (lambda own: own), folded:
                if (found := list(map(same, labels))).count(same(label)) == 1:
                    return found.index(same(label))
        known = listed(list(map(repr, self.titles[own])), LISTED)
        raise ValueError(f"{option} names {label!r}, which is no {noun}. The problem has {known}.")

    def restored(self, saved: Any) -> "Names":
        given = list[str | None]([None] * len(self.keys))
        for place, name in saved:
            if type(name) is not str or place < 0:
                raise ValueError("its names are malformed")
            given[place] = name
        return Names(self.keys, tuple(given), self.outputs)

    def check_against(self, earlier: Mapping[Any, str], owner: str) -> None:
        """Refuse names that would pass the stored values of one column off as another's."""
        key_of = {folded(name): key for key, name in earlier.items()}
        for key, name in zip(self.keys, self.given, strict=True):
            if name and key_of.get(folded(name), key) != key:
                raise ValueError(
                    f"names has {name!r} for {key}, but {owner} has it for {key_of[folded(name)]}."
                    " Give the names in their earlier order. To change the order, pass"
                    ' to_frame("trials") of the earlier result as evaluated= to a new study.'
                )

    @property
    def as_dict(self) -> dict[Any, str]:
        return {key: name for key, name in zip(self.keys, self.given, strict=True) if name}

    def saved(self) -> list[tuple[int, str]]:
        return [(place, name) for place, name in enumerate(self.given) if name]


def unique(names: list[Any]) -> list[Any]:
    """A name that is taken gets a trailing underscore."""
    taken: dict[Any, None] = {}
    for name in names:
        while name in taken:
            name = f"{name}_"
        taken[name] = None
    return list(taken)


def listed(texts: list[str], most: int) -> str:
    """The first texts and a count of the rest, which keeps a message short."""
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
