"""Searches plain values for steps that refute the certificates of random programs."""

import itertools
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF, certify

from .programs import STEEP, STYLES, Program

# In ranges. A gain that shows only at the shortest step ends at a kink or a constraint as near as
# tol allows, and one that shows only at longer steps lies beyond a ridge.
STEPS = (1e-6, 1e-5, 1e-4, 3e-4)
LEAST_GAIN = 1e-3  # of an objective's best rate of gain, or of 1; ten times the default tol
SLOPE_STEP = 1e-10  # shows the slope of the side that a point is on
PROGRAMS = 300


def is_refuted(values, u):
    """Whether a feasible step from `u` lowers both objectives at first order.

    `values` maps points of the unit cube to F and G. The directions are a lattice, which runs along
    most kinks, then random ones, then ever closer variations of the best so far.
    """
    rng, y, n = np.random.default_rng(0), values(u[None])[0], len(u)

    def rates(D, step):
        Y = values((u + step * D).clip(0, 1))
        return (y[:2] - Y[:, :2]) / step, (Y[:, 2:] <= 0).all(axis=1)

    def inward(D):
        D = np.where((u == 0) & (D < 0) | (u == 1) & (D > 0), 0, D)
        return D[D.any(axis=1)] / np.linalg.norm(D[D.any(axis=1)], axis=1, keepdims=True)

    def score(D, step=STEPS[1]):
        gain, feasible = rates(D, step)
        return np.where(feasible, (gain / scale).min(axis=1), -np.inf)

    lattice = np.array(list(itertools.product([-2, -1, 0, 1, 2], repeat=n)))
    D = inward(np.concatenate([lattice, rng.normal(size=(300, n))]))
    best_rates = [rates(D, step)[0].max(axis=0) for step in (SLOPE_STEP, STEPS[1])]
    scale = np.maximum(*best_rates).clip(1, 10 * STEEP)
    scores = score(D)
    for spread in (0.3, 0.1, 0.03, 0.01, 0.003):
        best = D[np.argsort(-scores)[:5]].repeat(20, axis=0)
        more = inward(best + spread * rng.normal(size=best.shape) * (rng.random(best.shape) < 0.5))
        D, scores = np.concatenate([D, more]), np.r_[scores, score(more)]
    D = D[scores > LEAST_GAIN]
    scores = np.array([score(D, step) for step in STEPS])
    # At a saddle, which a certificate allows, the rate of gain shrinks with the step.
    return bool(((scores.min(axis=0) > LEAST_GAIN) & (scores[0] > scores[1] / 2)).any())


def trial(seed, **options):
    """For `minimize` and `certify` on one program: counts of points, certificates and refutations.

    `certify` gets the corners one at a time for half of the programs, since points that are judged
    together warn each other of a ridge.
    """
    program, counts = Program(seed), Counter()
    problem, corners = program.problem(), program.points(program.corners())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = minimize(problem, HNPF(12, classifier=False, **options), ("n_eval", 2500), seed=seed)
        parts = np.split(corners, len(corners) if program.rng.random() < 0.5 else 1)
        verdicts = np.concatenate([certify(problem, part).certified for part in parts])
    found = {"certify": (corners, verdicts)}
    if res.X is not None:
        found["minimize"] = res.X, res.certified
    for name, (X, certified) in found.items():
        counts[name, "points"], counts[name, "certified"] = len(X), int(certified.sum())
        for x in X[certified]:
            infeasible = (problem.evaluate(x, return_values_of=["G"]) > 0).any()
            u = (x - program.low) / program.width
            counts[name, "refuted"] += int(infeasible or is_refuted(program.values, u))
    return counts


def run(report):
    seeds = range(len(STYLES) if report.quick else PROGRAMS)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        trials = list(pool.map(trial, seeds))
    total = sum(trials, Counter())
    for seed, counts in enumerate(trials):
        if counts["minimize", "refuted"] or counts["certify", "refuted"]:
            print(f"Program({seed}) has a refuted certificate.")
    columns = ["points", "certified", "refuted"]
    rows = [
        [f"`{name}`", f"{len(seeds):,}", *(f"{total[name, column]:,}" for column in columns)]
        for name in ("minimize", "certify")
    ]
    report.table("refutation", ["Points from", "programs", *columns], rows)
