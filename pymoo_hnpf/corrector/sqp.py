"""Moves points onto the Fritz-John manifold, all in lockstep so the problem sees large batches.

Each task solves  min t  such that  (F(x) - reference) / scale ≤ t,  G ≤ 0,  H = 0  within the
bounds (Pascoletti and Serafini's scalarisation, which reaches concave fronts) by sequential
quadratic programming with a trust region and backtracking on an ℓ1 merit function. The curvature
comes from BFGS, or from the tape where there is one.
"""

import copy
from collections.abc import Sequence

import numpy as np

from ..arrays import SINGLE_ROUNDING, TINY, VALUES_PER_BATCH, Array, apply, combine, dot
from ..derivatives import Slopes
from ..front.points import Points
from ..optimality.certificate import outward_signs
from ..optimality.fritz_john import gradient_sizes
from .convergence import MAX_IDLE, conclude, count_idle
from .dense_curvature import DenseCurvature
from .faces import restart_on_faces
from .kinks import discovery
from .kinks.cuts import RETRIES, Cuts
from .kinks.sides import Sides
from .kinks.slots import SLOTS
from .limited_curvature import LimitedCurvature
from .linearisation import Linearisation
from .merit import judge_trials, merit_gain, next_length, next_penalty
from .subproblem import PRECISION, Steps, Subproblems, in_fair_units
from .tasks import LearnedHessian, Starts, Tasks

# Up to this many variables the curvature is a full matrix; 1,000 of those fill a batch of values.
DENSE_UP_TO = 64
FIRST_RADIUS = 0.2  # The first trust region, in widths, lets a few steps cross the box.
# A task ends after this many steps and two for each variable, or at twice this many.
MOST_STEPS = 50
RIDGE = 1e-8  # A ridge on the curvature keeps the subproblem solvable where the problem is linear.
# At an objective's own minimum the weighted slope vanishes, so stationarity is measured against at
# least this share of the steepest objective's slope.
LEAST_PULL = 1e-5


