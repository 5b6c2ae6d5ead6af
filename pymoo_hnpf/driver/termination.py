"""Reads the limits out of a pymoo termination, so that a run can plan within them."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination

SLOW = 5e-4  # seconds an evaluation, from which on the function decides the run time


class UntilDone(Termination):
    """The default: the algorithm stops by itself, and this reports how far it is."""

    def _update(self, algorithm: Any) -> float:
        return min(algorithm.engine.progress, 0.99)


def evaluation_budget(algorithm: Any, seconds_per_eval: float) -> float:
    """The limit on evaluations, or what a slow function can still do within the limit on time."""
    criteria = _binding(algorithm.termination, MaximumFunctionCallTermination)
    budget = min((t.n_max_evals for t in criteria if t.n_max_evals is not None), default=np.inf)
    if seconds_per_eval < SLOW:
        return budget
    left = max(0, _time_limit(algorithm) - (time.time() - algorithm.start_time))
    return min(budget, algorithm.evaluator.n_eval + left / seconds_per_eval)


def _time_limit(algorithm: Any) -> float:
    criteria = _binding(algorithm.termination, TimeBasedTermination)
    return min((t.max_time for t in criteria), default=np.inf)


def share_of_time(algorithm: Any) -> float:
    return (time.time() - algorithm.start_time) / _time_limit(algorithm)


def share_of_iterations(algorithm: Any) -> float:
    limits = [t.n_max_gen for t in _binding(algorithm.termination, MaximumGenerationTermination)]
    return algorithm.n_gen / min((limit for limit in limits if limit), default=np.inf)


def _binding(termination: Termination, kind: type) -> Iterator[Any]:
    """The criteria of that kind, at any depth, that end the run on their own."""
    if isinstance(termination, kind):
        yield termination
    elif not isinstance(termination, TerminateIfAll):
        for part in getattr(termination, "criteria", getattr(termination, "terminations", ())):
            yield from _binding(part, kind)
