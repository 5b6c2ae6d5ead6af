"""Reads the limits out of a pymoo termination, so that a run can plan within them."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination


class UntilDone(Termination):
    """The default: the algorithm stops by itself, and this reports how far it is."""

    def _update(self, algorithm: Any) -> float:
        return min(algorithm.engine.progress, 0.99)


def evaluation_limit(termination: Termination) -> float:
    limits = [t.n_max_evals for t in _binding(termination, MaximumFunctionCallTermination)]
    return min((limit for limit in limits if limit is not None), default=np.inf)


def share_of_time(algorithm: Any) -> float:
    limits = [t.max_time for t in _binding(algorithm.termination, TimeBasedTermination)]
    return (time.time() - algorithm.start_time) / min(limits, default=np.inf)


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
