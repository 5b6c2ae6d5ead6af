"""All that the user declares, and the one meaning of a legal point that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..arrays import NEGLIGIBLE, ROUNDING, SAMPLED_POINTS, Array, Rng
from ..error_state import as_caller
from .added import Added
from .candidates import Candidates
from .names import Names
from .outputs import Outputs
from .space import LISTABLE, Space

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
class InTurn:
    """Two repairs as one."""

    first: Any
    second: Any

    def __call__(self, problem: Problem, points: Population, **kwargs: Any) -> Population:
        return self.second(problem, self.first(problem, points, **kwargs), **kwargs)


@dataclass(frozen=True, eq=False)
class Task:
    """A point is legal if it lies in the space, is as the repair leaves it, keeps the known
    constraints, and is among any candidates. `legal` makes points so, and only those are proposed.
    """

    space: Space
    outputs: Outputs  # These are the problem's own outputs, and the added ones.
    added: Added  # The caps and the known constraints add a constraint each.
    names: Names
    noisy: bool = False
    repair: PymooOperator | None = None
    region: "Region | None" = None
    lacks_known: bool = False  # It comes from a file, which could not hold its known constraints.
    candidates: Candidates | None = None

    @classmethod
    def of(cls, space: Space, own: Outputs, repair: PymooOperator | None = None) -> "Task":
        """With nothing declared. `Declared.task` gives the others."""
        added = Added(own, np.full(own.n_obj, np.inf))
        return cls(space, added.outputs, added, Names.of(space, own), repair=repair)

    def with_known(self, constraints: Sequence[Any]) -> "Task":
        from .known import KnownConstraints
        from .region import Region

        return self._within(Region.of(KnownConstraints(constraints, self.space), self.repaired))

    def with_candidates(self, candidates: Candidates) -> "Task":
        """Those that are not legal are left out."""
        X = self.space.at_rest(candidates.X)
        snapped = self.space.snap(X)
        is_legal = np.asarray(np.isclose(snapped, X, rtol=ROUNDING, atol=0).all(axis=1))
        own = replace(candidates, X=snapped, whole=candidates.whole or candidates)[is_legal]
        own = own[self.region.known.hold(own.X)] if self.region and len(own) else own
        own = own[~self.off_repair(own.X)] if self.repair and len(own) else own
        if len(own) == 0:
            raise ValueError(
                "None of the candidates keeps to the bounds, steps, rules and fixed settings."
                " Check their units, or widen those."
            )
        return replace(self, space=replace(self.space, is_listed=True), candidates=own.distinct())

    def fixing(self, values: Mapping[int, float]) -> "Task":
        """The same task, with these variables at one value each."""
        task = replace(self, space=self.space.pinned(values), region=None, candidates=None)
        task = task.with_known(self.region.known.constraints) if self.region else task
        return task.with_candidates(self.candidates) if self.candidates else task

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
        """A model has only some of the outputs, and has the search's signs. It is searched without
        the user's repair."""
        return replace(self, outputs=outputs, added=replace(self.added, maximized=()), repair=None)

    def name_of(self, column: int) -> str:
        """What a message calls a column of Y that is no cap."""
        added = self.added
        if added.known and not added.is_own[column]:
            return added.known.titles[int(np.searchsorted(added.known_columns, column))]
        place = int(added.is_own[:column].sum())
        keys = [f"{key}[{i}]" for key, count in added.own.counts.items() for i in range(count)]
        return self.names.given[self.space.n_var + place] or keys[place]

    def legal(self, X: Array) -> Array:
        if self.candidates:
            return self.candidates.nearest(self.space.snap(X), self.space)
        return self.within_known(self.repaired(X))

    def admits(self, X: Array) -> Array:
        """Which points lie in the space, and among any candidates."""
        is_inside = (self.space.snap(X) == X).all(axis=1)
        return np.asarray(is_inside & (self.candidates.find(X) >= 0 if self.candidates else True))

    def all_points(self) -> Array | None:
        """The candidates, or the points of a small space. None if there are too many to list."""
        if self.candidates:
            return self.candidates.X
        return self.space.all_points() if self.space.n_points <= LISTABLE else None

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
            return (abs(self.repaired(X) - X) / self.space.widths_at(X)).max(axis=1)

        if not (is_off := (moved := moves(X)) > NEGLIGIBLE).any():
            return is_off
        own = self.repaired(self.space.sample(SAMPLED_POINTS, np.random.default_rng(0)))
        return is_off & (moved.max() > SECOND_PASS_LEEWAY * moves(own).max())


def scattered(task: Task, X: Array, rng: Rng) -> Array:
    """Random points made legal. Those that a known inequality bars would all end on its edge, so
    each moves on part of the way to another of the points."""
    if task.region is None or task.candidates or task.space.n_points <= len(X):
        return task.legal(X)
    rows, X = np.flatnonzero(task.barred(X)), task.legal(X)
    mates = np.concatenate([X, task.region.anchors])
    ways = (mates[rng.integers(len(mates), size=len(rows))] - X[rows]) * ~task.space.coded
    X[rows] = task.legal(X[rows] + rng.uniform(0, 0.5, (len(rows), 1)) * ways)
    return X
