"""Everything that a result says, as plain data, and the pymoo fields that follow from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.population import Population

from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier
from ..evaluation.archive import STALE, Evaluations, keys_of
from ..evaluation.outputs import Outputs
from ..evaluation.populations import make_population, with_extras
from ..evaluation.variables import Variables
from ..front.point_sets import PointSets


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
    extras: dict[bytes, dict[str, Any]] = field(default_factory=dict)

    def evaluated(self) -> Population:
        """The archive, and any returned point that it no longer holds."""
        rows, sets = self.evaluations, self.sets
        known = set(keys_of(rows.X))
        lost = [i for i, key in enumerate(keys_of(sets.X)) if key not in known]
        X, Y = np.concatenate([rows.X, sets.X[lost]]), np.concatenate([rows.Y, sets.Y[lost]])
        stale = np.r_[rows.order == STALE, np.zeros(len(lost), dtype=bool)]
        columns = {"stale": stale} if stale.any() else {}
        with np.errstate(invalid="ignore"):
            points = make_population(self.variables, self.outputs, X, Y, columns)
        return with_extras(points, X, self.extras)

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
