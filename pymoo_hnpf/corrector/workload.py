"""The corrector's queue and its running tasks, and what finished ones have shown of its cost."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import SAMPLED_POINTS, Array, running_mean
from ..derivatives import Gradients, Mode
from ..front.points import Points
from ..optimality import certificate
from .kinks.slots import SLOTS
from .sqp import Corrector
from .tasks import MILD_AUGMENTATION, Starts, Tasks

# A start beside the front is expected to take this many steps, until some have been counted.
TYPICAL_STEPS = 3.0
# The corrector is reliable while more than this share of its points earn a certificate.
RELIABLE = 0.6
# It has stalled on kinks after this many steps that no certificate has paid for.
MOST_UNPAID_STEPS = 15
# A certificate pays for this many steps. A kink with few sides takes fewer.
STEPS_PER_CERTIFICATE = 2


@dataclass(frozen=True)
class Workload:
    gradients: Gradients
    corrector: Corrector
    queue: Starts
    tasks: Tasks
    distant_ends: Array  # the objectives at which recent starts from far off the front have ended
    ended: tuple[Tasks, ...] = ()  # waiting to be certified together
    steps_per_point: float = TYPICAL_STEPS
    certified_share: float = 0.5
    unpaid_steps: float = 0  # beyond those that certificates have paid for

    @classmethod
    def empty(cls, gradients: Gradients, tol: float) -> "Workload":
        corrector, task = Corrector(gradients, tol), gradients.task
        X, F = np.empty((0, task.space.n_var)), np.empty((0, task.outputs.n_obj))
        queue = Starts.of(X, F, F, 0, 0)
        return cls(gradients, corrector, queue, corrector.begin(queue), F)

    def __len__(self) -> int:
        return len(self.queue) + len(self.tasks)

    @property
    def n_ended(self) -> int:
        return sum(map(len, self.ended))

    @property
    def cost_per_point(self) -> float:
        """Expected evaluations for a start beside the front."""
        gradients = self.gradients
        if gradients.mode is Mode.NONE:
            return 1
        return self.steps_per_point * gradients.cost + certificate.COST

    @property
    def reliable(self) -> bool:
        return self.certified_share > RELIABLE

    @property
    def stalled(self) -> bool:
        """Whether tasks creep along kinks and seldom arrive, as where too many sides meet."""
        # Few variables leave no room for many sides, so there it takes failures too, as on a cusp.
        many = len(self.corrector.space.free) > SLOTS
        failing = self.certified_share < (RELIABLE if many else 1 - RELIABLE)
        has_kinks = bool(self.corrector.sides.columns)
        return has_kinks and failing and self.unpaid_steps > MOST_UNPAID_STEPS

    @property
    def pending(self) -> Array:
        """The reference points of all that is unfinished."""
        return np.concatenate([self.queue.reference, self.tasks.reference])

    def in_flight(self) -> Points:
        """The feasible ones among the tasks' current points."""
        outputs = self.corrector.outputs
        return Points.join([Points.feasible(outputs, t.X, t.Y) for t in (self.tasks, *self.ended)])

    def with_starts(self, starts: Starts) -> "Workload":
        legal = replace(starts, X=self.gradients.task.legal(starts.X))
        return replace(self, queue=Starts.join([self.queue, legal]))

    def with_points(self, points: Points, scale: Array) -> "Workload":
        """Have each point replaced by one that dominates it."""
        X, F, hessian = points.X, points.F, points.hessian
        return self.with_starts(Starts.of(X, F, scale, 0, MILD_AUGMENTATION, hessian, distant=True))

    def cleared(self) -> "Workload":
        return replace(self, queue=self.queue[:0], tasks=self.tasks[:0], ended=())

    def restarted(self) -> "Workload":
        """With every task begun again from its current point, as after a change of gradients."""
        queue = Starts.join([self.tasks.starts(), self.queue])
        return replace(self, queue=queue, tasks=self.tasks[:0])

    def affordable(self, evaluations: float) -> int:
        """How many tasks can take a step, with enough left to certify each."""
        return int(min(len(self), evaluations / (self.gradients.cost + certificate.COST)))

    def advanced(self, evaluations: float) -> "Workload":
        """After one step of as many tasks as the `evaluations` allow."""
        finishable = max(1, evaluations / self.cost_per_point)
        room = max(0, int(min(self.corrector.capacity, finishable)) - len(self.tasks))
        tasks, queue, count = self.tasks, self.queue, self.affordable(evaluations)
        if room and len(queue):
            tasks = self.corrector.joined([tasks, self.corrector.begin(queue[:room])])
            queue = queue[room:]
        moving, resting = (tasks, []) if count >= len(tasks) else (tasks[:count], [tasks[count:]])
        corrector, going, ended = self.corrector.advance(moving)
        unpaid = self.unpaid_steps + 1
        work = replace(self, corrector=corrector, queue=queue, unpaid_steps=unpaid)
        return replace(work, tasks=corrector.joined([going, *resting]), ended=(*self.ended, *ended))

    def having_ended(self, ended: Tasks) -> "Workload":
        outputs = self.corrector.outputs
        F = ended.Y[ended.distant & outputs.feasible(ended.Y), : outputs.n_obj]
        steps = running_mean(self.steps_per_point, ended.age[~ended.distant])
        ends = np.concatenate([self.distant_ends, F])[-SAMPLED_POINTS:]
        return replace(self, steps_per_point=steps, distant_ends=ends)

    def having_judged(self, certified: Array) -> "Workload":
        share = running_mean(self.certified_share, certified)
        unpaid = min(self.unpaid_steps, 2 * MOST_UNPAID_STEPS)
        unpaid -= STEPS_PER_CERTIFICATE * certified.sum()
        return replace(self, certified_share=share, unpaid_steps=max(0, unpaid))
