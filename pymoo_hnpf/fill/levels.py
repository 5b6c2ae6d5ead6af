"""Decides what to add to the front next, from coarse to fine."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..evaluation.gradients import Gradients, Mode
from ..front.points import Front
from .challenges import challenges
from .curve import Curve
from .proposals import PastProposals, Proposals
from .surface import Surface

GROWTH = 6  # from level to level, roughly; each level's points must predict the next one's
# Rounds are limited, since on a rugged front every round finds something more to try. The limit
# holds up to a number of decades of points. Holes in a surface are sought in the first few only.
MAX_ROUNDS, ROUNDS_DECADES, HOLE_ROUNDS = 14, 2, 4
# The first level has enough points to show the front's pieces, and at the least a few an objective.
FIRST_ON_CURVE, FIRST_PER_OBJECTIVE, LEAST_PER_OBJECTIVE = 30, 20, 2
SLACK, LAST_SLACK = 0.25, 0.05  # the share of its step by which a point may miss its place
RUNG_RATIO, EXPENSIVE_RUNG_RATIO = 2, 4  # fewer rungs where each costs many evaluations
SHORTFALL = 0.1  # the share of its points that a level may leave to the next
LAST_ROUNDS_FACTOR = 2  # additions and challenges may go on for as long again as the repairs


@dataclass(frozen=True)
class Fill:
    """The state of the fill at the level of `count` points, on the way to `goal`."""

    goal: int
    count: int
    past: PastProposals
    coarse: bool = True
    rounds: int = 0
    latticed: bool = False

    @classmethod
    def first(cls, goal: int, n_obj: int, affordable: float) -> "Fill":
        count = FIRST_ON_CURVE if n_obj == 2 else FIRST_PER_OBJECTIVE * n_obj
        count = int(max(min(count, affordable), LEAST_PER_OBJECTIVE * n_obj))
        return cls(goal, count, PastProposals.none(n_obj))

    @property
    def is_last(self) -> bool:
        return not self.coarse and self.count >= self.goal

    @property
    def max_rounds(self) -> int:
        """Each tenfold density adds stages in which to divide an edge and to close in on an end."""
        return int(MAX_ROUNDS * max(1, np.log10(self.count) - ROUNDS_DECADES))

    @property
    def slack(self) -> float:
        """Only the last level's points must hit their places."""
        return LAST_SLACK if self.is_last else SLACK

    def finer(self, goal: int) -> "Fill":
        """The next level; levels grow by equal factors and end at `goal`."""
        levels = max(1, round(np.log(goal / self.count) / np.log(GROWTH)))
        count = goal if levels == 1 else int(self.count * (goal / self.count) ** (1 / levels))
        return Fill(goal, count, self.past, coarse=False)

    def reopened(self) -> "Fill":
        return replace(self, rounds=0)

    def propose(
        self, front: Front, pending: Array, gradients: Gradients, rng: np.random.Generator
    ) -> tuple["Fill", Proposals | None]:
        """The next state, and the points to add; None when this level lacks nothing more.

        `pending` holds the reference points of earlier proposals that are still being corrected.
        """
        n_obj = len(front.spread)
        if n_obj == 1 or len(front) == 0 or self.rounds >= LAST_ROUNDS_FACTOR * self.max_rounds:
            return self, None
        state, missing = self, self.count - len(front) - len(pending)
        if n_obj == 2:
            curve = Curve(front, self.past, self.count, pending)
            ratio = EXPENSIVE_RUNG_RATIO if gradients.expensive else RUNG_RATIO
            state, wanted = self._on_curve(curve, missing, ratio)
        else:
            wanted = self._on_surface(front, missing, rng)
        if (
            wanted is None
            and self.is_last
            and gradients.mode is not Mode.NONE
            and len(pending) == 0
        ):
            wanted = challenges(front, self.past, gradients.gateway.variables, rng)
        if wanted is None or len(wanted) == 0:
            return state, None
        past = self.past.including(wanted, front.scale)
        return replace(state, past=past, rounds=state.rounds + 1), wanted

    def _on_curve(self, curve: Curve, missing: int, ratio: int) -> tuple["Fill", Proposals | None]:
        ladders = curve.ladders(self.count if self.coarse else self.goal, ratio)
        state, parts = self, []
        if self.is_last and not self.latticed:
            # The lattice is laid between the ends of the pieces, so those come first.
            if len(ladders) and self.rounds < 1:
                return self, ladders
            if (curve.open & ~curve.broken).any():  # an edge in doubt would skew the spacing
                return self, None
            state, parts = replace(self, latticed=True, rounds=0), [curve.lattice()]
        elif self.rounds < self.max_rounds:
            parts = [curve.repairs()]
        wanted = Proposals.join([*parts, ladders if self.rounds < self.max_rounds else ladders[:0]])
        if len(wanted) == 0 and self.is_last:
            wanted = curve.additions(max(0, missing))
        return state, wanted if len(wanted) else None

    def _on_surface(self, front: Front, missing: int, rng: np.random.Generator) -> Proposals | None:
        enough = missing <= (0 if self.is_last else SHORTFALL * self.count)
        searches = (self.coarse or self.is_last) and self.rounds < HOLE_ROUNDS
        if enough and not searches:
            return None
        surface = Surface(front, self.past, self.count, rng)
        wanted = surface.holes(missing, self.coarse)
        if self.is_last and self.rounds == 0:
            wanted = Proposals.join([surface.extremes(), wanted])
        return wanted if len(wanted) else None
