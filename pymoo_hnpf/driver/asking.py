"""The populations that go out through `ask` and come back through `tell`."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from ..evaluation.function import Function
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


def told(function: Function, asked: Array, infills: Population) -> tuple[Array, Array]:
    """The points and their outputs, in the order in which they were asked for."""
    if len(infills) == 0:
        return asked[:0], function(asked[:0])
    variables = function.variables
    X = variables.encode(infills.get("X"), "infills")
    if (X != np.rint(X))[:, variables.discrete].any():
        raise ValueError("infills has a fraction for a discrete variable; tell whole numbers.")
    place = {x.tobytes(): i for i, x in enumerate(asked)}
    order = np.argsort([place.get(x.tobytes(), len(asked)) for x in X], kind="stable")
    return X[order], function.read(X[order], infills[order])
