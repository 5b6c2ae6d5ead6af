"""The one form in which the user's evaluations reach a study."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population

from ..arrays import Array, Rows
from ..evaluation.populations import further_of, outputs_of
from ..task import Task
from ..trials import Cause, TrialState


@dataclass(frozen=True)
class TableFile:
    """A file as it was when the user named it."""

    path: Path
    content: bytes


def is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(value, (TableFile, pandas.DataFrame) if pandas else TableFile)


@dataclass
class Observations(Rows):
    """What each row says of an experiment, before it is matched with the study's trials."""

    label: Array  # Messages call the row by this.
    X: Array
    Y: Array  # An empty result is NaN.
    further: Array  # These are dicts.
    id: Array  # It names a trial, or is -1.
    asked_as: Array  # It is the X that `ask` gave for the point, or NaN.
    state: Array  # It is `DONE` unless the row says otherwise.
    cause: Array  # This and the note say why it has failed or is withdrawn.
    note: Array
    is_missing: Array  # These results are empty, in a row that has not failed.

    @classmethod
    def of(cls, labels: Array, X: Array, Y: Array) -> "Observations":
        further, notes = np.fromiter(({} for _ in X), object), np.full(len(X), "", object)
        ids, states, causes = np.full((len(X), 3), [-1, TrialState.DONE, Cause.NOT_FINITE]).T
        asked_as, is_missing = np.full(X.shape, np.nan), np.zeros(Y.shape, dtype=bool)
        return cls(labels, X, Y, further, ids, asked_as, states, causes, notes, is_missing)

    @classmethod
    def of_points(
        cls, points: Population, task: Task, evaluator: Evaluator, argument: str
    ) -> "Observations":
        space = task.space
        settings = [point.X for point in points]
        X = space.encode(settings, argument) if settings else np.empty((0, space.n_var))
        own = cls.of(np.arange(len(X)), X, outputs_of(task.added.own, points, argument))
        own.further[:] = further_of(points, evaluator)
        for i, point in enumerate(points):
            asked_as = getattr(point, "asked_as", ())
            own.asked_as[i] = asked_as if len(asked_as) == space.n_var else X[i]
            if "partial" not in point.evaluated and point.data.get("partial"):
                own.is_missing[i] = np.isnan(own.Y[i])
            for mark, cause in ("withdrawn", Cause.BY_THE_USER), ("stale", Cause.STALE):
                # An output of the problem's own may have the name of a mark.
                if mark not in point.evaluated and point.data.get(mark):
                    own.state[i], own.cause[i] = TrialState.WITHDRAWN, cause
        return own

    @property
    def is_withdrawn(self) -> Array:
        return self.state == TrialState.WITHDRAWN

    @property
    def is_blank(self) -> Array:
        return np.asarray(np.isnan(self.Y).all(axis=1))
