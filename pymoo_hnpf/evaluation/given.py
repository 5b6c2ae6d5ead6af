"""Points that the user passes, and the kind of variables that they imply."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.core.sampling import Sampling
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from ..arrays import Array
from ..task import PymooOperator, Space, unsupported_kind
from .sampling import FEWEST


@dataclass(frozen=True, eq=False)
class GivenPoints:
    """A private copy of the points alone. `minimize` deep-copies the algorithm, which a result's
    progress bar or worker pool would not survive, and which would part a `Choice` from its option.

    `dtype` is int or bool if the run that they come from had no other word for its variables' kind.
    It gives way to a `vtype` that the problem declares, unless that run overruled one too.
    """

    X: Any
    dtype: type | None
    overrules_vtype: bool = False

    def __deepcopy__(self, memo: Any) -> "GivenPoints":
        return self


def are_few(sampling: Any) -> bool:
    """Whether these are a few designs, which join the first sample and do not replace it."""
    return isinstance(sampling, GivenPoints) and len(sampling.X) < FEWEST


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
    return given_points(points, sampling)


def given_points(points: Population, source: Any) -> GivenPoints:
    X, problem = [point.X for point in points], getattr(source, "problem", None)
    # pymoo's algorithms mark their individuals; a grid of whole numbers made by hand has no mark.
    from_a_run = isinstance(source, Result) or points[0].get("n_gen") is not None
    from_a_run = from_a_run and getattr(problem, "vtype", None) is None
    marks = [point.overrules_vtype for point in points if hasattr(point, "overrules_vtype")]
    dtypes = {_discrete_dtype(np.asarray(x)) for x in X}
    dtype = dtypes.pop() if len(dtypes) == 1 else None
    is_implied = from_a_run or len(marks) > 0 or dtype is bool
    return GivenPoints(_copied(X), dtype if is_implied else None, any(marks))


def _copied(points: Any) -> Any:
    return [copy.copy(point) for point in points]


def _discrete_dtype(X: Array) -> type | None:
    return {"b": bool, "i": int, "u": int}.get(X.dtype.kind)


def implied_dtype(
    problem: Problem, sampling: Any, repair: Any = None, given: Any = None, algorithm: Any = None
) -> type | None:
    """int or bool if the sampling, the repair or given points bring those to a real problem.

    NSGA-II hands the problem whatever they give, so many users declare the kind in no other way.
    """
    space, rng = Space.of(problem), np.random.default_rng(0)
    if space.declared is not None or space.dtype is not float:
        return None
    if sampling is None or (isinstance(sampling, GivenPoints) and sampling.dtype is None):
        sampling = given or sampling
    X, dtype = space.sample(FEWEST, rng), None
    if isinstance(sampling, Sampling):
        X = PymooOperator(sampling, problem, algorithm)(FEWEST, rng)
        dtype = _discrete_dtype(X)
    elif sampling and sampling.dtype and (sampling.overrules_vtype or not problem.vtype):
        X, dtype = np.array(sampling.X[:FEWEST]), sampling.dtype
    if repair is not None:
        space.encode(X, "sampling")
        X = repair(Population.new(X=X), rng)
        dtype = _discrete_dtype(X) or (dtype if dtype and (X == np.rint(1.0 * X)).all() else None)
    elif dtype is int and len(X) == FEWEST and _are_permutations(X):
        raise unsupported_kind("sampling draws permutations")
    return dtype


def _are_permutations(X: Array) -> bool:
    """It takes three items or more, so that chance would give this once in a million times."""
    steps = np.diff(np.sort(X, axis=1), axis=1)
    return X.shape[1] > 2 and bool((steps == 1).all()) and np.ptp(X.min(axis=1)) == 0
