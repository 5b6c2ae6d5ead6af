"""SciPy's constraints on the variables, as columns G ≤ 0 and H = 0 with their slopes."""

import zlib
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from pymoo.core.variable import Choice
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from ..arrays import EPS, SAMPLED_POINTS, Array
from ..checks import require
from ..error_state import as_caller
from ..wording import counted
from .outputs import tolerances_for
from .space import Space

Constraint: TypeAlias = LinearConstraint | NonlinearConstraint
# It balances truncation against rounding in a central difference (Nocedal and Wright, 8.1).
STEP = EPS ** (1 / 3)
# A value may pass its limit by this share of its terms, so that 0.1 + 0.2 is within 0.3.
FORGIVEN = 4 * EPS
# A new point keeps to this share of an equality's tolerance, which leaves room for rounding.
MET = 0.1
FEW_VALUES = 20  # A rule with more values at random points is taken to have a slope.


def checked_constraints(given: Any) -> tuple[Constraint, ...]:
    each = tuple(given) if isinstance(given, list | tuple) else (given,)
    expected = "SciPy's LinearConstraint or NonlinearConstraint, or a list of them"
    require("known_constraints", given, all(isinstance(c, Constraint) for c in each), expected)
    return each


class KnownConstraints:
    """The inequalities come first. A row with two different limits gives two of them."""

    def __init__(self, constraints: Sequence[Constraint], space: Space) -> None:
        self.constraints, self.space, self.parts = constraints, space, list[_Linear | _Nonlinear]()
        limits, titles = [], []
        for i, constraint in enumerate(constraints):
            kind = _Linear if isinstance(constraint, LinearConstraint) else _Nonlinear
            self.parts.append(part := kind(constraint, space, f"known_constraints[{i}]"))
            limits.append(_limits(constraint, part.size, part.title))
            titles += [part.title + f" row {row}" * (part.size > 1) for row in range(part.size)]
        lower, upper = np.concatenate(limits, axis=1)
        is_equality = lower == upper
        above, below = (np.flatnonzero(np.isfinite(A) & ~is_equality) for A in (upper, lower))
        self.rows = np.r_[above, below, np.flatnonzero(is_equality)]
        self.n_ieq, self.n_eq = len(above) + len(below), int(is_equality.sum())
        self.signs = np.repeat([1, -1, 1], [len(above), len(below), self.n_eq])
        self.limits = np.where(self.signs > 0, upper[self.rows], lower[self.rows])
        self.titles = [titles[row] for row in self.rows]
        self.is_linear = all(isinstance(part, _Linear) for part in self.parts)
        has_slope = [not part.is_stepwise for part in self.parts for _ in range(part.size)]
        self.has_slope = np.array(has_slope, dtype=bool)[self.rows]
        anywhere = space.sample(SAMPLED_POINTS if self.n_eq else 0, np.random.default_rng(0))
        scales = abs(self(anywhere)[:, self.n_ieq :]).max(axis=0, initial=0)
        self.tolerances = tolerances_for(scales)

    def __call__(self, X: Array) -> Array:
        """A value that is NaN counts as a violation by one."""
        each = zip(*(part(X) for part in self.parts), strict=True)
        values, terms = (np.concatenate(blocks, axis=1)[:, self.rows] for blocks in each)
        C, rounding = self.signs * (values - self.limits), FORGIVEN * (terms + abs(self.limits))
        C[(abs(C) <= rounding) & np.isfinite(C)] = 0
        return np.nan_to_num(C, nan=1, posinf=1, neginf=-1)

    def fingerprint(self, front: Array) -> str:
        """A study notices changed constraints by their values at these points and others."""
        fixed = self.space.unfocused().sample(SAMPLED_POINTS, np.random.default_rng(0))
        X = np.concatenate([self.space.snap(front), fixed])
        return f"{self.n_ieq} {self.n_eq} {zlib.crc32(self(X).astype('<f4').tobytes()):08x}"

    def slopes(self, X: Array) -> Array:
        """[point, column, variable], in the variables' own units."""
        J = np.concatenate([part.slopes(X) for part in self.parts], axis=1)
        return np.nan_to_num(J[:, self.rows] * self.signs[:, None], posinf=0, neginf=0)

    def broken(self, C: Array, share: float = MET) -> Array:
        tolerance = share * np.array(self.tolerances)
        return np.column_stack([C[:, : self.n_ieq] > 0, abs(C[:, self.n_ieq :]) > tolerance])

    def hold(self, X: Array) -> Array:
        return np.asarray(~self.broken(self(X)).any(axis=1))

    def bar(self, X: Array) -> Array:
        """The points at which the problem must not be called. A difference needs to leave an
        equality, so only the inequalities count."""
        return np.asarray((self(X)[:, : self.n_ieq] > 0).any(axis=1))


