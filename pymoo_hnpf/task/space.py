"""A problem's variables as float columns, with their bounds, kinds and working scale."""

import operator
import pickle
import reprlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from ..arrays import Array, Rng

MAX_VARIABLES = 20_000  # This is twice the most that has been measured (docs/performance.md).
UNBOUNDED_REACH = 10.0  # A variable without bounds is first looked at one decade around its origin.
WIDE = 1e4  # Bounds this far apart may stand in for infinity. exp overflows well within them.
STAND_IN = 1e8  # A unit is lost in the differences' step of so wide a range, so it is not sampled.
# pymoo declares these as plain integer problems, though only permutations are valid.
PERMUTATION_CLASSES = {"TravelingSalesman", "FlowshopScheduling"}


@dataclass(frozen=True, eq=False)
class Space:
    """Points are float rows in the problem's units; a `Choice` is the index of its option.

    `lower` and `upper` are the true bounds. `low` and `high` are a finite box inside them, in
    which points are sampled and whose `width` is each variable's unit of length.
    """

    lower: Array
    upper: Array
    discrete: Array
    unordered: Array
    dtype: type = float
    declared: dict[Any, Any] | None = None  # These are the problem's `vars`, if it has them.
    has_implied_vtype: bool = False  # A sampling or a repair gave the `dtype`.
    overrules_vtype: bool = False
    reach: Any = np.inf  # The working box extends this far from the `origin`.

    @classmethod
    def of(cls, problem: Problem, dtype: type | None = None) -> "Space":
        """`dtype` stands in for the problem's `vtype`."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a pymoo Problem; got {type(problem).__name__}.")
        n_var = _count(problem)
        if (declared := getattr(problem, "vars", None)) is not None:
            return cls.of_vars(declared)
        kind, lower = dtype or _dtype(problem), _bound(problem.xl, n_var, -np.inf, "xl")
        space = cls.of_arrays(lower, _bound(problem.xu, n_var, np.inf, "xu"), kind)
        overrules = dtype is not None and problem.vtype is not None
        return replace(space, has_implied_vtype=dtype is not None, overrules_vtype=overrules)

    @classmethod
    def of_arrays(cls, lower: Array, upper: Array, dtype: type) -> "Space":
        if dtype is bool:
            lower, upper = lower.clip(0, None), upper.clip(None, 1)
        discrete, unordered = np.full((len(lower), 2), [dtype is not float, dtype is bool]).T
        return cls(lower, upper, discrete, unordered, dtype)._checked()

    @classmethod
    def of_vars(cls, declared: dict[Any, Any]) -> "Space":
        columns = np.array([_describe(*item) for item in declared.items()], dtype=float).T
        lower = _bound(columns[0], len(declared), -np.inf, "xl")
        upper = _bound(columns[1], len(declared), np.inf, "xu")
        return cls(lower, upper, columns[2] > 0, columns[3] > 0, float, declared)._checked()

    @cached_property
    def n_var(self) -> int:
        return len(self.lower)

    @cached_property
    def free(self) -> Array:
        """The indices of the continuous variables that their bounds do not pin."""
        return np.flatnonzero(~self.discrete & (self.lower < self.upper))

    @cached_property
    def origin(self) -> Array:
        return np.clip(0.0, self.lower, self.upper)

    @cached_property
    def low(self) -> Array:
        return np.maximum(self.lower, self.origin - self.reach)

    @cached_property
    def high(self) -> Array:
        return np.minimum(self.upper, self.origin + self.reach)

    @cached_property
    def width(self) -> Array:
        return np.where(self.high > self.low, self.high - self.low, 1.0)

    @property
    def n_points(self) -> float:
        """How many points there are; infinite if a variable is continuous."""
        with np.errstate(over="ignore"):
            return np.inf if len(self.free) else float(np.prod(self.upper - self.lower + 1))

    def all_points(self) -> Array:
        counts = (self.upper - self.lower + 1).astype(int)
        strides = np.r_[1, np.cumprod(counts)[:-1]]
        return self.lower + np.arange(int(self.n_points))[:, None] // strides % counts

    def unfocused(self) -> "Space":
        """The same space, with the working box that the bounds alone give."""
        reach = UNBOUNDED_REACH * np.maximum(1, abs(self.origin))
        return replace(self, reach=np.where(np.isinf(self.upper - self.lower), reach, np.inf))

    def sample(self, count: int, rng: Rng) -> Array:
        """Uniform points of the working box; every fourth from all that the bounds may mean."""
        meant = (self.upper - self.lower < STAND_IN) & (self.width < self.upper - self.lower)
        meant = meant & (np.arange(count) % 4 == 3)[:, None] if meant.any() else meant
        low = np.where(meant, self.lower, self.low) - 0.5 * self.discrete
        high = np.where(meant, self.upper, self.high) + 0.5 * self.discrete
        return self.snap(low + (high - low) * rng.random((count, self.n_var)))

    def moderate_sample(self, count: int, rng: Rng) -> Array:
        """Uniform points, but near zero in the variables whose range is very wide."""
        near = self.origin + rng.uniform(-1, 1, (count, self.n_var))
        return self.snap(np.where(self.width < WIDE, self.sample(count, rng), near))

    def latin_hypercube(self, count: int, rng: Rng) -> Array:
        """Points that cover each variable's working range evenly."""
        strata = rng.permuted(np.tile(np.arange(count), (self.n_var, 1)), axis=1).T
        low, high = self.low - 0.5 * self.discrete, self.high + 0.5 * self.discrete
        return self.snap(low + (high - low) * (strata + rng.random(strata.shape)) / max(count, 1))

    def snap(self, X: Array) -> Array:
        """The nearest points that respect the bounds and the discrete kinds."""
        if self.discrete.any():
            X = np.where(self.discrete, np.rint(X), X)
        return np.minimum(np.maximum(X, self.lower), self.upper)

    def unit(self, X: Array) -> Array:
        """Coordinates in which the working box is the unit cube."""
        return (X - self.low) / self.width

    def free_part(self, X: Array) -> Array:
        """The entries along the last axis that belong to continuous, unpinned variables."""
        return X if len(self.free) == self.n_var else X.take(self.free, axis=-1)

    def room(self, X: Array) -> tuple[Array, Array]:
        """Distances of the free variables down and up to their bounds, in widths."""
        below, above = (X - self.lower) / self.width, (self.upper - X) / self.width
        return self.free_part(below), self.free_part(above)

    def move(self, X: Array, step: Array) -> Array:
        """`X` after a step of the free variables, given in widths."""
        if len(self.free) == self.n_var:
            return X + step * self.width
        moved = X.copy()
        moved[:, self.free] += step * self.width[self.free]
        return moved

    def decode(self, X: Array) -> Array:
        """A copy of the points in the form that the problem and its user expect."""
        if self.declared is None:
            return X.astype(self.dtype)
        kinds = self.declared.values()
        each = (zip(self.declared, map(_value, kinds, x), strict=True) for x in X.tolist())
        return np.fromiter(map(dict, each), object)

    def encode(self, X: Any, argument: str = "X") -> Array:
        """Float rows for points in the problem's form; `argument` names them in errors."""
        if self.declared is not None:
            points = [X] if isinstance(X, dict) else list(X)
            return np.array([self._encode_one(x, argument) for x in points]).reshape(-1, self.n_var)
        try:
            rows = np.atleast_2d(np.array(X, dtype=float))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{argument} must hold rows of n_var={self.n_var} numbers.") from error
        if rows.ndim != 2 or rows.shape[1] != self.n_var:
            raise ValueError(
                f"{argument} has shape {np.shape(X)}; pass one row of n_var={self.n_var} values"
                " per point."
            )
        if not np.isfinite(rows).all():
            raise ValueError(f"{argument} holds NaN or infinite values; remove those points.")
        return rows

    def _encode_one(self, x: Any, argument: str) -> list[float]:
        assert self.declared is not None
        if not isinstance(x, dict) or any(name not in x for name in self.declared):
            raise ValueError(
                f"{argument} must hold one dict per point with the keys {list(self.declared)};"
                f" got {x!r}."
            )
        return [_code(name, variable, x[name]) for name, variable in self.declared.items()]

    def _checked(self) -> "Space":
        lower = np.where(self.discrete, np.ceil(self.lower), self.lower)
        upper = np.where(self.discrete, np.floor(self.upper), self.upper)
        if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            j = int(empty.argmax())
            name = j if self.declared is None else repr(list(self.declared)[j])
            raise ValueError(
                f"Variable {name} has no legal value: xl > xu (xl={lower[j]:g}, xu={upper[j]:g})."
                " Swap or widen its bounds."
            )
        return replace(self, lower=lower, upper=upper).unfocused()


