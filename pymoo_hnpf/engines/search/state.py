"""A run's options, and all that it knows. A step takes a state and returns the next, unedited."""

from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array, Rng
from ...checks import MAX_POINTS, check_count, check_device, check_fraction, require
from ...classifier.viability import Viability
from ...corrector.workload import Workload
from ...derivatives import Gradients
from ...derivatives.selection import check_gradient
from ...evaluation.budget import Budget
from ...evaluation.oracle import Oracle
from ...evolution.populations import Evolution
from ...fill.levels import Fill
from ...front.points import Front, Points
from ...surrogate.proposer import Proposer
from ...task import Task
from .ledger import Ledger

if TYPE_CHECKING:
    from ...continuation.path import Path


class Phase(StrEnum):
    SAMPLE = "sample"
    MODEL = "model"
    START = "start"
    FOLLOW = "follow"
    EXPLORE = "explore"
    SWITCH = "switch"
    FILL = "fill"
    CORRECT = "correct"
    DENSIFY = "densify"
    WIND_UP = "wind up"
    SKETCH = "sketch"
    POLISH = "polish"
    DONE = "done"


@dataclass(frozen=True, eq=False)
class Options:
    n_points: int
    tol: float
    gradient: str
    sampling: Any
    classifier: bool
    device: Any
    batch_size: int | None = None
    noisy: bool | None = None
    explore: bool = True

    def __post_init__(self) -> None:
        check_count("n_points", self.n_points, MAX_POINTS)
        check_fraction("tol", self.tol)
        check_gradient(self.gradient)
        flags = bool | np.bool_
        require("classifier", self.classifier, isinstance(self.classifier, flags), "True or False")
        require("noisy", self.noisy, isinstance(self.noisy, flags | None), "True, False or None")
        require("explore", self.explore, isinstance(self.explore, flags), "True or False")
        is_met = bool(self.explore or not self.noisy)
        require("explore", self.explore, is_met, "True, as noisy=True needs the model")
        uses_gradients = self.noisy and self.gradient != "auto"
        require("gradient", self.gradient, not uses_gradients, '"auto", as noisy=True takes none')
        check_device(self.device)
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size, MAX_POINTS)


@dataclass(frozen=True)
class Context:
    """What a step works with, as opposed to what it works on."""

    gradients: Gradients
    options: Options
    device: str | None
    rng: Rng
    timed: bool = False  # whether the run has a limit on time
    inherited: Points | None = None  # These are the certified points of an earlier run.
    fill: Fill | None = None  # It had reached this level, if it had finished exploring.
    within: Task | None = None  # The points that are being asked for must keep to this one.

    @property
    def asked_of(self) -> Task:
        return self.within or self.task

    @property
    def oracle(self) -> Oracle:
        return self.gradients.oracle

    @property
    def task(self) -> Task:
        return self.oracle.task

    @property
    def budget(self) -> Budget:
        return self.oracle.budget


@dataclass(frozen=True)
class Round:
    """How things stood when the current step began, and how many batches it has taken."""

    front: Front
    workload: int
    spent: int
    batches: int = 0


@dataclass(frozen=True)
class Modelling:
    proposer: Proposer
    front: Front  # as the model left it; the other steps work on a coarser one
    exact: bool  # whether exact gradients are to be had
    spent: int = 0
    fruitless: int = 0
    exhausted: bool = False  # whether no new point could be found


class Leg(Enum):
    """How far the following of the front has come. The last two say how it has ended."""

    ENDS = auto()
    COARSE = auto()
    FINE = auto()
    RESTARTS = auto()
    ARRIVED = auto()
    LOST = auto()


@dataclass(frozen=True)
class Following:
    leg: Leg = Leg.ENDS
    start: Array | None = None  # Both ends are sought from here, or else from the best points.
    n_paths: int = 0
    path: "Path | None" = None
    outline: Any = None  # These are the coarse pass's scaled objectives.
    points: Points | None = None  # These are the ends, and the fine pass's points so far.
    n_left: int = 0
    calls_per_point: float = 5  # It is a typical figure, until some points have been counted.
    is_short: bool = False  # Whether the budget has left the points rough, or too few.


@dataclass(frozen=True)
class Switching:
    front: Front | None = None  # as it was before the last tries
    fruitless: int = 0
    tried: frozenset[bytes] = frozenset()  # settings of the discrete variables


@dataclass(frozen=True)
class State:
    design: Array  # the first points that are still to be evaluated
    sample: tuple[Array, Array]
    front: Front
    work: Workload
    evolution: Evolution
    fill: Fill
    round: Round
    nearest_miss: tuple[Array, Array]  # the corrector's least infeasible point, if it has one
    weak: tuple[tuple[Array, Array], ...] = ()
    ledger: Ledger = Ledger()
    modelling: Modelling | None = None
    following: Following | None = None
    screen: Viability | None = None  # where the problem is expected to work, if it fails anywhere
    screened_at: int = 0
    switching: Switching = Switching()
    phase: Phase = Phase.SAMPLE
    n_inherited: int = 0  # the points that the log held when the search began
    started: bool = False  # whether Stage 1 has run
    planned: bool = False  # whether the fill has seen the front since it last changed
    planned_load: int = 0  # the size of the workload when something was last added to it
    used: float = 0.0  # the share of a limit on time or iterations
    cut_at: float | None = None  # the budget at which the corrector had to give up

    def without_work(self) -> "State":
        """The tasks' points join the front as they are, and the queue is dropped."""
        front = self.front.merged(self.work.in_flight())
        return replace(self, front=front, work=self.work.cleared())
