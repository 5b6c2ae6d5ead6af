"""The contract between an algorithm's pymoo face and its numerics."""

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array
from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier
from ..front.point_sets import PointSets
from ..trials.log import Origin


class Engine(Protocol):
    """An iteration is `ask`, `tell`, then `step` until it returns False.

    An engine replaces its attributes and never edits them, so that an interrupted call can be
    undone by putting them back.
    """

    @property
    def done(self) -> bool: ...

    @property
    def phase(self) -> str | None: ...

    @property
    def progress(self) -> float: ...

    def ask(self) -> tuple[Array, Origin | Array]:
        """Legal points for the caller to evaluate, and who proposes them all, or each."""

    def tell(self, X: Array, Y: Array, used: float) -> None:
        """Their outputs, and the share of the termination's allowance that is used up."""

    def step(self) -> bool:
        """Do one batch of work, and say whether the iteration has more."""

    def point_sets(self) -> PointSets:
        """The best so far, at no evaluation and with no change of state."""

    def classifier(self, point_sets: PointSets) -> Classifier | FrontMap | None: ...


@dataclass(frozen=True)
class Finished:
    """Stands in for the engine in an entry of the history, which holds a front but cannot go on."""

    front: PointSets
    phase: str | None
    done: bool = True

    def point_sets(self) -> PointSets:
        return self.front

    def classifier(self, point_sets: PointSets) -> None:
        return None
