"""Decides what to add to the front next, from coarse to fine."""

from dataclasses import dataclass, replace

import numpy as np

from .fill_curve import Curve
from .fill_surface import Surface
from .front import Front
from .proposals import Attempts, Proposals

GROWTH = 6
MAX_ROUNDS = 14


@dataclass(frozen=True)
class Fill:
    """The state of the fill at the level of `count` points, on the way to `goal`."""

    goal: int
    count: int
    attempts: Attempts
    scouting: bool = True
    rounds: int = 0
    latticed: bool = False

    @classmethod
    def coarse(cls, goal: int, n_obj: int, affordable: float) -> "Fill":
        count = 30 if n_obj == 2 else 20 * n_obj
        return cls(goal, int(max(min(count, affordable), 2 * n_obj)), Attempts.none(n_obj))

    @property
    def is_last(self) -> bool:
        return not self.scouting and self.count >= self.goal

    @property
    def slack(self) -> float:
        """Only the last level's points must hit their places."""
        return 0.05 if self.is_last else 0.25

    def finer(self, goal: int) -> "Fill":
        """The next level; levels grow by equal factors and end at `goal`."""
        levels = max(1, round(np.log(goal / self.count) / np.log(GROWTH)))
        count = goal if levels == 1 else int(self.count * (goal / self.count) ** (1 / levels))
        return Fill(goal, count, self.attempts, scouting=False)

    def reopened(self) -> "Fill":
        return replace(self, rounds=0)

    def propose(
        self, front: Front, cheap: bool, rng: np.random.Generator
    ) -> tuple["Fill", Proposals | None]:
        """The next state, and the points to add; None when this level is complete."""
        n_obj = len(front.spread)
        if n_obj == 1 or len(front) == 0:
            return self, None
        state = self
        if n_obj == 2:
            state, wanted = self._on_curve(Curve(front, self.attempts, self.count), cheap)
        else:
            wanted = self._on_surface(front, rng)
        if wanted is None or len(wanted) == 0:
            return state, None
        attempts = self.attempts.including(wanted, front.scale)
        return replace(state, attempts=attempts, rounds=state.rounds + 1), wanted

    def _on_curve(self, curve: Curve, cheap: bool) -> tuple["Fill", Proposals | None]:
        finest = self.count if self.scouting else max(self.goal, self.count)
        ratio = 2 if cheap else 4
        if self.is_last and not self.latticed:
            # The lattice is laid between the ends of the pieces, so those come first.
            ends = curve.ladders(finest, ratio)
            if len(ends) and self.rounds < MAX_ROUNDS:
                return self, ends
            state, lattice = replace(self, latticed=True, rounds=0), curve.lattice()
            return (state, lattice) if len(lattice) else state._on_curve(curve, cheap)
        if self.rounds < MAX_ROUNDS:
            wanted = Proposals.join([curve.repairs(), curve.ladders(finest, ratio)])
            if len(wanted):
                return self, wanted
        if self.is_last and self.rounds < 2 * MAX_ROUNDS:
            return self, curve.additions(max(0, self.count - len(curve.P)))
        return self, None

    def _on_surface(self, front: Front, rng: np.random.Generator) -> Proposals | None:
        if self.rounds >= 2 * MAX_ROUNDS:
            return None
        surface = Surface(front, self.attempts, self.count, rng)
        enough = len(front) >= self.count
        if enough and not (self.scouting or self.is_last):
            return None
        if not enough or self.rounds < MAX_ROUNDS // 2:
            wanted = surface.holes(self.scouting)
            if len(wanted):
                return wanted
        return surface.challenges() if self.is_last else None
