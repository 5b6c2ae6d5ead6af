"""Whatever the user gives as `evaluated=` or tells, kept until a task says how to read it."""

import copy
import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..checks import require
from ..evaluation.given import GivenPoints, given_points
from ..evaluation.populations import further_keys
from ..task import Candidates, Task
from .observations import Observations, TableFile, is_table


@dataclass(frozen=True, eq=False)
class Source:
    """`minimize` deep-copies the algorithm, so what is given is copied once and then shared."""

    data: Any  # It is a pandas table, a `TableFile` or a `Population`.
    is_given: bool = False  # It came as `evaluated=`, and so costs no budget.
    is_typed: bool = True  # It is False for the points of a run, whose last digits all count.
    points: GivenPoints | None = None  # These may imply the kind of the variables.
    task: Task | None = None  # This is the task of the run that it comes from.

    @classmethod
    def told(cls, infills: Any) -> "Source":
        if is_table(table := _as_table(infills)) or isinstance(infills, Population):
            return cls(table)
        is_several = isinstance(infills, list | tuple) or bool(getattr(infills, "shape", ()))
        points = list(infills) if is_several else [infills]
        if not all(isinstance(point, Individual) for point in points):
            raise ValueError(
                f"tell() got {reprlib.repr(infills)}, which does not say what is a setting and what"
                " a result. Pass a table, its file or one of its rows, or Population.new(X=X, F=F)."
            )
        return cls(Population.create(*points))

    @classmethod
    def given(cls, evaluated: Any) -> "Source | None":
        if evaluated is None:
            return None
        if is_table(points := _as_table(evaluated)):
            return cls(copy.deepcopy(points), is_given=True)
        if is_a_result := isinstance(evaluated, Result):
            points = getattr(evaluated, "evaluated", None)
            points = Population.merge(evaluated.pop, evaluated.opt) if points is None else points
            for unlisted in "_partial", "_repeats":
                points = Population.merge(points, getattr(evaluated, unlisted, None))
        if not isinstance(points, Population):
            raise ValueError(
                f"evaluated={reprlib.repr(evaluated)} is not valid; pass a pandas DataFrame or a"
                " table's file, a Population with X, F and any G and H, a Result, or None. Points"
                " without values go into sampling=."
            )
        if len(points) == 0:
            return None
        copies = np.fromiter(map(_copy_of, points), object).view(Population)
        task = getattr(getattr(evaluated, "_data", None), "task", None)
        return cls(copies, True, not is_a_result, given_points(points, evaluated), task)

    @property
    def is_table(self) -> bool:
        return not isinstance(self.data, Population)

    @property
    def title(self) -> str:
        """What a message calls it."""
        return "evaluated=" if self.is_given else "The table" if self.is_table else "tell()"

    def read(self, task: Task, evaluator: Evaluator) -> tuple[Observations, list[str]]:
        """Also returns notes on what was passed over."""
        if self.is_table:
            from . import sheets

            return sheets.read(self.data, task, self.title, not self.is_given)
        argument = "evaluated" if self.is_given else "The population"
        return Observations.of_points(self.data, task, evaluator, argument), []

    def __deepcopy__(self, memo: Any) -> "Source":
        return self


@dataclass(frozen=True, eq=False)
class CandidateTable:
    """What the user gives as `candidates=`. Like a `Source`, it is copied once and then shared."""

    data: Any

    @classmethod
    def of(cls, candidates: Any) -> "CandidateTable":
        table = _as_table(candidates)
        is_valid = is_table(table) or isinstance(table, np.ndarray | list)
        require("candidates", candidates, is_valid, "a table, its file, or an array of points")
        return cls(copy.deepcopy(table))

    def __call__(self, task: Task) -> Candidates:
        if is_table(self.data):
            from . import sheets

            return sheets.candidates(self.data, task)
        return Candidates(task.space.encode(self.data, "candidates"), {})

    def __bool__(self) -> bool:
        """An empty list says that a study is to do without candidates."""
        return not (isinstance(self.data, list) and len(self.data) == 0)

    def __deepcopy__(self, memo: Any) -> "CandidateTable":
        return self


def _as_table(value: Any) -> Any:
    """A path becomes its file, and rows with names become a table. Anything else stays."""
    if isinstance(value, str | os.PathLike):
        return TableFile(path := Path(value).expanduser(), path.read_bytes())
    rows = value if isinstance(value, list) and value else [value]
    if is_table(value) or not all(hasattr(row, "keys") for row in rows):
        return value
    import pandas as pd

    is_by_columns = isinstance(value, Mapping) and any(np.ndim(own) for own in value.values())
    return pd.DataFrame(value if is_by_columns else rows)


def _copy_of(point: Individual) -> Individual:
    marks = point.data.keys() & {"stale", "withdrawn", "partial"}
    names = further_keys(point) | set("XFGH") | marks
    own = Individual(**{name: copy.copy(point.get(name)) for name in names})
    own.evaluated = further_keys(point)
    return own
