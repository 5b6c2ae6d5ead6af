"""The populations that go out through `ask` and come back through `tell`."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import TINY, Array
from ..evaluation.gateway import Gateway
from ..evaluation.log import Asked, TrialLog
from ..evaluation.populations import with_implied_vtype
from ..evaluation.variables import Variables

MOST_EMPTY = 10  # The guide promises that this many empty answers in a row end a run.
ROUNDED = 1e-3  # Four digits in a spreadsheet move a point by less than this share of its range.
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

    def after_tell(self, X: Array, log: TrialLog) -> "Answers":
        """The points `X` are about to enter the log."""
        if self.repeated or len(log.unseen(X)) == len(X):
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
    """Each point remembers what it was, in case the user adjusts its X."""
    points = variables.decode(X)
    if variables.declared is None:
        population = with_implied_vtype(variables, Population.new(X=points))
    else:
        population = Population([_MixedIndividual(X=point) for point in points])
    for point, x in zip(population, X.tolist(), strict=True):
        point.asked_as = x
    return population


def take_answers(gateway: Gateway, X: Array, infills: Population) -> None:
    """Complete the told points. Withdraw those that they replace, and what is left of the batch of
    a bare `ask()`, unless all these answers are for `ask(n)`."""
    log, rows = gateway.log, gateway.find_pending(X)
    singly = np.isin(rows, log.pending_as(Asked.SINGLY))
    gateway.tell(X, infills)
    for x, point in zip(X[rows < 0], infills[rows < 0], strict=True):
        log.withdraw(_replaced(gateway, x, point), "told with other settings")
    if len(X) == 0 or not singly.all():
        log.withdraw(log.pending_as(Asked.IN_A_BATCH), "not told")


def _replaced(gateway: Gateway, x: Array, point: Individual) -> Array:
    """The row of the pending trial that the point was made from, or that it rounds; or none."""
    if len(original := getattr(point, "asked_as", ())) == len(x):
        rows = gateway.find_pending(np.array([original]))
        return rows[rows >= 0]
    rows, variables = gateway.log.pending, gateway.variables
    allowed = np.where(variables.discrete, TINY, ROUNDED * variables.width)
    distance = (abs(gateway.log.trials.X[rows] - x) / allowed).max(axis=1)
    return rows[distance.argsort()[: int((distance <= 1).any())]]


def told_points(variables: Variables, infills: Population) -> Array:
    if len(infills) == 0:
        return np.empty((0, variables.n_var))
    X = variables.encode(infills.get("X"), "infills")
    if (X != np.rint(X))[:, variables.discrete].any():
        raise ValueError("infills has a fraction for a discrete variable; tell whole numbers.")
    if (variables.snap(X) != X).any():
        raise ValueError(
            "infills has a point outside the bounds; leave it out, or widen the bounds."
        )
    return X
