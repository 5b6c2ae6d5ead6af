"""Builds the corrector's subproblems from the tasks' values and gradients."""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, SINGLE_ROUNDING, Array
from ..derivatives import Slopes
from .subproblem import Steps, Subproblems
from .tasks import Tasks

# pymoo allows no violation at all, so steps aim inside each inequality by this share of tol.
MARGIN = 1e-3
# Where opposite inequalities leave no room for their margins, those shrink by this factor.
NARROWING = 0.1
# They stop shrinking at this share, which at the default tol is the subproblem's own error.
LEAST_MARGIN_SHARE = 1e-5
# A step that misses by no more than this many margins is taken to miss because of them.
FEW_MARGINS = 3
POSITION_ERROR = 16 * EPS  # The few operations of a step can move a point by this many widths.
# The augmentation pulls on a variable at its bound by at most this many times the slope inside.
AUGMENTATION_PULL = 10
PLAY = 0.01  # A linearised equality may be missed by this share of its tolerance.


@dataclass(frozen=True)
class Linearisation:
    gradients: Slopes
    tol: float

    def narrowed(self, tasks: Tasks, problems: Subproblems, steps: Steps) -> bool:
        """Narrow the margins of the tasks for which opposite inequalities leave no room."""
        relaxed = (steps.unmet > 0) & (tasks.narrowing >= LEAST_MARGIN_SHARE)
        if not relaxed.any():
            return False
        left = steps.unmet[:, None] * abs(problems.violation)
        cramped = relaxed & (left <= FEW_MARGINS * tasks.margin).all(axis=1) & left.any(axis=1)
        tasks.narrowing[cramped] *= NARROWING
        return bool(cramped.any())

    def subproblems(
        self, tasks: Tasks, sizes: Array, slope: Array, diagonal: Array, on_bound: Array
    ) -> Subproblems:
        """`sizes` are the gradients' lengths, `slope` the scaled objectives' largest, and
        `diagonal` is that of the curvature."""
        k = tasks.reference.shape[1]
        A = tasks.J * ~tasks.held[:, None]
        A[:, :k] /= tasks.scale[:, :, None]
        room = self.gradients.task.space.room(tasks.X)
        low, high = np.minimum(room, tasks.radius[:, None]) * ~tasks.held
        active = A[:, :k] * np.isfinite(tasks.reference)[:, :, None]
        gain = active**2 / diagonal[:, None]
        t_bound = np.maximum(gain.sum(axis=2).max(axis=1), SINGLE_ROUNDING)
        # The augmentation alone must not pull a variable off a bound with an unbounded slope.
        q = A[:, :k].sum(axis=1)
        cap = AUGMENTATION_PULL * (sizes[:, :k] / tasks.scale).sum(axis=1)[:, None] + 1
        q = tasks.augmentation[:, None] * np.where(on_bound, q.clip(-cap, cap), q)
        return Subproblems(A, *self._limits(tasks, sizes, slope), q, -low, high, t_bound)

    def distance_inside(self, tasks: Tasks, slope: Array) -> Array:
        return tasks.narrowing * MARGIN * self.tol / np.maximum(slope, 1) + POSITION_ERROR

    def _limits(self, tasks: Tasks, sizes: Array, slope: Array) -> tuple[Array, Array, Array]:
        """The rows' lower and upper limits and their violations. Also sets the tasks' margins."""
        outputs = self.gradients.task.outputs
        k, m = outputs.n_obj, outputs.n_ieq
        _, G, H = outputs.split(tasks.Y + tasks.bend)
        inside = (MARGIN * self.tol / np.maximum(slope, 1))[:, None] * sizes[:, k:]
        error = self.gradients.noise.error(tasks.Y) + POSITION_ERROR * sizes
        margin = (tasks.narrowing[:, None] * inside[:, :m] + error[:, k : k + m]) * (G != 0)
        tasks.margin[:, k : k + m] = margin
        # Redundant equalities agree only if each has some play.
        play = PLAY * np.minimum(inside[:, m:], outputs.tolerance)
        room = -tasks.gaps - tasks.bend[:, :k] / tasks.scale
        return (
            np.column_stack([np.full((len(room), k + m), -np.inf), -play - H]),
            np.column_stack([room, -G - margin, play - H]),
            np.column_stack([np.zeros(room.shape), np.maximum(G + margin, 0), H]),
        )
