"""Time on code as people write it: point by point, with loops, and with kinks."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF

from .common import evaluations, median, timed, with_range


class Can(ElementwiseProblem):
    """A cylinder's surface against its volume, with a limit on its slenderness."""

    def __init__(self):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=1, xl=1, xu=10)

    def _evaluate(self, x, out, *args, **kwargs):
        radius, height = x
        out["F"] = [2 * np.pi * radius * (radius + height), -np.pi * radius**2 * height]
        out["G"] = [height - 1.5 * radius]


class Fishery(ElementwiseProblem):
    """The effort in each of five periods: the catch against the mean stock, over 200 steps."""

    def __init__(self):
        super().__init__(n_var=5, n_obj=2, xl=0, xu=1)

    def _evaluate(self, x, out, *args, **kwargs):
        stock, caught, kept = 0.5, 0.0, 0.0
        for step in range(200):
            catch = 0.05 * x[step // 40] * stock
            stock += 0.05 * stock * (1 - stock) - catch
            caught, kept = caught + catch, kept + stock / 200
        out["F"] = [-caught, -kept]


PROBLEMS = {
    "Two variables, elementwise": Can,
    "A loop of 200 steps, elementwise": Fishery,
    "WFG7, kinks with many sides": lambda: get_problem("wfg7", n_var=12, n_obj=3),
}


def run(report):
    rows, budget = [], ("n_eval", 150 if report.quick else 20_000)
    for name, make in list(PROBLEMS.items())[: 1 if report.quick else None]:
        algorithms = HNPF(200), HNPF(200, gradient="finite-difference"), NSGA2()
        ours, forced, theirs = (
            [timed(make(), algorithm, budget, seed) for seed in report.seeds]
            for algorithm in algorithms
        )
        ratios = (
            with_range(
                [a.exec_time / b.exec_time for a, b in zip(runs, theirs, strict=True)], ".2f"
            )
            for runs in (ours, forced)
        )
        spent = (median([evaluations(res) for res in runs], ",.0f") for runs in (ours, forced))
        rows.append([name, *ratios, *spent])
    header = ["Problem", "time", "with differences", "evaluations", "with differences"]
    report.table("everyday", header, rows)
