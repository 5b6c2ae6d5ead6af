"""Against pygmo's C++ NSGA-II, against NSGA-III, and with parallel workers."""

import importlib.util
import time
from multiprocessing.pool import ThreadPool

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import ElementwiseProblem
from pymoo.parallelization import StarmapParallelization
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from pymoo_hnpf import HNPF

from .common import evaluations, median, timed, with_range


class Sleepy(ElementwiseProblem):
    def __init__(self, **kwargs):
        super().__init__(n_var=5, n_obj=2, xl=-2, xu=2, **kwargs)

    def _evaluate(self, x, out, *args, **kwargs):
        time.sleep(0.005)
        out["F"] = [np.sum(x**2), np.sum((x - 1) ** 2)]


def run(report):
    if importlib.util.find_spec("pygmo"):
        _pygmo(report)
    else:
        print('pygmo is not installed, so its table stays as it is; pip install ".[benchmark]".')
    _many_objectives(report)
    _workers(report)


def _pygmo(report):
    import pygmo

    f1 = np.linspace(0, 1, 10_000)
    exact, rows = np.column_stack([f1, 1 - np.sqrt(f1)]), []
    for size in [100] if report.quick else [1000, 100]:
        runs = []
        for seed in report.seeds:
            start = time.perf_counter()
            population = pygmo.population(pygmo.zdt(1, 30), size, seed=seed)
            F = pygmo.algorithm(pygmo.nsga2(gen=250, seed=seed)).evolve(population).get_f()
            seconds = time.perf_counter() - start
            res = timed(get_problem("zdt1"), HNPF(size), seed=seed)
            runs.append([moocore.igd(res.F, exact), moocore.igd(F, exact), res.exec_time, seconds])
        ours, theirs, our_time, their_time = np.array(runs).T
        cells = [
            median(ours, ".1e"),
            median(theirs, ".1e"),
            median(our_time, ".2f"),
            median(their_time, ".2f"),
        ]
        rows.append([f"{size:,}", *cells, with_range(their_time / our_time, ".1f")])
    header = ["Points", "IGD", "pygmo's IGD", "seconds", "pygmo's seconds", "times as fast"]
    report.table("pygmo", header, rows)


def _many_objectives(report):
    rows = []
    for n_obj, parts in [(4, 3)] if report.quick else [(5, 6), (10, 3)]:
        problem = get_problem("dtlz2", n_obj=n_obj, n_var=n_obj + 9)
        directions = get_reference_directions("das-dennis", n_obj, n_partitions=parts)
        uniform = abs(np.random.default_rng(0).normal(size=(20_000, n_obj)))
        references = [R / np.linalg.norm(R, axis=1, keepdims=True) for R in (uniform, directions)]
        runs = []
        for seed in report.seeds:
            ours = timed(problem, HNPF(len(directions)), seed=seed)
            theirs = timed(problem, NSGA3(directions), ("n_eval", evaluations(ours)), seed)
            scores = [moocore.igd_plus(res.F, R) for R in references for res in (ours, theirs)]
            runs.append([evaluations(ours), *scores])
        spent, *scores = np.array(runs).T
        rows.append(
            [n_obj, len(directions), median(spent, ",.0f"), *(median(s, ".3f") for s in scores)]
        )
    header = [
        "Objectives",
        "points",
        "evaluations",
        "IGD+",
        "NSGA-III's",
        "IGD+ on its directions",
        "NSGA-III's on its directions",
    ]
    report.table("many-objectives", header, rows)


def _workers(report):
    rows, termination = [], ("n_eval", 200) if report.quick else None
    for gradient in ("autograd", "finite-difference"):
        algorithm = HNPF(gradient=gradient)
        serial = timed(Sleepy(), algorithm, termination)
        with ThreadPool(8) as pool:
            problem = Sleepy(elementwise_runner=StarmapParallelization(pool.starmap))
            parallel = timed(problem, algorithm, termination)
        same = "yes" if np.array_equal(serial.X, parallel.X) else "no"
        rows.append(
            [
                gradient,
                f"{evaluations(serial):,}",
                f"{serial.exec_time / parallel.exec_time:.1f}",
                same,
            ]
        )
    report.table(
        "workers", ["Gradients", "evaluations", "times the serial speed", "same result"], rows
    )
