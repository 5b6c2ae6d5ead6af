"""What the exact sources of gradients share."""

import numpy as np

from ..arrays import Array
from ..task.task import Task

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


def in_widths(task: Task, J: Array) -> Array:
    """Jacobians by the free variables, each measured in its width."""
    with np.errstate(all="ignore"):
        return task.space.free_part(J * task.space.width)
