"""What the sources of gradients share, and why a run may have none."""

from enum import Enum, auto

import numpy as np

from ..arrays import Array
from ..task import Task

# This many widths change no finite slope measurably, and make that of √x at 0 finite.
NUDGE = 1e-12


class Unavailable(Exception):
    """A source of gradients does not work on this problem; the message says why."""

    def __init__(self, reason: str, final: bool = True) -> None:
        """Unless it is `final`, the source may work once the function's noise is allowed for."""
        super().__init__(reason)
        self.final = final

    def __reduce__(self) -> tuple[type, tuple[str, bool]]:
        return type(self), (str(self), self.final)


class Unfaithful(Unavailable):
    """A source ran, but the values that came with its gradients are not the problem's."""


def inwards(task: Task, X: Array, length: float | Array) -> Array:
    """The points after a step of `length` widths in each variable, away from its nearer bound."""
    below, above = task.space.room(X)
    return task.repaired(task.space.move(X, np.where(above > below, length, -length)))


def in_widths(task: Task, X: Array, J: Array) -> Array:
    """Jacobians or gradients at `X` by the free variables, each measured in its width."""
    widths = task.space.free_part(task.space.widths_at(X))
    part, widths = task.space.free_part(J), widths[:, None] if J.ndim > widths.ndim > 1 else widths
    with np.errstate(all="ignore"):
        return np.multiply(part, widths, out=None if part is J else part)


class Mode(Enum):
    EXACT = auto()
    DIFFERENCES = auto()
    NONE = auto()


class Obstacle(Enum):
    """Each value completes a sentence that ends in "because"."""

    NOT_DERIVED = "the run ended before gradients were derived"
    MODELLED = "the budget went to a model of the evaluations, and a model certifies nothing"
    NO_FUNCTION = "the problem has no function to take gradients of"
    DISCRETE = "the problem has no continuous variable that is free to move"
    BUDGET = "the budget is too small for gradients"
    NOISE = "noise drowns the gradients"
    DECLARED_NOISE = "the measurements are noisy"
    PLATEAUS = "the function is made of plateaus, where gradients are zero"
