"""Front quality against the clock with 1, 4 and 16 workers, on simulated run times.

Every algorithm gets the same threads and the same time. An evaluation sleeps for a log-normal time,
so that some take far longer than others, and each algorithm's own time counts in full.
"""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, pareto_filter
from pymoo_hnpf.front.indicators import quality

from .common import median, warm_up

WORKERS = (1, 4, 16)
MEAN_SECONDS = 0.5
SPREAD = 0.8  # of the logarithm; one call in twenty takes over 2.7 times the mean
DURATIONS = 30  # A run lasts this many mean evaluations.
POPULATIONS = (16, 32)  # NSGA-II gets the better one at each moment.


class OutOfTime(Exception):
    pass


class Slow(ElementwiseProblem):
    """The welded beam. It logs the end, the duration and the feasible objectives of each call."""

    def __init__(self, seed, seconds, **kwargs):
        self.inner = inner = get_problem("welded_beam")
        super().__init__(n_var=4, n_obj=2, n_ieq_constr=4, xl=inner.xl, xu=inner.xu, **kwargs)
        self.rng, self.lock, self.log = np.random.default_rng(seed), threading.Lock(), []
        self.start, self.seconds = time.perf_counter(), seconds

    def _evaluate(self, x, out, *args, **kwargs):
        with self.lock:
            duration = MEAN_SECONDS * self.rng.lognormal(-(SPREAD**2) / 2, SPREAD)
        left = self.seconds - (time.perf_counter() - self.start)
        time.sleep(max(0, min(duration, left)))
        if duration > left:
            self.log.append([self.seconds, max(left, 0), np.nan, np.nan])
            raise OutOfTime
        out["F"], out["G"] = F, G = self.inner.evaluate(np.array(x))
        F = np.where((G <= 0).all(), F, np.nan)
        self.log.append([time.perf_counter() - self.start, duration, *F])


def hnpf(problem, pool, count, seed):
    budget = "n_eval", 2 * count * DURATIONS  # so that the clock ends the run
    minimize(problem, HNPF(workers=pool), budget, seed=seed)


def nsga2(size):
    def solve(problem, pool, count, seed):
        problem.elementwise_runner = lambda f, X: list(pool.map(f, X))
        minimize(problem, NSGA2(size), ("n_gen", 10_000), seed=seed)

    return solve


def tpe(problem, pool, count, seed):
    import optuna

    def objective(trial):
        bounds = enumerate(zip(problem.xl, problem.xu, strict=True))
        x = np.array([trial.suggest_float(f"x{j}", low, high) for j, (low, high) in bounds])
        F, G = problem.evaluate(x)
        trial.set_user_attr("G", G.tolist())
        return tuple(F)

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.TPESampler(
            seed=seed, constant_liar=True, constraints_func=lambda t: t.user_attrs.get("G", [1] * 4)
        )
        study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
        study.optimize(objective, n_trials=10**6, n_jobs=count)


def run(report):
    warm_up()
    seconds, best = MEAN_SECONDS * DURATIONS, minimize(get_problem("welded_beam"), HNPF(), seed=1).F
    moments, rows = np.linspace(0, seconds, 31)[1:], []
    solvers = {"HNPF": [hnpf], "NSGA-II": list(map(nsga2, POPULATIONS)), "TPE": [tpe]}
    for count, label in product(WORKERS, solvers):
        runs = [_logs(solve, count, seconds, report.seeds) for solve in solvers[label]]
        curves = [np.median([_errors(log, moments, best) for log in logs], axis=0) for logs in runs]
        logs, curve = runs[np.argmin([curve[-1] for curve in curves])], np.min(curves, axis=0)
        finished = median([(log[:, 0] < seconds).sum() for log in logs], ".0f")
        busy = median([log[:, 1].sum() / (count * seconds) for log in logs], ".0%")
        rows.append([count, label, finished, busy, *(f"{curve[i]:.1e}" for i in (9, -1))])
    at = [f"IGD+ at {moments[i]:.0f} s" for i in (9, -1)]
    report.table("clock", ["Workers", "Algorithm", "evaluations", "busy", *at], rows)


def _logs(solve, count, seconds, seeds):
    def log(seed):
        problem = Slow(seed, seconds)
        with ThreadPoolExecutor(count) as pool, suppress(OutOfTime):
            solve(problem, pool, count, seed)
        return np.array(problem.log)

    # NSGA-II takes next to no time of its own, so its seeds can run side by side.
    with ThreadPoolExecutor(1 if solve in (hnpf, tpe) else len(seeds)) as runs:
        return list(runs.map(log, seeds))


def _errors(log, moments, best):
    """IGD+ of all that had been evaluated by each moment, and 1 while nothing is feasible."""
    found = (log[(log[:, 0] <= moment) & ~np.isnan(log[:, 2]), 2:] for moment in moments)
    return [min(1, quality(F[pareto_filter(F)], best)[1]) if len(F) else 1 for F in found]
