"""Moves points onto the Fritz-John manifold, all in lockstep so the problem sees large batches.

Each task solves  min t  such that  (F(x) - anchor) / scale ≤ t,  G ≤ 0,  H = 0  within the bounds
(Pascoletti and Serafini's scalarisation, which reaches concave fronts) by sequential quadratic
programming with BFGS curvature, a cap on the step and backtracking on an ℓ1 merit function.
"""

import numpy as np

from ..arrays import EPS, TINY, Array, apply, combine, dot, norm
from ..evaluation.gradients import Gradients
from ..weak_front.certificate import bound_sides
from ..weak_front.fritz_john import REACH, gradient_sizes, residual
from .dense_curvature import DenseCurvature
from .limited_curvature import LimitedCurvature
from .subproblem import Subproblems
from .tasks import Goals, Heritage, Tasks

DENSE_UP_TO = 64
FIRST_RADIUS = 0.2
MAX_IDLE = 10
MAX_LENIENT_STEPS = 8
VALUES_IN_FLIGHT = 6_000_000


class Corrector:
    def __init__(self, gradients: Gradients, tol: float) -> None:
        self.gradients, self.tol = gradients, tol
        self.function = gradients.function
        self.outputs, self.variables = self.function.outputs, self.function.variables
        n = len(self.variables.free)
        self.curvature = DenseCurvature(n) if n <= DENSE_UP_TO else LimitedCurvature(n)
        self.max_age = 50 + 2 * min(n, 30)
        self.size = int(np.prod(self.curvature.shape)) + (self.outputs.size + 8) * n + 32
        # An inequality such as |h| ≤ ε folds back just inside its boundary. Once it is seen to
        # fold, steps go only a little deeper than any point has been, as for an equality.
        self.folds = np.zeros(self.outputs.n_ieq, dtype=bool)
        self.depth = np.zeros(self.outputs.n_ieq)
        self.margin_share = 1.0

    @property
    def capacity(self) -> int:
        """How many tasks to advance at once."""
        return max(16, VALUES_IN_FLIGHT // self.size)

    def begin(self, goals: Goals) -> Tasks:
        count, n, c = len(goals), len(self.variables.free), self.outputs.size
        B = np.zeros((count, *self.curvature.shape))
        informed = np.array([h is not None for h in goals.heritage], dtype=bool)
        if informed.any():
            known = goals.heritage[informed]
            size = dot(np.array([h.weights for h in known]), goals.scale[informed])
            B[informed] = self.curvature.scaled(np.array([h.B for h in known]), 1 / size)
        return Tasks(
            **vars(goals),
            Y=np.full((count, c), np.nan),
            J=np.zeros((count, c, n)),
            B=B,
            trial=goals.X,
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
            restoring=np.zeros(count, dtype=bool),
            informed=informed,
            age=np.zeros(count, dtype=int),
            idle=np.zeros(count, dtype=int),
            lenient_steps=np.zeros(count, dtype=int),
            converged=np.zeros(count, dtype=bool),
        )

    def heritage(self, tasks: Tasks, keep_own: bool) -> Array:
        """What finished tasks hand on: their own curvature, or else what they were given."""
        heritage = tasks.heritage.copy()
        weights = tasks.multipliers[:, : self.outputs.n_obj]
        for i in np.flatnonzero(tasks.informed & (weights.sum(axis=1) > 0) & keep_own):
            heritage[i] = Heritage(tasks.B[i].copy(), weights[i].copy())
        return heritage

    def advance(self, tasks: Tasks) -> tuple[Tasks, Tasks]:
        """Evaluate one trial for each task, which this takes over and edits.

        Returns the tasks that go on and those that ended.
        """
        Y, J = self.gradients.evaluate(tasks.trial)
        self.depth = np.fmax(self.depth, np.fmax.reduce(-self.outputs.split(Y)[1], axis=0))
        accepted, promising, gain = self._judge_trials(tasks, Y)
        if J is None:  # dear enough to be left out at a first rejection
            wanted = accepted | ((tasks.rejections % 2 == 1) & ~np.isnan(Y[:, 0]))
            J = np.full(tasks.J.shape, np.nan)
            J[wanted] = self.gradients.jacobians(tasks.trial[wanted], Y[wanted])
        self._keep_vanished_gradients(tasks, Y, J)
        s = self.variables.free_part((tasks.trial - tasks.X) / self.variables.width)
        self._learn(tasks, s, Y, J)
        retry = ~accepted & promising & (tasks.rejections == 0)
        tasks.bend = np.where(retry[:, None], Y - tasks.Y - apply(tasks.J, s), 0)
        limit = self._next_length(tasks, abs(s).max(axis=1), accepted, retry, gain)
        self._move(tasks, accepted, Y, J, gain)

        usable = np.isfinite(tasks.J.sum(axis=(1, 2)) + tasks.Y[:, 0])
        self._accept_good_predictions(tasks, usable)
        going = usable & ~tasks.converged
        done = tasks[~going]
        tasks = tasks[going] if len(done) else tasks
        if len(tasks):
            self._plan(tasks)
            self._go_on_along_faces(tasks)
            tasks.fraction = np.minimum(1, limit[going] / abs(tasks.d).max(axis=1))
        over = tasks.converged | (tasks.idle >= MAX_IDLE) | (tasks.age >= self.max_age)
        ended = Tasks.join([tasks[over], done])
        tasks = tasks[~over] if over.any() else tasks
        tasks.trial = self._trials(tasks)
        return tasks, ended

    def _judge_trials(self, tasks: Tasks, Y: Array) -> tuple[Array, Array, Array]:
        """Which trials to accept, which lowered the Lagrangian, and the merit gained."""
        k = self.outputs.n_obj
        change = (Y - tasks.Y)[:, :k] / tasks.scale
        gain = -(tasks.gaps + change).max(axis=1) - tasks.tilt * change.sum(axis=1)
        gain += self._relief(tasks, Y)
        enough = gain >= 1e-4 * tasks.fraction * tasks.expected - self._rounding(tasks)
        # Curvature can spoil the merit of a good step (the Maratos effect), but not its Lagrangian.
        lagrangian_gain = -dot(tasks.multipliers, Y - tasks.Y)
        lenient = ~enough & (-gain < np.minimum(tasks.slack + 1e-3, 20 * lagrangian_gain))
        lenient &= (tasks.lenient_steps < MAX_LENIENT_STEPS) & ~tasks.restoring
        accepted = ~np.isnan(Y[:, 0]) & (enough | lenient | (tasks.age == 0))
        tasks.lenient_steps += lenient
        return accepted, (lagrangian_gain > 0) & ~tasks.restoring, gain

    def _relief(self, tasks: Tasks, Y: Array) -> Array:
        """The merit gained on the constraints by moving to outputs `Y`."""
        excess = self.outputs.excess
        return dot(tasks.penalty, excess(tasks.Y + tasks.margin) - excess(Y + tasks.margin))

    def _rounding(self, tasks: Tasks) -> Array:
        error = self.gradients.noise.error(tasks.Y)
        k = self.outputs.n_obj
        return (error[:, :k] / tasks.scale).max(axis=1) + dot(tasks.penalty, error[:, k:])

    def _next_length(
        self, tasks: Tasks, length: Array, accepted: Array, retry: Array, gain: Array
    ) -> Array:
        """Adapt the radius after an accepted step; return the longest next step."""
        grown = np.where(length > 0.9 * tasks.radius, 3 * tasks.radius, tasks.radius)
        after = np.where(tasks.rejections > 0, np.maximum(2 * length, 0.1 * grown), grown)
        tasks.radius = np.where(accepted, after, tasks.radius)
        slope = tasks.fraction * np.maximum(tasks.expected, TINY)
        parabola = np.where(np.isnan(gain), 0.3, 0.5 * slope / (slope - gain)).clip(0.2, 0.5)
        return np.where(accepted, np.inf, np.where(retry, 2, parabola) * length)

    def _keep_vanished_gradients(self, tasks: Tasks, Y: Array, J: Array) -> None:
        """max(0, g) has no slope once it is met, so the last one seen stays while it is needed."""
        needed = (Y == 0) & (tasks.multipliers > 0)
        needed[:, : self.outputs.n_obj] = False
        if needed.any():
            vanished = needed & ~J.any(axis=2)
            J[vanished] = tasks.J[vanished]

    def _learn(self, tasks: Tasks, s: Array, Y: Array, J: Array) -> None:
        """Update the curvature. Rejected trials count too: they are what reveals a kink."""
        # A variable on its bound says nothing of the curvature inside, and may have a huge slope.
        inside = bound_sides(self.gradients, tasks.trial) == 0
        inside &= bound_sides(self.gradients, tasks.X) == 0
        s, y = s * inside, combine(tasks.multipliers, J - tasks.J) * inside
        sy, ss, yy = dot(s, y), dot(s, s), dot(y, y)
        learns = ~tasks.restoring & (ss > 0) & np.isfinite(yy)
        first = learns & ~tasks.informed & (sy > 1e-3 * np.sqrt(ss * yy))
        if first.any():
            tasks.B[first] = self.curvature.identity(sy[first] / ss[first])
            tasks.informed |= first
        if learns.all():
            tasks.B = self.curvature.updated(tasks.B, s, y)
        elif learns.any():
            tasks.B[learns] = self.curvature.updated(tasks.B[learns], s[learns], y[learns])
        if self.outputs.n_ieq:
            rows = slice(self.outputs.n_obj, self.outputs.n_obj + self.outputs.n_ieq)
            before, after = tasks.J[:, rows], J[:, rows]
            turned = dot(before, after) < -0.9 * norm(before) * norm(after)
            self.folds = self.folds | (turned & (Y[:, rows] > 0)).any(axis=0)

    def _move(self, tasks: Tasks, accepted: Array, Y: Array, J: Array, gain: Array) -> None:
        violation = dot(tasks.penalty, self.outputs.excess(tasks.Y))
        negligible = abs(gain) < np.maximum(1e-2 * self.tol**2, 1e-2 * violation * tasks.restoring)
        tasks.idle = np.where(accepted, (tasks.idle + 2) * negligible, tasks.idle + 1)
        tasks.rejections = np.where(accepted, 0, tasks.rejections + 1)
        tasks.age += 1
        tasks.X = np.where(accepted[:, None], tasks.trial, tasks.X)
        tasks.Y = np.where(accepted[:, None], Y, tasks.Y)
        tasks.J = np.where(accepted[:, None, None], J, tasks.J)
        tasks.anchor = np.where(np.isnan(tasks.anchor), Y[:, : self.outputs.n_obj], tasks.anchor)

    def _accept_good_predictions(self, tasks: Tasks, usable: Array) -> None:
        """Between close neighbours a start is often stationary already, and needs no subproblem."""
        k = self.outputs.n_obj
        rows = np.flatnonzero(usable & (tasks.age == 1) & ~tasks.rough & ~tasks.gaps.any(axis=1))
        rows = rows[self.outputs.feasible(tasks.Y[rows])]
        if len(rows) < 50:
            return
        J, side = tasks.J[rows], bound_sides(self.gradients, tasks.X[rows])
        sizes = gradient_sizes(J, side != 0)
        value, multipliers = residual(self.outputs, tasks.Y[rows], J, side, sizes, 1e-3 * self.tol)
        weights = multipliers[:, :k] * tasks.scale[rows]
        total = weights.sum(axis=1, keepdims=True)
        good = (value < 0.3 * self.tol) & (weights > 1e-2 * total).all(axis=1)
        tasks.multipliers[rows[good]] = (multipliers / total)[good]
        tasks.converged[rows[good]] = True

    def _plan(self, tasks: Tasks) -> None:
        """Solve the subproblems at the current points, and see which have converged."""
        k = self.outputs.n_obj
        side = bound_sides(self.gradients, tasks.X)
        sizes = gradient_sizes(tasks.J, side != 0)
        wanted = np.isfinite(tasks.anchor) + tasks.tilt[:, None]
        slope = np.maximum((wanted * sizes[:, :k] / tasks.scale).max(axis=1), 1e-6)
        unset = self.curvature.diagonal(tasks.B)[:, 0] == 0
        if unset.any():
            tasks.B[unset] = self.curvature.identity(0.5 * slope[unset] / FIRST_RADIUS)
        ridge = 1e-8 * np.minimum(slope, 1)
        problems = self._subproblems(tasks, sizes, slope, ridge, side != 0)
        steps = self.curvature.solve(tasks.B, ridge, problems, k)

        tasks.d, tasks.restoring = steps.d, steps.unmet > 0
        if tasks.restoring.any():
            # Opposite inequalities may leave less room than the margins, and nothing else be amiss.
            left = steps.unmet[:, None] * abs(problems.violation)
            if (tasks.restoring & (steps.unmet < 1) & (left <= 3 * tasks.margin).all(axis=1)).any():
                self.margin_share = max(0.1 * self.margin_share, 1e-6)
        weights = steps.multipliers[:, :k].clip(0) + tasks.tilt[:, None]
        tasks.multipliers = np.column_stack([weights / tasks.scale, steps.multipliers[:, k:]])
        pull = dot(tasks.multipliers[:, :k], sizes[:, :k])
        least = 0.5 * np.minimum(pull, slope)[:, None] / np.where(sizes > 0, sizes, np.inf)[:, k:]
        needed = np.maximum(1.5 * abs(steps.multipliers[:, k:]), least)
        tasks.penalty = np.maximum(needed, 0.2 * tasks.penalty)

        linear = apply(tasks.J, steps.d) + tasks.bend
        change = linear[:, :k] / tasks.scale
        expected = (
            self._relief(tasks, tasks.Y + linear)
            - (tasks.gaps + change).max(axis=1)
            - tasks.tilt * change.sum(axis=1)
        )
        tasks.expected = np.where(tasks.bend.any(axis=1), tasks.expected, expected)
        pull = np.maximum(pull, 1e-3 * (sizes[:, :k] / tasks.scale).max(axis=1))
        self._conclude(tasks, side, pull, weights.min(axis=1))

    def _go_on_along_faces(self, tasks: Tasks) -> None:
        """An objective that bounds have stopped would leave the others anywhere above their best.

        So it leaves the scalarisation, and those bounds are held while the rest is minimised.
        """
        k = self.outputs.n_obj
        on_bound = bound_sides(self.gradients, tasks.X) != 0
        if not on_bound.any():
            return
        J, weights = tasks.J[:, :k], tasks.multipliers[:, :k] * tasks.scale - tasks.tilt[:, None]
        slopes = norm(J) / tasks.scale
        stopped = gradient_sizes(J, on_bound) <= 1e-6 * norm(J)
        stopped |= slopes < 1e-9 * slopes.max(axis=1, keepdims=True)
        rows = (dot(weights, stopped) > 0.999) & (tasks.expected < 1e-4) & ~tasks.restoring
        rows &= (~stopped).any(axis=1)
        if not rows.any():
            return
        face, stopped = tasks[rows], stopped[rows]
        slopes = abs(face.J[:, :k])
        steep = slopes > 1e-3 * slopes.max(axis=2, keepdims=True)
        face.held |= (steep & (stopped & (weights[rows] > 1e-3))[:, :, None]).any(
            axis=1
        ) & on_bound[rows]
        # An anchor far beyond the face says nothing about where on it to end.
        anchor = np.where(face.gaps < -1, face.Y[:, :k], face.anchor)
        face.anchor = np.where(stopped, np.inf, anchor)
        face.idle[:], face.informed[:], face.B[:] = 0, False, 0
        self._plan(face)
        tasks[rows] = face

    def _subproblems(
        self, tasks: Tasks, sizes: Array, slope: Array, ridge: Array, on_bound: Array
    ) -> Subproblems:
        k, m = self.outputs.n_obj, self.outputs.n_ieq
        A = tasks.J * ~tasks.held[:, None]
        A[:, :k] /= tasks.scale[:, :, None]
        _, G, H = self.outputs.split(tasks.Y + tasks.bend)
        # pymoo allows no violation at all, so steps aim a little inside each inequality.
        inside = (1e-3 * self.tol / np.maximum(slope, 1))[:, None] * sizes[:, k:]
        error = self.gradients.noise.error(tasks.Y)[:, k : k + m] + 16 * EPS * sizes[:, k : k + m]
        margin = (self.margin_share * inside[:, :m] + error) * (G != 0)
        tasks.margin[:, k : k + m] = margin
        floor = np.where(self.folds, -3 * np.maximum(self.depth, margin), -np.inf)
        play = np.minimum(1e-2 * inside[:, m:], 1e-8)  # lets redundant equalities agree
        upper = np.column_stack(
            [-tasks.gaps - tasks.bend[:, :k] / tasks.scale, -G - margin, play - H]
        )
        lower = np.column_stack([np.full((len(A), k), -np.inf), floor - G, -play - H])
        violation = np.column_stack([np.zeros((len(A), k)), np.maximum(G + margin, 0), H])

        below, above = self.variables.room(tasks.X)
        radius = tasks.radius[:, None]
        active = A[:, :k] * np.isfinite(tasks.anchor)[:, :, None]
        diagonal = self.curvature.diagonal(tasks.B) + ridge[:, None]
        gain = np.minimum(active**2 / diagonal[:, None], 10 * abs(active))
        gain = np.where(on_bound[:, None], np.minimum(gain, slope[:, None, None]), gain)
        reach = np.maximum(gain.sum(axis=2).max(axis=1), 1e-6)
        # The tilt alone must not pull a variable off a bound on which its slope is unbounded.
        q, cap = A[:, :k].sum(axis=1), 10 * (sizes[:, :k] / tasks.scale).sum(axis=1)[:, None] + 1
        q = tasks.tilt[:, None] * np.where(on_bound, q.clip(-cap, cap), q)
        low, high = (
            -np.minimum(below, radius) * ~tasks.held,
            np.minimum(above, radius) * ~tasks.held,
        )
        return Subproblems(A, lower, upper, violation, q, low, high, reach)

    def _conclude(self, tasks: Tasks, side: Array, pull: Array, least_weight: Array) -> None:
        k = self.outputs.n_obj
        gradient = combine(tasks.multipliers, tasks.J)
        slackness = norm((tasks.multipliers * tasks.Y)[:, k:]) / REACH
        unbalanced = np.hypot(
            norm(np.where((gradient * side < 0) | tasks.held, 0, gradient)), slackness
        )
        feasible = self.outputs.feasible(tasks.Y)
        # An objective of little weight can still be far from its best when little is expected.
        settled = tasks.expected <= self.tol * np.minimum(
            10 * self.tol, 0.1 * least_weight.clip(1e-4)
        )
        # Exact gradients still point the way when the values no longer show the gain.
        visible = self._rounding(tasks) * (1e-6 if self.gradients.exact else 1e-2)
        exhausted = (tasks.expected <= visible) & feasible
        stationary = (unbalanced <= 0.5 * self.tol * pull) & settled
        exhausted &= ~tasks.bend.any(axis=1)
        tasks.converged = feasible & ~tasks.restoring & (stationary | exhausted)
        tasks.idle[exhausted | (abs(tasks.d).max(axis=1) < 1e-15)] = MAX_IDLE

    def _trials(self, tasks: Tasks) -> Array:
        variables = self.variables
        X = variables.move(tasks.X, tasks.fraction[:, None] * tasks.d)
        hair = 1e-11 * variables.width
        X = np.where(X - variables.lower < hair, variables.lower, X)
        return self.function.legal(np.where(variables.upper - X < hair, variables.upper, X))
