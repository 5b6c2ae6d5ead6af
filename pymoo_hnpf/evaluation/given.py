"""Points that the user passes, as `sampling=` or with their values as `evaluated=`."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result
from pymoo.core.sampling import Sampling
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from ..arrays import NEGLIGIBLE, ROUNDING, Array
from ..derivatives.noise import Noise
from ..tables.sheets import is_table
from ..task.space import unsupported_kind
from ..trials.log import STALE, Origin, TrialState
from .oracle import Oracle
from .populations import further_keys
from .sampling import FEWEST

CHECKED = 3  # The first, the middle and the last point of a given front are checked.
CONTRADICTED = (
    "The problem does not give the values in evaluated=: {}. The search went on"
    " without those {} points, which stay in res.evaluated, marked as stale. Pass points of a"
    " changed problem as sampling=, and values with all their digits."
)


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
    values: Population | None = None  # F, G and H, if they are to be trusted
    stale: Any = False  # for each point, whether an earlier run set its values aside
    table: Any = None  # in place of all the above, since only the problem tells how to read it
    is_typed: bool = True  # False for the points of a run, whose last digits all count
    names: Any = None  # those of the run that they come from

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


def _given(points: Population, source: Any) -> GivenPoints:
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
    oracle: Oracle, sampling: Sampling | GivenPoints | None, given: GivenPoints | None = None
) -> type | None:
    """int or bool if the sampling, the repair or given points bring those to a real problem.

    NSGA-II hands the problem whatever they give, so many users declare the kind in no other way.
    """
    space, rng = oracle.space, np.random.default_rng(0)
    if space.declared is not None or space.dtype is not float:
        return None
    if sampling is None or (isinstance(sampling, GivenPoints) and sampling.dtype is None):
        sampling = given or sampling
    X, dtype = space.sample(FEWEST, rng), None
    if isinstance(sampling, Sampling):
        X = oracle.operate(sampling, FEWEST, rng).get("X")
        dtype = _discrete_dtype(X)
    elif sampling and sampling.dtype and (sampling.overrules_vtype or not oracle.problem.vtype):
        X, dtype = np.array(sampling.X[:FEWEST]), sampling.dtype
    if oracle.repair is not None:
        space.encode(X, "sampling")
        X = oracle.operate(oracle.repair, Population.new(X=X), rng).get("X")
        dtype = _discrete_dtype(X) or (dtype if dtype and (X == np.rint(1.0 * X)).all() else None)
    elif dtype is int and len(X) == FEWEST and _are_permutations(X):
        raise unsupported_kind("sampling draws permutations")
    return dtype


def _are_permutations(X: Array) -> bool:
    """Of at least three items, so that chance would give this once in a million times."""
    steps = np.diff(np.sort(X, axis=1), axis=1)
    return X.shape[1] > 2 and bool((steps == 1).all()) and np.ptp(X.min(axis=1)) == 0


def checked_evaluations(evaluated: Any) -> GivenPoints | None:
    if evaluated is None:
        return None
    if is_table(points := evaluated):
        return GivenPoints([], None, table=evaluated.copy())
    if isinstance(evaluated, Result):
        points = getattr(evaluated, "evaluated", None)
        points = Population.merge(evaluated.pop, evaluated.opt) if points is None else points
    if not isinstance(points, Population):
        raise ValueError(
            f"evaluated={evaluated!r} is not valid; pass a pandas DataFrame, a Population with X, F"
            " and any G and H, a Result, or None. Points without values go into sampling=."
        )
    if len(points) == 0:
        return None
    values = np.empty(len(points), dtype=object)
    values[:] = [_values_of(point) for point in points]
    stale = np.array([_is_stale(point) for point in points])
    known: dict[str, Any] = {"stale": stale, "names": getattr(evaluated, "names", None)}
    known["is_typed"] = not isinstance(evaluated, Result)
    return replace(_given(points, evaluated), values=values.view(Population), **known)


def _is_stale(point: Individual) -> bool:
    """An output of the problem's own may have that name too."""
    return "stale" not in point.evaluated and bool(point.get("stale"))


def _values_of(point: Individual) -> Individual:
    names = further_keys(point) | set("FGH")
    values = Individual(**{name: copy.copy(point.get(name)) for name in names})
    values.evaluated = names
    return values


def is_given(oracle: Oracle, X: Array) -> Array:
    """Which points have their values from `evaluated=`."""
    rows = oracle.log.find(X)
    given = rows >= 0
    given[given] = oracle.log.trials.origin[rows[given]] == Origin.GIVEN
    return given


def confirmed(oracle: Oracle, noise: Noise, X: Array, Y: Array, doubtful: Array) -> Array:
    """Which points' values may carry a certificate. Given ones that are `doubtful` are evaluated
    again, and any difference is noted as the gateway's `contradiction`."""
    sure = ~doubtful
    sure[doubtful] = ~is_given(oracle, X[doubtful])
    rows = oracle.affordable(np.flatnonzero(~sure))
    if len(rows) and oracle.contradiction is None:
        now, outputs = oracle.evaluate_afresh(X[rows]), oracle.outputs
        same = _agree(oracle, noise, now, Y[rows])
        sure[rows] = same & (outputs.feasible(now) == outputs.feasible(Y[rows]))
        if not same.all():
            gaps = np.nan_to_num(abs(now - Y[rows]), nan=np.inf).max(axis=0)
            column = int(np.where(oracle.added.is_own, gaps, 0).argmax())
            oracle.contradiction = f"{oracle.name_of(column)} differs by {gaps[column]:.3g}"
    return sure


def check_beside(oracle: Oracle, noise: Noise, X: Array, Y: Array) -> None:
    """Test a few of the given points among `X` by a call right beside each, which repeats none.

    Stale values that look better than any true ones would otherwise keep the whole front.
    """
    space, rows = oracle.space, np.flatnonzero(is_given(oracle, X))
    if len(rows) == 0:
        return
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, CHECKED).astype(int))]
    rows = oracle.affordable(rows, 2)
    below, above = space.room(X[rows])
    # A variable stays on its bound, off which there may be a jump.
    beside = space.move(X[rows], ROUNDING * np.sign(above - below) * (below * above > 0))
    doubtful = ~_agree(oracle, noise, oracle.evaluate(oracle.legal(beside)), Y[rows])
    confirmed(oracle, noise, X[rows], Y[rows], doubtful)


def _agree(oracle: Oracle, noise: Noise, now: Array, given: Array) -> Array:
    """An output that is near zero here is judged by its usual size."""
    usual = np.nanmedian(abs(oracle.usable(oracle.log.trials.Y)), axis=0)
    allowed = NEGLIGIBLE * (abs(now) + usual) + noise.gap(now)
    return np.asarray((abs(now - given) <= allowed).all(axis=1))


def withdraw_stale(oracle: Oracle) -> None:
    """Leave only the run's own evaluations in the archive, as the given ones are contradicted."""
    contradiction, oracle.contradiction = oracle.contradiction, None
    trials = oracle.log.trials
    rows = np.flatnonzero((trials.origin == Origin.GIVEN) & (trials.state != TrialState.WITHDRAWN))
    oracle.log.withdraw(rows, STALE)
    oracle.review()
    oracle.report(CONTRADICTED.format(contradiction, len(rows)))
