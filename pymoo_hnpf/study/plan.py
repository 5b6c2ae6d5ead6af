"""What a run is to do, besides its task and its limits."""

from collections.abc import Callable
from dataclasses import dataclass

from ..derivatives.selection import Gradients
from ..engines.engine import Engine, Inheritance


@dataclass(frozen=True)
class Plan:
    make_engine: Callable[[Gradients, Inheritance], Engine]
    gradient: str
    tol: float
    n_points: int = 0
    needs_function: bool = True  # It is False if all values may come through `tell`.
    overlaps: bool = False  # Whether the workers go on while the engine proposes.
    drops_known: bool = False  # Whether the user has said that a study is to lose its constraints.
