from contextlib import contextmanager
from functools import cache
from multiprocessing import get_context
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from helpers import MadeElementwise
from pymoo.optimize import minimize
from pymoo.parallelization import DaskParallelization, JoblibParallelization, StarmapParallelization

from pymoo_hnpf import HNPF


@contextmanager
def threads():
    with ThreadPool(4) as pool:
        yield StarmapParallelization(pool.starmap)


@contextmanager
def processes():
    with get_context("spawn").Pool(2) as pool:
        yield StarmapParallelization(pool.starmap)


@contextmanager
def joblib():
    yield JoblibParallelization(n_jobs=2)


@contextmanager
def dask():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield DaskParallelization(client)


def run(gradient, **runner):
    algorithm = HNPF(20, gradient=gradient, batch_size=40)
    return minimize(
        MadeElementwise(**runner), algorithm, ("n_eval", 500), seed=1, save_history=True
    )


@cache
def serial(gradient):
    return run(gradient).X


@pytest.mark.parametrize("make", [threads, processes, joblib, dask])
def test_runners_give_the_serial_result(make):
    with make() as runner:
        for gradient in ("autograd", "finite-difference"):
            res = run(gradient, elementwise_runner=runner)
            assert res.gradient == gradient and np.array_equal(res.X, serial(gradient))


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
def test_everything_goes_through_the_runner_mostly_in_large_batches(gradient):
    def runner(f, X):
        batches.append(len(X))
        return [f(x) for x in X]

    batches = []
    problem = MadeElementwise(elementwise_runner=runner)
    minimize(problem, HNPF(200, gradient=gradient), seed=1)
    assert sum(batches) == problem.rows
    assert sum(size for size in batches if size >= 16) > 0.9 * problem.rows
