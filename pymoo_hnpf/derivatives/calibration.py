"""The evaluations that come before a search, and the choice of gradients outside a run."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, Rng
from ..evaluation.calls import is_stock
from ..evaluation.given import are_few
from ..evaluation.oracle import Oracle
from ..evaluation.ranges import find_ranges
from ..evaluation.sampling import FEWEST, first_points, usable_sample
from ..task import Outputs, scattered
from ..trials import Origin
from ..trials.equalities import fitted_to_equalities
from . import Gradients
from .selection import PROBES


def prepare(oracle: Oracle, rng: Rng, sampling: Any = None) -> None:
    if oracle.budget.remaining >= FEWEST:
        _check_shapes(oracle, rng, sampling)
    find_ranges(oracle)


def calibrate_near(gradients: Gradients, X: Array, rng: Rng) -> None:
    """Choose the gradients on a small sample and a few of the points of interest."""
    oracle = gradients.oracle
    prepare(oracle, rng)
    X = np.concatenate([oracle.task.legal(oracle.task.space.sample(2 * FEWEST, rng)), X[:PROBES]])
    X, Y = usable_sample(oracle, X, oracle.evaluate(X, Origin.SAMPLE), rng)
    oracle.go_on_with(fitted_to_equalities(oracle.task, oracle.log.trials))
    usable = ~np.isnan(Y[:, 0])
    gradients.calibrate(X[usable], Y[usable], rng)


def _check_shapes(oracle: Oracle, rng: Rng, sampling: Any) -> None:
    """Look at what `_evaluate` writes for a few points, before pymoo reshapes it."""
    inner, evidence = oracle.runner.problem, oracle.evidence
    while not is_stock(inner, "do") and hasattr(inner, "__object__"):
        inner = inner.__object__
    # A study that goes on with the same seed would draw the same points again.
    own = np.random.default_rng([int(rng.integers(2**32)), evidence.n_points])
    has_run = (oracle.log.trials.origin[evidence.archive()] != Origin.GIVEN).any()
    if oracle.runner.is_remote:  # It checks the first answer, so no worker waits for the others.
        return
    if has_run or oracle.runner.has_own_evaluator or not is_stock(inner, "do", "evaluate"):
        return
    shapes = Outputs.of(inner)
    # A number of rows that equals no declared count tells rows from columns.
    count = 1 if inner.elementwise else min(set(range(2, FEWEST)) - set(shapes.sizes.values()))
    count = oracle.runner.batch_size or count  # A full batch costs no more.
    X = scattered(oracle.task, oracle.task.space.moderate_sample(count, own), own)
    if are_few(sampling):  # The user's own designs come first.
        X = np.concatenate([first_points(oracle, sampling, count, own), X])[:count]
    X = oracle.budget.affordable(evidence.unseen(X))
    if len(X) and inner is oracle.runner.problem:
        oracle.run(X, Origin.SETUP, shapes=shapes)
    elif len(X):
        with oracle.paying(X) as call:
            replace(call, problem=inner, shapes=shapes).run(oracle.runner.catch)
