"""A lab's study from the first release, with each kind of row that it judged, opens and goes on."""

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import declared, measured, query
from pymoo.core.repair import Repair
from scipy.optimize import LinearConstraint

from pymoo_hnpf import HNPF, load_result
from pymoo_hnpf.storage import study_tables

DATA = Path(__file__).parent / "data"
STATES = [*["done"] * 5, "withdrawn", "partial", "failed", "failed", "pending", "pending"]


class Tenths(Repair):
    def _do(self, problem, X, **kwargs):
        return X.round(1)


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(DATA / "study1_lab.db", tmp_path))


def opened(path, xu=1, **options):
    rules = {"repair": Tenths(), "known_constraints": LinearConstraint([[0, 1]], ub=0.5)}
    hnpf = HNPF(storage=path, **rules | options)
    return hnpf.setup(declared(n_var=2, xl=0, xu=xu), termination=("n_eval", 20), seed=1)


def test_reading_it_changes_nothing_and_returns_no_row_that_was_ruled_out(path):
    for res in load_result(path), opened(path).result():
        assert res.F.tolist() == [[1, 5], [5, 1]]
        assert res.to_frame("trials")["state"].tolist() == STATES
    assert path.read_bytes() == (DATA / "study1_lab.db").read_bytes()


def test_the_first_write_upgrades_it_whole(path):
    query(path, "CREATE VIEW mine AS SELECT x1, f1 FROM trials")
    before = load_result(path).to_frame("trials")
    opened(path).ask(1)
    res = load_result(path)
    pd.testing.assert_frame_equal(res.to_frame("trials")[:-1], before)
    assert res.F.tolist() == [[1, 5], [5, 1]]
    assert query(path, "PRAGMA user_version") == [(2,)]
    assert query(path, "SELECT state FROM trials WHERE id < 11") == [(own,) for own in STATES]
    assert len(query(path, "SELECT * FROM mine")) == 12


def test_an_upgrade_that_fails_leaves_the_file_as_it_was(path, monkeypatch):
    def full_disk(*_):
        raise sqlite3.OperationalError("database or disk is full")

    study = opened(path)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        patch.setattr(study_tables, "write_rulings", full_disk)
        study.tell(measured(study.pending))
    assert path.read_bytes() == (DATA / "study1_lab.db").read_bytes()
    study.ask(1)
    assert load_result(path).to_frame("trials")["state"].tolist()[9:] == ["done", "done", "pending"]


@pytest.mark.parametrize(
    ("change", "best"),
    [({"xu": 2}, 0.1), ({"repair": None}, 0.2), ({"known_constraints": []}, 0.3)],
    ids=str,
)
def test_a_row_that_it_ruled_out_returns_with_another_task(path, change, best):
    for res in opened(path, **change).result(), load_result(path):
        np.testing.assert_array_equal(res.F, [[best, best]])


def test_a_later_fact_is_kept_unless_the_file_needs_it(path):
    opened(path).ask(1)
    query(path, "INSERT INTO study VALUES ('fingerprint', 'c0ffee')")
    opened(path).ask(1)
    assert query(path, "SELECT value FROM study WHERE name = 'fingerprint'") == [("c0ffee",)]
    query(path, """REPLACE INTO study VALUES ('needs', '["maximize"]')""")
    with pytest.raises(ValueError, match="needs .*maximize.*Upgrade"):
        load_result(path)
