"""The search minimises, and takes known constraints and caps for further outputs of the problem.

Its Y is [F | G | known inequalities | F - caps | H | known equalities], with the signs of maximised
objectives turned. Files and results hold the problem's own columns alone, with their own signs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from .outputs import Outputs

if TYPE_CHECKING:
    from .known import KnownConstraints


@dataclass(frozen=True, eq=False)
class Added:
    own: Outputs
    caps: Array  # They have the search's signs, and are infinite for an objective that has none.
    known: "KnownConstraints | None" = None
    maximized: tuple[int, ...] = ()

    @cached_property
    def signs(self) -> Array:
        """-1 for each maximised objective, and 1 for the others."""
        return np.where(np.isin(np.arange(self.own.n_obj), self.maximized), -1.0, 1.0)

    def turned(self, Y: Array) -> Array:
        """From the problem's signs to the search's, or back. The objectives come first."""
        if not self.maximized:
            return Y
        Y = Y.copy()
        Y[:, self.maximized] = 0.0 - Y[:, self.maximized]
        return Y

    def caps_as_given(self) -> dict[str, list[float | None] | None]:
        limits, given = (self.signs * self.caps).tolist(), {}
        for name, sign in ("at_most", 1), ("at_least", -1):
            own = [
                cap if s == sign and abs(cap) < np.inf else None
                for cap, s in zip(limits, self.signs, strict=True)
            ]
            given[name] = own if any(cap is not None for cap in own) else None
        return given

    @cached_property
    def capped(self) -> Array:
        return np.flatnonzero(self.caps < np.inf)

    @cached_property
    def outputs(self) -> Outputs:
        n_ieq, n_eq = (self.known.n_ieq, self.known.n_eq) if self.known else (0, 0)
        own, known = self.own, self.known.tolerances if self.known else ()
        counts = own.n_obj, own.n_ieq + n_ieq + len(self.capped), own.n_eq + n_eq
        return Outputs(*counts, (*own.tolerance.tolist(), *known))

    @cached_property
    def is_own(self) -> Array:
        own, whole = self.own, self.outputs
        counts = own.size - own.n_eq, whole.n_ieq - own.n_ieq, own.n_eq, whole.n_eq - own.n_eq
        return np.repeat([True, False, True, False], counts)

    @cached_property
    def cap_columns(self) -> Array:
        return self.outputs.n_obj + self.outputs.n_ieq - np.arange(len(self.capped), 0, -1)

    @cached_property
    def known_columns(self) -> Array:
        return np.setdiff1d(np.flatnonzero(~self.is_own), self.cap_columns)

    def __bool__(self) -> bool:
        return self.known is not None or len(self.capped) > 0 or len(self.maximized) > 0

    def own_part(self, Y: Array) -> Array:
        return self.turned(Y[:, self.is_own]) if self else Y

    def own_weights(self, weights: Array) -> Array:
        """The weights of the problem's own outputs. A cap's weight goes to its objective."""
        own = weights[:, self.is_own]
        own[:, self.capped] += weights[:, self.cap_columns]
        return self.turned(own)

    def extended(self, X: Array, Y: Array) -> Array:
        """`Y` may lack some of the problem's inequalities, as a model's does."""
        return self.with_known(Y, self.known(X) if self.known else Y[:, :0])

    def with_known(self, Y: Array, C: Array) -> Array:
        """Like `extended`, if the known constraints' values `C` are at hand."""
        Y = self.turned(Y)
        return self._joined(Y, C, Y[:, self.capped] - self.caps[self.capped]) if self else Y

    def extended_slopes(self, X: Array, J: Array, unit: Array | float = 1.0) -> Array:
        """`J` is by all the variables, each in its `unit`."""
        if not self:
            return J
        J, unit = self.turned(J), np.atleast_2d(unit)[:, None]
        C = self.known.slopes(X) * unit if self.known else J[:, :0]
        return self._joined(J, C, J[:, self.capped])

    def _joined(self, own: Array, known: Array, caps: Array) -> Array:
        edge, m = own.shape[1] - self.own.n_eq, self.known.n_ieq if self.known else 0
        return np.concatenate([own[:, :edge], known[:, :m], caps, own[:, edge:], known[:, m:]], 1)

    def breaks_known(self, Y: Array) -> Array:
        if self.known is None:
            return np.zeros(len(Y), dtype=bool)
        broken = self.known.broken(Y[:, self.known_columns], share=1)
        return np.asarray(broken.any(axis=1))

    def feasible(self, Y: Array) -> Array:
        """Which rows keep all the constraints. The caps do not count here."""
        return self.own.feasible(self.own_part(Y)) & ~self.breaks_known(Y)

    def split_multipliers(self, multipliers: Array) -> tuple[Array, Array]:
        """The objectives' weights, which take in those of their caps, and the constraints'."""
        k = self.own.n_obj
        if len(self.capped):
            weights = self.turned(self.own_weights(multipliers))[:, :k]
            total = weights.sum(axis=1, keepdims=True)
            return weights / total, multipliers[:, k:] / total
        return multipliers[:, :k], multipliers[:, k:]
