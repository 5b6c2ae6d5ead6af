"""Learns where the problem fails, from evaluations that crashed or only said "fail".

Both learners give a score that is positive where they expect success, and its slopes, so that the
edge of the usable region can serve as a constraint.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import TINY, Array, norm
from ..evaluation.gateway import Gateway
from ..evaluation.variables import Variables
from .network import Classifier
from .training import train

LABELLED = 600  # half of them the latest, to bound the time of a fit
FIRST_STEPS, STEPS = 300, 180  # of L-BFGS; later fits go on from the last
# The inputs are scaled to the points that are being learned, so the network resolves what the
# search has narrowed down to; but never to less than this, in widths.
FINEST = 0.03
WEIGHT_DECAY = 1e-7  # the labels are exact, and the edge is sharp
FLAG_POINTS = 10  # a constraint with only two values at this many points is a flag
# As log-odds, and for distances: where a learner is fairly sure of success.
SURE_ODDS, SURE_RATIO = 2.0, 0.3
# The least score is drawn anew, so that some points try the edge and most keep inside it.
NETWORK_CAUTION, NEIGHBOUR_CAUTION, DARING_SHARE = (0, 0.7), (-0.3, 1), 0.25


class Viability(Protocol):
    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The score, which is 1 where success is fairly sure, and its slopes in widths."""

    def for_a_round(self, rng: np.random.Generator) -> tuple["Viability", float]:
        """The screen that a round of the model should use, and the least score to ask of it."""


@dataclass(frozen=True)
class Network:
    classifier: Classifier
    neighbour: "NearestNeighbour"

    def for_a_round(self, rng: np.random.Generator) -> tuple[Viability, float]:
        """The network is sure of itself far from any failure. So some rounds veto only near one,
        and go where it has not seen."""
        if rng.random() < DARING_SHARE:
            return self.neighbour, -rng.random()
        return self, rng.uniform(*NETWORK_CAUTION)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        odds, slopes = self.classifier.with_slopes(X)
        return odds / SURE_ODDS, slopes * self.classifier.variables.width / SURE_ODDS


@dataclass(frozen=True)
class NearestNeighbour:
    """Without torch: how much nearer the nearest success is than the nearest failure."""

    variables: Variables
    successes: Array
    failures: Array

    def for_a_round(self, rng: np.random.Generator) -> tuple[Viability, float]:
        return self, rng.uniform(*NEIGHBOUR_CAUTION)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        U = self.variables.unit(X)
        to_good, to_bad = (
            U - A[cdist(U, A).argmin(axis=1)] for A in (self.successes, self.failures)
        )
        good, bad = (norm(step)[:, None] + np.sqrt(TINY) for step in (to_good, to_bad))
        slopes = 2 * (good * to_bad / bad - bad * to_good / good) / (good + bad) ** 2
        return ((bad - good) / (bad + good))[:, 0] / SURE_RATIO, slopes / SURE_RATIO


def flags(gateway: Gateway, Y: Array) -> Array:
    """Which columns are inequalities that only say pass or fail."""
    known, outputs = Y[~np.isnan(Y[:, 0])], gateway.outputs
    is_flag = np.zeros(outputs.size, dtype=bool)
    if len(known) >= FLAG_POINTS:
        G = outputs.split(known)[1]
        low, high = G.min(axis=0), G.max(axis=0)
        two_valued = ((G == low) | (G == high)).all(axis=0) & (low <= 0) & (high > 0)
        is_flag[outputs.n_obj : outputs.n_obj + outputs.n_ieq] = two_valued
    return is_flag


def failed(gateway: Gateway, Y: Array) -> Array:
    return np.isnan(Y[:, 0]) | (Y[:, flags(gateway, Y)] > 0).any(axis=1)


def learned(
    variables: Variables,
    X: Array,
    failures: Array,
    before: Viability | None,
    device: str | None,
    rng: np.random.Generator,
) -> Viability | None:
    """None if the points, oldest first, are all of one kind."""
    older = max(0, len(X) - LABELLED // 2)
    rows = np.r_[rng.permutation(older)[: LABELLED // 2], older : len(X)]
    X, failures = X[rows], failures[rows]
    if failures.all() or not failures.any():
        return None
    U = variables.unit(X)
    neighbour = NearestNeighbour(variables, U[~failures], U[failures])
    if device is None:
        return neighbour
    mean, deviation = X.mean(axis=0), np.maximum(X.std(axis=0), FINEST * variables.width)

    def fitted(start: Classifier, steps: int) -> Classifier:
        classifier = replace(start, history={"train": [], "validation": []})
        train(classifier, X, 1.0 * ~failures, steps, rng, 0, WEIGHT_DECAY)
        return classifier

    def mistakes(classifier: Classifier) -> float:
        return np.mean((classifier.with_slopes(X)[0] > 0) == failures)

    fits = []
    if isinstance(before, Network):
        fits.append(fitted(before.classifier.rescaled(mean, deviation), STEPS))
    # A fit that has stalled in its saturated units is better begun afresh.
    if not fits or (len(fits[0].history["train"]) < STEPS and mistakes(fits[0]) > 0):
        fresh = replace(Classifier.untrained(X, variables, device, rng), deviation=deviation)
        fits.append(fitted(fresh, FIRST_STEPS))
    return Network(min(fits, key=mistakes), neighbour)
