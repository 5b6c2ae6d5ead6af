"""Everything that a result says, as plain data, and the pymoo fields that follow from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.population import Population

from ..arrays import Array, Rows
from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier
from ..evaluation.gateway import Gateway
from ..evaluation.gradients.selection import NO_GRADIENT
from ..evaluation.log import (
    OUTSIDE,
    STALE,
    Further,
    Origin,
    TrialState,
    distinct,
    keys_of,
)
from ..evaluation.outputs import Outputs
from ..evaluation.populations import make_population
from ..evaluation.variables import Variables
from ..front.point_sets import PointSets

STALE_ORDER = -1  # Saved results hold this number.


@dataclass
class Evaluations(Rows):
    """The log as a result keeps it: a row for each point, or under noise for each measurement."""

    X: Array
    Y: Array
    order: Array  # the count of evaluations at which each came in, 0 if given, or STALE_ORDER


def evaluations_in(gateway: Gateway) -> tuple[Evaluations, list[Further | None]]:
    """The archive and the points that were set aside from it, with their further outputs."""
    log, trials = gateway.log, gateway.log.trials
    outside = np.isin(trials.id, [id for id, reason in log.reasons.items() if reason == OUTSIDE])
    is_unused = (trials.origin == Origin.GIVEN) & (trials.state == TrialState.WITHDRAWN)
    aside = np.flatnonzero(is_unused | outside)
    if gateway.noisy:
        rows = np.union1d(aside, log.finished)
    else:
        aside = aside[np.unique(distinct(trials.X[aside])[1], return_index=True)[1]]
        rows = np.union1d(aside[log.find(trials.X[aside]) < 0], log.archive())
    stale = np.isin(trials.id[rows], [id for id, reason in log.reasons.items() if reason == STALE])
    X, order = trials.X[rows], np.where(stale, STALE_ORDER, trials.n_eval[rows])
    return Evaluations(X, trials.Y[rows], order), log.further_at(rows) if log.further else []


@dataclass(frozen=True)
class ResultData:
    """`sets` holds the points to return, which may be none."""

    variables: Variables
    outputs: Outputs
    sets: PointSets
    classifier: Classifier | FrontMap | None
    gradient: str
    message: str
    tol: float
    evaluations: Evaluations
    further: list[Further | None] = field(default_factory=list)  # of the evaluations, if any has

    @property
    def noisy(self) -> bool:
        return self.gradient == NO_GRADIENT

    def points(self) -> Population:
        """The points to return, each with the further outputs of its first usable evaluation."""
        sets, rows, found = self.sets, self.evaluations, {}
        if self.further:
            order = np.argsort(np.isnan(rows.Y[:, 0]), kind="stable")[::-1]
            found = dict(zip(keys_of(rows.X[order]), order.tolist(), strict=True))
        further = [self.further[found[key]] if key in found else None for key in keys_of(sets.X)]
        points = sets.X, sets.Y, sets.verdicts.columns(), further
        return make_population(self.variables, self.outputs, *points)

    def evaluated(self) -> Population:
        """The evaluations, and any returned point that they no longer hold."""
        rows, sets = self.evaluations, self.sets
        known = set(keys_of(rows.X))
        lost = [i for i, key in enumerate(keys_of(sets.X)) if key not in known and not self.noisy]
        X, Y = np.concatenate([rows.X, sets.X[lost]]), np.concatenate([rows.Y, sets.Y[lost]])
        stale = np.r_[rows.order == STALE_ORDER, np.zeros(len(lost), dtype=bool)]
        columns = {"stale": stale} if stale.any() else {}
        further = [*self.further, *[None] * (len(X) - len(self.further))]
        # A failed trial has no further outputs, and a column with gaps cannot be made an array.
        usual = {key: np.asarray(A) for key, A in next(filter(None, further), {}).items()}
        blank = {key: np.full(A.shape, np.nan)[()] for key, A in usual.items() if A.dtype == float}
        for row in np.flatnonzero(np.isnan(Y[:, 0])):
            further[row] = further[row] or blank
        with np.errstate(invalid="ignore"):
            return make_population(self.variables, self.outputs, X, Y, columns, further)

    def fields(self) -> dict[str, Any]:
        sets, outputs, decode = self.sets, self.outputs, self.variables.decode
        sample_X, sample_Y = sets.sample
        shown = outputs.feasible(sample_Y)
        fields = {
            "success": bool(outputs.feasible(sets.Y).any()),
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
