"""The populations that go out through `ask`, and what the answers to them have been like."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from ..evaluation.populations import with_implied_vtype
from ..task.space import Space

MOST_EMPTY = 10  # The guide promises that this many empty answers in a row end a run.
NOTHING_TOLD = (
    f"tell() got no point {MOST_EMPTY} times in a row, so the run ends here, until points are"
    " told again. One that is left out may be asked for again; tell NaN if it cannot be evaluated."
)
REPEATED = (
    "tell() got a point that was evaluated before, in place of one that was asked for. If you"
    " round or adjust the points, pass that step as HNPF(repair=...), and none will be repeated."
)


@dataclass(frozen=True)
class Answers:
    """What the user's answers to `ask` have been like."""

    empty: int = 0  # Nothing at all was evaluated in this many of the latest rounds.
    repeated: bool = False

    @property
    def have_ceased(self) -> bool:
        return self.empty >= MOST_EMPTY

    def after_repeat(self) -> "Answers":
        if self.repeated:
            return self
        warnings.warn(REPEATED, stacklevel=2)
        return replace(self, repeated=True)

    def after_round(self, unanswered: bool) -> "Answers":
        answers = replace(self, empty=(self.empty + 1) * unanswered)
        if answers.have_ceased:
            warnings.warn(NOTHING_TOLD, stacklevel=2)
        return answers


class _MixedIndividual(Individual):
    """Hands out copies of its dict, as `pop.get("X")` does of arrays, so that a problem which
    edits its input cannot change the point that its values belong to."""

    @property
    def X(self) -> Any:
        return dict(self._X) if isinstance(self._X, dict) else self._X

    @X.setter
    def X(self, value: Any) -> None:
        self._X = value


def to_ask(space: Space, X: Array) -> Population:
    """Each point remembers what it was, in case the user adjusts its X."""
    points = space.decode(X)
    if space.declared is None:
        population = with_implied_vtype(space, Population.new(X=points))
    else:
        population = Population([_MixedIndividual(X=point) for point in points])
    for point, x in zip(population, X.tolist(), strict=True):
        point.asked_as = x
    return population
