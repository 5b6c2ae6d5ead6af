"""The classifier as a map of the Pareto set. It costs seconds, so it is fitted on first use."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, norm
from ..evaluation.variables import Variables
from .devices import is_present
from .network import HIDDEN, Classifier
from .training import train

# Points on the set, around it at distances of every order, and anywhere in the box.
ON, AROUND, ANYWHERE = 1000, 2500, 700
STEPS, WEIGHT_DECAY = 1200, 1e-9  # a sharp edge needs large weights
# Between stages, a pool of random points is searched for those that the network wrongly gives more
# than a suspect probability. They join the training, and so do the set's points that it misses.
STAGES, POOL, POOL_VALUES, SUSPECT = 6, 100_000, 400_000, 0.1
# An unlucky start trains slowly, so spare stages follow while more than a few points are on the
# wrong side of even odds.
SPARE_STAGES, FEW_ERRORS, EVEN_ODDS = 4, 0.005, 0.5
MANY_VARIABLES = 10  # beyond these, the points and the steps shrink to keep the time
# The band around the set that counts as on it, in widths: this much for each further variable, and
# at least most of the way to a neighbour.
BAND, WIDEST_BAND, GAP_SHARE = 0.005, 0.05, 0.7
NEAREST, FARTHEST = 0.3, 40  # of the points around the set, in bands
SHARPNESS = 6  # the power of the distance with which the labels fall
# Neighbours up to this many times the usual distance apart lie on one piece, and are joined.
NEIGHBOURS, SAME_PIECE, KNOWN = 6, 2.5, 2000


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
    on, around, anywhere, known, steps = (
        int(share * n) for n in (ON, AROUND, ANYWHERE, KNOWN, STEPS)
    )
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

    classifier, known_labels = (
        Classifier.untrained(X[: on + around], variables, device, rng),
        labels(X),
    )
    for stage in range(1, STAGES + int(share * SPARE_STAGES) + 1):
        train(classifier, X, known_labels, -(-steps // STAGES), rng, weight_decay=WEIGHT_DECAY)
        pool = variables.sample(min(POOL, POOL_VALUES // n_var), rng)
        suspects = pool[classifier.probabilities(pool) > SUSPECT][:anywhere]
        wrong = suspects[labels(suspects) < SUSPECT]
        missed = X[:on][classifier.probabilities(X[:on]) < EVEN_ODDS]
        claimed = (classifier.probabilities(wrong) > EVEN_ODDS).sum()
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