def _count(problem: Problem) -> int:
    if not 1 <= problem.n_var <= MAX_VARIABLES:
        raise ValueError(
            f"The problem has n_var={problem.n_var}; declare n_var or vars, with at least 1"
            f" variable and at most the limit of {MAX_VARIABLES:,}."
        )
    return int(problem.n_var)


def _dtype(problem: Problem) -> type:
    lineage = {c.__name__ for c in type(problem).__mro__ if c.__module__.startswith("pymoo.")}
    if lineage & PERMUTATION_CLASSES:
        raise unsupported_kind(f"{problem.name()} takes a permutation")
    try:
        kind = np.dtype(problem.vtype).kind
    except TypeError:
        kind = "O"
    if kind not in "fiub":
        raise unsupported_kind(f"The problem has vtype={problem.vtype!r}")
    return {"f": float, "b": bool}.get(kind, int)


def unsupported_kind(what: str) -> ValueError:
    return ValueError(
        f"{what}, an unsupported kind of variable. HNPF takes real, integer, binary and choice"
        " variables; for a permutation or a custom kind use NSGA2 with matching operators."
    )


def _bound(values: Any, n_var: int, missing: float, name: str) -> Array:
    if values is None:
        return np.full(n_var, missing)
    bound = np.array(values, dtype=float)
    if bound.size == 1 and bound.ndim == 0:
        bound = np.full(n_var, bound)
    if bound.shape != (n_var,):
        raise ValueError(
            f"The bounds {name} have shape {bound.shape} but n_var={n_var}; give one number, or"
            f" an array of length {n_var}."
        )
    return np.where(np.isnan(bound), missing, bound)


