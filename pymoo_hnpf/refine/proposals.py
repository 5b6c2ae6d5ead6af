"""New points that the fill wants, described by their neighbours on the front."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Rows
from .spacing import distance_to


@dataclass
class Proposals(Rows):
    """Aim at `anchor` from the point `share` of the way from `parent` to `other`."""

    anchor: Array  # in scaled objectives
    origin: Array  # where the start is expected to lie, in scaled objectives
    parent: Array
    other: Array
    share: Array
    step: Array  # the spacing that the proposal serves

    @classmethod
    def challenges(cls, P: Array, point: Array, rival: Array, step: float) -> "Proposals":
        count = len(point)
        return cls(P[point], P[point] - 1, rival, rival, np.zeros(count), np.full(count, step))

    @property
    def is_challenge(self) -> Array:
        return (self.origin == self.anchor - 1).all(axis=1)

    @classmethod
    def blends(cls, P: Array, a: Array, b: Array, share: Array, step: Array) -> "Proposals":
        anchor = P[a] + share[:, None] * (P[b] - P[a])
        first = share <= 0.5
        parent, other = np.where(first, a, b), np.where(first, b, a)
        return cls(anchor, anchor, parent, other, np.minimum(share, 1 - share), step)


@dataclass
class Attempts(Rows):
    """Proposals already made, in the problem's units because the scale keeps changing."""

    anchor: Array
    origin: Array
    step: Array

    @classmethod
    def none(cls, n_obj: int) -> "Attempts":
        return cls(np.empty((0, n_obj)), np.empty((0, n_obj)), np.empty(0))

    def including(self, proposals: Proposals, scale: Array) -> "Attempts":
        new = Attempts(proposals.anchor * scale, proposals.origin * scale, proposals.step)
        return Attempts.join([self, new])

    def distance(self, proposals: Proposals, scale: Array) -> Array:
        """How much each proposal differs from the most similar attempt, in its own steps."""
        made = np.column_stack([self.anchor / scale, self.origin / scale])
        wanted = np.column_stack([proposals.anchor, proposals.origin])
        limit = 2 * proposals.step.max(initial=0)
        return distance_to(wanted, made, limit) / (np.sqrt(2) * proposals.step)
