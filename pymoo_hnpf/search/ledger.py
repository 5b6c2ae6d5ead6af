"""Shares the budget between exploring and correcting, by what each has been gaining."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..front.filters import augmented, dominated
from ..front.points import Front

# Evaluations that exploring may spend without a gain: when all starts agreed, when some ended on
# worse local fronts, and for each time that it has bettered the corrector.
BASE_PATIENCE, MULTIMODAL_PATIENCE, PATIENCE_PER_FIND = 2_000, 4_000, 3_000
# Those add up to this at most. A budget that the user granted is there to be spent, so under one
# they count several times over, while a plain landscape gets only a share of it.
MOST_PATIENCE, GRANTED_FACTOR, PLAIN_SHARE = 25_000, 3, 0.1
NOTABLE = 1e-3  # of the front's range: a gain that a plot would show
LEAST_BATCH = 100  # a step of a few tasks takes about as long as one of this many
# What exploring gets for each evaluation of the corrector: neither may starve the other.
LEAST_RATIO, MOST_RATIO = 0.1, 4
NO_RATE = 1e-12  # makes two rates of zero equal
TIE_BREAK = 0.01
COMPARED = 300  # points of a front that its gain is measured on
GAINING_WITHIN = 0.3  # the share of its patience within which a find counts as recent


@dataclass(frozen=True)
class Account:
    spent: float = 0
    rate: float = 0  # recent gain for each evaluation

    def charged(self, cost: float, gain: float) -> "Account":
        rate = gain / max(cost, 1)
        return Account(self.spent + cost, 0.5 * (self.rate + rate) if self.spent else rate)


@dataclass(frozen=True)
class Ledger:
    exploring: Account = Account()
    correcting: Account = Account()
    debt: float = 0  # evaluations owed to exploring
    fruitless: float = 0  # evaluations explored since the last notable gain
    finds: int = 0  # rounds in which exploring bettered the corrector
    multimodal: bool = True  # whether the corrector can end in the wrong place, for all we know
    warm: bool = False  # whether the run began on a front that the user or the model had explored
    restarts: int = 0
    polish_gain: float = 1e-4  # recent; at first, enough for a few rounds' trial

    def patience(self, budget: float) -> float:
        if self.multimodal or self.finds:
            patience: float = MULTIMODAL_PATIENCE + PATIENCE_PER_FIND * self.finds
            patience = min(patience * (GRANTED_FACTOR if budget < np.inf else 1), MOST_PATIENCE)
        else:
            patience = min(BASE_PATIENCE, PLAIN_SHARE * budget)
        return patience / 2 if self.warm else patience

    def staleness(self, budget: float) -> float:
        """The share of its patience that exploring has spent since its last notable gain."""
        return min(1, self.fruitless / max(self.patience(budget), 1))

    def is_gaining(self, budget: float) -> bool:
        return self.finds > 1 and self.staleness(budget) < GAINING_WITHIN

    def explored(self, cost: float, old: Front, new: Front, spacing: float | None) -> "Ledger":
        """`spacing` is given when the corrector is reliable. Then neither beating its unfinished
        points nor landing between its finished ones is a notable gain: it would have too."""
        certified = old.points.certified
        rivals = old.holding(old.points[certified]) if spacing and certified.any() else old
        F, escapes = _compared(new), _escapes(old, new)
        found = len(old) == 0 or len(new) == 0 or rivals.lead_of(F, new.scale).max() > NOTABLE
        gain = _gain(escapes)
        extended = gain > NOTABLE if spacing is None or found else escapes.max() > spacing
        return replace(
            self,
            exploring=self.exploring.charged(cost, gain),
            debt=max(0, self.debt - cost),
            fruitless=0 if found or extended else self.fruitless + cost,
            finds=self.finds + int(found),
        )

    def corrected(self, cost: float, steps: int, old: Front, new: Front) -> "Ledger":
        """Correcting runs up a debt that is larger the better exploring has been doing."""
        correcting = self.correcting.charged(cost, _gain(_escapes(old, new)))
        ratio = (self.exploring.rate + NO_RATE) / (correcting.rate + NO_RATE)
        owed = np.clip(ratio, LEAST_RATIO, MOST_RATIO) * max(cost, LEAST_BATCH * steps)
        return replace(self, correcting=correcting, debt=self.debt + owed)

    def reviewed(self, front: Front, far_ends: Array, reliable: bool) -> "Ledger":
        """`far_ends` are the objectives at which the corrector has ended from distant starts."""
        multimodal = len(front) == 0 or not reliable
        if len(far_ends) and not multimodal:
            # Ends on an edge of the front tie in some objectives, so the others must speak too.
            blended = augmented(far_ends / front.scale, TIE_BREAK) - NOTABLE
            rivals = augmented(_compared(front) / front.scale, TIE_BREAK)
            multimodal = bool(dominated(blended, rivals).any())
        return replace(self, multimodal=multimodal)


def _compared(front: Front) -> Array:
    return front.points.F[:: 1 + len(front) // COMPARED]


def _escapes(old: Front, new: Front) -> Array:
    return old.escape_of(_compared(new), new.scale)


def _gain(escapes: Array) -> float:
    return float(escapes.clip(0, 1).mean()) if len(escapes) else 0.0
