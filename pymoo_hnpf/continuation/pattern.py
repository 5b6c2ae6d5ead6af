"""Finds which variables each entry of the Jacobian depends on, and with that all second derivatives
from a few differences of gradients (Coleman and Moré, 1984).

The variables are moved in random groups. An entry that stays as it was depends on none of a group.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import ROUNDING, Array, Rng
from ..derivatives import Gradients

GROUPS = 4  # In each round, every variable moves once, with this share of the others.
ROUNDS = 6  # An entry of two variables is then taken to depend on another in one case out of 64.
COST = 1 + GROUPS * ROUNDS
OFF_THE_START = 0.05  # A start is often special, so the pattern is found this many widths from it.
TEST_STEP = 1e-3
DENSE_SHARE = 0.95  # If the entries that vary answer to more groups than this, they are dense.
MOST_COLOURS = 16


@dataclass(frozen=True)
class Pattern:
    """Output `row` has a second derivative by `first` and `second`. Moving all the variables of one
    `colour` shows each in a difference of its own. A `mirrored` one stands for two."""

    row: Array
    first: Array
    second: Array
    mirrored: Array
    colour: Array  # Each variable has one, or -1 if no gradient depends on it.

    @property
    def cost(self) -> int:
        return int(self.colour.max(initial=-1)) + 1

    def measured(self, gradients: Gradients, x: Array, J: Array) -> Array:
        """The second derivatives at `x`, where the Jacobian is `J`; 0 where a step has failed."""
        step, values = inward_steps(gradients, x), np.zeros(len(self.row))
        for colour in range(self.cost):
            own = np.flatnonzero(self.colour[self.second] == colour)
            moved = jacobian_beside(gradients, x, step * (self.colour == colour))
            places = self.row[own], self.first[own]
            values[own] = (moved[places] - J[places]) / step[self.second[own]]
        return np.nan_to_num(values, posinf=0, neginf=0)

    def hessian(self, values: Array, multipliers: Array) -> tuple[Array, tuple[Array, Array]]:
        """That of the Lagrangian in coordinate form, symmetric and with repeated places."""
        halves = values * multipliers[self.row] * np.where(self.mirrored, 1, 0.5)
        places = (
            np.concatenate([self.first, self.second]),
            np.concatenate([self.second, self.first]),
        )
        return np.tile(halves, 2), places


def evaluated(gradients: Gradients, X: Array) -> tuple[Array, Array]:
    """The outputs and the Jacobian at one point. They are NaN if it fails, or past the budget."""
    Y, J = np.full((1, gradients.task.outputs.size), np.nan), None
    if gradients.budget.remaining >= gradients.cost:
        Y, J = gradients.evaluate(X)
    if np.isnan(Y[0, 0]):
        return Y[0], np.full((Y.shape[1], len(gradients.task.space.free)), np.nan)
    return Y[0], (gradients.jacobians(X, Y) if J is None else J)[0]


def jacobian_beside(gradients: Gradients, x: Array, step: Array) -> Array:
    task = gradients.task
    return evaluated(gradients, task.repaired(task.space.move(x[None], step[None])))[1]


def inward_steps(gradients: Gradients, x: Array) -> Array:
    """Their length balances truncation against rounding (Nocedal and Wright, section 8.1)."""
    below, above = gradients.task.space.room(x[None])
    return np.where(above > below, 1, -1)[0] * gradients.noise.relative**0.5


def find_pattern(gradients: Gradients, x: Array, rng: Rng) -> Pattern | None:
    """None if the second derivatives are too dense for that to pay."""
    inwards, n = np.sign(inward_steps(gradients, x)), len(gradients.task.space.free)
    offset = inwards * OFF_THE_START * rng.uniform(0.5, 1, n)
    J = jacobian_beside(gradients, x, offset)
    if not np.isfinite(J).all():
        return None
    slack = ROUNDING * abs(J).max(axis=1, keepdims=True)
    moved, changed = np.zeros(n, dtype=np.int32), np.zeros(J.shape, dtype=np.int32)
    for round in range(ROUNDS):
        groups = rng.permutation(n) % GROUPS
        for group in range(GROUPS):
            bit, is_in = 1 << (GROUPS * round + group), groups == group
            step = is_in * inwards * TEST_STEP * rng.uniform(0.5, 1, n)
            other = jacobian_beside(gradients, x, offset + step)
            places = np.flatnonzero(other != J)
            places = places[~(abs(other.flat[places] - J.flat[places]) <= slack[places // n, 0])]
            changed.flat[places] |= bit
            moved[is_in] |= bit
        counts = np.bitwise_count(changed[changed > 0]) if round == 0 else np.zeros(0)
        if counts.sum() > DENSE_SHARE * GROUPS * len(counts):
            return None
    return _coloured(changed, moved)


def _coloured(changed: Array, moved: Array) -> Pattern | None:
    """An entry that depends on many variables is read off theirs, by symmetry."""
    triples, rivals = [], [set[int]() for _ in moved]
    for row in np.flatnonzero(changed.any(axis=1)).tolist():
        own = np.flatnonzero(changed[row])
        depends = (moved[own] & ~changed[row, own, None]) == 0
        depends &= depends.T
        is_dense = depends.sum(axis=1) > MOST_COLOURS // 2
        if is_dense.sum() > MOST_COLOURS:
            return None
        for i, j in enumerate(own.tolist()):
            others = own[depends[i]].tolist()
            read = own[depends[i] & is_dense].tolist() if is_dense[i] else others
            triples += [
                (row, j, v, not is_dense[i] and is_dense[own.searchsorted(v)]) for v in read
            ]
            for v in read:
                rivals[v].update(others)
                for other in others:
                    rivals[other].add(v)
    colour = np.full(len(moved), -1)
    for v in sorted(range(len(moved)), key=lambda v: -len(rivals[v])):
        taken = set(colour[list(rivals[v])].tolist())
        colour[v] = min(set(range(len(taken) + 1)) - taken) if rivals[v] else -1
    row, first, second, mirrored = np.array(triples, dtype=int).reshape(-1, 4).T
    pattern = Pattern(row, first, second, mirrored > 0, colour)
    return pattern if pattern.cost <= MOST_COLOURS else None
