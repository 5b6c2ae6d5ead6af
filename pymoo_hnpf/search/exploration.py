"""When and how far to explore, and which of the evolution's finds join the front."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..evolution.populations import Evolution
from ..front.points import Front, Points
from ..front.spacing import distance_to, thin
from .ledger import NOTABLE, Ledger
from .refiner import Refiner

# With no termination, a run that keeps gaining still ends at about this many evaluations.
DEFAULT_TOTAL = 85_000
RESTARTS = 40


class Exploration:
    def __init__(self, evolution: Evolution, n_points: int, rng: np.random.Generator) -> None:
        self.evolution, self.n_points, self.rng = evolution, n_points, rng
        self.function = evolution.function
        self.ledger = Ledger()
        self.warm = False
        self.restart_rounds = 0
        self.polish_gain = 1e-4

    def is_wary(self, refiner: Refiner) -> bool:
        """Whether the corrector has shown that it can end in the wrong place."""
        ends, front = refiner.rough_ends, refiner.front
        if len(front) == 0 or not refiner.reliable:
            return True
        return len(ends) > 0 and bool((front.lead_of(ends, front.scale)[0] < -NOTABLE).any())

    def patience(self, refiner: Refiner, budget: float | None = None) -> float:
        patience = self.ledger.patience(self.is_wary(refiner), budget or self.function.budget)
        return patience / 2 if self.warm else patience

    def staleness(self, refiner: Refiner) -> float:
        """The share of its patience that exploring has spent since its last notable gain."""
        return min(1, self.ledger.fruitless / self.patience(refiner))

    def account(self, refiner: Refiner, cost: float, before: Front, level: int) -> None:
        spacing = self._spacing(level) if refiner.reliable and len(before) else None
        self.ledger = self.ledger.explored(cost, before, refiner.front, spacing)

    def _spacing(self, level: int) -> float:
        return 1 / level ** (1 / max(1, self.function.outputs.n_obj - 1))

    def is_gaining(self, refiner: Refiner) -> bool:
        return self.ledger.finds > 1 and self.staleness(refiner) < 0.3

    def wants_restarts(self, refiner: Refiner) -> bool:
        """One round for each stretch of exploring, as far as they cost little beside it."""
        if not refiner.reliable or len(refiner.front) == 0:
            return False
        if not (self.function.outputs.n_ieq or self.ledger.finds or self.is_wary(refiner)):
            return False
        cost, explored = 3 * RESTARTS * refiner.cost_per_point, self.ledger.exploring.spent
        allowance = min(1500 + 0.15 * explored, 0.04 * self.function.budget)
        return self.restart_rounds < min(1 + explored / 3000, allowance // cost)

    def wants_to_polish(self, refiner: Refiner) -> bool:
        """Points that gradients could not settle are left to evolution, while it improves them."""
        function, points = self.function, refiner.front.points
        total = (
            function.budget if function.budget < np.inf else max(DEFAULT_TOTAL, 30 * self.n_points)
        )
        affordable = function.evaluator.n_eval + 2 * self.evolution.size <= total
        unsettled = len(points) > 0 and points.certified.mean() < 0.9
        return unsettled and affordable and self.polish_gain > 1e-5

    def generation(self, refiner: Refiner, level: int) -> None:
        # Large broods are quicker; small ones build on gains sooner, as a short budget needs.
        count = int(min(np.clip(self.function.budget / 300, 16, 200), self.function.remaining))
        brood = self.evolution.offspring(count, refiner.front.points, self.rng)
        Y = self.function.learn_penalties(self.function(brood.X))
        if (penalised := (refiner.front.points.Y >= self.function.ceilings).any(axis=1)).any():
            refiner.front = refiner.front.holding(refiner.front.points[~penalised])
        gains = self.admit(refiner, brood.X, Y, level)
        self.evolution = self.evolution.after(brood, Y, gains if len(refiner.front) else None)
        front, limit = refiner.front, 2 * max(self.n_points, 100)
        kept = front.points.certified
        if len(rough := np.flatnonzero(~kept)) > limit:
            kept[rough[thin(front.P[rough], 3 * limit // 4)]] = True
            refiner.front = front.holding(front.points[kept])

    def admit(self, refiner: Refiner, X: Array, Y: Array, level: int) -> Array:
        """Put on the front the points that beat one of it, or lie where a front of `level` points
        should have one and has none. Returns by how much each improved on the front."""
        front, k = refiner.front, self.function.outputs.n_obj
        rows = np.flatnonzero(self.function.outputs.feasible(Y))
        rows, gains = rows[front.admits(Y[rows, :k])], np.zeros(len(X))
        if len(rows) == 0:
            return gains
        # A front of one point has no scale of its own.
        spacing = self._spacing(level) if len(front) > 1 else 0
        scale = front.scale
        apart = distance_to(Y[rows, :k] / scale, front.P, spacing) > spacing
        escape, lead = front.lead_of(Y[rows, :k], scale)
        gains[rows] = np.where(apart, escape, lead).clip(0, 1)
        if not refiner.gradients.obstacle:
            rows = rows[apart | (lead > 1e-7)]
        refiner.front = front.merged(Points.raw(X[rows], Y[rows], k))
        return gains

    def polish(self, refiner: Refiner) -> None:
        """One generation in which offspring only replace the points that they beat."""
        front = refiner.front
        X = self.evolution.polishing(front, self.rng)
        found = refiner.raw(X, self.function(X))
        found = found[front.admits(found.F)]
        lead = front.lead_of(found.F, front.scale)[1]
        found = replace(found, visited=np.ones(len(found), dtype=bool))
        refiner.front = front.merged(found[lead > 0])
        self.polish_gain = max(0.85 * self.polish_gain, min(lead.max(initial=0), 1e-3))
