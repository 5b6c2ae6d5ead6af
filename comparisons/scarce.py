"""A few dozen evaluations: beside Bayesian optimisation, and on problems that were held out."""

import time
from itertools import pairwise

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF
from pymoo_hnpf.front.coverage import shortfall
from pymoo_hnpf.front.indicators import hypervolume
from pymoo_hnpf.front.spacing import span_of, thin
from pymoo_hnpf.result.progress import doubts

from . import bayesian
from .black_boxes import BLACK_BOXES, DEVELOPMENT, HELD_OUT, reference, with_noise
from .common import median, warm_up

BESIDE_BOTORCH = ["craters 2", "RE21", "camel", "craters 4", "zdt6"]
FEW, MORE, POINTS = 60, 300, 30
SETS = {"development": DEVELOPMENT, "held out": HELD_OUT}
BUDGETS, POPULATIONS = (200, 2000), (25, 100)
LEAST_ERROR = 2e-4  # of the front's range, which no plot would show


def error(name, X, noisy=False):
    """IGD+ of the feasible designs' true values, at most 1. Under noise GD+ is added, so that poor
    designs beside good ones cost something."""
    if X is None:
        return 1.0
    F, G = BLACK_BOXES[name]().evaluate(X, return_values_of=["F", "G"])
    best, F = reference(name), F[(G <= 0).all(axis=1)]
    if len(F) == 0:
        return 1.0
    behind = shortfall(F / span_of(best), best / span_of(best))
    return min(1.0, LEAST_ERROR + behind.min(axis=0).mean() + noisy * behind.min(axis=1).mean())


def run_predictions(report):
    rows = []
    for label, problems in SETS.items():
        for budget in (30, 120):
            tasks = [(name, budget, seed) for name in problems for seed in report.seeds]
            shares = np.reshape([_covered(*task) for task in tasks], (len(problems), -1))
            worst = shares.mean(axis=1).argmin()
            lowest = f"{list(problems)[worst]} ({shares[worst].mean():.0%})"
            rows.append(
                [label, budget, f"{shares.mean():.0%}", f"{(shares >= 0.8).mean():.0%}", lowest]
            )
    report.table(
        "predictions", ["Set", "evaluations", "covered", "runs with 80% or more", "Lowest"], rows
    )


def _covered(name, budget, seed):
    problem = BLACK_BOXES[name]()
    res = minimize(problem, HNPF(30), ("n_eval", budget), seed=seed)
    X = np.random.default_rng(seed).uniform(problem.xl, problem.xu, (400, problem.n_var))
    mean, deviation = res.predict(X)
    return (abs(mean - problem.evaluate(X, return_values_of=["F"])) <= 2 * deviation).mean()


def run_doubts(report):
    """How often the truth lies within the page's ± of an estimate."""
    rows = []
    for budget in 40, 150:
        shares = {
            name: np.nanmean([_within_doubt(name, budget, s) for s in report.seeds])
            for name in list(HELD_OUT)[::2]
        }
        worst = min(shares, key=lambda name: np.nan_to_num(shares[name], nan=1))
        rows.append(
            [budget, f"{np.nanmean(list(shares.values())):.0%}", f"{worst} ({shares[worst]:.0%})"]
        )
    report.table("doubts", ["Evaluations", "within the ±", "Lowest"], rows)


def _within_doubt(name, budget, seed):
    res = minimize(with_noise(name, seed), HNPF(POINTS, noisy=True), ("n_eval", budget), seed=seed)
    if res.F is None:
        return np.nan
    truth = BLACK_BOXES[name]().evaluate(res.X, return_values_of=["F"])
    doubt = doubts(res._data, res.X, res._data.sets.Y)[:, : truth.shape[1]]
    return (abs(res.F - truth) <= doubt).mean()


