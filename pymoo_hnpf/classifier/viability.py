"""Learns where the problem fails, from evaluations that crashed or only said "fail".

Both learners give a score that is positive where they expect success, and its slopes in widths, so
that the edge of the usable region can serve as a constraint. `for_a_round` gives the learner that a
round of the model should use, and the least score to ask of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import TINY, Array, Rng, norm
from ..evaluation.sampling import FEWEST
from ..task import Features, Outputs, Space
from .network import Classifier
from .training import train

LABELLED = 600  # A fit takes this many points, half of them the latest.
STEPS = 200  # It takes this many steps of L-BFGS.
# The inputs are scaled to those points, to resolve a narrow region, but not below this many widths.
FINEST = 0.03
# The labels are exact and the edge is sharp, so the weights decay by only this much.
WEIGHT_DECAY = 1e-7
# A round asks for log-odds of success from 0 up to this, so that some points try the edge.
SURE_ODDS = 1.4
# The nearest neighbours' score is -1 at a failure and 1 at a success. A round asks for up to this.
SURE_RATIO = 0.3
# This share of the rounds ignores the network, and avoids only the points beside a failure.
DARING_SHARE = 0.25


@dataclass(frozen=True)
class Network:
    classifier: Classifier
    inputs: Features
    neighbour: "NearestNeighbour"

    def for_a_round(self, rng: Rng) -> tuple["Viability", float]:
        """The network is sure of itself far from any failure. So some rounds veto only near one,
        and go where it has not seen."""
        if rng.random() < DARING_SHARE:
            return self.neighbour, -rng.random()
        return self, rng.random()

    def __call__(self, X: Array) -> tuple[Array, Array]:
        odds, slopes = self.classifier.with_slopes(self.inputs(X))
        return odds / SURE_ODDS, slopes[:, : X.shape[1]] * self.inputs.slopes(X) / SURE_ODDS


@dataclass(frozen=True)
class NearestNeighbour:
    """Without torch: how much nearer the nearest success is than the nearest failure."""

    space: Space
    successes: Array
    failures: Array

    def for_a_round(self, rng: Rng) -> tuple["Viability", float]:
        return self, rng.uniform(-DARING_SHARE, 1)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        U = self.space.unit(X)
        to_good = U - self.successes[cdist(U, self.successes).argmin(axis=1)]
        to_bad = U - self.failures[cdist(U, self.failures).argmin(axis=1)]
        good, bad = (norm(step)[:, None] + np.sqrt(TINY) for step in (to_good, to_bad))
        slopes = 2 * (good * to_bad / bad - bad * to_good / good) / (good + bad) ** 2
        return ((bad - good) / (bad + good))[:, 0] / SURE_RATIO, slopes / SURE_RATIO


Viability = Network | NearestNeighbour


def flags(outputs: Outputs, Y: Array) -> Array:
    """Which columns are inequalities that only say pass or fail."""
    known = Y[~np.isnan(Y[:, 0])]
    is_flag = np.zeros(outputs.size, dtype=bool)
    if len(known) >= FEWEST:
        G = outputs.split(known)[1]
        low, high = G.min(axis=0), G.max(axis=0)
        two_valued = ((G == low) | (G == high)).all(axis=0) & (low <= 0) & (high > 0)
        is_flag[outputs.n_obj : outputs.n_obj + outputs.n_ieq] = two_valued
    return is_flag


def failed(outputs: Outputs, Y: Array) -> Array:
    return np.isnan(Y[:, 0]) | (Y[:, flags(outputs, Y)] > 0).any(axis=1)


def learned(
    space: Space, X: Array, failures: Array, device: str | None, rng: Rng
) -> Viability | None:
    """None if the points, oldest first, are all of one kind."""
    older = max(0, len(X) - LABELLED // 2)
    rows = np.r_[rng.permutation(older)[: LABELLED // 2], older : len(X)]
    X, failures = X[rows], failures[rows]
    if failures.all() or not failures.any():
        return None
    U = space.unit(X)
    neighbour = NearestNeighbour(space, U[~failures], U[failures])
    if device is None:
        return neighbour
    inputs = Features.of(space, logarithms=True)  # They resolve an edge among small sizes.
    cube = inputs(X)
    classifier = Classifier.untrained(cube, None, device, rng)
    classifier.deviation = np.maximum(cube.std(axis=0), 2 * FINEST)  # The cube is two wide.
    train(classifier, cube, 1.0 * ~failures, STEPS, rng, 0, WEIGHT_DECAY)
    return Network(classifier, inputs, neighbour)
