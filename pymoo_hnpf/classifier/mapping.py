"""The classifier as a map of the Pareto set. It costs seconds, so it is fitted on first use."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import COMPARED_POINTS, NEGLIGIBLE, NEIGHBOURS, VALUES_IN_CACHE, Array, norm
from ..evaluation.variables import Variables
from .devices import is_present
from .network import HIDDEN, Classifier
from .training import train

# The network is trained on this many points of the Pareto set.
ON = 1000  # Halved or doubled: no clear change.
# This many more lie around it, at distances of every order.
AROUND = 2500  # Halved or doubled: no clear change.
# This many are drawn from the whole box.
ANYWHERE = 700  # Halved or doubled: no clear change.
# The training takes this many steps of L-BFGS.
STEPS = 1200  # Halved or doubled: no clear change.
# It is split into this many stages, after each of which the points that it gets wrong are added.
STAGES = 6  # Halved or doubled: no clear change.
# A random point is looked at if the network gives it more than this probability.
SUSPECT = 0.1  # Halved or doubled: no clear change.
# An unlucky start trains slowly, so more stages follow while over this share of points is wrong.
FEW_ERRORS = 0.005  # Halved or doubled: no clear change.
# Beyond this many variables the first layer takes most of the time, so points and steps get fewer.
MANY_VARIABLES = 10
# The band that counts as on the set is this many widths for each variable beyond the first.
BAND = 0.005  # Halved: no change. Doubled: +120% IGD+.
# It is never wider than this, which it reaches at 11 variables.
WIDEST_BAND = 0.05
# It reaches at least this share of the way to a neighbour, so that a sparse set has no holes.
GAP_SHARE = 0.7  # Halved or doubled: no clear change.
# The points around the set lie from this many bands off.
NEAREST = 0.3  # Halved or doubled: no clear change.
# They lie up to this many bands off.
FARTHEST = 40  # Halved or doubled: no clear change.
# The labels fall with this power of the distance.
SHARPNESS = 6  # Halved or doubled: no clear change.
# Neighbours that are up to this many times the usual distance apart lie on one piece.
SAME_PIECE = 2.5  # Halved or doubled: no clear change.


@dataclass
class FrontMap:
    """Stands for the `Classifier` that the `seed` fixes. Reading any of its fields fits it."""

    variables: Variables = field(repr=False)
    front: Array = field(repr=False)
    device: str
    seed: int
    hidden: tuple[int, ...] = HIDDEN

    @cached_property
    def fitted(self) -> Classifier:
        device = self.device if is_present(self.device) else "cpu"
        return map_front(self.variables, self.front, device, np.random.default_rng(self.seed))

    @property
    def is_fitted(self) -> bool:
        return "fitted" in vars(self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not (
            hasattr(Classifier, name) or name in Classifier.__annotations__
        ):
            raise AttributeError(name)
        return getattr(self.fitted, name)


def map_front(
    variables: Variables, front: Array, device: str, rng: np.random.Generator
) -> Classifier:
    """A classifier of the points of the front against their surroundings, at no evaluation."""
    n_var = variables.n_var
    share = min(1, np.sqrt(MANY_VARIABLES / n_var))
    sizes = ON, AROUND, ANYWHERE, COMPARED_POINTS, STEPS
    on, around, anywhere, known, steps = (int(share * size) for size in sizes)
    U, gap = _joined(variables, variables.unit(front[rng.permutation(len(front))[:known]]))
    band = np.clip(max(BAND * max(1, n_var - 1), GAP_SHARE * gap), None, WIDEST_BAND)
    direction = rng.normal(size=(around, n_var))
    length = band * np.exp(rng.uniform(np.log(NEAREST), np.log(FARTHEST), around))
    near = U[rng.integers(len(U), size=on + around)]
    near[on:] += direction * (length / norm(direction))[:, None]
    X = variables.snap(variables.low + variables.width * near)
    X = np.concatenate([X, variables.sample(anywhere, rng)])
    tree = cKDTree(U)

    def labels(X: Array) -> Array:
        return 1 / (1 + (tree.query(variables.unit(X))[0] / band) ** SHARPNESS)

    classifier = Classifier.untrained(X[: on + around], variables, device, rng)
    known_labels = labels(X)
    for stage in range(1, STAGES + int(share * STAGES) + 1):
        # A sharp edge needs large weights, so they hardly decay.
        train(classifier, X, known_labels, -(-steps // STAGES), rng, weight_decay=NEGLIGIBLE)
        pool = variables.sample(VALUES_IN_CACHE // n_var, rng)
        suspects = pool[classifier.probabilities(pool) > SUSPECT][:anywhere]
        wrong = suspects[labels(suspects) < SUSPECT]
        missed = X[:on][classifier.with_slopes(X[:on])[0] < 0]
        claimed = (classifier.with_slopes(wrong)[0] > 0).sum()
        if stage >= STAGES and max(len(missed) / on, claimed / max(len(suspects), 1)) < FEW_ERRORS:
            break
        errors = np.concatenate([wrong[: anywhere // STAGES], missed[: anywhere // STAGES]])
        X, known_labels = np.concatenate([X, errors]), np.r_[known_labels, labels(errors)]
    return classifier


def _joined(variables: Variables, U: Array) -> tuple[Array, float]:
    """The points with more on the lines between neighbours, and the usual gap that is left."""
    if len(U) == 1 or len(variables.free) == 0:
        return U, 0.0
    distance, neighbour = cKDTree(U).query(U, range(2, min(NEIGHBOURS + 1, len(U)) + 1))
    usual = distance[:, :2].mean(axis=1)
    a, column = np.nonzero(distance <= SAME_PIECE * np.maximum(usual, np.median(usual))[:, None])
    A, B = U[a], U[neighbour[a, column]]
    alike = (A == B)[:, variables.discrete].all(axis=1)
    return np.concatenate([U, (A + (B - A) / 3)[alike]]), float(np.median(usual)) / 3
