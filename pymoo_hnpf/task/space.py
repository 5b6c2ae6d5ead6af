"""A problem's variables as float columns, with their bounds, kinds and working scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice

from ..arrays import NEGLIGIBLE, Array, Rng
from . import variables
from .axes import Axis, Grid, Levels, Logarithm
from .variables import checked_bound

UNBOUNDED_REACH = 10.0  # A variable without bounds is first looked at one decade around its origin.
WIDE = 1e4  # Bounds this far apart may stand in for infinity. exp overflows well within them.
STAND_IN = 1e8  # A unit is lost in the differences' step of so wide a range, so it is not sampled.
# Over this ratio of its bounds, a uniform sample of 100 seldom has a point in the lowest decade.
MANY_DECADES = 1e3
LISTABLE = 20_000  # A discrete space of this many points is listed within milliseconds.


class Condition(NamedTuple):
    """The `child` is active if each parent is, and has one of its values. Otherwise it rests."""

    child: int
    parents: dict[int, list[float]]
    resting: float


@dataclass(frozen=True, eq=False)
class Space:
    """Points are float rows in the problem's units; a `Choice` is the index of its option.

    `lower` and `upper` are the true bounds. `low` and `high` are a finite box inside them, in
    which points are sampled and whose `width` is each variable's unit of length. A variable that
    has an axis is measured and moved in the positions of that.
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
    is_architecture: bool = False  # It has `vars`, and yet its points are the rows of a matrix.
    # A study keeps the codes of all options that it has had. These are the problem's, in its order.
    offered: Mapping[int, list[int]] = field(default_factory=dict)
    grids: Mapping[int, Grid] = field(default_factory=dict)
    logarithmic: tuple[int, ...] = ()
    conditions: tuple[Condition, ...] = ()  # A parent's own condition comes before its child's.
    is_listed: bool = False  # Only candidates may be evaluated, so no variable is free to move.

    @classmethod
    def of(cls, problem: Problem, dtype: type | None = None) -> "Space":
        """`dtype` stands in for the problem's `vtype`."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a pymoo Problem; got {type(problem).__name__}.")
        n_var = variables.count_of(problem)
        if (declared := getattr(problem, "vars", None)) is not None:
            return cls.of_vars(declared, variables.is_architecture(problem))
        kind = dtype or variables.dtype_of(problem)
        lower = checked_bound(problem.xl, n_var, -np.inf, "xl")
        space = cls.of_arrays(lower, checked_bound(problem.xu, n_var, np.inf, "xu"), kind)
        overrules = dtype is not None and problem.vtype is not None
        return replace(space, has_implied_vtype=dtype is not None, overrules_vtype=overrules)

    @classmethod
    def of_arrays(cls, lower: Array, upper: Array, dtype: type) -> "Space":
        if dtype is bool:
            lower, upper = lower.clip(0, None), upper.clip(None, 1)
        discrete, unordered = np.full((len(lower), 2), [dtype is not float, dtype is bool]).T
        return cls(lower, upper, discrete, unordered, dtype)._checked()

    @classmethod
    def of_vars(cls, declared: dict[Any, Any], is_architecture: bool = False) -> "Space":
        """A `Choice` among numbers has their order, unless they only number its categories."""
        columns = np.array([variables.described(*item) for item in declared.items()], dtype=float).T
        lower = checked_bound(columns[0], len(declared), -np.inf, "xl")
        upper = checked_bound(columns[1], len(declared), np.inf, "xu")
        is_numeric = np.array([variables.numbers_of(own) is not None for own in declared.values()])
        unordered = (columns[3] > 0) & ~(is_numeric & (upper > 1) & (not is_architecture))
        space = cls(lower, upper, columns[2] > 0, unordered, float, declared)
        return replace(space, is_architecture=is_architecture)._checked()

    @cached_property
    def n_var(self) -> int:
        return len(self.lower)

    @cached_property
    def free(self) -> Array:
        """The indices of the continuous variables that their bounds do not pin."""
        return np.flatnonzero(~self.discrete & (self.lower < self.upper) & (not self.is_listed))

    @cached_property
    def choices(self) -> dict[int, Any]:
        each = enumerate((self.declared or {}).values())
        return {j: variable for j, variable in each if isinstance(variable, Choice)}

    @cached_property
    def coded(self) -> Array:
        """The variables whose numbers only stand for their values."""
        return self.unordered | np.isin(np.arange(self.n_var), list(self.choices))

    @cached_property
    def whole(self) -> Array:
        """The variables whose numbers can have no fraction."""
        return self.discrete & ~np.isin(np.arange(self.n_var), list(self.grids))

    @cached_property
    def step(self) -> Array:
        """From one value of each variable to the next; 0 for a continuous one."""
        step = 1.0 * self.discrete
        step[list(self.grids)] = [grid.step for grid in self.grids.values()]
        return step

    @cached_property
    def axes(self) -> dict[int, Axis]:
        axes: dict[int, Axis] = dict(self.grids)
        for j in self.logarithmic:
            whole = Grid(0.0, 1.0) if self.discrete[j] else None
            axes[j] = Logarithm(self.lower[j], self.grids.get(j, whole))
        for j, choice in self.choices.items():
            codes = np.arange(len(choice.options))
            numbers = None if self.unordered[j] else variables.numbers_of(choice)
            levels = Levels.of(np.array(self.offered.get(j, codes)), len(codes), numbers)
            axes |= {} if np.array_equal(levels.codes, codes) else {j: levels}
        return axes

    @cached_property
    def even(self) -> "Space":
        """The space of the positions, which has neither axes nor conditions."""
        if not (self.axes or self.conditions):
            return self
        bounds, discrete = self.position(np.array([self.lower, self.upper])), self.discrete.copy()
        for j, axis in self.axes.items():
            discrete[j] = not isinstance(axis, Logarithm)
            bounds[:, j] = (0, len(axis.codes) - 1) if isinstance(axis, Levels) else bounds[:, j]
        lower, upper = np.where(discrete, np.rint(bounds), bounds)
        reach = np.where(np.isin(np.arange(self.n_var), list(self.axes)), np.inf, self.reach)
        return Space(lower, upper, discrete, self.unordered, reach=reach, is_listed=self.is_listed)

    @cached_property
    def linear(self) -> "Space":
        """The same without logarithms, so that each discrete variable has whole positions."""
        return replace(self, logarithmic=()) if self.logarithmic else self

    def position(self, X: Array) -> Array:
        P = X.copy() if self.axes else X
        for j, axis in self.axes.items():
            P[..., j] = axis.position(X[..., j])
        return P

    def at(self, P: Array) -> Array:
        """The points at these positions. Only the variables with an axis are made legal."""
        X = P.copy() if self.axes else P
        for j, axis in self.axes.items():
            low, high = self.even.lower[j], self.even.upper[j]
            X[:, j] = axis.value(P[:, j].clip(low, high)).clip(self.lower[j], self.upper[j])
        return X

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

    def widths_at(self, X: Array) -> Array:
        """What a width comes to at these points. On a logarithmic axis it grows with the value."""
        if not (columns := list(self.logarithmic)):
            return self.width
        widths = np.broadcast_to(self.width, X.shape).copy()
        widths[:, columns] = np.exp(self.position(X)[:, columns]) * self.even.width[columns]
        return widths

    @cached_property
    def n_points(self) -> float:
        """How many points there are; infinite if a variable is continuous. Of a large space with
        conditions, it is an upper limit."""
        even = self.linear.even
        if (~even.discrete & (even.lower < even.upper)).any():
            return np.inf
        with np.errstate(over="ignore"):
            count = float(np.prod(even.upper - even.lower + 1))
        return len(self.all_points()) if self.conditions and count <= LISTABLE else count

    def all_points(self) -> Array:
        even = self.linear.even
        counts = (even.upper - even.lower + 1).astype(int)
        strides = np.r_[1, np.cumprod(counts)[:-1]]
        X = self.linear.at(even.lower + np.arange(counts.prod())[:, None] // strides % counts)
        return np.unique(self.at_rest(X), axis=0) if self.conditions else X

    def unfocused(self) -> "Space":
        """The same space, with the working box that the bounds alone give."""
        reach = UNBOUNDED_REACH * np.maximum(1, abs(self.origin))
        return replace(self, reach=np.where(np.isinf(self.upper - self.lower), reach, np.inf))

    def sample(self, count: int, rng: Rng) -> Array:
        """Uniform points of the working box; every fourth from all that the bounds may mean."""
        even = self.even
        meant = (even.upper - even.lower < STAND_IN) & (even.width < even.upper - even.lower)
        meant = meant & (np.arange(count) % 4 == 3)[:, None] if meant.any() else meant
        box = np.where(meant, even.lower, even.low), np.where(meant, even.upper, even.high)
        return self._placed(rng.random((count, self.n_var)), *box, rng)

    def moderate_sample(self, count: int, rng: Rng) -> Array:
        """Uniform points, but near zero in the variables whose range is very wide."""
        near = self.origin + rng.uniform(-1, 1, (count, self.n_var))
        is_narrow = (self.width < WIDE) | np.isin(np.arange(self.n_var), list(self.axes))
        return self.snap(np.where(is_narrow, self.sample(count, rng), near))

    def latin_hypercube(self, count: int, rng: Rng) -> Array:
        """Points that cover each variable's working range evenly. The strata of a discrete one
        share an offset, so that none of its values comes twice before all have come once."""
        strata = rng.permuted(np.tile(np.arange(count), (self.n_var, 1)), axis=1).T
        offsets = rng.random(strata.shape)
        shares = (strata + np.where(self.even.discrete, offsets[:1], offsets)) / max(count, 1)
        return self._placed(shares, self.even.low, self.even.high, rng)

    @cached_property
    def many_decades(self) -> Array:
        """The variables with such a positive range that have no logarithm. A negligible lower
        bound, such as 1e-30, only says that a variable is positive."""
        is_wide = (self.high > MANY_DECADES * self.low) & (
            self.low > NEGLIGIBLE**2 * abs(self.high)
        )
        return np.setdiff1d(np.flatnonzero(is_wide), self.logarithmic).astype(int)

    def _placed(self, shares: Array, low: Array, high: Array, rng: Rng) -> Array:
        """Half the points take a positive range of many decades by its logarithm."""
        even = self.even
        low, high = low - 0.5 * even.discrete, high + 0.5 * even.discrete
        X = self.at(low + (high - low) * shares)
        if len(columns := self.many_decades):
            cells = np.ix_(rng.permutation(len(X))[::2], columns)
            X[cells] = self.low[columns] * (self.high[columns] / self.low[columns]) ** shares[cells]
        return self.snap(X)

    def snap(self, X: Array) -> Array:
        """The nearest points that respect the bounds, the discrete kinds and the conditions."""
        rounded = np.where(self.discrete, np.rint(X), X) if self.discrete.any() else X
        inside = np.minimum(np.maximum(rounded, self.lower), self.upper)
        for j, axis in self.axes.items():
            inside[:, j] = axis.snap(X[:, j].clip(self.lower[j], self.upper[j]))
        return self.at_rest(inside)

    def active(self, X: Array) -> Array:
        is_active = np.ones(X.shape, dtype=bool)
        for child, parents, _ in self.conditions:
            for j, values in parents.items():
                is_active[:, child] &= is_active[:, j] & np.isin(X[:, j], values)
        return is_active

    def at_rest(self, X: Array) -> Array:
        """With one value for each inactive variable, so that it makes no new design."""
        if not self.conditions:
            return X
        resting = np.zeros(self.n_var)
        for child, _, value in self.conditions:
            resting[child] = value
        return np.where(self.active(X), X, resting)

    def pinned(self, values: Mapping[int, float]) -> "Space":
        """With these variables at one value each."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[list(values)] = upper[list(values)] = list(values.values())
        offered = {j: [int(value)] for j, value in values.items() if j in self.choices}
        return replace(self, lower=lower, upper=upper, offered={**self.offered, **offered})

    def unit(self, X: Array) -> Array:
        """Coordinates in which the working box is the unit cube."""
        return (self.position(X) - self.even.low) / self.even.width

    def from_unit(self, U: Array) -> Array:
        return self.at(self.even.low + self.even.width * U)

    def free_part(self, X: Array) -> Array:
        """The entries along the last axis that belong to continuous, unpinned variables."""
        return X if len(self.free) == self.n_var else X.take(self.free, axis=-1)

    def room(self, X: Array) -> tuple[Array, Array]:
        """Distances of the free variables down and up to their bounds, in widths."""
        P, even = self.position(X), self.even
        below, above = (P - even.lower) / even.width, (even.upper - P) / even.width
        return self.free_part(below), self.free_part(above)

    def way(self, start: Array, end: Array) -> Array:
        """The step of the free variables between two points, in widths."""
        return self.free_part((self.position(end) - self.position(start)) / self.even.width)

    def move(self, X: Array, step: Array) -> Array:
        """`X` after a step of the free variables, given in widths."""
        if len(self.free) == self.n_var and not self.logarithmic:
            return X + step * self.width
        shift = np.zeros(X.shape)
        shift[:, self.free] = step
        return self.shifted(X, shift * self.even.width)

    def shifted(self, X: Array, shift: Array) -> Array:
        """`X` after that change of the positions of its continuous variables."""
        moved, columns = X + shift, list(self.logarithmic)
        moved[:, columns] = X[:, columns] * np.exp(shift[:, columns].clip(-700, 700))
        return moved

    @property
    def takes_dicts(self) -> bool:
        return self.declared is not None and not self.is_architecture

    def columns(self, X: Array) -> list[Any]:
        """Each variable's values as the problem gets them."""
        if self.declared is None or not self.takes_dicts:
            return list(X.astype(self.dtype).T)
        return list(map(variables.values_of, self.declared.values(), X.T))

    def cells(self, x: Array) -> list[Any]:
        """The same for one point, as Python's own numbers."""
        (point,) = self.decode(x[None])
        return list(point.values() if self.takes_dicts else point.tolist())

    def decode(self, X: Array) -> Array:
        """A copy of the points in the form that the problem and its user expect."""
        if self.declared is None or not self.takes_dicts:
            return X.astype(self.dtype)
        rows = zip(*self.columns(X), strict=True)
        return np.fromiter((dict(zip(self.declared, row, strict=True)) for row in rows), object)

    def encode(self, X: Any, argument: str = "X") -> Array:
        """Float rows for points in the problem's form; `argument` names them in errors."""
        if self.takes_dicts:
            points = [X] if isinstance(X, dict) else list(X)
            rows = np.array([self._encode_one(x, argument) for x in points]).reshape(-1, self.n_var)
        else:
            try:
                rows = np.atleast_2d(np.array(X, dtype=float))
            except (TypeError, ValueError) as error:
                expected = f"rows of n_var={self.n_var} numbers"
                raise ValueError(f"{argument} must hold {expected}.") from error
        if rows.ndim != 2 or rows.shape[1] != self.n_var:
            raise ValueError(
                f"{argument} has shape {np.shape(X)}; pass one row of n_var={self.n_var} values"
                " per point."
            )
        if not np.isfinite(rows := self.at_rest(rows)).all():
            raise ValueError(f"{argument} holds NaN or infinite values; remove those points.")
        return rows

    def _encode_one(self, x: Any, argument: str) -> list[float]:
        """An inactive variable may be left out."""
        assert self.declared is not None
        optional = [list(self.declared)[own.child] for own in self.conditions]
        if not isinstance(x, dict) or any(
            name not in x for name in self.declared.keys() - optional
        ):
            raise ValueError(
                f"{argument} must hold one dict per point with the keys {list(self.declared)};"
                f" got {x!r}."
            )
        each = self.declared.items()
        return [
            variables.code_of(name, own, x[name]) if name in x else np.nan for name, own in each
        ]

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
