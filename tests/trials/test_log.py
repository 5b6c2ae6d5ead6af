"""The log keeps every fact, and the evidence follows from it and the task alone."""

import pickle

import numpy as np
import pytest
from helpers import Made, declared, parabolas, solve

from pymoo_hnpf.evaluation.oracle import Oracle
from pymoo_hnpf.trials import log as trial_log
from pymoo_hnpf.trials.causes import Cause
from pymoo_hnpf.trials.evidence import Evidence
from pymoo_hnpf.trials.log import Origin, TrialState


@pytest.mark.parametrize("seed", range(5))
def test_the_archive_holds_each_points_first_finite_value_or_else_its_first_failure(seed):
    oracle, rng, expected = (
        Oracle.of(declared(n_var=2, n_obj=1, xl=-3, xu=3)),
        np.random.default_rng(seed),
        {},
    )
    for _ in range(40):
        X = rng.integers(-3, 4, (5, 2)) * rng.choice([1.0, -1.0])
        Y = np.where(rng.random((5, 1)) < 0.4, np.nan, rng.random((5, 1)))
        rows, fate = oracle.open(X, Origin.SAMPLE), rng.choice(["finish", "withdraw", "wait"])
        if fate == "withdraw":
            oracle.withdraw(rows, Cause.INTERRUPTED)
        if fate == "finish":
            oracle.complete(rows, Y, Cause.NOT_FINITE)
            oracle.evidence.review()
            for x, y, row in zip(map(tuple, X), Y[:, 0], rows, strict=True):
                if x not in expected or (np.isnan(expected[x][1]) and not np.isnan(y)):
                    expected[x] = row, y
    rows = [row for row, _ in expected.values()]
    for each in oracle.evidence, Evidence(pickle.loads(pickle.dumps(oracle.log)), oracle.task):
        assert each.find(np.array(list(expected))).tolist() == rows
        assert each.archive().tolist() == sorted(rows)
        assert each.log.trials.id.tolist() == list(range(200))


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
def test_a_run_has_one_trial_for_each_evaluation(gradient):
    problem = Made(lambda X: parabolas(X) + 0 * np.sqrt(X[:, 1:2] + 1.9))
    with np.errstate(invalid="ignore"):
        log = solve(problem, gradient=gradient).algorithm.study.oracle.log
    trials = log.trials
    assert trials.n_eval.tolist() == list(range(1, problem.rows + 1))
    plain = trials[trials.origin != Origin.GRADIENT]
    fails = plain.X[:, 1] < -1.9
    assert (
        fails.any() and (plain.state == np.where(fails, TrialState.FAILED, TrialState.DONE)).all()
    )
    assert set(plain[fails].reasons(log.notes)) == {"NaN or inf"}
    assert np.array_equal(plain.Y[~fails], parabolas(plain.X[~fails]))
    assert (plain.submitted <= plain.finished).all()


def test_a_full_log_keeps_the_latest_trials_and_some_of_the_earliest(monkeypatch):
    monkeypatch.setattr(trial_log, "MOST_BYTES", 25_000)
    oracle = Oracle.of(Made())
    for X in np.random.default_rng(0).random((30, 20, 3)):
        oracle.evaluate(X)
    trials = oracle.log.trials
    assert len(trials) < 200 and np.array_equal(trials.Y, parabolas(trials.X))
    assert np.array_equal(trials.X[-20:], X) and np.array_equal(trials.id + 1, trials.n_eval)
    assert trials.id[0] == 0 and np.array_equal(oracle.evidence.find(trials.X), range(len(trials)))


def test_a_run_past_the_limit_on_memory_says_so_and_returns_whole_points(monkeypatch):
    monkeypatch.setattr(trial_log, "MOST_BYTES", 100_000)
    monkeypatch.setattr(trial_log, "LONG_LOG", 100)
    res = solve(problem := Made(extra=lambda X: 3 * X[:, 0]))
    assert (
        len(res.algorithm.study.oracle.log) < problem.rows
        and "only some of the older" in res.message
    )
    assert np.array_equal(res.opt.get("extra"), 3 * res.X[:, 0])


def test_a_long_run_keeps_all_further_outputs_if_they_are_small():
    res = solve(Made(extra=lambda X: 3 * X[:, 0]), n_points=1500)
    X, extra = res.evaluated.get("X", "extra")
    assert len(X) > trial_log.LONG_LOG and np.array_equal(extra, 3 * X[:, 0])
