"""Feeds starts to the corrector within the budget, and merges what it finishes into the front."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..corrector.sqp import Corrector
from ..corrector.tasks import MILD_AUGMENTATION, Starts, Tasks
from ..evaluation.gradients import Gradients
from ..front.points import Front, Points
from ..front.spacing import thin
from ..optimality import certificate
from ..optimality.certificate import Status

HESSIAN_VALUES = 3_000_000
PRIOR_STEPS = 3.0


class Refiner:
    def __init__(
        self, gradients: Gradients, front: Front, tol: float, rng: np.random.Generator
    ) -> None:
        self.gradients, self.front, self.rng = gradients, front, rng
        self.function = gradients.function
        self.corrector = Corrector(gradients, tol)
        k = self.function.outputs.n_obj
        self.queue = Starts.of(front.points.X[:0], np.empty((0, k)), front.spread, 0, 0)
        self.tasks = self.corrector.begin(self.queue)
        self.ended: tuple[Tasks, ...] = ()
        self.weak: tuple[tuple[Array, Array], ...] = ()
        self.nearest_miss = front.points.X[:0], front.points.Y[:0]
        self.rough_ends = np.empty((0, k))
        self.steps_per_fill = PRIOR_STEPS
        self.certified_share = 0.5
        self.reserve = 0.0

    def __len__(self) -> int:
        return len(self.queue) + len(self.tasks)

    @property
    def step_cost(self) -> int:
        return self.gradients.cost + certificate.COST

    @property
    def cost_per_point(self) -> float:
        """Expected evaluations for a start beside the front."""
        if self.gradients.obstacle:
            return 1
        return self.steps_per_fill * self.gradients.cost + certificate.COST

    @property
    def reliable(self) -> bool:
        """Whether the corrector's points mostly earn their certificates."""
        return self.certified_share > 0.6

    @property
    def pending(self) -> Array:
        """The reference points of all unfinished starts."""
        return np.concatenate([self.queue.reference, self.tasks.reference])

    @property
    def spendable(self) -> float:
        return max(0, self.function.remaining - self.reserve - certificate.COST * self.n_ended)

    def submit(self, starts: Starts) -> None:
        starts = replace(starts, X=self.function.legal(starts.X))
        self.queue = Starts.join([self.queue, starts])

    def submit_points(self, points: Points) -> None:
        """Have each point replaced by one that dominates it."""
        scale = self.front.scale
        self.submit(
            Starts.of(points.X, points.F, scale, 0, MILD_AUGMENTATION, points.hessian, rough=True)
        )

    def correct_raw(self, count: int, last_call: bool) -> None:
        """Submit up to `count` evenly spread points of the front that have not been corrected.

        The others wait for their turn, unless this is the `last_call`.
        """
        points = self.front.points
        raw = np.flatnonzero(~points.visited)
        if self.gradients.obstacle or len(raw) == 0:
            return
        chosen = raw[thin(self.front.P[raw], count)]
        self.submit_points(points[chosen])
        visited = points.visited.copy()
        visited[chosen] = True
        points = replace(points, visited=visited | last_call)
        # The fill will replace the others from the corrected ones, if the corrector is reliable.
        self.front = self.front.holding(points[visited] if last_call and self.reliable else points)

    def step(self) -> None:
        """Advance the tasks by one evaluation each. Those that end wait for `settle`."""
        if self.gradients.obstacle:
            return self.sketch()
        self._admit()
        count = int(min(len(self.tasks), self.spendable / self.step_cost))
        if count == 0:
            return self.abandon()
        going, ended = self.corrector.advance(self.tasks[np.arange(count)])
        hopeless = self._hopeless(going)
        if hopeless.any():
            self._note_ends(going[hopeless])
            going = going[~hopeless]
        self.tasks = going if count == len(self.tasks) else Tasks.join([going, self.tasks[count:]])
        self.ended += (ended,) if len(ended) else ()

    @property
    def n_ended(self) -> int:
        return sum(map(len, self.ended))

    def settle(self) -> None:
        """Certify the tasks that have ended, all in one batch, and merge them into the front."""
        if self.ended:
            self._finish(Tasks.join(self.ended))
            self.ended = ()

    def abandon(self) -> None:
        """Keep the tasks' points as they are, and drop the queue."""
        self.settle()
        self.front = self.so_far()
        self.tasks, self.queue = self.tasks[:0], self.queue[:0]

    def sketch(self) -> None:
        """Take the queued starts as they are, at one evaluation each."""
        X = self.queue.X[: int(min(len(self.queue), self.function.remaining))]
        Y = self.function(X)
        self.queue = self.queue[:0]
        self.front = self.front.merged(self.raw(X, Y))

    def raw(self, X: Array, Y: Array) -> Points:
        feasible = self.function.outputs.feasible(Y)
        return Points.raw(X[feasible], Y[feasible], self.function.outputs.n_obj)

    def so_far(self) -> Front:
        """The front with the points that are still on their way."""
        parts = [self.raw(tasks.X, tasks.Y) for tasks in (self.tasks, *self.ended)]
        return self.front.merged(Points.join(parts))

    def _admit(self) -> None:
        """Start no more tasks than the budget can finish."""
        affordable = max(1, self.spendable / self.cost_per_point)
        room = int(min(self.corrector.capacity, affordable)) - len(self.tasks)
        if len(self.queue) and room > 0:
            self.tasks = Tasks.join([self.tasks, self.corrector.begin(self.queue[:room])])
            self.queue = self.queue[room:]

    def drop_stragglers(self, spacing: float) -> None:
        """End the slow tasks that are not even a `spacing` ahead of the front."""
        tasks = self.tasks
        ahead = self.front.lead_of(tasks.Y[:, : len(self.front.spread)], self.front.scale)[0]
        slow = tasks.age > max(12, 4 * self.steps_per_fill)
        self.tasks = tasks[~slow | (ahead > spacing)]

    def _hopeless(self, tasks: Tasks) -> Array:
        """Slow tasks that are settling far behind the front, or whose goal it already meets."""
        hopeless = np.zeros(len(tasks), dtype=bool)
        rows = np.flatnonzero((tasks.age >= 8) & (tasks.age % 3 == 2))
        if len(rows) == 0 or len(self.front) == 0:
            return hopeless
        known = self.front.points.F[:: 1 + len(self.front) // 1500].T[:, None]
        F, scale = tasks.Y[rows, : len(known)], tasks.scale[rows]
        rough, expected = tasks.rough[rows], tasks.expected[rows]
        reference = np.where(
            rough[:, None] | np.isinf(tasks.reference[rows]), F, tasks.reference[rows]
        )
        best = ((known - reference.T[:, :, None]) / scale.T[:, :, None]).max(axis=0).min(axis=1)
        behind = ((F - reference) / scale).max(axis=1) - best
        margin = np.maximum(100 * expected, 0.01 * (self.front.scale / scale).max(axis=1))
        hopeless[rows] = behind > np.where(rough, margin, 5 * expected + tasks.slack[rows])
        return hopeless

    def _note_ends(self, ended: Tasks) -> None:
        outputs = self.function.outputs
        self.steps_per_fill = _updated_mean(self.steps_per_fill, ended.age[~ended.rough])
        F = ended.Y[ended.rough & outputs.feasible(ended.Y), : outputs.n_obj]
        self.rough_ends = np.concatenate([self.rough_ends, F])[-200:]

    def _finish(self, ended: Tasks) -> None:
        outputs = self.function.outputs
        self._note_ends(ended)
        feasible = outputs.feasible(ended.Y)
        if not feasible.any():
            X, Y = (
                np.concatenate(pair)
                for pair in zip(self.nearest_miss, (ended.X, ended.Y), strict=True)
            )
            self.nearest_miss = X[outputs.least_infeasible(Y)], Y[outputs.least_infeasible(Y)]
            return
        ended = ended if feasible.all() else ended[feasible]
        points = Points.raw(ended.X, ended.Y, outputs.n_obj)
        points.visited[:] = True
        keep_own = len(self.front) * self.corrector.size < HESSIAN_VALUES and len(self.front) < 2000
        points.hessian = self.corrector.hessian(ended, keep_own)
        settled = ended.converged.copy()

        # A point may tie with the raw start that it replaces, so it is compared as a hair better.
        rows = np.flatnonzero(self.front.admits(points.F - 1e-12 * self.front.scale))
        rows = rows[: int(min(len(rows), self.function.remaining / certificate.COST))]
        settled[rows] = True
        self.weak += ((points.X[settled], points.F[settled]),)
        points, J = points[rows], ended.J[rows]
        verdicts = certificate.judge(
            self.gradients, points.X, points.Y, J, self.corrector.tol, self.rng
        )
        points = replace(points, **vars(verdicts))
        # Curvature learned across a kink is huge, and would freeze the neighbours.
        points.hessian[points.status == Status.NOT_SMOOTH] = None
        self.certified_share = _updated_mean(self.certified_share, points.certified)
        wrong = np.flatnonzero(points.status == Status.WRONG_GRADIENT)
        if len(wrong) and self.gradients.distrust(
            points.X[wrong[0]], points.Y[wrong[0]], J[wrong[0]], self.rng
        ):
            points.visited[wrong] = False
            self.queue = Starts.join([self.tasks.starts(), self.queue])
            self.tasks = self.tasks[:0]
        else:
            points.status[wrong] = Status.NOT_SMOOTH
        self.front = self.front.merged(points)


def _updated_mean(mean: float, values: Array) -> float:
    """A running mean over roughly the last twenty values."""
    return float((20 * mean + values.sum()) / (20 + len(values)))
