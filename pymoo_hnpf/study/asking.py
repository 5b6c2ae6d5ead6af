"""The populations that go out through `ask` and come back through `tell`."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from ..evaluation.oracle import Oracle
from ..evaluation.populations import further_of, outputs_of, with_implied_vtype
from ..task.space import Space
from ..trials.log import Asked
from .intake import as_logged, settle
from .matching import pending_for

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

    empty: int = 0  # the latest rounds in which nothing at all was evaluated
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


def take_answers(oracle: Oracle, X: Array, infills: Population) -> bool:
    """Complete the told points, and withdraw what is left of the batch of a bare `ask()`, unless
    all these answers are for `ask(n)`. Returns whether any point was not told as it was asked."""
    log, Y = oracle.log, outputs_of(oracle.added.own, infills, "The population")
    is_adjusted = _amend(oracle, X, infills)
    singly = np.isin(oracle.find_pending(X), log.pending_as(Asked.SINGLY))
    rows = oracle.tell(X, Y, further_of(infills, oracle.evaluator))
    left = log.pending_as(Asked.IN_A_BATCH)[: 0 if len(X) and singly.all() else None]
    log.withdraw(left, "not told")
    settle(oracle, rows, np.array([getattr(p, "failure", "") for p in infills]), "tell()")
    return is_adjusted or len(left) > 0


def _amend(oracle: Oracle, X: Array, infills: Population) -> bool:
    """Give the told settings to the pending trials that they were made from, or that they round."""
    log = oracle.log
    origins = [getattr(point, "asked_as", x) for point, x in zip(infills, X, strict=True)]
    origins = [own if len(own) == len(x) else x for own, x in zip(origins, X, strict=True)]
    rows = oracle.find_pending(np.reshape(origins, X.shape))
    rows = pending_for(oracle, X, rows)
    rows, X = rows[rows >= 0], X[rows >= 0]
    differs = (log.trials.X[rows] != X).any(axis=1)
    log.amend(rows[differs], X[differs])
    return bool(differs.any())


def told_points(oracle: Oracle, infills: Population) -> Array:
    space = oracle.space
    if len(infills) == 0:
        return np.empty((0, space.n_var))
    X = space.encode(infills.get("X"), "infills")
    if (X != np.rint(X))[:, space.discrete].any():
        raise ValueError("infills has a fraction for a discrete variable; tell whole numbers.")
    return as_logged(oracle, X)
