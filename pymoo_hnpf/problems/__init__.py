"""The paper's test problems, with exact fronts that are computed here and never downloaded."""

from typing import Any

from pymoo.core.problem import Problem

from .cases import Case1, Case2, Case3, Case4, Case5, Case6, Case7
from .fair_search import BinomialSampling, FairSearch

__all__ = ["BinomialSampling", "get_problem"]

_PROBLEMS = {
    **{case.__name__.lower(): case for case in (Case1, Case2, Case3, Case4, Case5, Case6, Case7)},
    "fair_search": FairSearch,
}


def get_problem(name: str, **kwargs: Any) -> Problem:
    """ "case1" to "case7", or "fair_search".

    "case5" and "case7" take `n_var`, "case7" also `normalizer`, and "fair_search" `maximize`.
    """
    if str(name).lower() not in _PROBLEMS:
        raise ValueError(f"There is no problem named {name!r}; choose from {list(_PROBLEMS)}.")
    return _PROBLEMS[name.lower()](**kwargs)
