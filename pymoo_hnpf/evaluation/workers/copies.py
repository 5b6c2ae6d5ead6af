"""Copies of the problem for other processes, each with random numbers of its own.

A plain copy would repeat the draws of every other one, so that noise would pass for a true effect.
"""

import io
import random
import sys
from typing import Any

import cloudpickle
import numpy as np

NUMPYS = np.random.BitGenerator, np.random.RandomState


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


def unpacked(content: bytes, number: int) -> Any:
    """The copy with the `number` 0 draws what the original would."""
    copy, generators = cloudpickle.loads(content)
    for generator in generators if number else ():
        _branch_off(generator, number)
    return copy


def branch_off_module(kind: type, number: int) -> None:
    """Each process imports a class's module anew, and so seeds the generators there alike."""
    holders = [*kind.__mro__, sys.modules.get(kind.__module__, kind)]
    found = (value for holder in holders for value in list(vars(holder).values()))
    found = (own.bit_generator if isinstance(own, np.random.Generator) else own for own in found)
    for generator in [*filter(_is_a_generator, found), np.random.mtrand._rand] if number else ():
        _branch_off(generator, number)


class _Later:
    """It is pickled after the content, when the list is complete."""

    def __init__(self, generators: list[Any]) -> None:
        self.generators = generators

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (tuple(self.generators),)


def _is_a_generator(value: Any) -> bool:
    torchs = getattr(sys.modules.get("torch"), "Generator", ())
    return isinstance(value, (*NUMPYS, torchs)) or type(value) is random.Random


def _branch_off(generator: Any, number: int) -> None:
    """The new seed depends on the old state, so generators that were alike stay alike."""
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)([int(generator.random_raw()), number]).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed([generator.randint(2**31), number % 2**32])
    elif isinstance(generator, random.Random):
        generator.seed(hash((generator.random(), number)))
    else:
        generator.manual_seed(hash((generator.initial_seed(), number)))
