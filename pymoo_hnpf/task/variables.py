"""Reads pymoo's declarations of variables, and turns their values into codes and back."""

import operator
import pickle
import reprlib
from numbers import Real as Number
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from ..arrays import Array

MAX_VARIABLES = 20_000  # This is twice the most that has been tried.
# pymoo declares these as plain integer problems, though only permutations are valid.
PERMUTATION_CLASSES = {"TravelingSalesman", "FlowshopScheduling"}


def is_architecture(problem: Problem) -> bool:
    """SBArchOpt's problems have `vars`, and yet take a matrix, which they correct."""
    has_vars = getattr(problem, "vars", None) is not None
    return has_vars and isinstance(problem.xl, np.ndarray) and hasattr(problem, "get_repair")


def numbers_of(variable: Any) -> Array | None:
    """The options of a `Choice`, if they are all finite numbers."""
    options = variable.options if isinstance(variable, Choice) else [None]
    if not all(isinstance(own, Number) and not isinstance(own, bool) for own in options):
        return None
    return numbers if np.isfinite(numbers := np.array(options, dtype=float)).all() else None


def values_of(variable: Any, codes: Array) -> list[Any]:
    if isinstance(variable, Choice):
        return [variable.options[code] for code in codes.astype(int).tolist()]
    return list(map(variable.vtype, codes.tolist()))


def count_of(problem: Problem) -> int:
    if not 1 <= problem.n_var <= MAX_VARIABLES:
        raise ValueError(
            f"The problem has n_var={problem.n_var}; declare n_var or vars, with at least 1"
            f" variable and at most the limit of {MAX_VARIABLES:,}."
        )
    return int(problem.n_var)


def dtype_of(problem: Problem) -> type:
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


def checked_bound(values: Any, n_var: int, missing: float, name: str) -> Array:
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


def described(name: Any, variable: Any) -> tuple[Any, Any, bool, bool]:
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


def code_of(name: Any, variable: Any, value: Any) -> float:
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
