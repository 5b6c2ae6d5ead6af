"""The options by which users declare their task, as they write them, and what each must keep to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import require
from .added import Added
from .axes import Grid
from .candidates import Candidates
from .names import Names
from .outputs import Outputs
from .space import Condition, Space
from .task import PymooOperator, Task
from .variables import code_of

EXAMPLES = {
    "maximize": 'a list of objectives, such as ["f1"] or ["Yield"]',
    "log": 'a list of variables, such as ["x1"] or ["rate"]',
    "steps": 'a dict of positive steps, such as {"x1": 0.05}',
    "only_if": 'a dict such as {"degree": {"kernel": ["poly"]}}',
}
MOST_STEPS = 1e12  # A finer grid would have values that differ only by rounding.


@dataclass(frozen=True, eq=False)
class Declared:
    """None stands for an option that was not given, which a study or a result may then supply."""

    names: Mapping[Any, str] | None = None
    maximize: Any = None
    at_most: Any = None
    at_least: Any = None
    log: Any = None
    steps: Any = None
    only_if: Any = None
    candidates: Callable[[Task], Candidates] | None = None
    known: Sequence[Any] | None = None
    repair: PymooOperator | None = None
    noisy: bool = False
    # These are a stored study's resting values by column, which outlast a change of the bounds.
    resting: Mapping[int, float] | None = None

    def __post_init__(self) -> None:
        steps, only_if = self.steps or {}, self.only_if or {}
        is_valid = {
            "steps": isinstance(steps, Mapping) and all(map(_is_a_step, steps.values())),
            "only_if": isinstance(only_if, Mapping)
            and all(isinstance(own, Mapping) and own for own in only_if.values()),
        }
        for option, expected in EXAMPLES.items():
            given = getattr(self, option)
            is_a_list = given is None or isinstance(given, str | list | tuple | set | np.ndarray)
            require(option, given, is_valid.get(option, is_a_list), expected)

    def task(self, space: Space, own: Outputs) -> Task:
        task = self.without_rules(space, own)
        task = task.with_known(self.known) if self.known else task
        return task.with_candidates(self.candidates(task)) if self.candidates else task

    def without_rules(self, space: Space, own: Outputs) -> Task:
        """Without the known constraints and the candidates, which take time to prepare."""
        names = Names.of(space, own, self.names)
        maximized = _places("maximize", self.maximize, names, of_objectives=True)
        added = Added(own, np.full(own.n_obj, np.inf), maximized=maximized)
        added = replace(added, caps=caps_of(added, names, self.at_most, self.at_least))
        space = self._with_conditions(self._with_axes(space, names), names)
        return Task(space, added.outputs, added, names, self.noisy, self.repair)

    def _with_axes(self, space: Space, names: Names) -> Space:
        grids, logarithmic = {}, _places("log", self.log, names)
        lower, upper, discrete = space.lower.copy(), space.upper.copy(), space.discrete.copy()
        for label, step in (self.steps or {}).items():
            j = names.place_of("steps", label)
            _check_range("steps", j, space, names)
            if discrete[j] and step != round(step):
                raise ValueError(f"steps gives the integer {label!r} a fraction. Make it whole.")
            if not step <= upper[j] - lower[j] < MOST_STEPS * step and lower[j] < upper[j]:
                raise ValueError(
                    f"steps gives {label!r} the step {step:g}, which does not suit its range from"
                    f" {lower[j]:g} to {upper[j]:g}. Correct the step or the bounds."
                )
            grid = grids[j] = Grid(float(lower[j]), float(step))
            upper[j], discrete[j] = max(grid.last_within(upper[j]), lower[j]), True
        for j in logarithmic:
            _check_range("log", j, space, names)
            if lower[j] <= 0:
                raise ValueError(
                    f"log names {names.titles[j]!r}, whose lower bound is {lower[j]:g}. A logarithm"
                    " needs a positive one, so raise that bound or leave the variable out."
                )
        if not (grids or logarithmic):
            return space
        return replace(space, upper=upper, discrete=discrete, grids=grids, logarithmic=logarithmic)

    def _with_conditions(self, space: Space, names: Names) -> Space:
        rules = {}
        for label, parents in (self.only_if or {}).items():
            own = {names.place_of("only_if", name): values for name, values in parents.items()}
            codes = {j: _codes(j, values, space, names) for j, values in own.items()}
            rules[names.place_of("only_if", label)] = codes
        try:
            order = [j for j in TopologicalSorter(rules).static_order() if j in rules]
        except CycleError as error:
            circle = " and ".join(repr(names.titles[j]) for j in error.args[1][1:])
            raise ValueError(
                f"only_if has a circle of conditions through {circle}. Break it."
            ) from None
        if not order:
            return space
        middle = space.snap(space.from_unit(0.5 * ~space.unordered[None]))[0]
        resting = dict(enumerate(middle.tolist())) | dict(self.resting or {})
        return replace(space, conditions=tuple(Condition(j, rules[j], resting[j]) for j in order))


def caps_of(added: Added, names: Names, at_most: Any, at_least: Any) -> Array:
    """With the search's signs. A cap limits how bad an objective may be."""
    caps = np.full(added.own.n_obj, np.inf)
    for option, given, sign in ("at_most", at_most, 1), ("at_least", at_least, -1):
        limits = per_objective(option, given, names, sign) if given is not None else caps + np.inf
        for i in np.flatnonzero((limits < np.inf) & (added.signs != sign)):
            title, verb = names.titles[names.n_var + i], "maximised" if sign > 0 else "minimised"
            remedy = "at_least" if sign > 0 else "at_most, or name it in maximize"
            raise ValueError(f"{option} limits {title!r}, which is {verb}. Use {remedy}.")
        caps = np.minimum(caps, limits)
    return caps


