"""The default pipeline: which of exploring, correcting and filling each iteration does.

The front stays coarse while exploring still pays, since every better basin would waste a dense
one. Then it is filled level by level, so that a run stopped at any time has a whole front.
"""

import copy

import numpy as np

from .arrays import Array
from .evaluation.gradients import Gradients
from .options import Options
from .refine.explorer import Explorer
from .refine.fill import Fill
from .refine.front import Front, Points
from .refine.ledger import ALLOWANCE, NOTABLE, Ledger
from .refine.predictor import goals_for
from .refine.refiner import Refiner
from .refine.spacing import distance_to
from .sampling import first_points, usable_sample
from .solution import Solution
from .starts import choose_starts, is_a_front, spread_of
from .weak_front.classifier import Classifier
from .weak_front.screening import map_front

SAMPLE = 100
ASKED = 10
GENERATIONS = 10
STEPS_PER_ROUND = 8
FILL_SHARE = 0.4


class Search:
    def __init__(
        self, gradients: Gradients, options: Options, device: str | None, rng: np.random.Generator
    ) -> None:
        self.gradients, self.options, self.device, self.rng = gradients, options, device, rng
        self.function = gradients.function
        self.phase = "sample"
        self.ledger = Ledger()
        self.used = 0.0
        self.map_seed = int(rng.integers(2**32))

    @property
    def done(self) -> bool:
        return self.phase == "done"

    @property
    def progress(self) -> float:
        if self.phase in ("sample", "screen"):
            return 0.0
        if self.fill.scouting:
            return 0.05 + 0.35 * min(1, self.ledger.fruitless / self._patience())
        return 0.4 + 0.59 * min(1, len(self.front) / self.fill.goal)

    @property
    def front(self) -> Front:
        return self.refiner.front

    def snapshot(self) -> "Search":
        state = copy.copy(self)
        if self.phase != "sample":
            state.refiner = copy.copy(self.refiner)
            state.refiner.corrector = copy.copy(self.refiner.corrector)
        return state

    def ask(self) -> Array:
        remaining = self.function.remaining
        if self.phase == "sample":
            count = int(np.clip(remaining / 10, min(10, max(remaining, 1)), SAMPLE))
            return first_points(self.function, self.options.sampling, count, self.rng)
        return self.explorer.offspring(int(min(ASKED, remaining)), self.front.points, self.rng)[0]

    def tell(self, X: Array, Y: Array, used: float) -> None:
        self.used = used
        if self.phase == "sample":
            self._take_sample(*usable_sample(self.function, X, Y, self.rng))
            return
        self._admit(X, Y)
        self._begin_round()

    def step(self) -> bool:
        if self.phase == "screen":
            self._screen()
            return True
        self.steps += 1
        if self.phase == "explore":
            more = self._generation()
        elif self.phase == "sketch":
            self.refiner.sketch()
            more = False
        else:
            more = self._correction()
        if not more and not self.done:
            self._end_round()
        return more

    def solution(self) -> Solution:
        points = self.refiner.so_far().select(self.options.n_points)
        strays = points[~points.certified]
        weak = [*self.refiner.weak, (strays.X, strays.F)]
        weak_X, weak_F = (np.concatenate(parts) for parts in zip(*weak, strict=True))
        if len(points) == 0:
            own = self.explorer.own
            least = self.function.outputs.violation(own.Y).sum(axis=1).argmin()
            points = Points.raw(own.X[[least]], own.Y[[least]], self.function.outputs.n_obj)
        return Solution(points.X, points.Y, points, weak_X, weak_F, self._notes())

    def classifier(self, solution: Solution) -> Classifier | None:
        if self.device is None:
            return None
        rng = np.random.default_rng(self.map_seed)
        return map_front(self.function.variables, solution.X, self.device, rng)

    def _notes(self) -> tuple[str, ...]:
        if self.ledger.proven and self.ledger.fruitless < 0.2 * self._patience():
            return (
                "Exploration was still improving the front when it had to stop; a larger budget"
                ' such as ("n_eval", N) may find a better one.',
            )
        return ()

    def _take_sample(self, X: Array, Y: Array) -> None:
        function, k = self.function, self.function.outputs.n_obj
        self.sample = X, Y
        spread = spread_of(Y[~np.isnan(Y[:, 0]), :k])
        empty = Front(Points.raw(X[:0], Y[:0], k), spread, exact=len(function.variables.free) == 0)
        self.refiner = Refiner(self.gradients, empty, self.options.tol, self.rng)
        self.refiner.front = empty.merged(self.refiner.raw(X, Y))
        size = int(np.clip(np.sqrt(min(function.budget, 1e6)) * 0.7, 10, 100))
        self.explorer = Explorer.of(function, size, X, Y)
        self.phase = "screen"

    def _screen(self) -> None:
        X, Y = self.sample
        usable = ~np.isnan(Y[:, 0])
        self.gradients.calibrate(X[usable], Y[usable], self.rng)
        self.warm = self.options.sampling is not None and is_a_front(self.gradients, Y)
        self.refiner.submit(choose_starts(self.gradients, X, Y, self.device, self.warm, self.rng))
        affordable = 0.2 * self.function.remaining / self.refiner.cost_per_point
        self.fill = Fill.coarse(self.options.n_points, self.function.outputs.n_obj, affordable)
        if self.warm:
            self.refiner.correct_raw(self.fill.count)
        self._open("correct")

    def _open(self, phase: str) -> None:
        self.phase, self.steps = phase, 0
        self.opening = self.front, self.function.evaluator.n_eval, len(self.refiner)

    def _end_round(self) -> None:
        front, n_eval, _ = self.opening
        cost = self.function.evaluator.n_eval - n_eval
        if self.phase == "explore":
            self.ledger = self.ledger.explored(cost, front, self.front, self.refiner.reliable)
            if self.ledger.fruitless == 0:
                self.fill = self.fill.reopened()
        elif self.fill.scouting:
            self.ledger = self.ledger.corrected(cost, front, self.front)
        if self.function.extras:
            self.function.keep_extras_of(
                np.concatenate([self.front.points.X, self.refiner.tasks.X, self.explorer.own.X])
            )

    def _begin_round(self) -> None:
        refiner, n_points = self.refiner, self.options.n_points
        short = len(self.front) < n_points and self.gradients.cost > 1
        refiner.reserve = min(n_points, 0.05 * self.function.budget) if short else 0
        while True:
            exploring = self._wants_to_explore()
            if exploring and self.ledger.debt > 0 and not self._is_opening():
                return self._open("explore")
            if refiner.spendable < refiner.cost_per_point and not exploring:
                return self._open(self._last_resort())
            if self._plan_corrections():
                return self._open("correct" if self.fill.scouting else "fill")
            if exploring:
                return self._open("explore")
            if self.fill.is_last or len(self.front) == 0:
                return self._open("done")
            affordable = len(self.front) + refiner.spendable / refiner.cost_per_point
            self.fill = self.fill.finer(int(min(n_points, affordable)))

    def _is_opening(self) -> bool:
        """The corrector gets a first go at a whole front, against which exploring is measured."""
        allowance = 0.15 * min(self.function.budget, ALLOWANCE)
        return self.ledger.exploring.spent == 0 and self.ledger.correcting.spent < allowance

    def _last_resort(self) -> str:
        """Spend what cannot pay for a corrected point on plain blends of neighbours."""
        count = int(min(self.options.n_points, len(self.front) + self.function.remaining))
        if count <= len(self.front) or len(self.front) < 2:
            return "done"
        if self.fill.count != count:
            self.fill = Fill(count, count, self.fill.attempts[:0], scouting=False)
        self.refiner.queue = self.refiner.queue[:0]
        return "sketch" if self._propose() else "done"

    def _plan_corrections(self) -> bool:
        """Queue what this level lacks, and say whether it needs another round."""
        refiner = self.refiner
        opened_with = self.opening[2]
        if self.phase != "explore" and len(refiner) > max(0.25 * opened_with, len(self.front) / 3):
            return True
        before = len(refiner)
        refiner.correct_raw(self.fill.count // 3 if self.fill.scouting else self.fill.count)
        if len(refiner) == before or not self.fill.scouting:
            self._propose()
        # A few slow tasks hold up nothing but the end of the run.
        few = 0 if self.fill.is_last else len(self.front) / 3
        return len(refiner) > before or len(refiner) > few

    def _propose(self) -> bool:
        self.fill, wanted = self.fill.propose(self.front, self.gradients.cost < 5, self.rng)
        if wanted is not None:
            self.refiner.submit(
                goals_for(wanted, self.front, self.function.variables, self.fill.slack)
            )
        return wanted is not None

    def _patience(self) -> float:
        ends, front = self.refiner.rough_ends, self.front
        wary = not front.points.certified.mean() > 0.8 if len(front) else True
        if len(ends) and not wary:
            wary = bool((front.lead_of(ends.F, front.scale)[0] < -NOTABLE).any())
        return self.ledger.patience(wary) * (0.5 if self.warm else 1)

    def _wants_to_explore(self) -> bool:
        function, ledger = self.function, self.ledger
        if not self.fill.scouting or function.remaining < 1:
            return False
        if function.budget == np.inf and ledger.exploring.spent >= ALLOWANCE:
            return False
        if len(self.front) == 0:
            return True
        needed = self.options.n_points * self.refiner.cost_per_point
        if function.remaining <= min(needed, FILL_SHARE * function.budget):
            return False
        return ledger.fruitless < self._patience() and self.used < 1 - FILL_SHARE

    def _correction(self) -> bool:
        if self.done:
            return False
        self.refiner.step()
        # A few slow tasks go on beside the next round's, so that they hold up nothing.
        stragglers = self.steps >= STEPS_PER_ROUND or len(self.refiner) <= 0.2 * self.opening[2]
        return len(self.refiner.queue) > 0 or (len(self.refiner) > 0 and not stragglers)

    def _generation(self) -> bool:
        count = int(min(2 * self.explorer.size, self.function.remaining))
        X, bred = self.explorer.offspring(count, self.front.points, self.rng)
        Y = self.function(X)
        self.explorer = self.explorer.including(X[:bred], Y[:bred])
        self._admit(X, Y)
        return self.steps < GENERATIONS and self._wants_to_explore()

    def _admit(self, X: Array, Y: Array) -> None:
        """Put on the front the offspring that beat a point of it or lie where it has none."""
        front, found = self.front, self.refiner.raw(X, Y)
        found = found[front.admits(found.F)]
        if len(found) and len(front) and not self.gradients.obstacle:
            scale = front.scale
            spacing = 1.5 / self.fill.count ** (1 / max(1, len(scale) - 1))
            apart = distance_to(found.F / scale, front.P, spacing) > 0.7 * spacing
            found = found[apart | (front.lead_of(found.F, scale)[1] > 1e-7)]
        front = front.merged(found)
        limit = 2 * max(self.options.n_points, 100)
        if self.fill.scouting and len(front) > limit:
            front = front.holding(front.select(3 * limit // 4))
        self.refiner.front = front
