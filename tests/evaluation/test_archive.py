import pickle

import numpy as np
from helpers import Made, parabolas

from pymoo_hnpf.evaluation import archive
from pymoo_hnpf.evaluation.function import Function


def test_no_point_is_evaluated_twice_and_every_value_is_its_own():
    function, rng = Function(problem := Made()), np.random.default_rng(0)
    batches = [rng.integers(-2, 3, (40, 3)) * rng.choice([1.0, -1.0]) for _ in range(6)]
    for X in batches:
        assert np.array_equal(function(X), parabolas(X))
    assert problem.rows == len(np.unique(np.concatenate(batches), axis=0)) == len(function.archive)


def test_a_full_archive_keeps_its_size_the_latest_and_some_of_the_earliest(monkeypatch):
    monkeypatch.setattr(archive, "MOST_POINTS", 100)
    function = Function(Made())
    for X in np.random.default_rng(0).random((30, 20, 3)):
        function(X)
    rows = pickle.loads(pickle.dumps(function.archive)).rows
    assert len(rows) <= 100 and np.array_equal(rows.Y, parabolas(rows.X))
    assert np.array_equal(rows.X[-20:], X) and rows.order[0] == 1 and rows.order[-1] == 600
