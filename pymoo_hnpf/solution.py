"""What passes between an algorithm's pymoo face and its numerics."""

from dataclasses import dataclass
from typing import Protocol

from .arrays import Array
from .weak_front.certificate import Verdicts
from .weak_front.classifier import Classifier


@dataclass
class Solution:
    """The non-dominated feasible points, or the least infeasible point if none is feasible."""

    X: Array
    Y: Array
    verdicts: Verdicts
    weak: tuple[Array, Array]  # X and F before the filter
    sample: tuple[Array, Array]  # X and Y
    notes: tuple[str, ...] = ()
    changed: bool = False  # whether the problem's values changed during the run


class Engine(Protocol):
    """An iteration is `ask`, `tell`, then `step` until it returns False.

    An engine replaces its attributes and never edits them, so a `snapshot` taken before a call
    is the state to return to if the call is interrupted.
    """

    @property
    def done(self) -> bool: ...

    @property
    def phase(self) -> str: ...

    @property
    def progress(self) -> float: ...

    def ask(self) -> Array:
        """Legal points for the caller to evaluate."""

    def tell(self, X: Array, Y: Array, used: float) -> None:
        """Their outputs, and the share of the termination's allowance that is used up."""

    def step(self) -> bool:
        """Do one batch of work, and say whether the iteration has more."""

    def solution(self) -> Solution:
        """The best so far, at no evaluation and with no change of state."""

    def classifier(self, solution: Solution) -> Classifier | None: ...

    def snapshot(self) -> "Engine": ...


@dataclass(frozen=True)
class Finished:
    """Stands in for the engine in an entry of the history, which holds a front but cannot go on."""

    front: Solution
    phase: str
    done: bool = True

    def solution(self) -> Solution:
        return self.front

    def classifier(self, solution: Solution) -> None:
        return None
