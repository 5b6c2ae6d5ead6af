"""Builds the corrector's subproblems, with what the run has shown about its constraints."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import EPS, Array, dot, norm
from ..evaluation.gradients import Gradients
from .subproblem import Steps, Subproblems
from .tasks import Tasks

OPPOSITE = -0.9  # the cosine between a constraint's gradients on the two sides of a fold
FOLD_DEPTH = 3  # how many times deeper than any point so far a step may aim
# pymoo allows no violation at all, so steps aim inside each inequality by this share of tol.
MARGIN = 1e-3
# What is left unmet within a few margins is their own doing. They then narrow by a factor, until
# they are about as small as the subproblem's own error.
FEW_MARGINS, NARROWING, LEAST_MARGIN_SHARE = 3, 0.1, 1e-5
# Redundant equalities agree only if each has some play: a share of the margin, and far less than
# the violation that counts as infeasible.
PLAY, MOST_PLAY = 1e-2, 1e-8
ROUNDING = 16 * EPS  # in widths; what a few operations can move a point by
LEAST_T_BOUND = 1e-6  # the unit of t follows from its bound, so that must not vanish
AUGMENTATION_PULL = 10  # on a variable at its bound, in multiples of the slope off the bounds


@dataclass(frozen=True)
class Linearisation:
    """An inequality such as |h| ≤ ε `folds` back just inside its boundary. Once it is seen to,
    steps go only a little deeper than the `depth` of any point so far, as for an equality."""

    gradients: Gradients
    tol: float
    folds: Array
    depth: Array

    @classmethod
    def of(cls, gradients: Gradients, tol: float) -> "Linearisation":
        count = gradients.gateway.outputs.n_ieq
        return cls(gradients, tol, np.zeros(count, dtype=bool), np.zeros(count))

    def after_trials(self, tasks: Tasks, Y: Array, J: Array) -> "Linearisation":
        if len(self.depth) == 0:
            return self
        k = tasks.reference.shape[1]
        G, before, after = (A[:, k : k + len(self.depth)] for A in (Y, tasks.J, J))
        turned = dot(before, after) < OPPOSITE * norm(before) * norm(after)
        folds = self.folds | (turned & (G > 0)).any(axis=0)
        return replace(self, folds=folds, depth=np.fmax(self.depth, np.fmax.reduce(-G, axis=0)))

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
        low, high = (
            np.minimum(room, tasks.radius[:, None]) * ~tasks.held
            for room in self.gradients.gateway.variables.room(tasks.X)
        )
        active = A[:, :k] * np.isfinite(tasks.reference)[:, :, None]
        gain = active**2 / diagonal[:, None]
        t_bound = np.maximum(gain.sum(axis=2).max(axis=1), LEAST_T_BOUND)
        # The augmentation alone must not pull a variable off a bound with an unbounded slope.
        q = A[:, :k].sum(axis=1)
        cap = AUGMENTATION_PULL * (sizes[:, :k] / tasks.scale).sum(axis=1)[:, None] + 1
        q = tasks.augmentation[:, None] * np.where(on_bound, q.clip(-cap, cap), q)
        return Subproblems(A, *self._limits(tasks, sizes, slope), q, -low, high, t_bound)

    def distance_inside(self, tasks: Tasks, slope: Array) -> Array:
        return tasks.narrowing * MARGIN * self.tol / np.maximum(slope, 1) + ROUNDING

    def _limits(self, tasks: Tasks, sizes: Array, slope: Array) -> tuple[Array, Array, Array]:
        """The rows' lower and upper limits and their violations. Also sets the tasks' margins."""
        outputs = self.gradients.gateway.outputs
        k, m = outputs.n_obj, outputs.n_ieq
        _, G, H = outputs.split(tasks.Y + tasks.bend)
        inside = (MARGIN * self.tol / np.maximum(slope, 1))[:, None] * sizes[:, k:]
        error = self.gradients.noise.error(tasks.Y)[:, k : k + m] + ROUNDING * sizes[:, k : k + m]
        margin = (tasks.narrowing[:, None] * inside[:, :m] + error) * (G != 0)
        tasks.margin[:, k : k + m] = margin
        floor = np.where(self.folds, -FOLD_DEPTH * np.maximum(self.depth, margin), -np.inf)
        play = np.minimum(PLAY * inside[:, m:], MOST_PLAY)
        room = -tasks.gaps - tasks.bend[:, :k] / tasks.scale
        return (
            np.column_stack([np.full(room.shape, -np.inf), floor - G, -play - H]),
            np.column_stack([room, -G - margin, play - H]),
            np.column_stack([np.zeros(room.shape), np.maximum(G + margin, 0), H]),
        )
