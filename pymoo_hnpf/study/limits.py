"""Reads the limits out of a pymoo termination, so that a run can plan within them."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination

SLOW = 5e-4  # From this many seconds an evaluation, the function takes ten times our own time.
LONG_RUN = 60_000  # A hard problem takes about this many evaluations (docs/method.md).
PATIENCE = 600  # The guide promises a warning if a run may take more than ten minutes.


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
    left = max(0, time_limit(algorithm) - (time.time() - algorithm.start_time))
    return min(budget, algorithm.evaluator.n_eval + left / seconds_per_eval)


def time_limit(algorithm: Any) -> float:
    criteria = _binding(algorithm.termination, TimeBasedTermination)
    return min((t.max_time for t in criteria), default=np.inf)


def share_of_time(algorithm: Any) -> float:
    return (time.time() - algorithm.start_time) / time_limit(algorithm)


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


def warn_if_slow(algorithm: Any, seconds_per_eval: float) -> None:
    seconds = LONG_RUN * seconds_per_eval
    if isinstance(algorithm.termination, UntilDone) and seconds > PATIENCE:
        warnings.warn(
            f"An evaluation takes {seconds_per_eval:.2g} s, and with no termination the run may use"
            f" {LONG_RUN:,} of them, or {seconds / 60:,.0f} minutes. Pass a budget such as"
            ' ("n_eval", N); a few hundred are enough for a front.',
            stacklevel=2,
        )
