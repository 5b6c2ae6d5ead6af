"""The first points of a run, in any form that `sampling=` takes."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result
from pymoo.core.sampling import Sampling
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from ..arrays import Array
from .function import Function
from .penalties import SMALLEST_PENALTY
from .variables import unsupported_kind

SAMPLE, TRIES_IF_NONE_USABLE, TRIES_IF_FEW_USABLE = 100, 1100, 10_000
SAMPLE_SHARE, FEWEST = 0.1, 10  # fewer points say nothing of an output's range
TRIAL_POINTS = 10  # drawn, and not evaluated, to see what kind of numbers a sampling gives


@dataclass(frozen=True, eq=False)
class GivenPoints:
    """A private copy of the points alone. `minimize` deep-copies the algorithm, which a result's
    progress bar or worker pool would not survive, and which would part a `Choice` from its option.

    `dtype` is int or bool if the run that they come from had no other word for its variables' kind.
    """

    X: Any
    dtype: type | None

    def __deepcopy__(self, memo: Any) -> "GivenPoints":
        return self


def checked_sampling(sampling: Any) -> Sampling | GivenPoints | None:
    if isinstance(sampling, PermutationRandomSampling):
        raise unsupported_kind("sampling draws permutations")
    if sampling is None or isinstance(sampling, Sampling | GivenPoints):
        return sampling
    points = sampling
    if isinstance(sampling, Result):
        points = sampling.pop if sampling.opt is None else sampling.opt
    if not isinstance(points, np.ndarray | list) or len(np.atleast_1d(points)) == 0:
        raise ValueError(
            f"sampling={sampling!r} is not valid; pass an array of points, a Population or Result"
            " that holds some, a pymoo Sampling, or None."
        )
    if not isinstance(points, Population):
        # Whole numbers typed by hand are just starts, but truth values can only be bits.
        return GivenPoints(_copied(points), bool if np.asarray(points).dtype == bool else None)
    X, source = points.get("X"), getattr(sampling, "problem", None)
    from_a_run = bool(points[0].evaluated) and getattr(source, "vtype", None) is None
    return GivenPoints(_copied(X), _discrete_dtype(X) if from_a_run or X.dtype == bool else None)


def _copied(points: Any) -> Any:
    return [copy.copy(point) for point in points]


def _discrete_dtype(X: Array) -> type | None:
    return {"b": bool, "i": int, "u": int}.get(X.dtype.kind)


def implied_dtype(function: Function, sampling: Sampling | GivenPoints | None) -> type | None:
    """int or bool if the sampling or the repair gives those to a problem of real variables.

    NSGA-II hands the problem whatever they give, so many users declare the kind in no other way.
    """
    variables, rng = function.variables, np.random.default_rng(0)
    if variables.declared is not None or variables.dtype is not float:
        return None
    X, dtype = variables.sample(TRIAL_POINTS, rng), None
    if isinstance(sampling, Sampling):
        X = function.operate(sampling, TRIAL_POINTS, rng).get("X")
        dtype = _discrete_dtype(X)
    elif sampling is not None and sampling.dtype and function.problem.vtype is None:
        X, dtype = np.array(sampling.X[:TRIAL_POINTS]), sampling.dtype
    if function.repair is not None:
        variables.encode(X, "sampling")
        X = function.operate(function.repair, Population.new(X=X), rng).get("X")
        dtype = _discrete_dtype(X) or (dtype if dtype and (X == np.rint(1.0 * X)).all() else None)
    elif dtype is int and len(X) == TRIAL_POINTS and _are_permutations(X):
        raise unsupported_kind("sampling draws permutations")
    return dtype


def _are_permutations(X: Array) -> bool:
    """Of at least three items, so that chance would give this once in a million times."""
    steps = np.diff(np.sort(X, axis=1), axis=1)
    return X.shape[1] > 2 and bool((steps == 1).all()) and np.ptp(X.min(axis=1)) == 0


def sample_size(function: Function) -> int:
    """A tenth of a small budget, but no fewer than ten points while those are paid for."""
    fewest = np.clip(function.remaining, 1, FEWEST)
    return int(np.clip(SAMPLE_SHARE * function.remaining, fewest, SAMPLE))


def first_points(function: Function, sampling: Any, count: int, rng: np.random.Generator) -> Array:
    """All the given points, or `count` drawn ones; legal, and no more than the budget allows."""
    variables = function.variables
    if isinstance(sampling, Sampling):
        sampling = function.operate(sampling, count, rng).get("X")
    elif sampling is not None:
        sampling = sampling.X
    X = variables.sample(count, rng) if sampling is None else variables.encode(sampling, "sampling")
    half = function.remaining / 2  # the other half is to improve on them
    if len(X) > max(count, half):
        X = X[rng.permutation(len(X))[: int(max(count, half))]]
    return function.legal(X)


def usable_sample(
    function: Function, X: Array, Y: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The evaluated sample with its penalties as NaN, enlarged if too little of it is usable."""
    allowance = function.remaining / 4
    Y = function.learn_penalties(Y)
    while count := int(min(len(X) + 2 * FEWEST, allowance, _worth_adding(function, Y))):
        more = function.legal(function.variables.sample(count, rng))
        X, Y = (
            np.concatenate([X, more]),
            np.concatenate([Y, function.learn_penalties(function(more))]),
        )
        usable, allowance = ~np.isnan(Y[:, 0]), allowance - count
        Y[usable] = function.discard_unusable(Y[usable])
    if np.isnan(Y).all():
        raise ValueError(
            f"The problem returned NaN or inf at all {len(X)} sampled points. Check its _evaluate"
            " and its bounds, or pass points at which it works as sampling=."
        )
    return X, Y


def _worth_adding(function: Function, Y: Array) -> int:
    F = Y[~np.isnan(Y[:, 0]), : function.outputs.n_obj]
    if len(F) == 0:
        return max(0, TRIES_IF_NONE_USABLE - len(Y))
    # One huge value nearly everywhere is a penalty that needs honest values to be told from.
    only_penalty = F.max() >= SMALLEST_PENALTY and len(np.unique(F, axis=0)) < 3 < len(F)
    return (
        max(0, TRIES_IF_FEW_USABLE - len(Y)) if only_penalty or len(F) < min(FEWEST, len(Y)) else 0
    )
