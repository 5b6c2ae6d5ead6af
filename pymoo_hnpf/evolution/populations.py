"""Evolutionary search for what local steps cannot reach.

Offspring come from three sources. The front's points mutate into other basins. A population of its
own, which never takes in corrected points, keeps the diversity that the front has lost. On a
constrained problem a second population ignores the constraints, and so crosses infeasible ground.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..arrays import MEMORY, SINGLE_ROUNDING, TINY, Array, Rng, Rows
from ..evaluation.sampling import FEWEST
from ..front.filters import pareto_ranks
from ..front.points import Points
from ..task import Task
from .variation import FINEST_MUTATION, Operator, varied


class Way(IntEnum):
    """How an offspring is made. All but the first start from a point of the front."""

    BREED = 0
    MUTATE = 1
    CROSS_POPULATION = 2
    CROSS_FRONT = 3
    DIFFERENCE = 4


# These are the operators of the ways after the first.
OPERATORS = Operator.MUTATION, Operator.EXCHANGE, Operator.CROSSOVER, Operator.DIFFERENCE
# Each way makes at least its share of the offspring. The rest follow the ways' recent gains.
LEAST_SHARES = np.array([0.25, 0.25, 0.03, 0.05, 0.02])
FADING = 0.88  # Past gains keep this share of their weight from one generation to the next.
# Of those that are bred, this share comes from the population that ignores the constraints.
UNCONSTRAINED_SHARE = 1 / 3
DIFFERENCE_SHARE = 0.25  # This share of them comes from differences, and the rest from crossover.
# The front keeps its newest points first, and theirs are the gains not yet passed on. So a parent's
# place in it is a uniform number to this power.
RECENCY = 3
# Around uncertified points, which may still gain by short steps, mutations go down to this length.
FINEST_REFINEMENT = 1e-4
# The corrector never refines a population, so its own mutations must, down to this length.
FINEST_BRED = 1e-3
# A population has this many members for the root of the budget, so about as many as generations.
SIZE_PER_ROOT = 0.7
MOST_MEMBERS = 100  # pymoo's NSGA-II has a population of this size.
FIRST_MERIT = 0.01  # The first merits are so small that the first real gain outweighs them.


@dataclass
class Brood(Rows):
    X: Array
    way: Array
    change: Array  # of the positions, from the parent on the front


@dataclass
class Members(Rows):
    """Best first."""

    X: Array
    Y: Array


@dataclass(frozen=True)
class Evolution:
    task: Task
    size: int
    own: Members
    unconstrained: Members | None
    merit: Array  # the recent gains of each way
    lengths: tuple[float, ...] = ()  # of the recent mutations that gained, in widths

    @classmethod
    def of(cls, task: Task, budget: float, X: Array, Y: Array) -> "Evolution":
        size = int(np.clip(SIZE_PER_ROOT * np.sqrt(budget), FEWEST, MOST_MEMBERS))
        nobody = Members(X[:0], Y[:0])
        constrained = task.outputs.size > task.outputs.n_obj
        unconstrained, merit = nobody if constrained else None, FIRST_MERIT * LEAST_SHARES
        return cls(task, size, nobody, unconstrained, merit).including(X, Y)

    def offspring(self, count: int, front: Points, rng: Rng) -> Brood:
        """Until there is a front, the least infeasible members stand in for it."""
        chances = LEAST_SHARES + (1 - LEAST_SHARES.sum()) * self.merit / self.merit.sum()
        counts = rng.multinomial(count, chances)
        bred, space = counts[Way.BREED], self.task.space
        free = 0 if self.unconstrained is None else int(UNCONSTRAINED_SHARE * bred)
        parts = [self._bred(self.own.X, bred - free, rng)]
        if self.unconstrained is not None:
            parts.append(self._bred(self.unconstrained.X, free, rng))
        elite = front.X if len(front) else self.own.X[:FEWEST]
        A = elite[(len(elite) * rng.random(count - bred) ** RECENCY).astype(int)]
        # Short steps from a stationary point only fall back to it.
        finest = FINEST_MUTATION if front.certified.sum() > len(front) / 2 else FINEST_REFINEMENT
        for way, group in zip(list(Way)[1:], np.split(A, np.cumsum(counts[1:-1])), strict=True):
            pool = self.own.X if way == Way.CROSS_POPULATION else elite
            mates, operator = pool[rng.integers(len(pool), size=len(group))], OPERATORS[way - 1]
            parts.append(varied(space, operator, group, mates, rng, finest, self.lengths))
        X = self.task.legal(np.concatenate(parts))
        change = np.concatenate(
            [np.zeros_like(X[:bred]), space.position(X[bred:]) - space.position(A)]
        )
        return Brood(X, np.repeat(np.arange(len(Way)), counts), change)

    def after(self, brood: Brood, Y: Array, gains: Array | None) -> "Evolution":
        """Take in the populations' offspring, and favour the ways and lengths that gained.

        With no `gains` there is no front yet, and a gain is a new least violation.
        """
        joining = (brood.way == Way.BREED) | (gains is None)
        if gains is None:
            old, new = (self.task.outputs.violation(A).sum(axis=1) for A in (self.own.Y, Y))
            gains = np.nan_to_num(1 - new / max(old.min(), TINY)).clip(0, 1)
        gained = (gains > 0) & (brood.way == Way.MUTATE)
        steps = abs(brood.change[gained] / self.task.space.even.width)
        lengths = (*steps[steps > 0], *self.lengths)[:MEMORY]
        tries, sums = (np.bincount(brood.way, own, len(Way)) for own in (None, np.sqrt(gains)))
        merit = FADING * self.merit + sums / (tries + len(Way)) + SINGLE_ROUNDING
        return replace(self.including(brood.X[joining], Y[joining]), merit=merit, lengths=lengths)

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

    def _bred(self, members: Array, count: int, rng: Rng) -> Array:
        """Parents win binary tournaments. Their offspring are recombined, and then mutated."""
        space, cut = self.task.space, int(DIFFERENCE_SHARE * count)
        A, B = members[rng.integers(len(members), size=(2, 2, count)).min(axis=0)]
        differences = varied(space, Operator.DIFFERENCE, A[:cut], B[:cut], rng)
        X = np.r_[differences, varied(space, Operator.CROSSOVER, A[cut:], B[cut:], rng)]
        X[::2] = varied(space, Operator.MUTATION, X[::2], X[::2], rng, FINEST_BRED)
        return X

    def _survivors(self, members: Members, constrained: bool) -> Members:
        """By violation, then non-dominated layer, then crowding distance, as in NSGA-II."""
        outputs = self.task.outputs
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
