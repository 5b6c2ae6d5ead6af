"""A real process is killed, and the file holds every evaluation that it had finished."""

import sqlite3
import time
from contextlib import closing

import numpy as np
from helpers import calls_in, is_near_the_front, parabolas, points_of, start_script, wait_until

from pymoo_hnpf import load_result

SCRIPT = """
import os, signal
from helpers import *
from pymoo_hnpf.storage import study_tables as tables

def note(x):
    with open("started.txt", "a") as file:
        print(*x, file=file)

def write_and_die(db, log, rows, write=tables.write_trials):
    write(db, log, rows)
    if len(calls) < 3:
        return set()
    # This overflows SQLite's cache, so that half a transaction reaches the file.
    db.execute("INSERT INTO further VALUES (0, 'filler', zeroblob(9000000))")
    os.kill(os.getpid(), signal.SIGKILL)

if {within_a_write}:
    tables.write_trials = write_and_die
solve(MadeElementwise(calls := Calls(note)), ("n_eval", 90), storage="study.db", classifier=False)
"""


def started(folder):
    lines = (folder / "started.txt").read_text().split("\n")[:-1]
    return [tuple(map(float, line.split())) for line in lines]


def test_kills_at_random_moments_lose_at_most_the_evaluation_in_flight(tmp_path):
    rng, in_flight, path = np.random.default_rng(), set(), tmp_path / "study.db"
    (tmp_path / "started.txt").touch()
    for within_a_write in False, True, False, False:
        goal = len(started(tmp_path)) + rng.integers(2, 9)
        with start_script(SCRIPT.format(within_a_write=within_a_write), tmp_path) as process:
            if within_a_write:
                assert process.wait() == -9 and (tmp_path / "study.db-journal").exists()
            else:
                wait_until(lambda goal=goal: len(started(tmp_path)) >= goal)
                time.sleep(rng.uniform(0, 0.02))
                process.kill()
        in_flight.add(started(tmp_path)[-1])
        res = load_result(path)
        assert set(started(tmp_path)) - in_flight <= set(points_of(res)) <= set(started(tmp_path))
        assert np.allclose(res.evaluated.get("F"), parabolas(res.evaluated.get("X")), 1e-12, 0)

    with start_script(SCRIPT.format(within_a_write=False), tmp_path) as process:
        assert process.wait() == 0
    res = load_result(path)
    assert len(calls_in(res)) == 90 >= len(started(tmp_path)) - 4
    assert is_near_the_front(res)
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert db.execute("SELECT * FROM trials WHERE state = 'pending'").fetchall() == []
