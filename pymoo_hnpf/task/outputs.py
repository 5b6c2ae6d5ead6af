"""A problem's outputs side by side, Y = [F | G | H], and the checks on their shapes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array
from ..wording import counted

MAX_OBJECTIVES = 30  # This is three times the most that has been tried.
MOST_EQUALITY_SLOPES = 4_000_000  # Their Jacobian takes 32 MB, and a run about 30 times that.
EQUALITY_TOLERANCE = 1e-6  # docs/problems.md promises this for every returned point.
EQUALITY_SHARE = 1e-5  # It also promises this share of the equality's scale, a tenth of the tol.
PYMOO_LEEWAY = 100  # pymoo's own tolerance is this many times ours.
DECLARED_BY = {"F": "n_obj", "G": "n_ieq_constr", "H": "n_eq_constr"}


@dataclass(frozen=True)
class Outputs:
    """Which columns of Y are objectives, inequalities and equalities."""

    n_obj: int
    n_ieq: int
    n_eq: int
    tolerances: tuple[float, ...] = field(default=(), compare=False)  # Each equality has one.

    @classmethod
    def of(cls, problem: Problem) -> "Outputs":
        if not 1 <= problem.n_obj <= MAX_OBJECTIVES:
            raise ValueError(
                f"The problem has n_obj={problem.n_obj}; declare at least 1 objective and at most"
                f" the limit of {MAX_OBJECTIVES}."
            )
        if problem.n_eq_constr * problem.n_var > MOST_EQUALITY_SLOPES:
            raise ValueError(
                f"The problem has {problem.n_eq_constr} equalities in {problem.n_var} variables."
                f" Their product may be at most {MOST_EQUALITY_SLOPES:,}, as each Jacobian comes as"
                " a dense array. Use a coarser mesh, or eliminate some of the variables."
            )
        return cls(problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)

    @property
    def size(self) -> int:
        return self.n_obj + self.n_ieq + self.n_eq

    @property
    def tolerance(self) -> Array:
        """How far each equality may be from zero."""
        return np.array(self.tolerances or [EQUALITY_TOLERANCE] * self.n_eq)

    @property
    def sizes(self) -> dict[str, int]:
        return {"F": self.n_obj, "G": self.n_ieq, "H": self.n_eq}

    def declaration(self, key: str) -> str:
        return f"{DECLARED_BY[key]}={self.sizes[key]}"

    @property
    def counts(self) -> dict[str, int]:
        """Number of columns under each key that the problem must set."""
        return {key: count for key, count in self.sizes.items() if count}

    @property
    def derivative_keys(self) -> list[str]:
        return [f"d{key}" for key in self.counts]

    def split(self, Y: Array) -> tuple[Array, Array, Array]:
        edge = self.n_obj + self.n_ieq
        return Y[:, : self.n_obj], Y[:, self.n_obj : edge], Y[:, edge:]

    def excess(self, Y: Array) -> Array:
        """By how much each constraint misses zero."""
        _, G, H = self.split(Y)
        return np.concatenate([np.maximum(G, 0), abs(H)], axis=1)

    def violation(self, Y: Array) -> Array:
        """By how much each constraint misses its tolerance."""
        allowed = np.concatenate([np.zeros(self.n_ieq), self.tolerance])
        return np.maximum(self.excess(Y) - allowed, 0)

    def total_violation(self, Y: Array) -> Array:
        """pymoo's CV column, which allows equalities more than `feasible` does."""
        allowed = np.concatenate([np.zeros(self.n_ieq), PYMOO_LEEWAY * self.tolerance])
        return np.maximum(self.excess(Y) - allowed, 0).sum(axis=1, keepdims=True)

    def least_infeasible(self, Y: Array) -> Array:
        """The index of that row, in an array that is empty if no row is usable."""
        order = np.argsort(self.violation(Y).sum(axis=1), kind="stable")
        return order[~np.isnan(Y[order, 0])][:1]

    def feasible(self, Y: Array) -> Array:
        F, G, H = self.split(Y)
        feasible = ~np.isnan(F[:, 0])
        if self.n_ieq:
            feasible &= (G <= 0).all(axis=1)
        if self.n_eq:
            feasible &= (abs(H) <= self.tolerance).all(axis=1)
        return feasible

    def check(self, out: dict[str, Any], rows: int | None) -> None:
        """Refuse what `_evaluate` wrote for `rows` points (None: for one, elementwise).

        pymoo reshapes anything of the right size, which scrambles a transposed array in silence.
        """
        for key, count in self.sizes.items():
            value, declared = out.get(key), self.declaration(key)
            if value is None:
                has_failed = key != "F" and rows in (None, 1) and np.isnan(out["F"]).any()
                if count and not has_failed:
                    raise ValueError(_never_set(key, declared))
                continue
            if rows is not None and isinstance(value, list) and value:
                value = np.column_stack(value)
            shape, size = np.shape(value), np.size(value)
            expected = (count,) if rows is None else (rows, count)
            if size == np.prod(expected) and (rows in (None, 1) or count <= 1 or shape[0] == rows):
                continue
            if shape == expected[::-1]:
                raise ValueError(
                    f'out["{key}"] is transposed: shape {shape} for {counted(rows or 0, "point")},'
                    " expected"
                    f" {expected}. Set one row per point, for example with np.column_stack."
                )
            raise ValueError(
                f'out["{key}"] has shape {shape}, but {declared} needs {expected}. Correct'
                f" {DECLARED_BY[key]} or what _evaluate sets."
            )


def tolerances_for(scales: Array) -> tuple[float, ...]:
    """Of equalities whose values have these sizes, or 0 if unknown. Whole decades seldom change."""
    decades = np.floor(np.log10(np.where(scales > 0, EQUALITY_SHARE * scales, 1)))
    return tuple(np.minimum(10.0**decades, EQUALITY_TOLERANCE).tolist())


def _never_set(key: str, declared: str) -> str:
    return (
        f'The problem declares {declared} but its _evaluate never set out["{key}"]. Set it there.'
        " To give all values through ask() and tell(), leave _evaluate out altogether."
    )
