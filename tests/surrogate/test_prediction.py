import numpy as np
import pandas as pd
import pytest
from helpers import Made, declared, mixture, solve
from pymoo.core.population import Population

from pymoo_hnpf import HNPF, load_result


def waves(X):
    X = np.frombuffer(X.tobytes()).reshape(X.shape)
    return np.column_stack(
        [np.sin(2 * X[:, 0]) + X[:, 1] ** 2, np.exp(-X[:, 0] * X[:, 1]) + X[:, 2]]
    )


def from_rows(X, F, **options):
    return HNPF(evaluated=Population.new(X=X, F=F), **options).setup(declared(xl=-1, xu=1)).result()


def test_the_deviations_cover_the_errors_far_from_the_front_and_nothing_is_called(tmp_path):
    X, scores = np.random.default_rng(0).uniform(-1, 1, (300, 3)), []
    for seed in 1, 2, 3:
        res = solve(problem := Made(waves, xl=-1, xu=1), ("n_eval", 50), 20, seed)
        res.save(tmp_path / "front.npz")
        mean, deviation = res.predict(X)
        assert np.array_equal(load_result(tmp_path / "front.npz").predict(X), [mean, deviation])
        assert problem.rows == 50
        scores.append([(abs(mean - waves(X)) <= 2 * deviation).mean(), np.median(deviation)])
    covered, typical = np.mean(scores, axis=0)
    assert covered >= 0.8 and typical < 0.2


def test_under_noise_it_predicts_the_true_values():
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-1, 1, (2, 150, 3))
    mean, deviation = from_rows(X, rng.normal(waves(X), 0.1), noisy=True).predict(new)
    assert (abs(mean - waves(new)) <= 2 * deviation).mean() >= 0.8
    assert np.sqrt(np.mean((mean - waves(new)) ** 2)) < 0.08


def test_failures_and_penalties_teach_it_nothing():
    X = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    F = np.where(X[:, [0]] > 0.7, 1e10, np.where(X[:, [0]] < -0.8, np.nan, waves(X)))
    np.testing.assert_allclose(from_rows(X, F).predict([0, 0, 0])[0], [[0, 1]], atol=0.05)


def test_mixed_variables_as_dicts_or_as_a_table():
    res = solve(problem := mixture(), ("n_eval", 50), 20)
    designs = [{"t": 0.4, "n": n, "on": False, "kind": "wood"} for n in range(3)]
    mean, deviation = res.predict(designs)
    np.testing.assert_allclose(mean, problem.evaluate(np.array(designs)), atol=0.3)
    assert np.array_equal(res.predict(pd.DataFrame(designs).iloc[:, ::-1]), [mean, deviation])


def test_too_few_evaluations():
    X = np.eye(3)[:2]
    with pytest.raises(ValueError, match="at least 3 usable evaluations"):
        from_rows(X, waves(X)).predict(X)
