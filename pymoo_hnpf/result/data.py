"""Everything that a result says, as plain data, and the pymoo fields that follow from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.population import Population

from ..arrays import SAMPLED_POINTS, Array
from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier
from ..derivatives.selection import NO_GRADIENT
from ..evaluation.oracle import Oracle
from ..evaluation.populations import make_population
from ..front.point_sets import PointSets
from ..task.names import Names
from ..task.outputs import Outputs
from ..task.space import Space
from ..trials.history import STALE_ORDER, History
from ..trials.log import Further, keys_of


@dataclass(frozen=True)
class ResultData:
    """`sets` holds the points to return, which may be none. Y has the problem's own outputs."""

    space: Space
    outputs: Outputs
    sets: PointSets
    classifier: Classifier | FrontMap | None
    gradient: str
    message: str
    tol: float
    history: History
    names: Names
    caps: Array  # infinite for an objective that has none
    had_known_constraints: bool = False

    @classmethod
    def of(
        cls,
        oracle: Oracle,
        sets: PointSets,
        classifier: Any,
        gradient: str,
        message: str,
        tol: float,
    ) -> "ResultData":
        added, (X, Y) = oracle.added, sets.sample
        sets = replace(sets, Y=added.own_part(sets.Y), sample=(X, added.own_part(Y)))
        sets.verdicts = sets.verdicts.for_the_problem(added)
        run = gradient, message, tol, History.of(oracle), oracle.names, added.caps
        return cls(oracle.space, added.own, sets, classifier, *run, added.known is not None)

    def is_eligible(self, rows: Array) -> Array:
        """Which of the history's trials are feasible, and were not kept from the search."""
        trials = self.history.trials[rows]
        is_remarked = np.isin(trials.id, list(self.history.reasons))
        return self.outputs.feasible(trials.Y) & np.isfinite(trials.Y).all(axis=1) & ~is_remarked

    @property
    def is_within_caps(self) -> bool:
        return bool((self.sets.Y[:, : self.outputs.n_obj] <= self.caps).all())

    @property
    def noisy(self) -> bool:
        return self.gradient == NO_GRADIENT

    def further_of_points(self) -> list[Further | None]:
        """Those of each returned point's first usable evaluation."""
        sets, rows, own, found = (
            self.sets,
            self.history.evaluations,
            self.history.further_listed,
            {},
        )
        if own:
            order = np.argsort(np.isnan(rows.Y[:, 0]), kind="stable")[::-1]
            found = dict(zip(keys_of(rows.X[order]), order.tolist(), strict=True))
        return [own[found[key]] if key in found else None for key in keys_of(sets.X)]

    def points(self) -> Population:
        points = self.sets.X, self.sets.Y, self.sets.verdicts.columns(), self.further_of_points()
        return make_population(self.space, self.outputs, *points)

    def evaluated(self) -> Population:
        """The evaluations, and any returned point that they no longer hold."""
        rows, sets, further = self.history.evaluations, self.sets, self.history.further_listed
        known = set(keys_of(rows.X))
        lost = [i for i, key in enumerate(keys_of(sets.X)) if key not in known and not self.noisy]
        X, Y = np.concatenate([rows.X, sets.X[lost]]), np.concatenate([rows.Y, sets.Y[lost]])
        stale = np.r_[rows.order == STALE_ORDER, np.zeros(len(lost), dtype=bool)]
        columns = {"stale": stale} if stale.any() else {}
        further = [*further, *[None] * (len(X) - len(further))]
        # A failed trial has no further outputs, and a column with gaps cannot be made an array.
        usual = {key: np.asarray(A) for key, A in next(filter(None, further), {}).items()}
        blank = {key: np.full(A.shape, np.nan)[()] for key, A in usual.items() if A.dtype == float}
        for row in np.flatnonzero(np.isnan(Y[:, 0])):
            further[row] = further[row] or blank
        with np.errstate(invalid="ignore"):
            return make_population(self.space, self.outputs, X, Y, columns, further)

    def fields(self) -> dict[str, Any]:
        sets, outputs, decode = self.sets, self.outputs, self.space.decode
        sample_X, sample_Y = sets.sample
        shown = outputs.feasible(sample_Y)
        fields = {
            "success": bool(outputs.feasible(sets.Y).any()) and self.is_within_caps,
            "names": {k: n for k, n in zip(self.names.keys, self.names.given, strict=True) if n},
            "message": self.message,
            "gradient": self.gradient,
            "classifier": self.classifier,
            "weak_X": decode(sets.weak[0]),
            "weak_F": sets.weak[1].copy(),
            "sample_X": decode(sample_X[shown]),
            "sample_F": sample_Y[shown, : outputs.n_obj],
        }
        if len(sets.X) == 0:
            return fields
        points = dict(zip("FGH", outputs.split(sets.Y), strict=True))
        points |= {"X": decode(sets.X), "CV": outputs.total_violation(sets.Y)}
        points |= sets.verdicts.columns()
        single = outputs.n_obj == len(sets.X) == 1  # pymoo then drops the first axis
        return fields | {
            name: np.array(A)[0] if single else np.array(A) for name, A in points.items()
        }


def binding(data: ResultData) -> Array:
    """[point, constraint]: whether it is at its limit, within `tol` of its typical size."""
    k, trials = data.outputs.n_obj, data.history.trials
    known = np.concatenate(
        [trials.Y[np.isfinite(trials.Y).all(axis=1)][:SAMPLED_POINTS], data.sets.Y]
    )
    if len(known) == 0:
        return np.zeros(data.sets.Y[:, k:].shape, dtype=bool)
    binds = abs(data.sets.Y[:, k:]) <= data.tol * np.median(abs(known[:, k:]), axis=0)
    binds[:, data.outputs.n_ieq :] = True
    # A constraint that reports only its violation is zero wherever it is met.
    is_clipped = (known[:, k:] >= 0).all(axis=0) & (np.arange(binds.shape[1]) < data.outputs.n_ieq)
    return binds & (~is_clipped | (data.sets.verdicts.multipliers > 0))
