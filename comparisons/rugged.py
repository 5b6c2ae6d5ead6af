"""Hard problems at equal budgets, to show where NSGA-II wins."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, compare

from .studies import POPULATIONS

PROBLEMS = {
    "ZDT4, multimodal": lambda: get_problem("zdt4"),
    "DTLZ3, multimodal": lambda: get_problem("dtlz3"),
    "Kursawe, cusps": lambda: get_problem("kursawe"),
    "Truss2D, a kink": lambda: get_problem("truss2d"),
    "WFG4, multimodal with kinks": lambda: get_problem("wfg4", n_var=12, n_obj=3),
    "WFG9, deceptive": lambda: get_problem("wfg9", n_var=12, n_obj=2),
    "MW2, multimodal with a constraint": lambda: get_problem("mw2"),
    "MW4, small feasible region": lambda: get_problem("mw4"),
    "DAS-CMOP5, not traceable": lambda: get_problem("dascmop5", 1),
}
BUDGETS = (500, 5000)


def run(report):
    budgets, rows = BUDGETS[: 1 if report.quick else None], []
    for name, make in list(PROBLEMS.items())[: 1 if report.quick else None]:
        errors, times = zip(*(_cells(make(), n, report.seeds) for n in budgets), strict=True)
        rows.append([name, *errors, *times])
    header = [f"{figure}, {budget:,}" for figure in ("IGD+", "time") for budget in budgets]
    report.table("rugged", ["Problem", *header], rows)


def _cells(problem, budget, seeds):
    """HNPF's IGD+ and time over those of the better NSGA-II, in bold where that wins."""
    algorithms = {"HNPF": HNPF(100)} | {str(size): NSGA2(size) for size in POPULATIONS}
    figures = compare(problem, algorithms, budget, seeds=seeds, progress=False).figures
    ours, *rivals = ([np.median(own[key]) for key in ("IGD+", "time")] for own in figures.values())
    return [_ratio(own, theirs) for own, theirs in zip(ours, min(rivals), strict=True)]


def _ratio(own, theirs):
    if own == theirs == np.inf:
        return "neither"
    text = np.format_float_positional(own / theirs, 2, fractional=False, trim="-")
    return f"**{text}**" if own > theirs else text
