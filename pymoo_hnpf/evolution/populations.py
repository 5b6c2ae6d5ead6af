"""Evolutionary search for what local steps cannot reach.

Offspring come from three sources. The front's own points hop between basins. A population of its
own, which never takes in corrected points, keeps the diversity that the front has lost. On a
constrained problem a second population ignores the constraints, and so crosses infeasible ground.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import TINY, Array, Rows
from ..evaluation.gateway import Gateway
from ..front.filters import pareto_ranks
from ..front.points import Front, Points
from .variation import crossed, differenced, hopped, jittered, mutated, with_transfers


class Way(IntEnum):
    """How an offspring is made. All but the first start from a point of the front."""

    BREED = 0
    HOP = 1
    CROSS_POPULATION = 2
    CROSS_FRONT = 3
    DIFFERENCE = 4


LEAST_SHARES = np.array([0.25, 0.25, 0.03, 0.05, 0.02])
STRIDES = 30
NEIGHBOURS = 6  # those around a point of a surface
FROM_POPULATION = 2  # variables, on average, but no more than half of them
# A population about as large as its number of generations, up to that of pymoo's NSGA-II.
SIZE_PER_ROOT, SMALLEST, LARGEST = 0.7, 10, 100


@dataclass
class Brood(Rows):
    X: Array
    way: Array
    change: Array  # from the parent on the front


@dataclass
class Members(Rows):
    """Best first."""

    X: Array
    Y: Array


@dataclass(frozen=True)
class Evolution:
    gateway: Gateway
    size: int
    own: Members
    unconstrained: Members | None
    merit: Array  # the recent gains of each way
    strides: Array  # the lengths of recent hops that gained, in widths

    @classmethod
    def of(cls, gateway: Gateway, X: Array, Y: Array) -> "Evolution":
        size = int(np.clip(SIZE_PER_ROOT * np.sqrt(gateway.budget), SMALLEST, LARGEST))
        nobody = Members(X[:0], Y[:0])
        constrained = gateway.outputs.size > gateway.outputs.n_obj
        merit = np.where(np.arange(len(Way)) == Way.BREED, 3e-3, 1e-3)
        empty = cls(gateway, size, nobody, nobody if constrained else None, merit, np.empty(0))
        return empty.including(X, Y)

    def offspring(self, count: int, front: Points, rng: np.random.Generator) -> Brood:
        """Until there is a front, the least infeasible members stand in for it."""
        chances = self.merit / self.merit.sum() * (1 - LEAST_SHARES.sum()) + LEAST_SHARES
        counts = rng.multinomial(count, chances)
        bred = counts[Way.BREED]
        if self.unconstrained is None:
            parts = [self._bred(self.own.X, bred, rng)]
        else:
            parts = [self._bred(self.own.X, bred - bred // 3, rng)]
            parts.append(self._bred(self.unconstrained.X, bred // 3, rng))
        elite = front.X if len(front) else self.own.X[: self.size // 5]
        # The front keeps its newest points first, and theirs are the gains not yet passed on.
        A = elite[(len(elite) * rng.random(count - bred) ** 3).astype(int)]
        # Short hops from a stationary point only fall back to it.
        finest = 1e-2 if front.certified.sum() > len(front) / 2 else 1e-4
        for way, group in zip(list(Way)[1:], np.split(A, np.cumsum(counts[1:-1])), strict=True):
            parts.append(self._varied(way, group, elite, finest, rng))
        X = self.gateway.legal(np.concatenate(parts))
        change = np.concatenate([np.zeros_like(X[:bred]), X[bred:] - A])
        return Brood(X, np.repeat(np.arange(len(Way)), counts), change)

    def after(self, brood: Brood, Y: Array, gains: Array | None) -> "Evolution":
        """Take in the populations' offspring, and favour the ways and hops that gained.

        With no `gains` there is no front yet, and a gain is a new least violation.
        """
        joining = (brood.way == Way.BREED) | (gains is None)
        if gains is None:
            old, new = (self.gateway.outputs.violation(A).sum(axis=1) for A in (self.own.Y, Y))
            gains = np.nan_to_num(1 - new / max(old.min(), TINY)).clip(0, 1)
        tries = np.bincount(brood.way, minlength=len(Way))
        rate = np.bincount(brood.way, np.sqrt(gains), len(Way)) / (tries + 5)
        hops = abs(
            brood.change[(gains > 0) & (brood.way == Way.HOP)] / self.gateway.variables.width
        )
        strides = np.r_[hops[hops > 0], self.strides][:STRIDES]
        grown = self.including(brood.X[joining], Y[joining])
        return replace(grown, merit=0.9 * self.merit + rate + 1e-6, strides=strides)

    @property
    def polishing_size(self) -> int:
        return 2 * self.size

    def polishing(self, front: Front, rng: np.random.Generator) -> Array:
        """Small variations of uncertified points, towards or along their neighbours."""
        variables, X = self.gateway.variables, front.points.X
        rows = rng.choice(np.flatnonzero(~front.points.certified), self.polishing_size)
        near = cKDTree(front.P).query(front.P[rows], range(1, min(len(X), NEIGHBOURS) + 1))[1]
        B, C = X[rng.permuted(near, axis=1)[:, [0, -1]].T]
        A, cut = X[rows], len(rows) // 5
        # Taking over single values carries a neighbour's better setting across without moving away.
        taken = rng.random(A.shape) < rng.random((len(A), 1))
        donors = np.where(rng.random((len(A), 1)) < 0.5, B, X[rng.integers(len(X), size=len(A))])
        parts = [
            np.where(variables.unordered, A, (B + C) / 2)[:cut],
            np.where(taken, donors, A)[cut : 3 * cut],
            hopped(variables, A[3 * cut : 4 * cut], 1e-6, self.strides, rng),
            jittered(variables, A[4 * cut :], rng),
        ]
        return self.gateway.legal(np.concatenate(parts))

    def including(self, X: Array, Y: Array) -> "Evolution":
        usable = ~np.isnan(Y[:, 0])
        if not usable.any():
            return self
        new = Members(X[usable], Y[usable])
        own = self._survivors(Members.join([self.own, new]), constrained=True)
        other = self.unconstrained
        if other is not None:
            other = self._survivors(Members.join([other, new]), constrained=False)
        return replace(self, own=own, unconstrained=other)

    def _bred(self, parents: Array, count: int, rng: np.random.Generator) -> Array:
        variables = self.gateway.variables
        A, B, C = parents[rng.integers(len(parents), size=(2, 3, count)).min(axis=0)]
        cut = count // 4
        parts = [
            differenced(variables, A[:cut], B[:cut], C[:cut], rng),
            crossed(variables, A[cut:], B[cut:], rng),
        ]
        return with_transfers(variables, A, mutated(variables, np.concatenate(parts), rng), rng)

    def _varied(
        self, way: Way, A: Array, elite: Array, finest: float, rng: np.random.Generator
    ) -> Array:
        variables = self.gateway.variables
        if way == Way.HOP:
            return with_transfers(
                variables, A, hopped(variables, A, finest, self.strides, rng), rng
            )
        if way == Way.CROSS_POPULATION:
            donors = self.own.X[rng.integers(len(self.own), size=len(A))]
            return np.where(rng.random(A.shape) < min(FROM_POPULATION / A.shape[1], 0.5), donors, A)
        B, C = elite[rng.integers(len(elite), size=(2, len(A)))]
        if way == Way.CROSS_FRONT:
            return crossed(variables, A, B, rng)
        return differenced(variables, A, B, C, rng)

    def _survivors(self, members: Members, constrained: bool) -> Members:
        """By violation, then non-dominated layer, then crowding distance, as in NSGA-II."""
        outputs = self.gateway.outputs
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
