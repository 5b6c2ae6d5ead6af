"""The corrector's queue and its running tasks, and what finished ones have shown of its cost."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..arrays import Array, norm, running_mean
from ..evaluation.gradients import Gradients, Mode
from ..front.points import Front, Points
from ..optimality import certificate
from .kinks.planes import SLOTS
from .sqp import Corrector
from .tasks import MILD_AUGMENTATION, Starts, Tasks

TYPICAL_STEPS = 3.0  # from a start beside the front, until some have been counted
RELIABLE_ABOVE, FAILING_BELOW = 0.6, 0.4  # shares of finished points that earn their certificates
MOST_BARREN_STEPS, STEPS_PER_CERTIFICATE = 15, 2  # a kink of few sides takes fewer
MEMORY, REMEMBERED_ENDS = 20, 200  # how many finished tasks the estimates rest on
# Most tasks end sooner, so only from this age on, and only now and then, is one's outlook judged.
SLOW_AGE, JUDGED_EVERY = 5, 3
RIVALS = 1500  # points of the front that slow tasks are compared with, to bound the cost
# A task is hopeless when it lags by this many times what its next step should gain. Far from the
# front that is a poor guide, so such a task also gets a share of the front's range.
LAG_NEAR, LAG_FAR, FAR_MARGIN = 5, 100, 0.01
TWIN_GAIN = 0.01  # of its slack; the least by which a task must be able to better its twin


@dataclass(frozen=True)
class Workload:
    corrector: Corrector
    queue: Starts
    tasks: Tasks
    far_ends: Array  # the objectives at which recent starts from far off the front have ended
    ended: tuple[Tasks, ...] = ()  # waiting to be certified together
    steps_per_point: float = TYPICAL_STEPS
    certified_share: float = 0.5
    barren_steps: float = 0  # beyond those that certificates have paid for

    @classmethod
    def empty(cls, gradients: Gradients, tol: float) -> "Workload":
        corrector, gateway = Corrector(gradients, tol), gradients.gateway
        X, F = np.empty((0, gateway.variables.n_var)), np.empty((0, gateway.outputs.n_obj))
        queue = Starts.of(X, F, F, 0, 0)
        return cls(corrector, queue, corrector.begin(queue), F)

    def __len__(self) -> int:
        return len(self.queue) + len(self.tasks)

    @property
    def n_ended(self) -> int:
        return sum(map(len, self.ended))

    @property
    def cost_per_point(self) -> float:
        """Expected evaluations for a start beside the front."""
        gradients = self.corrector.gradients
        if gradients.mode is Mode.NONE:
            return 1
        return self.steps_per_point * gradients.cost + certificate.COST

    @property
    def reliable(self) -> bool:
        return self.certified_share > RELIABLE_ABOVE

    @property
    def stalled(self) -> bool:
        """Whether tasks creep along kinks and seldom arrive, as where too many sides meet."""
        # Few variables leave no room for many sides, so there it takes failures too, as on a cusp.
        many = len(self.corrector.variables.free) > SLOTS
        failing = self.certified_share < (RELIABLE_ABOVE if many else FAILING_BELOW)
        return (
            failing and bool(self.corrector.sides.columns) and self.barren_steps > MOST_BARREN_STEPS
        )

    @property
    def pending(self) -> Array:
        """The reference points of all that is unfinished."""
        return np.concatenate([self.queue.reference, self.tasks.reference])

    def in_flight(self) -> Points:
        """The feasible ones among the tasks' current points."""
        outputs = self.corrector.outputs
        return Points.join([Points.feasible(outputs, t.X, t.Y) for t in (self.tasks, *self.ended)])

    def with_starts(self, starts: Starts) -> "Workload":
        legal = replace(starts, X=self.corrector.gateway.legal(starts.X))
        return replace(self, queue=Starts.join([self.queue, legal]))

    def with_points(self, points: Points, scale: Array) -> "Workload":
        """Have each point replaced by one that dominates it."""
        return self.with_starts(
            Starts.of(points.X, points.F, scale, 0, MILD_AUGMENTATION, points.hessian, rough=True)
        )

    def cleared(self) -> "Workload":
        return replace(self, queue=self.queue[:0], tasks=self.tasks[:0], ended=())

    def restarted(self) -> "Workload":
        """With every task begun again from its current point, as after a change of gradients."""
        queue = Starts.join([self.tasks.starts(), self.queue])
        return replace(self, queue=queue, tasks=self.tasks[:0])

    def affordable(self, evaluations: float) -> int:
        """How many tasks can take a step, with enough left to certify each."""
        return int(min(len(self), evaluations / (self.corrector.gradients.cost + certificate.COST)))

    def advanced(self, front: Front, evaluations: float) -> "Workload":
        """After one step of as many tasks as the `evaluations` allow."""
        finishable = max(1, evaluations / self.cost_per_point)
        room = max(0, int(min(self.corrector.capacity, finishable)) - len(self.tasks))
        tasks, queue, count = self.tasks, self.queue, self.affordable(evaluations)
        if room and len(queue):
            tasks, queue = (
                self.corrector.joined([tasks, self.corrector.begin(queue[:room])]),
                queue[room:],
            )
        moving, resting = (tasks, []) if count >= len(tasks) else (tasks[:count], [tasks[count:]])
        corrector, going, ended = self.corrector.advance(moving)
        barren = self.barren_steps + 1
        work = replace(self, corrector=corrector, queue=queue, barren_steps=barren)
        if (hopeless := _hopeless(going, front)).any():
            work, going = work.having_ended(going[hopeless]), going[~hopeless]
        return replace(work, tasks=corrector.joined([going, *resting]), ended=(*self.ended, *ended))

    def having_ended(self, ended: Tasks) -> "Workload":
        outputs = self.corrector.outputs
        F = ended.Y[ended.rough & outputs.feasible(ended.Y), : outputs.n_obj]
        return replace(
            self,
            steps_per_point=running_mean(self.steps_per_point, ended.age[~ended.rough], MEMORY),
            far_ends=np.concatenate([self.far_ends, F])[-REMEMBERED_ENDS:],
        )

    def having_judged(self, certified: Array) -> "Workload":
        share = running_mean(self.certified_share, certified, MEMORY)
        barren = (
            min(self.barren_steps, 2 * MOST_BARREN_STEPS) - STEPS_PER_CERTIFICATE * certified.sum()
        )
        return replace(self, certified_share=share, barren_steps=max(0, barren))


