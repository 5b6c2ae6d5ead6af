"""What the corrector is asked to do, and its state on the way."""

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Array, Rows

# The share of all objectives that is added to the largest, so that a task does not stop at a point
# that is only weakly optimal. The farther a start is from the front, the more it needs; a slight
# one lets a task follow the front to its very ends.
FIRM_TILT, MILD_TILT, SLIGHT_TILT = 0.2, 1e-3, 1e-6


@dataclass(frozen=True)
class Heritage:
    """The curvature that a finished task hands on, and the objective weights it belongs to."""

    B: Array
    weights: Array


@dataclass
class Goals(Rows):
    """From X, minimise the largest entry of (F - anchor) / scale.

    An infinite entry of the anchor leaves that objective free; an anchor of NaN stands for F(X).
    """

    X: Array
    anchor: Array
    scale: Array
    slack: Array  # how far, in scaled objectives, the result may miss the anchor's diagonal
    tilt: Array
    heritage: Array  # a Heritage or None
    rough: Array  # whether the start was not predicted from neighbours on the front

    @classmethod
    def of(
        cls,
        X: Array,
        anchor: Array,
        scale: Array,
        slack: Array | float,
        tilt: Array | float,
        heritage: Array | None = None,
        rough: bool = False,
    ) -> "Goals":
        count = len(X)
        return cls(
            X,
            anchor,
            np.broadcast_to(scale, anchor.shape).copy(),
            np.full(count, slack, dtype=float),
            np.full(count, tilt),
            np.full(count, None) if heritage is None else heritage,
            np.full(count, rough),
        )


@dataclass
class Tasks(Goals):
    """A goal in progress. X, Y and J are the current point; `trial` is evaluated next."""

    Y: Array
    J: Array
    B: Array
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
    restoring: Array  # whether the step could not meet the linearised constraints
    informed: Array  # whether B has seen any curvature
    age: Array
    idle: Array
    lenient_steps: Array
    converged: Array

    @property
    def gaps(self) -> Array:
        """How far each objective lies below the worst one. Within the slack that is not at all."""
        excess = (self.Y[:, : self.anchor.shape[1]] - self.anchor) / self.scale
        gaps = excess - excess.max(axis=1, keepdims=True)
        return np.where(gaps > -self.slack[:, None], 0, gaps)

    def goals(self) -> Goals:
        """The same goals, to be begun again from the current points."""
        return Goals(*(getattr(self, field.name) for field in fields(Goals)))
