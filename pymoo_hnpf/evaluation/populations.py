"""Between pymoo's populations and `out` dicts, and the rows X and Y."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..arrays import Array
from ..task import Outputs, Space, Task
from ..trials import Evidence, Further
from ..wording import counted

# What this package and pymoo's algorithms note on their points.
BOOKKEEPING = {"certified", "residual", "weights", "multipliers", "n_gen", "n_iter"}
BOOKKEEPING |= {"stale", "withdrawn", "partial", "rank", "crowding", "niche", "dist_to_niche"}


def side_by_side(blocks: list[Array]) -> Array:
    Y = np.column_stack(blocks)
    if Y.dtype == object:  # pymoo's gradient wrapper can leave its tracers in the outputs
        from autograd.tracer import getval

        Y = np.frompyfunc(getval, 1, 1)(Y)
    return Y.astype(float, copy=False)


def outputs_of(outputs: Outputs, points: Population, argument: str) -> Array:
    """Y of evaluated points. A point whose F is NaN needs no constraints."""
    Y = np.full((len(points), outputs.size), np.nan)
    for row, point in zip(Y, points, strict=True):
        blocks = outputs.split(row[None])
        for (key, count), block in zip(outputs.sizes.items(), blocks, strict=True):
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
                    f"{argument} has {counted(np.size(value), 'value')} of {key} for a point, but"
                    " the problem"
                    f" declares {outputs.declaration(key)}. Pass points of this problem."
                )
            if count:
                block[:] = side_by_side([np.ravel(value)]).T
    return Y


def further_in(out: dict[str, Any], count: int, evaluator: Evaluator) -> list[Further]:
    """Each point's further outputs. As in a `Population`, a single value stands for all."""
    columns = {
        key: out[key] if np.ndim(out[key]) else [np.asarray(out[key])[()]] * count
        for key in _further_keys(out, evaluator)
    }
    return [{key: A[i] for key, A in columns.items()} for i in range(count if columns else 0)]


def further_of(points: Population, evaluator: Evaluator) -> list[Further]:
    each = (_further_keys(further_keys(point), evaluator) for point in points)
    return [{key: p.get(key) for key in keys} for p, keys in zip(points, each, strict=True)]


def further_keys(point: Individual) -> set[str]:
    """What the problem has set, and what the user has."""
    return point.evaluated | (point.data.keys() - BOOKKEEPING)


def _further_keys(keys: Iterable[str], evaluator: Evaluator) -> set[str]:
    """Derivatives are large, so they are kept only if the evaluator asks for them."""
    return set(keys) - set("XFGH") - ({"dF", "dG", "dH"} - set(evaluator.evaluate_values_of))


def make_population(
    space: Space,
    outputs: Outputs,
    X: Array,
    Y: Array,
    columns: dict[str, Array],
    further: Sequence[Further | None] = (),
) -> Population:
    """Evaluated individuals, several times faster than `Population.new`."""
    blank, X, Y = vars(Individual()), space.decode(X), Y.copy()
    points = np.empty(len(X), dtype=object)
    rows = zip(X, *outputs.split(Y), outputs.total_violation(Y), *columns.values(), strict=True)
    for i, row in enumerate(rows):
        point = points[i] = Individual.__new__(Individual)
        point.__dict__ = blank.copy()
        point.X, point.F, point.G, point.H, point.CV, *data = row
        point.evaluated = {"F", "G", "H"}
        point.data = dict(zip(columns, data, strict=True))
    for point, own in zip(points, further, strict=False):
        for key, value in (own or {}).items():
            point.set(key, value)
            point.evaluated.add(key)
    return with_implied_vtype(space, points.view(Population))


def with_implied_vtype(space: Space, points: Population) -> Population:
    """Marks points whose kind the problem does not declare, so that a run from them keeps it."""
    for point in points if space.has_implied_vtype else ():
        point.overrules_vtype = space.overrules_vtype
    return points


def population_of(
    evidence: Evidence, X: Array, Y: Array, columns: dict[str, Array], rows: Array | None = None
) -> Population:
    """Points with the search's Y as individuals. They carry the `columns`, and the further outputs
    of the log's `rows` or else of the archive."""
    log, task = evidence.log, evidence.task
    further = log.further_at(evidence.find(X) if rows is None else rows) if log.further else ()
    return make_population(task.space, task.added.own, X, task.added.own_part(Y), columns, further)


class _MixedIndividual(Individual):
    """Hands out copies of its dict, as `pop.get("X")` does of arrays, so that a problem which
    edits its input cannot change the point that its values belong to."""

    @property
    def X(self) -> Any:
        return dict(self._X) if isinstance(self._X, dict) else self._X

    @X.setter
    def X(self, value: Any) -> None:
        self._X = value


def to_ask(task: Task, X: Array) -> Population:
    """Each point remembers what it was, in case the user adjusts its X. A candidate has the other
    columns of its row."""
    space, points = task.space, task.space.decode(X)
    if not space.takes_dicts:
        population = with_implied_vtype(space, Population.new(X=points))
    else:
        population = Population([_MixedIndividual(X=point) for point in points])
    for point, x in zip(population, X.tolist(), strict=True):
        point.asked_as = x
    for point, own in zip(
        population, task.candidates.further_at(X) if task.candidates else (), strict=False
    ):
        point.data.update(own)
    return population
