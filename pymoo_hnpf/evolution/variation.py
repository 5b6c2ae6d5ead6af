"""The one place where points are varied at random: by evolution, the model, and the sample.

The operators work on arrays, since pymoo's own take longer than most test functions do.
"""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ..arrays import Array, Rng
from ..task import Space

CROSSOVER_INDEX = 15  # pymoo's NSGA-II has the same distribution index.
# This share repeats the length of an earlier mutation that gained, as on a regular grid of basins.
REPEATED_SHARE = 0.5
ANYWHERE_SHARE = 0.2  # This share draws its variable anew from the whole range.
# That range reaches this many widths past each bound, so that one in ten lands on either. At 0, a
# quarter of the runs on OSY miss the piece on which a variable lies at its other bound.
BEYOND_BOUND = 0.125
# Unless a caller asks for finer ones, the other mutations move by at least this many widths.
FINEST_MUTATION = 0.02
# If all the variables are discrete, this share of the offspring is made by a transfer.
TRANSFER_SHARE = 0.5
EXCHANGED = 2  # An exchange takes this many variables from the mate, on average.
# A blend may pass its parent by this share of the way to the mate, which extends a front.
OVERSHOOT = 0.7
DISPLACEMENT = 0.75  # A displacement goes up to about this share of its reach.


class Operator(Enum):
    MUTATION = auto()
    CROSSOVER = auto()
    DIFFERENCE = auto()
    BLEND = auto()
    EXCHANGE = auto()


def varied(
    space: Space,
    operator: Operator,
    parents: Array,
    mates: Array,
    rng: Rng,
    finest: float = FINEST_MUTATION,
    lengths: Sequence[float] = (),
) -> Array:
    """One offspring for each parent and its mate. See `mutated` for `finest` and `lengths`."""
    if space.axes:
        A, B = map(space.position, (parents, mates))
        return _changed(space, parents, varied(space.even, operator, A, B, rng, finest, lengths))
    if operator is Operator.MUTATION:
        X = mutated(space, parents, finest, lengths, rng)
    elif operator is Operator.CROSSOVER:
        X = crossed(space, parents, mates, rng)
    elif operator is Operator.EXCHANGE:
        chosen = rng.random(parents.shape) < min(EXCHANGED / parents.shape[1], 0.5)
        X = np.where(chosen, mates, parents)
    elif operator is Operator.DIFFERENCE:
        X = differenced(space, parents, mates, rng.permutation(mates), rng)
    else:
        share = rng.uniform(-OVERSHOOT, 1, (len(parents), 1))
        X = parents + share * (mates - parents) * ~space.unordered
    if space.discrete.sum() <= 1:
        return X
    chosen = rng.random((len(X), 1)) < TRANSFER_SHARE * space.discrete.mean()
    return np.where(chosen, transferred(space, parents, rng), X)


def _changed(space: Space, X: Array, positions: Array) -> Array:
    """`X` at new positions. A value that stays keeps all its digits."""
    return np.where(positions == space.position(X), X, space.at(positions))


def crossed(space: Space, A: Array, B: Array, rng: Rng) -> Array:
    """Simulated binary crossover of half the variables (Deb and Agrawal, 1995)."""
    u, draw = rng.random((2, *A.shape))
    spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (CROSSOVER_INDEX + 1))
    spread = np.where(space.unordered, 1, spread)
    child = 0.5 * (A + B) + np.where(draw < 0.25, -0.5, 0.5) * spread * (A - B)
    return np.where(draw < 0.5, child, A)


def differenced(space: Space, A: Array, B: Array, C: Array, rng: Rng) -> Array:
    """Differential evolution's step, which follows variables that must move together."""
    step = rng.uniform(0.2, 1, (len(A), 1)) * (B - C)
    return np.where(space.unordered, np.where(B != C, B, A), A + step)


