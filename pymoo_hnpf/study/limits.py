"""Reads the limits out of a pymoo termination, so that a run can plan within them."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination

from ..surrogate.model import MOST_VARIABLES

SLOW = 5e-4  # From this many seconds an evaluation, the function takes ten times our own time.
LONG_RUN = 60_000  # A hard problem takes about this many evaluations (docs/method.md).
PATIENCE = 600  # The guide promises a warning if a run may take more than ten minutes.
# These budgets give a rough front, as docs/guide.md has them.
LEAST_FOR_MODEL = 200
MODEL_PER_VARIABLE = 10
WITH_GRADIENTS = 1000
DIFFERENCES_PER_VARIABLE = 300


class UntilDone(Termination):
    """The default: the algorithm stops by itself, and this reports how far it is."""

    def _update(self, algorithm: Any) -> float:
        return min(algorithm.study.engine.progress, 0.99)


@dataclass
class Limits:
    """They are read anew each time, as the user may give the algorithm another termination."""

    algorithm: Any
    has_model: bool = False
    seconds_per_eval: float = 0.0  # It is 0 until an evaluation has been timed.
    n_eval_at_start: int = 0

    @property
    def are_reached(self) -> bool:
        return bool(self.algorithm.termination.has_terminated())

    @property
    def most_evaluations(self) -> float:
        criteria = _binding(self.algorithm.termination, MaximumFunctionCallTermination)
        return min((t.n_max_evals for t in criteria if t.n_max_evals is not None), default=np.inf)

    @property
    def most_seconds(self) -> float:
        criteria = _binding(self.algorithm.termination, TimeBasedTermination)
        return min((t.max_time for t in criteria), default=np.inf)

    @property
    def elapsed(self) -> float:
        return time.time() - self.algorithm.start_time

    @property
    def budget(self) -> float:
        """The limit on evaluations, or what a slow function can still do within that on time."""
        if self.seconds_per_eval < SLOW:
            return self.most_evaluations
        left = max(0, self.most_seconds - self.elapsed) / self.seconds_per_eval
        return min(self.most_evaluations, self.algorithm.evaluator.n_eval + left)

    @property
    def share_of_time(self) -> float:
        return self.elapsed / self.most_seconds

    @property
    def share_of_rounds(self) -> float:
        criteria = _binding(self.algorithm.termination, MaximumGenerationTermination)
        most = min((t.n_max_gen for t in criteria if t.n_max_gen), default=np.inf)
        return self.algorithm.n_gen / most

    @property
    def mean_seconds_per_eval(self) -> float:
        return self.elapsed / max(1, self.algorithm.evaluator.n_eval - self.n_eval_at_start)

    def set_pace(self, seconds_per_eval: float) -> None:
        if not self.seconds_per_eval:
            self.warn_if_slow(seconds_per_eval)
        self.seconds_per_eval = seconds_per_eval

    def warn_if_slow(self, seconds_per_eval: float) -> None:
        seconds = LONG_RUN * seconds_per_eval
        if isinstance(self.algorithm.termination, UntilDone) and seconds > PATIENCE:
            warnings.warn(
                f"An evaluation takes {seconds_per_eval:.2g} s, and with no termination the run may"
                f" use {LONG_RUN:,} of them, or {seconds / 60:,.0f} minutes. Pass a budget such as"
                f' ("n_eval", N). {self._enough()}',
                stacklevel=2,
            )

    def _enough(self) -> str:
        n_var = self.algorithm.study.oracle.task.space.n_var
        if self.has_model and n_var <= MOST_VARIABLES:
            return f"About {max(LEAST_FOR_MODEL, MODEL_PER_VARIABLE * n_var):,} give a rough front."
        return (
            f"A rough front takes about {WITH_GRADIENTS:,} with exact gradients, and about"
            f" {DIFFERENCES_PER_VARIABLE * n_var + WITH_GRADIENTS:,} without."
        )


def _binding(termination: Termination, kind: type) -> Iterator[Any]:
    """The criteria of that kind, at any depth, that end the run on their own."""
    if isinstance(termination, kind):
        yield termination
    elif not isinstance(termination, TerminateIfAll):
        for part in getattr(termination, "criteria", getattr(termination, "terminations", ())):
            yield from _binding(part, kind)
