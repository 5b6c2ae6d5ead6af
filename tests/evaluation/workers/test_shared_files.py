"""Calls that run at the same time never get each other's values through a file."""

import fcntl
import os
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import MadeElementwise, parabolas, solve

from pymoo_hnpf import load_result


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(x):
    return " ".join(map(str, np.asarray(x).tolist()))


def values_in(path):
    return parabolas(np.array(Path(path).read_text().split() or [np.nan] * 3, dtype=float))


def through_an_input(x, path="input.txt"):
    Path(path).write_text(text(x))
    time.sleep(0.05)
    return values_in(path)


def through_a_renamed_input(x):
    Path(own := f"{threading.get_ident()}.tmp").write_text(text(x))
    os.replace(own, "input.txt")
    time.sleep(0.05)
    return values_in("input.txt")


def through_an_output(x):
    subprocess.run(f"sleep 0.02; echo {text(x)} > output.txt; sleep 0.05", shell=True, check=True)
    return values_in("output.txt")


def through_an_output_that_is_removed(x):
    values = through_an_output(x)
    os.remove("output.txt")
    return values


def under_a_lock_that_ends_too_soon(x):
    with open("lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        Path("input.txt").write_text(text(x))
        fcntl.flock(lock, fcntl.LOCK_UN)
    time.sleep(0.05)
    return values_in("input.txt")


def in_turns(x, lock=threading.Lock()):  # noqa: B008
    with lock:
        Path("input.txt").write_text(text(x))
        subprocess.run("sleep 0.02; cp input.txt output.txt", shell=True, check=True)
        values = values_in("output.txt")
    time.sleep(0.05)
    return values


def in_its_own_folder(x):
    with tempfile.TemporaryDirectory() as folder, tempfile.NamedTemporaryFile("w"):
        subprocess.run("true", stdout=subprocess.DEVNULL, check=True)
        return through_an_input(x, Path(folder, "input.txt"))


def with_a_common_log(x):
    subprocess.run("true", check=True)
    with open("calls.log", "a") as log:
        print(text(x), file=log)
    time.sleep(0.05)
    Path("calls.log").read_text()
    return parabolas(x)


def in_its_threads_file(x):
    return through_an_input(x, f"{threading.get_ident()}.txt")


def under_a_lock(x):
    with open("lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        time.sleep(0.1)  # The next call waits, however slowly the last one returns.
        return through_an_input(x)


@pytest.mark.parametrize(
    "solver",
    [
        through_an_input,
        through_a_renamed_input,
        through_an_output,
        through_an_output_that_is_removed,
        under_a_lock_that_ends_too_soon,
    ],
)
def test_a_shared_file_is_named_and_no_wrong_value_stays(solver):
    with (
        ThreadPoolExecutor(3) as pool,
        pytest.raises((RuntimeError, OSError), match="have shared .*put.txt") as caught,
    ):
        solve(MadeElementwise(solver), ("n_eval", 12), workers=pool, storage="study.db")
    for res in caught.value.algorithm.result(), load_result("study.db"):
        trials = res.to_frame("trials").dropna(subset="f1")
        assert np.allclose(trials[["f1", "f2"]], parabolas(trials[["x1", "x2", "x3"]].to_numpy()))
    res = solve(MadeElementwise(solver), ("n_eval", 12), storage="study.db")
    assert np.allclose(res.F, parabolas(res.X))


@pytest.mark.parametrize(
    "solver", [in_its_own_folder, with_a_common_log, in_its_threads_file, under_a_lock, in_turns]
)
def test_safe_uses_of_files_are_allowed(solver):
    with ThreadPoolExecutor(3) as pool:
        res = solve(MadeElementwise(solver), ("n_eval", 7), workers=pool, batch_size=5)
    assert np.allclose(res.evaluated.get("F"), parabolas(res.evaluated.get("X")))


def test_threads_that_change_the_current_folder_are_stopped(tmp_path):
    def solver(x):
        os.chdir(tempfile.mkdtemp(dir=tmp_path))
        time.sleep(0.05)
        return parabolas(x)

    with ThreadPoolExecutor(3) as pool, pytest.raises(RuntimeError, match="current folder"):
        solve(MadeElementwise(solver), ("n_eval", 12), workers=pool)
