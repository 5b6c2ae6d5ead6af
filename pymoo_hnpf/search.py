"""The default pipeline: which of exploring, correcting and filling each iteration does.

The front stays coarse while exploring still pays, since every better basin would waste a dense
one. Then it is filled level by level, so that a run stopped at any time has a whole front.
"""

import copy

import numpy as np

from .arrays import Array
from .evaluation.gradients import Gradients
from .options import Options
from .refine.exploration import DEFAULT_TOTAL, RESTARTS, Exploration
from .refine.explorer import Explorer
from .refine.fill import Fill
from .refine.front import Front, Points
from .refine.ledger import ALLOWANCE
from .refine.predictor import goals_for
from .refine.refiner import Refiner
from .sampling import first_points, sample_size, usable_sample
from .solution import Solution
from .starts import START_STEPS, choose_starts, is_a_front, leaps, restarts, spread_of_best
from .weak_front.classifier import Classifier
from .weak_front.screening import map_front

ASKED = 10
GENERATIONS_PER_ROUND, STEPS_PER_ROUND = 10, 8
# Shares of the budget: kept for the fill, for the corrector's first go, and for each later one.
FILL_SHARE, OPENING_SHARE, ROUND_SHARE = 0.3, 0.12, 0.03
STILL_GAINING = (
    "Exploration was still improving the front when it had to stop; a larger budget such as"
    ' ("n_eval", N) may find a better one.'
)


