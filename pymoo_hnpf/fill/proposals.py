"""New points that the fill wants, described by their neighbours on the front."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..arrays import Array, Rows
from ..front.spacing import distance_to

# As a share of the front's range, this is the longest step that neighbours are trusted to predict.
LONG_STEP = 0.25
BEYOND_ANY_END = 1e3  # A step of a thousand ranges minimises one objective alone.


class Kind(IntEnum):
    BETWEEN = 0  # two points of the front
    BEYOND = 1  # an end, a break or an edge
    CHALLENGE = 2  # to dominate a point of the front


@dataclass
class Proposals(Rows):
    """Aim at `reference` from the point `share` of the way from `parent` to `other`."""

    reference: Array  # in scaled objectives
    origin: Array  # tells apart proposals that come at one reference point from different sides
    parent: Array
    other: Array
    share: Array
    step: Array  # the spacing that the proposal serves
    kind: Array

    @classmethod
    def of(
        cls,
        kind: Kind,
        reference: Array,
        origin: Array,
        parent: Array,
        other: Array,
        share: Array,
        step: Array,
    ) -> "Proposals":
        return cls(reference, origin, parent, other, share, step, np.full(len(reference), kind))

    @classmethod
    def challenges(cls, P: Array, point: Array, rival: Array, step: float) -> "Proposals":
        share, steps = np.zeros(len(point)), np.full(len(point), step)
        return cls.of(Kind.CHALLENGE, P[point], P[point] - 1, rival, rival, share, steps)

    @classmethod
    def blends(cls, P: Array, a: Array, b: Array, share: Array, step: Array) -> "Proposals":
        reference = P[a] + share[:, None] * (P[b] - P[a])
        first = share <= 0.5
        parent, other = np.where(first, a, b), np.where(first, b, a)
        from_parent = np.minimum(share, 1 - share)
        return cls.of(Kind.BETWEEN, reference, reference, parent, other, from_parent, step)


@dataclass
class PastProposals(Rows):
    """Proposals already made, in the problem's units because the scale keeps changing."""

    reference: Array
    origin: Array
    step: Array
    kind: Array

    @classmethod
    def none(cls, n_obj: int) -> "PastProposals":
        return cls(np.empty((0, n_obj)), np.empty((0, n_obj)), np.empty(0), np.empty(0, dtype=int))

    def including(self, proposals: Proposals, scale: Array) -> "PastProposals":
        reference, origin = proposals.reference * scale, proposals.origin * scale
        new = PastProposals(reference, origin, proposals.step, proposals.kind)
        return PastProposals.join([self, new])

    def distance(self, proposals: Proposals, scale: Array) -> Array:
        """How much each proposal differs from the most similar past one, in its own steps."""
        made = np.column_stack([self.reference / scale, self.origin / scale])
        wanted = np.column_stack([proposals.reference, proposals.origin])
        limit = 2 * proposals.step.max(initial=0)
        return distance_to(wanted, made, limit) / (np.sqrt(2) * proposals.step)
