"""Between pymoo's populations and `out` dicts, and the rows X and Y."""

from typing import Any

import numpy as np
from autograd.tracer import getval
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from .archive import keys_of
from .outputs import Outputs
from .variables import Variables


def side_by_side(blocks: list[Array]) -> Array:
    Y = np.column_stack(blocks)
    if Y.dtype == object:  # pymoo's gradient wrapper can leave its tracers in the outputs
        Y = np.frompyfunc(getval, 1, 1)(Y)
    return Y.astype(float, copy=False)


def outputs_of(outputs: Outputs, points: Population, argument: str) -> Array:
    """Y of evaluated points. A point whose F is NaN needs no constraints."""
    Y = np.full((len(points), outputs.size), np.nan)
    for row, point in zip(Y, points, strict=True):
        for (key, count), block in zip(
            outputs.sizes.items(), outputs.split(row[None]), strict=True
        ):
            value = getattr(point, key)
            if count and (value is None or np.size(value) == 0):
                if key != "F" and np.isnan(row[: outputs.n_obj]).any():
                    continue
                raise ValueError(
                    f"{argument} has not been evaluated: a point lacks {key}. Set its values, or"
                    " call algorithm.evaluator.eval(problem, pop) first."
                )
            if np.size(value) == 1 and np.isnan(np.asarray(value, dtype=float)).all():
                continue
            if np.size(value if value is not None else ()) != count:
                raise ValueError(
                    f"{argument} has {np.size(value)} values of {key} for a point, but the problem"
                    f" declares {outputs.declaration(key)}. Pass points of this problem."
                )
            if count:
                block[:] = side_by_side([np.ravel(value)]).T
    return Y


def as_batch(each: list[dict[str, Any]]) -> dict[str, Any]:
    """What an elementwise problem set for its points, as one batch."""
    keys = [key for key in each[0] if all(out.get(key) is not None for out in each)]
    return {key: np.array([out[key] for out in each]) for key in keys}


def per_point(value: Any, count: int) -> Any:
    """As in a `Population`, a single value stands for every point."""
    return value if np.ndim(value) else [np.asarray(value)[()]] * count


def make_population(
    variables: Variables, outputs: Outputs, X: Array, Y: Array, columns: dict[str, Array]
) -> Population:
    """Evaluated individuals, several times faster than `Population.new`."""
    blank, X, Y = vars(Individual()), variables.decode(X), Y.copy()
    points = np.empty(len(X), dtype=object)
    for i, row in enumerate(zip(X, *outputs.split(Y), outputs.total_violation(Y), strict=True)):
        point = points[i] = Individual.__new__(Individual)
        point.__dict__ = blank.copy()
        point.X, point.F, point.G, point.H, point.CV = row
        point.evaluated = {"F", "G", "H"}
        point.data = {name: column[i] for name, column in columns.items()}
    return with_implied_vtype(variables, points.view(Population))


def with_implied_vtype(variables: Variables, points: Population) -> Population:
    """Marks points whose kind the problem does not declare, so that a run from them keeps it."""
    for point in points if variables.has_implied_vtype else ():
        point.overrules_vtype = variables.overrules_vtype
    return points


def with_extras(points: Population, X: Array, extras: dict[bytes, dict[str, Any]]) -> Population:
    """Sets the additional entries of `out` that are known for the rows `X`."""
    for place, point in zip(keys_of(X) if extras else (), points, strict=False):
        for key, value in extras.get(place, {}).items():
            point.set(key, value)
            point.evaluated.add(key)
    return points
