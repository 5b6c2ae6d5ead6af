"""All that a run knows. A step takes a state and returns the next, and edits neither."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from ...arrays import Array
from ...classifier.viability import Viability
from ...corrector.workload import Workload
from ...derivatives import Gradients
from ...evaluation.budget import Budget
from ...evaluation.oracle import Oracle
from ...evolution.populations import Evolution
from ...fill.levels import Fill
from ...front.points import Front, Points
from ...surrogate.proposer import Proposer
from ...task.task import Task
from ...trials.evidence import Evidence
from .ledger import Ledger
from .options import Options


class Phase(StrEnum):
    SAMPLE = "sample"
    MODEL = "model"
    START = "start"
    EXPLORE = "explore"
    SWITCH = "switch"
    FILL = "fill"
    CORRECT = "correct"
    DENSIFY = "densify"
    WIND_UP = "wind up"
    SKETCH = "sketch"
    POLISH = "polish"
    DONE = "done"


@dataclass(frozen=True)
class Context:
    """What a step works with, as opposed to what it works on."""

    gradients: Gradients
    options: Options
    device: str | None
    rng: np.random.Generator
    timed: bool = False  # whether the run has a limit on time
    inherited: Points | None = None  # These are the certified points of an earlier run.
    fill: Fill | None = None  # It had reached this level, if it had finished exploring.

    @property
    def oracle(self) -> Oracle:
        return self.gradients.oracle

    @property
    def task(self) -> Task:
        return self.oracle.task

    @property
    def evidence(self) -> Evidence:
        return self.oracle.evidence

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

    def with_weak(self, X: Array, F: Array) -> "State":
        return replace(self, weak=(*self.weak, (X, F)))

    def without_work(self) -> "State":
        """The tasks' points join the front as they are, and the queue is dropped."""
        front = self.front.merged(self.work.in_flight())
        return replace(self, front=front, work=self.work.cleared())