def _hopeless(tasks: Tasks, front: Front) -> Array:
    """Slow tasks that are settling far behind the front, or whose aim it already meets."""
    hopeless = np.zeros(len(tasks), dtype=bool)
    rows = np.flatnonzero((tasks.age >= SLOW_AGE) & ((tasks.age - SLOW_AGE) % JUDGED_EVERY == 0))
    if len(rows) == 0 or len(front) == 0:
        return hopeless
    known = front.points.F[:: 1 + len(front) // RIVALS]
    F, scale = tasks.Y[rows, : known.shape[1]], tasks.scale[rows]
    rough, expected = tasks.rough[rows], tasks.expected[rows]
    aim = np.where(rough[:, None] | np.isinf(tasks.reference[rows]), F, tasks.reference[rows])
    levels = reduce(np.maximum, ((f - aim[:, [i]]) / scale[:, [i]] for i, f in enumerate(known.T)))
    behind = ((F - aim) / scale).max(axis=1) - levels.min(axis=1)
    # A task that is closing in on the very point that serves its aim best need not lag to be idle.
    twin = norm((F - known[levels.argmin(axis=1)]) / scale) < tasks.slack[rows]
    slack = tasks.slack[rows] * np.where(twin, -TWIN_GAIN, 1)
    margin = np.maximum(LAG_FAR * expected, FAR_MARGIN * (front.scale / scale).max(axis=1))
    hopeless[rows] = behind > np.where(rough, margin, LAG_NEAR * expected + slack)
    return hopeless
