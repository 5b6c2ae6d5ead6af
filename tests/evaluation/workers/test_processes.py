"""Local processes: a hang or a death costs one trial, and no process outlives the run."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress

import numpy as np
import psutil
import pytest
from helpers import MadeElementwise, calls_in, parabolas, points_of, solve, start_script, wait_until

from pymoo_hnpf import load_result

FIRST = np.linspace([2, 0, 1], [-1, 1, 0], 10)
SCRIPT = """
import signal
from helpers import *

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.

class Simulation(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        if x[0] < 0:
            sleep = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
            solver = subprocess.Popen(sleep, start_new_session=bool(x[0] < -1))
            with open("pids.txt", "a") as file:
                print(os.getpid(), solver.pid, file=file)
            sum(range(10**12))  # This holds the interpreter's lock.
        out["F"] = parabolas(x)

first = np.array([[x, 0, 0] for x in (1, 0.5, 0.2, -0.5, -1.5)])
options = {"workers": 2, "storage": "study.db", "sampling": first, "classifier": False}
solve(Simulation(n_var=3, n_obj=2, xl=-2, xu=2), ("n_eval", 30), **options)
"""


def pids_in(folder):
    return list(map(int, (folder / "pids.txt").read_text().split()))


def have_ended(pids):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, pids))


@pytest.mark.parametrize("workers", [None, 2])
def test_a_hang_and_a_death_fail_their_own_trials_and_their_solvers_end(workers, tmp_path):
    def F(x):
        solvers = []
        if np.array_equal(x, FIRST[0]) or np.array_equal(x, FIRST[1]):
            solvers = [subprocess.Popen(["sleep", "600"], start_new_session=True)]
        with open(tmp_path / "pids.txt", "a") as file:
            print(os.getpid(), *(solver.pid for solver in solvers), file=file)
        if solvers:
            os._exit(1) if x[0] < 2 else solvers[0].wait()
        return parabolas(x)

    res = solve(MadeElementwise(F), ("n_eval", 20), workers=workers, timeout=2, sampling=FIRST)
    X, values = res.evaluated.get("X", "F")
    failed = np.isnan(values[:, 0])
    assert len(calls_in(res)) == 20 and sorted(map(tuple, X[failed])) == sorted(
        map(tuple, FIRST[:2])
    )
    reasons = set(res.algorithm.study.oracle.log.notes.values())
    assert {"timed out after 2 s", "the worker died"} <= reasons
    wait_until(lambda: have_ended(pids_in(tmp_path)), 20)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_no_process_outlives_a_script_that_is_killed_or_interrupted(how, tmp_path):
    (tmp_path / "pids.txt").touch()
    with start_script(SCRIPT, tmp_path) as script:
        wait_until(lambda: len(pids_in(tmp_path)) == 4 or script.poll() is not None)
        assert script.poll() is None, script.stderr.read()
        family = [child.pid for child in psutil.Process(script.pid).children(recursive=True)]
        script.send_signal(how)
        wait_until(lambda: have_ended([script.pid, *family]), 30)
    assert set(pids_in(tmp_path)) <= set(family)
    assert [x[0] for x in points_of(load_result(tmp_path / "study.db"))] == [0.2, 0.5, 1]


def test_with_a_timeout_alone_a_seed_fixes_the_result_and_tracing_works():
    first, second = (solve(MadeElementwise(), ("n_eval", 320), timeout=60) for _ in range(2))
    assert first.gradient == "autograd" and first.certified.any() and first.problem.rows == 0
    assert np.array_equal(first.X, second.X)


def test_an_exception_comes_back_with_its_place_even_if_it_cannot_be_pickled():
    class Diverged(Exception):
        def __init__(self, step, residual):
            super().__init__(f"step {step} has residual {residual}")

    def newton(x):
        try:
            np.log(0 * x)
        except RuntimeWarning:  # A worker has the caller's warning filters.
            raise Diverged(7, 1e9) from None

    with warnings.catch_warnings(), pytest.raises(RuntimeError, match="Diverged: step 7") as caught:
        warnings.simplefilter("error", RuntimeWarning)
        solve(MadeElementwise(newton), ("n_eval", 9), workers=1)
    assert "in newton" in caught.value.__notes__[0]


def test_a_problem_that_asks_for_the_algorithm_gets_its_counts():
    class Curious(MadeElementwise):
        def _evaluate(self, x, out, *args, algorithm, **kwargs):
            out["F"], out["round"] = parabolas(x), algorithm.n_gen

    res = solve(Curious(requires_kwargs=True), ("n_eval", 14), timeout=60, callback=lambda _: None)
    assert set(res.evaluated.get("round")) == set(range(1, res.algorithm.n_gen))


def test_a_problem_that_cannot_be_sent_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match="cannot be sent to another process.*inside _evaluate"):
        solve(MadeElementwise(lock=threading.Lock()), ("n_eval", 9), workers=2)


def test_the_time_that_a_worker_takes_to_start_is_no_part_of_the_timeout():
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (1.5,)

    res = solve(MadeElementwise(model=SlowToLoad()), ("n_eval", 5), timeout=1)
    assert np.isfinite(res.evaluated.get("F")).all()


def test_workers_exit_in_order_so_that_their_output_arrives(tmp_path, capfd, monkeypatch):
    def F(x):
        if not hasattr(sys, "open_log"):
            sys.open_log = open(tmp_path / f"{os.getpid()}.log", "a")  # noqa: SIM115
        print("solved", file=sys.open_log)
        print("solved")
        return parabolas(x)

    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    solve(MadeElementwise(F), ("n_eval", 8), workers=2)
    assert capfd.readouterr().out.count("solved") == 8
    assert sum(log.read_text().count("solved") for log in tmp_path.glob("*.log")) == 8


def test_a_call_that_times_out_removes_its_scratch_folder(tmp_path):
    def F(x):
        sys.open_log = open(tmp_path / "log", "a")  # noqa: SIM115
        sys.open_log.write("begun ")
        with tempfile.TemporaryDirectory(dir=tmp_path), suppress(Exception):
            subprocess.run(["sleep", "600" if x[0] == 2 else "0"])
        return parabolas(x)

    res = solve(MadeElementwise(F), ("n_eval", 6), timeout=1, sampling=FIRST[:3])
    assert "timed out" in res.message
    assert list(tmp_path.iterdir()) == [tmp_path / "log"]
    assert (tmp_path / "log").read_text().count("begun") == 6


def test_each_process_has_random_numbers_of_its_own():
    problem = MadeElementwise()
    problem.functions["extra"] = lambda x, rng=np.random.default_rng(0): rng.random()  # noqa: B008
    draws = solve(problem, ("n_eval", 9), workers=2).evaluated.get("extra")
    assert len(set(draws)) >= len(draws) - 1  # Their first calls draw alike.
