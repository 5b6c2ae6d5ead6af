"""Decides what to add to the front next, from coarse to fine."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Rng
from ..derivatives import Gradients, Mode
from ..front.points import Front
from ..front.spacing import is_a_curve
from .challenges import challenges
from .curve import Curve
from .proposals import PastProposals, Proposals
from .surface import Surface

GROWTH = 6  # Each level has about this many times the points of the last, which must predict them.
# The first level has this many points for each dimension of the front, to show its pieces.
FIRST_LEVEL = 30
# On a rugged front every round finds something more to try. So a level gets this many rounds for
# each tenfold of its points, and as many again for its last additions and challenges.
ROUNDS_PER_DECADE = 7
HOLE_ROUNDS = 4  # Holes in a surface that has enough points are sought in this many rounds.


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
        count = int(max(min(FIRST_LEVEL * max(1, n_obj - 1), affordable), 2 * n_obj))
        return cls(goal, count, PastProposals.none(n_obj))

    @property
    def is_last(self) -> bool:
        return not self.coarse and self.count >= self.goal

    @property
    def max_rounds(self) -> int:
        """Each tenfold density adds stages in which to divide an edge and to close in on an end."""
        return int(ROUNDS_PER_DECADE * max(1, np.log10(self.count)))

    def finer(self, goal: int) -> "Fill":
        """The next level; levels grow by equal factors and end at `goal`."""
        levels = max(1, round(np.log(goal / self.count) / np.log(GROWTH)))
        count = goal if levels == 1 else int(self.count * (goal / self.count) ** (1 / levels))
        return Fill(goal, count, self.past, coarse=False)

    def reopened(self) -> "Fill":
        return replace(self, rounds=0)

    def propose(
        self, front: Front, pending: Array, gradients: Gradients, rng: Rng
    ) -> tuple["Fill", Proposals | None]:
        """The next state, and the points to add; None when this level lacks nothing more.

        `pending` holds the reference points of earlier proposals that are still being corrected.
        """
        n_obj = len(front.spread)
        if n_obj == 1 or len(front) == 0 or self.rounds >= 2 * self.max_rounds:
            return self, None
        state, missing = self, self.count - len(front) - len(pending)
        if n_obj == 2:
            curve = Curve(front, self.past, self.count, pending)
            state, wanted = self._on_curve(curve, missing, gradients.expensive)
        else:
            wanted = self._on_surface(front, missing, rng)
        can_challenge = self.is_last and gradients.mode is not Mode.NONE and len(pending) == 0
        if wanted is None and can_challenge:
            wanted = challenges(front, self.past, rng)
        if wanted is None or len(wanted) == 0:
            return state, None
        past = self.past.including(wanted, front.scale)
        return replace(state, past=past, rounds=state.rounds + 1), wanted

    def _on_curve(
        self, curve: Curve, missing: int, sparse: bool
    ) -> tuple["Fill", Proposals | None]:
        extensions = curve.extensions(self.count if self.coarse else self.goal, sparse)
        state, parts = self, []
        if self.is_last and not self.latticed:
            # The lattice is laid between the ends of the pieces, so those come first.
            if len(extensions) and self.rounds < 1:
                return self, extensions
            if (curve.open & ~curve.broken).any():  # an edge in doubt would skew the spacing
                return self, None
            state, parts = replace(self, latticed=True, rounds=0), [curve.lattice()]
        elif self.rounds < self.max_rounds:
            parts = [curve.repairs()]
        extensions = extensions if self.rounds < self.max_rounds else extensions[:0]
        wanted = Proposals.join([*parts, extensions])
        if len(wanted) == 0 and self.is_last:
            wanted = curve.additions(max(0, missing))
        return state, wanted if len(wanted) else None

    def _on_surface(self, front: Front, missing: int, rng: Rng) -> Proposals | None:
        enough = missing <= 0
        # A hole in a curve has only two sides from which to close, so it gets a curve's rounds.
        most = self.max_rounds if self.is_last and is_a_curve(front.P) else HOLE_ROUNDS
        searches = (self.coarse or self.is_last) and self.rounds < most
        if enough and not searches:
            return None
        surface = Surface(front, self.past, self.count, rng)
        wanted = surface.holes(missing, self.coarse)
        if self.is_last and self.rounds == 0:
            wanted = Proposals.join([surface.extremes(), wanted])
        return wanted if len(wanted) else None
