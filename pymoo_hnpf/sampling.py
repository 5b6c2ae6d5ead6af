"""The first points of a run, in any form that `sampling=` takes."""

from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result
from pymoo.core.sampling import Sampling
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from .arrays import Array
from .evaluation.function import Function
from .evaluation.penalties import SMALLEST_PENALTY
from .evaluation.variables import unsupported_kind

SAMPLE, TRIES_IF_NONE_USABLE, TRIES_IF_FEW_USABLE = 100, 1100, 10_000


def check_sampling(sampling: Any) -> None:
    if isinstance(sampling, PermutationRandomSampling):
        raise unsupported_kind("sampling draws permutations")
    if sampling is None or isinstance(sampling, Sampling):
        return
    points = sampling.opt if isinstance(sampling, Result) else sampling
    if not isinstance(points, np.ndarray | list) or np.size(points) == 0:
        raise ValueError(
            f"sampling={sampling!r} is not valid; pass an array of points, a Population or Result"
            " that holds some, a pymoo Sampling, or None."
        )


def sample_size(function: Function) -> int:
    """A tenth of a small budget, but no fewer than ten points while those are paid for."""
    return int(np.clip(function.remaining / 10, np.clip(function.remaining, 1, 10), SAMPLE))


def first_points(function: Function, sampling: Any, count: int, rng: np.random.Generator) -> Array:
    """All the given points, or `count` drawn ones; legal, and no more than the budget allows."""
    variables = function.variables
    if isinstance(sampling, Sampling):
        sampling = sampling(function.problem, count, random_state=rng)
    if isinstance(sampling, Result):
        sampling = sampling.opt
    if isinstance(sampling, Population):
        sampling = sampling.get("X")
    X = variables.sample(count, rng) if sampling is None else variables.encode(sampling, "sampling")
    if len(X) > max(count, function.remaining / 2):
        X = X[rng.permutation(len(X))[: int(max(count, function.remaining / 2))]]
    return function.legal(X)


def usable_sample(
    function: Function, X: Array, Y: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The evaluated sample with its penalties as NaN, enlarged if too little of it is usable."""
    allowance = function.remaining / 4
    Y = function.learn_penalties(Y)
    while count := int(min(len(X) + 20, allowance, _worth_adding(function, Y))):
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
    return max(0, TRIES_IF_FEW_USABLE - len(Y)) if only_penalty or len(F) < min(10, len(Y)) else 0