class Search:
    def __init__(
        self, gradients: Gradients, options: Options, device: str | None, rng: np.random.Generator
    ) -> None:
        self.gradients, self.options, self.device, self.rng = gradients, options, device, rng
        self.function = gradients.function
        self.phase = "sample"
        self.used, self.cut_at = 0.0, np.inf
        self.map_seed = int(rng.integers(2**32))

    @property
    def done(self) -> bool:
        """A run that its budget cut short goes on when it is given a larger one."""
        return self.phase == "done" and self.function.budget <= self.cut_at

    @property
    def progress(self) -> float:
        if self.phase in ("sample", "screen"):
            return 0.0
        if self.fill.scouting:
            return 0.05 + 0.35 * self.exploration.staleness(self.refiner)
        return 0.4 + 0.59 * min(1, len(self.front) / self.fill.goal)

    @property
    def front(self) -> Front:
        return self.refiner.front

    def snapshot(self) -> "Search":
        state = copy.copy(self)
        if self.phase != "sample":
            state.refiner, state.exploration = copy.copy(self.refiner), copy.copy(self.exploration)
            state.refiner.corrector = copy.copy(self.refiner.corrector)
        return state

    def ask(self) -> Array:
        function = self.function
        if self.phase == "sample":
            return first_points(function, self.options.sampling, sample_size(function), self.rng)
        count = int(min(ASKED, function.remaining, 1 + 0.002 * function.budget))
        return self.exploration.explorer.offspring(count, self.front.points, self.rng).X

    def tell(self, X: Array, Y: Array, used: float) -> None:
        self.used = used
        if self.phase == "sample":
            return self._take_sample(*usable_sample(self.function, X, Y, self.rng))
        if self.phase == "done":
            self.cut_at = np.inf
            self.fill = Fill.coarse(self.options.n_points, self.function.outputs.n_obj, np.inf)
        self.exploration.admit(self.refiner, X, Y, min(self.fill.count, max(len(self.front), 1)))
        self._open(self._next_phase())

    def step(self) -> bool:
        if self.phase == "screen":
            self._screen()
            return True
        self.steps += 1
        more = self.steps < GENERATIONS_PER_ROUND
        if self.phase == "explore":
            self.exploration.generation(self.refiner, self.fill.count)
            more = more and self._can_explore() and self._spent() < self.round_allowance
        elif self.phase == "polish":
            self.exploration.polish(self.refiner)
            more = more and self.exploration.wants_to_polish(self.refiner)
        elif self.phase == "sketch":
            self.refiner.sketch()
            more = False
        else:
            more = self.phase != "done" and self._correction()
        if not more:
            self._close()
        return more

    def solution(self) -> Solution:
        outputs = self.function.outputs
        points = self.refiner.so_far().select(self.options.n_points)
        strays = points[~points.certified]
        weak = zip(*self.refiner.weak, (strays.X, strays.F), strict=True)
        weak_X, weak_F = map(np.concatenate, weak)
        if len(points) == 0:
            own = self.exploration.explorer.own
            X, Y = (
                np.concatenate(pair)
                for pair in zip(self.refiner.nearest_miss, (own.X, own.Y), strict=True)
            )
            least = outputs.least_infeasible(Y)
            points = Points.raw(X[least], Y[least], outputs.n_obj)
        notes = (STILL_GAINING,) if self.exploration.is_gaining(self.refiner) else ()
        return Solution(points.X, points.Y, points.verdicts(), (weak_X, weak_F), self.sample, notes)

    def classifier(self, solution: Solution) -> Classifier | None:
        if self.device is None:
            return None
        rng = np.random.default_rng(self.map_seed)
        return map_front(self.function.variables, solution.X, self.device, rng)

    def _take_sample(self, X: Array, Y: Array) -> None:
        function, k = self.function, self.function.outputs.n_obj
        self.sample = X, Y
        spread = spread_of_best(Y[~np.isnan(Y[:, 0]), :k])
        same_place = 1e-6 if function.outputs.n_eq else 1e-8  # equalities are met less exactly
        empty = Front(Points.raw(X[:0], Y[:0], k), spread, function.variables, same_place)
        self.refiner = Refiner(self.gradients, empty, self.options.tol, self.rng)
        self.refiner.front = empty.merged(self.refiner.raw(X, Y))
        size = int(np.clip(0.7 * np.sqrt(function.budget), 10, 100))
        explorer = Explorer.of(function, size, X, Y)
        self.exploration = Exploration(explorer, self.options.n_points, self.rng)
        self.phase = "screen"

    def _screen(self) -> None:
        function, refiner = self.function, self.refiner
        X, Y = self.sample
        usable = ~np.isnan(Y[:, 0])
        self.gradients.calibrate(X[usable], Y[usable], self.rng)
        warm = self.options.sampling is not None and is_a_front(self.gradients, Y)
        self.exploration.warm = warm
        refiner.submit(choose_starts(self.gradients, X, Y, self.device, warm, self.rng))
        affordable = 0.2 * function.remaining / refiner.cost_per_point
        self.fill = Fill.coarse(self.options.n_points, function.outputs.n_obj, affordable)
        if warm:
            refiner.submit_points(self.front.select(self.fill.count // 2))
        self.batch = len(refiner)
        self._open("correct")

    def _open(self, phase: str) -> None:
        self.phase, self.steps = phase, 0
        self.front_at_open, self.tasks_at_open = self.front, len(self.refiner)
        self.n_eval_at_open = self.function.evaluator.n_eval
        if phase == "explore":
            patience = self.exploration.patience(self.refiner)
            self.round_allowance = min(patience, self._allowance(2 * ROUND_SHARE))

    def _spent(self) -> int:
        return self.function.evaluator.n_eval - self.n_eval_at_open

    def _close(self) -> None:
        exploration, refiner = self.exploration, self.refiner
        if self.phase == "explore":
            exploration.account(refiner, self._spent(), self.front_at_open, self.fill.count)
            if exploration.ledger.fruitless == 0:
                self.fill = self.fill.reopened()
        elif self.phase == "correct":
            exploration.ledger = exploration.ledger.corrected(
                self._spent(), self.steps, self.front_at_open, self.front
            )
        if self.function.extras:
            alive = self.front.points, refiner.tasks, exploration.explorer.own
            self.function.keep_extras_of(np.concatenate([points.X for points in alive]))

    def _next_phase(self) -> str:
        refiner, exploration = self.refiner, self.exploration
        n_points = self.options.n_points
        short = self.gradients.cost > 1 and len(self.front) < n_points
        refiner.reserve = min(n_points, 0.05 * self.function.budget) if short else 0
        if self.phase == "sketch" or self._is_overspent():
            return self._last_resort()
        while True:
            exploring = self._can_explore() and (
                len(self.front) == 0 or exploration.staleness(refiner) < 1
            )
            if exploring and exploration.ledger.debt > 0 and not self._corrector_goes_on():
                return "explore"
            if refiner.spendable < refiner.cost_per_point:
                return "explore" if exploring else self._last_resort()
            if self._plan_corrections(exploring):
                return "correct" if self.fill.scouting else "fill"
            if exploring:
                return "explore"
            if len(self.front) == 0:
                return "done"
            goal = int(min(n_points, len(self.front) + refiner.spendable / refiner.cost_per_point))
            if self.fill.is_last and goal < 1.2 * self.fill.goal:
                if self.fill.goal < n_points:
                    return self._last_resort()
                return "polish" if exploration.wants_to_polish(refiner) else "done"
            self.fill = self.fill.finer(goal)

    def _is_overspent(self) -> bool:
        """With no termination, a corrector that keeps failing must still stop."""
        ceiling = DEFAULT_TOTAL + 25 * self.options.n_points * self.gradients.cost
        return self.function.budget == np.inf and self.function.evaluator.n_eval > ceiling

    def _can_explore(self) -> bool:
        """Whether the budget leaves room, given that the fill still needs its share."""
        function, spent = self.function, self.exploration.ledger.exploring.spent
        if not self.fill.scouting or (function.budget == np.inf and spent >= ALLOWANCE):
            return False
        if len(self.front) == 0:
            return function.remaining >= 1
        needed = 2 * self.options.n_points * self.refiner.cost_per_point
        kept = min(needed, FILL_SHARE * function.budget)
        return function.remaining > kept and self.used < 1 - FILL_SHARE

    def _allowance(self, share: float) -> float:
        return share * min(self.function.budget, ALLOWANCE)

    def _corrector_goes_on(self) -> bool:
        """It finishes most of what it began, and gets a first go at a whole front."""
        ledger = self.exploration.ledger
        if ledger.exploring.spent == 0 and ledger.correcting.spent < self._allowance(OPENING_SHARE):
            return True
        return self.phase == "correct" and self._is_busy()

    def _is_busy(self) -> bool:
        negligible = 0 if self.gradients.dear else len(self.front) / 3
        return len(self.refiner) > max(0.3 * self.batch, negligible)

    def _plan_corrections(self, exploring: bool) -> bool:
        """Queue what this level lacks, and say whether it needs another round."""
        refiner, fill = self.refiner, self.fill
        if fill.is_last and 0 < len(refiner) < 0.02 * fill.count and len(self.front) >= fill.count:
            refiner.drop_stragglers(1 / fill.count)
        before = len(refiner)
        if self._is_busy():
            return True
        allowance = self._allowance(ROUND_SHARE if exploring else 3 * ROUND_SHARE)
        affordable = max(2, allowance / (START_STEPS * self.gradients.cost))
        count = int(min(affordable, fill.count // 3 if fill.scouting else fill.count))
        # More work on a front that exploring is about to better would be wasted.
        steady = not (exploring and self.exploration.is_gaining(refiner))
        refiner.correct_raw(count, last_call=steady)
        if steady:
            if len(refiner) - before < len(self.front) / 4 or not fill.scouting:
                self._propose()
            crawling = not fill.is_last and (refiner.tasks.age > 2 * STEPS_PER_ROUND).any()
            first_round = fill.rounds == 0 < self.fill.rounds
            if first_round and (fill.scouting or crawling) and not self.gradients.dear:
                refiner.submit(leaps(self.front))
            if exploring and self.exploration.wants_restarts(refiner):
                refiner.submit(restarts(self.front, self.function.variables, RESTARTS, self.rng))
                self.exploration.restart_rounds += 1
        if len(refiner) > before:
            self.batch = len(refiner)
        # A few slow tasks or small repairs ride along with later work, as long as there is any.
        urgent = (
            fill.is_last
            or refiner.queue.rough.any()
            or (self.gradients.dear and len(refiner) > before)
        )
        return len(refiner) > (0 if urgent else len(self.front) / 4)

    def _propose(self) -> bool:
        front, refiner = self.front, self.refiner
        self.fill, wanted = self.fill.propose(front, refiner.pending, self.gradients, self.rng)
        if wanted is not None:
            refiner.submit(goals_for(wanted, front, self.function.variables, self.fill.slack))
        return wanted is not None

    def _last_resort(self) -> str:
        """Spend what cannot pay for a corrected point on plain blends of neighbours."""
        self.refiner.abandon()
        self.cut_at = self.function.budget
        count = int(min(self.options.n_points, len(self.front) + self.function.remaining))
        # Where certificates are cheap, a few more points are not worth going without them.
        certifies_cheaply = self.gradients.cost == 1 and self.refiner.reliable
        if certifies_cheaply or not 2 <= len(self.front) < count:
            return "done"
        if self.phase != "sketch":
            self.fill = Fill(count, count, self.fill.attempts[:0], scouting=False, latticed=True)
        return "sketch" if self._propose() else "done"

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
