"""Shares the budget between exploring and correcting, by what each has been gaining."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..front.points import Front

# Evaluations that exploring may spend without a gain: when all starts agreed, when some ended on
# worse local fronts, for each time that it has bettered the corrector, and at most.
CALM_PATIENCE, WARY_PATIENCE, PATIENCE_PER_FIND, MOST_PATIENCE = 2_000, 4_000, 3_000, 25_000
ALLOWANCE = 60_000
NOTABLE = 1e-3
LEAST_BATCH = 100  # a step of a few tasks takes about as long as one of this many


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

    @property
    def is_fresh(self) -> bool:
        """Whether exploring has paid repeatedly, and did so in its last round."""
        return self.finds > 2 and self.fruitless == 0

    def explored(self, cost: float, old: Front, new: Front, spacing: float | None) -> "Ledger":
        """`spacing` is given when the corrector is reliable. Then neither beating its unfinished
        points nor landing between its finished ones is a notable gain: it would have too."""
        certified = old.points.certified
        rivals = old.holding(old.points[certified]) if spacing and certified.any() else old
        found = len(old) == 0 or len(new) == 0 or _leads(rivals, new)[1].max() > NOTABLE
        gain = _gain(old, new)
        extended = (
            gain > NOTABLE if spacing is None or found else _leads(old, new)[0].max() > spacing
        )
        return replace(
            self,
            exploring=self.exploring.charged(cost, gain),
            debt=max(0, self.debt - cost),
            fruitless=0 if found or extended else self.fruitless + cost,
            finds=self.finds + int(found),
        )

    def corrected(self, cost: float, steps: int, old: Front, new: Front) -> "Ledger":
        """Correcting runs up a debt that is larger the better exploring has been doing."""
        correcting = self.correcting.charged(cost, _gain(old, new))
        ratio = np.clip((self.exploring.rate + 1e-12) / (correcting.rate + 1e-12), 0.1, 4)
        return replace(
            self, correcting=correcting, debt=self.debt + ratio * max(cost, LEAST_BATCH * steps)
        )

    def patience(self, wary: bool, budget: float) -> float:
        """A budget that the user granted is there to be spent when the landscape is in doubt."""
        if not (wary or self.finds):
            return min(CALM_PATIENCE, 0.1 * budget)
        patience = (WARY_PATIENCE + PATIENCE_PER_FIND * self.finds) * (3 if budget < np.inf else 1)
        return max(min(patience, MOST_PATIENCE), 0.7 * (self.exploring.spent - self.fruitless))


def _leads(old: Front, new: Front) -> tuple[Array, Array]:
    return old.lead_of(new.points.F[:: 1 + len(new) // 300], new.scale)


def _gain(old: Front, new: Front) -> float:
    """The mean margin by which the points of `new` escape `old`."""
    return float(_leads(old, new)[0].clip(0, 1).mean()) if len(new) else 0.0