class Corrector:
    def __init__(self, gradients: Slopes, tol: float) -> None:
        self.gradients, self.tol = gradients, tol
        self.outputs, self.space = gradients.task.outputs, gradients.task.space
        n = len(self.space.free)
        self.curvature = DenseCurvature(n) if n <= DENSE_UP_TO else LimitedCurvature(n)
        self.size = int(np.prod(self.curvature.shape)) + (self.outputs.size + 8) * n + 32
        self.most_steps = MOST_STEPS + min(2 * n, MOST_STEPS)
        self.linearisation = Linearisation(gradients, tol)
        self.sides = Sides(gradients)
        self.jumps = np.zeros(self.outputs.size)  # steps across a kink, for each output
        self.turned = np.zeros((self.outputs.size, n), dtype=bool)  # See `turned_slopes`.

    @property
    def one_norms(self) -> Array:
        """The outputs that have absolute values of more variables than a task can keep sides."""
        return np.flatnonzero(self.turned.sum(axis=1) > SLOTS)

    @property
    def capacity(self) -> int:
        """How many tasks to advance at once."""
        return max(1, VALUES_PER_BATCH // (self.size + self.sides.blank(1).size))

    def begin(self, starts: Starts) -> Tasks:
        count, n, c = len(starts), len(self.space.free), self.outputs.size
        # Curvature that was learned across a kink, before it was known as one, is far too large.
        kinks = len(self.sides.columns)
        informed = np.array([h is not None and len(h.sides) == kinks for h in starts.hessian], bool)
        B = np.zeros((count, *self.curvature.shape))
        if informed.any():
            known = starts.hessian[informed]
            size = dot(np.array([h.weights for h in known]), starts.scale[informed])
            inherited = self.curvature.scaled(np.array([h.B for h in known]), 1 / size)
            if informed.all():
                B = inherited
            else:
                B[informed] = inherited
        return Tasks(
            **vars(starts),
            Y=np.full((count, c), np.nan),
            J=np.zeros((count, c, n)),
            outward=np.zeros((count, n), dtype=np.int8),
            B=B,
            sides=self.sides.inherited(starts.hessian),
            trial=starts.X,
            d=np.zeros((count, n)),
            fraction=np.ones(count),
            held=np.zeros((count, n), dtype=bool),
            radius=np.full(count, FIRST_RADIUS),
            bend=np.zeros((count, c)),
            rejections=np.zeros(count, dtype=int),
            expected=np.zeros(count),
            multipliers=np.zeros((count, c)),
            penalty=np.zeros((count, c - self.outputs.n_obj)),
            margin=np.zeros((count, c)),
            narrowing=np.ones(count),
            restoring=np.zeros(count, dtype=bool),
            informed=informed,
            age=np.zeros(count, dtype=int),
            idle=np.zeros(count, dtype=int),
            watchdog_steps=np.zeros(count, dtype=int),
            converged=np.zeros(count, dtype=bool),
        )

    def joined(self, parts: Sequence[Tasks]) -> Tasks:
        return Tasks.join([self.sides.padded(tasks) for tasks in parts])

    def points(self, ended: Tasks, keep_own: bool = True) -> Points:
        """Finished tasks as points, with their own curvature or else what they were given."""
        points = Points.raw(ended.X, ended.Y, self.outputs.n_obj)
        points.visited[:], points.hessian[:] = True, ended.hessian
        weights = ended.multipliers[:, : self.outputs.n_obj]
        learned = ended.informed & (ended.age > 1) & (weights.sum(axis=1) > 0)
        for i in np.flatnonzero(learned & keep_own):
            own = ended.B[i].copy(), weights[i].copy(), ended.sides[i].copy()
            points.hessian[i] = LearnedHessian(*own)
        return points

    def advance(self, tasks: Tasks) -> tuple["Corrector", Tasks, list[Tasks]]:
        """Evaluate one trial for each task.

        Returns the corrector with what it has learned, the tasks that go on and those that ended.
        The methods below edit the copies that are made here, and nothing else.
        """
        corrector = copy.copy(self)
        return corrector, *corrector._advance(tasks.copy())

    def _advance(self, tasks: Tasks) -> tuple[Tasks, list[Tasks]]:
        Y, J = self.gradients.evaluate(tasks.trial)
        kinked = discovery.left_flat_zero(self.gradients, tasks, Y, self.sides.columns)
        self.sides = self.sides.including(kinked | (self.jumps >= discovery.CLEAR_JUMPS))
        tasks = self.sides.padded(tasks)
        accepted, retry, gain = judge_trials(self.gradients, tasks, Y)
        if J is None:  # expensive enough to be left out at a first rejection
            telling = (tasks.rejections % 2 == 1) | bool(self.sides.columns)
            wanted = accepted | (telling & ~np.isnan(Y[:, 0]))
            J = np.full(tasks.J.shape, np.nan)
            J[wanted] = self.gradients.jacobians(tasks.trial[wanted], Y[wanted])
        before = self.sides.with_subgradients(tasks, tasks.J)
        after, crossed = self.sides.observe(tasks, accepted, Y, J)
        # A trial that has shown another side is tried again in the light of it, and no shorter.
        retry |= ~accepted & crossed.any(axis=1) & (tasks.rejections < RETRIES)
        s = self.space.way(tasks.X, tasks.trial)
        outward = outward_signs(self.gradients, tasks.trial)
        self._learn(tasks, s, after - before, outward)
        self.jumps = self.jumps + discovery.jumps(self.gradients, tasks, s, Y, J)
        self.turned = self.turned | discovery.turned_slopes(tasks, s, J)
        tasks.bend = np.where(retry[:, None] & ~crossed, Y - tasks.Y - apply(tasks.J, s), 0)
        limit = next_length(tasks, abs(s).max(axis=1), accepted, retry)
        count_idle(self.gradients, self.tol, tasks, accepted, gain)
        self._move(tasks, accepted, Y, J, outward)
        return self._with_next_trials(tasks, limit)

    def _with_next_trials(self, tasks: Tasks, limit: Array) -> tuple[Tasks, list[Tasks]]:
        """The tasks that go on, with steps no longer than `limit`, and those that end here."""
        usable = np.isfinite(tasks.J.sum(axis=(1, 2)) + tasks.Y[:, 0])
        ended = []
        if not usable.all():
            tasks, ended = tasks[usable], [tasks[~usable]]
        if len(tasks):
            if isinstance(self.curvature, DenseCurvature) and not self.sides.columns:
                self.curvature.measure(self.gradients, tasks)
            self._plan(tasks)
            if found := restart_on_faces(tasks, self.sides.columns):
                rows, face = found
                self._plan(face)
                tasks[rows] = face
            tasks.fraction = np.minimum(1, limit[usable] / abs(tasks.d).max(axis=1).clip(TINY))
        over = tasks.converged | (tasks.idle >= MAX_IDLE) | (tasks.age >= self.most_steps)
        if over.all():
            return tasks[:0], [tasks, *ended]
        if over.any():
            tasks, ended = tasks[~over], [tasks[over], *ended]
        tasks.trial = self._trials(tasks)
        return tasks, ended

    def _learn(self, tasks: Tasks, s: Array, change: Array, outward: Array) -> None:
        """Update the curvature. Rejected trials count too: they are what reveals a kink."""
        # A variable on its bound says nothing of the curvature inside, and may have a huge slope.
        inside = (outward | tasks.outward) == 0
        s, y = s * inside, combine(tasks.multipliers, change) * inside
        sy, ss, yy = dot(s, y), dot(s, s), dot(y, y)
        learns = ~tasks.restoring & (ss > 0) & np.isfinite(yy)
        first = learns & ~tasks.informed & (sy > 0)
        if first.any():
            tasks.B[first] = self.curvature.identity(sy[first] / ss[first])
            tasks.informed |= first
        if learns.all():
            tasks.B = self.curvature.updated(tasks.B, s, y)
        elif learns.any():
            tasks.B[learns] = self.curvature.updated(tasks.B[learns], s[learns], y[learns])

    def _move(self, tasks: Tasks, accepted: Array, Y: Array, J: Array, outward: Array) -> None:
        tasks.rejections = np.where(accepted, 0, tasks.rejections + 1)
        tasks.age += 1
        tasks.X = np.where(accepted[:, None], tasks.trial, tasks.X)
        tasks.outward = np.where(accepted[:, None], outward, tasks.outward)
        tasks.Y = np.where(accepted[:, None], Y, tasks.Y)
        tasks.J = np.where(accepted[:, None, None], J, tasks.J)
        F = Y[:, : self.outputs.n_obj]
        tasks.reference = np.where(np.isnan(tasks.reference), F, tasks.reference)

    def _plan(self, tasks: Tasks) -> None:
        """Solve the subproblems at the current points, and see which have converged."""
        k, on_bound = self.outputs.n_obj, tasks.outward != 0
        sizes = gradient_sizes(tasks.J, on_bound)
        if cuts := Cuts(self.sides, tasks) if self.sides.columns else None:
            cuts.fill_flat_sizes(sizes)
        wanted = np.isfinite(tasks.reference) + tasks.augmentation[:, None]
        slope = np.maximum((wanted * sizes[:, :k] / tasks.scale).max(axis=1), SINGLE_ROUNDING)
        unset = self.curvature.diagonal(tasks.B)[:, 0] == 0
        if unset.any():
            tasks.B[unset] = self.curvature.identity(0.5 * slope[unset] / FIRST_RADIUS)
        ridge = RIDGE * np.minimum(slope, 1)
        diagonal = self.curvature.diagonal(tasks.B) + ridge[:, None]
        again, lines = True, self.linearisation
        while again:  # a step by margins that were too wide would miss
            problems = lines.subproblems(tasks, sizes, slope, diagonal, on_bound)
            if cuts:
                with_cuts = cuts.added_to(problems, lines.distance_inside(tasks, slope))
                steps = self._solve(tasks.B, ridge, with_cuts, cuts.n_objective_rows)
                steps = cuts.fold_multipliers(steps)
            else:
                steps = self._solve(tasks.B, ridge, problems, k)
            again = lines.narrowed(tasks, problems, steps)

        tasks.d, tasks.restoring = steps.d, steps.unmet > 0
        weights = steps.multipliers[:, :k].clip(0) + tasks.augmentation[:, None]
        tasks.multipliers = np.column_stack([weights / tasks.scale, steps.multipliers[:, k:]])
        pull = dot(tasks.multipliers[:, :k], sizes[:, :k])
        tasks.penalty = next_penalty(tasks, np.minimum(pull, slope), sizes[:, k:])

        predicted, sizes = tasks.Y + apply(tasks.J, steps.d) + tasks.bend, sizes[:, :k]
        if cuts:
            cuts.raise_predictions(predicted)
            cuts.cap_sizes_on_kinks(sizes, on_bound)
        expected = merit_gain(self.gradients, tasks, predicted)
        tasks.expected = np.where(tasks.bend.any(axis=1), tasks.expected, expected)
        pull = dot(tasks.multipliers[:, :k], sizes)
        pull = np.maximum(pull, LEAST_PULL * (sizes / tasks.scale).max(axis=1))
        J, idle = self.sides.with_subgradients(tasks, tasks.J), tasks.idle.copy()
        conclude(self.gradients, self.tol, tasks, J, pull)
        if cuts and (stale := self.sides.is_stale(tasks)).any():
            tasks.converged[stale], tasks.idle[stale] = False, idle[stale]

    def _solve(self, B: Array, ridge: Array, problems: Subproblems, k: int) -> Steps:
        return in_fair_units(lambda own: self.curvature.solve(B, ridge, own, k), problems, k)

    def _trials(self, tasks: Tasks) -> Array:
        space = self.space
        X = space.move(tasks.X, tasks.fraction[:, None] * tasks.d)
        hair = PRECISION * space.widths_at(X)
        X = np.where(X - space.lower < hair, space.lower, X)
        return self.gradients.task.legal(np.where(space.upper - X < hair, space.upper, X))
