"""New points that the fill wants, described by their neighbours on the front."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Rows
from ..front.spacing import distance_to


@dataclass
class Proposals(Rows):
    """Aim at `reference` from the point `share` of the way from `parent` to `other`."""

    reference: Array  # in scaled objectives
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
        return (self.origin == self.reference - 1).all(axis=1)

    @classmethod
    def blends(cls, P: Array, a: Array, b: Array, share: Array, step: Array) -> "Proposals":
        reference = P[a] + share[:, None] * (P[b] - P[a])
        first = share <= 0.5
        parent, other = np.where(first, a, b), np.where(first, b, a)
        return cls(reference, reference, parent, other, np.minimum(share, 1 - share), step)


@dataclass
class PastProposals(Rows):
    """Proposals already made, in the problem's units because the scale keeps changing."""

    reference: Array
    origin: Array
    step: Array

    @classmethod
    def none(cls, n_obj: int) -> "PastProposals":
        return cls(np.empty((0, n_obj)), np.empty((0, n_obj)), np.empty(0))

    def including(self, proposals: Proposals, scale: Array) -> "PastProposals":
        new = PastProposals(proposals.reference * scale, proposals.origin * scale, proposals.step)
        return PastProposals.join([self, new])

    def distance(self, proposals: Proposals, scale: Array) -> Array:
        """How much each proposal differs from the most similar attempt, in its own steps."""
        made = np.column_stack([self.reference / scale, self.origin / scale])
        wanted = np.column_stack([proposals.reference, proposals.origin])
        limit = 2 * proposals.step.max(initial=0)
        return distance_to(wanted, made, limit) / (np.sqrt(2) * proposals.step)
