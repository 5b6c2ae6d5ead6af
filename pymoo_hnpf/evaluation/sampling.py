"""The first points of a run, in any form that `sampling=` takes."""

from typing import Any

import numpy as np
from pymoo.core.sampling import Sampling

from ..arrays import Array, Rng
from ..task import PymooOperator, Task, scattered
from ..trials import SMALLEST_PENALTY, Cause, Evidence, Origin, TrialState
from ..wording import counted
from .budget import PREPARATION_SHARE
from .oracle import Oracle

SAMPLE = 100  # pymoo's NSGA-II starts from as many points.
FEWEST = 10  # The range of this many points covers about 80% of an output's distribution.
# This many points find a usable region of 0.3% of the box in 19 runs out of 20.
TRIES_IF_NONE_USABLE = 1100
TRIES_IF_FEW_USABLE = 10_000  # If some have worked, this many find ten in a region of 0.1%.


def sample_size(oracle: Oracle) -> int:
    """A tenth of a small budget, but no fewer than ten points while those are paid for."""
    fewest = np.clip(oracle.budget.remaining, 1, FEWEST)
    return int(np.clip(PREPARATION_SHARE * oracle.budget.remaining, fewest, SAMPLE))


def first_points(oracle: Oracle, sampling: Any, count: int, rng: Rng) -> Array:
    """All the given points, or `count` drawn ones; legal, and no more than the budget allows."""
    space = oracle.task.space
    if isinstance(sampling, Sampling):
        draw = PymooOperator(sampling, oracle.runner.problem, oracle.runner.algorithm)
        sampling = draw(count, rng)
    elif sampling is not None:
        sampling = sampling.X
    X = space.sample(count, rng) if sampling is None else space.encode(sampling, "sampling")
    half = oracle.budget.remaining / 2  # The other half is to improve on them.
    if len(X) > max(count, half):
        X = X[rng.permutation(len(X))[: int(max(count, half))]]
    return oracle.task.legal(X)


def unseen_points(oracle: Oracle, count: int, rng: Rng, task: Task | None = None) -> Array:
    """Up to that many random points that are new. A small space is searched whole."""
    task = task or oracle.task
    if (listed := task.all_points()) is None:
        X = task.space.sample(count, rng)
    else:
        X = rng.permutation(listed)[: count + len(oracle.log) if task.candidates else None]
    return oracle.budget.affordable(oracle.evidence.unasked(scattered(task, X, rng))[:count])


def usable_sample(oracle: Oracle, X: Array, Y: Array, rng: Rng) -> tuple[Array, Array]:
    """The evaluated sample with its penalties as NaN, enlarged if too little of it is usable."""
    require_success(oracle)
    allowance = oracle.budget.remaining / 4
    Y = oracle.evidence.usable(Y)
    while count := int(min(len(X) + 2 * FEWEST, allowance, worth_adding(oracle, Y))):
        more = scattered(oracle.task, oracle.task.space.sample(count, rng), rng)
        X, Y = np.concatenate([X, more]), np.concatenate([Y, oracle.evaluate(more, Origin.SAMPLE)])
        Y, allowance = oracle.evidence.usable(Y), allowance - count
    require_usable(Y)
    return X, Y


def common_failure(evidence: Evidence) -> str | None:
    """The commonest reason, if no trial has worked and that reason is more than a NaN."""
    if len(evidence.rows_in(TrialState.DONE)):
        return None
    cause, reason, _ = evidence.commonest_failure()
    return None if cause in (Cause.NONE, Cause.NOT_FINITE) else reason


def require_success(oracle: Oracle) -> None:
    """If every call raises, hangs or dies, the setup is a likelier cause than the points."""
    if reason := common_failure(oracle.evidence):
        raise ValueError(
            f"All of the first sample failed, in {counted(oracle.evidence.n_points, 'evaluation')},"
            f" most often with: {reason}. Mend that and run again, or pass points that work as"
            " sampling=."
        )


def require_usable(Y: Array) -> None:
    if np.isnan(Y).all():
        where = f"all {len(Y)} sampled points" if len(Y) > 1 else "the one sampled point"
        raise ValueError(
            f"The problem returned NaN or inf at {where}. Check its"
            " _evaluate and its bounds, or pass points at which it works as sampling=."
        )


def worth_adding(oracle: Oracle, Y: Array, fewest: int = FEWEST) -> int:
    """How many more points to try, if a sample has fewer than the `fewest` usable ones."""
    F = Y[~np.isnan(Y[:, 0]), : oracle.task.outputs.n_obj]
    if len(F) == 0:
        return max(0, TRIES_IF_NONE_USABLE - len(Y))
    # One huge value nearly everywhere is a penalty that needs honest values to be told from.
    only_penalty = F.max() >= SMALLEST_PENALTY and len(np.unique(F, axis=0)) < 3 < len(F)
    too_few = only_penalty or len(F) < min(fewest, len(Y))
    return max(0, TRIES_IF_FEW_USABLE - len(Y)) if too_few else 0
