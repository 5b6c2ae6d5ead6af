"""Cases I-VII: every algorithm at 100 points, and what the published protocol accepts."""

import warnings

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_hnpf import HNPF, NBI, WSM, compare, pareto_filter
from pymoo_hnpf.front.spacing import distance_to
from pymoo_hnpf.problems import get_problem

from .common import warm_up


def run(report):
    warm_up()
    hundred, protocol = [], []
    for label, name in report.cases.items():
        problem = get_problem(name)
        exact = problem.pareto_front(2000 if report.quick else 20_000)
        algorithms = {
            "HNPF()": HNPF(100),
            "HNPF.paper()": report.paper(n_points=100),
            "NSGA-II": NSGA2(),
            "WSM": WSM(n_starts=2),
            "NBI": NBI(n_starts=2),
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "None of the .* samples")
            table = compare(problem, algorithms, report.budget, seeds=1, reference=exact)
        hundred.append([label, *map(_cell, table.figures.values())])
        protocol.append([label, *_protocol(table.results["HNPF.paper()"][0], exact)])
    report.table("hundred", ["Case", *algorithms], hundred)
    header = ["Case", "weak points", "of those, near", "strong points", "epochs"]
    report.table("protocol", header, protocol)


def _cell(figures):
    error, spent, certified = (figures[key][0] for key in ("IGD+", "evaluations", "certified"))
    return f"{error:.4f}; {spent:,.0f}; {certified:.0%}" if np.isfinite(error) else "no point"


def _protocol(res, exact):
    span = np.ptp(exact, axis=0)
    near = (distance_to(res.weak_F / span, exact / span) < 0.01).sum()
    epochs = len(res.classifier.history["train"]) if res.classifier else 0
    return [f"{n:,}" for n in (len(res.weak_F), near, pareto_filter(res.weak_F).sum(), epochs)]
