"""What the corrector is asked to do, and its state on the way."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Rows

# The share of the other objectives that is added to each, so that a task does not stop at a point
# that is only weakly optimal. Rough starts need a firm one. Starts beside the front get a slight
# one, which lets them follow it to its very ends.
FIRM_TILT, SLIGHT_TILT = 1e-3, 1e-6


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
    heritage: Array  # a Heritage or None
    rough: Array  # whether X may be far from the front

    @classmethod
    def of(
        cls,
        X: Array,
        anchor: Array,
        scale: Array,
        slack: Array | float,
        heritage: Array | None = None,
        rough: bool = False,
    ) -> "Goals":
        count = len(X)
        return cls(
            X,
            anchor,
            np.broadcast_to(scale, anchor.shape).copy(),
            np.broadcast_to(slack, count).astype(float),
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
    radius: Array
    expected: Array  # the merit that the whole step should gain
    multipliers: Array  # of the unscaled outputs
    penalty: Array
    restoring: Array  # whether the step could not meet the linearised constraints
    informed: Array  # whether B has seen any curvature
    age: Array
    idle: Array
    lenient_steps: Array
    converged: Array

    @property
    def tilt(self) -> Array:
        return np.where(self.rough, FIRM_TILT, SLIGHT_TILT)

    @property
    def gaps(self) -> Array:
        """How far each objective lies below the worst one. Within the slack that is not at all."""
        excess = (self.Y[:, : self.anchor.shape[1]] - self.anchor) / self.scale
        gaps = excess - excess.max(axis=1, keepdims=True)
        return np.where(gaps > -self.slack[:, None], 0, gaps)

    def goals(self) -> Goals:
        """The same goals, to be begun again from the current points."""
        return Goals(self.X, self.anchor, self.scale, self.slack, self.heritage, self.rough)
