"""Runs several algorithms on one problem with equal budgets, and tabulates what they found."""

import copy
import html
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.meta import Meta
from pymoo.core.problem import Problem
from pymoo.core.result import Result
from pymoo.optimize import minimize
from pymoo.util.display.progress import ProgressBar

from ..arrays import Array
from ..checks import check_count, require
from ..front.filters import pareto_filter
from ..front.indicators import quality
from ..task import Added, Declared, Names, Outputs, Space
from ..wording import counted
from .certification import certify

FORMATS = {
    "points": ",.0f",
    "evaluations": ",.0f",
    "time": ".2f",
    "hypervolume": ".4f",
    "IGD+": ".1e",
    "largest gap": ".1e",
    "certified": ".0%",
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """`figures[name][column]` and `results[name]` have one entry per seed. It prints medians."""

    figures: dict[str, dict[str, Array]]
    results: dict[str, list[Result]]
    reference: Array

    def rows(self) -> list[list[str]]:
        """The table's cells, starting with its header."""
        header = ["algorithm", *("time (s)" if name == "time" else name for name in FORMATS)]
        return [header] + [
            [name, *(format(np.median(figures[key]), spec) for key, spec in FORMATS.items())]
            for name, figures in self.figures.items()
        ]

    def __repr__(self) -> str:
        rows = self.rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        return "\n".join(
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        )

    def _repr_html_(self) -> str:
        header, *rows = ([html.escape(cell) for cell in row] for row in self.rows())
        lines = [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows]
        return f"<table><tr><th>{'</th><th>'.join(header)}</th></tr>{''.join(lines)}</table>"

    def plot(self) -> Any:
        """Each algorithm's front from the first seed, over the reference. Returns the axes."""
        from .drawing import side_by_side

        k = self.reference.shape[1]
        fronts = {name: _front(results[0], k) for name, results in self.results.items()}
        return side_by_side(fronts, self.reference)


def compare(
    problem: Problem,
    algorithms: Mapping[str, Algorithm] | Iterable[Algorithm],
    n_eval: int = 30_000,
    *,
    seeds: int | Iterable[int] = 3,
    reference: ArrayLike | None = None,
    maximize: Sequence[Any] | None = None,
    progress: bool = True,
) -> Comparison:
    """Run each algorithm with each seed and at most `n_eval` evaluations.

    `seeds` is a count or a list. Quality is measured against the points of `reference`, or else
    against the non-dominated points of all the runs together. Points that come with no
    certificates get them from `certify`, outside the run's time and budget. All algorithms
    raise the objectives in `maximize`, which by default are those that an `HNPF` among them names.
    """
    named = _named(algorithms)
    check_count("n_eval", n_eval, 10**12)
    chosen = list(range(1, int(seeds) + 1) if isinstance(seeds, Integral) else seeds)  # type: ignore[arg-type]
    require("seeds", seeds, len(chosen) > 0, "a positive count or a list of seeds")
    front = None if reference is None else _checked(reference, problem.n_obj)
    added = _directions(problem, named.values(), maximize)

    results: dict[str, list[Result]] = {name: [] for name in named}
    runs = [(name, seed) for seed in chosen for name in named]
    with ProgressBar() if progress and _is_watched() else nullcontext() as bar:
        for done, (name, seed) in enumerate(runs, start=1):
            start = time.perf_counter()
            res = _run(problem, named[name], added, n_eval, seed)
            res.exec_time = time.perf_counter() - start
            results[name].append(res)
            if bar:
                bar.set(done / len(runs))
    if front is None:
        all_runs = [res for runs in results.values() for res in runs]
        front = np.concatenate([_front(res, problem.n_obj) for res in all_runs])
        front = front[pareto_filter(added.turned(front))]
    figures, tasks = (
        {},
        [res._data.task for own in results.values() for res in own if hasattr(res, "_data")],
    )
    log = [task.names.keys[j] for task in tasks for j in task.space.logarithmic]
    for name, found in results.items():
        columns = np.array([_figures(problem, res, front, added, log) for res in found]).T
        figures[name] = dict(zip(FORMATS, columns, strict=True))
    return Comparison(figures, results, front)


def _is_watched() -> bool:
    """A bar redraws itself in a terminal or a notebook, but would only litter a log file."""
    return sys.stdout.isatty() or "ipykernel" in sys.modules


class _Turned(Meta, Problem):
    """pymoo's own algorithms only minimise, so they get the problem with those signs turned."""

    def __init__(self, problem: Problem, signs: Array) -> None:
        super().__init__(problem, copy=False)
        self.signs = signs

    def do(self, X: Array, return_values_of: list[str], *args: Any, **kwargs: Any) -> Any:
        out = self.__object__.do(X, return_values_of, *args, **kwargs)
        return out | {"F": out["F"] * self.signs}


def _directions(problem: Problem, algorithms: Iterable[Algorithm], maximize: Any) -> Added:
    each = [getattr(algorithm, "declared", Declared()) for algorithm in algorithms]
    names = next((own.names for own in each if own.names), None)
    said = [Declared(own.names, own.maximize) for own in each if own.maximize is not None]
    said += [Declared(names, maximize)] * (maximize is not None)
    space, outputs = Space.of(problem), Outputs.of(problem)
    found = [own.task(space, outputs).added for own in said or [Declared()]]
    if len({added.maximized for added in found}) > 1:
        raise ValueError("The algorithms differ in maximize=. Give it once, or the same to all.")
    return found[0]


def _keys(problem: Problem, added: Added) -> list[str]:
    names = Names.of(Space.of(problem), added.own)
    return [names.keys[names.n_var + i] for i in added.maximized]


def _run(problem: Problem, algorithm: Algorithm, added: Added, n_eval: int, seed: int) -> Result:
    if added.maximized and not hasattr(algorithm, "declared"):
        res = minimize(_Turned(problem, added.signs), algorithm, ("n_eval", n_eval), seed=seed)
        points = [point for own in (res.pop, res.opt) if own is not None for point in own]
        for point in {id(point): point for point in points}.values():
            point.F = point.F * added.signs
        res.problem, res.F = problem, None if res.F is None else res.F * added.signs
        return res
    if added.maximized:
        algorithm = copy.copy(algorithm)
        algorithm.declared = replace(algorithm.declared, maximize=_keys(problem, added))
    return minimize(problem, algorithm, ("n_eval", n_eval), seed=seed)


def _named(algorithms: Any) -> dict[str, Algorithm]:
    if isinstance(algorithms, Mapping):
        named = {str(name): algorithm for name, algorithm in algorithms.items()}
    else:
        named = {}
        for algorithm in algorithms if isinstance(algorithms, Iterable) else [algorithms]:
            name = type(algorithm).__name__
            named[f"{name} {len(named) + 1}" if name in named else name] = algorithm
    fresh = all(isinstance(a, Algorithm) and a.problem is None for a in named.values())
    expected = 'pymoo algorithms that have not been set up, such as {"HNPF": HNPF()}'
    require("algorithms", algorithms, bool(named) and fresh, expected)
    return named


def _checked(reference: ArrayLike, n_obj: int) -> Array:
    front = np.array(reference, dtype=float, ndmin=2)
    if front.shape[1:] != (n_obj,) or len(front) == 0 or not np.isfinite(front).all():
        raise ValueError(
            f"reference has shape {front.shape}; pass finite points with"
            f" {counted(n_obj, 'objective')} each."
        )
    return front


def _front(res: Result, n_obj: int) -> Array:
    if res.F is None or np.max(res.CV) > 0:
        return np.empty((0, n_obj))
    return np.reshape(res.F, (-1, n_obj))


def _figures(
    problem: Problem, res: Result, reference: Array, added: Added, log: list[Any]
) -> list[float]:
    F, certified = _front(res, problem.n_obj), 0.0
    if len(F) and np.asarray(res.X).dtype.kind not in "biu":  # whole numbers have no certificate
        checked = (
            res
            if hasattr(res, "certified")
            else certify(problem, res.X, maximize=_keys(problem, added), log=log)
        )
        certified = float(np.mean(checked.certified))
    n_eval = res.algorithm.evaluator.n_eval
    return [
        len(F),
        n_eval,
        res.exec_time,
        *quality(added.turned(F), added.turned(reference)),
        certified,
    ]