def run_expected_gain(report):
    tasks = [
        (name, n, seed) for name in BLACK_BOXES for n in (20, 60, 150) for seed in report.seeds[:2]
    ]
    expected, added = np.array([_gains(*task) for task in tasks]).T
    rows = []
    for low, high in pairwise([0, 0.005, 0.02, 0.1, np.inf]):
        own = (expected >= low) & (expected < high)
        title = f"{low:.1%} or more" if high == np.inf else f"{low:.1%} to {high:.1%}"
        medians = (median(gains[own], ".1%") for gains in (expected, added))
        rows.append([title, own.sum(), *medians, f"{(added[own] > 0.02).mean():.0%}"])
    header = ["Expected", "runs", "median expected", "median added", "runs that added over 2%"]
    report.table("expected-gain", header, rows)


def _gains(name, budget, seed):
    """The expected share of hypervolume, and that which 20 more evaluations add."""
    first = minimize(BLACK_BOXES[name](), HNPF(), ("n_eval", budget), seed=seed)
    if first.F is None or len(first.F) < 2:
        return np.nan, np.nan
    # One more evaluation goes to repeating a given point.
    second = minimize(BLACK_BOXES[name](), HNPF(evaluated=first), ("n_eval", 21), seed=seed)
    before, after = (
        hypervolume((res.F - first.F.min(axis=0)) / span_of(first.F)) for res in (first, second)
    )
    return first.expected_gain, after / before - 1


def run_beside_botorch(report):
    rows = []
    for noisy in (False, True):
        for name in BESIDE_BOTORCH:
            runs = [[_theirs(name, noisy, seed) for seed in report.seeds]]
            runs += [[_ours(name, n, noisy, seed) for seed in report.seeds] for n in (FEW, MORE)]
            errors, seconds = np.array(runs).transpose(2, 0, 1)
            cells = [f"{np.mean(e):.3f} ({np.max(e):.3f})" for e in errors]
            title = name + "*" * (name in HELD_OUT), "5%" if noisy else "none"
            rows.append([*title, *cells, median(seconds[0], ".0f"), median(seconds[1], ".2f")])
    header = [f"BoTorch, {FEW}", f"HNPF, {FEW}", f"HNPF, {MORE}", "BoTorch's seconds", "HNPF's"]
    report.table("botorch", ["Problem", "noise", *header], rows)


def _problem(name, noisy, seed):
    return with_noise(name, seed) if noisy else BLACK_BOXES[name]()


def _theirs(name, noisy, seed):
    X, F, seconds = bayesian.designs(name, _problem(name, noisy, seed), FEW, noisy, seed)
    return error(name, X[thin(F / span_of(F), POINTS)], noisy), seconds


def _ours(name, budget, noisy, seed):
    warm_up()
    problem, start = _problem(name, noisy, seed), time.process_time()
    res = minimize(problem, HNPF(POINTS, noisy=noisy or None), ("n_eval", budget), seed=seed)
    seconds = time.process_time() - start
    return error(name, res.X, noisy), seconds


def run_held_out(report):
    rows = []
    for label, names in SETS.items():
        for budget in BUDGETS:
            errors = np.array([_against_nsga2(name, budget, report.seeds) for name in names])
            ratios = errors[:, :1] / errors[:, 1:]
            lost = [f"{n} ({r:.1f})" for n, r in zip(names, ratios[:, 0], strict=True) if r > 1.1]
            means = [f"{mean:.2f}" for mean in np.exp(np.log(ratios).mean(axis=0))]
            rows.append([label, f"{budget:,}", *means, ", ".join(lost) or "none"])
    header = ["over NSGA-II's", "with ten times as many", "Where we lose at equal evaluations"]
    report.table("held-out", ["Set", "evaluations", *header], rows)


def _against_nsga2(name, budget, seeds):
    """Geometric means over the seeds: ours, and NSGA-II's with as many and ten times as many."""

    def mean(make, n):
        runs = (minimize(BLACK_BOXES[name](), make(), ("n_eval", n), seed=seed) for seed in seeds)
        return np.exp(np.mean([np.log(error(name, res.X)) for res in runs]))

    def theirs(n):
        sizes = POPULATIONS if n <= BUDGETS[-1] else POPULATIONS[-1:]
        return min(mean(lambda size=size: NSGA2(size), n) for size in sizes)

    return mean(lambda: HNPF(100), budget), theirs(budget), theirs(10 * budget)
