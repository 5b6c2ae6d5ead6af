"""What the classifier buys: the default pipeline with it and without it."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from pymoo_hnpf import HNPF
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
