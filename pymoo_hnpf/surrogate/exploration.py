"""Chooses points where little is known, anywhere in the box.

A model that has seen one broad basin is sure of itself, so optimism alone does not leave it.
Distance does (Regis and Shoemaker, 2005): a point must be nearly as far from the evaluated ones as
the largest gap allows, and of those the best predicted is taken. Evaluated points that are clearly
worse than its prediction hardly count in that distance. So the slope of another basin is followed
down until the model can tell how deep it is, while the slopes of a known one are left alone.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, Rng, norm
from ..evolution.variation import Operator, displaced, varied
from ..front.coverage import shortfall
from ..task import Features, Outputs, Task, scattered
from .landscape import Landscape
from .measurements import Measurements, constraint_units

DISTANCE = 0.8  # A point keeps this share of the largest gap between itself and the evaluated ones.
# An evaluated point is clearly worse than a candidate that has under this share of its lag.
CLEARLY_BETTER = 0.8
NEAREST = 0.2  # Even from such a point, it keeps this share of the gap.
POOL = 150  # Each source gives about this many candidates.
SEEDS = 5  # More are then drawn around this many of the best.
RIVALS = 40  # The lag is measured to about this many points of the front.
ON_WALL = 0.01  # A front that comes within this many widths of a wall lies on it.
# A point lags by what it must gain to be non-dominated, which one objective can achieve. This share
# of its distance from the front is added, so that a tie at an end does not draw all the points.
AUGMENTATION = 0.1
# An infeasible point lags this much for each unit of violation, which puts it behind all others.
VIOLATION_PRICE = 1e6


def distant_points(
    task: Task,
    landscape: Landscape,
    measured: Measurements,
    pending: Array,
    rivals: Array,
    scale: Array,
    count: int,
    rng: Rng,
) -> Array:
    space, lags = task.space, _Lags(rivals[:: 1 + len(rivals) // RIVALS], scale)
    units = constraint_units(task.outputs, measured.usable.Y)
    # Failed and pending points keep all others away, as those of the front do.
    known = np.r_[np.nan_to_num(lags(task.outputs, measured.Y, units)), np.zeros(len(pending))]
    taken, cube = np.concatenate([measured.X, pending]), _Cube.of(landscape)
    T, anywhere = cube.place(taken), space.sample(2 * POOL, rng)
    if task.candidates:
        anywhere = rng.choice(task.candidates.X, 2 * POOL)
    elif task.region:
        anywhere = scattered(landscape.task, anywhere, rng)
    gap = np.minimum(cdist(cube.place(anywhere), T).min(axis=1), cube.room(anywhere)).max()

    def judged(X: Array) -> tuple[Array, Array]:
        Y = landscape(X)
        Y[:, : len(scale)] = landscape.objectives(Y)
        lag = lags(landscape.outputs, Y, landscape.all_units)
        D = cdist(cube.place(X), T)
        D[(CLEARLY_BETTER * known > lag[:, None]) & (D > NEAREST * gap)] = np.inf
        return lag, np.minimum(D.min(axis=1), cube.room(X)).clip(None, DISTANCE * gap)

    parents = landscape.centres[rng.integers(len(landscape.centres), size=POOL)]
    mutants = landscape.projected(varied(space, Operator.MUTATION, parents, parents, rng))
    X = np.concatenate([anywhere, mutants])
    lag, distance = judged(X)
    seeds = X[rng.choice(np.lexsort((lag, -distance))[:SEEDS], POOL)]
    X = np.concatenate([X, more := landscape.projected(displaced(space, seeds, gap / 2, rng))])
    lag, distance = map(np.concatenate, zip((lag, distance), judged(more), strict=True))
    U, rows = cube.place(X), []
    for _ in range(count):
        rows.append(best := np.lexsort((lag, -distance))[0])
        distance = np.minimum(distance, norm(U - U[best]))
    return X[rows]


@dataclass(frozen=True)
class _Lags:
    """How far outputs are behind the front, in its range."""

    rivals: Array
    scale: Array

    def __call__(self, outputs: Outputs, Y: Array, units: Array) -> Array:
        lags = outputs.violation(Y) @ (VIOLATION_PRICE / units)
        rivals = self.rivals if len(self.rivals) else np.full((1, outputs.n_obj), np.inf)
        P, R = Y[:, : outputs.n_obj] / self.scale, rivals / self.scale
        to_join = reduce(np.minimum, (p[:, None] - r for p, r in zip(P.T, R.T, strict=True)))
        return lags + to_join.max(axis=1).clip(0) + AUGMENTATION * shortfall(P, R).min(axis=1)


@dataclass(frozen=True)
class _Cube:
    """The model's cube. Without its walls, all the farthest points would be its corners."""

    place: Features
    walls: Array  # for the lower and then the upper bounds, whether the front keeps off them

    @classmethod
    def of(cls, landscape: Landscape) -> "_Cube":
        space = landscape.task.space
        U = space.free_part(space.unit(landscape.centres))
        return cls(Features.of(space, False), np.c_[U, 1 - U].min(axis=0) > ON_WALL)

    def room(self, X: Array) -> Array:
        """The distance to the point's mirror image in the nearest wall."""
        U = self.place.space.free_part(self.place(X)[:, : X.shape[1]])
        return 2 * np.c_[1 + U, 1 - U][:, self.walls].min(axis=1, initial=np.inf)
