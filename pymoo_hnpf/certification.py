"""Certificates for points from any algorithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from .arrays import Array
from .evaluation.function import Function
from .evaluation.gradients import Gradients
from .evaluation.ranges import find_ranges
from .options import DEFAULT_TOL, check_fraction, check_gradient
from .sampling import usable_sample
from .weak_front.certificate import Verdicts, examine

SAMPLE = 20


@dataclass(frozen=True)
class Certificates:
    """One row per point in `certified`, `residual` and `weights`; `n_eval` is what they cost."""

    certified: Array
    residual: Array
    weights: Array
    gradient: str
    n_eval: int


def certify(
    problem: Problem, X: Any, *, tol: float = DEFAULT_TOL, gradient: str = "auto"
) -> Certificates:
    """Test whether each point of `X` is feasible and first-order stationary within `tol`.

    The test is local: a certified point can still be dominated from elsewhere. Points outside the
    bounds, or with illegal discrete values, are not evaluated and get an infinite residual.
    """
    check_fraction("tol", tol)
    check_gradient(gradient)
    function = Function(problem)
    X = function.variables.encode(X.get("X") if isinstance(X, Population) else X)
    verdicts = Verdicts.unchecked(len(X), function.outputs.n_obj)
    gradients, rng = Gradients(function, gradient), np.random.default_rng(0)
    legal = np.flatnonzero((function.legal(X) == X).all(axis=1))
    if len(legal):
        with np.errstate(all="ignore"):
            calibrate_near(gradients, X[legal], rng)
            verdicts[legal] = examine(gradients, X[legal], tol, rng)
    n_eval = function.evaluator.n_eval
    return Certificates(**verdicts.columns(), gradient=gradients.name, n_eval=n_eval)


def calibrate_near(gradients: Gradients, X: Array, rng: np.random.Generator) -> None:
    """Prepare gradients outside a run, on a small sample and a few of the points of interest."""
    function = gradients.function
    function.check_shapes(X)
    find_ranges(function)
    sample = np.concatenate([function.legal(function.variables.sample(SAMPLE, rng)), X[:5]])
    sample, Y = usable_sample(function, sample, function(sample), rng)
    usable = ~np.isnan(Y[:, 0])
    gradients.calibrate(sample[usable], Y[usable], rng)
