"""A broad basin in which every run starts, and a deeper one that no model of it foresees."""

import numpy as np
import pytest
from helpers import Made, MadeElementwise, assert_valid, declared, solve
from pymoo.core.variable import Choice, Integer, Real
from scipy.spatial.distance import pdist

from pymoo_hnpf import HNPF
from pymoo_hnpf.trials.log import Origin

STARTS = np.random.default_rng(0).uniform(0.05, 0.45, (8, 2))
BOX = {"n_var": 2, "xl": 0, "xu": 1}


def basins(X):
    """Both objectives stay above -0.5 in the broad basin, and reach -1 in the deep one."""
    X = np.asarray(X, dtype=float)[..., None, :]
    broad = np.exp(-((X - [[0.2, 0.3], [0.3, 0.2]]) ** 2).sum(axis=-1) / 0.1)
    deep = np.exp(-((X - [[0.72, 0.8], [0.75, 0.77]]) ** 2).sum(axis=-1) / 0.015)
    return -0.5 * broad - deep


def mixed():
    variables = {"a": Real(bounds=(0, 1)), "b": Integer(bounds=(0, 50))}
    variables["wood"] = Choice(options=["oak", "ash", "elm"])

    def function(x):
        return basins([x["a"], x["b"] / 50]) + 0.05 * (x["wood"] != "ash")

    starts = [{"a": a, "b": int(50 * b), "wood": "oak"} for a, b in STARTS]
    return MadeElementwise(function, vars=variables), {"sampling": starts}


def moat(X):
    return 0.1 - abs(X.sum(axis=1) - 1)


CASES = {
    "plain": lambda: (Made(basins, **BOX), {}),
    "batches": lambda: (Made(basins, **BOX), {"batch_size": 16}),
    "behind a constraint": lambda: (Made(basins, G=moat, **BOX), {}),
    "behind failures": lambda: (
        Made(lambda X: np.where(moat(X)[:, None] > 0, np.nan, basins(X)), **BOX),
        {"classifier": False},
    ),
    "mixed": mixed,
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_the_deep_basin_is_found(case, seed):
    problem, options = CASES[case]()
    res = solve(problem, ("n_eval", 200), 20, seed, **{"sampling": STARTS} | options)
    assert_valid(res)
    assert res.F.max() < -0.8


def test_it_is_found_by_a_study_that_is_opened_anew_for_every_batch(tmp_path):
    for _ in range(15):
        study = HNPF(20, sampling=STARTS, storage=tmp_path / "study.db", seed=1)
        study.setup(declared(**BOX), termination=("n_eval", 150))
        points = study.ask(10)
        study.tell(points.set("F", basins(points.get("X"))))
    assert study.result().F.max() < -0.8


def test_distant_points_keep_away_from_pending_ones():
    study = HNPF(sampling=STARTS, seed=1).setup(declared(**BOX), termination=("n_eval", 300))
    for _ in range(4):
        points = study.ask(8)
        study.tell(points.set("F", basins(points.get("X"))))
    for _ in range(20):
        study.ask(1)
    trials = study.study.oracle.log.trials[study.study.oracle.log.pending]
    distant = trials.X[trials.origin == Origin.SAMPLE]
    assert len(distant) >= 2 and pdist(distant).min() > 0.05
