"""Hard problems at equal budgets, to show where NSGA-II wins."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, compare

PROBLEMS = {
    "ZDT4, multimodal": lambda: get_problem("zdt4"),
    "DTLZ3, multimodal": lambda: get_problem("dtlz3"),
    "Kursawe, cusps": lambda: get_problem("kursawe"),
    "Truss2D, a kink": lambda: get_problem("truss2d"),
    "WFG4, multimodal with kinks": lambda: get_problem("wfg4", n_var=12, n_obj=3),
    "MW4, small feasible region": lambda: get_problem("mw4"),
    "DAS-CMOP5, not traceable": lambda: get_problem("dascmop5", 1),
}


def run(report):
    rows = []
    for name, make in list(PROBLEMS.items())[: 1 if report.quick else None]:
        for budget in [1000] if report.quick else [2000, 30_000]:
            algorithms = {"HNPF": HNPF(100), "NSGA-II": NSGA2()}
            table = compare(make(), algorithms, budget, seeds=report.seeds, progress=False)
            cells = [
                format(np.median(table.figures[algorithm][key]), spec)
                for key, spec in (("IGD+", ".1e"), ("time", ".1f"))
                for algorithm in algorithms
            ]
            rows.append([name, f"{budget:,}", *cells])
    header = [
        "Problem",
        "budget",
        "IGD+, HNPF",
        "IGD+, NSGA-II",
        "seconds, HNPF",
        "seconds, NSGA-II",
    ]
    report.table("rugged", header, rows)
