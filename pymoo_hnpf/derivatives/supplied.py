"""Jacobians that the problem computes itself, as `dF`, `dG` and `dH`.

A function can take another path when it is asked for gradients, as torch does. So the values of
such a call are used only if they were a plain call's at every point that had both. A certificate
that doubts such a *joint* value has it evaluated again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import NEGLIGIBLE, ROUNDING, SINGLE_ROUNDING, Array
from ..evaluation.oracle import Oracle
from ..task import Task
from ..trials import Origin
from .noise import Noise
from .probe import step_length
from .source import NUDGE, Unavailable, Unfaithful, in_widths, inwards


class Incomplete(Unavailable):
    """The problem supplies some of its gradients, but not all."""


@dataclass(frozen=True)
class Supplied:
    oracle: Oracle
    noise: Noise
    spread: Array  # of each output, over a sample
    unasked: bool  # whether a plain call brings the gradients along
    is_exact: bool = False  # whether asking for them has left the values as they are

    @classmethod
    def of(cls, oracle: Oracle, noise: Noise, spread: Array, x: Array) -> "Supplied":
        wanted, problem = oracle.task.added.own.derivative_keys, oracle.runner.problem
        # An elementwise function is not told what is wanted, so a plain call shows all that it has.
        blind = problem.elementwise and type(problem).do is Problem.do
        X = oracle.task.within_known(inwards(oracle.task, x[None], step_length(noise)))
        if oracle.runner.plain_keys is None:
            oracle.evaluate(X)
        unasked = present = [key in (oracle.runner.plain_keys or ()) for key in wanted]
        if not (blind or all(unasked)):
            out = oracle.request(X, wanted, Origin.GRADIENT)[1]
            present = [not (out[key] == np.inf).all() for key in wanted]  # pymoo's filling
        if not any(present):
            raise Unavailable(f'it does not set out["{wanted[0]}"]')
        if not all(present):
            raise Incomplete(f"{wanted[present.index(False)]} is missing")
        return cls(oracle, noise, spread, all(unasked))

    @property
    def name(self) -> str:
        return getattr(self.oracle.runner.problem, "gradient_name", "supplied")

    @property
    def takes_one_call(self) -> bool:
        return self.unasked or self.is_exact

    def evaluate(self, X: Array) -> tuple[Array, Array]:
        """Outputs and Jacobians together, if that `takes_one_call`."""
        more = () if self.unasked else self.oracle.task.added.own.derivative_keys
        Y, out = self.oracle.request(X, more, Origin.LOCAL)
        Y = self.oracle.evidence.usable(Y)
        if not set(self.oracle.task.added.own.derivative_keys) <= set(out):
            return Y, np.full((*Y.shape, len(self.oracle.task.space.free)), np.nan)
        return Y, self._mended(X, Y, self._slopes(X, out))

    def jacobians(self, X: Array, Y: Array) -> tuple[bool, Array]:
        """At usable points whose outputs are `Y`, for one evaluation each. It first says whether
        the values came again to their last digits."""
        values, J = self._request(X)
        agreement = np.where(self.noise.level > 0, SINGLE_ROUNDING, NEGLIGIBLE)
        if not (abs(values - Y) <= agreement * (abs(Y) + self.spread) + self.noise.gap(Y)).all():
            raise Unfaithful("its values change when it is asked for gradients")
        is_same = abs(values - Y) <= ROUNDING * (abs(Y) + self.spread)
        return bool(is_same.all()), self._mended(X, Y, J)

    def _request(self, X: Array) -> tuple[Array, Array]:
        Y, out = self.oracle.request(X, self.oracle.task.added.own.derivative_keys, Origin.GRADIENT)
        return Y, self._slopes(X, out)

    def _slopes(self, X: Array, out: dict[str, Any]) -> Array:
        J = self.oracle.task.added.extended_slopes(X, stacked(self.oracle.task, out))
        return in_widths(self.oracle.task, X, J)

    def _mended(self, X: Array, Y: Array, J: Array) -> Array:
        rows = np.flatnonzero(~np.isfinite(J.sum(axis=(1, 2))) & ~np.isnan(Y[:, 0]))
        if 0 < len(rows) <= self.oracle.budget.remaining:
            task = self.oracle.task
            beside = self._request(task.within_known(inwards(task, X[rows], NUDGE)))[1]
            J[rows] = np.where(np.isfinite(J[rows]), J[rows], beside)
        return J


def stacked(task: Task, out: dict[str, Any]) -> Array:
    """J[point, output, variable] in the problem's units."""
    return np.concatenate([out[key] for key in task.added.own.derivative_keys], axis=1)