def _describe(name: Any, variable: Any) -> tuple[Any, Any, bool, bool]:
    """Lower bound, upper bound, whether discrete, whether unordered."""
    if isinstance(variable, Real | Integer):
        return variable.lb, variable.ub, isinstance(variable, Integer), False
    if isinstance(variable, Binary):
        return 0, 1, True, True
    if not isinstance(variable, Choice):
        raise unsupported_kind(f"Variable {name!r} is a {type(variable).__name__}")
    if variable.options is None or len(variable.options) == 0:
        raise ValueError(f"Variable {name!r} is a Choice with no options; give it at least one.")
    return 0, len(variable.options) - 1, True, True


def _value(variable: Any, code: float) -> Any:
    return variable.options[int(code)] if isinstance(variable, Choice) else variable.vtype(code)


def _code(name: Any, variable: Any, value: Any) -> float:
    if not isinstance(variable, Choice):
        return float(value)
    for same in (operator.is_, _same_state, np.array_equal):
        for index, option in enumerate(variable.options):
            if same(option, value):
                return index
    options = reprlib.repr(list(variable.options))
    raise ValueError(f"Variable {name!r} is {value!r}; use one of {options}.")


def _same_state(a: Any, b: Any) -> bool:
    """Recognises the copies that pymoo's operators and worker pools make of an object."""
    try:
        return type(a) is type(b) and pickle.dumps(a) == pickle.dumps(b)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
