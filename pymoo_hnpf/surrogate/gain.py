"""Chooses points by the hypervolume that they are expected to add, for any number of objectives.

That is the sum, over random places which the front does not dominate, of the chance that a point
works, keeps the constraints and dominates the place.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from ..arrays import SAMPLED_POINTS, TINY, Array, Rng
from ..classifier.viability import Viability
from ..front.filters import pareto_filter
from ..front.indicators import REFERENCE_POINT
from ..front.spacing import span_of, thin
from ..task import Task
from ..trials import Evidence
from .belief import Belief
from .measurements import Measurements

PLACES = 300  # A gain is then right within about a fifth if it covers a tenth of them.
DRAWS = 4000  # They are taken from this many, most of which are dominated or out of reach.
HOPE = 2.5  # A place is within reach if some point could dominate it, at this many deviations.
REPAIRED = 8  # For each point of a batch, this many are repaired, as some then coincide.
CONTENDERS = 200  # A batch is chosen among this many points, which gain most by themselves.


@dataclass(frozen=True)
class Prospects:
    """What is believed of some points. `works` is the chance that each is usable and feasible."""

    X: Array
    mean: Array
    deviation: Array
    works: Array

    @classmethod
    def of(
        cls, X: Array, belief: Belief, n_obj: int, screen: Viability | None, n_eq: int = 0
    ) -> "Prospects":
        """An equality counts as met where it may be."""
        mean, deviation = belief.with_deviations(X)
        G, H = np.split(
            (mean / (deviation + TINY))[:, n_obj:], [mean.shape[1] - n_obj - n_eq], axis=1
        )
        works = ndtr(-G).prod(axis=1) * (abs(H) < HOPE).all(axis=1)
        works = works if screen is None else works * expit(screen(X)[0])
        mean = np.maximum(mean, belief.floor)
        return cls(X, mean[:, :n_obj], deviation[:, :n_obj], works)

    def __getitem__(self, rows: Array | slice) -> "Prospects":
        return Prospects(*(column[rows] for column in vars(self).values()))

    def chances(self, Z: Array, shrinkage: Array | float = 1) -> Array:
        """[point, place]: that the point dominates the place."""
        each = zip(Z.T, self.mean.T, (self.deviation * shrinkage).T + TINY, strict=True)
        factors = [ndtr((z - mean[:, None]) / deviation[:, None]) for z, mean, deviation in each]
        return np.asarray(np.prod(factors, axis=0) * self.works[:, None])


def open_places(prospects: Prospects, front: Array, corner: Array, rng: Rng) -> tuple[Array, float]:
    """Undominated places before the `corner` and within reach, and the volume of each."""
    hopes = prospects.mean - HOPE * prospects.deviation
    hopes = _some_of_the_best(hopes[(hopes < corner).all(axis=1) & (prospects.works > ndtr(-HOPE))])
    if len(hopes) == 0:
        return hopes, 0.0
    Z = rng.uniform(low := hopes.min(axis=0), corner, (DRAWS, len(corner)))
    Z = Z[_dominance(hopes, Z).any(axis=0)]
    Z = Z[~_dominance(_some_of_the_best(front), Z).any(axis=0)]
    return Z[:PLACES], float(np.prod(corner - low)) / DRAWS * max(1, len(Z) / PLACES)


def most_gaining(
    new: Prospects, pending: Prospects, belief: Belief, Z: Array, count: int
) -> Prospects:
    """Each pick, like each pending point, is believed to give its mean, which also leaves less
    doubt of its neighbours (Ginsbourger et al., 2010)."""
    new = new[np.argsort(-new.chances(Z).sum(axis=1), kind="stable")[: max(CONTENDERS, 2 * count)]]
    both = Prospects(
        *map(np.concatenate, zip(vars(pending).values(), vars(new).values(), strict=True))
    )
    shrinkage, is_open, rows = np.ones(both.mean.shape), np.ones(len(Z)), list[int]()
    covariances = [own.covariance(both.X) for own in belief.processes[: Z.shape[1]]]
    variances = [C.diagonal().copy() for C in covariances]
    for turn in range(len(pending.X) + min(count, len(new.X))):
        if (row := turn) >= len(pending.X):
            gains = both.chances(Z, shrinkage) @ is_open
            gains[rows] = 0
            if not gains[row := int(gains.argmax())] > 0:
                break
        rows.append(row)
        is_open *= 1 - both.works[row] * _dominance(both.mean[[row]], Z)[0]
        for j, C in enumerate(covariances):
            C -= np.outer(C[row], C[row] / (C[row, row] + TINY))
            shrinkage[:, j] = np.sqrt(C.diagonal().clip(0) / variances[j])
    return both[np.array(rows[len(pending.X) :], dtype=int)]


def chosen(
    task: Task,
    evidence: Evidence,
    measured: Measurements,
    pending: Array,
    X: Array,
    belief: Belief,
    screen: Viability | None,
    count: int,
    rng: Rng,
) -> Array:
    """The points of the pool `X` that are expected to add most."""
    k, usable = task.outputs.n_obj, measured.usable
    is_rival = task.outputs.feasible(usable.Y) & (task is evidence.task or task.admits(usable.X))
    F, rivals = usable.Y[:, :k], usable.Y[is_rival, :k]
    # The volume reaches past the worst of all points, which rewards the front's ends.
    corner = np.minimum(F.max(axis=0) + (REFERENCE_POINT - 1) * span_of(F), task.added.caps)
    X = evidence.unasked(X[task.region.known.hold(X)] if task.region else X)
    if len(X) == 0:
        return X
    new, believed = (
        Prospects.of(own, belief, k, screen) for own in (X, pending if len(pending) else X[:1])
    )
    Z = open_places(new, rivals, corner, rng)[0]
    if task.repair and not task.candidates:  # A repair may take long, so only the best get it.
        picks = most_gaining(new, believed[: len(pending)], belief, Z, REPAIRED * count)
        if len(X := evidence.unasked(task.legal(picks.X))) == 0:
            return X
        new = Prospects.of(X, belief, k, screen)
    return most_gaining(new, believed[: len(pending)], belief, Z, count).X


def _some_of_the_best(F: Array) -> Array:
    F = F[pareto_filter(F)]
    return F[thin(F / span_of(F), SAMPLED_POINTS)] if len(F) else F


def _dominance(F: Array, Z: Array) -> Array:
    """[row, place]."""
    return np.asarray(np.all([f[:, None] <= z for f, z in zip(F.T, Z.T, strict=True)], axis=0))
