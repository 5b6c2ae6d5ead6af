"""What the corrector is asked to do, and its state on the way."""

from dataclasses import dataclass, fields
from functools import reduce

import numpy as np

from ..arrays import Array, Rows

# A task minimises the largest objective plus this share of them all, so that it does not stop at a
# point which is only weakly optimal (Steuer and Choo, 1983). This one is for starts far off.
FIRM_AUGMENTATION = 0.2
# From a point near the front, a small share lets a task follow the front to its very ends.
MILD_AUGMENTATION = 1e-3
DISTANT_STEPS = 20  # A start far from the front is expected to take this many steps.


@dataclass(frozen=True)
class LearnedHessian:
    """The curvature that a finished task hands on, its objective weights, and its kinks' sides."""

    B: Array
    weights: Array
    sides: Array


@dataclass
class Starts(Rows):
    """From X, minimise the largest entry of (F - reference) / scale.

    An infinite entry of the reference point leaves that objective free; NaN stands for F(X).
    """

    X: Array
    reference: Array
    scale: Array
    slack: Array  # how far, in scaled objectives, the result may miss the ray from the reference
    augmentation: Array
    hessian: Array  # a LearnedHessian or None
    distant: Array  # whether the start was not predicted from neighbours on the front

    @classmethod
    def of(
        cls,
        X: Array,
        reference: Array,
        scale: Array,
        slack: Array | float,
        augmentation: Array | float,
        hessian: Array | None = None,
        distant: bool = False,
    ) -> "Starts":
        count = len(X)
        return cls(
            X,
            reference,
            np.broadcast_to(scale, reference.shape).copy(),
            np.full(count, slack, dtype=float),
            np.full(count, augmentation),
            np.full(count, None) if hessian is None else hessian,
            np.full(count, distant),
        )

    @classmethod
    def free(cls, X: Array, scale: Array, augmentation: float) -> "Starts":
        """Starts far from the front that may end anywhere on it."""
        reference = np.full((len(X), len(scale)), np.nan)
        return cls.of(X, reference, scale, np.inf, augmentation, distant=True)


@dataclass
class Tasks(Starts):
    """A start in progress. X, Y and J are the current point; `trial` is evaluated next."""

    Y: Array
    J: Array
    outward: Array  # -1 or 1 where a variable is on its lower or upper bound
    B: Array
    sides: Array  # tangent planes of the outputs that have kinks; see kinks/slots.py
    trial: Array
    d: Array  # the last step that the subproblem gave, in widths
    fraction: Array  # the share of it that `trial` takes
    held: Array  # variables kept on their bounds
    radius: Array
    bend: Array  # what the linear model missed at the last trial, while that is being made up for
    rejections: Array  # in a row
    expected: Array  # the merit that the whole step should gain
    multipliers: Array  # of the unscaled outputs
    penalty: Array
    margin: Array  # how far inside each inequality the steps aim, as an offset to the outputs
    narrowing: Array  # the share of the usual margin that there is room for
    restoring: Array  # whether the step could not meet the linearised constraints
    informed: Array  # whether B has seen any curvature
    age: Array
    idle: Array
    watchdog_steps: Array
    converged: Array

    @property
    def gaps(self) -> Array:
        """How far each objective lies below the worst one. Within the slack that is not at all."""
        excess = (self.Y[:, : self.reference.shape[1]] - self.reference) / self.scale
        gaps = excess - reduce(np.maximum, excess.T)[:, None]
        return np.where(gaps > -self.slack[:, None], 0, gaps)

    def starts(self) -> Starts:
        """These tasks as starts, to be begun again from their current points."""
        return Starts(*(getattr(self, field.name) for field in fields(Starts)))
