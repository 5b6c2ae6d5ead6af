"""Which of exploring, correcting and filling the default pipeline does next.

The front stays coarse while exploring still pays, since every better basin would waste a dense
one. Then it is filled level by level, so that a run stopped at any time has a whole front.
"""

import numpy as np

from ..fill.levels import Fill
from ..fill.predictor import predicted_starts
from ..front.points import Front
from .exploration import DEFAULT_TOTAL, RESTARTS, Exploration
from .ledger import ALLOWANCE
from .refiner import Refiner
from .starts import START_STEPS, leaps, restarts

STEPS_PER_ROUND = 8
# Shares of the budget: kept for the fill, for the corrector's first go, and for each later one.
FILL_SHARE, OPENING_SHARE, ROUND_SHARE = 0.3, 0.04, 0.03
OPENING_COST = 7000


class Schedule:
    def __init__(self, refiner: Refiner, exploration: Exploration) -> None:
        self.refiner, self.exploration = refiner, exploration
        self.gradients, self.function, self.rng = refiner.gradients, refiner.function, refiner.rng
        self.n_points = exploration.n_points
        self.last, self.used = "", 0.0
        self.cut_at = np.inf  # the budget that ended the run early, if one did

    def begin(self) -> None:
        """Once the first starts are queued and the cost of a gradient is known."""
        affordable = 0.2 * self.function.remaining / self.refiner.cost_per_point
        self.fill = Fill.first(self.n_points, self.function.outputs.n_obj, affordable)
        if self.exploration.warm:
            self.refiner.submit_points(self.front.select(self.fill.count // 2))
        self.batch = len(self.refiner)

    @property
    def front(self) -> Front:
        return self.refiner.front

    def exploring_allowance(self) -> float:
        """Evaluations for one round."""
        return min(self.exploration.patience(self.refiner), 2000, self._allowance(2 * ROUND_SHARE))

    def next_phase(self, last: str, used: float) -> str:
        """Queue the work that follows phase `last`, with the share `used` of the termination."""
        self.last, self.used = last, used
        if last == "done":
            self.cut_at = np.inf
            self.fill = Fill.first(self.n_points, self.function.outputs.n_obj, np.inf)
        refiner, exploration = self.refiner, self.exploration
        n_points = self.n_points
        short = self.gradients.cost > 1 and len(self.front) < n_points
        refiner.reserve = min(n_points, 0.05 * self.function.budget) if short else 0
        if self.last == "sketch" or self._is_overspent():
            return self._last_resort()
        while True:
            exploring = self.can_explore() and (
                len(self.front) == 0 or exploration.staleness(refiner) < 1
            )
            if exploring and exploration.ledger.debt > 0 and not self._corrector_goes_on():
                return "explore"
            if refiner.spendable < refiner.cost_per_point:
                return "explore" if exploring else self._last_resort()
            if self._plan_corrections(exploring):
                return "correct" if self.fill.coarse else "fill"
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
        ceiling = DEFAULT_TOTAL + 25 * self.n_points * self.gradients.cost
        return self.function.budget == np.inf and self.function.evaluator.n_eval > ceiling

    def can_explore(self) -> bool:
        """Whether the budget leaves room, given that the fill still needs its share."""
        function, spent = self.function, self.exploration.ledger.exploring.spent
        if not self.fill.coarse or (function.budget == np.inf and spent >= ALLOWANCE):
            return False
        if len(self.front) == 0:
            return function.remaining >= 1
        needed = 2 * self.n_points * self.refiner.cost_per_point
        share = FILL_SHARE / 2 if self.exploration.ledger.is_fresh else FILL_SHARE
        kept = min(needed, share * function.budget)
        return function.remaining > kept and self.used < 1 - FILL_SHARE

    def _allowance(self, share: float) -> float:
        return share * min(self.function.budget, ALLOWANCE)

    def _corrector_goes_on(self) -> bool:
        """It finishes most of what it began, and gets a first go at a whole front."""
        ledger = self.exploration.ledger
        opening = min(OPENING_COST, OPENING_SHARE * self.function.budget)
        if ledger.exploring.spent == 0 and ledger.correcting.spent < opening:
            return True
        return self.last == "correct" and self._is_busy()

    def _is_busy(self) -> bool:
        negligible = 0 if self.gradients.expensive else len(self.front) / 3
        return len(self.refiner) > max(0.3 * self.batch, negligible)

    def _plan_corrections(self, exploring: bool) -> bool:
        """Queue what this level lacks, and say whether it needs another round."""
        refiner, fill = self.refiner, self.fill
        few = 0 < len(refiner) < min(0.02 * fill.count, 20)
        if fill.is_last and few and len(self.front) >= fill.count:
            refiner.drop_stragglers(1 / fill.count)
        before = len(refiner)
        if self._is_busy():
            return True
        allowance = self._allowance(ROUND_SHARE if exploring else 3 * ROUND_SHARE)
        affordable = max(2, allowance / (START_STEPS * self.gradients.cost))
        count = int(min(affordable, fill.count // 3 if fill.coarse else fill.count))
        # More work on a front that exploring is about to better would be wasted.
        steady = not (exploring and self.exploration.is_gaining(refiner))
        refiner.correct_raw(count, last_call=steady)
        if steady:
            if len(refiner) - before < len(self.front) / 4 or not fill.coarse:
                self._propose()
            crawling = not fill.is_last and (refiner.tasks.age > 2 * STEPS_PER_ROUND).any()
            first_round = fill.rounds == 0 < self.fill.rounds
            if first_round and (fill.coarse or crawling) and not self.gradients.expensive:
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
            or (self.gradients.expensive and len(refiner) > before)
        )
        return len(refiner) > (0 if urgent else len(self.front) / 4)

    def _propose(self) -> bool:
        front, refiner = self.front, self.refiner
        self.fill, wanted = self.fill.propose(front, refiner.pending, self.gradients, self.rng)
        if wanted is not None:
            refiner.submit(
                predicted_starts(wanted, front, self.function.variables, self.fill.slack)
            )
        return wanted is not None

    def _last_resort(self) -> str:
        """Spend what cannot pay for a corrected point on plain blends of neighbours."""
        self.refiner.abandon()
        self.cut_at = self.function.budget
        count = int(min(self.n_points, len(self.front) + self.function.remaining))
        # Where certificates are cheap, a few more points are not worth going without them.
        certifies_cheaply = self.gradients.cost == 1 and self.refiner.reliable
        if certifies_cheaply or not 2 <= len(self.front) < count:
            return "done"
        if self.last != "sketch":
            self.fill = Fill(count, count, self.fill.past[:0], coarse=False, latticed=True)
        return "sketch" if self._propose() else "done"
