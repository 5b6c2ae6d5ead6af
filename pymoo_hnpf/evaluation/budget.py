"""How many evaluations have been made, and how many may still be."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pymoo.core.evaluator import Evaluator

from ..arrays import Array

# A job beside the search itself, such as the first sample, takes at most this share of the budget.
PREPARATION_SHARE = 0.1


class Budget:
    """The count is that of pymoo's evaluator, which terminations and users read."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.limit = evaluator, np.inf
        # These are the rows that the search has asked for. Unlike `n_eval`, they take in those that
        # the log answered and leave out interrupted batches, so they can steer a run.
        self.spent = 0
        self._n_charged = self.n_eval  # The evaluator also counts what the user evaluates with it.

    @property
    def n_eval(self) -> int:
        return self.evaluator.n_eval

    @property
    def remaining(self) -> float:
        return max(0, self.limit - self.evaluator.n_eval)

    def affordable(self, rows: Array, cost: int = 1) -> Array:
        """As many of the rows as the budget pays for, at that cost each."""
        return rows[: int(min(len(rows), self.remaining / cost))]

    @contextmanager
    def sparing(self, count: int) -> Iterator[None]:
        """Within this block, that many evaluations are kept for what must follow."""
        limit, self.limit = self.limit, self.limit - count
        try:
            yield
        finally:
            self.limit = limit

    def next_counts(self, count: int) -> Array:
        """The count of evaluations after each of that many more."""
        return np.arange(self.n_eval + 1, self.n_eval + count + 1)

    def charge(self, count: int) -> None:
        self.evaluator.n_eval, self._n_charged = self.n_eval + count, self._n_charged + count

    def restart_at(self, n_eval: int) -> None:
        self.evaluator.n_eval = self._n_charged = n_eval

    def refund(self, count: int) -> None:
        """Before told points are charged, take back what the evaluator has counted for them."""
        self.evaluator.n_eval -= int(np.clip(self.n_eval - self._n_charged, 0, count))
