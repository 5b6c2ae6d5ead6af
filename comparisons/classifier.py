"""What the classifier buys: the default pipeline with it and without it."""

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from pymoo_hnpf import HNPF
from pymoo_hnpf.front.indicators import quality
from pymoo_hnpf.front.spacing import distance_to
from pymoo_hnpf.problems import get_problem

from .common import evaluations, median, timed, with_range


def pieces_found(F, exact):
    """Pieces of the exact front that hold a point, and how many there are."""
    span, reach = np.ptp(exact, axis=0), 0.003 if exact.shape[1] == 2 else 0.03
    tree = cKDTree(exact / span)
    count, piece = connected_components(tree.sparse_distance_matrix(tree, reach), directed=False)
    return len(set(piece[distance_to(exact / span, F / span) < reach])), count


def run(report):
    rows, seeds = [], report.seeds if report.quick else range(1, 6)
    for label, name in report.cases.items():
        problem = get_problem(name)
        exact, cells = problem.pareto_front(10_000), []
        for classifier in (True, False):
            results = [timed(problem, HNPF(classifier=classifier), seed=seed) for seed in seeds]
            found, total = zip(*(pieces_found(res.F, exact) for res in results), strict=True)
            spent, seconds = zip(
                *((evaluations(res), res.exec_time) for res in results), strict=True
            )
            cells.append(
                [
                    with_range(spent, ",.0f"),
                    f"{with_range(found, '.0f')} of {total[0]}",
                    median(seconds, ".2f"),
                ]
            )
        rows.append([label, *(cell for pair in zip(*cells, strict=True) for cell in pair)])
    header = [
        f"{what} {how}"
        for what in ("evaluations", "pieces", "seconds")
        for how in ("with", "without")
    ]
    report.table("classifier", ["Case", *header], rows)
    _crashes(report)


class Crashing(Problem):
    """Gives NaN in place of a violated constraint, and cannot be traced."""

    def __init__(self, inner):
        super().__init__(n_var=inner.n_var, n_obj=inner.n_obj, xl=inner.xl, xu=inner.xu)
        self.inner = inner

    def _evaluate(self, X, out, *args, **kwargs):
        F, G = self.inner.evaluate(np.array(X))
        out["F"] = np.where((G > 0).any(axis=1, keepdims=True), np.nan, F)


def _crashes(report):
    rows = []
    for name in (
        ["srn"] if report.quick else ["tnk", "welded_beam", "osy", "ctp1", "carside", "srn"]
    ):
        problem, budget = pymoo_problem(name), ("n_eval", 60 if report.quick else 500)
        exact, cells = minimize(problem, HNPF(classifier=False), seed=1).F, []
        for classifier in (True, False):
            algorithm = HNPF(100, classifier=classifier)
            results = [timed(Crashing(problem), algorithm, budget, seed) for seed in report.seeds]
            failed = [np.isnan(res.evaluated.get("F")[:, 0]).mean() for res in results]
            errors, seconds = zip(
                *((quality(r.F, exact)[1], r.exec_time) for r in results), strict=True
            )
            cells.append([median(errors, ".1e"), median(failed, ".0%"), median(seconds, ".1f")])
        rows.append([name, *(cell for pair in zip(*cells, strict=True) for cell in pair)])
    header = [
        f"{what} {how}" for what in ("IGD+", "failed", "seconds") for how in ("with", "without")
    ]
    report.table("crashes", ["Problem", *header], rows)
