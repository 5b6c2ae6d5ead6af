"""All that the user declares, and the one meaning of a legal point that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..arrays import NEGLIGIBLE, SAMPLED_POINTS, Array, Rng
from ..error_state import as_caller
from .added import Added, per_objective
from .names import Names
from .outputs import Outputs
from .space import Space

if TYPE_CHECKING:
    from .region import Region

# A search goes further into the corners than random points do. So a second pass of the repair may
# move its points by this many times what it moves those.
SECOND_PASS_LEEWAY = 2


@dataclass(frozen=True, eq=False)
class PymooOperator:
    """A `Repair` or a `Sampling`, with the arguments that pymoo's algorithms give it."""

    operator: Any
    problem: Problem
    algorithm: Any = None

    def __call__(self, operand: Any, rng: Rng | None = None) -> Array:
        """The points that it gives, in the problem's form."""
        rng, algorithm = rng or getattr(self.algorithm, "random_state", None), self.algorithm
        with as_caller():
            found = self.operator(self.problem, operand, algorithm=algorithm, random_state=rng)
        return found.get("X")


@dataclass(frozen=True, eq=False)
class Task:
    """A point is legal if it lies in the space, is as the repair leaves it, and keeps the known
    constraints. `legal` makes points so, and only such points are proposed."""

    space: Space
    outputs: Outputs  # These are the problem's own outputs, and the added ones.
    added: Added  # The caps and the known constraints add a constraint each.
    names: Names
    noisy: bool = False
    repair: PymooOperator | None = None
    region: "Region | None" = None
    lacks_known: bool = False  # It comes from a file, which could not hold its known constraints.

    @classmethod
    def of(
        cls,
        space: Space,
        own: Outputs,
        names: Any = None,
        at_most: Any = None,
        known: Sequence[Any] = (),
        repair: PymooOperator | None = None,
        noisy: bool = False,
    ) -> "Task":
        at_most = [None] * own.n_obj if at_most is None else at_most
        caps = per_objective("at_most", at_most, own.n_obj)
        added = Added(own, caps)
        task = cls(space, added.outputs, added, Names.of(space, own, names), noisy, repair)
        if not known:
            return task
        from .known import KnownConstraints
        from .region import Region

        return task._within(Region.of(KnownConstraints(known, space), task.repaired))

    def _within(self, region: "Region") -> "Task":
        added = replace(self.added, known=region.known)
        return replace(self, outputs=added.outputs, added=added, region=region)

    def focused(self, reach: Array) -> "Task":
        """The same task, with the working box of its space narrowed to that reach."""
        task = replace(self, space=replace(self.space, reach=reach))
        if self.region is None:
            return task
        known = type(self.region.known)(self.region.known.constraints, task.space)
        return task._within(replace(self.region, known=known))

    def with_tolerances(self, tolerances: tuple[float, ...]) -> "Task":
        """The same task, with those for the problem's own equalities."""
        added = replace(self.added, own=replace(self.added.own, tolerances=tolerances))
        return replace(self, outputs=added.outputs, added=added)

    def uncapped(self) -> "Task":
        added = replace(self.added, caps=np.full(self.outputs.n_obj, np.inf))
        return replace(self, outputs=added.outputs, added=added)

    def for_a_model(self, outputs: Outputs) -> "Task":
        """A model has only some of the outputs, and is searched without the user's repair."""
        return replace(self, outputs=outputs, repair=None)

    def name_of(self, column: int) -> str:
        """What a message calls a column of Y that is no cap."""
        added = self.added
        if added.known and not added.is_own[column]:
            return added.known.titles[int(np.searchsorted(added.known_columns, column))]
        place = int(added.is_own[:column].sum())
        keys = [f"{key}[{i}]" for key, count in added.own.counts.items() for i in range(count)]
        return self.names.given[self.space.n_var + place] or keys[place]

    def legal(self, X: Array) -> Array:
        return self.within_known(self.repaired(X))

    def repaired(self, X: Array) -> Array:
        """The points in the space, as the repair leaves them. The short steps that test a point are
        not moved within the known constraints too, since they must keep their directions."""
        X = self.space.snap(X)
        if self.repair is None or len(X) == 0:
            return X
        repaired = self.repair(Population.new(X=self.space.decode(X)))
        return self.space.snap(self.space.encode(repaired, "The output of repair"))

    def within_known(self, X: Array) -> Array:
        """The nearest points that keep the known constraints. `X` must have been repaired."""
        return X if self.region is None else self.region.nearest(X, self.repaired)

    def barred(self, X: Array) -> Array:
        """Which points lie outside a known inequality, where the problem must not be called."""
        return np.zeros(len(X), dtype=bool) if self.region is None else self.region.known.bar(X)

    def off_repair(self, X: Array) -> Array:
        """Which points the repair would change, or none if they all seem to be its own output.

        Some repairs move their own output again, as when they clip and then rescale. The points
        count as its output if none moves much farther than that.
        """

        def moves(X: Array) -> Array:
            return (abs(self.repaired(X) - X) / self.space.width).max(axis=1)

        if not (is_off := (moved := moves(X)) > NEGLIGIBLE).any():
            return is_off
        own = self.repaired(self.space.sample(SAMPLED_POINTS, np.random.default_rng(0)))
        return is_off & (moved.max() > SECOND_PASS_LEEWAY * moves(own).max())


def scattered(task: Task, X: Array, rng: Rng) -> Array:
    """Random points made legal. Those that a known inequality bars would all end on its edge, so
    each moves on part of the way to another of the points."""
    if task.region is None or task.space.n_points <= len(X):
        return task.legal(X)
    rows, X = np.flatnonzero(task.barred(X)), task.legal(X)
    mates = np.concatenate([X, task.region.anchors])
    ways = (mates[rng.integers(len(mates), size=len(rows))] - X[rows]) * ~task.space.unordered
    X[rows] = task.legal(X[rows] + rng.uniform(0, 0.5, (len(rows), 1)) * ways)
    return X
