"""Any `Executor` serves as the workers."""

import logging
import os
import pickle
import threading
import time
import warnings
from concurrent.futures import Executor, ThreadPoolExecutor, wait

import dask
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from helpers import (
    Calls,
    Made,
    MadeElementwise,
    calls_in,
    is_near_the_front,
    parabolas,
    points_of,
    solve,
    wait_until,
)
from pymoo.core.evaluator import Evaluator
from pymoo.termination import get_termination

from pymoo_hnpf import HNPF, load_result


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as executor:
        yield executor


@pytest.mark.parametrize(("budget", "spent", "repeats"), [(50, 50, 1), (100, 99, 3)])
def test_the_others_go_on_while_one_evaluation_takes_the_whole_run(budget, spent, repeats, pool):
    def before(x):
        if first.acquire(blocking=False):
            wait_until(lambda: len(calls) >= spent - 1)

    first, calls = threading.Lock(), Calls(before)
    res = solve(MadeElementwise(calls), ("n_eval", budget), workers=pool)
    assert points_of(res) == sorted(set(calls)) and len(calls) == spent
    assert len(calls) - len(set(calls)) == repeats  # One looks for noise, the others for a change.
    assert is_near_the_front(res)


def test_batch_size_is_the_number_in_flight(pool):
    def before(x):
        running.append(x)
        counts.append(len(running))
        together.wait(60) if len(counts) <= 3 else time.sleep(0.002)
        running.pop()

    running, counts, together = [], [], threading.Barrier(3)
    solve(MadeElementwise(Calls(before)), ("n_eval", 30), workers=pool, batch_size=3)
    assert max(counts) == 3


@pytest.mark.parametrize(("kind", "budget"), [(Made, None), (MadeElementwise, 700)])
def test_the_corrector_and_the_recordings_go_to_the_workers_too(kind, budget, pool):
    def F(X):
        threads.append(threading.current_thread())
        return parabolas(X)

    threads = []
    res = solve(kind(F), budget and ("n_eval", budget), n_points=20, workers=pool)
    assert threading.current_thread() not in threads and res.gradient == "autograd"
    assert len(threads) == res.algorithm.evaluator.n_eval <= (budget or np.inf)
    assert res.certified.mean() > 0.9 and np.allclose(res.F, parabolas(res.X), 1e-12, 0)


def test_an_exception_waits_for_the_evaluations_under_way(pool, tmp_path):
    def before(x):
        if together.wait(60) == 0:
            raise ConnectionError("no licence")
        time.sleep(0.1)

    together, path = threading.Barrier(4), tmp_path / "study.db"
    with pytest.raises(ConnectionError) as caught:
        solve(MadeElementwise(calls := Calls(before)), ("n_eval", 20), workers=pool, storage=path)
    assert calls_in(load_result(path)) == sorted(calls) and len(calls) == 3
    calls.before = None
    assert calls_in(caught.value.algorithm.run()) == sorted(calls) and len(calls) == 19


@pytest.mark.parametrize("termination", [("n_gen", 3), get_termination("time", 0.3)])
def test_a_run_that_is_cut_short_keeps_the_points_in_flight(termination, pool):
    res = solve(
        MadeElementwise(calls := Calls(lambda x: time.sleep(0.02))), termination, workers=pool
    )
    assert points_of(res) == sorted(set(calls)) and len(res.algorithm.pending) == 0


def test_an_executor_gives_up_on_a_hang_and_says_that_it_cannot_end_it():
    over, calls = threading.Event(), Calls(lambda x: x[0] == 2 and over.wait())
    first = np.linspace([2, 0, 0], [-1, 1, 0], 10)
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="cannot end an evaluation"):
        options = {"workers": pool, "batch_size": 3, "timeout": 1, "sampling": first}
        res = solve(MadeElementwise(calls), ("n_eval", 20), **options)
    X, F = res.evaluated.get("X", "F")
    over.set()
    assert np.array_equal(np.isnan(F[:, 0]), X[:, 0] == 2) and "timed out after 1 s" in res.message


