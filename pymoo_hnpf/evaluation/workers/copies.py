"""Copies of the problem for other processes, each with random numbers of its own.

Copies that drew alike would have noise pass for a true effect. So a generator gets a new seed once
a call has drawn from it. Data that the first call draws and keeps stays the same in each copy.
"""

import io
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import cloudpickle
import numpy as np


def packed(content: Any) -> bytes:
    """A pickle that also lists the generators within the content."""
    generators: list[Any] = []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            generators.extend([value] * _is_a_generator(value))
            return super().reducer_override(value)

    try:
        Pickler(stream := io.BytesIO()).dump((content, _Later(generators)))
    except Exception as error:
        raise TypeError(
            f"The problem cannot be sent to another process ({error}), as workers= and timeout="
            " need. Open its files, locks and connections inside _evaluate, or pass a"
            " ThreadPoolExecutor as workers=."
        ) from error
    return stream.getvalue()


class Copy:
    """The one with the `number` 0 draws what the original would."""

    def __init__(self, content: bytes, number: int, is_elsewhere: bool = True) -> None:
        self.packed, self.number = content, number
        self.content, own = cloudpickle.loads(content)
        own += list(_global_generators()) if is_elsewhere else []
        self._untouched = {i: (each, _state(each)) for i, each in enumerate(own) if number}
        self.drawn_from: set[int] = set()

    @contextmanager
    def calling(self) -> Iterator[None]:
        yield
        self.branch_off({i for i, (own, was) in self._untouched.items() if _state(own) != was})

    def branch_off(self, places: set[int]) -> None:
        for place in places & self._untouched.keys():
            _reseed(self._untouched.pop(place)[0], self.number)
            self.drawn_from.add(place)


class _Later:
    """It is pickled after the content, when the list is complete."""

    def __init__(self, generators: list[Any]) -> None:
        self.generators = generators

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (tuple(self.generators),)


def _global_generators() -> Iterator[Any]:
    """Each process imports the user's modules anew, and so seeds the generators there alike."""
    yield from (np.random.mtrand._rand, vars(random)["_inst"])
    if torch := sys.modules.get("torch"):
        yield torch.default_generator
    for module in list(sys.modules.values()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and not str(file).startswith((sys.prefix, sys.base_prefix)):
            values = list(vars(module).values())
            values += [own for kind in values if type(kind) is type for own in vars(kind).values()]
            each = (
                own.bit_generator if type(own) is np.random.Generator else own for own in values
            )
            yield from filter(_is_a_generator, each)


def _is_a_generator(value: Any) -> bool:
    torchs = getattr(sys.modules.get("torch"), "Generator", None)
    kinds = np.random.RandomState, random.Random, torchs
    return type(value) in kinds or issubclass(type(value), np.random.BitGenerator)


def _state(generator: Any) -> Any:
    is_torchs = hasattr(generator, "manual_seed")
    return generator.get_state().numpy().tobytes() if is_torchs else pickle.dumps(generator)


def _reseed(generator: Any, number: int) -> None:
    """The new seed depends on the old state, so generators that were alike stay alike."""
    if isinstance(generator, np.random.BitGenerator):
        fresh = type(generator)([int(generator.random_raw()), number])
        cast(Any, generator).__setstate__((fresh.state, fresh.seed_seq))
    elif isinstance(generator, np.random.RandomState):
        generator.seed([generator.randint(2**31), number % 2**32])
    elif isinstance(generator, random.Random):
        generator.seed(hash((generator.random(), number)))
    else:
        generator.manual_seed(hash((generator.initial_seed(), number)))
