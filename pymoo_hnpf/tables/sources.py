"""Whatever the user gives as `evaluated=` or tells, kept until a task says how to read it."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..evaluation.given import GivenPoints, given_points
from ..evaluation.populations import further_keys
from ..task import Task
from . import sheets
from .observations import Observations


@dataclass(frozen=True, eq=False)
class Source:
    """`minimize` deep-copies the algorithm, so what is given is copied once and then shared."""

    data: Any  # It is a pandas table or a `Population`.
    is_given: bool = False  # It came as `evaluated=`, and so costs no budget.
    is_typed: bool = True  # It is False for the points of a run, whose last digits all count.
    points: GivenPoints | None = None  # These may imply the kind of the variables.
    names: Any = None  # These are the names of the run that it comes from.

    @classmethod
    def told(cls, infills: Any) -> "Source":
        if isinstance(infills, Population) or sheets.is_table(infills):
            return cls(infills)
        return cls(Population.create(*np.ravel(np.array(infills, dtype=object))))

    @classmethod
    def given(cls, evaluated: Any) -> "Source | None":
        if evaluated is None:
            return None
        if sheets.is_table(points := evaluated):
            return cls(evaluated.copy(), is_given=True)
        if is_a_result := isinstance(evaluated, Result):
            points = getattr(evaluated, "evaluated", None)
            points = Population.merge(evaluated.pop, evaluated.opt) if points is None else points
        if not isinstance(points, Population):
            raise ValueError(
                f"evaluated={evaluated!r} is not valid; pass a pandas DataFrame, a Population with"
                " X, F and any G and H, a Result, or None. Points without values go into sampling=."
            )
        if len(points) == 0:
            return None
        copies = np.fromiter(map(_copy_of, points), object).view(Population)
        names = getattr(evaluated, "names", None)
        return cls(copies, True, not is_a_result, given_points(points, evaluated), names)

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
            return sheets.read(self.data, task.space, task.names, self.title, not self.is_given)
        argument = "evaluated" if self.is_given else "The population"
        return Observations.of_points(self.data, task, evaluator, argument), []

    def __deepcopy__(self, memo: Any) -> "Source":
        return self


def _copy_of(point: Individual) -> Individual:
    names = further_keys(point) | set("XFGH") | (point.data.keys() & {"stale", "withdrawn"})
    own = Individual(**{name: copy.copy(point.get(name)) for name in names})
    own.evaluated = further_keys(point)
    return own