def test_solvers_that_ctrl_c_has_killed_are_no_failures(pool, monkeypatch):
    def solver(x):
        pressed.wait(60)
        raise OSError("died with SIGINT")

    def ctrl_c(futures, *args):
        pressed.set()
        wait(futures)
        raise KeyboardInterrupt

    pressed = threading.Event()
    monkeypatch.setattr("pymoo_hnpf.evaluation.workers.pool.wait", ctrl_c)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(MadeElementwise(solver), ("n_eval", 20), workers=pool, catch=OSError)
    assert len(caught.value.algorithm.result().evaluated) == 0


def test_workers_have_the_callers_error_state(pool):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        solve(Made(lambda X: parabolas(X) / 0), ("n_eval", 9), workers=pool)


def test_wrong_shapes_are_named(pool):
    with pytest.raises(ValueError, match='never set out."G"'):
        solve(Made(n_ieq_constr=1), ("n_eval", 9), workers=pool)


def test_a_pickle_goes_on_when_it_has_its_executor_back(pool):
    algorithm = HNPF(workers=pool).setup(Made(), termination=("n_eval", 20))
    algorithm.next()
    algorithm = pickle.loads(pickle.dumps(algorithm))
    with pytest.raises(ValueError, match="Set algorithm.workers"):
        algorithm.run()
    algorithm.workers = pool
    assert len(calls_in(algorithm.run())) == 20


def test_what_cannot_work_or_is_not_used_is_named(pool):
    with pytest.raises(ValueError, match="subclass of Evaluator"):
        solve(Made(), workers=pool, evaluator=type("Own", (Evaluator,), {})())
    with pytest.warns(UserWarning, match="elementwise_runner is not used"):
        solve(MadeElementwise(elementwise_runner=None), ("n_eval", 4), workers=pool)
    with pytest.warns(UserWarning, match="batch_size="):
        HNPF(workers=Executor())


def test_a_dask_cluster(tmp_path):
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        options = {"workers": client.get_executor(), "storage": tmp_path / "study.db"}
        res = solve(problem := MadeElementwise(), ("n_eval", 40), **options)
    assert problem.rows == 0 and res.algorithm.workers.size == 2
    assert len(calls_in(load_result(tmp_path / "study.db"))) == 40
    assert np.allclose(res.F, parabolas(res.X), 1e-12, 0) and is_near_the_front(res)


def test_a_cluster_that_starts_empty_is_named_and_its_later_workers_get_work(monkeypatch):
    def before(x):
        running.append(x)
        counts.append(len(running))
        if len(counts) <= 2:
            wait_until(lambda: len(counts) >= 2, 60)
        running.pop()

    def warned(*args):
        said.append(str(args[0]))
        cluster.scale(2)

    running, counts, said = [], [], []
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    cluster = LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **local)
    with cluster, Client(cluster) as client, warnings.catch_warnings(action="always"):
        warnings.showwarning = warned
        monkeypatch.setattr(time, "before_a_call", before, raising=False)  # A copy can reach it.
        problem = MadeElementwise(Calls(lambda x: time.before_a_call(x)))
        solve(problem, ("n_eval", 6), workers=client.get_executor())
    assert any("has no worker" in text for text in said)
    assert max(counts) == 2


def test_a_crash_on_a_cluster_fails_no_trial_on_another_thread():
    def F(x):
        time.sleep(0.3)
        os._exit(1) if x[0] == 2 else time.sleep(0.3)
        return parabolas(x)

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        cluster = LocalCluster(n_workers=1, threads_per_worker=2, **local)
    with cluster, Client(cluster) as client, warnings.catch_warnings(action="ignore"):
        options = {"workers": client.get_executor(), "sampling": np.array([[2, 0, 0], [1, 0, 0]])}
        X, F = solve(MadeElementwise(F), ("n_eval", 4), **options).evaluated.get("X", "F")
    assert np.array_equal(np.isnan(F[:, 0]), X[:, 0] == 2)