def per_objective(option: str, given: Any, names: Names, sign: int = 1) -> Array:
    """The entries of a list or a dict, times the sign. One that is missing becomes infinity."""
    n_obj, values = names.outputs.n_obj, given
    if isinstance(given, Mapping):
        by_place = {names.place_of(option, label, True): own for label, own in given.items()}
        values = list(map(by_place.get, range(n_obj)))
    try:
        entries = np.array([np.inf if own is None else sign * float(own) for own in values])
    except (TypeError, ValueError):
        entries = np.empty(0)
    if entries.shape != (n_obj,) or not (entries > -np.inf).all():
        raise ValueError(
            f"{option}={given!r} is not valid; pass one entry for each objective, {n_obj} in all,"
            ' or a dict such as {"f1": 2}.'
        )
    return entries


def fixed_values(fixed: Any, task: Task) -> dict[int, float]:
    require("fixed", fixed, isinstance(fixed, Mapping), 'a dict of settings, such as {"x1": 40}')
    places = {task.names.place_of("fixed", label): [value] for label, value in fixed.items()}
    space = replace(task.space, conditions=())
    values = {j: _legal_codes("fixed", j, own, space, task.names)[0] for j, own in places.items()}
    for child, parents, _ in task.space.conditions:
        for j in (j for j, own in parents.items() if child in values and values.get(j) not in own):
            own, parent = task.names.titles[child], task.names.titles[j]
            raise ValueError(f"fixed sets {own!r}, so also fix {parent!r} to make it active.")
    return values


def _is_a_step(step: Any) -> bool:
    return isinstance(step, Real) and not isinstance(step, bool) and 0 < float(step) < np.inf


def _places(option: str, labels: Any, names: Names, of_objectives: bool = False) -> tuple[int, ...]:
    labels = [labels] if isinstance(labels, str) else () if labels is None else labels
    return tuple(sorted({names.place_of(option, label, of_objectives) for label in labels}))


def _check_range(option: str, j: int, space: Space, names: Names) -> None:
    title = names.titles[j]
    if space.coded[j]:
        raise ValueError(f"{option} names {title!r}, which has options and no range. Leave it out.")
    if np.isinf(space.upper[j] - space.lower[j]):
        raise ValueError(f"{option} names {title!r}, which lacks a bound. Give it both.")


def _codes(j: int, values: Any, space: Space, names: Names) -> list[float]:
    """The values of a parent. A study may have dropped one of them since."""
    if not space.discrete[j]:
        raise ValueError(
            f"only_if has a condition on {names.titles[j]!r}, which is continuous. Conditions take"
            " a Choice, an integer, a Binary or a variable with steps."
        )
    values = (
        list(values) if isinstance(values, list | tuple | set | range | np.ndarray) else [values]
    )
    if not values:
        raise ValueError(f"only_if has no value of {names.titles[j]!r}. Give at least one.")
    return sorted(_legal_codes("only_if", j, values, replace(space, offered={}), names))


def _legal_codes(option: str, j: int, values: list[Any], space: Space, names: Names) -> list[float]:
    X = np.tile(space.low, (len(values), 1))
    for x, value in zip(X, values, strict=True):
        try:
            x[j] = code_of(names.titles[j], space.choices.get(j), value)
        except (TypeError, ValueError) as error:
            if j in space.choices:
                raise ValueError(f"{option} is not valid: {error}") from None
            x[j] = np.nan
    snapped = space.snap(np.nan_to_num(X))[:, j]
    for value, code, legal in zip(values, X[:, j], snapped, strict=True):
        if not np.isclose(code, legal, rtol=1e-12, atol=0):
            steps = f" in steps of {space.step[j]:g}" * bool(space.step[j])
            allowed = f"goes from {space.lower[j]:g} to {space.upper[j]:g}{steps}"
            allowed = "no longer has that option" if j in space.choices else allowed
            raise ValueError(f"{option} has {value!r} for {names.titles[j]!r}, which {allowed}.")
    return list(snapped.tolist())