def mutated(space: Space, X: Array, finest: float, lengths: Sequence[float], rng: Rng) -> Array:
    """One variable moved anywhere, by a length of any order down to `finest` widths, or by about
    one of the `lengths`."""
    movable = np.flatnonzero(space.upper > space.lower)
    if len(movable) == 0:
        return X
    column = rng.choice(movable, len(X))
    kind, length, target = rng.random((3, len(X)))
    length = finest**length
    if len(lengths):
        known = rng.choice(lengths, len(X)) * (1 + 0.02 * rng.normal(size=len(X)))
        length = np.where(kind < REPEATED_SHARE, known, length)
    old = X[np.arange(len(X)), column]
    anywhere = (1 + 2 * BEYOND_BOUND) * target - BEYOND_BOUND
    anywhere -= (old - space.low[column]) / space.width[column]
    shift = np.where(kind > 1 - ANYWHERE_SHARE, anywhere, np.where(target < 0.5, -length, length))
    return _shifted(space, X, column, shift, rng)


def displaced(space: Space, X: Array, reach: float, rng: Rng) -> Array:
    """All the variables moved at once, by a part of `reach` widths in all."""
    lengths = reach * rng.uniform(0, DISPLACEMENT, (len(X), 1)) / np.sqrt(X.shape[1])
    return space.at(space.position(X) + rng.normal(size=X.shape) * lengths * space.even.width)


def redrawn(space: Space, X: Array, rng: Rng) -> Array:
    """Each variable in turn is drawn anew in one of the points."""
    chosen = np.arange(len(X))[:, None] % X.shape[1] == rng.permutation(X.shape[1])
    return np.where(chosen, space.sample(len(X), rng), X)


def switched(space: Space, X: Array, rng: Rng) -> Array:
    """One discrete variable moved by a unit, or as often a unit `transferred` between two."""
    if (space := space.linear).axes:
        return _changed(space, X, switched(space.even, space.position(X), rng))
    movable = np.flatnonzero(space.discrete & (space.upper > space.lower))
    if len(movable) == 0:
        return X
    rows, column = np.arange(len(X)), rng.choice(movable, len(X))
    way = np.where(X[rows, column] <= space.lower[column], 1, rng.choice([-1, 1], len(X)))
    way = np.where(X[rows, column] >= space.upper[column], -1, way)
    single = _shifted(space, X, column, way / space.width[column] / 2, rng)
    paired = transferred(space, X, rng)
    takes_pair = (rng.random(len(X)) < 0.5) & (paired != X).any(axis=1)
    return np.where(takes_pair[:, None], paired, single)


def transferred(space: Space, X: Array, rng: Rng) -> Array:
    """A unit moved from one discrete variable to another, which keeps their count.

    Half go to a variable close by, since those that share a count are mostly declared together.
    """
    columns, X = np.flatnonzero(space.discrete), X.copy()
    if len(columns) == 0:
        return X
    rows, part = np.arange(len(X)), X[:, columns]
    giver = (rng.random(part.shape) * (part > space.lower[columns])).argmax(axis=1)
    apart = abs(np.arange(len(columns)) - giver[:, None])
    nearness = np.where(rng.random((len(X), 1)) < 0.5, 1 / np.maximum(apart, 1) ** 2, 1)
    room = (part < space.upper[columns]) & (apart > 0)
    taker = (room * nearness / rng.exponential(size=part.shape)).argmax(axis=1)
    possible = room[rows, taker] & (part > space.lower[columns])[rows, giver]
    X[rows, columns[giver]] -= possible
    X[rows, columns[taker]] += possible
    return X


def _shifted(space: Space, X: Array, column: Array, shift: Array, rng: Rng) -> Array:
    X, point, width = X.copy(), np.arange(len(X)), space.width[column]
    step = shift * width
    step = np.where(space.discrete[column], np.sign(step) * np.ceil(abs(step)), step)
    old = X[point, column]
    another = (old + 1 + np.floor(rng.random(len(old)) * width)) % (width + 1)
    X[point, column] = np.where(space.unordered[column], another, old + step)
    return X
