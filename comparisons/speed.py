"""Time against pymoo's NSGA-II, in a warm process and from a cold start, and where it goes."""

import cProfile
import re
import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_hnpf import HNPF
from pymoo_hnpf.classifier import screening
from pymoo_hnpf.corrector.dense_curvature import DenseCurvature
from pymoo_hnpf.corrector.sqp import Corrector
from pymoo_hnpf.derivatives.traced import Traced
from pymoo_hnpf.engines.search.steps import correct, explore, fill
from pymoo_hnpf.front.indicators import quality
from pymoo_hnpf.problems import get_problem

from .common import CASES, ROOT, evaluations, in_new_process, median, timed, with_range

# Each part of the profile is the time spent within these functions. They are imported, not named,
# so that a move or a rename fails here and cannot show as zero.
PARTS = {
    "tracing": [Traced.jacobians],
    "Hessians": [DenseCurvature.measure],
    "subproblems": [DenseCurvature.solve],
    "rest of the corrector": [Corrector.advance],
    "certificates and merging": [correct._settled],
    "classifier": [screening.screen],
    "exploring": [explore.batch],
    "planning the fill": [fill.plan],
}


def run(report):
    rows = []
    for label, name in report.cases.items():
        problem = get_problem(name)
        exact, pairs = problem.pareto_front(20_000), []
        for seed in report.seeds:
            pairs.append(
                (
                    timed(problem, HNPF(), seed=seed),
                    timed(problem, NSGA2(), ("n_eval", report.budget), seed),
                    timed(problem, HNPF(100), seed=seed),
                )
            )
        ours, theirs, small = zip(*pairs, strict=True)
        rows.append(
            [
                label,
                problem.n_var,
                median([evaluations(res) for res in ours], ",.0f"),
                median([res.certified.mean() for res in ours], ".1%"),
                *(
                    median([quality(res.F, exact)[1] for res in runs], ".1e")
                    for runs in (ours, small, theirs)
                ),
                with_range([b.exec_time / a.exec_time for a, b, _ in pairs], ".1f"),
            ]
        )
    header = [
        "Case",
        "variables",
        "evaluations",
        "certified",
        "IGD+, 1,000 points",
        "IGD+, 100 points",
        "NSGA-II's IGD+, 100 points",
        "times as fast, once started",
    ]
    report.table("headline", header, rows)
    _cold_start(report)
    _profile(report)
    _maps(report)


def _cold_start(report):
    readme = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    rows = []
    for name in ["zdt1"] if report.quick else ["welded_beam", "bnh", "zdt1", "dtlz2"]:
        example = readme.replace("welded_beam", name)
        rival = example.replace("pymoo_hnpf import HNPF", "pymoo.algorithms.moo.nsga2 import NSGA2")
        runs = f'NSGA2(), ("n_eval", {report.budget})', "NSGA2()"
        programs = (
            example,
            *(rival.replace("HNPF()", run) for run in runs[: 1 if report.quick else 2]),
        )
        ours, *rivals = np.array([[in_new_process(p)[0] for p in programs] for _ in report.seeds]).T
        rows.append([name, median(ours, ".1f"), *(with_range(own / ours, ".1f") for own in rivals)])
    against = "times as fast as 90,000 evaluations", "as NSGA-II's default termination"
    report.table("cold-start", ["Problem", "seconds", *against][: len(rows[0])], rows)


def _maps(report):
    seconds = []
    for name in report.cases.values():
        classifier, start = timed(get_problem(name), HNPF()).classifier, time.perf_counter()
        classifier.fitted  # noqa: B018
        seconds.append(f"{time.perf_counter() - start:.1f}")
    report.table("maps", ["Case", *report.cases], [["seconds", *seconds]])


def _profile(report):
    labels, columns = ["II"] if report.quick else ["II", "IV", "V", "VII"], []
    for label in labels:
        profile = cProfile.Profile()
        total = profile.runcall(timed, get_problem(CASES[label]), HNPF()).exec_time
        within = {entry.code: entry.totaltime for entry in profile.getstats()}
        shares = {
            part: sum(within[function.__code__] for function in functions) / total
            for part, functions in PARTS.items()
        }
        shares["rest of the corrector"] -= sum(
            shares[part] for part in ("tracing", "Hessians", "subproblems")
        )
        columns.append([*shares.values(), 1 - sum(shares.values())])
    rows = [
        [part, *(f"{column[i]:.0%}" for column in columns)]
        for i, part in enumerate([*PARTS, "other"])
    ]
    report.table("profile", ["Part", *(f"Case {label}" for label in labels)], rows)
