"""The default pipeline as an engine: a sample, the starts, then rounds as the schedule says."""

import copy

import numpy as np

from ..arrays import Array
from ..classifier.network import Classifier
from ..classifier.screening import map_front
from ..evaluation.gradients import Gradients
from ..evaluation.sampling import first_points, sample_size, usable_sample
from ..evolution.populations import Evolution
from ..front.point_sets import PointSets
from ..front.points import Front, Points
from ..front.scales import spread_of_best
from .exploration import Exploration
from .ledger import ALLOWANCE
from .options import Options
from .refiner import Refiner
from .schedule import STEPS_PER_ROUND, Schedule
from .starts import choose_starts, is_a_front

ASKED = 10
GENERATIONS_PER_ROUND = 10
STILL_GAINING = (
    "Exploration was still improving the front when it had to stop; a larger budget such as"
    ' ("n_eval", N) may find a better one.'
)
CUT_SHORT = (
    "A cap on the run cut exploring short, so a better front elsewhere may have been missed; a"
    ' larger budget such as ("n_eval", N) explores further.'
)


class Search:
    def __init__(
        self, gradients: Gradients, options: Options, device: str | None, rng: np.random.Generator
    ) -> None:
        self.gradients, self.options, self.device, self.rng = gradients, options, device, rng
        self.function = gradients.function
        self.phase = "sample"
        self.map_seed = int(rng.integers(2**32))

    @property
    def done(self) -> bool:
        """A run that its budget cut short goes on when it is given a larger one."""
        return self.phase == "done" and self.function.budget <= self.schedule.cut_at

    @property
    def progress(self) -> float:
        if self.phase in ("sample", "screen"):
            return 0.0
        if self.schedule.fill.coarse:
            return 0.05 + 0.35 * self.exploration.staleness(self.refiner)
        return 0.4 + 0.59 * min(1, len(self.front) / self.schedule.fill.goal)

    @property
    def refiner(self) -> Refiner:
        return self.schedule.refiner

    @property
    def exploration(self) -> Exploration:
        return self.schedule.exploration

    @property
    def front(self) -> Front:
        return self.refiner.front

    def snapshot(self) -> "Search":
        state = copy.copy(self)
        if self.phase != "sample":
            schedule = state.schedule = copy.copy(self.schedule)
            schedule.refiner = copy.copy(self.refiner)
            schedule.exploration = copy.copy(self.exploration)
            schedule.refiner.corrector = copy.copy(self.refiner.corrector)
        return state

    def ask(self) -> Array:
        function = self.function
        if self.phase == "sample":
            return first_points(function, self.options.sampling, sample_size(function), self.rng)
        count = int(min(ASKED, function.remaining, 1 + 0.002 * function.budget))
        return self.exploration.evolution.offspring(count, self.front.points, self.rng).X

    def tell(self, X: Array, Y: Array, used: float) -> None:
        if self.phase == "sample":
            return self._take_sample(*usable_sample(self.function, X, Y, self.rng))
        self.exploration.admit(
            self.refiner, X, Y, min(self.schedule.fill.count, max(len(self.front), 1))
        )
        self._open(self.schedule.next_phase(self.phase, used))

    def step(self) -> bool:
        if self.phase == "screen":
            self._screen()
            return True
        self.steps += 1
        # Counted by the step, so that an interrupted one leaves no trace in the ledger.
        before = self.function.evaluator.n_eval
        more = self._work()
        self.spent += self.function.evaluator.n_eval - before
        if self.phase == "explore":
            more = more and self.spent < self.round_allowance
        if not more:
            self._close()
        return more

    def _work(self) -> bool:
        if self.phase == "explore":
            self.exploration.generation(self.refiner, self.schedule.fill.count)
            return self.schedule.can_explore()
        if self.phase == "polish":
            self.exploration.polish(self.refiner)
            return self.steps < GENERATIONS_PER_ROUND and self.exploration.wants_to_polish(
                self.refiner
            )
        if self.phase == "sketch":
            self.refiner.sketch()
        return self.phase in ("correct", "fill") and self._correction()

    def point_sets(self) -> PointSets:
        outputs = self.function.outputs
        points = self.refiner.so_far().select(self.options.n_points)
        strays = points[~points.certified]
        weak = zip(*self.refiner.weak, (strays.X, strays.F), strict=True)
        weak_X, weak_F = map(np.concatenate, weak)
        if len(points) == 0:
            own = self.exploration.evolution.own
            X, Y = (
                np.concatenate(pair)
                for pair in zip(self.refiner.nearest_miss, (own.X, own.Y), strict=True)
            )
            least = outputs.least_infeasible(Y)
            points = Points.raw(X[least], Y[least], outputs.n_obj)
        notes = self._on_exploring()
        return PointSets(
            points.X, points.Y, points.verdicts(), (weak_X, weak_F), self.sample, notes
        )

    def _on_exploring(self) -> tuple[str, ...]:
        ledger = self.exploration.ledger
        if self.exploration.is_gaining(self.refiner):
            return (STILL_GAINING,)
        capped = self.function.budget < np.inf or self.schedule.used > 0 or not self.done
        uncapped_patience = self.exploration.patience(self.refiner, np.inf)
        stopped_early = capped or ledger.exploring.spent >= ALLOWANCE
        return (CUT_SHORT,) if stopped_early and ledger.fruitless < uncapped_patience else ()

    def classifier(self, point_sets: PointSets) -> Classifier | None:
        if self.device is None:
            return None
        rng = np.random.default_rng(self.map_seed)
        return map_front(self.function.variables, point_sets.X, self.device, rng)

    def _take_sample(self, X: Array, Y: Array) -> None:
        function, k = self.function, self.function.outputs.n_obj
        self.sample = X, Y
        spread = spread_of_best(Y[~np.isnan(Y[:, 0]), :k])
        same_place = 1e-6 if function.outputs.n_eq else 1e-8  # equalities are met less exactly
        empty = Front(Points.raw(X[:0], Y[:0], k), spread, function.variables, same_place)
        refiner = Refiner(self.gradients, empty, self.options.tol, self.rng)
        refiner.front = empty.merged(refiner.raw(X, Y))
        size = int(np.clip(0.7 * np.sqrt(function.budget), 10, 100))
        evolution = Evolution.of(function, size, X, Y)
        self.schedule = Schedule(refiner, Exploration(evolution, self.options.n_points, self.rng))
        self.phase = "screen"

    def _screen(self) -> None:
        X, Y = self.sample
        usable = ~np.isnan(Y[:, 0])
        self.gradients.calibrate(X[usable], Y[usable], self.rng)
        warm = self.options.sampling is not None and is_a_front(self.gradients, Y)
        self.exploration.warm = warm
        self.refiner.submit(choose_starts(self.gradients, X, Y, self.device, warm, self.rng))
        self.schedule.begin()
        self._open("correct")

    def _open(self, phase: str) -> None:
        self.phase, self.steps, self.spent = phase, 0, 0
        self.front_at_open, self.tasks_at_open = self.front, len(self.refiner)
        if phase == "explore":
            self.round_allowance = self.schedule.exploring_allowance()

    def _close(self) -> None:
        exploration, refiner = self.exploration, self.refiner
        if self.phase == "explore":
            exploration.account(refiner, self.spent, self.front_at_open, self.schedule.fill.count)
            if exploration.ledger.fruitless == 0:
                self.schedule.fill = self.schedule.fill.reopened()
        elif self.phase == "correct":
            exploration.ledger = exploration.ledger.corrected(
                self.spent, self.steps, self.front_at_open, self.front
            )
        if self.function.extras:
            alive = self.front.points, refiner.tasks, exploration.evolution.own
            self.function.keep_extras_of(np.concatenate([points.X for points in alive]))

    def _correction(self) -> bool:
        refiner = self.refiner
        # A few slow tasks go on beside the next round's, so that they hold up nothing.
        only_stragglers = self.steps > STEPS_PER_ROUND or len(refiner) <= 0.2 * self.tasks_at_open
        more = len(refiner.queue) > 0 or not only_stragglers
        if more and refiner.n_ended < refiner.corrector.capacity / 2:
            refiner.step()
        else:
            refiner.settle()
        return more
