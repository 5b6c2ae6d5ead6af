"""Points that the user passes, as `sampling=` or with their values as `evaluated=`."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result
from pymoo.core.sampling import Sampling
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from ..arrays import Array
from .function import Function
from .populations import outputs_of
from .variables import unsupported_kind

REPAIRED = 1e-9  # in widths; repairing a repaired point may still move it by rounding
TRIAL_POINTS = 10  # drawn, and not evaluated, to see what kind of numbers a sampling gives


@dataclass(frozen=True, eq=False)
class GivenPoints:
    """A private copy of the points alone. `minimize` deep-copies the algorithm, which a result's
    progress bar or worker pool would not survive, and which would part a `Choice` from its option.

    `dtype` is int or bool if the run that they come from had no other word for its variables' kind.
    """

    X: Any
    dtype: type | None
    values: Population | None = None  # F, G and H, if they are to be trusted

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
    return _given(points, sampling)


def _given(points: Population, source: Any, values: Population | None = None) -> GivenPoints:
    X, problem = [point.X for point in points], getattr(source, "problem", None)
    # pymoo's algorithms mark their individuals; a grid of whole numbers made by hand has no mark.
    from_a_run = isinstance(source, Result) or points[0].get("n_gen") is not None
    from_a_run = from_a_run and getattr(problem, "vtype", None) is None
    dtype = _discrete_dtype(np.asarray(X[0]))
    return GivenPoints(_copied(X), dtype if from_a_run or dtype is bool else None, values)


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


def checked_evaluations(evaluated: Any) -> GivenPoints | None:
    if evaluated is None:
        return None
    points = evaluated
    if isinstance(evaluated, Result):
        points = getattr(evaluated, "evaluated", None)
        points = Population.merge(evaluated.pop, evaluated.opt) if points is None else points
    if not isinstance(points, Population):
        raise ValueError(
            f"evaluated={evaluated!r} is not valid; pass a Population with X, F and any G and H, a"
            " Result, or None. Points without values go into sampling=."
        )
    if len(points) == 0:
        return None
    values = np.empty(len(points), dtype=object)
    values[:] = [_values_of(point) for point in points]
    return _given(points, evaluated, values.view(Population))


def _values_of(point: Individual) -> Individual:
    names = point.evaluated | set("FGH")
    values = Individual(**{name: copy.copy(point.get(name)) for name in names})
    values.evaluated = names
    return values


def take_in(function: Function, given: GivenPoints) -> int:
    """Put the points into the archive; return how many were left out as illegal in this problem."""
    assert given.values is not None
    X = function.variables.encode(given.X, "evaluated")
    Y = outputs_of(function.outputs, given.values, "evaluated")
    legal = (function.variables.snap(X) == X).all(axis=1)
    legal &= (abs(function.legal(X) - X) <= REPAIRED * function.variables.width).all(axis=1)
    function.keep_extras(X, given.values)
    function.archive.capacity = max(function.archive.capacity, 2 * len(X))
    function.archive.add(X[legal], Y[legal], np.zeros(legal.sum(), int))
    return int((~legal).sum())
