"""Everything that a result says, as plain data. An `.npz` file holds exactly this."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.population import Population

from ..arrays import Array
from ..classifier.mapping import FrontMap
from ..classifier.network import Classifier
from ..evaluation.populations import make_population
from ..front.points import Points, PointSets
from ..task import Outputs, Task
from ..trials import STALE_ORDER, Cause, Further, History, TrialState
from ..trials.twins import keys_of


@dataclass(frozen=True)
class ResultData:
    """`sets` holds the points to return, which may be none. Y has the problem's own outputs."""

    task: Task
    sets: PointSets
    classifier: Classifier | FrontMap | None
    gradient: str
    message: str
    tol: float
    history: History
    # Whether calls of the problem may need a repair, `catch` or `timeout`, which no file holds.
    is_guarded: bool = True
    expected_gain: float | None = None  # It is None if the run has not worked it out.

    @classmethod
    def of(cls, task: Task, sets: PointSets, *run: Any) -> "ResultData":
        """These `sets` have the search's columns."""
        added, (X, Y) = task.added, sets.sample
        weak = sets.weak[0], added.turned(sets.weak[1])
        sets = replace(sets, Y=added.own_part(sets.Y), weak=weak, sample=(X, added.own_part(Y)))
        return cls(task, replace(sets, verdicts=sets.verdicts.for_the_problem(added)), *run)

    @property
    def outputs(self) -> Outputs:
        return self.task.added.own

    @property
    def front(self) -> Points:
        return Points.raw(self.sets.X, self.sets.Y, self.outputs.n_obj).judged(self.sets.verdicts)

    def is_eligible(self, rows: Array) -> Array:
        """Which of the history's trials are feasible, and were not kept from the search."""
        trials = self.history.trials[rows]
        is_sound = np.isfinite(trials.Y).all(axis=1) & (trials.cause == Cause.NONE)
        return self.outputs.feasible(trials.Y) & is_sound

    @property
    def is_within_caps(self) -> bool:
        return bool((self.minimised(self.sets.Y) <= self.task.added.caps).all())

    def minimised(self, Y: Array) -> Array:
        """The objectives among the problem's outputs, with signs that make less the better."""
        return self.task.added.turned(Y[:, : self.outputs.n_obj])

    def further_of_points(self) -> list[Further | None]:
        """The further outputs of each returned point's first usable evaluation."""
        rows, own, found = self.history.evaluations, self.history.further_listed, {}
        if own:
            order = np.argsort(np.isnan(rows.Y[:, 0]), kind="stable")[::-1]
            found = dict(zip(keys_of(rows.X[order]), order.tolist(), strict=True))
        return [own[found[key]] if key in found else None for key in keys_of(self.sets.X)]

    def points(self) -> Population:
        points = self.sets.X, self.sets.Y, self.sets.verdicts.columns(), self.further_of_points()
        return make_population(self.task.space, self.outputs, *points)

    def evaluated(self) -> Population:
        """The evaluations, and any returned point that they no longer hold."""
        rows, sets, further = self.history.evaluations, self.sets, self.history.further_listed
        known = set(keys_of(rows.X))
        keys = [] if self.task.noisy else keys_of(sets.X)
        lost = [i for i, key in enumerate(keys) if key not in known]
        X, Y = np.concatenate([rows.X, sets.X[lost]]), np.concatenate([rows.Y, sets.Y[lost]])
        is_stale = rows.order == STALE_ORDER
        is_withdrawn = self.history.trials.state[self.history.listed] == TrialState.WITHDRAWN
        marks = {"stale": is_stale, "withdrawn": is_withdrawn & ~is_stale}
        columns = {name: np.pad(own, (0, len(lost))) for name, own in marks.items() if own.any()}
        further = [*further, *[None] * (len(X) - len(further))]
        # A failed trial has no further outputs, and a column with gaps cannot be made an array.
        usual = {key: np.asarray(A) for key, A in next(filter(None, further), {}).items()}
        blank = {key: np.full(A.shape, np.nan)[()] for key, A in usual.items() if A.dtype == float}
        for row in np.flatnonzero(np.isnan(Y[:, 0])):
            further[row] = further[row] or blank
        with np.errstate(invalid="ignore"):
            return make_population(self.task.space, self.outputs, X, Y, columns, further)

    def fields(self) -> dict[str, Any]:
        sets, outputs, decode = self.sets, self.outputs, self.task.space.decode
        sample_X, sample_Y = sets.sample
        shown = outputs.feasible(sample_Y)
        fields = {
            "success": bool(outputs.feasible(sets.Y).any()) and self.is_within_caps,
            "names": self.task.names.as_dict,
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
        return fields | {name: np.array(A)[0 if single else ...] for name, A in points.items()}
