"""Screens as a lab runs them: a full table of discrete settings, looked up in batches of five."""

from functools import cache, partial
from itertools import combinations
from unittest.mock import patch

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice
from pymoo.optimize import minimize
from scipy.special import expit

from pymoo_hnpf import HNPF
from pymoo_hnpf.front.coverage import shortfall
from pymoo_hnpf.front.filters import pareto_filter
from pymoo_hnpf.front.spacing import span_of
from pymoo_hnpf.surrogate import proposer

from .black_boxes import BLACK_BOXES, from_pymoo

BUDGET, BATCH = 60, 5
LEAST_ERROR = 5e-3  # A lab would not notice a smaller share of the front's range.


def gridded(build):
    """A black box at a few levels of each variable, of which the first two are only labels."""
    problem = build()
    count = max(4, round(2000 ** (1 / problem.n_var)))
    X = np.meshgrid(*np.linspace(problem.xl, problem.xu, count).T, indexing="ij")
    F, G = problem.evaluate(np.reshape(X, (len(X), -1)).T, return_values_of=["F", "G"])
    Y, shuffled = np.c_[F, G].reshape(*X[0].shape, -1), np.random.default_rng(0).permutation(count)
    return Y[shuffled][:, shuffled], problem.n_obj, 2


def reaction(instance):
    """Yield against cost for three reagents and two conditions. The yield has main effects and
    interactions, saturates at both ends, and scatters by three points."""
    rng = np.random.default_rng(instance)
    sizes = rng.integers(8, 15), *rng.integers(3, 6, 4)
    codes, rate, cost = np.indices(sizes), -1.5, 0
    for j, size in enumerate(sizes):
        best_level = -2 * (np.linspace(0, 1, size) - rng.random()) ** 2
        rate = rate + (rng.normal(size=size) if j < 3 else best_level)[codes[j]]
        cost = cost + (rng.lognormal(size=size) if j < 3 else np.linspace(0, 0.3, size))[codes[j]]
    for i, j in combinations(range(len(sizes)), 2):
        rate = rate + rng.normal(0, 0.3, (sizes[i], sizes[j]))[codes[i], codes[j]]
    return np.stack([-rng.normal(100 * expit(rate), 3).clip(0, 100), cost], axis=-1), 2, 3


SET_ASIDE = (
    from_pymoo("srn ctp1 osy")
    | from_pymoo("zdt2 mw6", n_var=4)
    | from_pymoo("wfg2 dtlz5", n_var=6, n_obj=3)
    | from_pymoo("dtlz2", n_var=4, n_obj=3)
)
DEVELOPMENT = {name: partial(gridded, build) for name, build in BLACK_BOXES.items()}
HELD_OUT = {name: partial(gridded, build) for name, build in SET_ASIDE.items()}
HELD_OUT |= {f"reaction {instance}": partial(reaction, instance) for instance in range(1, 7)}


@cache
def table(name):
    """The outputs at every setting, the count of objectives, and that of unordered variables."""
    return (DEVELOPMENT | HELD_OUT)[name]()


class Screen(ElementwiseProblem):
    def __init__(self, name):
        self.Y, k, n_labels = table(name)
        sizes = enumerate(self.Y.shape[:-1])
        kinds = {
            j: Choice(options=[*map(str if j < n_labels else int, range(n))]) for j, n in sizes
        }
        super().__init__(vars=kinds, n_obj=k, n_ieq_constr=self.Y.shape[-1] - k)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = np.split(self.Y[tuple(map(int, x.values()))], [self.n_obj])


def error(name, seed):
    """IGD+ against the table's own front, at most 1. It is NaN if no setting is feasible."""
    problem = Screen(name)
    F, G = np.hsplit(problem.Y.reshape(-1, problem.Y.shape[-1]), [problem.n_obj])
    F = F[(G <= 0).all(axis=1)]
    if len(F) == 0:
        return np.nan
    res = minimize(problem, HNPF(batch_size=BATCH), ("n_eval", BUDGET), seed=seed)
    if res.F is None:
        return 1.0
    best = np.unique(F[pareto_filter(F)], axis=0)
    span = span_of(best if len(best) > 1 else F)
    return min(1.0, LEAST_ERROR + shortfall(res.F / span, best / span).min(axis=0).mean())


def run(report):
    rows = []
    for label, names in {"development": DEVELOPMENT, "held out": HELD_OUT}.items():
        ratios = {name: _over_means(name, report.seeds) for name in names}
        ratios = {name: ratio for name, ratio in ratios.items() if np.isfinite(ratio)}
        values = np.array(list(ratios.values()))
        lost = [f"{name} ({ratio:.1f})" for name, ratio in ratios.items() if ratio > 1.2]
        mean, wins = np.exp(np.log(values).mean()), (values < 1 / 1.2).sum()
        rows.append([label, len(values), f"{mean:.2f}", wins, ", ".join(lost) or "none"])
    header = ["Set", "screens", "IGD+ over that by means", "clear wins", "Clear losses"]
    report.table("screens", header, rows)


def _over_means(name, seeds):
    by_gain = np.mean([error(name, seed) for seed in seeds])
    with patch.object(proposer, "FEW_DATA", 0):
        return by_gain / np.mean([error(name, seed) for seed in seeds])
