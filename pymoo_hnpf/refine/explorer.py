"""Evolutionary search for what local steps cannot reach.

Offspring come from three sources. The front's own points hop between basins. A population of its
own, which never takes in corrected points, keeps the diversity that the front has lost. On a
constrained problem a second population ignores the constraints, and so crosses infeasible ground.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Rows
from ..evaluation.function import Function
from ..filters import pareto_ranks
from .front import Points
from .variation import crossed, differenced, hopped, mutated

FRONT_SHARE = 0.5


@dataclass
class Members(Rows):
    """Best first."""

    X: Array
    Y: Array


@dataclass(frozen=True)
class Explorer:
    function: Function
    size: int
    own: Members
    unconstrained: Members | None

    @classmethod
    def of(cls, function: Function, size: int, X: Array, Y: Array) -> "Explorer":
        nobody = Members(X[:0], Y[:0])
        constrained = function.outputs.size > function.outputs.n_obj
        return cls(function, size, nobody, nobody if constrained else None).including(X, Y)

    def offspring(self, count: int, front: Points, rng: np.random.Generator) -> tuple[Array, int]:
        """New points, and how many at their head belong to the populations."""
        from_front = int(FRONT_SHARE * count) if len(front) else 0
        bred = count - from_front
        if self.unconstrained is None:
            parts = [self._bred(self.own.X, bred, rng)]
        else:
            parts = [self._bred(self.own.X, bred - bred // 3, rng)]
            parts.append(self._bred(self.unconstrained.X, bred // 3, rng))
        if from_front:
            parts.append(self._from_front(front, from_front, rng))
        return self.function.legal(np.concatenate(parts)), bred

    def including(self, X: Array, Y: Array) -> "Explorer":
        usable = ~np.isnan(Y[:, 0])
        new = Members(X[usable], Y[usable])
        own = self._survivors(Members.join([self.own, new]), constrained=True)
        other = self.unconstrained
        if other is not None:
            other = self._survivors(Members.join([other, new]), constrained=False)
        return Explorer(self.function, self.size, own, other)

    def _bred(self, parents: Array, count: int, rng: np.random.Generator) -> Array:
        variables = self.function.variables
        A, B, C = parents[rng.integers(len(parents), size=(2, 3, count)).min(axis=0)]
        cut = count // 4
        parts = [
            differenced(variables, A[:cut], B[:cut], C[:cut], rng),
            crossed(variables, A[cut:], B[cut:], rng),
        ]
        return mutated(variables, np.concatenate(parts), rng)

    def _from_front(self, front: Points, count: int, rng: np.random.Generator) -> Array:
        variables = self.function.variables
        A, B, C = front.X[rng.integers(len(front), size=(3, count))]
        certified = front.certified.mean() > 0.5
        # Short hops from a stationary point only fall back to it.
        finest, cut = (1e-2, count // 8) if certified else (1e-5, count // 5)
        mates = self.own.X[rng.integers(len(self.own), size=cut)]
        a, b, c = cut, 2 * cut, 3 * cut
        parts = [
            crossed(variables, A[:a], mates, rng),
            crossed(variables, A[a:b], B[a:b], rng),
            differenced(variables, A[b:c], B[b:c], C[b:c], rng),
            hopped(variables, A[c:], finest, rng),
        ]
        return np.concatenate(parts)

    def _survivors(self, members: Members, constrained: bool) -> Members:
        """By violation, then non-dominated layer, then crowding distance, as in NSGA-II."""
        outputs = self.function.outputs
        distinct = np.unique(members.Y @ np.cos(np.arange(outputs.size)), return_index=True)[1]
        if len(distinct) >= min(self.size, len(members)) // 2:  # on a plateau, equals may drift
            members = members[distinct]
        F, total = members.Y[:, : outputs.n_obj], np.zeros(len(members))
        if constrained and self.unconstrained is not None:
            violation = outputs.violation(members.Y)
            total = violation @ (1 / np.maximum(violation.mean(axis=0), TINY))
        feasible = np.flatnonzero(total == 0)
        layer, crowding = np.zeros(len(F)), np.zeros(len(F))
        if len(feasible):
            layer[feasible] = pareto_ranks(F[feasible])
            last = np.sort(layer[feasible])[: self.size][-1]
            rows = feasible[layer[feasible] == last]
            crowding[rows] = _crowding(F[rows])
        return members[np.lexsort((-crowding, layer, total))[: self.size]]


def _crowding(F: Array) -> Array:
    order = np.argsort(F, axis=0)
    values = np.take_along_axis(F, order, axis=0)
    sides = np.full(F.shape, np.inf)
    sides[1:-1] = (values[2:] - values[:-2]) / np.maximum(values[-1] - values[0], TINY)
    return np.bincount(order.ravel(), sides.ravel())
