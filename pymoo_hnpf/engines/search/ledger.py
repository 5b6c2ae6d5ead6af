"""The account of exploring and correcting: whose turn it is, and when exploring stops paying."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import SAMPLED_POINTS, Array
from ...evaluation.budget import PREPARATION_SHARE
from ...front.filters import augmented, dominated
from ...front.points import Front

# Exploring ends after this many evaluations without a gain, if all the corrector's starts agreed.
PATIENCE = 2000
# If they did not, it gets this many, and as many again for each time that it has beaten them.
PATIENCE_PER_FIND = 3500
# It gets this many times as much under a budget, which the user has granted to be spent.
GRANTED_FACTOR = 3
# Its patience ends here, so that the default total pays for two such stretches and the fill.
MOST_PATIENCE = 25_000
# A gain counts from this share of the front's range, which is about one pixel of a plot.
NOTABLE = 1e-3
# A step of the corrector takes time however few its tasks, so it counts as this many evaluations.
LEAST_STEP_COST = 100
# Whichever of exploring and correcting is gaining gets this many times the other's evaluations.
EXPLORING_RATIO = 3
# Exploring counts as still gaining until it has used this share of its patience.
GAINING_WITHIN = 0.3
TIE_AUGMENTATION = 0.01  # The other objectives count this much where ends tie in one.


@dataclass(frozen=True)
class Ledger:
    n_explored: float = 0  # evaluations
    n_corrected: float = 0
    debt: float = 0  # evaluations owed to exploring
    fruitless: float = 0  # evaluations explored since the last notable gain
    finds: int = 0  # rounds in which exploring bettered the corrector
    multimodal: bool = True  # whether the corrector can end in the wrong place, for all we know
    warm: bool = False  # whether the run began on a front that the user or the model had explored
    restarted: bool = False
    polished: bool = False  # whether polishing has stopped gaining

    def patience(self, budget: float) -> float:
        if self.multimodal or self.finds:
            granted = GRANTED_FACTOR if budget < np.inf else 1
            patience: float = min(granted * PATIENCE_PER_FIND * (1 + self.finds), MOST_PATIENCE)
        else:
            patience = min(PATIENCE, PREPARATION_SHARE * budget)
        return patience / 2 if self.warm else patience

    def staleness(self, budget: float) -> float:
        """The share of its patience that exploring has spent since its last notable gain."""
        return min(1, self.fruitless / max(self.patience(budget), 1))

    def is_gaining(self, budget: float) -> bool:
        return self.finds > 1 and self.staleness(budget) < GAINING_WITHIN

    def explored(self, cost: float, old: Front, new: Front, spacing: float | None) -> "Ledger":
        """After a round of exploring that has turned the `old` front into the `new` one.

        A reliable corrector would have finished its points and filled the gaps between them. So if
        its `spacing` is given, exploring gets no credit for doing either.
        """
        certified, F = old.points.certified, _sampled(new)
        rivals = old.holding(old.points[certified]) if spacing and certified.any() else old
        margin = rivals.dominance_margin(F, new.scale).max(initial=-np.inf)
        found = len(old) == 0 or len(new) == 0 or margin > NOTABLE
        beyond = old.epsilon_of(F, new.scale).clip(0, 1)
        gained = found or (beyond.max() > spacing if spacing else beyond.mean() > NOTABLE)
        return replace(
            self,
            n_explored=self.n_explored + cost,
            debt=max(0, self.debt - cost),
            fruitless=0 if gained else self.fruitless + cost,
            finds=self.finds + int(found),
        )

    def corrected(self, cost: float, steps: int) -> "Ledger":
        """Exploring is owed more than the corrector has spent if it is gaining, and else less."""
        ratio = EXPLORING_RATIO if self.finds and not self.fruitless else 1 / EXPLORING_RATIO
        debt = self.debt + ratio * max(cost, LEAST_STEP_COST * steps)
        return replace(self, n_corrected=self.n_corrected + cost, debt=debt)

    def reviewed(self, front: Front, distant_ends: Array, reliable: bool) -> "Ledger":
        """`distant_ends` are the objectives at which tasks from distant starts have ended."""
        multimodal = len(front) == 0 or not reliable
        if len(distant_ends) and not multimodal:
            # Ends on an edge of the front tie in some objectives, so the others must count too.
            ends = augmented(distant_ends / front.scale, TIE_AUGMENTATION) - NOTABLE
            rivals = augmented(_sampled(front) / front.scale, TIE_AUGMENTATION)
            multimodal = bool(dominated(ends, rivals).any())
        return replace(self, multimodal=multimodal)


def _sampled(front: Front) -> Array:
    return front.points.F[:: 1 + len(front) // SAMPLED_POINTS]
