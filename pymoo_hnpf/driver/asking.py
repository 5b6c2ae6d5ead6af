"""The populations that go out through `ask` and come back through `tell`."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from ..evaluation.archive import keys_of
from ..evaluation.function import Function
from ..evaluation.populations import outputs_of, with_implied_vtype
from ..evaluation.variables import Variables

MOST_EMPTY = 10  # rounds in a row; after a few, the same points would be asked for without end
NOTHING_TOLD = (
    f"tell() got no point {MOST_EMPTY} times in a row, so the run ends here. A point that is left"
    " out may be asked for again; tell NaN for one that cannot be evaluated."
)
REPEATED = (
    "tell() got a point that was evaluated before, in place of one that was asked for. If you"
    " round or adjust the points, pass that step as HNPF(repair=...), and none will be repeated."
)


@dataclass(frozen=True)
class Answers:
    """What the user's answers to `ask` have been like."""

    empty: int = 0  # the latest rounds in which nothing at all was evaluated
    repeated: bool = False

    @property
    def have_ceased(self) -> bool:
        return self.empty >= MOST_EMPTY

    def after_tell(self, asked: Array, X: Array, n_new: int) -> "Answers":
        """`n_new` of the told points `X` were new to the archive."""
        if self.repeated or n_new >= len(X) or set(keys_of(X)) <= set(keys_of(asked)):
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


def to_ask(variables: Variables, X: Array) -> Population:
    points = variables.decode(X)
    if variables.declared is None:
        return with_implied_vtype(variables, Population.new(X=points))
    return Population([_MixedIndividual(X=point) for point in points])


def told(
    function: Function, asked: Array, infills: Population, counted: int
) -> tuple[Array, Array, int]:
    """The points and their outputs, in the order of asking, and how many are new.

    `counted` is the evaluator's count at the time of asking. The points count from there, whichever
    evaluator filled them in.
    """
    if len(infills) == 0:
        return asked[:0], function(asked[:0]), 0
    variables = function.variables
    X = variables.encode(infills.get("X"), "infills")
    if (X != np.rint(X))[:, variables.discrete].any():
        raise ValueError("infills has a fraction for a discrete variable; tell whole numbers.")
    if (variables.snap(X) != X).any():
        raise ValueError(
            "infills has a point outside the bounds; leave it out, or widen the bounds."
        )
    place = {x.tobytes(): i for i, x in enumerate(asked)}
    order = np.argsort([place.get(x.tobytes(), len(asked)) for x in X], kind="stable")
    Y = outputs_of(function.outputs, infills, "The population")  # refuses before any is counted
    function.evaluator.n_eval = max(function.evaluator.n_eval, counted + len(X))
    n_new = len(function.archive.unseen(X))
    return X[order], function.read(X[order], infills[order], Y[order]), n_new
