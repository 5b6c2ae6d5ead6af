"""The populations that go out through `ask` and come back through `tell`."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from ..evaluation.function import Function
from ..evaluation.populations import outputs_of
from ..evaluation.variables import Variables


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
        return Population.new(X=points)
    return Population([_MixedIndividual(X=point) for point in points])


def told(
    function: Function, asked: Array, infills: Population, counted: int
) -> tuple[Array, Array]:
    """The points and their outputs, in the order in which they were asked for.

    `counted` is the evaluator's count at the time of asking. The points count from there, whichever
    evaluator filled them in.
    """
    if len(infills) == 0:
        return asked[:0], function(asked[:0])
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
    return X[order], function.read(X[order], infills[order], Y[order])
