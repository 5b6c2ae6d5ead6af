"""Evolutionary variation on arrays. pymoo's operators cost more than most test functions do."""

import numpy as np

from ..arrays import Array
from ..evaluation.variables import Variables

# The distribution indices of pymoo's NSGA-II.
CROSSOVER_INDEX, MUTATION_INDEX = 15, 20
MOST_MUTATED = 0.5  # as in pymoo, so that a point of one variable is not always changed
PAIR_SHARE = 0.15  # of hops that move two variables, for those that are coupled
# The shares of hops that repeat a length which has paid, and that land anywhere in the range.
STRIDE_SHARE, ANYWHERE_SHARE = 0.5, 0.2
TRANSFER_SHARE = 0.5  # of the offspring, if all the variables are discrete
JITTERED = 3  # variables at once, on average: one more than a kink between two needs


def crossed(variables: Variables, A: Array, B: Array, rng: np.random.Generator) -> Array:
    """Simulated binary crossover of half the variables (Deb and Agrawal, 1995)."""
    u, draw = rng.random((2, *A.shape))
    spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (CROSSOVER_INDEX + 1))
    spread = np.where(variables.unordered, 1, spread)
    child = 0.5 * (A + B) + np.where(draw < 0.25, -0.5, 0.5) * spread * (A - B)
    return np.where(draw < 0.5, child, A)


def differenced(
    variables: Variables, A: Array, B: Array, C: Array, rng: np.random.Generator
) -> Array:
    """Differential evolution's step, which follows variables that must move together."""
    step = rng.uniform(0.2, 1, (len(A), 1)) * (B - C)
    return np.where(variables.unordered, np.where(B != C, B, A), A + step)


def mutated(variables: Variables, X: Array, rng: np.random.Generator) -> Array:
    """Polynomial mutation of one variable a point, on average."""
    point, column = np.nonzero(rng.random(X.shape) < min(MOST_MUTATED, 1 / X.shape[1]))
    u = rng.uniform(-1, 1, len(point))
    return _shifted(
        variables, X, point, column, np.sign(u) * (1 - abs(u) ** (1 / (MUTATION_INDEX + 1))), rng
    )


def hopped(
    variables: Variables, X: Array, finest: float, strides: Array, rng: np.random.Generator
) -> Array:
    """One variable, sometimes two, moved anywhere, by a length of any order down to `finest`
    widths, or by about one of the `strides`."""
    point = np.r_[: len(X), np.flatnonzero(rng.random(len(X)) < PAIR_SHARE)]
    movable = np.flatnonzero(variables.upper > variables.lower)
    if len(movable) == 0:
        return X
    column = rng.choice(movable, len(point))
    kind, length, target = rng.random((3, len(point)))
    length = finest**length
    if len(strides):
        known = rng.choice(strides, len(point)) * (1 + 0.02 * rng.normal(size=len(point)))
        length = np.where(kind < STRIDE_SHARE, known, length)
    anywhere = target - (X[point, column] - variables.low[column]) / variables.width[column]
    shift = np.where(kind > 1 - ANYWHERE_SHARE, anywhere, np.where(target < 0.5, -length, length))
    return _shifted(variables, X, point, column, shift, rng)


def switched(variables: Variables, X: Array, rng: np.random.Generator) -> Array:
    """One discrete variable changed, or as often a unit `transferred` between two."""
    movable = np.flatnonzero(variables.discrete & (variables.upper > variables.lower))
    if len(movable) == 0:
        return X
    column = rng.choice(movable, len(X))
    way = np.where(
        X[np.arange(len(X)), column] <= variables.lower[column], 1, rng.choice([-1, 1], len(X))
    )
    way = np.where(X[np.arange(len(X)), column] >= variables.upper[column], -1, way)
    single = _shifted(
        variables, X, np.arange(len(X)), column, way / variables.width[column] / 2, rng
    )
    paired = transferred(variables, X, rng)
    return np.where(
        (rng.random(len(X)) < 0.5)[:, None] & (paired != X).any(axis=1, keepdims=True),
        paired,
        single,
    )


def transferred(variables: Variables, X: Array, rng: np.random.Generator) -> Array:
    """A unit moved from one discrete variable to another, which keeps their count.

    Half go to a variable close by, since those that share a count are mostly declared together.
    """
    columns, X = np.flatnonzero(variables.discrete), X.copy()
    if len(columns) == 0:
        return X
    rows, part = np.arange(len(X)), X[:, columns]
    giver = (rng.random(part.shape) * (part > variables.lower[columns])).argmax(axis=1)
    apart = abs(np.arange(len(columns)) - giver[:, None])
    nearness = np.where(rng.random((len(X), 1)) < 0.5, 1 / np.maximum(apart, 1) ** 2, 1)
    room = (part < variables.upper[columns]) & (apart > 0)
    taker = (room * nearness / rng.exponential(size=part.shape)).argmax(axis=1)
    possible = room[rows, taker] & (part > variables.lower[columns])[rows, giver]
    X[rows, columns[giver]] -= possible
    X[rows, columns[taker]] += possible
    return X


def with_transfers(
    variables: Variables, parents: Array, X: Array, rng: np.random.Generator
) -> Array:
    """The offspring `X`, with some replaced by a transfer in their parents."""
    if variables.discrete.sum() <= 1:
        return X
    chosen = rng.random((len(X), 1)) < TRANSFER_SHARE * variables.discrete.mean()
    return np.where(chosen, transferred(variables, parents, rng), X)


def jittered(variables: Variables, X: Array, rng: np.random.Generator) -> Array:
    """A short step of a few continuous variables at once, which can creep into a cusp."""
    shape = len(X), len(variables.free)
    chosen = rng.random(shape) < JITTERED / max(shape[1], 1)
    return variables.move(
        X, chosen * rng.normal(size=shape) * 10 ** rng.uniform(-5, -2, (len(X), 1))
    )


def _shifted(
    variables: Variables,
    X: Array,
    point: Array,
    column: Array,
    shift: Array,
    rng: np.random.Generator,
) -> Array:
    X, width = X.copy(), variables.width[column]
    step = shift * width
    step = np.where(variables.discrete[column], np.sign(step) * np.ceil(abs(step)), step)
    old = X[point, column]
    another = (old + 1 + np.floor(rng.random(len(old)) * width)) % (width + 1)
    X[point, column] = np.where(variables.unordered[column], another, old + step)
    return X
