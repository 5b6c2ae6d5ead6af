"""The classifier as a map of the Pareto set. It costs seconds, so it is fitted on first use."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import (
    COMPARED_POINTS,
    NEGLIGIBLE,
    NEIGHBOURS,
    SAMPLED_POINTS,
    VALUES_IN_CACHE,
    Array,
    Rng,
    norm,
)
from ..task import Space
from .devices import PLAIN_CPU, is_present
from .network import HIDDEN, Classifier
from .training import train

ON = 1000  # The network is trained on this many points of the Pareto set.
AROUND = 2500  # This many more lie around it, at distances of every order.
ANYWHERE = 700  # This many are drawn from the whole box.
STEPS = 1200  # The training takes this many steps of L-BFGS.
# It is split into this many stages, after each of which the points that it gets wrong are added.
STAGES = 6
SUSPECT = 0.1  # A random point is looked at if the network gives it more than this probability.
# An unlucky start trains slowly, so more stages follow while over this share of points is wrong.
FEW_ERRORS = 0.005
# Beyond this many variables the first layer takes most of the time, so points and steps get fewer.
MANY_VARIABLES = 10
# The band that counts as on the set is this many widths for each variable beyond the first.
BAND = 0.005
# Only the gaps of a sparse set make it wider than this, which it reaches at 5 variables.
WIDEST_BAND = 0.02
# It reaches at least this share of the way to a neighbour, so that a sparse set has no holes.
GAP_SHARE = 0.7
NEAREST = 0.3  # The points around the set lie from this many bands off.
FARTHEST = 40  # They lie up to this many bands off.
SHARPNESS = 6  # The labels fall with this power of the distance.
# Neighbours that are up to this many times the usual distance apart lie on one piece.
SAME_PIECE = 2.5
# The cap lies this many bands off, so that it takes under 2% from a point on the edge.
CAP_WIDTH = 2
FAINT = 1e-3  # A smaller probability shows in no plot, and is left as it is.
MOST_AXES = 8  # A tree of 10,000 points splits about this many times.


@dataclass
class FrontMap:
    """Stands for the `Classifier` that the `seed` fixes. Reading any of its fields fits it.

    So small a network cannot follow a winding set, and leaves hairlines through its gaps. But the
    set is known, so its probability is capped by the distance from that.
    """

    space: Space = field(repr=False)
    front: Array = field(repr=False)
    device: str
    seed: int
    hidden: tuple[int, ...] = HIDDEN

    @cached_property
    def fitted(self) -> Classifier:
        device = self.device if is_present(self.device) else PLAIN_CPU
        return map_front(self.band, device, np.random.default_rng(self.seed))

    def predict_proba(self, X: Any) -> Array:
        """The probability for each point, given in the problem's own units and form."""
        return self.probabilities(self.space.encode(X))

    def probabilities(self, X: Array) -> Array:
        """The same for points that are already float rows."""
        probabilities = self.fitted.probabilities(X)
        rows = np.flatnonzero(probabilities > FAINT)
        probabilities[rows] = np.minimum(probabilities[rows], self.band.labels(X[rows], CAP_WIDTH))
        return probabilities

    @cached_property
    def band(self) -> "Band":
        return Band.of(self.space, self.front)

    @property
    def is_fitted(self) -> bool:
        return "fitted" in vars(self)

    def __getattr__(self, name: str) -> Any:
        is_a_field = hasattr(Classifier, name) or name in Classifier.__annotations__
        if name.startswith("_") or not is_a_field:
            raise AttributeError(name)
        return getattr(self.fitted, name)


@dataclass(frozen=True)
class Band:
    """The surroundings of the front's points that count as on the Pareto set."""

    space: Space
    U: Array  # the points and more between them, in widths
    axes: Array  # their principal ones, along which a tree of a winding curve is far quicker
    tree: cKDTree
    radius: float

    @classmethod
    def of(cls, space: Space, front: Array) -> "Band":
        some = np.random.default_rng(0).permutation(len(front))[:COMPARED_POINTS]
        U, gap = _joined(space, space.unit(front[some]))
        radius = max(min(BAND * max(1, space.n_var - 1), WIDEST_BAND), GAP_SHARE * gap)
        centred = U[:SAMPLED_POINTS] - U.mean(axis=0)
        axes = np.linalg.svd(centred, full_matrices=False)[2][:MOST_AXES].T
        return cls(space, U, axes, cKDTree(_turned(U, axes)), radius)

    def labels(self, X: Array, widened: float = 1) -> Array:
        """A half on its edge. At four times that distance they are under 1 in 4,000."""
        radius = widened * self.radius
        turned = _turned(self.space.unit(X), self.axes)
        distance = self.tree.query(turned, distance_upper_bound=4 * radius)[0]
        return 1 / (1 + (distance / radius) ** SHARPNESS)


def _turned(U: Array, axes: Array) -> Array:
    """The coordinates along the axes, and then what is left across them. Distances stay."""
    along = U @ axes
    return along if len(axes) == len(axes.T) else np.column_stack([along, U - along @ axes.T])


def map_front(band: Band, device: str, rng: Rng) -> Classifier:
    """A classifier of the points of the front against their surroundings, at no evaluation."""
    space, U, labels, n_var = band.space, band.U, band.labels, band.space.n_var
    share = min(1, np.sqrt(MANY_VARIABLES / n_var))
    sizes = ON, AROUND, ANYWHERE, STEPS
    on, around, anywhere, steps = (int(share * size) for size in sizes)
    direction = rng.normal(size=(around, n_var))
    length = band.radius * np.exp(rng.uniform(np.log(NEAREST), np.log(FARTHEST), around))
    near = U[rng.integers(len(U), size=on + around)]
    near[on:] += direction * (length / norm(direction))[:, None]
    X = space.snap(space.from_unit(near))
    X = np.concatenate([X, space.sample(anywhere, rng)])
    classifier = Classifier.untrained(X[: on + around], space, device, rng)
    known_labels = labels(X)
    for stage in range(1, STAGES + int(share * STAGES) + 1):
        # A sharp edge needs large weights, so they hardly decay.
        train(classifier, X, known_labels, -(-steps // STAGES), rng, weight_decay=NEGLIGIBLE)
        pool = space.sample(VALUES_IN_CACHE // n_var, rng)
        suspects = pool[classifier.probabilities(pool) > SUSPECT][:anywhere]
        wrong = suspects[labels(suspects) < SUSPECT]
        missed = X[:on][classifier.with_slopes(X[:on])[0] < 0]
        claimed = (classifier.with_slopes(wrong)[0] > 0).sum()
        if stage >= STAGES and max(len(missed) / on, claimed / max(len(suspects), 1)) < FEW_ERRORS:
            break
        errors = np.concatenate([wrong[: anywhere // STAGES], missed[: anywhere // STAGES]])
        X, known_labels = np.concatenate([X, errors]), np.r_[known_labels, labels(errors)]
    return classifier


def _joined(space: Space, U: Array) -> tuple[Array, float]:
    """The points with more on the lines between neighbours, and the usual gap that is left."""
    if len(U) == 1 or len(space.free) == 0:
        return U, 0.0
    distance, neighbour = cKDTree(U).query(U, range(2, min(NEIGHBOURS + 1, len(U)) + 1))
    usual = distance[:, :2].mean(axis=1)
    a, column = np.nonzero(distance <= SAME_PIECE * np.maximum(usual, np.median(usual))[:, None])
    A, B = U[a], U[neighbour[a, column]]
    alike = (A == B)[:, space.discrete].all(axis=1)
    return np.concatenate([U, (A + (B - A) / 3)[alike]]), float(np.median(usual)) / 3
