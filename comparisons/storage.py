"""What a study's file costs: on cheap problems, and as the study grows."""

import tempfile
import time
from pathlib import Path

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, load_result
from pymoo_hnpf.trials.causes import Cause
from pymoo_hnpf.trials.log import Origin

from .common import timed, with_range


class Bowls(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=3, n_obj=2, xl=-2, xu=2)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = [np.sum(x**2), np.sum((x - 1) ** 2)]


def run(report):
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, f"{i}.db") for i in range(1000))
        report.table("stored", *_on_cheap_problems(report, paths))
        report.table("growth", *_as_it_grows(report, paths))


def _on_cheap_problems(report, paths):
    problems = [
        ("ZDT1, vectorised", get_problem("zdt1"), None),
        ("Three variables, elementwise", Bowls(), None),
        ("The same on a budget of 200", Bowls(), ("n_eval", 200)),
    ]
    rows = []
    for label, problem, budget in problems[: 1 if report.quick else None]:
        pairs = [
            [timed(problem, HNPF(storage=path), budget, seed) for path in (None, next(paths))]
            for seed in report.seeds
        ]
        ratios = [stored.exec_time / plain.exec_time for plain, stored in pairs]
        same = all(np.array_equal(plain.F, stored.F) for plain, stored in pairs)
        rows.append([label, with_range(ratios, ".2f"), "yes" if same else "no"])
    return ["Problem", "times the time", "same result"], rows


def _as_it_grows(report, paths):
    sizes = (100, 1000) if report.quick else (1000, 100_000)
    small, large = (_seconds(size, next(paths)) for size in sizes)
    rows = [
        [name, f"{1e3 * first:,.1f}", f"{1e3 * large[name]:,.1f}", f"{large[name] / first:.1f}"]
        for name, first in small.items()
    ]
    return ["Step", *(f"ms at {size:,} trials" for size in sizes), "ratio"], rows


def _seconds(size, path):
    """A study of 10 variables and 2 objectives."""
    inner, rng = get_problem("zdt1", n_var=10), np.random.default_rng(0)

    def opened():
        problem = Problem(n_var=10, n_obj=2, xl=0, xu=1)
        return HNPF(100, storage=path).setup(problem, termination=("n_eval", 2 * size), seed=1)

    def commit():
        oracle, X = study.study.oracle, rng.random((1, 10))
        oracle.complete(oracle.open(X, Origin.TOLD), inner.evaluate(X), Cause.NOT_FINITE)
        oracle.save_if_due(np.inf)

    study, X = opened(), rng.random((size, 10))
    study.tell(infills=Population.new(X=X, F=inner.evaluate(X)))
    with study.study.working():
        found = {"Commit one trial": _median_time(commit, 21)}
    return found | {
        "Resume, up to the first new point": _median_time(lambda: opened().ask(1), 3),
        "`load_result`": _median_time(lambda: load_result(path), 3),
    }


def _median_time(action, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return np.median(times)
