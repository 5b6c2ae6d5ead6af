"""Cases I-VII: every algorithm at 100 points, HNPF at 1,000 against NSGA-II's archive, density."""

import warnings

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_hnpf import HNPF, NBI, WSM, certify, compare, pareto_filter
from pymoo_hnpf.front.indicators import quality
from pymoo_hnpf.front.spacing import distance_to, thin
from pymoo_hnpf.problems import get_problem
from pymoo_hnpf.tools.comparison import FORMATS

from .common import evaluations, median, timed, warm_up, with_range

# Points and evaluations from the paper's two density tables; "; " joins its two figures for a case.
QUOTED = {
    "II": ("1,648 / 90,000", "33 / 75,152", ""),
    "III": ("1,241 / 90,000", "33 / 328,375", ""),
    "IV": ("5,915 / 90,000", "43 / 733,752", ""),
    "V": ("184 or 1,206 / 90,000", "33 / 2,379,459,895", "100 / 45,126,324"),
    "VI": ("180 / 90,000", "", "151 / 1,139,781"),
    "VII": ("5,915 / 90,000", "", "101 / 108,685,605"),
}
RANGED = ("hypervolume", "IGD+", "largest gap")


class ArchivingNSGA2(NSGA2):
    """Keeps every feasible point that it evaluates."""

    def _setup(self, problem, **kwargs):
        self.seen = []

    def _post_advance(self):
        self.seen.append(self.off.get("X", "F", "G"))
        super()._post_advance()

    def front(self, count):
        X, F, G = map(np.concatenate, zip(*self.seen, strict=True))
        rows = np.flatnonzero((G <= 0).all(axis=1))
        rows = rows[pareto_filter(F[rows])]
        rows = rows[thin(F[rows] / np.ptp(F[rows], axis=0), count)]
        return X[rows], F[rows]


def run(report):
    warm_up()
    tables = {"hundred": [], "thousand": [], "density": [], "protocol": []}
    for label, name in report.cases.items():
        problem = get_problem(name)
        exact = problem.pareto_front(2000 if report.quick else 20_000)
        algorithms = {
            "HNPF()": HNPF(100),
            "HNPF.paper()": report.paper(n_points=100),
            "NSGA-II": ArchivingNSGA2(),
            "WSM": WSM(n_starts=2),
            "NBI": NBI(n_starts=2),
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "None of the .* samples")
            table = compare(
                problem,
                algorithms,
                report.budget,
                seeds=report.seeds,
                reference=exact,
                progress=False,
            )
        for algorithm, figures in table.figures.items():
            cells = [
                (with_range if key in RANGED else median)(figures[key], spec)
                for key, spec in FORMATS.items()
            ]
            tables["hundred"].append([label, algorithm, *cells])
        ours = [timed(problem, HNPF(), seed=seed) for seed in report.seeds]
        tables["thousand"] += _thousand(label, problem, exact, ours, table.results["NSGA-II"])
        tables["protocol"].append([label, *_protocol(table.results["HNPF.paper()"], exact)])
        differenced = timed(problem, HNPF(gradient="finite-difference", classifier=False))
        tables["density"].append(
            [label, *map(_density, (ours[0], differenced)), *QUOTED.get(label, [""] * 3)]
        )

    columns = ["time (s)" if key == "time" else key for key in FORMATS]
    report.table("hundred", ["Case", "Algorithm", *columns], tables["hundred"])
    report.table(
        "thousand",
        ["Case", "Algorithm", "points", "evaluations", *RANGED, "certified"],
        tables["thousand"],
    )
    quoted = [f"{name}, quoted" for name in ("HNPF", "mCHIM", "PK")]
    report.table(
        "density", ["Case", "HNPF(), traced", "HNPF(), differences", *quoted], tables["density"]
    )
    header = [
        "Case",
        "weak points",
        "of those, near",
        "strong points",
        "strong points per 90,000",
        "epochs",
    ]
    report.table("protocol", header, tables["protocol"])


def _thousand(label, problem, exact, ours, rivals):
    archives = [res.algorithm.front(1000) for res in rivals]
    runs = {
        "HNPF()": [(res.F, evaluations(res), res.certified) for res in ours],
        "NSGA-II's archive": [
            (F, evaluations(res), certify(problem, X).certified)
            for (X, F), res in zip(archives, rivals, strict=True)
        ],
    }
    for name, found in runs.items():
        sizes, spent, *scores, certified = zip(
            *((len(F), n_eval, *quality(F, exact), good.mean()) for F, n_eval, good in found),
            strict=True,
        )
        ranged = [
            with_range(values, FORMATS[key]) for key, values in zip(RANGED, scores, strict=True)
        ]
        yield [
            label,
            name,
            median(sizes, ",.0f"),
            median(spent, ",.0f"),
            *ranged,
            median(certified, ".0%"),
        ]


def _protocol(results, exact):
    span = np.ptp(exact, axis=0)
    weak = [len(res.weak_F) for res in results]
    near = [(distance_to(res.weak_F / span, exact / span) < 0.01).sum() for res in results]
    strong = np.array([pareto_filter(res.weak_F).sum() for res in results])
    epochs = [len(res.classifier.history["train"]) if res.classifier else 0 for res in results]
    counts = [with_range(values, ",.0f") for values in (weak, near, strong)]
    return [*counts, median(strong / 90_000, ".2%"), with_range(epochs, ".0f")]


def _density(res):
    return f"{len(res.F):,} / {evaluations(res):,} = {len(res.F) / evaluations(res):.1%}"
