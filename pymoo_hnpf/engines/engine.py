"""The contract between a study and its numerics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from ..arrays import Array
from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier
from ..derivatives.selection import Gradients
from ..front.points import Points, PointSets
from ..task import Declared, Outputs, Space, Task
from ..trials import Origin


@dataclass(frozen=True)
class Inheritance:
    """What a stored study hands to its next run, besides the trials."""

    certified: Points | None = None
    bookmark: Mapping[str, Any] | None = None  # It is None unless the run may go on from there.


class Engine(Protocol):
    """A round is `ask`, `tell`, then `step` until it returns False.

    An engine and its gradients replace their attributes and never edit them, so that an
    interrupted call can be undone by putting them back.
    """

    gradients: Gradients
    phase: Any  # A verbose run prints it.

    @property
    def done(self) -> bool: ...

    @property
    def progress(self) -> float: ...

    def ask(
        self, count: int | None = None, within: Task | None = None
    ) -> tuple[Array, Origin | Array]:
        """Legal points to evaluate, and who proposes them: the engine's own batch, or `count`.
        That many may be asked for `within` a narrower task."""

    def tell(self, X: Array, Y: Array, used: float) -> None:
        """Take their outputs, and the share of a limit on time or rounds that is used up."""

    def step(self) -> bool:
        """Do one batch of work, and say whether the round has more."""

    def point_sets(self) -> PointSets:
        """The best so far, at no evaluation and with no change of state."""

    def classifier(self, point_sets: PointSets) -> Classifier | FrontMap | None:
        return None

    def expected_gain(self) -> float | None:
        """That of more evaluations while the run lives on a model, or NaN if that cannot tell."""
        return None

    @property
    def is_asking(self) -> bool:
        """Whether the phase hands out all its points, and can go on while some are pending."""
        return False

    @property
    def can_certify(self) -> bool:
        """Whether the run has come so far that its front may gain or lose certificates."""
        return True

    def is_finished(self, point_sets: PointSets) -> bool:
        """Whether another run with the same budget would have nothing to add."""
        return self.done

    def bookmark(self) -> dict[str, Any]:
        """Numbers for a study's file, from which a later run can tell how far this one got."""
        return {}


@dataclass(frozen=True)
class Plan:
    """What a run is to do, besides its limits. A stored study has a say in its task."""

    space: Space
    own: Outputs
    declared: Declared
    make_engine: Callable[[Gradients, Inheritance], Engine]
    gradient: str
    tol: float
    n_points: int = 0
    sampling: Any = None
    given: Any = None  # This is the source of `evaluated=`.
    finds_noise: bool = False  # Whether the run is to go on with estimates if repeats show noise.
    insists_on_measurements: bool = False  # Whether the user wants no word of noise.
    takes_any_point: bool = False  # Whether `tell` may bring any points, and all of the values.

    def task(self) -> Task:
        return self.declared.task(self.space, self.own)