def _limits(constraint: Constraint, size: int, title: str) -> Array:
    try:
        limits = np.array([np.broadcast_to(A, size) for A in (constraint.lb, constraint.ub)], float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{title} has {counted(size, 'value')}, and lb or ub has another shape."
            " Give each one number, or"
            " one for each value."
        ) from None
    lower, upper = limits
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"No point keeps {title}, with lb={lower} and ub={upper}. Correct those.")
    return limits


class _Linear:
    """A `Choice` among numbers counts with the number."""

    is_stepwise = False

    def __init__(self, constraint: LinearConstraint, space: Space, title: str) -> None:
        A = constraint.A
        self.A = np.array(A.toarray() if issparse(A) else A, dtype=float, ndmin=2)
        self.title, self.size, self.options = title, len(self.A), dict[int, Array]()
        if self.A.shape[1] != space.n_var or not np.isfinite(self.A).all():
            raise ValueError(
                f"{title} has a matrix of shape {self.A.shape}; give it a column of finite numbers"
                f" for each variable, {space.n_var} in all."
            )
        for j, (name, variable) in enumerate((space.declared or {}).items()):
            if isinstance(variable, Choice) and self.A[:, j].any():
                if not all(isinstance(option, Real) for option in variable.options):
                    raise ValueError(
                        f"{title} has a coefficient for {name!r}, whose options are not numbers."
                        " Make it 0, or use a NonlinearConstraint."
                    )
                self.options[j] = np.array(variable.options, dtype=float)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The values, and the sizes of their terms."""
        X = X.copy()
        for j, options in self.options.items():
            X[:, j] = options[X[:, j].astype(int)]
        return X @ self.A.T, abs(X) @ abs(self.A).T

    def slopes(self, X: Array) -> Array:
        return np.broadcast_to(self.A, (len(X), *self.A.shape))


class _Nonlinear:
    """Its function gets one point in the problem's form, and always within the bounds."""

    def __init__(self, constraint: NonlinearConstraint, space: Space, title: str) -> None:
        self.constraint, self.space, self.title = constraint, space, title
        centre = space.snap((space.low + space.width / 2)[None])
        self.size = self._each(constraint.fun, centre).size
        # A count or a list of allowed settings has few values, which are whole or recur.
        values = self(space.sample(SAMPLED_POINTS, np.random.default_rng(0)))[0]
        levels, counts = np.unique(values, return_counts=True)
        is_few = len(levels) <= FEW_VALUES and ((levels == levels.round()) | (counts > 1)).all()
        self.is_stepwise = bool(is_few and not callable(constraint.jac))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        values = self._each(self.constraint.fun, X).reshape(len(X), self.size)
        return values, abs(values)

    def slopes(self, X: Array) -> Array:
        space, jac = self.space, self.constraint.jac
        if callable(jac) and not space.takes_dicts:
            return self._each(jac, X).reshape(len(X), self.size, space.n_var)
        J = np.zeros((len(X), self.size, space.n_var))
        lengths = np.where(space.discrete, space.step, STEP * space.widths_at(X))
        for j in np.flatnonzero(
            ~space.coded & (space.lower < space.upper) & (not self.is_stepwise)
        ):
            step = lengths * (np.arange(space.n_var) == j)
            ahead, behind = space.snap(X + step), space.snap(X - step)
            J[:, :, j] = (self(ahead)[0] - self(behind)[0]) / (ahead - behind)[:, [j]]
        return J

    def _each(self, function: Any, X: Array) -> Array:
        try:
            with as_caller():
                values = [function(x) for x in self.space.decode(self.space.snap(X))]
            return np.array([A.toarray() if issparse(A) else A for A in values], dtype=float)
        except Exception as error:
            form = "a dict of the variables" if self.space.takes_dicts else "an array"
            error.add_note(f"This came from {self.title}. It gets {form}, and must give numbers.")
            raise
